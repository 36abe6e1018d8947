"""Sums of Pauli strings, and their sparse matrices."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Product, Terms
from otoccore.runtime import LimitError, Operator, memory_limit, show_bytes

# (x, z) ↦ the coefficient of Xˣ Zᶻ, where x and z are bit masks with site 1 as the top bit.
Strings: TypeAlias = dict[tuple[int, int], complex]

_MAX_BUILD_WORK = 1e9
_SINGLE: dict[str, Strings] = {
    "x": {(1, 0): 1},
    "y": {(1, 1): 1j},
    "z": {(0, 1): 1},
    "sx": {(1, 0): 0.5},
    "sy": {(1, 1): 0.5j},
    "sz": {(0, 1): 0.5},
    "sp": {(1, 0): 0.5, (1, 1): -0.5},
    "sm": {(1, 0): 0.5, (1, 1): 0.5},
    "N": {(0, 0): 0.5, (0, 1): -0.5},
}
_SINGLE |= {"A": _SINGLE["sp"], "Ad": _SINGLE["sm"]}
_PAULI = {
    (1, 0): np.array([[0, 1 + 0j], [1, 0]]),
    (1, 1): np.array([[0, -1j], [1j, 0]]),
    (0, 1): np.array([[1 + 0j, 0], [0, -1]]),
}


class PauliAlgebra:
    """Qubits with the built-in operators. No matrix exists until the end."""

    def __init__(self, sites: int) -> None:
        self.sites = sites

    def constant(self, value: complex) -> Strings:
        return {(0, 0): value}

    def on_site(self, name: str, site: int | None, own: bool = True) -> Strings:
        shift = self.sites - (site or 0)
        return {(x << shift, z << shift): value for (x, z), value in _SINGLE[name].items()}

    def string(self, site: int) -> Strings:
        """The product of Z over the sites before this one."""
        return {(0, 2**self.sites - 2 ** (self.sites - site + 1)): 1}

    def size(self, x: Strings) -> float:
        return len(x)

    def product_size(self, left: Strings, right: Strings) -> float:
        return len(left) * len(right)

    def total(self, terms: list[Strings]) -> Strings:
        total: Strings = {}
        for term in terms:
            for key, value in term.items():
                total[key] = total.get(key, 0) + value
        return total

    def product(self, left: Strings, right: Strings) -> Strings:
        total: Strings = {}
        for (x1, z1), first in left.items():
            for (x2, z2), second in right.items():
                key = (x1 ^ x2, z1 ^ z2)
                sign = -1 if (z1 & x2).bit_count() % 2 else 1
                total[key] = total.get(key, 0) + sign * first * second
        return total

    def is_finite(self, x: Strings) -> bool:
        return math.isfinite(sum(abs(v.real) + abs(v.imag) for v in x.values()))

    def finished(self, strings: Strings) -> Terms:
        return _StringTerms(self.sites, strings)


class _StringTerms(Terms):
    """A sum of Pauli strings, whose matrix comes straight from their masks."""

    def __init__(self, sites: int, strings: Strings) -> None:
        super().__init__((2,) * sites)
        self._strings = strings

    def _products(self) -> Iterator[Product]:
        for (x, z), value in self._strings.items():
            factors = {}
            left = x | z
            while left:
                bit = left.bit_length() - 1
                factors[len(self.dims) - bit] = _PAULI[x >> bit & 1, z >> bit & 1]
                left ^= 1 << bit
            yield Product(value * (-1j) ** ((x & z).bit_count() % 4), factors)  # XZ = −iY

    def _matrix(self) -> Operator:
        strings = self._strings
        sites = len(self.dims)
        dim = 2**sites
        by_flip: dict[int, list[tuple[int, complex]]] = {0: []}
        for (x, z), value in strings.items():
            if value:
                by_flip.setdefault(x, []).append((z, value))
        size = 48.0 * dim * len(by_flip)
        if len(strings) * dim > _MAX_BUILD_WORK or size > memory_limit():
            raise LimitError(
                f"{len(strings)} Pauli strings on {sites} sites ({show_bytes(size)}) are past the "
                "limit; use fewer sites or terms"
            )
        columns = np.arange(dim, dtype=np.int32)[:, None] ^ np.array(list(by_flip), dtype=np.int32)
        values = np.zeros(columns.shape[::-1], dtype=complex)
        for row, where, terms in zip(values, columns.T, by_flip.values(), strict=True):
            for z, value in terms:
                row += np.where(np.bitwise_count(where & z) & 1, -value, value)
        starts = np.arange(dim + 1) * len(by_flip)
        return sp.csr_array((values.T.ravel(), columns.ravel(), starts), shape=(dim, dim))
