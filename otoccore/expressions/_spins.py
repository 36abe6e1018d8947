"""Sites of any dimension, and the user's own operators, as sparse matrices."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.expressions._scope import Scope
from otoccore.operators import sparse_sum
from otoccore.runtime import Array, Operator, require_memory

_ENTRIES_PER_PRODUCT = 500  # as slow as one product of two Pauli strings, in which work is counted


@functools.lru_cache(maxsize=16)
def site_operators(dim: int) -> dict[str, Operator]:
    """Spin S = (dim − 1)/2 in the basis m = S, S − 1, …, −S; and a boson with n = 0, 1, …"""
    spin = (dim - 1) / 2
    m = spin - np.arange(dim)
    raising = sp.diags_array(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), offsets=1)
    found = {"sp": raising, "sm": raising.T, "sz": sp.diags_array(m)}
    found |= {"sx": (raising + raising.T) / 2, "sy": (raising - raising.T) / 2j}
    lowering = sp.diags_array(np.sqrt(np.arange(1.0, dim)), offsets=1)
    found |= {"A": lowering, "Ad": lowering.T, "N": sp.diags_array(np.arange(float(dim)))}
    return found | ({axis: 2 * found[f"s{axis}"] for axis in "xyz"} if dim == 2 else {})


def qubit_signs(dims: tuple[int, ...], sites: int) -> Array:
    """The diagonal of the product of Z over the qubits among the first so many sites."""
    factors: list[Any] = [
        [1.0, -1.0] if dim == 2 and n < sites else np.ones(dim) for n, dim in enumerate(dims)
    ]
    return np.asarray(functools.reduce(np.kron, factors))


def named_operator(scope: Scope, name: str, site: int | None, own: bool) -> Operator:
    """Its matrix on this site, or on the whole system. With `own`, the user's name wins."""
    dims = scope.dims
    dim = dims[(site or 1) - 1]
    known = scope.operators if own and name in scope.operators else site_operators(dim)
    if name not in known:
        raise ValueError(
            f"{name.upper()} is a Pauli matrix, but dim = {dim} on site {site}; write S{name}, "
            "or define it under [operators]"
        )
    size = known[name].shape[0]
    if site is None and size in dims and len(dims) > 1:
        raise ValueError(f"{name!r} acts on one site, so it needs one, as in {name}1 or {name}[i]")
    if site is not None and size != dim:
        if size in dims:
            raise ValueError(f"{name!r} acts on {size} states, but site {site} has dim = {dim}")
        raise ValueError(f"{name!r} acts on the whole system, so it takes no site")
    return known[name]


class MatrixAlgebra:
    """The same operations as `PauliAlgebra`. An operator that cannot be placed is a ValueError."""

    def __init__(self, scope: Scope) -> None:
        self.dims = scope.dims
        self.states = math.prod(scope.dims)
        self.scope = scope

    def constant(self, value: complex) -> Operator:
        return sp.eye_array(self.states, dtype=complex, format="csr") * value

    def on_site(self, name: str, site: int | None, own: bool = True) -> Operator:
        operator = named_operator(self.scope, name, site, own)
        size = operator.shape[0]
        if size > self.states:
            raise ValueError(f"{name!r} acts on the ancilla too, so it can stand only in the gate")
        before = math.prod(self.dims[: (site or 1) - 1])
        require_memory("this operator", 60.0 * operator.nnz * self.states / size)
        inner = sp.kron(sp.eye_array(before), operator, format="csr")
        return sp.kron(inner, sp.eye_array(self.states // before // size), "csr").astype(complex)

    def string(self, site: int) -> Operator:
        """The product of Z over the qubits before this site."""
        return sp.diags_array(qubit_signs(self.dims, site - 1) + 0j, format="csr")

    def size(self, x: Operator) -> float:
        return 30 + (int(x.nnz) + self.states) / _ENTRIES_PER_PRODUCT

    def product_size(self, left: Operator, right: Operator) -> float:
        products = float(np.diff(right.indptr)[left.indices].sum(dtype=float))
        require_memory("this product", 40 * min(products, float(self.states) ** 2))
        return 30 + (products + self.states) / _ENTRIES_PER_PRODUCT

    def total(self, terms: list[Operator]) -> Operator:
        if not terms:
            return self.constant(0)
        require_memory("this sum", 40.0 * sum(term.nnz for term in terms))
        return sparse_sum(terms, terms[0].shape[0])

    def product(self, left: Operator, right: Operator) -> Operator:
        return left @ right

    def is_finite(self, x: Operator) -> bool:
        return bool(np.isfinite(x.data).all())

    def finished(self, x: Operator) -> Operator:
        result = sp.csr_array(x, copy=True)
        result.eliminate_zeros()
        result.sort_indices()
        return result
