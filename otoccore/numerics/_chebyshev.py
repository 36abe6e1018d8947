"""A smooth curve from its values at Chebyshev points.

The last eighth of its coefficients estimates what is unresolved. A weak, fast oscillation can alias
and leave those small, so the expansion must also predict the values at a few probes. The Lebesgue
constant carries the values' own errors to the times between.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from otoccore.runtime import Array, IntArray

PROBES = np.arange(1, 7) * (math.sqrt(5) - 1) / 2 % 1  # shares of the range, in no simple ratio
_SAFETY = 16.0


def chebyshev_points(low: float, high: float, degree: int) -> Array:
    """They rise from `low` to `high`. Twice the degree puts a new one between each two."""
    share = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
    return np.asarray(low * (1 - share) + high * share)


def lebesgue_constant(points: int) -> float:
    return 1 + 2 / np.pi * math.log(points)


def chebyshev_coefficients(values: Array) -> Array:
    """From the values at the Chebyshev points, which are on the last axis."""
    from scipy.fft import dct

    degree = values.shape[-1] - 1
    coefficients = dct(values[..., ::-1], 1) / degree
    coefficients[..., [0, -1]] /= 2
    return np.asarray(coefficients)


def _tail_length(degree: int) -> int:
    return max(6, degree // 8)


class ChebyshevCurve:
    """The polynomial through values at `chebyshev_points`. Several curves may be given as rows."""

    def __init__(self, low: float, high: float, values: Array) -> None:
        self.low = low
        self.high = high
        self.coefficients = chebyshev_coefficients(np.atleast_2d(values))
        self.degree: int = values.shape[-1] - 1

    def __call__(self, times: Array) -> Array:
        """A row for each curve."""
        x = 2 * (times - self.low) / (self.high - self.low) - 1
        return np.asarray(chebval(x, self.coefficients.T))

    def tail_error(self, degree: int) -> float:
        """What would seem unresolved if the expansion ended at this degree."""
        tail = self.coefficients[:, degree + 1 - _tail_length(degree) : degree + 1]
        return _SAFETY * float(abs(tail).sum())

    def miss(self, times: Array, values: Array) -> float:
        """By how much the curves together fail to predict these values."""
        return float(abs(self(times) - values).sum(axis=0).max())

    def unresolved(self, probe_times: Array, probe_values: Array) -> float:
        """The error of the curves' sum, judged by the tail and by these further values."""
        return max(self.tail_error(self.degree), _SAFETY * self.miss(probe_times, probe_values))

    def roughest_times(self) -> Array:
        """A few times, midway between two points, at which the last coefficients add up most."""
        degree = self.degree
        chosen: list[int] = []
        for tails in (1, 2, 3):  # each time is from a longer part of the coefficients
            tail = self.coefficients.sum(axis=0)
            tail[: max(1, degree + 1 - tails * _tail_length(degree))] = 0
            # Σ c_k e^{ikθ} is the envelope of Σ c_k cos kθ, and θ falls as the time rises.
            envelope = sum(abs(np.fft.fft(part, 4 * degree)) for part in (tail.real, tail.imag))
            # Its entry n is at θ = πn/(2 degree), so the odd n lie midway between two points.
            midway = np.asarray(envelope)[2 * degree - 1 :: -2]
            midway[chosen] = -1
            chosen.append(int(midway.argmax()))
        midpoints = chebyshev_points(self.low, self.high, 2 * degree)[1::2]
        return np.sort(midpoints[chosen])

    def extended(self, times: Array, values: Array) -> "ChebyshevCurve":
        """The curve that also meets these values, in the middle of the gaps of `spread_gaps`.

        T_{n+k} − T_{n−k} vanishes at all the old points, so one such term is added for each value.
        """
        n = self.degree
        orders = np.arange(1, len(times) + 1)

        def terms(at: Array) -> Array:
            x = 2 * (at - self.low) / (self.high - self.low) - 1
            polynomials = chebvander(x, n + len(times))
            return np.asarray(polynomials[:, n + orders] - polynomials[:, n - orders])

        amounts = np.linalg.solve(terms(times), (values - self(times)).T)
        points = chebyshev_points(self.low, self.high, n + len(times))
        return ChebyshevCurve(self.low, self.high, self(points) + (terms(points) @ amounts).T)

    def spread_gaps(self, count: int) -> IntArray:
        """The numbers of so many gaps between two points, spread as evenly as the points are."""
        return np.asarray((np.arange(count) + 0.5) * self.degree / count, dtype=np.int64)

    def least_degree(self, tol: float) -> int:
        """The degree from which on the tail stays below `tol`."""
        degree = self.degree
        while degree > _tail_length(degree) and self.tail_error(degree - 1) <= tol:
            degree -= 1
        return degree

    @property
    def still_falling(self) -> bool:
        """Whether the coefficients end in a steep fall, and not in a floor of noise."""
        earlier = self.degree - _tail_length(self.degree)
        return self.tail_error(earlier) > 3 * self.tail_error(self.degree)
