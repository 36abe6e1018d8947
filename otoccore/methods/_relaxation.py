"""Shortening a long job whose operators have relaxed before it ends."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from otoccore.evolution import (
    OperatorPath,
    Powers,
    Reading,
    SeriesPath,
    SquaredPath,
    plan_paths,
    rms_norm,
    squaring_cost,
)
from otoccore.methods._convolution import amplification
from otoccore.methods._job import Job, Run
from otoccore.numerics import edges_of
from otoccore.operators import Map, Observables
from otoccore.runtime import (
    Advance,
    Array,
    Plan,
    Values,
    costs,
    errors_of,
    held_bytes,
    memory_limit,
)
from otoccore.time import CONSTANT, LAST_DIGITS, OPEN

_SHARE_OF_TOL = 0.05


def _relaxation_time(paths: Iterable[OperatorPath], length: float) -> float:
    """The time after which no operator changes, if a look of `PROBE_SECONDS` finds one."""
    deadline = time.monotonic() + costs.PROBE_SECONDS
    latest = 0.0
    for path in paths:
        if isinstance(path, SquaredPath):
            positions = np.append(path.probes, length)
            stack = path.at(0, positions)
            moving = np.flatnonzero([rms_norm(x - stack[-1]) > 1e-9 for x in stack])
            latest = max(latest, float(positions[moving.max(initial=-1) + 1]))
            continue
        assert isinstance(path, SeriesPath)
        for segment in range(path.last + 1):
            if time.monotonic() > deadline:
                return math.inf
            if path.held_terms(segment) is None:
                break
        latest = max(latest, float(path.settled_from * path.series.span))
    return latest


def _may_relax(job: Job, plan: Plan[Any]) -> bool:
    """Whether the plan is long enough to shorten, and the job of a kind that can be."""
    if plan.seconds <= costs.QUICK_SECONDS or plan.bytes > memory_limit():
        return False
    if job.backward:
        return False
    if job.several_baths:  # a sector that mixes them may outlast every single operator
        return False
    return OPEN in job.dynamics.properties and job.replicas <= 2


def after_relaxation(job: Job, cases: Sequence[Observables], plan: Plan[Any]) -> Job:
    """A constant job, with the time after which it is not `active`, if that is worth a look.

    Looking is quick where the generator can be squared, and otherwise a last resort.
    """
    if not cases or CONSTANT not in job.dynamics.properties or not _may_relax(job, plan):
        return job
    dynamics = job.constant
    reading = Reading(job.operators, 64, job.hermitian)
    paths = plan_paths(dynamics.bounds, job.length, LAST_DIGITS, reading)
    if paths.name != SquaredPath.name:
        one_segment = dynamics.bounds.work.seconds * costs.SERIES_TERMS
        if not plan.obstacle or one_segment > costs.PROBE_SECONDS:
            return job
    cases = [dynamics.in_own_basis(x) for x in cases]
    letters = [letter for x in cases for letter in x.a_with_maps()]
    if not job.uncorrected or job.cases > 1:
        letters += cases[0].b_with_maps()
    probes = (paths.run(x, dynamics.maps.of(which)) for x, which in letters)
    return replace(job, active=_relaxation_time(probes, job.length))


def _period_map(job: Job, which: Map) -> Array:
    """What one period does to an operator, as a matrix on rows, but for multiples of 1."""
    dim = job.dynamics.bounds.dim
    pieces = job.timeline.pieces
    total = np.eye(dim * dim, dtype=complex)
    for piece in pieces if which.forwards else reversed(pieces):
        generator = piece.terms[0].maps.of(which).matrix()
        total = total @ Powers(generator, False, piece.duration).transposed_map(piece.duration)
    one = np.eye(dim).ravel()
    without_trace = np.eye(dim * dim) - np.outer(one, one) / dim
    return np.asarray(without_trace @ total @ without_trace)


def _periods_to_shrink(period_map: Array, factor: float, most: int) -> int:
    """The fewest periods that shrink every operator by this factor, or else more than `most`."""
    powers = [period_map]
    while np.linalg.norm(powers[-1]) > factor:
        if 2 ** (len(powers) - 1) > most:
            return most + 1
        powers.append(powers[-1] @ powers[-1])
    periods = 0
    reached = np.eye(len(period_map))
    for digit in reversed(range(len(powers) - 1)):
        further = reached @ powers[digit]
        if np.linalg.norm(further) > factor:
            periods += 2**digit
            reached = further
    return periods + 1


def relaxed_periods(job: Job, plan: Plan[Any]) -> int:
    """After so many periods a cycle's correlator is itself periodic; or 0 if that is not seen.

    That holds once every operator has become a constant, on its way from either end.
    """
    if not job.dynamics.periodic or job.bath == "fresh" or not _may_relax(job, plan):
        return 0
    timeline = job.timeline
    bounds = job.dynamics.bounds
    periods = timeline.last // len(timeline.pieces)
    work, size = squaring_cost(float(bounds.dim) ** 2, 1e6, 0)
    looking = work.seconds * 2 * (len(timeline.pieces) + 1)
    if periods < 64 or size > held_bytes() or looking > min(plan.seconds / 4, 60):
        return 0
    sensitivity = amplification(bounds, job.length) * math.sqrt(bounds.dim)
    factor = _SHARE_OF_TOL * job.tol / sensitivity
    spare = 3  # the output's own period, and one where each operator starts in mid-period
    needed = spare + sum(
        _periods_to_shrink(_period_map(job, which), factor, periods) for which in (Map.A, Map.B)
    )
    return needed if needed < periods else 0


def plan_fewer_periods(planner: Callable[[Job], Plan[Run]], job: Job, periods: int) -> Plan[Run]:
    """The planner's plan, with each later output moved back by whole periods to that many."""
    timeline = job.timeline
    edges = edges_of([piece.duration for piece in timeline.pieces])
    own_periods, positions = np.divmod(timeline.numbers, len(timeline.pieces))
    moved = own_periods > periods
    earlier = periods * edges[-1] + edges[positions] + timeline.offsets
    ends, order = np.unique(np.where(moved, earlier, job.ends), return_inverse=True)
    plan = planner(replace(job, ends=ends, tol=(1 - 2 * _SHARE_OF_TOL) * job.tol))
    left_out = errors_of(
        series=np.where(moved, _SHARE_OF_TOL * job.tol, 0),
        round_off=np.where(moved, job.sensitivity * timeline.misplaced, 0),
    )

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        found = [values[order].with_further(left_out) for values in plan.run(cases, advance)]
        return [replace(x, how=replace(x.how, relaxed_after=periods)) for x in found]

    return replace(plan, run=run)
