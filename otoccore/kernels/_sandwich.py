"""⟨A X C Y⟩ for fixed A and C, which is all that an echo's light cone needs of each site."""

import numpy as np

from otoccore.kernels._real_form import (
    compiled_loops,
    entries_by_slot,
    real_sandwiches,
    sparse_rows,
)
from otoccore.kernels._recurrence import COMPILED, choose_kernel
from otoccore.operators import sandwiched, transposed
from otoccore.runtime import Array, Operator


class Sandwich:
    """Calling it with X and Yᵀ gives ⟨A X C Y⟩. The transpose then serves many sandwiches."""

    def __init__(self, a: Operator, c: Operator, uses: float) -> None:
        self.a = a
        self.c = c
        dim = a.shape[0]
        self.compiled = choose_kernel([COMPILED], dim, uses, [a, c]) == COMPILED
        if self.compiled:
            self.a_rows = sparse_rows(a, dim, a.dtype)
            self.c_entries = entries_by_slot(c.T)

    def __call__(self, x: Array, y_transposed: Array) -> complex:
        if self.compiled:
            rows = np.empty(len(x), dtype=complex)
            compiled_loops().sandwich_rows(self.a_rows, self.c_entries, x, y_transposed, rows)
            return complex(rows.mean())
        product = sandwiched(self.a, x, self.c)
        return complex(np.einsum("ij,ij->", product, y_transposed) / len(x))


class PackedSandwich:
    """⟨A X A Y⟩ for Hermitian operators. Calling it takes X and Y as Re + Im.

    For Hermitian M and Y, tr(M Y) is the sum of (Re M + Im M)(Re Y + Im Y) over the entries.
    """

    def __init__(self, a: Operator, uses: float) -> None:
        self.terms = [
            (Sandwich(left, right.T, uses), on_transpose)
            for left, on_transpose, right in real_sandwiches(a)
        ]

    def __call__(self, x: Array, y: Array) -> complex:
        total = 0j
        for term, on_transpose in self.terms:
            total += term(transposed(x) if on_transpose else x, y)
        return total
