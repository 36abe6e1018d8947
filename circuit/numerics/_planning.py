"""The cheapest way to follow some operators, and what it costs."""

import math

import numpy as np

from circuit.numerics._faber import Series, plan_series
from circuit.numerics._generators import Bounds, Generator
from circuit.numerics._paths import OperatorPath, Plan, SquaredPath, rms_norm
from circuit.numerics._powers import squaring_cost
from circuit.numerics._series_path import SeriesPath
from circuit.operators import Observable
from circuit.runtime import (
    BACKWARD_MARKS,
    CACHED_DIMS,
    DAY,
    ENTRY_BYTES,
    FORWARD_MARKS,
    MAX_DAYS,
    PROBE_SECONDS,
    REDUCED_SHARE,
    SEGMENTS_HELD,
    SERIES_TERMS,
    STIFF_TERMS,
    Work,
    batch_length,
    held_bytes,
    product_work,
    require_time,
)


def plan_paths(
    bounds: Bounds, length: float, tol: float, paths: int, outputs: float, packed: bool = False
) -> Plan:
    """The cheaper way to follow `paths` operators, and to read each at `outputs` positions.

    `packed` promises that they are Hermitian and read without views, and so take half the room.
    """
    operator = ENTRY_BYTES * float(bounds.dim) ** 2
    budget = held_bytes()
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
    marks = BACKWARD_MARKS if backwards else FORWARD_MARKS
    return SeriesPath(observable, generator, plan, plan.held + backwards, marks)


def relaxation_time(observable: Observable, generator: Generator, plan: Plan) -> float:
    """The time after which the operator no longer changes, if a short look finds one."""
    path = make_path(plan, observable, generator)
    if isinstance(path, SquaredPath):
        stack = path.at(0, np.append(path.probes, plan.length))
        moving = np.flatnonzero([rms_norm(x - stack[-1]) > 1e-9 for x in stack])
        return float(np.append(path.probes, plan.length)[moving.max(initial=-1) + 1])
    assert isinstance(path, SeriesPath)
    segment = (generator.bounds.work + Work(calls=10)) * path.series.terms
    path.prepare(min(path.last, int(PROBE_SECONDS / 2 / segment.seconds)))
    return float(path.settled[0] * path.series.span)


def timed_path(what: str, plan: Plan, observable: Observable, generator: Generator) -> OperatorPath:
    """A path that is known to end in time."""
    seconds = plan.work.seconds
    if seconds > MAX_DAYS * DAY:
        seconds *= min(1.0, relaxation_time(observable, generator, plan) / plan.length)
    require_time(what, seconds)
    return make_path(plan, observable, generator)
