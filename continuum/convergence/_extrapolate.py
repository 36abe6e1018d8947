"""Richardson extrapolation in given powers of Δt, with an uncertainty."""

import math
from typing import NamedTuple

import numpy as np

from otoccore.runtime import Array

_MAX_RUNGS = 10
_SAFETY = 3.0
# These are fitted to the ladders of benchmarks/campaign.py.
_SHORT_STEP = 0.25
RESOLVED_STEP = 2.0
_LONGEST_STEP = 6.0
_RATIO_SLACK = 0.25
_FALL = 3.0


def richardson_weights(dt: Array, powers: tuple[float, float]) -> Array:
    """Weights that cancel as many of the powers lowest, lowest + spacing, … as `dt` allows.

    They are divided differences in Δt^spacing, which need no ill-conditioned solve.
    """
    lowest, spacing = powers
    x = (dt / dt.max()) ** spacing
    gaps = np.subtract.outer(x, x) + np.eye(len(x))
    weights = 1 / (x ** (lowest / spacing) * gaps.prod(axis=1))
    return np.asarray(weights / weights.sum())


def _estimates(
    dt: Array, values: Array, noise: Array, powers: tuple[float, float]
) -> tuple[list[complex], list[float]]:
    """The extrapolations from the finest 1, 2, 3, … rungs, and the noise in each."""
    estimates = []
    floors = []
    for count in range(1, min(len(dt), _MAX_RUNGS) + 1):
        weights = richardson_weights(dt[-count:], powers)
        estimates.append(complex(values[-1] + weights @ (values[-count:] - values[-1])))
        floors.append(float(abs(weights) @ noise[-count:]))
    return estimates, floors


def _keeps_falling(dt: Array, values: Array, noise: Array, powers: tuple[float, float]) -> bool:
    """Whether each of four or more rungs moves the extrapolation far less than the one before."""
    estimates, floors = _estimates(dt, values, noise, powers)
    moves = abs(np.diff(estimates))
    if len(dt) < 4:
        return False
    moves[0] = max(moves[0], _FALL * moves[1])  # the lowest power may nearly vanish
    return bool((moves[1:] <= moves[:-1] / _FALL + 2 * np.array(floors[2:])).all())


def _finest_follow_a_power(
    dt: Array, values: Array, noise: Array, powers: tuple[float, float]
) -> bool:
    """Whether the last two differences have the ratio that one of the first powers gives."""
    earlier, later = np.diff(values[-3:])
    ratios = [np.divide(*np.diff(dt[-3:] ** (powers[0] + n * powers[1]))[::-1]) for n in range(3)]
    allowed = _RATIO_SLACK * abs(later) + 2 * noise[-3:].sum()
    return any(abs(later - ratio * earlier) <= allowed for ratio in ratios)


class Limit(NamedTuple):
    value: complex
    uncertainty: float
    cautious: float  # the same, with no credit for a trend
    rungs: int  # how many of the finest rungs were fit to use
    follows: bool  # whether they were seen to follow the powers


def limit_of(
    dt: Array, values: Array, noise: Array, powers: tuple[float, float], coarseness: Array
) -> Limit:
    """The value at Δt = 0, from those rungs that can be trusted.

    `coarseness` is each Δt over the fastest time scale. A rung with a long step counts only if
    the extrapolations are seen to keep improving up to it. Very short steps follow the powers by
    Taylor's theorem, even where two terms of the error happen to cancel.
    """
    count = int(np.count_nonzero(coarseness <= RESOLVED_STEP))

    def finest(rungs: int) -> tuple[Array, Array, Array, tuple[float, float]]:
        return dt[-rungs:], values[-rungs:], noise[-rungs:], powers

    follows = count >= 2 and len(dt) >= 3 and _finest_follow_a_power(*finest(3))
    for more in range(count + 1, int(np.count_nonzero(coarseness <= _LONGEST_STEP)) + 1):
        if follows and _keeps_falling(*finest(more)):
            count = more
    follows = count >= 3 and (
        follows or coarseness[-3] <= _SHORT_STEP or _keeps_falling(*finest(min(count, 5)))
    )
    value, uncertainty, cautious = _sharpest(*finest(max(count, 1)), coarseness)
    return Limit(value, uncertainty, cautious, count, follows)


def _sharpest(
    dt: Array, values: Array, noise: Array, powers: tuple[float, float], coarseness: Array
) -> tuple[complex, float, float]:
    """The value at Δt = 0 and two uncertainties, from rungs in order of decreasing Δt.

    Extrapolate from the finest 1, 2, 3, … rungs. The uncertainty of one estimate is its step from
    the one before, or the step that the earlier ones predict if that is larger, since a step can be
    small by accident. The rungs' own errors are added, and the sharpest estimate wins.
    """
    estimates, floors = _estimates(dt, values, noise, powers)
    moves = [math.inf, *abs(np.diff(estimates))]
    options = [(math.inf, len(estimates) - 1)]
    for i in range(2, len(estimates)):
        shrink = min(1.0, moves[i - 1] / moves[i - 2]) if i > 2 and moves[i - 2] else 1.0
        shrink = max(
            shrink, min(1.0, coarseness[-1 - i] / RESOLVED_STEP) ** 2
        )  # long steps promise less
        ahead = moves[i + 1] if i + 1 < len(moves) else 0.0
        options.append((_SAFETY * max(moves[i], moves[i - 1] * shrink, ahead) + floors[i], i))
    uncertainty, best = min(options)
    cautious = _SAFETY * max(moves[max(best - 1, 0) : best + 1]) + floors[best]
    return estimates[best], float(uncertainty), float(cautious)


def local_order(dt: Array, errors: Array, noise: Array) -> float:
    """The slope of log error against log Δt, on the finest two rungs that are clear of noise."""
    clear = np.flatnonzero(errors > 100 * noise)
    if len(clear) < 2:
        return math.nan
    coarse, fine = clear[-2:]
    return math.log(errors[coarse] / errors[fine]) / math.log(dt[coarse] / dt[fine])
