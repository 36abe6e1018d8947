"""A dense grid of times from the few that resolve it.

The values are found at Chebyshev points and expanded in Chebyshev polynomials. The last eighth of
the coefficients estimates what is unresolved. A weak, fast oscillation can alias and leave those
small, so the expansion must also predict the values at a few probes. The Lebesgue constant carries
the values' own errors to the times between.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebval

from circuit.evolution import Bounds
from circuit.runtime import EPS, Advance, Array, Values

_SAFETY = 16.0
_PROBES = np.arange(1, 7) * (math.sqrt(5) - 1) / 2 % 1  # shares of the range, in no simple ratio
_WORTHWHILE = 1.3  # outputs for each node; the nodes need a tighter tolerance


def resolving_times(bounds: Bounds, ends: Array) -> Array:
    """The times at which `interpolated` starts: its nodes, or `ends` if they are not many more."""
    length = float(ends[-1] - ends[0])
    degree = 20 + 0.28 * bounds.frequency * length + 3 * math.sqrt(bounds.damping * length)
    worthwhile = _WORTHWHILE * degree + len(_PROBES) < len(ends)
    return _nodes(ends, math.ceil(degree)) if worthwhile else ends


def _nodes(ends: Array, degree: int) -> Array:
    share = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
    return np.asarray(ends[0] * (1 - share) + ends[-1] * share)


def interpolated(
    compute: Callable[[Array, float, Advance], Values],
    bounds: Bounds,
    ends: Array,
    tol: float,
    advance: Advance,
) -> Values:
    """`compute(ends, tol, advance)`, from fewer times wherever they meet `tol`."""
    nodes = resolving_times(bounds, ends)
    if nodes is ends:
        return compute(ends, tol, advance)
    from scipy.fft import dct

    lebesgue = 1 + 2 / np.pi * math.log(len(ends))
    first, order = np.unique([*nodes, *(ends[0] + _PROBES * np.ptp(ends))], return_inverse=True)
    computed = np.array(compute(first, tol / 2 / lebesgue, advance))[:, order]
    found, probed = np.split(computed, [len(nodes)], axis=1)
    while True:
        degree, own = len(nodes) - 1, lebesgue * found[2].real.max()
        coefficients = dct(found[:2, ::-1], 1) / degree
        coefficients[:, [0, -1]] /= 2
        tail = abs(coefficients[:, -max(6, degree // 8) :]).sum()
        surprise = abs(chebval(2 * _PROBES - 1, coefficients.T) - probed[:2]).sum(axis=0).max()
        error = own + _SAFETY * max(tail, surprise)
        if error <= tol:
            x = (2 * ends - ends[0] - ends[-1]) / (ends[-1] - ends[0])
            reduced, correction = chebval(x, coefficients.T)
            return Values(reduced, correction, np.full(len(ends), error + 4 * EPS * degree))
        if own > 0.8 * tol or 2 * degree * _WORTHWHILE > len(ends):
            return compute(ends, tol, advance)
        nodes = _nodes(ends, 2 * degree)
        between = np.array(compute(nodes[1::2], tol / 2 / lebesgue, advance))
        found = np.insert(found, np.arange(1, degree + 1), between, axis=1)
