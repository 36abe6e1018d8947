"""dx/ds = Σ_m c_m(s) G_m x on state vectors, by Taylor's series.

It serves where Chebyshev's does not: under a drive, and where the norm falls between quantum jumps.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from otoccore.evolution import MOST_TERMS, TaylorSeries
from otoccore.runtime import EPS, Array, stop_if_asked
from otoccore.vectors._action import Action

_SEGMENT_ANGLE = 5.0  # for a constant G; cancellation costs e to this power
_DRIVEN_ANGLE = 16.0  # of one `TaylorSeries`, which a jump makes us start again
TAYLOR_TERMS_PER_RADIAN = 4.0  # for forecasts


def squared_norm(x: Array) -> float:
    flat = x.reshape(-1).view(x.real.dtype)
    return float(flat @ flat)


class _Segment(NamedTuple):
    """x = Σ_j θʲ T_j at the share θ of the way from `start` to `stop`. At θ = 1 it is `end`."""

    start: float
    stop: float
    terms: Array
    end: Array

    def where_it_falls_to(self, squared: float) -> tuple[Array, float]:
        """x and s at which ‖x‖² has this value."""
        from scipy.optimize import brentq

        rows = self.terms.reshape(len(self.terms), -1).view(self.terms.real.dtype)
        orders = np.arange(len(rows))
        excess = np.bincount(np.add.outer(orders, orders).ravel(), (rows @ rows.T).ravel())
        excess[0] -= squared
        if excess[0] <= 0 or excess.sum() >= 0:  # within round-off of an end
            share = float(excess[0] > 0)
        else:
            share = brentq(polynomial.polyval, 0, 1, args=(excess,), xtol=1e-12)
        x = (share**orders).astype(rows.dtype) @ rows
        at = self.start + share * (self.stop - self.start)
        return x.view(self.end.dtype).reshape(self.end.shape), at


class Flow:
    """It runs from one offset to another, in either order, and G acts for the time between them.

    Args:
        actions: the G_m.
        rates: bounds on their norms.
        weights: for a drive, it gives the Legendre coefficients of the c_m between two offsets.
        rate: a bound on the norm of their sum.
    """

    def __init__(
        self,
        actions: Sequence[Action],
        rates: Array,
        weights: Callable[[float, float], Array] | None,
        rate: float,
    ) -> None:
        self.actions = actions
        self.rates = rates
        self.weights = weights
        self.rate = rate
        self._series = functools.lru_cache(maxsize=256)(self._new_series)

    def _edges(self, start: float, stop: float, angle: float) -> Iterator[tuple[float, float]]:
        count = math.ceil(self.rate * abs(stop - start) / angle)
        return itertools.pairwise(np.linspace(start, stop, count + 1).tolist())

    def _constant(self, x: Array, start: float, stop: float, tol: float) -> Iterator[_Segment]:
        """T_j = h G T_{j−1}/j. All later terms are bounded by a geometric series."""
        (action,) = self.actions
        terms = np.empty((MOST_TERMS + 8, *x.shape), x.dtype)
        for first, last in self._edges(start, stop, _SEGMENT_ANGLE):
            stop_if_asked()
            length = abs(last - first)
            angle = self.rate * length
            allowed = max(tol * length, EPS) * math.sqrt(squared_norm(x))
            terms[0] = x
            x = x.copy()
            for j in range(1, len(terms)):
                action.step(terms[j - 1], terms[j], length / j, 0, x, 1)
                ratio = angle / (j + 1)
                if ratio < 1 and math.sqrt(squared_norm(terms[j])) * ratio <= allowed * (1 - ratio):
                    break
            yield _Segment(first, last, terms[: j + 1], x)

    def _new_series(self, start: float, stop: float) -> TaylorSeries:
        assert self.weights is not None
        length = abs(stop - start)
        return TaylorSeries(length * self.weights(start, stop).T, self.rates, self.rate * length)

    def _sum_of_terms(self, parts: Array, factor: float) -> Array:
        total: Array = np.empty_like(parts[0])
        for m, action in enumerate(self.actions):
            action.step(parts[m], total, factor, keep=bool(m))
        return total

    def _driven(self, x: Array, start: float, stop: float, tol: float) -> Iterator[_Segment]:
        room = np.empty((MOST_TERMS, *x.shape), complex)
        for first, last in self._edges(start, stop, _DRIVEN_ANGLE):
            series = self._series(first, last)
            edges = (first + (last - first) * series.segments.edges).tolist()
            for number, (low, high) in enumerate(itertools.pairwise(edges)):
                tiny = max(tol * abs(high - low), EPS) * math.sqrt(squared_norm(x) / x.shape[-1])
                terms, _ = series.terms(number, self._sum_of_terms, x, tiny, room=room)
                x = terms.sum(axis=0)
                yield _Segment(low, high, terms, x)

    def run(
        self, x: Array, start: float, stop: float, tol: float, least: float = 0.0
    ) -> tuple[Array, float | None]:
        """x at `stop`, and None; or x and the offset at which ‖x‖² falls to `least`, if it does.

        `tol` is the error that it may make in each unit of time, as a share of the norm.
        """
        segments = self._driven if self.weights else self._constant
        for segment in segments(x, start, stop, tol):
            x = segment.end
            if least and squared_norm(x) < least:
                return segment.where_it_falls_to(least)
        return x, None
