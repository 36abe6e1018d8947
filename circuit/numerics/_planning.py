"""The cheapest way to follow some operators, and what it costs."""

import math

import numpy as np

from circuit.numerics._faber import Series, plan_series
from circuit.numerics._generators import Bounds, Generator
from circuit.numerics._paths import OperatorPath, Plan, SquaredPath, batch_length
from circuit.numerics._powers import squaring_cost
from circuit.numerics._series_path import SeriesPath
from circuit.operators import Observable
from circuit.runtime import (
    BACKWARD_MARKS,
    CACHED_DIMS,
    ENTRY_BYTES,
    FORWARD_MARKS,
    HELD_BYTES,
    REDUCED_SHARE,
    SEGMENTS_HELD,
    SERIES_TERMS,
    STIFF_TERMS,
    Work,
    memory_limit,
)


def plan_paths(
    bounds: Bounds, length: float, tol: float, paths: int, outputs: float, packed: bool = False
) -> Plan:
    """The cheaper way to follow `paths` operators, and to read each at `outputs` positions.

    `packed` promises that they are Hermitian and read without views, and so take half the room.
    """
    operator = ENTRY_BYTES * float(bounds.dim) ** 2
    budget = min(HELD_BYTES, memory_limit() / 2)
    row = operator / 2 if packed else operator
    room = budget / row

    def series_of(terms: float) -> Series:
        # One segment in full, and at least 1½ reduced segments for each path, must fit.
        terms = int(max(24, min(terms, room / (1 + 1.5 * REDUCED_SHARE * paths))))
        return plan_series(
            bounds.frequency, bounds.damping, bounds.discrete, length, tol / 2, terms
        )

    series = series_of(SERIES_TERMS)
    if bounds.damping > 4 * bounds.frequency and series.span < length:
        series = series_of(STIFF_TERMS)  # here the span grows as the square of the terms
    segments = math.ceil(length / series.span)
    reduced = series.terms * (1 if series.is_stepping else REDUCED_SHARE)
    held = int(np.clip((room - series.terms) / (reduced * paths) - 0.5, 1, SEGMENTS_HELD))
    applications = segments * series.terms * (1 if segments <= held + 1 else 1.5)
    reading = Work(4 * reduced * bounds.dim**2, 2 * operator, 1) * outputs
    work = ((bounds.work + Work(0, 6 * operator, 6)) * applications + reading) * paths
    kept = min(held + 0.5, segments) * reduced
    marks = min(segments, (BACKWARD_MARKS + FORWARD_MARKS) / 2) + 4
    buffers = operator * min(batch_length(bounds.dim), outputs) * paths * 2
    scratch = series.terms * (paths if bounds.dim in CACHED_DIMS else 1)
    size = row * (kept * paths + scratch) + operator * marks * paths + buffers
    plan = Plan(bounds.dim, length, tol, series, held, work + Work(calls=800) * paths, size)
    units = length if bounds.discrete else length * (bounds.frequency + bounds.damping)
    work, size = squaring_cost(bounds.dim**2, units, outputs)
    if size * paths <= budget and (work * paths).seconds < plan.work.seconds:
        return Plan(bounds.dim, length, tol, None, 0, work * paths, size * paths + buffers)
    return plan


def unitary_bytes(dim: int, outputs: int) -> float:
    """The memory for reading correlators from up to two `UnitaryPath`s."""
    return ENTRY_BYTES * float(dim) ** 2 * (10 + 2 * min(batch_length(dim), outputs))


def make_path(
    plan: Plan, observable: Observable, generator: Generator, backwards: bool = False
) -> OperatorPath:
    """A path that is read `backwards` needs checkpoints, and room for one more segment."""
    if plan.series is None:
        return SquaredPath(observable, generator, plan.length)
    marks = BACKWARD_MARKS if backwards else FORWARD_MARKS
    return SeriesPath(observable, generator, plan, plan.held + backwards, marks)
