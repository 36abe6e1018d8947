"""What the numerics need to know of a generator G: 𝓛 in time, or M − 1 in steps."""

from typing import Protocol

from circuit.runtime import Array, Work


class Shape(Protocol):
    """What planning needs to know of a generator G: 𝓛, or M − 1 if `discrete`."""

    @property
    def dim(self) -> int: ...
    @property
    def discrete(self) -> bool: ...
    @property
    def frequency(self) -> float: ...
    @property
    def damping(self) -> float: ...
    @property
    def work(self) -> Work: ...


class Generator(Shape, Protocol):
    @property
    def noise(self) -> float:
        """The round-off in G, as a rate."""

    def apply(self, x: Array, hermitian: bool) -> Array: ...
    def matrix(self) -> Array: ...
    def adjoint(self) -> "Generator": ...
