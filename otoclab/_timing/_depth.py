"""The scans of `depth`, and how they share its budget."""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence

import circuit
from circuit.engines import ENGINES
from otoccore.runtime import (
    Advance,
    Bath,
    TooLargeError,
    announce,
    as_bath,
    errors_reported_elsewhere,
    one_core,
    progress_bar,
    real,
)
from otoclab._studies import Study, StudyLike, as_study, build
from otoclab._timing._scaling import (
    FIXED_DT,
    FIXED_ERROR,
    FIXED_TIME,
    SIZE,
    STEPS_FOR_A_SIZE,
    DepthScaling,
)
from otoclab._timing._series import NOT_VALID, Point, Series
from otoclab._timing._ways import OF_THE_LIMIT, OfTheCircuit, OfTheLimit

_DEPTHS = {
    FIXED_DT: [4**n for n in range(1, 13)],
    FIXED_TIME: [4**n for n in (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15)],
    FIXED_ERROR: [2**n for n in range(11)],
}
_STEPS_IN_THE_TIME = {FIXED_DT: 1024, FIXED_ERROR: 16}  # so many make the study's own time
_SITES = [*range(1, 15), 16, 20, 24, 32]
_POINTS_IN_THE_BUDGET = 40  # a depth scan is made on as many sites as allow so many points
_ALWAYS_AFFORDED = 5.0  # seconds, for each engine's first point


def _sizes(study: Study, sized: Callable[[int], Study], skipped: list[str]) -> list[int]:
    """The numbers of sites to try. A large study is slow to build, so two valid ones suffice."""
    valid = []
    nearby = range(1, max(study.sites or 0, 4) + 3)
    for sites in nearby if study.sites and not study.scope.lattice else ():
        try:
            if sized(sites).dim == math.prod(study.scope.dims_of(sites)):
                valid.append(sites)
        except (ValueError, TooLargeError):
            skipped.append(f"{SIZE}, {sites} sites: {NOT_VALID}")
        if len(valid) == 2:
            return [n for n in _SITES if n in valid or n > sites]
    skipped.append(f"{SIZE}: the study's operators have one fixed size")
    return []


def _sites_for_the_depths(
    study: Study, sizes: list[int], sized: Callable[[int | None], Study], bath: Bath, budget: float
) -> int | None:
    """The study's own; or the most on which its fastest engine can afford a whole scan.

    A chain keeps at least two, since one site has none of its couplings.
    """
    steps = _STEPS_IN_THE_TIME[FIXED_DT]
    candidates = [study.sites, *(n for n in reversed(sizes) if 2 <= n < (study.sites or 0))]
    for sites in candidates:
        point = Point(sites, steps, study.time / steps)
        each = (OfTheCircuit(FIXED_DT, name, [point], sized, bath) for name in ENGINES)
        if min(series.next_cost() for series in each) <= budget / _POINTS_IN_THE_BUDGET:
            break
    return sites


def _scans(study: Study, sites: int | None, sizes: list[int]) -> dict[str, list[Point]]:
    """Those of the engines. A cycle needs a step for each piece, to reach the study's time."""
    dt = 1.0 if study.gate else study.time / _STEPS_IN_THE_TIME[FIXED_DT]
    scans = {
        SIZE: [Point(n, STEPS_FOR_A_SIZE, dt) for n in sizes],
        FIXED_DT: [Point(sites, n, dt) for n in _DEPTHS[FIXED_DT]],
    }
    if study.gate:
        return scans
    is_a_cycle = isinstance(study.model, circuit.Cycle)
    fewest = len(study.model.pieces_until(study.time)) if is_a_cycle else 1
    depths = (n for n in _DEPTHS[FIXED_TIME] if n >= fewest)
    return scans | {FIXED_TIME: [Point(sites, n, study.time / n) for n in depths]}


def _scans_of_the_limit(study: Study, sizes: list[int], bath: Bath) -> dict[str, list[Point]]:
    if study.gate or (study.sites or 1) == 1 or isinstance(bath, int):
        return {}
    steps = _STEPS_IN_THE_TIME[FIXED_ERROR]
    dt = study.time / steps
    return {
        FIXED_ERROR: [Point(study.sites, n, dt) for n in _DEPTHS[FIXED_ERROR]],
        SIZE: [Point(n, steps, dt) for n in sizes],
    }


def _take_a_turn(series: Series) -> float:
    start = time.perf_counter()
    series.advance()
    series.spent += (seconds := time.perf_counter() - start)
    return seconds


def _share_the_budget(every: Sequence[Series], deadline: float, advance: Advance) -> None:
    """Each engine has its cheapest point. Each later turn goes to the series that has least."""
    for name in ENGINES:
        cheapest = min((x for x in every if x.name == name), key=lambda x: x.next_cost())
        if cheapest.next_cost() <= _ALWAYS_AFFORDED:
            advance(_take_a_turn(cheapest))
    while waiting := [x for x in every if x.next_cost() < math.inf]:
        series = min(waiting, key=Series.claim)
        if series.next_cost() > deadline - time.perf_counter():
            series.stop(f"about {series.next_cost():.2g} s would overrun the time budget")
        else:
            advance(_take_a_turn(series))


def depth(
    study: StudyLike, *, budget: float = 90.0, bath: Bath = "infinite", progress: bool = False
) -> DepthScaling:
    """Measures each engine's time and memory against depth and against size.

    On a system of several sites, the stores and the samplers are timed too, at a fixed error.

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
    bath = as_bath(bath)
    budget = real("budget", budget, positive=True)
    deadline = time.perf_counter() + budget
    real("the study's time", study.time, positive=True)
    announce("the timing", budget)

    @functools.cache
    def sized(sites: int | None) -> Study:
        return study if sites == study.sites else build(study.spec.resized(sites or 0))

    skipped = [f"{FIXED_TIME}: a fixed gate has no time step"] if study.gate else []
    sizes = _sizes(study, sized, skipped)
    sites = _sites_for_the_depths(study, sizes, sized, bath, budget)
    every: list[Series] = []
    for scan, points in _scans(study, sites, sizes).items():
        every += [OfTheCircuit(scan, name, points, sized, bath) for name in ENGINES]
    for scan, points in _scans_of_the_limit(study, sizes, bath).items():
        every += [OfTheLimit(scan, name, points, sized, bath) for name in OF_THE_LIMIT]
    with progress_bar(progress, "timing") as advance, errors_reported_elsewhere(), one_core():
        _share_the_budget(every, deadline, lambda seconds: advance(seconds / budget))
        reaches = tuple(filter(None, (series.reach() for series in every)))

    timings = tuple(timing for series in every for timing in series.done)
    pairs = [
        (abs(x.value - y.value), x.error + y.error)
        for x, y in itertools.combinations((x for x in timings if x.engine in ENGINES), 2)
        if (x.scan, x.x) == (y.scan, y.x)
    ]
    result = DepthScaling(
        timings,
        tuple(series.exponents() for series in every if series.done),
        tuple(sorted([*skipped, *(line for series in every for line in series.skipped)])),
        bool(pairs) and all(difference <= allowed for difference, allowed in pairs),
        len(pairs),
        max((difference for difference, _ in pairs), default=math.nan),
        reaches,
        inputs={"budget": budget, "bath": bath, "sites": sites},
    )
    return study.stamp(result)
