"""The compiled loops on state vectors. Importing this file loads numba.

Every index is unsigned and nothing is sliced. Only then does the compiler use vector instructions,
and count no references.
"""

import numpy as np

from otoccore.kernels import compiled
from otoccore.runtime import Array, IntArray

_u = np.uint64


@compiled
def series_rows(
    entries: tuple[IntArray, IntArray, Array, IntArray, Array],
    arrays: tuple[Array, Array, Array],
    factor: complex,
    keep: float,
    weight: complex,
    low: int,
    high: int,
) -> None:
    """y ← factor M x + keep y, and then total += weight y, on the rows from `low` to `high`.

    The entries are those of an `Action`. The arrays are real views, with the axes (vector, number).
    """
    starts, at, weights, kinds, patterns = entries
    x, y, total = arrays
    width, length = patterns.shape[1], x.shape[1]
    row = np.empty(width, x.dtype)
    real, imag, kept = x.dtype.type(factor.real), x.dtype.type(factor.imag), x.dtype.type(keep)
    weight_real, weight_imag = x.dtype.type(weight.real), x.dtype.type(weight.imag)
    for v in range(_u(len(x))):
        for r in range(low, high):
            for c in range(_u(width)):
                row[c] = 0

            n, stop = starts[r], starts[r + 1]
            if width == 2:  # one amplitude. Where the pattern is 0, x may have no such place.
                sum_re = sum_im = row[0]
                for m in range(_u(n), _u(stop)):
                    of_re, of_im = patterns[_u(kinds[m]), 0], patterns[_u(kinds[m]), 1]
                    if of_re:
                        sum_re += weights[m] * of_re * x[v, _u(at[m])]
                    if of_im:
                        sum_im += weights[m] * of_im * x[v, _u(at[m] + 1)]
                row[0], row[1], n = sum_re, sum_im, stop

            # Four entries share each pass over the row. Those whose pattern is all ones come first.
            while n < stop:
                if n + 4 <= stop:
                    a0, a1, a2, a3 = at[n], at[n + 1], at[n + 2], at[n + 3]
                    if min(a0, a1, a2, a3) >= 0 and max(a0, a1, a2, a3) + width <= length:
                        i0, i1, i2, i3 = _u(a0), _u(a1), _u(a2), _u(a3)
                        w0, w1, w2, w3 = weights[n], weights[n + 1], weights[n + 2], weights[n + 3]
                        k0, k1 = _u(kinds[n]), _u(kinds[n + 1])
                        k2, k3 = _u(kinds[n + 2]), _u(kinds[n + 3])
                        if k3:
                            for c in range(_u(width)):
                                one = row[c] + w0 * patterns[k0, c] * x[v, i0 + c]
                                one += w1 * patterns[k1, c] * x[v, i1 + c]
                                one += w2 * patterns[k2, c] * x[v, i2 + c]
                                row[c] = one + w3 * patterns[k3, c] * x[v, i3 + c]
                        else:
                            for c in range(_u(width)):
                                one = row[c] + w0 * x[v, i0 + c] + w1 * x[v, i1 + c]
                                row[c] = one + w2 * x[v, i2 + c] + w3 * x[v, i3 + c]
                        n += 4
                        continue
                # One entry alone. It may reach past an end of x, where its pattern is 0.
                first = max(0, -at[n])
                c0, i0, k0, w0 = _u(first), _u(at[n] + first), _u(kinds[n]), weights[n]
                for c in range(_u(min(width, length - at[n]) - first)):
                    row[c0 + c] += w0 * patterns[k0, c0 + c] * x[v, i0 + c]
                n += 1

            start = _u(r * width)
            for c in range(_u(width // 2)):
                re, im = _u(2) * c, _u(2) * c + _u(1)
                row[re], row[im] = real * row[re] - imag * row[im], real * row[im] + imag * row[re]
            if keep:
                for c in range(_u(width)):
                    row[c] += kept * y[v, start + c]
            for c in range(_u(width)):
                y[v, start + c] = row[c]
            for c in range(_u(width // 2 if weight else 0)):
                re, im = _u(2) * c, _u(2) * c + _u(1)
                total[v, start + re] += weight_real * row[re] - weight_imag * row[im]
                total[v, start + im] += weight_real * row[im] + weight_imag * row[re]


@compiled
def gate_on_chunks(
    x: Array, gate: Array, places: tuple[IntArray, IntArray, IntArray], low: int, high: int
) -> None:
    """Applies a gate in place. Each chunk is gathered, multiplied in the cache, and put back.

    The amplitude of a chunk, a state of the gate, and a column, lies at the sum of their `places`.
    """
    of_chunks, of_states, of_columns = places
    before = np.empty((len(of_states), len(of_columns)), x.dtype)
    after = np.empty_like(before)
    for chunk in range(low, high):
        for state in range(_u(len(of_states))):
            start = of_chunks[chunk] + of_states[state]
            for column in range(_u(len(of_columns))):
                before[state, column] = x[start + of_columns[column]]
        np.dot(gate, before, after)
        for state in range(_u(len(of_states))):
            start = of_chunks[chunk] + of_states[state]
            for column in range(_u(len(of_columns))):
                x[start + of_columns[column]] = after[state, column]


@compiled
def phases_on_chunks(
    x: Array, phases: Array, places: tuple[IntArray, IntArray, IntArray], low: int, high: int
) -> None:
    """The same for a diagonal gate."""
    of_chunks, of_states, of_columns = places
    for chunk in range(low, high):
        for state in range(_u(len(of_states))):
            start, phase = of_chunks[chunk] + of_states[state], phases[state]
            for column in range(_u(len(of_columns))):
                x[start + of_columns[column]] *= phase
