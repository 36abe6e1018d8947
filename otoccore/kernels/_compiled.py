"""The loops that numba compiles. Importing this file loads numba, so only large jobs do.

Each has its numpy form beside its caller, and is tested against it.
A sparse matrix is the tuple (indptr, indices, data) of its rows.
"""

from typing import TypeAlias

import numpy as np
import scipy.linalg  # noqa: F401  (the BLAS that np.dot calls here)

from otoccore.kernels._compiling import compiled
from otoccore.runtime import Array

# mypy: disable-error-code="call-overload, assignment, arg-type"

_Rows: TypeAlias = tuple[Array, Array, Array]
_STRIP = 32  # rows that are transposed together: four cache lines of each column


@compiled
def _add_row(matrix: _Rows, row: int, sign: float, x: Array, total: Array, width: int) -> None:
    """total += sign × (matrix @ x)[row], four rows of x at a time."""
    starts, columns, data = matrix
    n = starts[row]
    stop = starts[row + 1]
    while n + 4 <= stop:
        a, b, c, d = sign * data[n], sign * data[n + 1], sign * data[n + 2], sign * data[n + 3]
        p, q, r, s = columns[n], columns[n + 1], columns[n + 2], columns[n + 3]
        for j in range(width):
            total[j] += a * x[p, j] + b * x[q, j] + c * x[r, j] + d * x[s, j]
        n += 4
    for m in range(n, stop):
        a, p = sign * data[m], columns[m]
        for j in range(width):
            total[j] += a * x[p, j]


@compiled
def _transpose(rows: Array, out: Array, first: int) -> None:
    """Writes the rows as the columns of `out` from `first` on."""
    count = len(rows)
    width = len(out)
    for low in range(0, width, 64):
        for top in range(0, count - 7, 8):
            for j in range(np.uint64(low), np.uint64(min(low + 64, width))):
                for i in range(8):
                    out[j, np.uint64(first + top + i)] = rows[np.uint64(top + i), j]
    for i in range(count - count % 8, count):
        for j in range(width):
            out[j, first + i] = rows[i, j]


@compiled
def transpose_rows(
    real: _Rows,
    imaginary: _Rows,
    r: Array,
    t: Array,
    v: Array,
    transpose: bool,
    multiply: bool,
    low: int,
    high: int,
) -> None:
    """T = Rᵀ, and V = (Re E T − Im E R)ᵀ, for the columns from `low` to `high`."""
    dim = len(r)
    strip = np.empty((_STRIP, dim + 8))
    for first in range(low, high, _STRIP):
        count = min(_STRIP, high - first)
        if transpose:
            _transpose(r[first : first + count], t, first)
        if multiply:
            for i in range(count):
                total = strip[i]
                total[:] = 0
                _add_row(real, first + i, 1.0, t, total, dim)
                _add_row(imaginary, first + i, -1.0, r, total, dim)
            _transpose(strip[:count], v, first)


@compiled
def finish_rows(
    real: _Rows,
    imaginary: _Rows,
    mask: Array,
    sandwiches: tuple[_Rows, Array, Array, Array, Array],
    arrays: tuple[Array, Array, Array, Array, Array],
    weights: tuple[float, float, float],
    low: int,
    high: int,
) -> None:
    """out = a (V + Re E R + Im E T + mask∘R + Σ left X rightᵀ) + b R + c Y, for these rows."""
    r, t, v, y, out = arrays
    a, b, c = weights
    lefts, terms, targets, sources, values = sandwiches
    dim = len(r)
    total = np.empty(dim)
    inner = np.empty(dim)
    for i in range(low, high):
        for j in range(dim):
            total[j] = v[i, j] + mask[i, j] * r[i, j]
        _add_row(real, i, 1.0, r, total, dim)
        _add_row(imaginary, i, 1.0, t, total, dim)
        for term in range(len(terms)):
            row = term * dim + i
            if lefts[0][row] == lefts[0][row + 1]:  # half of the rows of σ⁻ are empty
                continue
            inner[:] = 0
            _add_row(lefts, row, 1.0, t if terms[term, 0] else r, inner, dim)
            for n in range(np.uint64(terms[term, 1]), np.uint64(terms[term, 2])):
                total[targets[n]] += values[n] * inner[sources[n]]
        for j in range(dim):
            out[i, j] = a * total[j] + b * r[i, j] + c * y[i, j]


@compiled
def sandwich_rows(
    a: _Rows, c: tuple[Array, Array, Array], x: Array, y_transposed: Array, diagonal: Array
) -> None:
    """The diagonal of A X C Y. C is given as the columns, rows and values of its entries."""
    starts, columns, data = a
    targets, sources, values = c
    for i in range(len(x)):
        diagonal[i] = 0
        for n in range(starts[i], starts[i + 1]):
            row = x[columns[n]]
            other = y_transposed[i]
            total = 0 * row[0]
            for m in range(len(values)):
                total += values[m] * (row[sources[m]] * other[targets[m]])
            diagonal[i] += data[n] * total


@compiled
def add_products(
    total: Array, weights: Array, rows: Array, fresh: bool, low: int, high: int
) -> None:
    """total += weights @ rows, or total = … if `fresh`, for the columns from `low` to `high`."""
    count = len(rows)
    for first in range(low, high, 512):
        start, stop = np.uint64(first), np.uint64(min(first + 512, high))
        for i in range(len(total)):
            if fresh:
                total[i, start:stop] = 0
            elif np.abs(weights[i]).max() < 2e-16:  # a position early in a segment needs few terms
                continue
            for k in range(0, count - 4, 5):
                a, b, c, d, e = (
                    weights[i, k],
                    weights[i, k + 1],
                    weights[i, k + 2],
                    weights[i, k + 3],
                    weights[i, k + 4],
                )
                for j in range(start, stop):
                    total[i, j] += (
                        a * rows[k, j]
                        + b * rows[k + 1, j]
                        + c * rows[k + 2, j]
                        + d * rows[k + 3, j]
                        + e * rows[k + 4, j]
                    )
            for k in range(count - count % 5, count):
                a = weights[i, k]
                for j in range(start, stop):
                    total[i, j] += a * rows[k, j]


@compiled
def product_parts(
    p: Array, q: Array, s: Array, first: int, real: Array, imaginary: Array, room: Array
) -> None:
    """Twice the parts of (ωp + ω*q)(ωS + ω*Sᵀ), using the rows of S and Sᵀ from `first` on."""
    rows, inner = p.shape
    dim = len(s)
    both = room[: rows * inner].reshape(rows, inner)
    plus = room[rows * inner : (rows + dim) * inner].reshape(inner, dim)
    minus = room[(rows + dim) * inner : (rows + 2 * dim) * inner].reshape(inner, dim)
    shared = room[(rows + 2 * dim) * inner :][: rows * dim].reshape(rows, dim)
    for low in range(0, dim, 8):
        for i in range(inner):
            for j in range(np.uint64(low), np.uint64(min(low + 8, dim))):
                plus[i, j] = s[j, np.uint64(first + i)]
    for i in range(inner):
        row = s[first + i]
        for j in range(dim):
            minus[i, j] = plus[i, j] - row[j]
            plus[i, j] += row[j]
    for i in range(rows):
        for j in range(inner):
            both[i, j] = p[i, j] + q[i, j]
    np.dot(both, s[first:], shared)
    np.dot(p, minus, real)
    np.dot(q, plus, imaginary)
    for i in range(rows):
        for j in range(dim):
            real[i, j] += shared[i, j]
            imaginary[i, j] = shared[i, j] - imaginary[i, j]


@compiled
def two_level_terms(a: Array, b: Array, cut: int, room: Array, values: Array) -> None:
    """2 tr(c B₂₂ c† B₁₁) − 2 Re tr(c B₂₁)² at each node. `room` holds 5 D² numbers."""
    dim = a.shape[1]
    rest = dim - cut
    corners = room[4 * dim * dim :][: 2 * cut * rest].reshape(2, cut, rest)
    real = room[: cut * dim].reshape(cut, dim)
    imaginary = room[cut * dim : 2 * cut * dim].reshape(cut, dim)
    spare = room[2 * cut * dim :]
    corner = spare[: cut * cut].reshape(cut, cut)
    product = spare[cut * cut : cut * dim].reshape(cut, rest)
    for n in range(len(values)):
        r = a[n]
        s = b[n]
        sums = np.zeros(dim)
        for i in range(cut):
            row = r[i, cut:]
            for j in range(rest):
                corners[0, i, j] = row[j]
        _transpose(r[cut:], corners[1], 0)
        product_parts(corners[0], corners[1], s, cut, real, imaginary, spare)
        for i in range(cut):
            for j in range(cut):
                corner[i, j] = s[i, j]
        for side in range(2):
            np.dot(corner, corners[1 - side], product)
            part = imaginary if side else real
            for i in range(cut):
                row = part[i, cut:]
                for j in range(rest):
                    sums[j] += row[j] * product[i, j]
        for low in range(0, cut, 8):
            for j in range(cut):
                for i in range(np.uint64(low), np.uint64(min(low + 8, cut))):
                    sums[i] += (imaginary[i, j] * imaginary[j, i] - real[i, j] * real[j, i]) / 2
        values[n] = sums.sum()


@compiled
def _both_sides(halves: tuple[_Rows, _Rows], x: Array, first: int, totals: Array) -> None:
    """Four rows of P X + X Qᵀ from `first` on, for real (P, Q) and a stack of complex X.

    x has the stack's rows, as pairs of reals. Past the last row, that row is repeated.
    """
    left, (starts, columns, data) = halves
    side = len(starts) - 1
    last = len(x) - 1
    p, q, r, s = x[first], x[min(first + 1, last)], x[min(first + 2, last)], x[min(first + 3, last)]
    one = np.uint64(1)
    for j in range(np.uint64(side)):
        p_re = p_im = q_re = q_im = r_re = r_im = s_re = s_im = 0.0
        for n in range(np.uint64(starts[j]), np.uint64(starts[j + one])):
            entry = data[n]
            re = np.uint64(columns[n]) << one
            im = re + one
            p_re, p_im = p_re + entry * p[re], p_im + entry * p[im]
            q_re, q_im = q_re + entry * q[re], q_im + entry * q[im]
            r_re, r_im = r_re + entry * r[re], r_im + entry * r[im]
            s_re, s_im = s_re + entry * s[re], s_im + entry * s[im]
        re = j << one
        im = re + one
        totals[0, re], totals[0, im] = p_re, p_im
        totals[1, re], totals[1, im] = q_re, q_im
        totals[2, re], totals[2, im] = r_re, r_im
        totals[3, re], totals[3, im] = s_re, s_im
    for row in range(first, min(first + 4, len(x))):
        top = row - row % side
        _add_row(left, row - top, 1.0, x[top : top + side], totals[row - first], 2 * side)


@compiled
def stack_rows(
    real: tuple[_Rows, _Rows],
    imaginary: tuple[_Rows, _Rows],
    rest: _Rows,
    arrays: tuple[Array, Array, Array, Array],
    weights: tuple[float, float, float, float],
    low: int,
    high: int,
) -> None:
    """Y ← a G X + b X + c Y and end += w X, for these rows of a stack of complex matrices.

    G X = −i (P X + X Qᵀ) + rest X, where (P, Q) has these `real` and `imaginary` parts, and `rest`
    acts on the flat stack. `squares` gets each row's ‖X‖².
    """
    x, y, end, squares = arrays
    a, b, c, w = weights
    starts, columns, data = rest
    side = len(real[0][0]) - 1
    rows = x.view(np.float64).reshape(-1, 2 * side)
    is_complex = len(imaginary[0][2]) > 0
    of_real = np.empty((4, 2 * side))
    of_imaginary = np.zeros((4, 2 * side))
    for row in range(low, high):
        i = (row - low) % 4
        if i == 0:
            _both_sides(real, rows, row, of_real)
            if is_complex:
                _both_sides(imaginary, rows, row, of_imaginary)
        square = 0.0
        for j in range(np.uint64(side)):
            n = np.uint64(row * side) + j
            re = j + j
            im = re + np.uint64(1)
            change = complex(
                of_imaginary[i, re] + of_real[i, im], of_imaginary[i, im] - of_real[i, re]
            )
            for m in range(np.uint64(starts[n]), np.uint64(starts[n + np.uint64(1)])):
                change += data[m] * x[columns[m]]
            old = x[n]
            y[n] = complex(
                a * change.real + b * old.real + c * y[n].real,
                a * change.imag + b * old.imag + c * y[n].imag,
            )
            end[n] += complex(w * old.real, w * old.imag)
            square += old.real**2 + old.imag**2
        squares[row] = square
