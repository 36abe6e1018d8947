"""The sweeps that take an operator on an open chain through the pieces of a timeline."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from circuit import Cycle, Model
from continuum.dynamics import ChangingDynamics
from continuum.local._on_terms import ON_BONDS, ChainDynamics, chain_dims
from otoccore.operators import Map
from otoccore.runtime import Array, LimitError
from otoccore.stores.matrix_products import Bonds, MatrixProduct, Step, Truncation
from otoccore.time import CLOSED, UNITAL, Constant, Dynamics, Piece, Timeline

STEP_ANGLE = 0.9  # a bond's fastest rate times the coarsest step
_MOST_STEPS = 10**6
_SENSITIVITY = 6  # as `Job.sensitivity`, for two replicas


class Place(NamedTuple):
    """As in `Timeline`: the number of a piece, and an offset in it."""

    number: int
    offset: float


START = Place(0, 0.0)


class Part(NamedTuple):
    """The part of one piece that lies between two offsets."""

    number: int
    piece: Piece
    first: float
    last: float

    @property
    def angle(self) -> float:
        return self.piece.angle(self.last - self.first)


class Effort(NamedTuple):
    """How finely one run is made.

    Attributes:
        bond, negligible: as in `Truncation`.
        halvings: how often the coarsest step is halved.
        more_nodes: how often the number of the integral's nodes is raised.
    """

    bond: int
    halvings: int
    negligible: float
    more_nodes: int = 0


def require_few_steps(count: float, what: str) -> None:
    if count > _MOST_STEPS:
        raise LimitError(
            f"matrix products would need {count:.2g} {what}, and the limit is {_MOST_STEPS}; go "
            "to a rotating frame, or use a shorter time"
        )


def _bonds_of(terms: tuple[Constant, ...]) -> Bonds:
    on_chain = [term for term in terms if isinstance(term, ChainDynamics)]
    if len(on_chain) == 1:
        return on_chain[0].bonds
    return Bonds([term.lindbladian for term in on_chain])


class Schedule:
    """A system's timeline up to the last of some sorted times.

    Attributes:
        outputs: the place of each time.
        uniform: whether one constant model holds throughout, so that time has no direction.
        exact: whether no piece needs steps.
        keeps_identity: whether the state's map is sure to, as it does for Hermitian jumps.
    """

    def __init__(self, system: Model | Cycle, times: Array) -> None:
        self.dims = chain_dims(system)
        dynamics: Dynamics
        if isinstance(system, Model) and system.constant:
            dynamics = ChainDynamics(system)
        else:
            dynamics = ChangingDynamics.until(system, times, ON_BONDS)
            times = dynamics.inner_times(times)
        self.timeline = Timeline(dynamics, times, allowed_angle=0.0)
        places = map(Place, self.timeline.numbers.tolist(), self.timeline.offsets.tolist())
        self.outputs = list(itertools.accumulate(places, max))  # a rounding may swap two
        self._bonds = functools.cache(_bonds_of)
        self.uniform = self.timeline.uniform
        self.closed = CLOSED in dynamics.properties
        self.keeps_identity = UNITAL in dynamics.properties
        self.exact = all(map(self._is_exact, dynamics.pieces))
        parts = self.within(START, self.outputs[-1])
        require_few_steps(sum(self._steps(part, 0) for part in parts), "steps")

    def bonds(self, piece: Piece) -> Bonds:
        return self._bonds(piece.terms)

    def _is_exact(self, piece: Piece) -> bool:
        """Whether a product of the bonds' maps is its whole evolution, for any time."""
        return not piece.driven and not self.bonds(piece).overlap

    @property
    def error(self) -> Array:
        """By output, what the pieces and places may miss. Their angles are those of one bond."""
        return np.asarray(_SENSITIVITY * len(self.dims) * self.timeline.errors().sum(axis=-1))

    @property
    def widest_jump(self) -> int:
        """The most states that a jump acts on."""
        terms = {term for piece in self.timeline.pieces for term in self.bonds(piece).terms}
        return max((len(own[0]) for term in terms for own in term.jumps.values()), default=1)

    @functools.cached_property
    def has_sparse_outputs(self) -> bool:
        """Whether a value can turn by more than a step's angle from one output to the next."""
        gaps = itertools.pairwise([START, *self.outputs])
        return any(sum(x.angle for x in self.within(*gap)) > STEP_ANGLE for gap in gaps)

    def within(self, start: Place, stop: Place) -> Iterator[Part]:
        """The parts of the pieces between two places."""
        for number in range(start.number, stop.number + 1):
            piece = self.timeline.piece(number)
            first = start.offset if number == start.number else 0.0
            last = stop.offset if number == stop.number else piece.duration
            if last > first:
                yield Part(number, piece, first, last)

    def _steps(self, part: Part, halvings: int) -> int:
        if self._is_exact(part.piece):
            return 1
        return int(max(1, math.ceil(part.angle / STEP_ANGLE)) * 2**halvings)

    def _areas(self, part: Part, halvings: int) -> Array:
        """The integrals of the piece's weights, with a row for each step."""
        steps = self._steps(part, halvings)
        length = (part.last - part.first) / steps
        if not part.piece.driven:
            return np.full((steps, 1), length)
        edges = np.linspace(part.first, part.last, steps + 1)
        means = part.piece.weights_between(edges[:-1], edges[1:])[:, 0]
        return np.asarray(length * means)

    def _sweeps(self, which: Map, start: Place, stop: Place, halvings: int) -> Iterator[Step]:
        """In the order in which they act. A meets the latest first.

        Half a step to one end of the chain, and half a step back, has an error of order Δt².
        """
        way = 1 if which.forwards else -1
        for part in list(self.within(start, stop))[::way]:
            bonds = self.bonds(part.piece)
            if not bonds.coupled and not bonds.alone:
                continue
            for areas in self._areas(part, halvings)[::way]:
                if bonds.overlap:
                    yield from [bonds.step(which, areas / 2)] * 2
                else:
                    yield bonds.step(which, areas)

    def carry(
        self, x: MatrixProduct, which: Map, span: tuple[Place, Place], effort: Effort
    ) -> MatrixProduct:
        """The operator after the time between these two places, in the direction of its map."""
        truncation = Truncation(effort.bond, effort.negligible, self.closed)
        moved = x.copy()
        for step in self._sweeps(which, *span, effort.halvings):
            moved.sweep(step, truncation)
        return moved
