"""Curves in time: the formula, and beside it the circuit with any bath."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import circuit
import continuum
from circuit.engines import make_job, select
from circuit.operators import Observables
from circuit.runtime import (
    OTOC,
    Array,
    Bath,
    ComplexArray,
    IntArray,
    LimitError,
    RealArray,
    as_bath,
    curve_table,
    require_memory,
    whole,
)
from continuum.routes import limit_route
from otoclab._studies import Study, StudyLike, as_study

MAX_POINTS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Curves(OTOC):
    """`full`, `reduced` and `correction` are the limit with the scrambling bath.

    `fresh` is the limit with fresh ancillas, `circuit` the exact average at a finite Δt, and
    `sampled` the mean over drawn circuits. Each is None unless it was asked for.
    """

    times: RealArray
    correlator: ComplexArray
    bath: str = "infinite"
    fresh: ComplexArray | None = None
    fresh_error: RealArray | None = None
    steps: IntArray | None = None
    circuit: ComplexArray | None = None
    circuit_error: RealArray | None = None
    sampled: ComplexArray | None = None
    sampled_stderr: RealArray | None = None
    seed: int | None = None

    def columns(self) -> dict[str, Array]:
        names = ["steps", "full", "reduced", "correction", "error", "correlator"]
        names += ["fresh", "fresh_error", "circuit", "circuit_error", "sampled", "sampled_stderr"]
        found = {name: getattr(self, name) for name in names}
        return {"time": self.times} | {k: v for k, v in found.items() if v is not None}

    def summary(self) -> str:
        columns = self.columns()
        if len(columns) > 6:
            del columns["correction"], columns["correlator"]
        seed = "" if self.seed is None else f"\nseed {self.seed}"
        return curve_table(list(columns), list(columns.values())) + seed


def defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """A job's options with their defaults, which are written in its signature alone."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def run_cost(
    study: Study, dt: float | None, bath: Bath, points: int, tol: float
) -> tuple[float, float]:
    """The bytes and seconds of the formula and the circuit. It raises if no engine fits."""
    observables = Observables.check(study.model, study.a, study.b, **study.options)
    times = np.linspace(0, study.time, points)
    limits: list[Bath] = ["infinite", "fresh"] if bath == "fresh" else ["infinite"]
    costs = [limit_route(study.model, observables, times, limit, tol)[:2] for limit in limits]
    if dt is not None:
        steps = np.rint(times / dt)
        job = make_job(study.model.gate(dt), steps, study.replicas, bath, tol, observables.distinct)
        cost = select(job, "auto")[1]
        costs.append((cost.bytes, cost.seconds))
    return max(size for size, _ in costs), sum(seconds for _, seconds in costs)


def check_options(
    dt: float | None, bath: Bath, samples: int | None, seed: int | None, points: int, **_: Any
) -> None:
    """The faults that show without a study."""
    finite = isinstance(as_bath(bath), int)
    if whole("points", points, 2) > MAX_POINTS:
        raise LimitError(f"points = {points} is past the limit of {MAX_POINTS}")
    if finite and dt is None:
        raise ValueError("a finite bath exists only in the circuit; give dt too, as in --dt 0.01")
    if samples is not None and not finite:
        raise ValueError("sampling needs a finite bath; give one, as in --bath 4 --dt 0.01")
    if seed is not None and samples is None:
        raise ValueError("the seed is used only for sampling; give samples too, or leave it out")


def run(
    study: StudyLike,
    *,
    dt: float | None = None,
    bath: Bath = "infinite",
    samples: int | None = None,
    seed: int | None = None,
    points: int = 101,
    tol: float = 1e-10,
    progress: bool = False,
) -> Curves:
    """The OTOC and the correlator at up to `points` times from 0 to the study's time.

    With `dt`, which must divide that time, the times are whole steps and the circuit runs too.
    """
    check_options(dt, bath, samples, seed, points)
    study, bath, points = as_study(study), as_bath(bath), int(points)
    model, a, b = study.model, study.a, study.b
    times = np.unique(np.linspace(0, study.time, points))
    if dt is not None:
        depth = circuit.steps_for(study.time, dt)
        steps = np.unique(np.rint(np.linspace(0, depth, points)).astype(np.int64))
        times = study.time * (steps / max(depth, 1))
    require_memory("this run", run_cost(study, dt, bath, points, tol)[0])
    options: dict[str, Any] = study.options | {"progress": progress}
    extra: dict[str, Any] = {}
    if dt is not None:
        gate = model.gate(dt)
        if samples is not None and isinstance(bath, int):
            drawn = circuit.sample_otoc(
                gate, a, b, steps, bath=bath, samples=samples, seed=seed, **options
            )
            extra |= {"sampled": drawn.mean, "sampled_stderr": drawn.stderr, "seed": drawn.seed}
        exact = circuit.otoc(gate, a, b, steps, bath=bath, tol=tol, **options)
        extra |= {"steps": steps, "circuit": exact.full, "circuit_error": exact.error}
    if bath == "fresh":
        fresh = continuum.otoc(model, a, b, times, bath="fresh", tol=tol, **options)
        extra |= {"fresh": fresh.full, "fresh_error": fresh.error}
    limit = continuum.otoc(model, a, b, times, tol=tol, **options)
    correlator = continuum.correlator(model, a, b, times, progress=progress)
    settings = {"dt": dt and float(dt), "bath": bath, "samples": samples and int(samples)}
    values = (limit.full, limit.reduced, limit.correction, limit.error, times, correlator)
    return study.stamp(Curves(*values, str(bath), inputs=limit.inputs | settings, **extra))
