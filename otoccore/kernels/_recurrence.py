"""The step of every series in a generator G:  out = a G(x) + b x + c y."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from otoccore.operators import count_entries, pack, unpack
from otoccore.runtime import Array, Operator, costs, forced

MATRIX = "matrix kernel"  # G as a dense D²×D² matrix
SPARSE = "sparse kernel"  # the same as a sparse one, in real arithmetic
NUMPY = "numpy kernel"  # G from products of D×D matrices
COMPILED = "compiled kernel"  # the same in one compiled loop
KERNELS = MATRIX, SPARSE, NUMPY, COMPILED


class Recurrence:
    """It holds operators in a form of its own, which keeps their norms and their real sums.

    Here that is R = Re X + Im X for a Hermitian X, and X itself otherwise. `apply` gives G in that
    form, as a new array. `matrix` is G for one flattened operator, if the kernel has it.
    """

    matrix: Operator | None = None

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


def choose_kernel(
    offered: Collection[str], dim: int, applications: float, matrices: Sequence[Operator] = ()
) -> str:
    """The one choice among the kernels.

    Args:
        offered: the kernels that the caller has, beside numpy's.
        dim: the size of the system.
        applications: how often the job will apply the kernel to D² numbers, in all.
        matrices: the E and then the J's of E X + X E† + Σ J X J†. Some kernels gain only if they
            are sparse.
    """
    if name := forced(KERNELS):
        return name if name in offered else NUMPY
    if MATRIX in offered and dim <= costs.MATRIX_DIM:
        return MATRIX
    entries = [count_entries(x) for x in matrices]
    if dim < costs.COMPILED_DIM:
        in_matrix = 2 * dim * sum(entries[:1]) + sum(n * n for n in entries[1:])
        small = (
            in_matrix <= costs.SPARSE_KERNEL_ENTRIES and applications >= costs.SPARSE_KERNEL_USES
        )
        return SPARSE if SPARSE in offered and small else NUMPY
    sparse = max(entries, default=0) < costs.COMPILED_DENSITY * dim**2
    repaid = applications * dim**2 >= costs.COMPILED_ENTRIES
    return COMPILED if COMPILED in offered and sparse and repaid else NUMPY


def matrix_recurrence(matrix: Array) -> Recurrence:
    """For a G that is given as a D²×D² matrix."""
    transpose = matrix.T.copy()

    def apply(x: Array) -> Array:
        return np.asarray(x.reshape(-1, len(transpose)) @ transpose).reshape(x.shape)

    step = Recurrence(apply, False, MATRIX)
    step.matrix = matrix
    return step
