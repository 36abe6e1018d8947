"""One point of a sweep: its options, its key, its cost, and how a worker computes it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

import continuum
from circuit.engines import ENGINES, estimate
from continuum.solving import Sampling, best_plan
from otoccore.runtime import (
    BATHS,
    TIGHT_TOL,
    NotGiven,
    as_bath,
    as_steps,
    as_times,
    cause_of,
    choice,
    errors_reported_elsewhere,
    is_a_default,
    real,
    versions_in_use,
)
from otoccore.stores import KEYWORDS, limits_among, selected_store
from otoclab._jobs import (
    as_moving_a,
    calibrate,
    calibration_cost,
    check_cone_options,
    check_limits,
    check_options,
    defaults,
    lightcone,
    run,
    run_cost,
    samples_the_limit,
    size,
    vector_bytes,
    warn_of_unused_in_a_cone,
)
from otoclab._reports import encode, to_json
from otoclab._studies import (
    Spec,
    Study,
    build,
    no_time_step,
)
from otoclab._workers import Reply

# The options that are in every point's key. These lists must never change, or sweeps would restart.
_OPTIONS: dict[str, tuple[Callable[..., Any], list[str]]] = {
    "converge": (continuum.converge, ["steps", "against", "engine", "tol"]),
    "run": (run, ["dt", "bath", "samples", "seed", "points", "tol"]),
    "lightcone": (
        lightcone,
        ["a", "c", "points", "dt", "threshold", "bath", "tol", "normalised", "commutator"],
    ),
    "calibrate": (calibrate, ["sites", "parameter", "samples", "seed", "points"]),
    "size": (size, ["points", "tol"]),
}

# These enter a key only when they are given.
_FURTHER_OPTIONS = {
    "converge": ["bath", *KEYWORDS],
    "run": ["times", "cumulants", "states", "normalised", *KEYWORDS],
    "lightcone": ["reduced", *KEYWORDS, "samples", "seed"],
    "size": ["times", *KEYWORDS],
}


def canonical(value: Any) -> Any:
    """Plain data in which 1, 1.0 and "1" are the same."""
    if isinstance(value, dict):
        is_matrix = len(str(value.get("sha256"))) == 64  # whose checksum stands for its entries
        kept = value.keys() - {"entries"} if is_matrix else value.keys()
        return {key: canonical(item) for key, item in value.items() if key in kept}
    if isinstance(value, list):
        return [canonical(item) for item in value]
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return int(value) if isinstance(value, int) else _whole_if_possible(float(value))
    return value


def _whole_if_possible(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


@dataclass(frozen=True)
class PointTask:
    """`versions` are those of the process that read the study, which may have used Qiskit."""

    job: str
    spec: Spec
    options: dict[str, Any]
    versions: dict[str, str] = field(default_factory=versions_in_use)

    @property
    def _gives_the_default_points(self) -> bool:
        """A circuit's times are then evenly spaced, where by default they are its layers."""
        points = self.options.get("points")
        default = defaults(_OPTIONS[self.job][0]).get("points")
        return points is not None and points == default and not isinstance(points, NotGiven)

    @property
    def _names_memory(self) -> bool:
        tables = [self.spec.keys, *self.spec.keys.get("cycle", ())]
        return any(key.endswith("memory") for table in tables for key in table)

    @cached_property
    def key(self) -> str:
        record = self.spec.record()
        if self.spec.origin == "syk" and record.get("convention") == "paper":
            del record["convention"]  # saved sweeps of the built-in study have keys without it
        inputs = canonical([self.job, record, encode(self.options)])
        if "cycle" in self.spec.keys and isinstance(self.options.get("points"), NotGiven):
            inputs.append("whole cycles")
        if "circuit" in self.spec.keys and self._gives_the_default_points:
            inputs.append("not the layers")
        if self._names_memory and is_a_default(self.options.get("tol", 0.0)):
            inputs.append("the default tol")  # with memory it is not the number that it shows
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:24]

    @cached_property
    def cost(self) -> tuple[float, float]:
        """The job's bytes and seconds. A faulty point has none: its worker reports it."""
        if bond := self.options.get("max_bond"):  # a rough guess, which needs no study
            return 1e8 + 2e4 * bond**2, 1e-4 * bond**3
        if strings := self.options.get("max_strings"):
            return 2e8 + 200.0 * strings, 1 + 3e-5 * strings
        with contextlib.suppress(ValueError, TypeError, MemoryError, KeyError):
            study = build(self.spec.without_named_state())
            get = self.options.get
            if self.job == "calibrate":
                return calibration_cost(study, get("sites"), get("samples"), self.options["points"])
            if get("states"):
                vectors = vector_bytes(study, get("dt"), get("bath", 1))
                return vectors + 2000.0 * study.dim, vectors * 1e-9 * study.time / (get("dt") or 1)
            if get("samples") and samples_the_limit(self.spec.of_gates, self.options):
                times = get("times") or np.linspace(0, study.time, self.options["points"])
                sampling = Sampling(self.options["samples"], 0)
                plan = best_plan(
                    study.problem(np.array(times), bath=get("bath"), sampling=sampling)
                )
                cases = (study.sites or 1) if self.job == "lightcone" else 1
                return plan.bytes, plan.seconds * cases
            if self.job == "size":  # it costs about as much as an echo
                return run_cost(study, None, "echo", self.options["points"], self.options["tol"])
            has_a_ladder = study.model and study.model.constant and not study.has_memory
            dt = get("dt", (has_a_ladder and study.time / 4096) or None)
            held, seconds = run_cost(
                study,
                dt,
                get("bath", "infinite"),
                len(get("times", ())) or get("points") or 2,
                get("tol", TIGHT_TOL) if study.has_memory else 1e-10,
            )
            if get("engine") in ENGINES:
                gate = study.gate_at(dt)
                options = study.options
                held = max(
                    held,
                    estimate(gate, 4096, a=study.a, b=study.b, **options)[get("engine", "")].bytes,
                )
            return held, seconds * {"converge": 5, "lightcone": study.sites or 1}.get(self.job, 1)
        return 0.0, 0.0

    @property
    def bytes(self) -> float:
        return self.cost[0]

    def compute(self) -> Reply:
        try:
            with errors_reported_elsewhere():
                job = Study.converge if self.job == "converge" else _OPTIONS[self.job][0]
                result = job(build(self.spec), **self.options)
                return True, to_json(replace(result, versions=self.versions | result.versions))
        except (ValueError, TypeError, MemoryError) as error:
            return False, cause_of(error)
        except Exception as error:
            return False, f"{type(error).__name__}: {error}"


def job_options(job: str, given: Mapping[str, Any], spec: Spec) -> dict[str, Any]:
    function, names = _OPTIONS[choice("job", job, _OPTIONS)]
    for name in given:
        choice(f"option for the job {job}:", name, names + _FURTHER_OPTIONS.get(job, []))
    options = {name: defaults(function)[name] for name in names}
    options |= {
        name: value for name, value in given.items() if value is not None and value is not False
    }
    if job == "calibrate":
        return options
    real("tol", options["tol"], positive=True)
    if "bath" in options:
        options["bath"] = as_bath(options["bath"])
    if "times" in options:
        options["times"] = np.unique(as_times(options["times"])).tolist()
    if job == "run":
        check_options(spec.of_gates, not spec.keys.get("jumps"), options)
        if (options["samples"] is not None or "states" in options) and options["seed"] is None:
            options["seed"] = 0
    elif job == "lightcone":
        options.pop("reduced", None)
        if given.get("reduced") is not None and not given["reduced"]:
            options["reduced"] = False
        check_cone_options(spec.of_gates, options)
        if "samples" in options:
            options.setdefault("seed", 0)
    elif job == "size":
        check_limits(options)
    elif limits := limits_among(options):
        store = selected_store(limits)
        raise ValueError(
            f"converge has no {store.name}; with {store.keyword}, give --job run, lightcone or size"
        )
    elif spec.of_gates:
        raise ValueError(no_time_step(spec.origin, "the job converge"))
    else:
        choice("engine", options["engine"], ["auto", *ENGINES])
        if options.get("bath") == "infinite":
            del options["bath"]
        choice("bath", options.get("bath", "scrambling"), BATHS)
        if options["steps"] is not None:
            options["steps"] = np.unique(as_steps(options["steps"])).tolist()
    return options


def cone_tasks(tasks: list[PointTask], varies_a: bool) -> list[PointTask]:
    """A varied `a` is the one that moves. A worker's warnings are not seen, so they come here."""
    if varies_a:
        moving = (as_moving_a(task.spec.keys["a"], task.options["a"]) for task in tasks)
        tasks = [
            replace(x, options=x.options | {"a": a}) for x, a in zip(tasks, moving, strict=True)
        ]
    first = tasks[0]
    with contextlib.suppress(ValueError, TypeError, MemoryError):  # its worker reports a fault
        study = build(first.spec.without_named_state())
        warn_of_unused_in_a_cone(study, first.options["a"], first.options["commutator"])
    return tasks
