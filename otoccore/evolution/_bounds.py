"""What the numerics need to know of a generator G: 𝓛 in time, or M − 1 in steps."""

import math
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

from otoccore.kernels import Recurrence
from otoccore.operators import Map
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
    """G itself.

    Attributes:
        noise: the round-off in G, as a rate.
        norm_ratio: that of its bounds; or 1 for the state, whose trace norm is below √⟨X†X⟩.
    """

    noise: float
    norm_ratio: float

    @property
    def bounds(self) -> Bounds: ...

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        """The quickest form of G.

        Args:
            hermitian: whether every operator that it will act on is Hermitian.
            applications: about how often it will be applied.
        """

    def matrix(self) -> Array:
        """G as a D²×D² matrix, for row-major vectors."""


Form = TypeVar("Form", covariant=True)


class Maps(NamedTuple, Generic[Form]):
    """Something for each of the three maps, such as its generator."""

    a: Form
    b: Form
    state: Form

    def of(self, which: Map) -> Form:
        return {Map.A: self.a, Map.B: self.b, Map.STATE: self.state}[which]


class Rotation(NamedTuple):
    """A closed evolution X ↦ exp(−iθs) X exp(iθs): θ's eigensystem, and its error as a rate."""

    angles: Array
    vectors: Array
    noise: float = 0.0

    def of(self, which: Map) -> "Rotation":
        """This is A's. The other two maps turn the other way."""
        return self._replace(angles=-self.angles) if which.forwards else self
