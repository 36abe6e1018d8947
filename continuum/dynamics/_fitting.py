"""Functions of the time as polynomials on pieces, with their jumps and kinks at the edges.

The functions are first sampled on a screen: a fine grid, and points near every time that is known
to matter. From the left, each piece is then made as long as a polynomial allows. The polynomial
must predict the screen, and points that crowd towards both of its ends, where a jump could hide.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from otoccore.evolution import DRIVE_DEGREE, gauss_rule
from otoccore.runtime import EPS, Array

GRID = 8192  # points in the whole time; no gap between them is wider than 1/8000 of it
_PRECISIONS = (1e-14, 1e-11, 1e-8, 1e-5)  # a noisy function takes the first that it can meet
_MOST_PIECES = 20_000  # beside those that end on a known break
_SPARE_PIECES = 300  # how far a precision may run ahead of its share of those
_RULE = gauss_rule(DRIVE_DEGREE + 1)
_NEAR_ENDS = 1 - 10.0 ** -np.array([2.1, 3, 4, 6, 8, 10, 12, 14])
_PROBES = np.concatenate([-_NEAR_ENDS, [-0.71, -0.18, 0.43], _NEAR_ENDS])

_DEGREES = np.arange(DRIVE_DEGREE + 1)
_TO_CHEBYSHEV = np.linalg.solve(
    np.cos(np.outer(np.arccos(_RULE.nodes), _DEGREES)),
    legendre.legvander(_RULE.nodes, DRIVE_DEGREE),
)


class Screen(NamedTuple):
    """Sorted times, and a row of the functions' values at each."""

    times: Array
    values: Array


class Fit(NamedTuple):
    """One piece's polynomials. `error` estimates the integral of Σ_m |what they miss of f_m|."""

    start: float
    stop: float
    coefficients: Array  # Legendre's, with the axes (degree, function)
    error: float
    allowed: float

    @property
    def width(self) -> float:
        return self.stop - self.start

    @property
    def miss(self) -> float:
        """It is good if this is at most 1."""
        return self.error / self.allowed

    def at(self, times: Array) -> Array:
        x = 2 * (times - self.start) / self.width - 1
        angles = np.arccos(x + 0j)  # the quickest way to polynomials at a few points
        return np.asarray(
            np.cos(np.outer(angles, _DEGREES)).real @ _TO_CHEBYSHEV @ self.coefficients
        )


def screen_times(start: float, stop: float, spacing: float, known: Array) -> Array:
    """A grid of that spacing; and points beside each `known` time, and between close ones."""
    count = max(8, math.ceil((stop - start) / spacing))
    jitter = np.arange(count) * 0.6180339887 % 1 / 50  # so that no period fits the grid
    grid = start + (np.arange(count) + 0.45 + jitter) * (stop - start) / count
    known = np.unique([start, *known[(known > start) & (known < stop)], stop])
    gaps = np.diff(known)
    close = gaps < 4 * spacing
    between = [known[:-1][close] + share * gaps[close] for share in (0.27, 0.62)]
    # Not at those times themselves, where a function such as sin(t − 1)/(t − 1) has no value.
    nudges = 1e-9 * np.minimum(gaps, spacing) + 16 * EPS * known[1:]
    times = np.unique(np.concatenate([grid, *between, known[:-1] + nudges, known[1:] - nudges]))
    return np.asarray(times[(times > start) & (times < stop)] if len(times) > 2 else times)


def between_breaks(breaks: Array, spacing: float) -> Array:
    """More times to look at, between those breaks that have few points of the grid between them."""
    count = min(32, GRID // 8 // max(1, len(breaks)))
    gaps = np.diff(breaks)
    close = gaps < count * spacing
    shares = (np.arange(count) + 0.45) / max(1, count)
    return np.ravel(breaks[:-1][close, None] + gaps[close, None] * shares)


class _Fitter:
    def __init__(
        self, values: Callable[[Array], Array], screen: Screen, edges: Array, precision: float
    ) -> None:
        """`edges` are the first time, the known breaks and the last time."""
        self.values = values
        self.screen = screen
        self.edges = edges
        self.precision = precision
        sizes = abs(screen.values).sum(axis=1)
        self.area = float(np.trapezoid(sizes, screen.times))
        self.usual_size = self.area / (edges[-1] - edges[0])

    def fit(self, start: float, stop: float) -> Fit:
        half = (stop - start) / 2
        times = start + half * (1 + np.append(_RULE.nodes, _PROBES))
        margin = min(EPS * stop, half)  # an edge itself may belong to either side
        found = self.values(times.clip(start + margin, stop - margin))
        at_nodes, at_probes = np.split(found, [len(_RULE.nodes)])
        coefficients = _RULE.to_legendre @ (at_nodes - at_nodes[0])
        coefficients[0] += at_nodes[0]

        inside = slice(
            self.screen.times.searchsorted(start, "right"), self.screen.times.searchsorted(stop)
        )
        x = np.append(_PROBES, (self.screen.times[inside] - start) / half - 1)
        expected = np.vstack([at_probes, self.screen.values[inside]])
        misses = abs(legendre.legvander(x, DRIVE_DEGREE) @ coefficients - expected).sum(axis=1)
        order = np.argsort(x)
        bounds = np.concatenate([[-1], x[order], [1]])
        widths = (bounds[2:] - bounds[:-2]) / 2  # of the part that each point stands for
        error = half * float(misses[order] @ widths + abs(coefficients[-1]).sum())

        size = self.usual_size + float(abs(at_nodes).sum(axis=1).max())
        # Relative to its own area; and to a hundredth of the whole, for where the functions are 0.
        allowed = self.precision * (2 * half * size + self.area / 100)
        # A time is rounded, and so is what a steep function makes of it.
        variation = float(abs(np.diff(at_nodes, axis=0)).sum())
        allowed += EPS * stop * (2 * variation + 4 * size) + 1e-300
        return Fit(start, stop, coefficients, error, allowed)

    def _up_to_edge(self, good: Fit, beyond: float) -> Fit:
        """A fit that ends where the functions leave a good one, just past its end."""
        low = good.stop
        high = beyond
        threshold = 8 * good.allowed / good.width
        while low < (middle := (low + high) / 2) < high:
            time = np.array([middle])
            if abs(self.values(time) - good.at(time)).sum() <= threshold:
                low = middle
            else:
                high = middle
        longer = self.fit(good.start, low)
        return longer if longer.miss <= 1 else good

    def _longest(self, start: float, guess: float, limit: float) -> Fit:
        """By doubling, and then bisection. It goes to the last digits only at a sharp edge."""
        good = None
        bad = self.fit(start, min(start + guess, limit))
        while bad.miss <= 1:
            if bad.stop == limit:
                return bad
            good = bad
            bad = self.fit(start, min(start + 2 * good.width, limit))
        while True:
            low = good.stop if good else start
            middle = (low + bad.stop) / 2
            gap = (bad.stop - low) / bad.width
            if not low < middle < bad.stop:
                return good or bad
            # A small miss means smooth functions on too long a piece, and a large one an edge.
            if good and gap < 0.1 and bad.miss < 1e3:
                return good
            if good and gap < 1e-2:
                return self._up_to_edge(good, bad.stop)
            trial = self.fit(start, middle)
            if trial.miss <= 1:
                good = trial
            else:
                bad = trial

    def _across_breaks(self, good: Fit, reached: int) -> Fit:
        """A fit that ends on the edge `reached`, extended over breaks that change nothing."""
        stride = 1
        while reached < len(self.edges) - 1:
            reached = min(reached + stride, len(self.edges) - 1)
            longer = self.fit(good.start, float(self.edges[reached]))
            if longer.miss > 1:
                break
            good = longer
            stride *= 2
        return good

    def fits(self) -> Iterator[tuple[Fit, bool]]:
        """Each piece, and whether it ends on a known edge."""
        start = float(self.edges[0])
        guess = math.inf
        while start < self.edges[-1]:
            following = int(self.edges.searchsorted(start, "right"))
            found = self._longest(start, guess, float(self.edges[following]))
            on_edge = found.stop == self.edges[following]
            if on_edge:
                found = self._across_breaks(found, following)
            yield found, on_edge
            start = found.stop
            guess = math.inf if on_edge else 1.05 * found.width


def _with_rounded_edges(fits: list[Fit]) -> list[Fit]:
    """The time of a jump is known only to a rounding. That goes into the error of the later fit."""
    found = fits[:1]
    for before, after in itertools.pairwise(fits):
        at_stop = before.coefficients.sum(axis=0)
        at_start = (-1) ** _DEGREES @ after.coefficients
        jump = float(abs(at_start - at_stop).sum())
        found.append(after._replace(error=after.error + EPS * after.start * jump))
    return found


def fit_pieces(values: Callable[[Array], Array], screen: Screen, edges: Array) -> list[Fit]:
    """Polynomials for the whole time.

    Args:
        values: takes some times, and gives a row of the functions' values for each.
        screen: values that the polynomials must predict.
        edges: the first time, the sorted times at which a function may not be smooth, and the last.
    """
    for precision in _PRECISIONS:
        found = []
        unforeseen = 0
        for fit, on_edge in _Fitter(values, screen, edges, precision).fits():
            found.append(fit)
            unforeseen += not on_edge
            share_done = (fit.stop - edges[0]) / (edges[-1] - edges[0])
            if unforeseen > _SPARE_PIECES + _MOST_PIECES * share_done:
                break
        else:
            return _with_rounded_edges(found)
    raise ValueError(
        f"the drive is too rough or too fast to follow near t = {found[-1].stop:.6g}: it would "
        f"take more than {_MOST_PIECES} polynomials. Give a smooth function that has no random "
        "part, use a shorter time, or give constant pieces as a circuit.Cycle"
    )


def smooth_pieces(values: Callable[[Array], Array], edges: Array, spacing: float) -> list[Fit]:
    """`fit_pieces`, with a screen of this spacing."""
    known = np.append(edges, between_breaks(edges, spacing))
    times = screen_times(float(edges[0]), float(edges[-1]), spacing, known)
    return fit_pieces(values, Screen(times, values(times)), edges)
