"""The step of every series in a generator G:  out = a G(x) + b x + c y."""

from collections.abc import Callable

import numpy as np

from otoccore.operators import pack, unpack
from otoccore.runtime import Array, costs, forced

KERNELS = MATRIX, NUMPY, COMPILED = "matrix kernel", "numpy kernel", "compiled kernel"


class Recurrence:
    """It holds operators in a form of its own, which keeps their norms and their real sums.

    Here that is R = Re X + Im X for a Hermitian X, and X itself otherwise. `apply` gives G in that
    form, as a new array.
    """

    def __init__(self, apply: Callable[[Array], Array], hermitian: bool, name: str = NUMPY) -> None:
        self.apply = apply
        self.hermitian = hermitian
        self.name = name

    def packed(self, stack: Array) -> Array:
        return pack(stack) if self.hermitian else np.ascontiguousarray(stack)

    def unpacked(self, stack: Array) -> Array:
        return unpack(stack, np.empty(stack.shape, complex)) if self.hermitian else stack

    def __call__(self, x: Array, y: Array, out: Array, a: float, b: float, c: float) -> Array:
        change = self.apply(x)
        np.multiply(change, a, out=out)
        for weight, other in ((b, x), (c, y)):
            if weight:
                out += np.multiply(other, weight, out=change)
        return out


def matrix_recurrence(dim: int, make_matrix: Callable[[], Array]) -> Recurrence | None:
    """A very small G is quickest as a D²×D² matrix."""
    if (forced(KERNELS) or (MATRIX if dim <= costs.MATRIX_DIM else NUMPY)) != MATRIX:
        return None
    matrix = make_matrix().T.copy()
    return Recurrence(lambda x: (x.reshape(-1, dim * dim) @ matrix).reshape(x.shape), False, MATRIX)
