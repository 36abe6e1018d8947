"""The cheapest way to follow some operators, and what it costs."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from circuit.evolution._faber import Series, plan_series
from circuit.evolution._generators import Bounds, Generator
from circuit.evolution._paths import OperatorPath, Plan, SquaredPath, rms_norm
from circuit.evolution._powers import squaring_cost
from circuit.evolution._series_path import SeriesPath, StoredPath, StreamedPath
from circuit.operators import Observable
from circuit.runtime import (
    DAY,
    ENTRY_BYTES,
    MAX_DAYS,
    Array,
    Work,
    batch_length,
    costs,
    held_bytes,
    memory_limit,
    product_work,
    require_time,
)


@dataclass(frozen=True)
class Reading:
    """`paths` operators are each read at `outputs` positions, along so many `lines` s + u = t.

    `packed` promises that they are Hermitian, and so take half the room. `term` is the work at one
    position, for all the paths together.
    """

    paths: int
    outputs: float
    packed: bool = False
    lines: int = 0
    term: Work = field(default_factory=Work)

    def row(self, dim: int) -> float:
        return ENTRY_BYTES * float(dim) ** 2 / (1 + self.packed)


def _series_work(bounds: Bounds, reading: Reading, applications: float, terms: float) -> Work:
    """For one path that is read from so many terms."""
    row, planes = reading.row(bounds.dim), 1 if reading.packed or bounds.discrete else 2
    step = bounds.work * planes + Work(0, (2 if bounds.dim in costs.CACHED_DIMS else 6) * row, 6)
    return (
        step * applications + Work(terms * row / 4, 2 * row, 1) * reading.outputs + Work(calls=800)
    )


def _stored(bounds: Bounds, length: float, tol: float, reading: Reading) -> Plan:
    paths, row = reading.paths, reading.row(bounds.dim)
    room = held_bytes() / row

    def series_of(terms: float) -> Series:
        # One segment in full, and at least 1½ reduced segments for each path, must fit.
        terms = int(max(24, min(terms, room / (1 + 1.5 * costs.REDUCED_SHARE * paths))))
        return plan_series(
            bounds.frequency, bounds.damping, bounds.discrete, length, tol / 2, terms
        )

    series = series_of(costs.SERIES_TERMS)
    if bounds.damping > 4 * bounds.frequency and series.span < length:
        series = series_of(costs.STIFF_TERMS)
    segments = math.ceil(length / series.span)
    reduced = series.terms * (1 if series.is_stepping else costs.REDUCED_SHARE)
    held = int(np.clip((room - series.terms) / (reduced * paths) - 0.5, 1, costs.SEGMENTS_HELD))
    applications = segments * series.terms * (1 if segments <= held + 1 else 1.5)
    work = (
        _series_work(bounds, reading, applications, reduced)
        + Work(reduced * row / 4, row) * applications
    )
    # Each further window cuts the lines, and each cut costs the quadrature some nodes.
    cuts = reading.term * (12 * reading.lines * max(0, math.ceil(segments / held) - 1))
    kept = min(held + 0.5, segments) * reduced + min(
        segments, (costs.BACKWARD_MARKS + costs.FORWARD_MARKS) / 2
    )
    scratch = series.terms * (paths if bounds.dim in costs.CACHED_DIMS else 1)
    size = row * ((kept + 8 + 2 * min(batch_length(bounds.dim), reading.outputs)) * paths + scratch)
    return Plan(
        bounds.dim, length, tol, series, held, work * paths + cuts, size, 0, applications * paths
    )


def _streamed(bounds: Bounds, length: float, tol: float, reading: Reading, terms: int) -> Plan:
    paths, row = reading.paths, reading.row(bounds.dim)
    series = plan_series(bounds.frequency, bounds.damping, bounds.discrete, length, tol / 2, terms)
    segments = max(1, math.ceil(length / series.span))
    usual = max(0.8 * held_bytes(), costs.STREAMED_OPERATORS * ENTRY_BYTES * float(bounds.dim) ** 2)
    room = min(usual, 0.8 * memory_limit()) / row
    held = costs.STREAMED_TERMS[room > 150]
    fixed = paths * (min(segments + 1, costs.STREAMED_MARKS) / 2 + 4.5) + held
    batch = int(np.clip((room - fixed) / paths, 2, max(2, min(1.3 * reading.outputs, 256))))
    # A segment runs for each segment of the other side that it meets, and again past a full batch.
    meetings = segments * (1 + min(segments / 2, 2 * reading.lines) * -(-reading.lines // 12))
    if reading.lines == 1:
        meetings = 1.5 * segments - 0.5  # they meet one to one, and B first goes to its end
    runs = meetings + max(0.0, 1.5 * reading.outputs / batch - segments / 2)
    applications = (
        runs * series.terms * (1 if segments <= costs.STREAMED_MARKS else math.log2(segments))
    )
    work = _series_work(bounds, reading, applications, series.terms)
    work += Work(0, row * series.terms / held) * reading.outputs
    return Plan(
        bounds.dim,
        length,
        tol,
        series,
        held,
        work * paths,
        row * (fixed + batch * paths),
        batch,
        applications * paths,
    )


def plan_paths(bounds: Bounds, length: float, tol: float, reading: Reading) -> Plan:
    """The fastest way that fits, or else the smallest."""
    plans = [_stored(bounds, length, tol, reading)]
    if bounds.dim >= costs.STREAMED_DIM:
        plans += [
            _streamed(bounds, length, tol, reading, terms)
            for terms in (64, costs.SERIES_TERMS, 180, 320)
        ]
    units = length if bounds.discrete else length * (bounds.frequency + bounds.damping)
    work, size = squaring_cost(bounds.dim**2, units, reading.outputs)
    if size * reading.paths <= held_bytes():
        size += 2 * ENTRY_BYTES * bounds.dim**2 * min(batch_length(bounds.dim), reading.outputs)
        plans.append(
            Plan(bounds.dim, length, tol, None, 0, work * reading.paths, size * reading.paths)
        )
    room = max(min(plan.bytes for plan in plans), 0.81 * memory_limit())
    return min((plan for plan in plans if plan.bytes <= room), key=lambda plan: plan.work.seconds)


def plan_path(bounds: Bounds, ends: Array, observable: Observable) -> Plan:
    """For one operator, to the last digits."""
    return plan_paths(bounds, float(ends.max()), 1e-14, Reading(1, ends.size, observable.hermitian))


def closed_work(dim: int, outputs: int, replicas: int) -> Work:
    """One diagonalisation, and the products for each output."""
    return product_work(dim, 6 + (1 + replicas) * outputs)


def unitary_bytes(dim: int, outputs: int) -> float:
    """The memory for reading correlators from up to two `UnitaryPath`s."""
    return ENTRY_BYTES * float(dim) ** 2 * (10 + 2 * min(batch_length(dim), outputs))


def make_path(
    plan: Plan, observable: Observable, generator: Generator, backwards: bool = False
) -> OperatorPath:
    """A path that is read `backwards` needs checkpoints, and room for one more segment."""
    if plan.series is None:
        return SquaredPath(observable, generator, plan.length)
    if plan.batch:
        return StreamedPath(
            observable,
            generator,
            plan,
            1,
            costs.STREAMED_MARKS if backwards else costs.FORWARD_MARKS,
        )
    marks = costs.BACKWARD_MARKS if backwards else costs.FORWARD_MARKS
    return StoredPath(observable, generator, plan, plan.held + backwards, marks)


def relaxation_time(starts: Iterable[tuple[Observable, Generator]], plan: Plan) -> float:
    """The time after which no operator changes, if a look of `PROBE_SECONDS` finds one."""
    deadline, latest = time.monotonic() + costs.PROBE_SECONDS, 0.0
    for observable, generator in starts:
        if (
            plan.series
            and (generator.bounds.work * plan.series.terms).seconds > costs.PROBE_SECONDS
        ):
            return math.inf
        path = make_path(plan, observable, generator)
        if isinstance(path, SquaredPath):
            positions = np.append(path.probes, plan.length)
            stack = path.at(0, positions)
            moving = np.flatnonzero([rms_norm(x - stack[-1]) > 1e-9 for x in stack])
            latest = max(latest, float(positions[moving.max(initial=-1) + 1]))
            continue
        assert isinstance(path, SeriesPath)
        for piece in range(path.last + 1):
            if time.monotonic() > deadline:
                return math.inf
            if path.block(piece) is None:
                break
        latest = max(latest, float(path.settled[0] * path.series.span))
    return latest


def timed_path(what: str, plan: Plan, observable: Observable, generator: Generator) -> OperatorPath:
    """A path that is known to end in time."""
    seconds = plan.work.seconds
    if seconds > MAX_DAYS * DAY:
        seconds *= min(1.0, relaxation_time([(observable, generator)], plan) / plan.length)
    require_time(what, seconds)
    return make_path(plan, observable, generator)
