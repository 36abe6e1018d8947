"""The cheapest way to follow some operators under a constant generator, and what it costs."""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from otoccore.evolution._bounds import Bounds, Generator
from otoccore.evolution._faber import Series, plan_series
from otoccore.evolution._paths import OperatorPath, SquaredPath
from otoccore.evolution._powers import Powers, squaring_cost
from otoccore.evolution._series_path import Layout, StoredPath, StreamedPath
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
    kept,
    memory_limit,
)

_NODES_PER_CUT = 12  # what the quadrature loses each time that a line is cut
# Many lines of a quadrature can take far more nodes than forecast: 2 to 24 times as many, on three
# sites with decay. A series hardly feels that, but a squared matrix pays D⁴ for each.
_NODES_OVER_FORECAST = 8


class PathMaker(Protocol):
    def __call__(
        self, x: Observable, generator: Generator, backwards: bool = False
    ) -> OperatorPath:
        """The path of x. One that is read `backwards` keeps checkpoints, and one more segment."""


@dataclass(frozen=True)
class Reading:
    """How some paths will be read.

    Attributes:
        paths: how many there are.
        outputs: at how many positions each is read.
        packed: whether they are Hermitian, and so take half the room.
        lines: on how many lines s + u = t the positions lie, if they are a quadrature's.
        term: the work at one position, for all the paths together.
    """

    paths: int
    outputs: float
    packed: bool = False
    lines: int = 0
    term: Work = field(default_factory=Work)

    def operator_bytes(self, dim: int) -> float:
        return ENTRY_BYTES * float(dim) ** 2 / (2 if self.packed else 1)


def series_work(bounds: Bounds, reading: Reading, applications: float, terms: float) -> Work:
    """For one path that applies G so often, and whose every reading adds up so many terms."""
    size = reading.operator_bytes(bounds.dim)
    planes = 1 if reading.packed or bounds.discrete else 2
    passes_over_memory = 2 if bounds.dim in costs.CACHED_DIMS else 6
    application = bounds.work * planes + Work(traffic=passes_over_memory * size, calls=6)
    one_reading = Work(flops=terms * size / 4, traffic=2 * size, calls=1)
    return application * applications + one_reading * reading.outputs + Work(calls=800)


def _stored_series(
    bounds: Bounds, length: float, tol: float, reading: Reading, most_terms: int
) -> Series:
    """One segment in full, and at least 1½ reduced segments for each path, must fit."""
    room = held_bytes() / reading.operator_bytes(bounds.dim)
    fitting = room / (1 + 1.5 * costs.REDUCED_SHARE * reading.paths)

    def series_of(terms: float) -> Series:
        return plan_series(bounds, length, tol / 2, int(max(24, min(terms, fitting))))

    series = series_of(most_terms)
    stiff = bounds.damping > 4 * bounds.frequency
    return series_of(costs.STIFF_TERMS) if stiff and series.span < length else series


def _stored(
    bounds: Bounds, length: float, tol: float, reading: Reading, most_terms: int
) -> Plan[PathMaker]:
    size = reading.operator_bytes(bounds.dim)
    series = _stored_series(bounds, length, tol, reading, most_terms)
    segments = math.ceil(length / series.span)
    kept_terms = series.terms * (1 if series.is_stepping else costs.REDUCED_SHARE)

    fitting = (held_bytes() / size - series.terms) / (kept_terms * reading.paths) - 0.5
    enough = max(costs.SEGMENTS_HELD, costs.SMALL_PATH_BYTES / (kept_terms * size))
    held = int(np.clip(fitting, 1, enough))

    applications = segments * series.terms * (1 if segments <= held + 1 else 1.5)
    reducing = Work(flops=kept_terms * size / 4, traffic=size) * applications
    work = (series_work(bounds, reading, applications, kept_terms) + reducing) * reading.paths
    cuts = reading.lines * max(0, math.ceil(segments / held) - 1)  # one at each further window
    work += reading.term * (_NODES_PER_CUT * cuts)

    in_segments = min(held + 0.5, segments) * kept_terms
    checkpoints = min(segments, (costs.BACKWARD_MARKS + costs.FORWARD_MARKS) / 2)
    being_read = 8 + 2 * min(batch_length(bounds.dim), reading.outputs)
    scratch = series.terms * (reading.paths if bounds.dim in costs.CACHED_DIMS else 1)
    operators = (in_segments + checkpoints + being_read) * reading.paths + scratch

    layout = Layout(series, length, tol, applications * reading.paths, held)

    def make(x: Observable, generator: Generator, backwards: bool = False) -> OperatorPath:
        if backwards:
            return StoredPath(x, generator, layout, held + 1, costs.BACKWARD_MARKS)
        return StoredPath(x, generator, layout, held, costs.FORWARD_MARKS)

    return Plan(StoredPath.name, work, size * operators, make, takes_every_step=series.is_stepping)


def _streamed_runs(segments: int, reading: Reading, batch: int) -> float:
    """A segment runs for each segment of the other side that it meets, and again past a batch."""
    if reading.lines == 1:
        meetings = 1.5 * segments - 0.5  # they meet one to one, and B first goes to its end
    else:
        groups_of_lines = math.ceil(reading.lines / 12)
        meetings = segments * (1 + min(segments / 2, 2 * reading.lines) * groups_of_lines)
    runs = meetings + max(0.0, 1.5 * reading.outputs / batch - segments / 2)
    return runs if segments <= costs.STREAMED_MARKS else runs * math.log2(segments)


def _streamed(
    bounds: Bounds, length: float, tol: float, reading: Reading, terms: int
) -> Plan[PathMaker]:
    size = reading.operator_bytes(bounds.dim)
    series = plan_series(bounds, length, tol / 2, terms)
    segments = max(1, math.ceil(length / series.span))

    least_room = costs.STREAMED_OPERATORS * ENTRY_BYTES * float(bounds.dim) ** 2
    room = min(max(0.8 * held_bytes(), least_room), 0.8 * memory_limit()) / size
    fewer_terms, more_terms = costs.STREAMED_TERMS
    held = more_terms if room > 150 else fewer_terms
    fixed = reading.paths * (min(segments + 1, costs.STREAMED_MARKS) / 2 + 4.5) + held
    useful = max(2, min(1.3 * reading.outputs, 256))
    batch = int(np.clip((room - fixed) / reading.paths, 2, useful))

    applications = _streamed_runs(segments, reading, batch) * series.terms
    work = series_work(bounds, reading, applications, series.terms)
    work += Work(traffic=size * series.terms / held) * reading.outputs
    layout = Layout(series, length, tol, applications * reading.paths, held, batch)

    def make(x: Observable, generator: Generator, backwards: bool = False) -> OperatorPath:
        marks = costs.STREAMED_MARKS if backwards else costs.FORWARD_MARKS
        return StreamedPath(x, generator, layout, 1, marks)

    return Plan(
        StreamedPath.name,
        work * reading.paths,
        size * (fixed + batch * reading.paths),
        make,
        takes_every_step=series.is_stepping,
    )


def _squared(bounds: Bounds, length: float, reading: Reading) -> list[Plan[PathMaker]]:
    """It is offered only if its matrices are small."""
    units = length if bounds.discrete else length * bounds.rate
    work, size = squaring_cost(bounds.dim**2, units, reading.outputs)
    if reading.lines > 1:
        likely, _ = squaring_cost(bounds.dim**2, units, _NODES_OVER_FORECAST * reading.outputs)
        work = replace(work, flops=likely.flops)
    if size * reading.paths > held_bytes():
        return []
    size += 2 * ENTRY_BYTES * bounds.dim**2 * min(batch_length(bounds.dim), reading.outputs)

    made: dict[Generator, Powers] = {}  # a cycle comes back to its generators

    def make(x: Observable, generator: Generator, backwards: bool = False) -> OperatorPath:
        def powers() -> Powers:
            return Powers(generator.matrix(), bounds.discrete, length)

        return SquaredPath(x, generator, kept(made, generator, powers, reading.paths))

    return [Plan(SquaredPath.name, work * reading.paths, size * reading.paths, make)]


def plan_paths(bounds: Bounds, length: float, tol: float, reading: Reading) -> Plan[PathMaker]:
    """The quickest kind of path that fits.

    Args:
        bounds: those of the generators.
        length: the last position.
        tol: the truncation allowed in each path, in the norm that the evolution contracts.
        reading: how the paths will be read.
    """
    tol /= bounds.norm_ratio
    plans = []
    if reading.outputs > 1000:  # a shorter series applies G more often, but is quicker to read
        plans.append(_stored(bounds, length, tol, reading, costs.SHORT_TERMS))
    plans.append(_stored(bounds, length, tol, reading, costs.SERIES_TERMS))
    if bounds.dim >= costs.STREAMED_DIM or forced([StreamedPath.name]):
        for terms in (320, 180, costs.SERIES_TERMS, 64):
            plans.append(_streamed(bounds, length, tol, reading, terms))
    plans += _squared(bounds, length, reading)
    return choose(plans, share=0.81)  # the rest is for the generator, and for what reads the paths


def unitary_bytes(dim: int, outputs: int) -> float:
    """The memory for reading correlators from up to two `UnitaryPath`s."""
    return ENTRY_BYTES * float(dim) ** 2 * (10 + 2 * min(batch_length(dim), outputs))
