"""The circuit at shrinking Δt against the formula."""

import cmath
import itertools
import numbers
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit._checks import as_steps, choice, real
from circuit._model import Model, as_model
from circuit._observables import Observables
from circuit._results import AccuracyWarning, Result, show, text_table
from circuit._types import ComplexArray, IntArray, OperatorLike, RealArray
from continuum._formula import otoc
from continuum._ladder import Ladder

# For operators of norm 1. At this uncertainty, a target that is off by 1e-5 cannot pass.
SHARP = 5e-6
# A miss counts only beyond this many uncertainties. A nearer one is inconclusive.
_CLEAR_MISS = 2.0
_MIN_RUNGS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """`errors` = |values − target|. `noise` is each value's own numerical error.

    `order` is NaN where the errors are at round-off. `extrapolated` and `uncertainty` come from
    the circuit's values alone.
    """

    steps: IntArray
    dt: RealArray
    values: ComplexArray
    target: complex
    errors: RealArray
    order: float
    predicted_order: float
    extrapolated: complex
    uncertainty: float
    verdict: str
    message: str
    against: str
    time: float
    target_error: float
    noise: RealArray
    engines: tuple[str, ...]

    def summary(self) -> str:
        columns = zip(self.steps, self.dt, self.values, self.errors, self.engines, strict=True)
        rows = [[n, show(dt, 4), show(v, 12), show(e, 3), name] for n, dt, v, e, name in columns]
        order = "none: errors at round-off" if np.isnan(self.order) else f"{self.order:.3f}"
        lines = {
            f"target ({self.against})": f"{show(self.target, 12)} ± {self.target_error:.1e}",
            "extrapolated": f"{show(self.extrapolated, 12)} ± {self.uncertainty:.1e}",
            "difference": f"{abs(self.extrapolated - self.target):.1e}",
            "order": f"{order} (predicted: at least {self.predicted_order:g})",
            "verdict": f"{self.verdict}: {self.message}",
        }
        table = text_table(["steps", "dt", "circuit", "error", "engine"], rows)
        return table + "\n\n" + "\n".join(f"{name:17} {text}" for name, text in lines.items())


def _judge(ladder: Ladder, target: complex, target_error: float) -> tuple[str, str]:
    value, uncertainty = ladder.limit()
    miss, allowed = abs(value - target), uncertainty + target_error
    finest = int(ladder.rungs[-1].steps)
    more = f"add deeper rungs, such as steps {2 * finest} and {4 * finest}"
    if not ladder.resolved:
        needed = ladder.model._rate * ladder.time
        return (
            "inconclusive",
            f"Δt is longer than the model's time scales; use steps > {needed:.3g}",
        )
    if len(ladder.rungs) < 3:
        return "inconclusive", f"an uncertainty needs three rungs or more; {more}"
    if not allowed <= SHARP * ladder.observables.scale:
        if 10 * max(float(ladder.rungs[-1].error), target_error) > allowed:
            more = "round-off dominates, so use fewer steps, a shorter time, or the deep engine"
        return "inconclusive", f"the uncertainty {allowed:.1e} is too wide to decide; {more}"
    if miss <= allowed:
        return "converged", "the extrapolation meets the target within its uncertainty"
    if miss > _CLEAR_MISS * allowed:
        return "disagrees", f"the extrapolation misses the target by {miss:.1e}"
    return "inconclusive", f"the miss of {miss:.1e} is close to the uncertainty; {more}"


def _climb(
    ladder: Ladder, depths: Iterable[int], target: tuple[complex, float], tol: float, progress: bool
) -> None:
    """Add rungs until the verdict is firm, or until more rungs cannot help."""
    goal, suspect = tol * ladder.observables.scale, False
    for steps in depths:
        ladder.add(steps, progress)
        if len(ladder.rungs) < _MIN_RUNGS:
            continue
        value, uncertainty = ladder.limit()
        drowned = 20 * float(ladder.rungs[-1].error) > uncertainty
        if uncertainty > goal and not drowned:
            continue
        verdict, _ = _judge(ladder, *target)
        near = verdict != "converged" and abs(value - target[0]) < 100 * uncertainty
        if (near and not suspect) or not ladder.resolved:
            suspect = True  # one more rung, before calling a near miss
        elif ladder.settled() or float(ladder.rungs[-1].error) > goal:
            return


def converge(
    model: Model,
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
    progress: bool = False,
) -> Convergence:
    """Run the circuit at Δt = time/n, extrapolate to Δt = 0, and compare with a target.

    `against` is "full", "reduced", or a number. With no `steps`, the ladder grows until the
    uncertainty is below `tol` (for operators of norm 1) and the order has settled, as far as
    round-off and cost allow. Given `steps` are sorted, and repeats are dropped.
    """
    observables = Observables.check(as_model(model).dim, a, b, c, d, replicas)
    time, tol = real("time", time), real("tol", tol, positive=True)
    if isinstance(against, np.ndarray) and against.size == 1:
        against = against.item()
    if isinstance(against, str):
        choice("target", against, ["full", "reduced"])
    elif isinstance(against, bool) or not isinstance(against, numbers.Complex):
        raise TypeError(f"against must be 'full', 'reduced' or a number, got {against!r}")
    elif not cmath.isfinite(against):
        raise ValueError(f"against must be finite, got {against}")
    fine = min(tol, 1e-8) / 100
    ladder = Ladder(model, observables, time, engine, fine)
    # Every refusal comes before the first long calculation.
    if steps is None:
        candidates = ladder.candidates()
        depths = itertools.chain([next(candidates)], candidates)
    else:
        given = np.unique(as_steps(steps)).tolist()
        if given[0] == 0:
            raise ValueError("steps must be at least 1, since Δt = time / steps; leave out 0")
        for count in given:
            ladder.seconds(count)
    if isinstance(against, str):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # reported as `target_error`
            formula = otoc(
                model, a, b, time, c=c, d=d, replicas=replicas, tol=fine, progress=progress
            )
        target, target_error = complex(getattr(formula, against)), float(formula.error)
    else:
        target, target_error = complex(against), 0.0
    if steps is None:
        _climb(ladder, depths, (target, target_error), tol, progress)
    else:
        for count in given:
            ladder.add(count, progress)
    extrapolated, uncertainty = ladder.limit()
    verdict, message = _judge(ladder, target, target_error)
    if steps is None and verdict != "inconclusive" and uncertainty > tol * observables.scale:
        message += f" (cost or round-off stopped the ladder short of tol = {tol:.0e})"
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
        inputs={**model._record, **observables.record(), "engine": engine, "tol": tol},
    )
