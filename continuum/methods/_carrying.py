"""Operators carried through a timeline, and the correlators that need nothing more.

B and the state go forwards in time, and serve every output. A goes back from each output.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from continuum.dynamics import LimitDynamics, Stretch, Timeline
from continuum.methods._copies import (
    copies_bounds,
    copies_bytes,
    copies_generator,
    copies_start,
    copies_value,
)
from otoccore.evolution import (
    Generator,
    OperatorPath,
    PathMaker,
    Reading,
    UnitaryPath,
    cross,
    plan_paths,
    rms_norm,
)
from otoccore.kernels import Recurrence
from otoccore.methods import (
    CHANGING,
    CLOSED,
    LAST_DIGITS,
    OPEN,
    Job,
    Method,
    Run,
    Section,
    case_by_case,
)
from otoccore.operators import (
    Observable,
    Observables,
    alternating_mean,
    hermitian_part,
    mean_product,
)
from otoccore.runtime import ENTRY_BYTES, EPS, Advance, Array, Plan, Values, Work, scaled

_TAYLOR_TERMS = 7.0  # for each unit of a driven stretch's angle


class Reused:
    """A generator that serves many short paths. It builds its kernel once, for all of them."""

    def __init__(self, generator: Generator, applications: float) -> None:
        self.bounds = generator.bounds
        self.noise = generator.noise
        self.norm_ratio = generator.norm_ratio
        self.matrix = functools.cache(generator.matrix)
        self._kernel = functools.cache(
            lambda hermitian: generator.recurrence(hermitian, applications)
        )

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        return self._kernel(hermitian)


def applications_of(job: Job[Timeline]) -> float:
    """Roughly how often a generator is applied to carry one operator through the whole time."""
    return sum(
        35 + 1.5 * x.total("rate") * x.width
        if x.weights is None
        else _TAYLOR_TERMS * len(x.terms) * (24 + x.total("rate") * x.width)
        for x in job.dynamics.until(job.length)
    )


class Carrier:
    """One of the three maps, by its index in `Maps`; or with `copies`, that for fresh ancillas."""

    def __init__(self, job: Job[Timeline], side: int, copies: int = 1) -> None:
        self.timeline = job.dynamics
        self.side = side
        self.copies = copies
        self.norm_ratio = 1.0 if side == 2 else job.dynamics.bounds.norm_ratio**copies
        applications = applications_of(job) * (1 if side else len(job.dynamics.sharing(job.ends)))

        def generator(term: LimitDynamics) -> Generator:
            return Reused(
                term.maps[side]
                if copies == 1
                else copies_generator(term, copies, job.dynamics.bounds.unital),
                applications,
            )

        self.generator = functools.lru_cache(16)(generator)
        self.plan = functools.lru_cache(256)(self._plan)

    def _plan(self, term: LimitDynamics, width: float, packed: bool) -> Plan[PathMaker]:
        return plan_paths(
            self.generator(term).bounds, width, LAST_DIGITS / 10, Reading(1, 1, packed)
        )

    def _constant(self, x: Observable, term: LimitDynamics, width: float) -> tuple[Array, float]:
        if CLOSED in term.properties and self.copies == 1:
            (energies, vectors), noise = term.rotation
            path: OperatorPath = UnitaryPath(
                x, (-energies if self.side else energies, vectors), noise
            )
            end = hermitian_part(path.end(width)) if x.hermitian else path.end(width)
            stretch = self.timeline.bounds.norm_ratio
        else:
            path = self.plan(term, width, x.hermitian).run(x, self.generator(term))
            end = path.end(width)
            stretch = self.norm_ratio / self.generator(term).norm_ratio
        return end, stretch * (path.truncation + float(path.rounding(np.array([width]))[0]))

    def _driven(self, x: Observable, section: Section) -> tuple[Array, float]:
        generators = [self.generator(cast(LimitDynamics, term)) for term in section.terms]
        rates = np.array([generator.bounds.rate for generator in generators])
        section = replace(
            section, angle=section.angle * max(rates / [term.bounds.rate for term in section.terms])
        )
        steps = [generator.recurrence(x.hermitian, 0) for generator in generators]
        slope = section.slope(0, steps, not self.side)._replace(rates=rates)
        _, end, error = cross(slope, section.rule, x.matrix, None, LAST_DIGITS / 10)
        return end, self.norm_ratio * (
            error + 4 * EPS * (section.angle + 8) * max(1.0, rms_norm(end))
        )

    def across(self, x: Array, stretch: Stretch, offset: float = 0.0) -> tuple[Array, float]:
        """X after the stretch from `offset` on, and the error that this adds."""
        given = Observable(x, 1.0)
        width = stretch.width - offset
        if width <= 0 or not stretch.total("rate"):
            return x, 0.0
        if stretch.weights is None:
            return self._constant(given, stretch.terms[0], width)
        return self._driven(given, stretch.section(np.asarray(width), offset))

    def through(self, x: Array, stretches: Sequence[Stretch]) -> tuple[Array, float]:
        error = 0.0
        for stretch in stretches[:: 1 if self.side else -1]:
            x, added = self.across(x, stretch)
            error += added
        return x, error

    def at_each(self, x: Array, ends: Array) -> Iterator[tuple[int, Array, float]]:
        """(index, X, error) for each of the sorted times. The order depends on the map alone."""
        if ends[0] == 0:
            yield 0, x, 4 * EPS
        for group in [np.flatnonzero(ends)] if self.side else self.timeline.sharing(ends):
            moved = x
            error = 4 * EPS
            done = 0
            offset = 0.0
            for index in group:
                stretches = self.timeline.until(ends[index])
                if self.side:  # on from the last output, which may lie inside a stretch
                    for stretch in stretches[done:]:
                        moved, added = self.across(moved, stretch, offset)
                        error = error + added
                        offset = 0.0
                    done = len(stretches) - 1
                    offset = stretches[-1].width
                else:
                    moved, added = self.through(moved, stretches[: len(stretches) - done])
                    error = error + added
                    done = len(stretches)
                yield int(index), moved, error


def _together(
    carriers: Sequence[Carrier], letters: Sequence[Observable], ends: Array
) -> Iterator[tuple[int, list[Array], float]]:
    walks = [carrier.at_each(x.matrix, ends) for carrier, x in zip(carriers, letters, strict=True)]
    for found in zip(*walks, strict=True):
        yield found[0][0], [x for _, x, _ in found], max(error for _, _, error in found)


def _reduced(job: Job[Timeline], x: Observables, advance: Advance) -> tuple[Array, Array]:
    """With one replica, or without jumps, the B's can move in place of the A's."""
    k = job.replicas
    forwards = job.replicas == 1 or CLOSED in job.dynamics.properties
    values = np.empty(len(job.ends), dtype=complex)
    errors = np.empty(len(job.ends))
    moving, fixed = (x.b_side, x.a_side) if forwards else (x.a_side, x.b_side)
    for index, moved, error in _together(
        [Carrier(job, 2 * forwards)] * len(moving), moving, job.ends
    ):
        a, b = ([y.matrix for y in fixed], moved)[:: 1 if forwards else -1]
        values[index] = alternating_mean(a, b, k)
        errors[index] = k * error
        advance(1 / len(values))
    return values, errors


def _echo(job: Job[Timeline], x: Observables, advance: Advance) -> tuple[Array, Array]:
    carriers = [Carrier(job, n) for n in range(3)]
    ends = job.ends
    side = (job.replicas - 1) % 2
    values = np.empty(len(ends), dtype=complex)
    errors = np.zeros(len(ends))
    middle = x.letters()[job.replicas - 1].matrix
    last = x.letters()[-1].matrix

    def evolve(index: int, operator: Array, side: int) -> Array:
        moved, error = carriers[side].through(operator, job.dynamics.until(ends[index]))
        errors[index] += error
        return moved

    inner = carriers[1].at_each(middle, ends)
    for index, state, error in carriers[2].at_each(last, ends):
        _, moved, missed = next(inner) if side else (index, evolve(index, middle, 0), 0.0)
        values[index] = mean_product(x.nested(moved, partial(evolve, index)), state)
        errors[index] += error + missed
        advance(1 / len(values))
    return values, errors


def _fresh(job: Job[Timeline], x: Observables, advance: Advance) -> tuple[Array, Array]:
    values = np.empty(len(job.ends), dtype=complex)
    errors = np.empty(len(job.ends))
    for index, moved, error in Carrier(job, 0, job.replicas).at_each(
        copies_start(x).matrix, job.ends
    ):
        values[index] = copies_value(x, moved)
        errors[index] = job.replicas * error
        advance(1 / len(values))
    return values, errors


def _correction(job: Job[Timeline]) -> Callable[..., tuple[Array, Array]] | None:
    plain = job.replicas == 1 or CLOSED in job.dynamics.properties
    return None if plain else {"echo": _echo, "fresh": _fresh}.get(str(job.bath))


def _run(job: Job[Timeline], x: Observables, advance: Advance) -> Values:
    other = _correction(job)
    reduced, error = _reduced(job, x, scaled(advance, 0.5) if other else advance)
    full, missed = other(job, x, scaled(advance, 0.5)) if other else (reduced, error)
    return Values(
        reduced,
        full - reduced,
        np.maximum(error, missed) + job.dynamics.error(job),
        "piece by piece",
    )


def _plan(job: Job[Timeline]) -> Plan[Run]:
    timeline = job.dynamics
    k = job.replicas
    other = _correction(job)
    bounds = copies_bounds(timeline.bounds, k) if other is _fresh else timeline.bounds
    passes = (
        1.0
        if k == 1 or CLOSED in timeline.properties
        else len(timeline.sharing(job.ends)) / 2 + 0.5
    )
    passes += (other is _echo) * (2 + (k - 2) * len(job.ends) / 2)
    work = (bounds.work * 2 + Work(calls=20)) * (
        (applications_of(job) * passes + 35 * len(job.ends)) * job.cases
    )
    held = plan_paths(
        bounds, max(x.width for x in timeline.until(job.length)), LAST_DIGITS, Reading(1, 1)
    ).bytes
    size = (
        max(held, timeline.driven * 50.0 * ENTRY_BYTES * float(bounds.dim) ** 2)
        + ENTRY_BYTES * timeline.entries
    )
    size += (
        sum(copies_bytes(x, k, bounds.unital) for x in timeline.dynamics[:16])
        if other is _fresh
        else 0
    )
    return Plan("piece by piece", work, size, case_by_case(partial(_run, job)))


def _lacks(job: Job[Any]) -> str:
    summed = job.bath == "infinite" and job.replicas > 1 and OPEN in job.dynamics.properties
    return "a correlator that needs no integral" if summed else ""


CARRIED = Method(name="piece by piece", plan=_plan, needs=(CHANGING,), lacks=_lacks)
