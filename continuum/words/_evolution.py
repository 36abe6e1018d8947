"""Evolving operators from any of some times to any other, for a bath without memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from circuit import Cycle, Model
from continuum.dynamics import dynamics_between, dynamics_until
from continuum.methods import errors_of_model
from otoccore.methods import Job, plan_evolution
from otoccore.operators import Map, Observable, Observables
from otoccore.runtime import EPS, Array, Bath, Operator, errors_of
from otoccore.time import Timeline


class Evolved(NamedTuple):
    """An operator of at most the norm `size`, and the errors that it brings into a word's mean."""

    operator: Operator
    errors: Array
    size: float = 1.0

    @classmethod
    def one(cls, dim: int) -> Evolved:
        return cls(sp.eye_array(dim, dtype=complex, format="csr"), errors_of(round_off=4 * EPS))

    @property
    def observable(self) -> Observable:
        return Observable(self.operator, self.size)

    def between(self, left: Sequence[Observable], right: Sequence[Observable]) -> Evolved:
        """The product of the letters on the left, this operator, and those on the right."""
        operator = self.operator
        for letter in reversed(left):
            operator = letter.scaled @ operator
        for letter in right:
            operator = operator @ letter.scaled
        errors = self.errors + errors_of(round_off=4 * EPS * (len(left) + len(right)))
        return self._replace(operator=operator, errors=errors)


class Evolution:
    """A system between any of these times, among which is 0."""

    def __init__(self, system: Model | Cycle, times: Array, tol: float) -> None:
        self.system = system
        self.tol = tol
        self.times = np.unique(times)
        self.dynamics, self._on_its_clock = dynamics_until(system, self.times)
        self.timeline = Timeline(self.dynamics, self._on_its_clock, allowed_angle=0.0)

    def job(
        self, word: Observables, start: float, stops: Sequence[float], bath: Bath
    ) -> Job | None:
        """For the time from `start` to each of the sorted `stops`; or None if no time passes."""
        first, *others = np.searchsorted(self.times, [start, *stops])
        places = self.timeline.places
        parts = list(self.timeline.parts(places[first], places[others[-1]]))
        if not parts:
            return None
        ends = self._on_its_clock[others] - self._on_its_clock[first]
        for n in range(1, len(ends)):  # each must keep a time of its own
            ends[n] = max(ends[n], np.nextafter(ends[n - 1], np.inf))
        dynamics = dynamics_between(self.dynamics, parts)
        return Job.of(dynamics, [word], ends, bath, self.tol)

    def errors_of_places(self, time: float, letters: int) -> Array:
        """What the pieces and the rounding of the times cost a word that reaches this time."""
        return np.asarray(2 * letters * self.timeline.errors()[np.searchsorted(self.times, time)])

    def carried(
        self, x: Evolved, which: Map, start: float, stops: Sequence[float]
    ) -> Iterator[tuple[float, Evolved]]:
        """The operator after the span from `start` to each of `stops`, with that stop.

        A's map runs through a span from its end to its start, and the other two run forwards.
        """
        letter = x.observable
        job = self.job(Observables((letter,), (letter,), 1, x.size), start, stops, "reduced")
        if job is None:
            yield from ((stop, x) for stop in stops)
            return
        plan = plan_evolution(job, which, 1)
        plan.require("the evolution")
        from_input = errors_of_model(self.system, job)
        from_input = np.broadcast_to(from_input, (len(stops), from_input.shape[-1]))
        # In a word, an error meets a state, which only the spectral norm bounds.
        gain = x.size if which is Map.STATE else self.system.dim**0.5
        for arrival in plan.run.to_outputs([(letter, which)]):
            for output, operator, errors in zip(
                arrival.outputs, arrival.stacks[0], arrival.errors, strict=True
            ):
                errors = x.errors + gain * errors + from_input[output]
                yield stops[output], Evolved(x.size * operator, errors, x.size)
