"""Telling objects of Qiskit and Cirq without importing either, and what reading them shares."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from otoccore.operators._terms import Product, Terms, require_a_matrix
from otoccore.runtime import ENTRY_BYTES, Operator, require_memory

SAME_GATE = 1e-12  # two matrices of one gate that differ by less differ only by rounding

_PAULIS = {
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}
_DENSE_COPIES = 3.0  # that a library holds while it builds a unitary


@functools.lru_cache(maxsize=256)
def _classes(kind: type) -> frozenset[str]:
    return frozenset(f"{str(x.__module__).partition('.')[0]}.{x.__name__}" for x in kind.__mro__)


def is_a(value: object, *names: str) -> bool:
    """Whether it belongs to one of these classes, such as "qiskit.Pauli"."""
    kind: type = type(value)
    return not _classes(kind).isdisjoint(names)


def library_of(value: object) -> str | None:
    """The name of its library, for an object of Qiskit or Cirq."""
    kind: type = type(value)
    libraries = {name.partition(".")[0] for name in _classes(kind)}
    return next((name for name in ("qiskit", "cirq") if name in libraries), None)


def pauli_sum(qubits: int, strings: Iterable[tuple[Any, Mapping[int, str]]]) -> Operator:
    """From each string's coefficient, and its letters by site."""
    products = [
        Product(complex(coefficient), {n: _PAULIS[x] for n, x in letters.items() if x != "I"})
        for coefficient, letters in strings
    ]
    require_a_matrix((2,) * qubits, "write the operator with circuit.terms")
    return Terms((2,) * qubits, products).tocsr()


def require_a_unitary(name: str, dims: Sequence[int]) -> None:
    require_a_matrix(dims, "give a circuit to circuit.layers")
    require_memory(name, _DENSE_COPIES * ENTRY_BYTES * float(math.prod(dims)) ** 2)
