"""Curves in time: the formula, and beside it the circuit with any bath."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import circuit
import continuum
from circuit.engines import bath_for, gate_job, select
from circuit.replicas import as_order
from continuum.sampling import exact_plan_on_vectors
from continuum.solving import Problem, Sampling, Solution, best_plan, solve
from otoccore.evolution import unitary_bytes
from otoccore.operators import Observables, has_a_matrix
from otoccore.runtime import (
    TIGHT_TOL,
    Array,
    Bath,
    LimitError,
    NotGiven,
    Plan,
    TooLargeError,
    as_bath,
    as_steps,
    as_times,
    as_tol,
    can_be_sampled,
    closed_record,
    costs,
    errors_reported_elsewhere,
    memory_limit,
    require_memory,
    whole,
)
from otoccore.stores import limits_among
from otoclab._jobs._curves import Curves
from otoclab._jobs._locality import shared_bath_note
from otoclab._jobs._too_large import advice, check_limits, require_a_way
from otoclab._studies import Study, StudyLike, as_study
from otoclab._workers import sampling_on

MAX_POINTS = 100_000
_POINTS = NotGiven(101)
_EXACT_FIELDS = ("full", "reduced", "correction", "error")
_SORTED = "note: the times were sorted, and each is given once"
_SAMPLES = 8  # the fewest that give a standard error to within a quarter


def defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """A job's options with their defaults, which are written in its signature alone."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _limit_bath(bath: Bath) -> Bath:
    """The bath of `full`. Fresh ancillas and a finite bath have columns of their own."""
    return bath if bath in ("echo", "reduced") else "infinite"


def _in_state(study: Study) -> Observables:
    """For forecasts. A ket on a few basis states is quick to put in, and can leave out blocks."""
    if study.state is None or np.count_nonzero(study.state) > 64:
        return study.observables
    return Observables.check(
        None, study.a, study.b, **{k: v for k, v in study.options.items() if k != "state"}
    ).in_state(study.state, study.gate or study.model)


def _limit_plan(study: Study, times: Array, bath: Bath, tol: float) -> Plan[Any]:
    return best_plan(study.problem(times, bath=bath, tol=tol))


def _limit_baths(study: Study, times: Array, bath: Bath, tol: float) -> list[Bath]:
    """Fresh ancillas have the scrambling bath beside them, if it fits."""
    if bath != "fresh":
        return [_limit_bath(bath)]
    fits = _limit_plan(study, times, "infinite", tol).bytes <= memory_limit()
    return ["infinite", "fresh"] if fits else ["fresh"]


def run_cost(
    study: Study, dt: float | None, bath: Bath, points: int | Array, tol: float
) -> tuple[float, float]:
    """The bytes and seconds of the formula and the circuit. It raises if no engine fits."""
    times = np.linspace(0, study.time, points) if isinstance(points, int) else points
    plans = []
    if study.model:
        plans += [_limit_plan(study, times, x, tol) for x in _limit_baths(study, times, bath, tol)]
    if dt or study.gate:
        steps = np.rint(times / (1 if study.gate else dt or 1))
        job = gate_job(
            study.gate_at(dt), [_in_state(study)], steps, bath, tol, study.backward_at(dt)
        )
        plans.append(select(job, "auto"))
    return max(plan.bytes for plan in plans), sum(plan.seconds for plan in plans)


def samples_the_limit(gate: bool, options: Mapping[str, Any]) -> bool:
    """Whether `samples` are draws of the limit's noise, and not circuits with a finite bath."""
    draws_circuits = gate or options.get("states") or isinstance(as_bath(options["bath"]), int)
    return options.get("samples") is not None and not draws_circuits


def check_points(points: int) -> None:
    if whole("points", points, 2) > MAX_POINTS:
        raise LimitError(f"points = {points} is past the limit of {MAX_POINTS}")


def check_options(gate: bool, closed: bool, options: Mapping[str, Any]) -> None:
    """The faults that show from the kind of study alone."""
    check_limits(options)
    dt = options["dt"]
    samples = options["samples"]
    states = options.get("states")
    finite = isinstance(as_bath(options["bath"]), int)
    check_points(options["points"])
    if gate and dt is not None:
        raise ValueError("a fixed gate has no time step Δt; leave out dt")
    of_the_limit = samples_the_limit(gate, options) and (closed or dt is None)
    sampled = states or (samples is not None and not of_the_limit)
    if sampled and not can_be_sampled(options["bath"]):
        raise ValueError(
            f"a drawn circuit scrambles its bath, so it cannot give the bath {options['bath']!r}; "
            f"leave out {'--states' if states else '--samples' if gate else '--dt'}"
        )
    if sampled and not finite:
        step = "" if gate or dt is not None else " --dt 0.01"
        raise ValueError(f"sampling needs a finite bath; give one, as in --bath 4{step}")
    if finite and dt is None and not gate:
        raise ValueError("a finite bath exists only in the circuit; give dt too, as in --dt 0.01")
    if options["seed"] is not None and samples is None and not states:
        raise ValueError("the seed is used only for sampling; give samples too, or leave it out")
    if options.get("normalised") and sampled:
        raise ValueError("drawn circuits cannot be normalised; leave out one of the two")
    if options.get("cumulants") is not None:
        as_order(options["cumulants"])


def _whole_pieces(cycle: circuit.Cycle, time: float, most: int) -> Array:
    starts = [start for _, start, _ in cycle.pieces_until(time)]
    return np.append(starts[:: math.ceil(len(starts) / (most - 1))], time)


def _whole_cycles(study: Study, most: int) -> Array | None:
    """The ends of the layers, or of the cycles if there are two or more; and the study's time."""
    system = study.gate or study.model
    if not isinstance(system, circuit.Cycle):
        return None
    if system.layers:
        return _whole_pieces(system, study.time, most)
    if study.time < 2 * system.period:
        return None
    cycles = math.ceil(study.time / system.period * (1 - 1e-12))
    return np.append(
        system.period * np.arange(0, cycles, math.ceil(cycles / (most - 1))), study.time
    )


def time_grid(
    study: Study, dt: float | None, points: int, given: ArrayLike | None = None
) -> tuple[Array, Array | None]:
    """The sorted times, and their steps if the circuit runs."""
    dt = 1.0 if study.gate else dt
    if given is None and isinstance(points, NotGiven):
        given = _whole_cycles(study, points)
    points = int(points)
    if given is not None:
        times = np.unique(as_times(given))
        if times.size > MAX_POINTS:
            raise LimitError(f"{times.size} times are past the limit of {MAX_POINTS}")
        if study.gate:
            return times, as_steps(times)
        return times, None if dt is None else np.array([circuit.steps_for(t, dt) for t in times])
    if dt is None:
        return np.unique(np.linspace(0, study.time, points)), None
    depth = circuit.steps_for(study.time, dt)
    steps = np.unique(np.rint(np.linspace(0, depth, points)).astype(np.int64))
    return steps.astype(float) if study.gate else study.time * (steps / max(depth, 1)), steps


def _correlator(problem: Problem, progress: bool) -> dict[str, Any]:
    """⟨A(t) B⟩. Where it is approximate, its error stands beside it in place of a warning."""
    cases = [problem.cases[0][:1]]
    own = replace(problem, cases=cases, d=None, replicas=1, normalised=False, backward=None)
    if own.limits:
        own = replace(own, sampling=None)
    if not (own.limits or own.sampling or own.has_memory):
        return {"correlator": solve(replace(own, bath="infinite", tol=1e-10), progress).full[0]}
    with errors_reported_elsewhere():
        found = solve(own, progress)
    if found.closed and found.stderr is not None and own.sampling and problem.backward is None:
        return {"correlator": found.full[0], "correlator_stderr": found.stderr[0]}
    return {"correlator": found.full[0], "correlator_error": found.error[0]}


def _of_samples(solution: Solution, sampling: Sampling) -> dict[str, Any]:
    note = f"{solution.method}: the error is one standard error, plus any bias"
    found: dict[str, Any] = {"seed": sampling.seed, "note": note}
    if solution.closed and solution.stderr is not None:
        found |= {"sampled": solution.full[0], "sampled_stderr": solution.stderr[0]}
        drawn = solution.record()["samples_drawn"]
        found["note"] = (
            f"closed system, from {drawn} random states: the error is one standard error"
        )
        if drawn == 1:
            found["note"] = "closed system in a pure state: one state vector is exact"
    return found


def _limit(
    study: Study, times: Array, bath: Bath, options: dict[str, Any], progress: bool
) -> dict[str, Any]:
    """`options` are those of a `Problem`."""
    problem = study.problem(times, bath=bath if isinstance(bath, str) else "infinite", **options)
    is_selected = problem.limits or problem.sampling
    baths = [problem.bath] if is_selected else _limit_baths(study, times, bath, problem.tol)
    found: dict[str, Any] = {}
    for name in reversed(baths):
        own = replace(problem, bath=name)
        solution = solve(own, progress)
        found["inputs"] = solution.record() | own.settings() | closed_record(solution.closed)
        if name == "fresh":
            found |= {"fresh": solution.full[0], "fresh_error": solution.error[0]}
        if name != "fresh" or solution.closed or problem.replicas == 1:  # all baths then agree
            found |= {key: getattr(solution, key)[0] for key in _EXACT_FIELDS}
    if "full" not in found:
        found["note"] = "left out as too large: the scrambling bath"
    if problem.limits:
        found["note"] = solution.method
    if problem.sampling:
        found |= _of_samples(solution, problem.sampling)
    return found | _correlator(problem, progress)


def _is_closed(model: circuit.Model | circuit.Cycle, sampled: bool) -> bool:
    """And constant. A sampled one is judged by its terms, since it needs no matrix."""
    if not (isinstance(model, circuit.Model) and model.constant):
        return False
    return not model.may_have_jumps if sampled else model.closed


def _needs_random_states(study: Study, times: Array) -> bool:
    """Whether a closed system is too large to be exact."""
    too_large = unitary_bytes(study.dim, len(times)) > memory_limit()
    return too_large and exact_plan_on_vectors(study.problem(times)) is None


def _circuit(
    study: Study, dt: float | None, steps: Array, bath: Bath, options: dict[str, Any]
) -> dict[str, Any]:
    arguments = (study.gate_at(dt), study.a, study.b, steps)
    word: dict[str, Any] = study.options | {"bath": bath, "backward": study.backward_at(dt)}
    exact = circuit.otoc(*arguments, **(options | word))
    found: dict[str, Any] = {"circuit": exact.full, "circuit_error": exact.error}
    if study.gate:
        two_point = circuit.correlator(*arguments, state=study.state, progress=options["progress"])
        found |= {name: getattr(exact, name) for name in (*_EXACT_FIELDS, "inputs")}
        found["correlator"] = two_point
    return found


def _affordable(
    study: Study, dt: float | None, bath: Bath, times: Array, tol: float
) -> tuple[bool, bool]:
    """Whether the limit, and the exact circuit, are quick enough to run beside the states."""
    limit = False
    if study.model:
        plan = _limit_plan(study, times, "infinite", tol)
        limit = not plan.obstacle and plan.seconds <= costs.BESIDE_STATES_SECONDS
    steps = np.rint(times / (dt or 1.0))
    engines = circuit.estimate(
        study.gate_at(dt), steps, bath=bath, tol=tol, a=study.a, b=study.b, **study.options
    )
    return limit, engines.best is not None and engines[
        engines.best
    ].seconds <= costs.BESIDE_STATES_SECONDS


def _cumulants(
    study: Study, dt: float | None, times: Array, steps: Array | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Those of the limit; or of the circuit, for a fixed gate or a finite bath."""
    if study.c is not None or study.d is not None:
        warnings.warn(
            f"{study.name}: the free cumulants are those of A(t) and B, and do not use c or d",
            stacklevel=3,
        )
    found = None
    if steps is not None and (study.gate or isinstance(options["bath"], int)):
        try:
            found = circuit.free_cumulants(study.gate_at(dt), study.a, study.b, steps, **options)
        except TooLargeError as reason:
            if study.gate:
                raise
            warnings.warn(
                f"the free cumulants are the limit's, and do not use the finite bath: {reason}",
                stacklevel=3,
            )
            options = options | {"bath": "infinite"}
    found = found or continuum.free_cumulants(study.model, study.a, study.b, times, **options)
    return {"cumulants": found.values, "cumulants_error": found.error}


def _finished(study: Study, curves: Curves, listed: ArrayLike | None) -> Curves:
    if listed is not None:  # so that its table shows them all
        curves = replace(curves, inputs=curves.inputs | {"listed_times": True})
    if listed is not None and (np.diff(as_times(listed).ravel()) <= 0).any():
        curves = replace(curves, note="\n".join(filter(None, [curves.note, _SORTED])))
    return study.stamp(curves)


def run(
    study: StudyLike,
    *,
    dt: float | None = None,
    bath: Bath = "infinite",
    samples: int | None = None,
    seed: int | None = None,
    points: int = _POINTS,
    tol: float = TIGHT_TOL,
    times: ArrayLike | None = None,
    cumulants: int | None = None,
    states: bool = False,
    normalised: bool = False,
    max_bond: int | None = None,
    max_strings: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Curves:
    """The study's OTOC and ⟨A(t) B⟩ against time: the limit, and beside it the circuit.

    Args:
        study: a `Study`, the name of a built-in one, or a path.
        dt: runs the circuit too. It must divide the times.
        bath: the circuit's: "scrambling", a dimension d_E, or "fresh", which adds that limit too.
            With "echo" or "reduced", that quantity is `full`, in the limit and in the circuit.
        samples, seed: how often to draw the limit's noise, as in `otoc`; or with a finite bath, how
            many circuits. A closed system that is too large to be exact takes 8 by itself.
        points: how many times, from 0 to the study's. A cycle's default is whole cycles,
            or each of its layers.
        tol: the error to aim for, for operators of norm 1. With memory, the default is 1e-6.
        times: the times themselves, in place of `points`.
        cumulants: adds the free cumulants of A(t) and B up to this order, with the same bath.
        states: draws the circuits on state vectors, 8 by default. Exact curves that would take
            more than two minutes are then left out.
        normalised: divides each OTOC by its value with every A replaced by 1; or for the
            bath "reduced", with every B.
        max_bond: selects matrix products with at most this bond, for a long open chain.
        max_strings: selects Pauli strings, at most so many, for any graph of qubits.
        scheduler: as in `otoc`.
        progress: whether to draw a bar on a terminal.

    Returns:
        `Curves`.

    >>> otoclab.run("qubit", times=[0.2]).full.real.round(6)
    array([-0.158528])
    """
    study = as_study(study)
    bath = as_bath(bath)
    limits = limits_among({"max_bond": max_bond, "max_strings": max_strings})
    study.check_bath(bath, **limits)
    tol = as_tol(tol, study.has_memory)
    if study.spec.draws_gates and times is not None and as_times(times).max() > study.time:
        study = study.changed(time=float(as_times(times).max()))  # it keeps the earlier gates
    options: dict[str, Any] = {"dt": dt, "samples": samples, "seed": seed, "states": states}
    options |= {"bath": bath, "points": points, "cumulants": cumulants, "normalised": normalised}
    options |= limits
    require_a_way(study, options)
    model = study.model
    on_matrices = not limits and has_a_matrix(study.scope.dims)
    is_plain = study.backward is None and not study.has_memory
    closed = bool(on_matrices and is_plain and model and _is_closed(model, samples is not None))
    check_options(model is None, closed, options)
    if cumulants and study.state is not None:
        raise ValueError("free cumulants are taken at infinite temperature; remove the state")
    grid, steps = time_grid(study, dt, points, times)
    if steps is not None:
        bath_for(study.gate_at(dt), bath)
    with_limit = model is not None
    with_circuit = steps is not None
    sampling = None
    if states:
        samples = samples or _SAMPLES
        with_limit, with_circuit = _affordable(study, dt, bath, grid, tol)
    elif samples_the_limit(model is None, options):
        sampling = sampling_on(scheduler, samples, seed)
    elif closed and not (isinstance(bath, int) or normalised) and _needs_random_states(study, grid):
        samples = _SAMPLES
        sampling = Sampling(samples, seed=0)
    if sampling and closed:
        sampling = sampling._replace(in_pairs=True)
    if scheduler is not None and not (sampling and sampling.spread):
        raise ValueError("a scheduler draws the samples of the limit; give samples, and no dt")
    if on_matrices and not states and (with_circuit or not sampling):
        size = run_cost(study, dt, bath, grid, tol)[0]
        if size > memory_limit():
            require_memory("this run", size, advice(study, options, grid))
    missing = np.full(len(grid), np.nan + 0j)
    found: dict[str, Any] = dict.fromkeys(("full", "reduced", "correction", "correlator"), missing)
    found |= {"error": missing.real, "times": grid, "steps": steps, "bath": str(bath), "inputs": {}}
    if cumulants:
        of_cumulants = {"order": cumulants, "bath": bath, "tol": tol, "progress": progress}
        found |= _cumulants(study, dt, grid, steps, of_cumulants)
    if samples is not None and isinstance(bath, int) and steps is not None:
        drawing: Any = study.options | {
            "bath": bath,
            "samples": samples,
            "seed": seed,
            "states": states,
        }
        drawn = circuit.sample_otoc(
            study.gate_at(dt), study.a, study.b, steps, progress=progress, **drawing
        )
        found |= {
            "sampled": drawn.mean,
            "sampled_stderr": drawn.stderr,
            "seed": drawn.seed,
            "inputs": drawn.inputs,
        }
    exact = {"tol": tol, "normalised": normalised, "progress": progress}
    if with_circuit and steps is not None:
        found |= _circuit(study, dt, steps, bath, exact)
    if model and with_limit:
        of_the_limit: Any = {"tol": tol, "normalised": normalised, **limits}
        of_the_limit["sampling"] = sampling
        found |= _limit(study, grid, bath, of_the_limit, progress)
    left_out = []
    if model and not with_limit:
        left_out.append("the limit")
    if not with_circuit:
        left_out.append("the exact average")
    if states and left_out:
        found["note"] = f"left out as too large or slow: {' and '.join(left_out)}"
    if shared := shared_bath_note(study, _limit_bath(bath)):
        found["note"] = "\n".join(filter(None, [found.get("note"), f"note: {shared}"]))
    recorded = {"dt": dt and float(dt), "bath": bath, "samples": samples and int(samples)}
    found["inputs"] = found["inputs"] | recorded | ({"states": True} if states else {})
    return _finished(study, Curves(**found), times)
