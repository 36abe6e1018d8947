"""A grid of jobs, each saved as it ends, so that an interrupted sweep carries on."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from otoccore.runtime import (
    NAMING_INPUTS,
    LimitError,
    announce,
    choice,
    progress_bar,
    version_of,
    whole,
)
from otoclab._jobs import (
    Calibration,
    Curves,
    Lightcone,
    OperatorSize,
    Point,
    Sweep,
)
from otoclab._reports import Look, encode, from_json, load, prepare_output, write_output
from otoclab._studies import (
    Study,
    StudyLike,
    key_of,
    prepare_folder,
    read_spec,
    write_atomically,
)
from otoclab._sweeps._tasks import PointTask, canonical, cone_tasks, job_options
from otoclab._workers import Reply, run_locally, run_on_cluster

MAX_SWEEP_POINTS = 10_000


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
        k: v if key_of(k) == "state" and isinstance(v, str) else canonical(v)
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
    if isinstance(found, Calibration):
        message = "the best rate is at the edge of the range searched" if found.at_edge else ""
        return Point(values, key, "done", message, calibration=found)
    if isinstance(found, OperatorSize):
        return Point(values, key, "done", found.caution, size=found)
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
        job: "converge", "run", "lightcone", "size" or "calibrate".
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
    options = job_options(job, options, specs[0])
    tasks = [PointTask(job, point, options) for point in specs]
    if job == "lightcone":
        tasks = cone_tasks(tasks, varies_a=(True, "a") in map(spec.resolve, vary))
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
    if name := getattr(tasks[0].spec.keys.get("circuit"), "file", ""):
        inputs["circuit_file"] = name
    result = Sweep(job, points, options.get("seed"), len(missing), mean, older, inputs=inputs)
    write_output(result, out, "sweep", look)
    return result
