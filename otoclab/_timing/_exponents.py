"""The power p of cost ∝ xᵖ, fitted only where the work outweighs the overhead."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otoccore.runtime import Array

_OUTWEIGHS = 3  # a point counts if its work is so many times the overhead
_FITTED = 3  # points, from the largest; a power is reached only as x grows


class Power(NamedTuple):
    """Both are NaN if it was not reached."""

    value: float = math.nan
    error: float = math.nan


def _slope(x: Array, y: Array, scatter: Array) -> Power:
    """That of a straight line, with the error that the scatter of each y gives it."""
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    return Power(float(weights @ y), float(np.linalg.norm(weights * scatter)))


def fitted_power(
    sizes: Sequence[int], costs: Sequence[float], spreads: Sequence[float], is_flat: bool
) -> Power:
    """From some growing sizes, each with its cost and the spread of that.

    The least cost is taken for the overhead, and is subtracted. The error holds the scatter, and
    the change of the power when the fit is moved one point down, which shows how far it still is
    from its limit.

    A cost that is predicted to be flat has no such overhead, so all of its points count.
    """
    x = np.array([math.log(size) for size in sizes])
    cost, spread = np.array(costs), np.array(spreads)
    if len(x) < _FITTED:
        return Power()
    if is_flat:
        line = np.polyval(np.polyfit(x, np.log(cost), 1), x)
        return _slope(x, np.log(cost), np.hypot(spread / cost, np.std(np.log(cost) - line, ddof=2)))
    overhead = cost.min()
    work = cost - overhead
    first = max(np.flatnonzero(work < _OUTWEIGHS * overhead).max(initial=0) + 1, len(x) - _FITTED)
    if len(x) - first < 2:
        return Power()
    power = _slope(x[first:], np.log(work[first:]), spread[first:] / work[first:])
    below = slice(first - 1, -1)
    one_down = _slope(x[below], np.log(np.maximum(work[below], overhead)), 0 * x[below])
    return Power(power.value, math.hypot(power.error, power.value - one_down.value))
