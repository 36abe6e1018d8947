"""A system's timeline as one store takes it: what the store refuses, its steps, and its cones."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from circuit import Cycle, Model
from continuum.dynamics import ON_TERMS, dynamics_until
from otoccore.operators import Map
from otoccore.runtime import Array, LimitError, kept
from otoccore.stores import STEP_ANGLE, Store
from otoccore.time import CLOSED, START, UNITAL, Part, Place, Timeline

_MOST_STEPS = 10**6
_SENSITIVITY = 6  # as `Job.sensitivity`, for two replicas


class Effort(NamedTuple):
    """How finely one run is made.

    Attributes:
        limit, negligible: as in `Truncation`.
        halvings: how often the coarsest step is halved.
        more_nodes: how often the number of the integral's nodes is raised.
    """

    limit: int
    halvings: int
    negligible: float
    more_nodes: int = 0


def require_few_steps(store: Store, count: float, what: str) -> None:
    if count > _MOST_STEPS:
        raise LimitError(
            f"{store.name} would need {count:.2g} {what}, and the limit is {_MOST_STEPS}; go "
            "to a rotating frame, or use a shorter time"
        )


def _checked_dims(system: Model | Cycle, store: Store) -> tuple[int, ...]:
    """Those of the sites, if the store takes the system's terms, jumps and gates."""
    who = store.in_refusals
    found = set()
    for model in system.models:
        if (terms := model.terms) is None:
            raise ValueError(
                f"{who} needs the model's terms, but its hamiltonian or a jump was given as a "
                "matrix; write each with circuit.terms, or in a study as an expression"
            )
        if model.own_ancilla:
            raise ValueError(f"{who} takes no ancilla of your own; give the limit's jumps alone")
        store.check_dims(terms.dims)
        store.check_constant(terms.constant)
        for sites in (sites for part in terms.hamiltonian.parts for sites in part.supports):
            store.check_sites("a term of the hamiltonian", sites, terms.dims)
        for n, jump in enumerate(terms.jumps):
            sites = tuple(sorted({site for part in jump.parts for site in part.sites}))
            store.check_sites(f"jumps[{n}]", sites, terms.dims)
        found.add(terms.dims)
    if len(found) > 1:
        raise ValueError(f"{who} needs every piece of the cycle to have the same sites")
    (dims,) = found
    for layer in system.layers if isinstance(system, Cycle) else ():
        for sites in itertools.chain(*layer.stages):
            store.check_sites("a gate", tuple(sorted(sites)), dims)
    return dims


class Schedule:
    """A system's timeline up to the last of some sorted times.

    Attributes:
        outputs: the place of each time.
        exact: whether the store takes every piece in one step.
        keeps_identity: whether the state's map is sure to, as it does for Hermitian jumps.
    """

    def __init__(
        self, system: Model | Cycle, times: Array, store: Store, made: dict[Any, Any] | None = None
    ) -> None:
        """`made` keeps the dynamics, which on a long chain takes seconds to make."""
        self.store = store
        self.dims = _checked_dims(system, store)
        make = functools.partial(dynamics_until, system, times, ON_TERMS)
        dynamics, ends = make() if made is None else kept(made, (system, times.tobytes()), make)
        for piece in dynamics.pieces:
            store.check_piece(piece)
        self.timeline = Timeline(dynamics, ends, allowed_angle=0.0)
        self.outputs = self.timeline.places
        self.closed = CLOSED in dynamics.properties
        self.keeps_identity = UNITAL in dynamics.properties
        self.exact = all(map(store.is_exact, dynamics.pieces))
        self.step_count = self.total(lambda part: store.count_steps(part, 0))
        require_few_steps(store, self.step_count, "steps")

    def total(self, count: Callable[[Part], float]) -> float:
        """The sum over the parts up to the last output. One period stands for all whole ones."""
        length = len(self.timeline.pieces)
        periods = self.outputs[-1].number // length
        rest = self.timeline.parts(Place(periods * length, 0.0), self.outputs[-1])
        one_period = self.timeline.parts(START, Place(length, 0.0)) if periods else ()
        return periods * sum(map(count, one_period)) + sum(map(count, rest))

    @property
    def error(self) -> Array:
        """By output, what the pieces and places may miss. Their angles are those of one bond."""
        return np.asarray(_SENSITIVITY * len(self.dims) * self.timeline.errors().sum(axis=-1))

    @functools.cached_property
    def has_sparse_outputs(self) -> bool:
        """Whether a value can turn far from one output to the next."""
        gaps = itertools.pairwise([START, *self.outputs])
        return any(sum(x.angle for x in self.timeline.parts(*gap)) > STEP_ANGLE for gap in gaps)

    def steps_in_phase(self, halvings: int) -> Array:
        """By output, how many steps in a row can cut the same part off an operator.

        Their cuts then add as norms, and not as squares. They are the steps within about a radian.
        """
        if self.store.bounds_its_cuts:
            return np.ones(len(self.outputs))
        gaps = itertools.pairwise([START, *self.outputs])
        parts = [list(self.timeline.parts(*gap)) for gap in gaps]
        steps = np.cumsum([sum(self.store.count_steps(x, halvings) for x in gap) for gap in parts])
        angles = np.cumsum([sum(x.angle for x in gap) for gap in parts])
        return np.asarray(np.maximum(1, steps / np.maximum(1, angles / STEP_ANGLE)))

    def steps(
        self,
        which: Map,
        span: tuple[Place, Place],
        effort: Effort,
        within: Collection[int] | None = None,
    ) -> Iterator[Any]:
        """The store's steps for the time between two places, in the direction of the map."""
        for part in self.timeline.parts(*span, which.forwards):
            yield from self.store.steps(part, which, effort.halvings, within)

    def cone(self, sites: Iterable[int], which: Map, likely: bool = False) -> set[int]:
        """The sites that an operator on these can reach, between time 0 and any of the outputs.

        With `likely`, it leaves out those that are hardly reached. That serves only forecasts.
        """
        grow = self.store.likely_after if likely else self.store.reached_after
        reached = set(sites)
        idle_parts = 0
        for part in self.timeline.parts(START, self.outputs[-1], which.forwards):
            wider = grow(part, reached, len(self.dims))
            idle_parts = idle_parts + 1 if wider == reached else 0
            reached = wider
            if len(reached) == len(self.dims) or idle_parts > len(self.timeline.pieces):
                break
        return reached
