"""What the numerics need to know of a generator G: 𝓛 in time, or M − 1 in steps."""

from dataclasses import dataclass
from typing import Protocol

from circuit.kernels import Recurrence
from circuit.runtime import Array, Work


@dataclass(frozen=True)
class Bounds:
    """Enough of G to plan with, before anything of size D×D exists.

    G's numerical range has |Im| ≤ `frequency` and −Re ≤ `damping`. One application costs `work`.
    """

    dim: int
    discrete: bool
    frequency: float
    damping: float
    work: Work


class Generator(Protocol):
    @property
    def bounds(self) -> Bounds: ...

    @property
    def noise(self) -> float:
        """The round-off in G, as a rate."""

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        """The quickest form of G for about so many applications."""

    def matrix(self) -> Array: ...
    def adjoint(self) -> "Generator": ...
