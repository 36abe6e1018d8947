"""Whether a ladder meets its target."""

from continuum.convergence._ladder import Ladder

# For operators of norm 1. At this uncertainty, a target that is off by 1e-5 cannot pass.
SHARP = 5e-6

# A miss counts only beyond this many uncertainties. A nearer one is inconclusive.
_CLEAR_MISS = 2.0


def judge(ladder: Ladder, target: complex, target_error: float) -> tuple[str, str]:
    value, uncertainty = ladder.limit()
    miss, allowed = abs(value - target), uncertainty + target_error
    finest = int(ladder.rungs[-1].steps)
    more = f"add deeper rungs, such as steps {2 * finest} and {4 * finest}"
    if not ladder.resolved:
        needed = ladder.model.fastest_rate * ladder.time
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
