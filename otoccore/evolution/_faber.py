"""exp(sG) and (1 + G)ˢ as Faber series in G, with an error bound known in advance.

The numerical range of G lies in the rectangle of its `Bounds`. Take an ellipse around it,
z = centre + radius (w + shape/w) with |w| = 1. Its Faber polynomials obey a three-term
recurrence with real coefficients, and ‖F_k(G)‖ ≤ 2 (Beckermann's theorem). Cauchy's estimate on a
larger ellipse bounds the coefficients that are left out, at every s in a segment at once.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from otoccore.evolution._bounds import Bounds
from otoccore.kernels import Recurrence
from otoccore.numerics import chebyshev_points
from otoccore.runtime import EPS, Array

# The ellipse pokes into the growing half-plane, which amplifies round-off by e to this power.
_MAX_GROWTH = 4.5
_WIDENING = 1 + np.geomspace(1e-5, 1e3, 49)[:, None]
_CIRCLES = 1 + np.concatenate([[0], np.geomspace(1e-2, 1e3, 40)])


@dataclass(frozen=True)
class Series:
    """`terms` terms advance by any s up to `span`, with an error below `tail` for norm 1."""

    centre: float
    radius: float
    shape: float
    discrete: bool
    terms: int
    span: float
    tail: float

    def weights(self, k: int) -> tuple[float, float, float]:
        """F_k = (a G + b) F_{k−1} + c F_{k−2}."""
        return 1 / self.radius, -self.centre / self.radius, -self.shape * (k if k == 2 else k > 2)

    def polynomials(self, apply: Callable[[Array], Array], x: Array) -> Iterator[Array]:
        """F_k(G) x for k = 0, 1, …, where `apply` returns G x as a new array."""
        previous = x
        current = x
        step = Recurrence(apply, False)
        yield x
        for k in range(1, self.terms):
            previous, current = current, step(current, previous, np.empty_like(x), *self.weights(k))
            yield current

    def coefficients(self, offsets: Array) -> Array:
        """One row of real coefficients for each s. In the discrete case s is a whole number."""
        if self.is_stepping:
            return np.asarray(offsets[:, None] == np.arange(self.terms), dtype=float)
        count = 4 * self.terms
        angles = 2 * np.pi / count * np.arange(count // 2 + 1)
        x = self.centre + self.radius * (1 + self.shape) * np.cos(angles)
        y = self.radius * (1 - self.shape) * np.sin(angles)
        if self.discrete:  # x + iy becomes log(1 + x + iy), without cancellation
            phase = np.arctan2(y, 1 + x)
            x = np.log1p(np.maximum(x * (2 + x) + y * y, 1e-16 - 1)) / 2
            y = phase
        values = np.exp(np.multiply.outer(offsets, x - 1j * y))
        return np.ascontiguousarray(np.fft.irfft(values, count)[:, : self.terms])

    @property
    def is_stepping(self) -> bool:
        return self.discrete and self.tail == 0


class Reduced:
    """Fewer, orthonormal combinations of a series' terms that serve every s.

    The coefficients are smooth in s, so about half of all combinations weigh next to nothing.
    `directions` are those that are kept, and `error` is what the others weigh.
    """

    def __init__(self, series: Series, tol: float) -> None:
        self.series = series
        offsets = chebyshev_points(0, series.span, 2 * series.terms - 1)
        if series.discrete:
            even = np.arange(min(series.span + 1, series.terms))
            offsets = np.unique([*np.rint(offsets), *even, *(series.span - even)])
        samples = series.coefficients(offsets)
        rows = np.linalg.svd(samples, full_matrices=False)[2]
        weights = samples @ rows.T
        # What is left when the first n are kept. Paths account for round-off themselves.
        left = 4 * np.sqrt(np.cumsum(weights[:, ::-1] ** 2, axis=1)).max(axis=0)[::-1]
        floor = 16 * EPS * float(abs(samples).sum(axis=1).max())
        kept = max(1, int(np.count_nonzero(left > max(tol, floor))))
        self.directions = rows[:kept]
        self._offsets = offsets / series.span
        self._samples = np.column_stack([np.ones(len(offsets)), weights[:, :kept]])
        self.error = float(left[kept]) if kept < len(left) and left[kept] > floor else 0.0
        self._signs = (-1.0) ** np.arange(len(offsets))
        self._signs[[0, -1]] /= 2

    def weights(self, offsets: Array) -> Array:
        """A row for each s. In time they come from the samples, by the barycentric formula."""
        if self.series.discrete:
            return np.asarray(self.series.coefficients(offsets) @ self.directions.T)
        gaps = np.subtract.outer(offsets / self.series.span, self._offsets)
        gaps += 1e-100  # for a position that is a sample
        shares = np.divide(self._signs, gaps, out=gaps)
        found = shares @ self._samples
        return np.asarray(found[:, 1:] / found[:, :1])


reduced_series = functools.lru_cache(maxsize=16)(Reduced)


def _growth(centre: float, across: Array, up: Array, discrete: bool) -> Array:
    """The largest Re z, or log|1 + z|, on ellipses with these real and imaginary half-axes."""
    if not discrete:
        return centre + across
    cosine = np.minimum(1, (1 + centre) * across / np.maximum(up**2 - across**2, 1e-200))
    cosine = np.where(up > across, cosine, 1.0)
    x = centre + across * cosine
    return np.asarray(np.log1p(x * (2 + x) + up**2 * (1 - cosine**2)) / 2)


def plan_series(bounds: Bounds, length: float, tol: float, max_terms: int) -> Series:
    """Equal segments that cover `length` with an error below `tol` in all.

    Where no series beats plain stepping, the answer is stepping: the series on the unit circle.
    """
    frequency = bounds.frequency
    damping = bounds.damping + bounds.growth
    discrete = bounds.discrete
    length = length or 1.0 / ((frequency + damping) if not discrete else 1.0)
    floor = 1e-6 * max(frequency, damping, 1e-3 / length)
    half = max(damping, floor) / 2
    frequency = max(frequency, floor)
    centre = bounds.growth - half
    across = half * _WIDENING
    up = frequency / np.sqrt(1 - _WIDENING**-2)
    radius = (across + up) / 2
    shape = (across - up) / (across + up)
    growth = _growth(
        centre,
        radius * (_CIRCLES + shape / _CIRCLES),
        radius * (_CIRCLES - shape / _CIRCLES),
        discrete,
    ).clip(1e-300)
    longest = _MAX_GROWTH / growth[:, 0]
    growth = growth[:, 1:]
    circles = _CIRCLES[1:]
    # tail = 2 Σ_{k≥terms} exp(span growth) ρ^−k, and there are about `segments` segments at most.
    segments = 1 + length * ((frequency + damping) * 8 / max_terms + bounds.growth)
    slack = np.log(min(tol, 1e-4) / segments * (1 - 1 / circles) / 2)
    spans = np.minimum(((slack + max_terms * np.log(circles)) / growth).max(axis=1), longest)
    span = math.floor(spans.max()) if discrete else float(spans.max())
    if span > 0:
        span = length / math.ceil(length / span)
        span = math.ceil(span) if discrete else span
        needed = np.where(longest[:, None] >= span, (span * growth - slack) / np.log(circles), 1e9)
        best, circle = np.unravel_index(needed.argmin(), needed.shape)
        terms = max(2, math.ceil(needed[best, circle]))
        if not discrete or terms < 0.8 * span:
            rho = circles[circle]
            tail = 2 * math.exp(span * growth[best, circle] - terms * math.log(rho)) / (1 - 1 / rho)
            return Series(centre, radius[best, 0], shape[best, 0], discrete, terms, span, tail)
    span = min(max_terms - 1, 32, int(length))
    return Series(-1.0, 1.0, 0.0, True, span + 1, span, 0.0)
