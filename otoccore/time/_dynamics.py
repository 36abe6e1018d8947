"""All that a method knows of a gate or a model.

A `Dynamics` is a list of pieces of time. On each `Piece` the generator is G = Σ_m c_m(t) G_m, with
polynomials c_m. Each G_m is a `Constant`, and that is itself the dynamics that has one piece.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from otoccore.evolution import DRIVE_DEGREE, Bounds, Generator, Maps, Rotation, gauss_rule
from otoccore.local import Bonds, LocalGenerator
from otoccore.numerics import Equations
from otoccore.operators import Observables
from otoccore.runtime import Array, Label, Operator, Work

# The properties that a dynamics can declare, and a method can need.
CLOSED = "a closed system"
OPEN = "an open system"
UNITAL = "a bath at infinite temperature"
CONSTANT = "a gate or a model that is constant in time"
CHANGING = "a drive or a cycle"
ONE_BATH = "a single environment"
LOCAL = "gates and noise that act on a few sites each"

_AT_CHEBYSHEV_POINTS = legendre.legvander(np.cos(np.linspace(0, np.pi, 200)), DRIVE_DEGREE)


class Basis(Protocol):
    """The maps in some basis, and the operators in the same one. A `Constant` is its own."""

    @property
    def maps(self) -> Maps[Generator]: ...

    def in_own_basis(self, x: Observables) -> Observables: ...


class SummandUse(NamedTuple):
    """What the choice of a summand's form depends on."""

    sides: tuple[int, int]  # how many A's and how many B's it is given
    hermitian: bool  # whether they all are
    nodes: float  # about how often it is evaluated
    length: float  # of the time
    tol: float
    may_change_basis: bool = True


class Summand(Protocol):
    """What one step, or one moment, adds to the correction of two replicas.

    Attributes:
        name: that of its form.
        packed: whether it reads Hermitian operators as the real matrices Re X + Im X.
        work: for one value.
    """

    name: str
    packed: bool
    work: Work

    @property
    def basis(self) -> Basis:
        """The one in which it reads the operators."""

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        """One value for each position.

        Args:
            a_side: [A] or [A, C], each as a stack over the positions.
            b_side: [B] or [B, D], likewise.
            hermitian: whether A and C are.
        """

    def deviations(self, a_side: list[Array]) -> list[Array]:
        """[δ] or [δ, δ′], with j as their second axis. The value is Σ_j ⟨δ_j B δ′_j D⟩."""


class Dynamics(ABC):
    """A gate or a model over the whole time, from 0, where the state is and B acts.

    Attributes:
        properties: from `declare`. A shortcut runs only if the one that it rests on is here.
        environments: the labels of the baths that act on the system.
        entries: how many numbers are held for the maps themselves.
        periodic: whether the pieces start again after the last.
    """

    properties: frozenset[str]
    entries: float
    periodic = False
    environments: tuple[Label, ...] = ()

    def declare(self, *, closed: bool, unital: bool, constant: bool, local: bool = False) -> None:
        """Sets the properties, once the environments are known."""
        properties = {CLOSED if closed else OPEN, CONSTANT if constant else CHANGING}
        if unital:
            properties.add(UNITAL)
        if local:
            properties.add(LOCAL)
        if len(self.environments) <= 1:
            properties.add(ONE_BATH)
        self.properties = frozenset(properties)

    @property
    @abstractmethod
    def pieces(self) -> Sequence[Piece]:
        """In the order of time."""

    @property
    @abstractmethod
    def bounds(self) -> Bounds:
        """They hold for all three maps, at every time. They are cheap enough to plan with."""

    @abstractmethod
    def pattern(self) -> list[Operator]:
        """Operators on the system that join two basis states wherever the dynamics does."""

    @abstractmethod
    def restricted(self, states: Array) -> Dynamics:
        """The dynamics on these basis states, which form a block of that pattern."""

    def in_own_basis(self, x: Observables) -> Observables:
        """The operators in the basis in which the maps act."""
        return x


class Constant(Dynamics):
    """One generator: 𝓛 in time, or M − 1 in steps.

    Attributes:
        local: its clusters of sites or its gates, if they commute with each other.
        bonds: its terms by their sites, if it holds no D×D matrix and is no stage of gates.
    """

    local: LocalGenerator | None = None
    bonds: Bonds | None = None

    @property
    def pieces(self) -> Sequence[Piece]:
        return [Piece((self,), math.inf)]

    @abstractmethod
    def restricted(self, states: Array) -> Constant: ...

    @property
    @abstractmethod
    def maps(self) -> Maps[Generator]:
        """The generators themselves, which may take long to build."""

    @property
    @abstractmethod
    def rotation(self) -> Rotation:
        """What it does to A, if it is closed."""

    @abstractmethod
    def summand(self, use: SummandUse) -> Summand:
        """The cheapest form for this use. It builds nothing large until it is called."""

    @abstractmethod
    def equations(self, x: Observables, cyclic: bool) -> Equations:
        """The hierarchy for this word, which is taken as a closed loop if it is `cyclic`."""

    @abstractmethod
    def source_cost(self, passes: int, replicas: int) -> tuple[Work, float]:
        """The work of the hierarchy's sources at one position, and the operators that they hold.

        Args:
            passes: of the hierarchy.
            replicas: how many it holds.
        """


@lru_cache(maxsize=8)
def _joined(each: tuple[Bonds, ...]) -> Bonds:
    """The pieces of one drive share the result."""
    return Bonds([term for bonds in each for term in bonds.terms])


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of the time on which G = Σ_m c_m G_m. An offset is a time since its start.

    Attributes:
        terms: the G_m.
        duration: its length.
        weights: the Legendre coefficients of the c_m, with the axes (degree, m); or None if G is
            the one term.
        missed: the integral of what the c_m miss of the true G's norm.
    """

    terms: tuple[Constant, ...]
    duration: float
    weights: Array | None = None
    missed: float = 0.0

    @property
    def driven(self) -> bool:
        return self.weights is not None

    @property
    def local(self) -> LocalGenerator | None:
        return None if self.driven else self.terms[0].local

    @cached_property
    def bonds(self) -> Bonds | None:
        """Those of all its terms together."""
        each = [term.bonds for term in self.terms if term.bonds]
        if len(each) <= 1:
            return each[0] if each else None
        return _joined(tuple(each))

    @property
    def closed(self) -> bool:
        return all(CLOSED in term.properties for term in self.terms)

    @cached_property
    def sizes(self) -> Array:
        """Bounds on the |c_m|."""
        if self.weights is None:
            return np.ones(1)
        return np.asarray(1.02 * abs(_AT_CHEBYSHEV_POINTS @ self.weights).max(axis=0))

    @cached_property
    def bounds(self) -> Bounds:
        each = [term.bounds for term in self.terms]
        if self.weights is None:
            return each[0]
        return Bounds(
            each[0].dim,
            discrete=False,
            frequency=float(self.sizes @ [x.frequency for x in each]),
            damping=float(self.sizes @ [x.damping for x in each]),
            growth=float(self.sizes @ [x.growth for x in each]),
            work=sum((x.work for x in each), Work()),
            unital=all(x.unital for x in each),
        )

    @cached_property
    def drive_frequency(self) -> float:
        """About that at which the c_m themselves oscillate."""
        if self.weights is None:
            return 0.0
        angles = abs(self.weights) @ [term.bounds.rate for term in self.terms] * self.duration
        degree = np.flatnonzero(angles > 1e-9).max(initial=0)
        return float(degree / 2 / self.duration)

    def angle(self, length: float) -> float:
        """The fastest rate, the drive's own included, times this length."""
        return (self.bounds.rate + self.drive_frequency) * length

    def weights_at(self, offsets: Array) -> Array:
        """The c_m, on a last axis."""
        if self.weights is None:
            return np.ones((*offsets.shape, 1))
        polynomials = legendre.legvander(2 * offsets / self.duration - 1, DRIVE_DEGREE)
        return np.asarray(polynomials @ self.weights)

    def weights_between(self, start: Array | float, stop: Array | float) -> Array:
        """As `weights`, on the way from one offset to another. Their shape is put in front."""
        rule = gauss_rule(DRIVE_DEGREE + 1)
        steps = np.multiply.outer(np.subtract(stop, start), (1 + rule.nodes) / 2)
        values = self.weights_at(np.expand_dims(start, -1) + steps)
        # Without the first value, the round-off is as small as the change.
        coefficients = rule.to_legendre @ (values - values[..., :1, :])
        coefficients[..., 0, :] += values[..., 0, :]
        return np.asarray(coefficients)
