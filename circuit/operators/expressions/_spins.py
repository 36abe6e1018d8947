"""Sites of any dimension, and the user's own operators, as sparse matrices."""

import numpy as np
import scipy.sparse as sp

from circuit.operators.expressions._scope import Scope
from circuit.runtime import Operator, require_memory

_ENTRIES_PER_PRODUCT = 500  # as slow as one product of two Pauli strings, in which work is counted


def spin_operators(dim: int) -> dict[str, Operator]:
    """Spin S = (dim − 1)/2, in the basis m = S, S − 1, …, −S."""
    spin = (dim - 1) / 2
    m = spin - np.arange(dim)
    raising = sp.diags_array(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), offsets=1)
    found = {"sp": raising, "sm": raising.T, "sz": sp.diags_array(m)}
    found |= {"sx": (raising + raising.T) / 2, "sy": (raising - raising.T) / 2j}
    return found | ({axis: 2 * found[f"s{axis}"] for axis in "xyz"} if dim == 2 else {})


class MatrixAlgebra:
    """The same operations as `PauliAlgebra`. An operator that cannot be placed is a ValueError."""

    def __init__(self, scope: Scope) -> None:
        self.dim, self.states = scope.dim, int(scope.dim**scope.length)
        self.operators = {**spin_operators(scope.dim), **scope.operators}

    def constant(self, value: complex) -> Operator:
        return sp.eye_array(self.states, dtype=complex, format="csr") * value

    def on_site(self, name: str, site: int | None) -> Operator:
        if name not in self.operators:
            raise ValueError(
                f"{name.upper()} is a Pauli matrix, but dim = {self.dim}; write S{name}, "
                "or define it under [operators]"
            )
        operator = self.operators[name]
        size = operator.shape[0]
        if site is None and size == self.dim < self.states:
            raise ValueError(
                f"{name!r} acts on one site, so it needs one, as in {name}1 or {name}[i]"
            )
        if site is not None and size != self.dim:
            raise ValueError(f"{name!r} acts on the whole system, so it takes no site")
        if size > self.states:
            raise ValueError(f"{name!r} acts on the ancilla too, so it can stand only in the gate")
        before = self.dim ** ((site or 1) - 1)
        require_memory("this operator", 60.0 * operator.nnz * self.states / size)
        inner = sp.kron(sp.eye_array(before), operator, format="csr")
        return sp.kron(inner, sp.eye_array(self.states // before // size), "csr").astype(complex)

    def size(self, x: Operator) -> float:
        return 30 + (int(x.nnz) + self.states) / _ENTRIES_PER_PRODUCT

    def product_size(self, left: Operator, right: Operator) -> float:
        products = float(np.diff(right.indptr)[left.indices].sum(dtype=float))
        require_memory("this product", 40 * min(products, float(self.states) ** 2))
        return 30 + (products + self.states) / _ENTRIES_PER_PRODUCT

    def total(self, terms: list[Operator]) -> Operator:
        if len(terms) < 2:
            return terms[0] if terms else self.constant(0)
        require_memory("this sum", 40.0 * sum(term.nnz for term in terms))
        return self.total(terms[::2]) + self.total(terms[1::2])

    def product(self, left: Operator, right: Operator) -> Operator:
        return left @ right

    def is_finite(self, x: Operator) -> bool:
        return bool(np.isfinite(x.data).all())

    def matrix(self, x: Operator) -> Operator:
        result = sp.csr_array(x, copy=True)
        result.eliminate_zeros()
        result.sort_indices()
        return result
