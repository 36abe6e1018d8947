"""Whether a ladder meets its target."""

from continuum.convergence._ladder import Ladder

# For operators of norm 1. At this uncertainty, a target that is off by 1e-5 cannot pass.
SHARP = 5e-6
# A miss counts only beyond this many uncertainties. A nearer one is inconclusive.
_CLEAR_MISS = 2.0
_HIDDEN_MODE = 1e-6  # above any that benchmarks/campaign.py has found


def judge(ladder: Ladder, target: complex, target_error: float, tol: float) -> tuple[str, str]:
    limit = ladder.limit()
    scale = ladder.observables.size
    better = ladder.cutting.advice(int(ladder.rungs[-1].steps))
    miss = abs(limit.value - target)
    allowed = limit.uncertainty + target_error
    if ladder.witness.mismatch:
        return "disagrees", ladder.witness.note
    if limit.rungs < min(3, len(ladder.rungs)):
        return (
            "inconclusive",
            f"too few time steps are finer than the model's time scales; {better}",
        )
    if limit.rungs < 3:
        return "inconclusive", f"an uncertainty needs three time steps or more; {better}"
    if ladder.rough:
        better = (
            f"the drive is not smooth at t = {ladder.roughness.time:.6g}, inside a step, so give "
            "steps that end there, or leave the choice to converge"
        )
    if not allowed <= SHARP * scale:
        if not ladder.rough and 10 * max(float(ladder.rungs[-1].error), target_error) > allowed:
            better = "round-off dominates, so use fewer steps, a shorter time, or the deep engine"
        return "inconclusive", f"the uncertainty {allowed:.1e} is too wide to decide; {better}"
    if not limit.follows:
        return "inconclusive", f"the values do not yet follow the expected powers of dt; {better}"
    if miss <= allowed:
        return "converged", "the extrapolation meets the target within its uncertainty"
    if miss <= min(tol, SHARP) * scale:
        return "converged", "the extrapolation meets the target within tol"
    if miss <= tol * scale:
        return "inconclusive", f"the miss of {miss:.1e} is below tol; use a smaller tol"
    clear = max(_CLEAR_MISS * allowed, limit.cautious)
    if ladder.may_hide_modes:
        clear = max(clear, _HIDDEN_MODE * scale)
    if miss > clear:
        return "disagrees", f"the extrapolation misses the target by {miss:.1e}"
    return "inconclusive", f"the miss of {miss:.1e} is too close to call; {better}"
