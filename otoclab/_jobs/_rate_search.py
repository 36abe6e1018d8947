"""The search for the least mismatch, and for the rates that do about as well.

Rates are given by their logarithms, counted from the study's own rate.
"""

from collections.abc import Callable

import numpy as np

_SCAN = np.log(2) * np.arange(-4, 5)
_PRECISION = 0.005  # of a logarithm, and so half a percent of the rate
_NEAR_THE_EDGE = 4 * _PRECISION  # a bounded search stops a few of its last steps short


def at_edge(log_rate: float) -> bool:
    return bool(abs(log_rate) > _SCAN[-1] - _NEAR_THE_EDGE)


class RateSearch:
    """It keeps each mismatch that it has found, in `tried`."""

    def __init__(self, mismatch: Callable[[float], float]) -> None:
        self._mismatch = mismatch
        self.tried: dict[float, float] = {}

    def mismatch(self, log_rate: float) -> float:
        log_rate = float(log_rate)
        if log_rate not in self.tried:
            self.tried[log_rate] = self._mismatch(log_rate)
        return self.tried[log_rate]

    def best(self) -> float:
        from scipy.optimize import minimize_scalar

        lowest = int(np.argmin([self.mismatch(x) for x in _SCAN]))
        bounds = _SCAN[max(lowest - 1, 0)], _SCAN[min(lowest + 1, len(_SCAN) - 1)]
        options = {"xatol": _PRECISION}
        minimize_scalar(self.mismatch, bounds=bounds, method="bounded", options=options)
        return min(self.tried, key=self.tried.__getitem__)

    def _crossing(self, level: float, outwards: list[float]) -> float:
        """Past the last of these rates whose mismatch is within the level, or at their end."""
        from scipy.optimize import brentq

        last = max(n for n, x in enumerate(outwards) if self.tried[x] <= level)
        if last == len(outwards) - 1:
            return outwards[-1]
        inside, outside = outwards[last : last + 2]
        found = brentq(lambda x: self.mismatch(x) - level, inside, outside, xtol=_PRECISION)
        return float(found + np.copysign(_PRECISION, outside - inside))

    def within(self, level: float) -> tuple[float, float]:
        """The lowest and the highest rate with no larger mismatch, once `best` has run."""
        rising = sorted(self.tried)
        return self._crossing(level, rising[::-1]), self._crossing(level, rising)
