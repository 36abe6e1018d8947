"""An operator as it acts on state vectors. One that has terms never becomes a D×D matrix.

A vector is cut into rows. The last few sites count along a row, and the others count the rows. A
product of factors is then (a matrix on the rows) ⊗ (a matrix within a row). The second is taken as
a real matrix on the pairs (Re, Im), and split into its diagonals. So the operator becomes a short
list of *entries* for each row, and the compiled loop needs only

    y[row, c] += weight × pattern[c] × x[at + c]
"""

from __future__ import annotations

import functools
import importlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Product, Terms
from otoccore.runtime import Array, IntArray, Operator, Work, costs, on_all_cores

_ROW_STATES = 128  # longer rows have more diagonals, and shorter ones more overhead
_LEAST_FILLED = (
    0.15  # share of a matrix's pieces of diagonals; below it, rows of one state are quicker
)
_FLOPS_FOR_AN_ENTRY = 12  # those of a dense product that take as long
_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])  # on (Re, Im)


@functools.cache
def loops() -> Any:
    """The module of compiled loops. The first call loads numba."""
    return importlib.import_module("otoccore.vectors._loops")


def _first_site_in_a_row(dims: Sequence[int]) -> int:
    sites = range(1, len(dims) + 2)
    return next(site for site in sites if math.prod(dims[site - 1 :]) <= _ROW_STATES)


def _kron(factors: Mapping[int, Array], sites: range, dims: Sequence[int]) -> Operator:
    """The sparse product on these sites."""
    rows = columns = np.zeros(1, dtype=np.int64)
    values = np.ones(1, dtype=complex)
    for site in sites:
        dim = dims[site - 1]
        factor = factors[site] if site in factors else np.eye(dim)
        own_rows, own_columns = np.nonzero(factor)
        rows = np.add.outer(dim * rows, own_rows).ravel()
        columns = np.add.outer(dim * columns, own_columns).ravel()
        values = np.outer(values, factor[own_rows, own_columns]).ravel()
    size = math.prod(dims[site - 1] for site in sites)
    return sp.csr_array((values, (rows, columns)), shape=(size, size))


def _split(products: Sequence[Product], dims: Sequence[int]) -> list[tuple[Operator, Operator]]:
    """Pairs (on the rows, within a row). Products that agree on one side share a pair."""
    cut = _first_site_in_a_row(dims)
    across, within = range(1, cut), range(cut, len(dims) + 1)
    only_within = 0 * _kron({}, within, dims)
    by_factors_within = defaultdict[Any, list[Product]](list)
    for x in products:
        if all(site in within for site in x.factors):
            only_within += x.coefficient * _kron(x.factors, within, dims)
        else:
            key = tuple((n, (x.factors[n] + 0j).tobytes()) for n in x.sites if n in within)
            by_factors_within[key].append(x)
    pairs = [(_kron({}, across, dims), only_within)]
    for alike in by_factors_within.values():
        on_rows = sum(x.coefficient * _kron(x.factors, across, dims) for x in alike)
        pairs.append((on_rows, _kron(alike[0].factors, within, dims)))
    return pairs


def _diagonals(within: Operator) -> Iterator[tuple[int, Array]]:
    """(shift, pattern) for each diagonal of a complex matrix, as a real one on (Re, Im)."""
    real = sp.coo_array(sp.kron(within.real, np.eye(2)) + sp.kron(within.imag, _TIMES_I))
    real.eliminate_zeros()
    shifts = real.col.astype(np.int64) - real.row
    for shift in np.unique(shifts).tolist():
        pattern = np.zeros(real.shape[0])
        pattern[real.row[shifts == shift]] = real.data[shifts == shift]
        yield shift, pattern


class _Entries(NamedTuple):
    """Some entries, which each have a row, a place in x, a weight, and a pattern of their own."""

    rows: IntArray
    at: IntArray
    weights: Array
    kinds: IntArray  # the number of each one's pattern
    patterns: Array


def _of_terms(x: Terms) -> tuple[list[_Entries], int]:
    """And the states in a row."""
    pairs = _split(x.products, x.dims)
    states = pairs[0][1].shape[0]
    found = []
    for on_rows, within in pairs:
        for part, phase in ((on_rows.real, 1), (on_rows.imag, 1j)):
            part = sp.coo_array(part, copy=True)
            part.eliminate_zeros()
            for shift, pattern in _diagonals(phase * within) if part.nnz else ():
                at = 2 * states * part.col.astype(np.int64) + shift
                found.append(_Entries(part.row, at, part.data, 0 * at, pattern[None]))
    return found, states


def _pieces_of_diagonals(matrix: Operator, length: int) -> tuple[IntArray, IntArray, Array] | None:
    """Its diagonals, cut at the edges of rows of this length; or None if they are mostly zeros.

    Each piece has its row, the column of its first number, and its numbers.
    """
    dim = matrix.shape[0]
    rows, places = np.divmod(matrix.row.astype(np.int64), length)
    keys, piece = np.unique(2 * dim * rows + matrix.col - places + length, return_inverse=True)
    if _LEAST_FILLED * length * len(keys) > matrix.nnz:
        return None
    numbers = np.zeros((len(keys), length), dtype=matrix.dtype)
    numbers[piece, places] = matrix.data
    return keys // (2 * dim), keys % (2 * dim) - length, numbers


def _of_a_matrix(x: Operator, spectators: int) -> tuple[list[_Entries], int]:
    """As `_of_terms`. A matrix that was made of terms has few different pieces of diagonals."""
    matrix = sp.coo_array(sp.csr_array(x))
    lengths = range(1, max(1, _ROW_STATES // spectators) + 1)
    length = max(n for n in lengths if matrix.shape[0] % n == 0)
    pieces = _pieces_of_diagonals(matrix, length) or _pieces_of_diagonals(matrix, 1)
    assert pieces is not None
    rows, columns, numbers = pieces
    found = []
    # A number a + ib adds a (Re, Im) + b (−Im, Re).
    parts = [(numbers.real, 0, [1, 1]), (numbers.imag, 1, [-1, 0]), (numbers.imag, -1, [0, 1])]
    for part, shift, signs in parts:
        used = np.flatnonzero(part.any(axis=1))
        weights = part[used, abs(part[used]).argmax(axis=1)]
        shapes = part[used] / weights[:, None]
        as_bytes = shapes.view(f"V{shapes.itemsize * shapes.shape[1]}").ravel()
        _, firsts, kinds = np.unique(as_bytes, return_index=True, return_inverse=True)
        patterns = np.kron(shapes[firsts], np.tile(signs, spectators))
        at = 2 * spectators * columns[used] + shift
        found.append(_Entries(rows[used], at, weights, kinds, patterns))
    return found, numbers.shape[1] * spectators


def _by_rows(found: Sequence[_Entries], count: int, width: int) -> tuple[Array, ...]:
    """(where each row's entries start, at, weights, kinds, patterns). The pattern 0 is all ones."""
    nothing: IntArray = np.empty(0, dtype=np.int64)
    joined = [_Entries(nothing, nothing, np.empty(0), nothing, np.ones((1, width)))]
    for entries in found:
        first = sum(len(x.patterns) for x in joined)
        is_plain = (entries.patterns == 1).all(axis=1)[entries.kinds]
        joined.append(entries._replace(kinds=np.where(is_plain, 0, first + entries.kinds)))
    rows, at, weights, kinds, patterns = map(np.concatenate, zip(*joined, strict=True))
    order = np.lexsort((kinds, rows))
    starts = np.searchsorted(rows[order], np.arange(count + 1))
    return starts, at[order], weights[order], kinds[order], patterns


def action_work(entries: float, amplitudes: float) -> Work:
    """That of one `Action.step`, with so many entries for each amplitude."""
    return Work(flops=_FLOPS_FOR_AN_ENTRY * (entries + 4) * amplitudes, calls=2)


class Action:
    """An operator M, for stacks of vectors with the axes (vector, state).

    Args:
        operator: terms, or a matrix.
        spectators: for a matrix, the states of further sites that come last, and that it ignores.
    """

    def __init__(self, operator: Operator, spectators: int = 1) -> None:
        has_terms = isinstance(operator, Terms)
        found, states = _of_terms(operator) if has_terms else _of_a_matrix(operator, spectators)
        self._dim = operator.shape[0] * spectators
        self._rows = self._dim // states
        self._entries = _by_rows(found, self._rows, 2 * states)

    @functools.cached_property
    def _in_single_precision(self) -> tuple[Array, ...]:
        return tuple(x.astype(np.float32) if x.dtype.kind == "f" else x for x in self._entries)

    def step(
        self,
        x: Array,
        y: Array,
        factor: complex = 1.0,
        keep: float = 0.0,
        total: Array | None = None,
        weight: complex = 0.0,
    ) -> Array:
        """y ← factor M x + keep y, and then total += weight y. It returns y."""
        assert x.shape == y.shape == (len(x), self._dim), "the compiled loop checks no index"
        real = x.real.dtype
        entries = self._entries if x.dtype == np.complex128 else self._in_single_precision
        arrays = x.view(real), y.view(real), (y if total is None else total).view(real)
        numbers = complex(factor), float(keep), complex(weight)
        rows = functools.partial(loops().series_rows, entries, arrays, *numbers)
        on_all_cores(rows, self._rows, x.size > costs.CACHE_ENTRIES)
        return y

    def __call__(self, x: Array, factor: complex = 1.0) -> Array:
        """factor M x."""
        x = np.ascontiguousarray(x)
        return self.step(x, np.empty_like(x), factor)
