"""G(X) = E X + X E† + mask∘X + Σ J X J† in real arithmetic.

A Hermitian X is held as R = Re X + Im X. With T = Rᵀ, the real part of a map acts on R and its
imaginary part on T:

    G(R) = Re E R + Im E T + (Re E T − Im E R)ᵀ + mask∘R + Σ left (R or T) rightᵀ

Any other X is X₁ + i X₂ with both parts Hermitian, and is held as two such planes.
"""

import importlib
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from otoccore.kernels._recurrence import COMPILED, SPARSE, Recurrence
from otoccore.operators import fastest_form, pack, times_each, transposed
from otoccore.runtime import (
    Array,
    Operator,
    costs,
    on_all_cores,
)


def real_parts(operator: Operator) -> list[Operator | None]:
    """The real and the imaginary part, each in its quickest form, or None if it is 0."""
    matrix = sp.csr_array(operator)
    parts = [sp.csr_array(part, copy=True) for part in (matrix.real, matrix.imag)]
    for part in parts:
        part.eliminate_zeros()
    return [fastest_form(part) if part.nnz else None for part in parts]


def sparse_rows(matrix: Operator | None, dim: int, kind: Any = float) -> tuple[Array, Array, Array]:
    """A matrix as the compiled loops take it."""
    rows = sp.csr_array((dim, dim) if matrix is None else matrix)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), np.array(rows.data, kind)


def real_sandwiches(jump: Operator) -> list[tuple[Operator, bool, Operator]]:
    """J X J† as Σ left (R or T) rightᵀ. Each term is (left, whether it acts on T, right)."""
    re, im = real_parts(jump)
    terms = [(part, False, part) for part in (re, im) if part is not None]
    if re is not None and im is not None:
        terms += [(im, True, re), (-re, True, im)]
    return terms


class RealForm:
    """Calling it is the numpy form of G. `mask` is real and symmetric."""

    def __init__(self, effective: Operator, mask: Array, jumps: Sequence[Operator]) -> None:
        self.real, self.imaginary = real_parts(effective)
        self.mask = mask
        self.dim = len(mask)
        self.sandwiches = [term for jump in jumps for term in real_sandwiches(jump)]

    def __call__(self, r: Array) -> Array:
        total = self.mask * r
        to_transpose = []
        if self.real is None and self.imaginary is None and not self.sandwiches:
            return np.asarray(total)
        t = transposed(r)
        for part, direct, crossed, sign in ((self.real, r, t, 1), (self.imaginary, t, r, -1)):
            if part is not None:
                total += times_each(part, direct)
                to_transpose.append((sign, times_each(part, crossed)))
        for left, on_t, right in self.sandwiches:
            to_transpose.append(
                (1, times_each(right, transposed(times_each(left, t if on_t else r))))
            )
        for sign, term in to_transpose:
            (np.add if sign > 0 else np.subtract)(total, transposed(term), out=total)
        return np.asarray(total)

    def matrix(self) -> Operator:
        """The same as a sparse D²×D² matrix, for a row-major R."""
        one = sp.eye_array(self.dim)
        direct = [sp.diags_array(self.mask.ravel())]
        on_transpose = [sp.csr_array(direct[0].shape)]
        if self.real is not None:
            direct += [sp.kron(self.real, one, "csr"), sp.kron(one, self.real, "csr")]
        if self.imaginary is not None:
            on_transpose += [
                sp.kron(self.imaginary, one, "csr"),
                -sp.kron(one, self.imaginary, "csr"),
            ]
        for left, on_t, right in self.sandwiches:
            (on_transpose if on_t else direct).append(sp.kron(left, right, "csr"))
        transposing = np.arange(self.dim**2).reshape(self.dim, self.dim).T.ravel()
        return sp.csr_array(sum(direct) + sp.csr_array(sum(on_transpose))[:, transposing])

    def recurrence(self, hermitian: bool, kernel: str) -> Recurrence:
        if kernel == SPARSE:
            return SparseRecurrence(self, hermitian)
        if kernel == COMPILED:
            return CompiledRecurrence(self, hermitian)
        return PlaneRecurrence(self, hermitian)


class PlaneRecurrence(Recurrence):
    def packed(self, stack: Array) -> Array:
        if self.hermitian:
            return pack(stack)
        both = stack * (0.5 - 0.5j) + transposed(stack) * (0.5 + 0.5j)
        return np.stack([both.real, both.imag], axis=-3)

    def unpacked(self, stack: Array) -> Array:
        if self.hermitian:
            return super().unpacked(stack)
        both = stack[..., 0, :, :] + 1j * stack[..., 1, :, :]
        return np.asarray(both * (0.5 + 0.5j) + transposed(both) * (0.5 - 0.5j))


class SparseRecurrence(PlaneRecurrence):
    """For a small system, one sparse product is quicker than numpy's many calls."""

    def __init__(self, form: RealForm, hermitian: bool) -> None:
        self.matrix = matrix = form.matrix()

        def apply(planes: Array) -> Array:
            rows = planes.reshape(-1, form.dim**2)
            if len(rows) > 2:  # a stack shares the cost of numpy's calls
                return form(planes)
            return np.array([matrix @ row for row in rows]).reshape(planes.shape)

        super().__init__(apply, hermitian, SPARSE)


def entries_by_slot(matrix: Operator) -> tuple[Array, Array, Array]:
    """(rows, columns, values): the first entry of every row, then the second, and so on."""
    by_rows = sp.csr_array(matrix)
    rows = np.repeat(np.arange(by_rows.shape[0]), np.diff(by_rows.indptr))
    order = np.argsort(np.arange(by_rows.nnz) - by_rows.indptr[rows], kind="stable")
    columns = by_rows.indices
    return rows[order].astype(np.uint32), columns[order].astype(np.uint32), by_rows.data[order]


def _compiled_sandwiches(form: RealForm) -> tuple[Any, ...]:
    """The stacked lefts; (on T, first entry, end) for each term; and the rights' entries."""
    nothing = sp.csr_array((0, form.dim))
    lefts = sp.vstack([nothing, *(sp.csr_array(left) for left, _, _ in form.sandwiches)])
    rights = [
        entries_by_slot(nothing),
        *(entries_by_slot(right) for _, _, right in form.sandwiches),
    ]
    edges = np.cumsum([len(values) for _, _, values in rights])
    on_t = [on_t for _, on_t, _ in form.sandwiches]
    terms = np.array([on_t, edges[:-1], edges[1:]], np.int64).T.copy()
    rows, columns, values = map(np.concatenate, zip(*rights, strict=True))
    return sparse_rows(lefts, form.dim), terms, rows, columns, values.astype(float)


class CompiledRecurrence(PlaneRecurrence):
    """G and the recurrence together, in at most three passes over memory."""

    def __init__(self, form: RealForm, hermitian: bool) -> None:
        super().__init__(form, hermitian, COMPILED)
        self.mask = form.mask
        self.parts = sparse_rows(form.real, form.dim), sparse_rows(form.imaginary, form.dim)
        self.sandwiches = _compiled_sandwiches(form)
        self.scratch = threading.local()
        # Whether each pass before the last makes T, and whether it makes V.
        if form.real is not None:
            self.passes = [(True, False), (False, True)]  # Re E T needs the whole of T
        elif form.imaginary is not None or any(on_t for _, on_t, _ in form.sandwiches):
            self.passes = [(True, True)]
        else:
            self.passes = []

    def _planes(self, precision: np.dtype[Any]) -> Array:
        """This thread's room for T and V."""
        rooms: dict[str, Array] = vars(self.scratch)
        if precision.name not in rooms:
            # Rows whose length is a power of two would all fall on the same lines of the cache.
            dim = len(self.mask)
            rooms[precision.name] = np.zeros((2, dim, dim + 8), precision)
        return rooms[precision.name]

    def __call__(self, x: Array, y: Array, out: Array, a: float, b: float, c: float) -> Array:
        loops = compiled_loops()
        dim = len(self.mask)
        weights = (float(a), float(b), float(c))
        t, v = self._planes(x.dtype)
        threaded = dim > costs.CACHED_DIMS[-1]
        for r, other, result in zip(*(z.reshape(-1, dim, dim) for z in (x, y, out)), strict=True):
            for flags in self.passes:
                on_all_cores(
                    partial(loops.transpose_rows, *self.parts, r, t, v, *flags), dim, threaded
                )
            arrays = (r, t, v, other, result)
            on_all_cores(
                partial(
                    loops.finish_rows, *self.parts, self.mask, self.sandwiches, arrays, weights
                ),
                dim,
                threaded,
            )
        return out


_Function = TypeVar("_Function")


def compiled(function: _Function) -> _Function:
    """The decorator that compiles a loop. Its first use loads numba."""
    compiling = importlib.import_module("otoccore.kernels._compiling")
    return cast(_Function, compiling.compiled(function))


def compiled_loops() -> Any:
    """The module of compiled loops. The first call loads numba."""
    return importlib.import_module("otoccore.kernels._compiled")
