"""What a method knows of a gate or a Lindbladian, what it is asked, and what it answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from otoccore.evolution import Bounds, Generator
from otoccore.numerics import Equations
from otoccore.operators import Blocks, Observables
from otoccore.runtime import (
    Advance,
    Array,
    Bath,
    IntArray,
    Operator,
    Plan,
    Values,
    Work,
    costs,
    scaled,
)

# The properties that a dynamics can declare, and a method can need.
CLOSED = "a closed system"
OPEN = "an open system"
UNITAL = "a bath at infinite temperature"
CONSTANT = "a gate or a model that is constant in time"
CHANGING = "a drive or a cycle"


def declared(closed: bool, unital: bool, constant: bool = True) -> frozenset[str]:
    return frozenset(
        [CLOSED if closed else OPEN, *[UNITAL] * unital, CONSTANT if constant else CHANGING]
    )


class Maps(NamedTuple):
    """The generators for A and C, for B, and for the last operator, which holds the state."""

    a: Generator
    b: Generator
    state: Generator

    def b_side(self, count: int) -> list[Generator]:
        return [self.b] * (count - 1) + [self.state]


class Basis(Protocol):
    """The maps in some basis, and the operators in the same one. A `Dynamics` is its own."""

    @property
    def maps(self) -> Maps: ...

    def in_own_basis(self, x: Observables) -> Observables: ...


class Summand(Protocol):
    """What one step, or one moment, adds to the correction of two replicas."""

    name: str
    packed: bool  # whether it reads Hermitian operators as the real matrices Re X + Im X
    work: Work  # for one value

    @property
    def basis(self) -> Basis:
        """The one in which it reads the operators."""

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        """Over stacks of [A] or [A, C], and of [B] or [B, D]. `hermitian` is about A and C."""

    def deviations(self, a_side: list[Array]) -> list[Array]:
        """[δ] or [δ, δ′], with j as their second axis. The value is Σ_j ⟨δ_j B δ′_j D⟩."""


class Dynamics(ABC):
    """All that a fast method knows of a gate or a Lindbladian.

    Planning uses the attributes, `bounds`, `summand` and `source_cost`, which are all cheap.
    """

    properties: frozenset[str]
    entries: float  # those held for the maps themselves

    @property
    @abstractmethod
    def bounds(self) -> Bounds:
        """They hold for all three maps."""

    @property
    @abstractmethod
    def maps(self) -> Maps: ...

    @property
    @abstractmethod
    def rotation(self) -> tuple[tuple[Array, Array], float]:
        """For a closed system: the angles and vectors of its rotation, and their error."""

    @abstractmethod
    def pattern(self) -> list[Operator]:
        """Operators on the system that join two basis states wherever the dynamics does."""

    @abstractmethod
    def restricted(self, states: Array) -> Dynamics:
        """The dynamics in a block of that pattern."""

    def in_own_basis(self, x: Observables) -> Observables:
        """The operators in the basis in which the maps and the summand act."""
        return x

    @abstractmethod
    def summand(self, job: Job[Any]) -> Summand: ...

    @abstractmethod
    def equations(self, x: Observables, cyclic: bool) -> Equations:
        """The hierarchy, for any number of replicas."""

    @abstractmethod
    def source_cost(self, job: Job[Any]) -> tuple[Work, float]:
        """The work of the hierarchy's sources at one position, and the operators that they hold."""


class Declaring(Protocol):
    """A `Dynamics`, or several of them in turn."""

    properties: frozenset[str]
    entries: float

    @property
    def bounds(self) -> Bounds: ...

    def pattern(self) -> list[Operator]: ...


Kind = TypeVar("Kind", bound=Declaring)


@dataclass(frozen=True)
class Job(Generic[Kind]):
    """A correlator at the sorted times or depths `ends`, as far as its cost depends on it."""

    dynamics: Kind
    ends: Array
    replicas: int
    bath: Bath
    tol: float
    sides: tuple[int, int] = (1, 1)  # how many A's and how many B's are held
    equal_letters: bool = True  # whether all the A's are the same, and all the B's but the last
    hermitian: bool = False  # whether all the operators are
    cases: int = 1  # sets of operators, which differ in the A's alone
    active: float = math.inf  # nothing changes after this time
    blocks: Blocks | None = None  # those of the dynamics and the operators together

    @classmethod
    def of(
        cls, dynamics: Kind, cases: list[Observables], ends: Array, bath: Bath, tol: float
    ) -> Job[Kind]:
        """`tol` is for the operators as they were given, before a state was put in."""
        x = cases[0]
        hermitian = all(case.hermitian for case in cases)
        sides = (len(x.a_side), len(x.b_side))
        equal_letters = all(case.equal_letters for case in cases)
        ends = np.unique(ends).astype(float)
        blocks = Blocks.of(dynamics.pattern(), cases) if x.dim > costs.REPLICATED_BLOCK else None
        return cls(
            dynamics,
            ends,
            x.replicas,
            bath,
            tol / x.gain,
            sides,
            equal_letters,
            hermitian,
            len(cases),
            blocks=blocks,
        )

    @property
    def operators(self) -> int:
        return sum(self.sides)

    @property
    def cyclic(self) -> bool:
        """Whether the hierarchy takes the word as a closed loop, which halves its orders.

        That needs a trace. And if only the last B differs, the open word is the cheaper one.
        """
        only_the_last = self.equal_letters and self.operators > 2 and self.replicas > 2
        return UNITAL in self.dynamics.properties and not only_the_last

    @property
    def passes(self) -> int:
        return self.replicas if self.cyclic else 2 * self.replicas - 1

    @property
    def repeats_after(self) -> int:
        """The word repeats after this many replicas, so the hierarchy holds only that many."""
        return 1 if (self.operators == 2 if self.cyclic else self.equal_letters) else self.replicas

    @property
    def length(self) -> float:
        return float(self.ends[-1])

    @property
    def depth(self) -> int:
        return int(self.ends[-1])

    @cached_property
    def steps(self) -> IntArray:
        return self.ends.astype(np.int64)


Run: TypeAlias = Callable[[list[Observables], Advance], list[Values]]


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to compute a correlator.

    `needs` are the properties of the dynamics that it rests on. `lacks` says what else the job
    would have to be, or "" if it can take it. `costly_outputs` says that each time costs so much
    that interpolating between them pays.
    """

    name: str
    plan: Callable[[Job[Any]], Plan[Run]]
    needs: tuple[str, ...] = ()
    lacks: Callable[[Job[Any]], str] = lambda job: ""
    costly_outputs: Callable[[Job[Any]], bool] = lambda job: False

    def missing(self, job: Job[Any]) -> str:
        absent = [need for need in self.needs if need not in job.dynamics.properties]
        return absent[0] if absent else self.lacks(job)


def case_by_case(run: Callable[[Observables, Advance], Values]) -> Run:
    return lambda cases, advance: [run(x, scaled(advance, 1 / len(cases))) for x in cases]
