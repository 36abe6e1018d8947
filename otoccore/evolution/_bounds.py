"""What the numerics need to know of a generator G: 𝓛 in time, or M − 1 in steps."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

from otoccore.kernels import Recurrence
from otoccore.runtime import Array, Work


@dataclass(frozen=True)
class Bounds:
    """Enough of G to plan with, before anything of size D×D exists.

    G's numerical range has |Im| ≤ `frequency` and −`damping` ≤ Re ≤ `growth`. One application costs
    `work`. A `unital` G keeps both the identity and the trace, and contracts the norm √⟨X†X⟩.
    """

    dim: int
    discrete: bool
    frequency: float
    damping: float
    work: Work
    unital: bool = False
    growth: float = 0.0

    def __or__(self, other: "Bounds") -> "Bounds":
        """Bounds that hold for both."""
        return replace(
            self,
            frequency=max(self.frequency, other.frequency),
            damping=max(self.damping, other.damping),
            unital=self.unital and other.unital,
            growth=max(self.growth, other.growth),
        )

    @property
    def rate(self) -> float:
        return self.frequency + max(self.damping, self.growth)

    @property
    def norm_ratio(self) -> float:
        """Any other G contracts only the spectral norm, which can be this much larger."""
        return 1.0 if self.unital else math.sqrt(self.dim)


class Generator(Protocol):
    noise: float  # the round-off in G, as a rate
    norm_ratio: float  # that of its bounds; or 1 for the state, whose trace norm is below √⟨X†X⟩

    @property
    def bounds(self) -> Bounds: ...

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        """The quickest form of G for about so many applications."""

    def matrix(self) -> Array: ...
