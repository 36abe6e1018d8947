"""The circuit at shrinking Δt against the formula."""

from __future__ import annotations

import cmath
import itertools
import numbers
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from continuum._lindbladian import as_model, as_system
from continuum.convergence._convergence import Convergence
from continuum.convergence._cutting import EvenCutting, PieceCutting
from continuum.convergence._ladder import Ladder
from continuum.convergence._verdict import judge
from continuum.dynamics import ChangingDynamics
from continuum.methods import (
    apart_from_the_circuit,
    limit_in_state,
    limit_job,
    plan_limit,
    run_limit,
)
from otoccore.methods import Job
from otoccore.operators import Observables, traceless
from otoccore.runtime import (
    Bath,
    How,
    OperatorLike,
    Values,
    announce,
    as_steps,
    choice,
    closed_record,
    costs,
    real,
)
from otoccore.stores import limits_among, selected_store


def _climb(
    ladder: Ladder, depths: Iterable[int], target: tuple[complex, float], tol: float, progress: bool
) -> None:
    """Add rungs until the verdict is firm, or until more rungs cannot help."""
    goal = tol * ladder.observables.size
    suspect = False
    for steps in depths:
        ladder.add(steps, progress)
        if ladder.witness.mismatch:
            return
        if len(ladder.rungs) < ladder.fewest:
            continue
        value, uncertainty, *_, follows = ladder.limit()
        at_round_off = 20 * float(ladder.rungs[-1].error) > uncertainty
        if uncertainty > goal and not at_round_off:
            continue
        verdict, _ = judge(ladder, *target, tol)
        near = verdict != "converged" and abs(value - target[0]) < 100 * uncertainty
        if (near and not suspect) or not (follows or at_round_off):
            suspect |= near  # one more rung, before calling a near miss
        elif ladder.settled() or float(ladder.rungs[-1].error) > goal:
            return


def _without_fast_traces(model: Model, time: float) -> Model:
    """A trace can turn the ancilla so fast that no ladder resolves it above round-off."""
    fast = model.drive_rate * time >= 1e7
    if not fast or not model.unital:  # beside an ancilla's state, a trace reaches the limit
        return model
    jumps = [traceless(jump) for jump in model.jumps]
    return model.with_operators(model.hamiltonian, jumps)


def _target(values: Values, x: Observables, against: str) -> tuple[complex, float]:
    """The "full" or the "reduced" value at the user's scale, and its error."""
    value = values.full if against == "full" else values.reduced
    return complex(x.scale * value[0]), float(x.scale * values.error[0])


def _second_opinion(job: Job, x: Observables, first: How, progress: bool) -> Values:
    """The target by another method if one is quick, or else on finer grids."""
    job = replace(job, tol=job.tol / 100)
    methods = apart_from_the_circuit(job)
    others = [
        method for method in methods if method.name != first.method and not method.missing(job)
    ]
    quick = [m for m in others if plan_limit(job, (), [m]).seconds <= costs.WITNESS_SECONDS]
    (found,) = run_limit(job, [x], progress, quick or methods)
    return found


def _as_target(against: object) -> str | complex:
    if isinstance(against, np.ndarray) and against.size == 1:
        against = against.item()
    if isinstance(against, str):
        return choice("target", against, ["full", "reduced"])
    if isinstance(against, bool) or not isinstance(against, numbers.Complex):
        raise TypeError(f"against must be 'full', 'reduced' or a number, got {against!r}")
    if not cmath.isfinite(against):
        raise ValueError(f"against must be finite, got {against}")
    return complex(against)


def converge(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    time: float,
    steps: ArrayLike | None = None,
    *,
    against: str | complex = "full",
    engine: str = "auto",
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    replicas: int = 2,
    tol: float = 1e-8,
    state: OperatorLike | None = None,
    bath: Bath = "infinite",
    max_bond: int | None = None,
    max_strings: int | None = None,
    progress: bool = False,
) -> Convergence:
    """Runs the circuit at Δt = t/n, extrapolates to Δt = 0, and compares that with a target.

    Args:
        model, a, b, c, d, replicas, state, progress: as in `otoc`.
        time: t.
        steps: the depths n. By default more are added until the uncertainty is below `tol` and
            the order has settled, as far as round-off and cost allow. They cut each piece of a
            cycle into whole steps, and steps that are given must do so too.
        against: the formula's "full" or "reduced" value, or a number of your own.
        engine: as in `circuit.otoc`. "auto" takes one that is independent of the formula,
            wherever that is quick.
        bath: "scrambling", "fresh", "echo" or "reduced", for the circuit and for its target.
        tol: the uncertainty to aim for, for operators of norm 1.
        max_bond, max_strings: they are refused, since the circuit needs whole operators.

    Returns:
        A `Convergence`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> model = circuit.Model(3 * z, [0.5 * x])
    >>> [continuum.converge(model, z, z, 1.0, against=x).verdict for x in ("full", "reduced")]
    ['converged', 'disagrees']
    """
    if limits := limits_among({"max_bond": max_bond, "max_strings": max_strings}):
        store = selected_store(limits)
        raise ValueError(
            f"converge runs the circuit itself, which has no {store.name}; leave out "
            f"{store.keyword} and use a small system, or use otoc or run"
        )
    as_system(model).require_no_memory("converge, which runs the circuit,")
    observables = Observables.check(model, a, b, c, d, replicas)
    time = real("time", time)
    observables = limit_in_state(model, observables, state, time, bath)
    tol = real("tol", tol, positive=True)
    against = _as_target(against)
    fine = min(tol, 1e-8) / 100
    job = limit_job(model, [observables], time, bath, fine)
    bath = job.bath
    simpler = model
    cutting: EvenCutting | PieceCutting
    if isinstance(job.dynamics, ChangingDynamics):
        cutting = PieceCutting(job.dynamics, time, given=steps is not None)
    else:
        if steps is None:
            simpler = _without_fast_traces(as_model(model), time)
        cutting = EvenCutting(as_model(simpler), time)
    ladder = Ladder(cutting, observables, engine, fine, bath)
    # Every refusal comes before the first long calculation.
    if steps is None:
        candidates = ladder.candidates()
        depths = itertools.chain([next(candidates)], candidates)
    else:
        given = np.unique(as_steps(steps)).tolist()
        if given[0] == 0:
            raise ValueError("steps must be at least 1, since Δt = time / steps; leave out 0")
        announce("the circuit", sum(map(ladder.seconds, given)))
    full = reduced = None
    if isinstance(against, str):
        (formula,) = run_limit(job, [observables], progress, apart_from_the_circuit(job))
        full, _ = _target(formula, observables, "full")
        reduced, _ = _target(formula, observables, "reduced")
        target, target_error = _target(formula, observables, against)
    else:
        target = complex(against)
        target_error = 0.0
    if steps is None:
        _climb(ladder, depths, (target, target_error), tol, progress)
    else:
        for count in given:
            ladder.add(count, progress)
    extrapolated, uncertainty, *_ = ladder.limit()
    verdict, message = judge(ladder, target, target_error, tol)
    if verdict == "disagrees" and isinstance(against, str) and not ladder.witness.mismatch:
        second = _second_opinion(job, observables, formula.how, progress)
        again, error = _target(second, observables, against)
        if judge(ladder, again, error, tol)[0] == "disagrees":
            message += ", and a second computation confirms that"
        else:
            verdict = "inconclusive"
            message = (
                f"{message}, but a second computation moves the target by "
                f"{abs(again - target):.1e}; this is a fault in otoclab, so please report it"
            )
    if steps is None and verdict != "inconclusive" and uncertainty > tol * observables.size:
        message += f" (cost or round-off stopped the runs short of tol = {tol:.0e})"
    if simpler is not model:
        message += " (the circuit ran without the jumps' large traces, which the limit ignores)"
    return Convergence(
        steps=ladder.column("steps"),
        dt=time / ladder.column("steps"),
        values=ladder.column("full"),
        target=target,
        errors=np.abs(ladder.column("full") - target),
        order=ladder.order(target, target_error),
        predicted_order=ladder.powers[0],
        extrapolated=extrapolated,
        uncertainty=uncertainty,
        verdict=verdict,
        message=message,
        against=against if isinstance(against, str) else "given",
        time=time,
        target_error=target_error,
        noise=ladder.column("error"),
        engines=tuple(rung.engine for rung in ladder.rungs),
        full=full,
        reduced=reduced,
        witness=ladder.witness.engine,
        witness_note=ladder.witness.note
        or "it made every run, and shares no propagation or quadrature with the formula",
        inputs={**model.record, **observables.record(), "engine": engine, "tol": tol}
        | closed_record(model.closed)
        | ({} if bath == "infinite" else {"bath": bath}),
    )
