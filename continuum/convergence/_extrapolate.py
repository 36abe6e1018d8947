"""Richardson extrapolation in given powers of Δt, with an uncertainty."""

import math

import numpy as np

from circuit.runtime import Array

_MAX_RUNGS = 10
_SAFETY = 3.0


def richardson_weights(dt: Array, powers: tuple[float, float]) -> Array:
    """Weights that cancel as many of the powers lowest, lowest + spacing, … as `dt` allows.

    They are divided differences in Δt^spacing, which need no ill-conditioned solve.
    """
    lowest, spacing = powers
    x = (dt / dt.max()) ** spacing
    gaps = np.subtract.outer(x, x) + np.eye(len(x))
    weights = 1 / (x ** (lowest / spacing) * gaps.prod(axis=1))
    return np.asarray(weights / weights.sum())


def extrapolate(
    dt: Array, values: Array, noise: Array, powers: tuple[float, float]
) -> tuple[complex, float]:
    """The value at Δt = 0 and its uncertainty, from rungs in order of decreasing Δt.

    Extrapolate from the finest 1, 2, 3, … rungs. The uncertainty of one estimate is its step from
    the one before, or the step that the earlier ones predict if that is larger, since a step can be
    small by accident. The rungs' own errors are added, and the sharpest estimate wins.
    """
    estimates, floors = [], []
    for count in range(1, min(len(dt), _MAX_RUNGS) + 1):
        weights = richardson_weights(dt[-count:], powers)
        estimates.append(complex(values[-1] + weights @ (values[-count:] - values[-1])))
        floors.append(float(abs(weights) @ noise[-count:]))
    moves = [math.inf, *abs(np.diff(estimates))]
    options = [(math.inf, len(estimates) - 1)]
    for i in range(2, len(estimates)):
        shrink = min(1.0, moves[i - 1] / moves[i - 2]) if i > 2 and moves[i - 2] else 1.0
        ahead = moves[i + 1] if i + 1 < len(moves) else 0.0
        options.append((_SAFETY * max(moves[i], moves[i - 1] * shrink, ahead) + floors[i], i))
    uncertainty, best = min(options)
    return estimates[best], float(uncertainty)


def local_order(dt: Array, errors: Array, noise: Array) -> float:
    """The slope of log error against log Δt, on the finest two rungs that are clear of noise."""
    clear = np.flatnonzero(errors > 100 * noise)
    if len(clear) < 2:
        return math.nan
    coarse, fine = clear[-2:]
    return math.log(errors[coarse] / errors[fine]) / math.log(dt[coarse] / dt[fine])
