"""The step of every series in G:  out = a G(x) + b x + c y."""

from typing import Protocol

import numpy as np

from circuit.numerics._generators import Generator
from circuit.runtime import MATRIX_DIM, Array


class Recurrence(Protocol):
    """It works on operators in a form of its own, which is real-linear in them."""

    def packed(self, stack: Array) -> Array: ...

    def unpacked(self, stack: Array) -> Array: ...

    def __call__(self, x: Array, y: Array, out: Array, a: float, b: float, c: float) -> Array: ...


class PlainRecurrence:
    """With numpy. A very small G is quickest as a matrix."""

    def __init__(self, generator: Generator, hermitian: bool) -> None:
        self.generator, self.hermitian = generator, hermitian
        self.matrix = generator.matrix() if generator.bounds.dim <= MATRIX_DIM else None

    def packed(self, stack: Array) -> Array:
        return np.ascontiguousarray(stack)

    def unpacked(self, stack: Array) -> Array:
        return stack

    def __call__(self, x: Array, y: Array, out: Array, a: float, b: float, c: float) -> Array:
        if self.matrix is None:
            change = self.generator.apply(x, self.hermitian)
        else:
            change = (self.matrix @ x.ravel()).reshape(x.shape)
        np.multiply(change, a, out=out)
        for weight, other in ((b, x), (c, y)):
            if weight:
                out += np.multiply(other, weight, out=change)
        return out


def recurrence_of(generator: Generator, hermitian: bool, applications: float) -> Recurrence:
    return PlainRecurrence(generator, hermitian)
