"""Wall time and peak memory of each engine, against depth and against size."""

from __future__ import annotations

import itertools
import math
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import circuit
from circuit.engines import ENGINES, Cost
from otoccore.methods import WHOLE
from otoccore.runtime import (
    Bath,
    announce,
    as_bath,
    errors_reported_elsewhere,
    forcing,
    progress_bar,
    real,
)
from otoclab._studies import Study, StudyLike, as_study, build
from otoclab._timing._scaling import FIXED_DT, FIXED_TIME, SIZE, DepthScaling, Exponents, Timing

_DEPTHS = {
    FIXED_DT: [4**n for n in range(2, 9)],
    FIXED_TIME: [4**n for n in (2, 3, 4, 5, 6, 8, 10, 15)],
}
_FITTED = 3  # the largest points of a series; the small ones measure only overhead


@dataclass
class _Scan:
    """One engine on one scan. Each point is (sites, steps, Δt), cheapest first."""

    scan: str
    engine: str
    points: list[tuple[int | None, int, float]]
    done: list[Timing] = field(default_factory=list)
    spent: float = 0.0

    def rest(self, reason: str) -> str:
        sites, steps, _ = self.points[0]
        self.points = []
        start = f"{sites} sites" if self.scan == SIZE else f"{steps} steps"
        return f"{self.engine}, {self.scan}, from {start}: {reason}"

    def expected(self, cost: Cost) -> float:
        """The forecast, corrected by the last run on this machine."""
        if not self.done:
            return 2 * cost.seconds + 0.01
        last = self.done[-1]
        return 1.3 * last.seconds * max(1.0, cost.seconds / last.estimated_seconds)


def _measure(call: Callable[[], circuit.CircuitOTOC]) -> tuple[circuit.CircuitOTOC, float, float]:
    """Tracing slows short runs, so those are timed again without it."""
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    held = tracemalloc.get_traced_memory()[0]
    start = time.perf_counter()
    try:
        result = call()
        seconds = time.perf_counter() - start
        peak = tracemalloc.get_traced_memory()[1] - held
    finally:
        if not tracing:
            tracemalloc.stop()
    if seconds < 0.5 or result.inputs["a"]["dim"] < 64:
        start = time.perf_counter()
        call()
        seconds = time.perf_counter() - start
    return result, seconds, float(peak)


def _predicted(scan: str, engine: str, k: int) -> tuple[float, float]:
    powers = ENGINES[engine].scaling(k)
    if scan == SIZE:
        return powers.time_in_dim, powers.memory_in_dim
    return powers.time_in_depth if scan == FIXED_DT else powers.time_in_refinement, 0.0


def _fit(series: _Scan, replicas: int) -> Exponents:
    last = series.done[-_FITTED:]
    table = np.log(
        [[t.x, t.seconds, t.estimated_seconds, t.bytes, t.estimated_bytes] for t in last]
    )
    slopes = np.polyfit(table[:, 0], table[:, 1:], 1)[0].tolist()
    speed, size = map(float, _predicted(series.scan, series.engine, replicas))
    return Exponents(
        series.scan, series.engine, slopes[0], speed, slopes[1], slopes[2], size, slopes[3]
    )


def _sized(study: Study, skipped: list[str]) -> list[int]:
    """The numbers of sites at which the study makes sense."""
    valid = []
    if study.sites and not study.scope.lattice:
        for sites in range(1, min(max(study.sites or 0, 4) + 3, 12)):
            try:
                if build(study.spec.resized(sites)).dim == math.prod(study.scope.dims_of(sites)):
                    valid.append(sites)
            except ValueError:
                skipped.append(f"{SIZE}, {sites} sites: the study is not valid at that size")
    if len(valid) < 2:
        skipped.append(f"{SIZE}: the study's operators have one fixed size")
    return valid if len(valid) > 1 else []


def _advance(series: _Scan, study: Study, bath: Bath, left: float) -> str:
    """Runs the series' next point. Returns what was skipped, if anything."""
    sites, steps, dt = series.points[0]
    if sites != study.sites:
        study = build(study.spec.resized(sites or 0))
    options: Any = study.options | {"bath": bath}
    cost = circuit.estimate(study.gate_at(dt), steps, **options).get(series.engine)
    if cost is None:
        return series.rest("it cannot take this bath, several environments, or gates that change")
    if not cost.fits:
        return series.rest(cost.note)
    if cost.note:
        series.points.pop(0)
        return f"{series.engine}, {series.scan}, D = {study.dim}, {steps} steps: {cost.note}"
    expected = series.expected(cost)
    if expected * (5 if study.dim < 64 else 1.5) > left:
        return series.rest(f"about {expected:.2g} s would overrun the time budget")

    def call() -> circuit.CircuitOTOC:
        gate = study.gate_at(dt)
        with forcing(WHOLE):  # the powers of D are those of the engine, and not of the blocks
            return circuit.otoc(gate, study.a, study.b, steps, engine=series.engine, **options)

    result, seconds, peak = _measure(call)
    place = (series.scan, series.engine, study.dim, steps, dt)
    outcome = (complex(result.full), float(result.error))
    series.done.append(Timing(*place, seconds, peak, cost.seconds, cost.bytes, *outcome))
    series.points.pop(0)
    return ""


def depth(
    study: StudyLike, *, budget: float = 90.0, bath: Bath = "infinite", progress: bool = False
) -> DepthScaling:
    """Measures each engine's time and memory against depth and against size.

    Args:
        study: a `Study`, a name or a path.
        budget: about the most seconds to spend in all.
        bath: as in `circuit.otoc`.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `DepthScaling`.

    >>> otoclab.depth("qubit", budget=0.5).inputs["budget"]
    0.5
    """
    study = as_study(study)
    study.require_the_papers_bath("depth, which runs the circuit,")
    budget = real("budget", budget, positive=True)
    deadline = time.perf_counter() + budget
    span = real("the study's time", study.time, positive=True)
    if study.model and isinstance(study.model, circuit.Cycle):
        study.constant_model("depth, which picks its own time steps,")
    announce("the timing", budget)
    skipped: list[str] = []
    scans: dict[str, list[tuple[int | None, int, float]]] = {
        FIXED_DT: [(study.sites, n, span / 1024) for n in _DEPTHS[FIXED_DT]],
        FIXED_TIME: [(study.sites, n, span / n) for n in _DEPTHS[FIXED_TIME]],
        SIZE: [(sites, 64, span / 1024) for sites in _sized(study, skipped)],
    }
    if study.gate:
        del scans[FIXED_TIME]
        scans = {name: [(*point[:2], 1.0) for point in points] for name, points in scans.items()}
        skipped.append(f"{FIXED_TIME}: a fixed gate has no time step")
    every = [_Scan(scan, engine, [*scans[scan]]) for scan in scans for engine in ENGINES]
    with progress_bar(progress, "timing") as advance, errors_reported_elsewhere():
        while waiting := [series for series in every if series.points]:
            series = min(waiting, key=lambda s: s.spent)
            start = time.perf_counter()
            # No one run may take more than half of what is left.
            skipped.append(
                _advance(series, study, as_bath(bath), (deadline - start) / min(2, len(waiting)))
            )
            series.spent += time.perf_counter() - start
            advance((time.perf_counter() - start) / budget)
    timings = tuple(timing for series in every for timing in series.done)
    pairs = [
        (abs(x.value - y.value), x.error + y.error)
        for x, y in itertools.combinations(timings, 2)
        if (x.scan, x.x) == (y.scan, y.x)
    ]
    result = DepthScaling(
        timings,
        tuple(_fit(series, study.replicas) for series in every if len(series.done) > 1),
        tuple(sorted(filter(None, skipped))),
        bool(pairs) and all(difference <= allowed for difference, allowed in pairs),
        len(pairs),
        max((difference for difference, _ in pairs), default=math.nan),
        inputs={"budget": budget, "bath": as_bath(bath)},
    )
    return study.stamp(result)
