"""Functions of the time as polynomials on stretches, with their jumps and kinks at the edges.

The functions are first sampled on a fine grid, so that no pulse wider than its spacing is stepped
over. From the left, each stretch is then made as long as a polynomial allows. The polynomial must
predict the grid, and points that crowd towards both of its ends, where a jump could hide.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from otoccore.evolution import DRIVE_DEGREE
from otoccore.runtime import EPS, Array

SCREEN = 8192  # the points of the grid
_PRECISIONS = (1e-14, 1e-11, 1e-8, 1e-5)  # a noisy function takes the first that it can meet
_MOST_STRETCHES = 20_000
_NODES = legendre.leggauss(DRIVE_DEGREE + 1)[0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, DRIVE_DEGREE))
_NEAR_ENDS = 1 - 10.0 ** -np.array([2.1, 3, 4, 6, 8, 10, 12, 14])
_PROBES = np.concatenate([-_NEAR_ENDS, [-0.71, -0.18, 0.43], _NEAR_ENDS])


class Fit(NamedTuple):
    """`error` estimates the integral of Σ_m |what is missed of function m|."""

    start: float
    stop: float
    coefficients: Array  # Legendre's, with the axes (degree, function)
    error: float
    allowed: float
    sharp: bool = False  # whether a function has a jump or a kink at `stop`

    @property
    def miss(self) -> float:
        return self.error / self.allowed


class _Fitter:
    def __init__(
        self, values: Callable[[Array], Array], start: float, stop: float, spacing: float
    ) -> None:
        self.values = values
        self.start = start
        self.stop = stop
        count = max(8, int((stop - start) / spacing))
        jitter = np.arange(count) * 0.6180339887 % 0.5  # so that no period fits the grid
        self.grid = start + (np.arange(count) + 0.25 + jitter) * (stop - start) / count
        self.screen = values(self.grid)
        self.usual = float(abs(self.screen).sum(axis=1).mean())

    def fit(self, start: float, stop: float, precision: float) -> Fit:
        half = (stop - start) / 2
        inside = slice(*np.searchsorted(self.grid, [start, stop]))
        at_nodes, probed = np.split(
            self.values(start + half * (1 + np.append(_NODES, _PROBES))), [len(_NODES)]
        )
        coefficients = _TO_LEGENDRE @ (at_nodes - at_nodes[0])
        coefficients[0] += at_nodes[0]
        x = np.append(_PROBES, (self.grid[inside] - start) / half - 1)
        misses = abs(
            legendre.legvander(x, DRIVE_DEGREE) @ coefficients
            - np.vstack([probed, self.screen[inside]])
        ).sum(axis=1)
        order = np.argsort(x)
        edges = np.concatenate([[-1], x[order], [1]])
        error = half * float(
            misses[order] @ (edges[2:] - edges[:-2]) / 2 + abs(coefficients[-1]).sum()
        )
        size = self.usual + float(abs(at_nodes).sum(axis=1).max())
        # A time is rounded, and so is what a steep function makes of it.
        rounding = 2 * EPS * stop * float(abs(np.diff(at_nodes, axis=0)).sum())
        allowed = precision * (2 * half * size + (self.stop - self.start) * self.usual / 100)
        return Fit(
            start, stop, coefficients, error, allowed + rounding + 4 * EPS * stop * size + 1e-300
        )

    def longest(self, start: float, guess: float, precision: float) -> Fit:
        """By bisection. It goes to the last digits only if it is closing in on a sharp edge."""
        good = None
        bad = self.fit(start, min(start + guess, self.stop), precision)
        while bad.miss <= 1:
            if bad.stop == self.stop:
                return bad
            good = bad
            bad = self.fit(start, min(start + 2 * (bad.stop - start), self.stop), precision)
        sharp = False
        while True:
            low = good.stop if good else start
            middle = (low + bad.stop) / 2
            gap = (bad.stop - low) / (bad.stop - start)
            sharp |= gap < 1e-3 and bad.miss > 1e5
            if not low < middle < bad.stop:
                return (good or bad)._replace(sharp=sharp)
            if good and not sharp and (gap < 1e-3 or (gap < 0.1 and bad.miss < 1e3)):
                return good
            trial = self.fit(start, middle, precision)
            good, bad = (trial, bad) if trial.miss <= 1 else (good, trial)

    def stretches(self, precision: float) -> Iterator[Fit]:
        start = self.start
        guess = self.stop - self.start
        while start < self.stop:
            found = self.longest(start, guess, precision)
            yield found
            start = found.stop
            guess = 1.05 * (found.stop - found.start)


def fit_stretches(
    values: Callable[[Array], Array], start: float, stop: float, spacing: float
) -> list[Fit]:
    """`values` takes times to rows. `spacing` is that of the grid."""
    fitter = _Fitter(values, start, stop, spacing)
    for precision in _PRECISIONS:
        found: list[Fit] = []
        for fit in fitter.stretches(precision):
            found.append(fit)
            if len(found) > 300 + _MOST_STRETCHES * (fit.stop - start) / (stop - start):
                break
        else:
            return found
    raise ValueError(
        f"the drive is too rough or too fast to follow near t = {found[-1].stop:.6g}: it would "
        "take "
        f"more than {_MOST_STRETCHES} polynomials. Give a smooth function that has no random part, "
        "use a shorter time, or give constant pieces as a circuit.Cycle"
    )
