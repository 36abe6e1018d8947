"""The cheapest way to follow some operators, and what it costs."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from otoccore.evolution._bounds import Bounds, Generator
from otoccore.evolution._faber import Series, plan_series
from otoccore.evolution._paths import OperatorPath, SquaredPath, rms_norm
from otoccore.evolution._powers import squaring_cost
from otoccore.evolution._series_path import Layout, SeriesPath, StoredPath, StreamedPath
from otoccore.operators import Observable
from otoccore.runtime import (
    ENTRY_BYTES,
    Plan,
    Work,
    batch_length,
    choose,
    costs,
    forced,
    held_bytes,
    memory_limit,
)

STEP_BY_STEP = "step by step"  # in a plan's name, where no series beats plain stepping


class PathMaker(Protocol):
    def __call__(
        self, x: Observable, generator: Generator, backwards: bool = False
    ) -> OperatorPath:
        """A path that is read `backwards` needs checkpoints, and room for one more segment."""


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
    row = reading.row(bounds.dim)
    planes = 1 if reading.packed or bounds.discrete else 2
    step = bounds.work * planes + Work(0, (2 if bounds.dim in costs.CACHED_DIMS else 6) * row, 6)
    return (
        step * applications + Work(terms * row / 4, 2 * row, 1) * reading.outputs + Work(calls=800)
    )


def _series_plan(layout: Layout, work: Work, size: float) -> Plan[PathMaker]:
    kind = StreamedPath if layout.batch else StoredPath

    def make(x: Observable, generator: Generator, backwards: bool = False) -> OperatorPath:
        held = layout.held + backwards
        marks = costs.BACKWARD_MARKS
        if layout.batch:
            held = 1
            marks = costs.STREAMED_MARKS
        return kind(x, generator, layout, held, marks if backwards else costs.FORWARD_MARKS)

    return Plan(
        kind.name + (f", {STEP_BY_STEP}" if layout.series.is_stepping else ""), work, size, make
    )


def _stored(
    bounds: Bounds, length: float, tol: float, reading: Reading, most: int
) -> Plan[PathMaker]:
    paths = reading.paths
    row = reading.row(bounds.dim)
    room = held_bytes() / row

    def series_of(terms: float) -> Series:
        # One segment in full, and at least 1½ reduced segments for each path, must fit.
        terms = int(max(24, min(terms, room / (1 + 1.5 * costs.REDUCED_SHARE * paths))))
        return plan_series(bounds, length, tol / 2, terms)

    series = series_of(most)
    if bounds.damping > 4 * bounds.frequency and series.span < length:
        series = series_of(costs.STIFF_TERMS)
    segments = math.ceil(length / series.span)
    reduced = series.terms * (1 if series.is_stepping else costs.REDUCED_SHARE)
    enough = max(costs.SEGMENTS_HELD, costs.SMALL_PATH_BYTES / (reduced * row))
    held = int(np.clip((room - series.terms) / (reduced * paths) - 0.5, 1, enough))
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
    return _series_plan(
        Layout(series, length, tol, applications * paths, held), work * paths + cuts, size
    )


def _streamed(
    bounds: Bounds, length: float, tol: float, reading: Reading, terms: int
) -> Plan[PathMaker]:
    paths = reading.paths
    row = reading.row(bounds.dim)
    series = plan_series(bounds, length, tol / 2, terms)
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
    layout = Layout(series, length, tol, applications * paths, held, batch)
    return _series_plan(layout, work * paths, row * (fixed + batch * paths))


def plan_paths(bounds: Bounds, length: float, tol: float, reading: Reading) -> Plan[PathMaker]:
    tol /= bounds.norm_ratio
    # A shorter series applies G more often, and makes each reading cheaper.
    lengths: tuple[int, ...] = (costs.SHORT_TERMS,) * (reading.outputs > 1000)
    plans = [_stored(bounds, length, tol, reading, x) for x in (*lengths, costs.SERIES_TERMS)]
    if bounds.dim >= costs.STREAMED_DIM or forced([StreamedPath.name]):
        lengths = (320, 180, costs.SERIES_TERMS, 64)
        plans += [_streamed(bounds, length, tol, reading, terms) for terms in lengths]
    units = length if bounds.discrete else length * bounds.rate
    work, size = squaring_cost(bounds.dim**2, units, reading.outputs)

    def squared(x: Observable, generator: Generator, backwards: bool = False) -> OperatorPath:
        return SquaredPath(x, generator, length)

    if size * reading.paths <= held_bytes():
        size += 2 * ENTRY_BYTES * bounds.dim**2 * min(batch_length(bounds.dim), reading.outputs)
        plans.append(Plan(SquaredPath.name, work * reading.paths, size * reading.paths, squared))
    return choose(plans, share=0.81)  # the rest is for the generator, and for what reads the paths


def unitary_bytes(dim: int, outputs: int) -> float:
    """The memory for reading correlators from up to two `UnitaryPath`s."""
    return ENTRY_BYTES * float(dim) ** 2 * (10 + 2 * min(batch_length(dim), outputs))


def relaxation_time(paths: Iterable[OperatorPath], length: float) -> float:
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
        latest = max(latest, float(path.settled[0] * path.series.span))
    return latest
