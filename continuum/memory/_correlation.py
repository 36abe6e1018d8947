"""A bath's correlation c(s) as polynomials, and its integrals over the cells of a grid.

Between the grid's points an integrand is taken to be linear, and c is integrated exactly against
that. So the cells need not resolve c: a memory that is shorter than a cell acts as no memory does.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from otoccore.drives import Memory
from otoccore.numerics import gauss_legendre
from otoccore.runtime import Array

_DEGREE = 11
_POINTS = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2
_TO_POWERS = np.linalg.inv(np.vander(_POINTS))
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _POINTS - 1, _DEGREE))
_EVEN_PANELS = 64  # at first, so that a late revival is seen
_HALVINGS = 60  # of the first panel, towards 0, where c may have a narrow peak
_HALVINGS_AT_A_BREAK = 24  # on each side of a time at which the user says that it may have one
_PRECISION = 1e-12  # of a panel's integral, as a share of that of |c|
_MOST_PANELS = 4000

# For the test of the spectrum.
_TEST_LENGTH = 16.0  # how far c is followed, as a multiple of the job's time
_TEST_SPANS = (1.0, 1 / 4, 1 / 16, 1 / 256, 1 / 4096)  # the shares of that which are each tested
_TEST_CELLS = 64  # in each span
_DEEPEST_DIP = 0.05  # below 0, over the peak; the usual sums of a few exponentials have small ones
_DEEPEST_SYMMETRIC_DIP = 0.01


def _fitted(memory: Memory, length: float, peaks: Array) -> tuple[Array, Array, float]:
    """Sorted edges, c at the `_POINTS` of each panel, and the integral of what they miss."""
    even = np.linspace(0, length, _EVEN_PANELS + 1)
    halves = even[1] * 0.5 ** np.arange(_HALVINGS)
    beside = halves[:_HALVINGS_AT_A_BREAK]
    near_peaks = np.add.outer(peaks, [0, *beside, *-beside]).clip(0, length)
    edges = np.unique([*even, *halves, *near_peaks.ravel()])
    starts, widths = edges[:-1], np.diff(edges)
    kept: list[tuple[float, Array]] = []
    area = missed = 0.0
    while len(starts):
        times = starts[:, None] + widths[:, None] * _POINTS
        values = memory.values(times.ravel(), length).reshape(times.shape)
        area = area or float(widths @ abs(values).mean(axis=1))
        misses = widths * abs(values @ _TO_CHEBYSHEV[-2:].T).sum(axis=1)
        too_many = len(kept) + 2 * len(starts) > _MOST_PANELS
        done = (misses <= _PRECISION * area) | (widths < 1e-13 * starts) | too_many
        kept += zip(starts[done].tolist(), values[done], strict=True)
        missed += float(misses[done].sum())
        widths = np.tile(widths[~done] / 2, 2)
        starts = np.append(starts[~done], starts[~done] + widths[: len(widths) // 2])
    kept.sort(key=lambda panel: panel[0])
    edges = np.array([*(start for start, _ in kept), length])
    return edges, np.array([values for _, values in kept]), missed


class Correlation:
    """c(s) for 0 ≤ s ≤ `length`. It is looked at closely near 0, and near each of `peaks`.

    Attributes:
        area: ∫|c|.
        missed: the integral of what the polynomials miss.
    """

    def __init__(self, memory: Memory, length: float, peaks: Array) -> None:
        from scipy.interpolate import PPoly

        self.memory = memory
        self.length = length
        self.peaks = peaks
        self._edges, values, self.missed = _fitted(memory, length, peaks)
        self._widths = np.diff(self._edges)
        powers = np.arange(_DEGREE, -1, -1)[:, None]
        # The polynomials are in the time as a share of `length`, so that no power overflows.
        coefficients = _TO_POWERS @ values.T / (self._widths / length) ** powers
        self._c = PPoly(coefficients, self._edges / length)
        self._integrals = [self._c.antiderivative(order) for order in (1, 2, 3)]
        in_panels = self._widths * abs(values).max(axis=1)
        self._tails = np.append(np.cumsum(in_panels[::-1])[::-1], 0.0)  # ∫|c| from each edge on
        self.area = float(self._widths @ abs(values).mean(axis=1))

    def area_up_to(self, time: float) -> float:
        """A rough bound on ∫|c| up to this time."""
        return min(self.area, self._tails[0] - float(np.interp(time, self._edges, self._tails)))

    def reach(self, negligible: float) -> tuple[float, float]:
        """A time past which ∫|c| is at most `negligible`, and that integral."""
        edge = int(np.argmax(self._tails <= negligible))
        return float(self._edges[edge]), float(self._tails[edge])

    def moments(self, start: Array, stop: Array) -> tuple[Array, Array]:
        """∫ c u du and ∫ c u² du over 0 ≤ u ≤ 1, on the way s = start + u (stop − start)."""
        nodes, weights = gauss_legendre(8)
        a, b = start / self.length, stop / self.length
        values = self._c(a[..., None] + (b - a)[..., None] * nodes)
        first, second = values @ (weights * nodes), values @ (weights * nodes**2)

        # Where Gauss's rule cannot resolve c, we integrate by parts.
        panel = np.searchsorted(self._edges[1:-1], np.minimum(start, stop), "right")
        wide = abs(stop - start) > self._widths[panel]
        a, b = a[wide], b[wide]
        once, twice, thrice = self._integrals
        width = b - a
        first[wide] = once(b) / width - (twice(b) - twice(a)) / width**2
        second[wide] = once(b) / width - 2 * twice(b) / width**2
        second[wide] += 2 * (thrice(b) - thrice(a)) / width**3
        return first, second

    def _over_triangles(self, corners: Array) -> Array:
        """The mean of c λ over triangles, for the linear λ that is 1 at one corner and else 0.

        `corners` has s at the three corners, on its last axis. The line on which s has its middle
        value cuts a triangle in two, and each part is swept out from its own corner.
        """
        order = np.argsort(corners, axis=-1)
        low, middle, high = np.moveaxis(np.take_along_axis(corners, order, -1), -1, 0)
        lower_share = (middle - low) / np.maximum(high - low, 1e-300)
        in_order = np.zeros(corners.shape, dtype=complex)
        for own, other, s, share in ((0, 2, low, lower_share), (2, 0, high, 1 - lower_share)):
            first, second = self.moments(s, middle)
            in_order[..., own] += share * (2 * first - second - share * second)
            in_order[..., 1] += share * second
            in_order[..., other] += share**2 * second
        return np.take_along_axis(in_order, np.argsort(order, axis=-1), -1)

    def weights(self, widths: Array, reach: float = math.inf) -> Array:
        """w[i, j, a, b], such that ∫∫ c(τ − τ′) f(τ, τ′) over τ > τ′ is the sum of w f at corners.

        τ lies in the cell i and τ′ in the cell j. a and b are 0 at their starts and 1 at their
        ends. Each pair of cells is two triangles, so that a kink of f on τ = τ′ lies on their
        edges. Cells that are further apart than `reach` get no weight.
        """
        edges = np.append(0, np.cumsum(widths))
        found = np.zeros((len(widths), len(widths), 2, 2), dtype=complex)
        i, j = np.tril_indices(len(widths))
        near = edges[i] - edges[j + 1] <= reach
        for third_corner, wanted in (((1, 0), near), ((0, 1), near & (i > j))):
            a, b = np.transpose([(0, 0), (1, 1), third_corner])
            later, earlier = i[wanted, None], j[wanted, None]
            means = self._over_triangles(edges[later + a] - edges[earlier + b])
            found[later, earlier, a, b] += widths[later] * widths[earlier] / 2 * means
        return found

    def missed_by_lines(self, span: float, cells: int) -> complex:
        """∫ c (s² − its linear interpolation), on so many equal cells from 0 to `span`."""
        edges = np.linspace(0, span, cells + 1)
        first, second = self.moments(edges[:-1], edges[1:])
        return complex((span / cells) ** 3 * (second - first).sum())

    def spectrum(self, span: float, symmetric: bool) -> Array:
        """The eigenvalues of c(τ − τ′) up to this time, which lie within the range of S.

        With `symmetric`, they are those of Re c, whose spectrum is the mean of S(ω) and S(−ω).
        """
        width = span / _TEST_CELLS
        later = self.weights(np.full(_TEST_CELLS, width)).sum(axis=(2, 3))
        whole = later + later.conj().T
        return np.linalg.eigvalsh(whole.real if symmetric else whole) / width


def weights_without_memory(widths: Array) -> Array:
    """`Correlation.weights` for c = δ. Half of it lies in τ > τ′, on the line τ = τ′."""
    found = np.zeros((len(widths), len(widths), 2, 2), dtype=complex)
    cells = np.arange(len(widths))
    found[cells, cells, 0, 0] = found[cells, cells, 1, 1] = widths / 4
    return found


def require_a_spectrum(c: Correlation) -> None:
    """No bath has a c whose spectrum is negative."""
    memory = c.memory
    if memory.time is not None:
        return
    if not memory.has_knots:
        # A function need not be defined after the last time.
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            c = Correlation(memory, _TEST_LENGTH * c.length, c.peaks)
    # Until c has decayed, its peak is not known, and a small dip of Im c's spectrum looks large.
    has_decayed = c.area_up_to(c.length / 2) > 0.9 * c.area
    for symmetric in (True, False) if has_decayed else (True,):
        spectra = np.array([c.spectrum(share * c.length, symmetric) for share in _TEST_SPANS])
        least = spectra.min() / (abs(spectra).max() or 1.0)
        if least >= -(_DEEPEST_SYMMETRIC_DIP if symmetric else _DEEPEST_DIP):
            continue
        raise ValueError(
            f"the spectrum of {memory.place} is negative, by {-least:.0%} of its peak, so it is no "
            "bath's correlation; give a c(t) = ∫ dω/2π S(ω) exp(−iωt) with S ≥ 0, such as "
            "exp(-t/tau)/(2*tau)"
        )
