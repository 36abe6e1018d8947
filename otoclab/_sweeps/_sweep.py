"""A grid of jobs, each saved as it ends, so that an interrupted sweep carries on."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import continuum
from circuit.engines import ENGINES, estimate
from otoccore.runtime import (
    BATHS,
    NAMING_INPUTS,
    TIGHT_TOL,
    LimitError,
    NotGiven,
    announce,
    as_bath,
    as_steps,
    as_times,
    cause_of,
    choice,
    errors_reported_elsewhere,
    is_a_default,
    progress_bar,
    real,
    version_of,
    whole,
)
from otoclab._jobs import (
    Curves,
    Lightcone,
    Point,
    Sweep,
    as_moving_a,
    check_options,
    defaults,
    lightcone,
    run,
    run_cost,
    vector_bytes,
    warn_of_unused_in_a_cone,
)
from otoclab._reports import Look, encode, from_json, load, prepare_output, to_json, write_output
from otoclab._studies import (
    Spec,
    Study,
    StudyLike,
    build,
    key_of,
    no_time_step,
    prepare_folder,
    read_spec,
    write_atomically,
)
from otoclab._sweeps._cluster import run_on_cluster
from otoclab._sweeps._workers import Reply, run_locally

MAX_SWEEP_POINTS = 10_000

# The options that are in every point's key. These lists must never change, or sweeps would restart.
_OPTIONS: dict[str, tuple[Callable[..., Any], list[str]]] = {
    "converge": (continuum.converge, ["steps", "against", "engine", "tol"]),
    "run": (run, ["dt", "bath", "samples", "seed", "points", "tol"]),
    "lightcone": (
        lightcone,
        ["a", "c", "points", "dt", "threshold", "bath", "tol", "normalised", "commutator"],
    ),
}

# These enter a key only when they are given.
_FURTHER_OPTIONS = {
    "converge": ["bath", "max_bond"],
    "run": ["times", "cumulants", "states", "normalised", "max_bond"],
    "lightcone": ["reduced", "max_bond"],
}


def _canonical(value: Any) -> Any:
    """Plain data in which 1, 1.0 and "1" are the same."""
    if isinstance(value, dict):
        is_matrix = len(str(value.get("sha256"))) == 64  # whose checksum stands for its entries
        kept = value.keys() - {"entries"} if is_matrix else value.keys()
        return {key: _canonical(item) for key, item in value.items() if key in kept}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return int(value) if isinstance(value, int) else _whole_if_possible(float(value))
    return value


def _whole_if_possible(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


@dataclass(frozen=True)
class _Task:
    job: str
    spec: Spec
    options: dict[str, Any]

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
        inputs = _canonical([self.job, record, encode(self.options)])
        if "cycle" in self.spec.keys and isinstance(self.options.get("points"), NotGiven):
            inputs.append("whole cycles")
        if "circuit" in self.spec.keys and self._gives_the_default_points:
            inputs.append("not the layers")
        if self._names_memory and is_a_default(self.options["tol"]):
            inputs.append("the default tol")  # with memory it is not the number that it shows
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:24]

    @cached_property
    def cost(self) -> tuple[float, float]:
        """The job's bytes and seconds. A faulty point has none: its worker reports it."""
        if bond := self.options.get("max_bond"):  # a rough guess, which needs no study
            return 1e8 + 2e4 * bond**2, 1e-4 * bond**3
        with contextlib.suppress(ValueError, TypeError, MemoryError, KeyError):
            study = build(self.spec.without_named_state())
            get = self.options.get
            if get("states"):
                vectors = vector_bytes(study, get("dt"), get("bath", 1))
                return vectors + 2000.0 * study.dim, vectors * 1e-9 * study.time / (get("dt") or 1)
            has_a_ladder = study.model and study.model.constant and not study.has_memory
            dt = get("dt", (has_a_ladder and study.time / 4096) or None)
            size, seconds = run_cost(
                study,
                dt,
                get("bath", "infinite"),
                len(get("times", ())) or get("points") or 2,
                get("tol", TIGHT_TOL) if study.has_memory else 1e-10,
            )
            if get("engine") in ENGINES:
                gate = study.gate_at(dt)
                options = study.options
                size = max(
                    size,
                    estimate(gate, 4096, a=study.a, b=study.b, **options)[get("engine", "")].bytes,
                )
            return size, seconds * {"converge": 5, "lightcone": study.sites or 1}.get(self.job, 1)
        return 0.0, 0.0

    @property
    def bytes(self) -> float:
        return self.cost[0]

    def compute(self) -> Reply:
        try:
            with errors_reported_elsewhere():
                job = Study.converge if self.job == "converge" else _OPTIONS[self.job][0]
                return True, to_json(job(build(self.spec), **self.options))
        except (ValueError, TypeError, MemoryError) as error:
            return False, cause_of(error)
        except Exception as error:
            return False, f"{type(error).__name__}: {error}"


def _options(job: str, given: Mapping[str, Any], spec: Spec) -> dict[str, Any]:
    function, names = _OPTIONS[choice("job", job, _OPTIONS)]
    for name in given:
        choice(f"option for the job {job}:", name, names + _FURTHER_OPTIONS.get(job, []))
    options = {name: defaults(function)[name] for name in names}
    options |= {
        name: value for name, value in given.items() if value is not None and value is not False
    }
    real("tol", options["tol"], positive=True)
    if "bath" in options:
        options["bath"] = as_bath(options["bath"])
    if job == "run":
        check_options(spec.of_gates, not spec.keys.get("jumps"), options)
        if "times" in options:
            options["times"] = np.unique(as_times(options["times"])).tolist()
        if (options["samples"] is not None or "states" in options) and options["seed"] is None:
            options["seed"] = 0
    elif job == "lightcone":
        options.pop("reduced", None)
        if given.get("reduced") is not None and not given["reduced"]:
            options["reduced"] = False
        check_options(spec.of_gates, False, options | {"samples": None, "seed": None})
    elif "max_bond" in options:
        raise ValueError(
            "converge has no matrix products; with max_bond, give --job run or lightcone"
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


def _cone_tasks(tasks: list[_Task], varies_a: bool) -> list[_Task]:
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


def _grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    axes = {}
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"the values of {name} must be a list, got {values!r}")
        some = itertools.islice(values, MAX_SWEEP_POINTS + 1)
        axes[name] = [str(v) if isinstance(v, complex) else encode(v) for v in some]
        if not all(isinstance(v, str | int | float | list | dict) for v in axes[name]):
            raise TypeError(f"the values of {name} must be finite numbers, expressions or files")
    size = math.prod(map(len, axes.values()))
    if not axes or not size:
        raise ValueError("there is nothing to vary; give values, as in --vary gamma=0.5,1,2")
    if size > MAX_SWEEP_POINTS:
        raise LimitError(
            f"the sweep has at least {size} points, and the limit is {MAX_SWEEP_POINTS}; split it"
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def _point(values: dict[str, Any], key: str, found: Any) -> Point:
    values = {
        k: v if key_of(k) == "state" and isinstance(v, str) else _canonical(v)
        for k, v in values.items()
    }
    if isinstance(found, str):
        return Point(values, key, "failed", found)
    # The rest of its inputs are in the point's own file.
    found = replace(found, inputs={k: v for k, v in found.inputs.items() if k in NAMING_INPUTS})
    if isinstance(found, Curves):
        cautions = [line for line in found.note.splitlines() if line.startswith("caution")]
        return Point(values, key, "done", "; ".join(cautions), curves=found)
    if isinstance(found, Lightcone):
        message = found.left_out if found.velocity else found.message
        return Point(values, key, "done", message, cone=found)
    message = "" if found.verdict == "converged" else found.message
    return Point(values, key, found.verdict, message, convergence=found)


def sweep(
    study: StudyLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str],
    job: str = "converge",
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    mean: str | None = None,
    curves: str | Iterable[str] | None = None,
    log: bool = False,
    format: str = "png",
    progress: bool = False,
    **options: Any,
) -> Sweep:
    """Runs a job at every combination of some values. Run it again, and it carries on.

    Args:
        study: a `Study`, a name or a path.
        vary: the values of each key or parameter.
        out: a folder. It gets each point as it ends, and sweep.json, sweep.csv and sweep.png.
        job: "converge", "run" or "lightcone".
        overrides: keys or parameters that hold at every point.
        workers: local processes; one for each core by default.
        scheduler: a Dask scheduler's address, a `Client` or a cluster, in place of `workers`.
        mean: a varied key to average over. The folder then gets mean.csv and mean.png too.
        curves, log, format: for the plots, as in `plot`; and "png", "pdf" or "svg".
        progress: whether to draw a bar on a terminal.
        options: those of the job.

    Returns:
        A `Sweep`.

    >>> otoclab.sweep("qubit", {"gamma": [1, 2]}, out="curves", job="run", workers=1).computed
    2
    """

    spec = study.spec if isinstance(study, Study) else read_spec(study)
    fixed = dict(overrides or {})
    look = Look.of(curves, log, format)
    grid = _grid(vary)
    read = dict[Any, Any]()
    if mean is not None:
        mean = choice(
            "varied key for the mean",
            next((k for k in vary if spec.resolve(k) == spec.resolve(mean)), mean),
            vary,
        )
    if len({spec.resolve(name) for name in [*fixed, *vary]}) < len(fixed) + len(vary):
        raise ValueError(
            f"one name is given twice among {[*fixed, *vary]}; set it or vary it, once"
        )
    if workers is not None and scheduler is not None:
        raise ValueError("workers is for local processes; leave it out when there is a scheduler")
    workers = None if workers is None else whole("workers", workers)
    specs = [spec.override(fixed | values, read) for values in grid]
    options = _options(job, options, specs[0])
    tasks = [_Task(job, point, options) for point in specs]
    if job == "lightcone":
        tasks = _cone_tasks(tasks, varies_a=(True, "a") in map(spec.resolve, vary))
    folder = prepare_folder(prepare_output(out, "sweep") / "points")
    found: dict[str, Any] = {}
    for task in tasks:
        # A damaged file is computed again, like a missing one.
        with contextlib.suppress(FileNotFoundError, ValueError):
            found[task.key] = load(folder / f"{task.key}.json")
    ours = _release(version_of("otoclab"))
    older = sum(_release(x.versions.get("otoclab", "")) < ours for x in found.values())
    missing = list({task.key: task for task in tasks if task.key not in found}.values())
    if missing:
        some = missing[:: 1 + len(missing) // 8]
        announce("the sweep", len(missing) * float(np.mean([task.cost[1] for task in some])))
    with progress_bar(progress, "sweep") as advance:

        def report(index: int, reply: Reply) -> None:
            key = missing[index].key
            succeeded, text = reply
            path = folder / f"{key}.json"
            # After Ctrl-C, a point that was just being saved is reported once more.
            if succeeded and not (path.is_file() and path.read_bytes() == text.encode()):
                write_atomically(path, text.encode())
            found[key] = from_json(text) if succeeded else text
            advance(1 / len(missing))

        if missing and scheduler is not None:
            run_on_cluster(missing, report, scheduler)
        elif missing:
            run_locally(missing, report, workers)
    keys = [task.key for task in tasks]
    points = tuple(_point(values, key, found[key]) for values, key in zip(grid, keys, strict=True))
    inputs = {
        "study": {"name": spec.origin, **tasks[0].spec.record()},
        "options": encode(options),
    }
    result = Sweep(job, points, options.get("seed"), len(missing), mean, older, inputs=inputs)
    write_output(result, out, "sweep", look)
    return result
