"""Cirq's gates, operations, Pauli sums and product states as arrays on the system's sites."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from otoccore.operators._algebra import dense
from otoccore.operators._library_objects import (
    SAME_GATE,
    is_a,
    library_of,
    pauli_sum,
    require_a_unitary,
)
from otoccore.operators._terms import Sites, placed, require_a_matrix
from otoccore.runtime import Array

_SHOWN_QUBITS = 12


def cirq_unitary(operation: Any) -> Array:
    """What an operation does in a circuit. Its first qubit is the leftmost factor.

    `cirq.unitary` misreads control values that are True or False.
    """
    import cirq

    in_circuit = cirq.Circuit(operation).unitary(qubit_order=operation.qubits)
    alone = cirq.unitary(operation)
    return np.asarray(alone if abs(alone - in_circuit).max() <= SAME_GATE else in_circuit)


def shown_sites(site_of: Mapping[Any, int]) -> str:
    """Which site each of Cirq's qubits is."""
    pairs = [f"{qubit} is site {site}" for qubit, site in site_of.items()]
    return ", ".join(pairs[:_SHOWN_QUBITS]) + (", …" if len(pairs) > _SHOWN_QUBITS else "")


def _cirq_qubits(value: Any) -> list[Any] | None:
    """In sorted order. A gate has none."""
    if is_a(value, "cirq.AbstractCircuit"):
        return sorted(value.all_qubits())
    return sorted(value.qubits) if hasattr(value, "qubits") else None


def _array(name: str, value: Any, site_of: Mapping[Any, int], count: int) -> Any:
    """On `count` sites. Those that none of its qubits is on are qubits too."""
    import cirq

    if isinstance(value, cirq.PauliString | cirq.PauliSum):
        terms = [value] if isinstance(value, cirq.PauliString) else value
        strings = [(x.coefficient, {site_of[q]: str(p) for q, p in x.items()}) for x in terms]
        return pauli_sum(count, strings)
    dims = [2] * count
    for qubit, site in site_of.items():
        dims[site - 1] = qubit.dimension
    require_a_matrix(dims)
    qubits = sorted(site_of)
    if isinstance(value, cirq.ProductState):
        return value.state_vector(qubit_order=sorted(site_of, key=site_of.__getitem__))
    require_a_unitary(name, [qubit.dimension for qubit in qubits])
    if isinstance(value, cirq.LinearCombinationOfOperations):
        matrix = value.matrix()
    elif isinstance(value, cirq.ProjectorSum):
        matrix = value.matrix(qubits)
    elif cirq.has_unitary(value) and not cirq.is_measurement(value):
        matrix = cirq.Circuit(value).unitary(qubit_order=qubits)
    else:
        raise TypeError(
            f"{name} is Cirq's {type(value).__name__}, which has no unitary; give a gate or a sum "
            "of Pauli strings, and noise as jumps"
        )
    return placed(matrix, tuple(site_of[qubit] for qubit in qubits), dims)


def _cirq_sites(name: str, qubits: list[Any], dim: int | None) -> tuple[dict[Any, int], int]:
    """The site of each qubit, and the number of sites. Any doubt gets a warning or an error."""
    on_a_line = all(is_a(qubit, "cirq.LineQubit", "cirq.LineQid") for qubit in qubits)
    from_zero = on_a_line and [qubit.x for qubit in qubits] == list(range(len(qubits)))
    own_dim = math.prod(qubit.dimension for qubit in qubits)
    site_of = {qubit: site for site, qubit in enumerate(qubits, 1)}
    count = len(qubits)
    if qubits and from_zero and dim in (None, own_dim):
        return site_of, count
    advice = "give its matrix on all the qubits, as .matrix(qubits) of a Pauli sum does"
    if dim != own_dim and (on_a_line or dim is not None):
        count = (dim or 1).bit_length() - 1
        fits = on_a_line and all(0 <= x.x < count and x.dimension == 2 for x in qubits)
        if not fits or dim != 2**count:
            shown = ", ".join(map(str, qubits[:_SHOWN_QUBITS])) or "no qubit"
            raise ValueError(
                f"{name} acts on {shown}, which does not tell its sites in the system; {advice}"
            )
        site_of = {qubit: qubit.x + 1 for qubit in qubits}
    if qubits:
        warnings.warn(
            f"{name} is read on {count} sites, where {shown_sites(site_of)}. If that is not what "
            f"you mean, {advice}",
            stacklevel=2,
        )
    return site_of, count


def _require_numbers(name: str, value: Any) -> None:
    import cirq

    parts = value if isinstance(value, cirq.PauliSum) else [value]
    if names := sorted({x for part in parts for x in cirq.parameter_names(part)}):
        raise TypeError(
            f"{name} has the unbound parameters {', '.join(names)}; use cirq.resolve_parameters"
        )


def cirq_array(name: str, value: Any, dim: int | None) -> Any:
    """The ket or the matrix of one of Cirq's objects. `dim` is the system's, if it is known."""
    import cirq

    _require_numbers(name, value)
    if isinstance(value, cirq.LinearCombinationOfGates):
        return value.matrix()
    if isinstance(value, cirq.Gate):
        shape = cirq.qid_shape(value)
        own = cirq.LineQubit.range(len(shape))
        own = [qubit.with_dimension(size) for qubit, size in zip(own, shape, strict=True)]
        site_of = {qubit: site for site, qubit in enumerate(own, 1)}
        return _array(name, value.on(*own), site_of, len(own))
    qubits = _cirq_qubits(value)
    if qubits is None:
        raise TypeError(
            f"{name} is Cirq's {type(value).__name__}; give a gate, an operation or a sum of Pauli "
            "strings"
        )
    return _array(name, value, *_cirq_sites(name, qubits, dim))


def gate_on_sites(name: str, value: Any, sites: Sites) -> Any:
    """A Cirq object that names qubits as its matrix on these sites, and anything else as it is."""
    qubits = _cirq_qubits(value) if library_of(value) == "cirq" else None
    if qubits is None:
        return value
    if not all(is_a(x, "cirq.LineQubit", "cirq.LineQid") and x.x + 1 in sites for x in qubits):
        raise ValueError(
            f"{name} names its own qubits, {', '.join(map(str, qubits))}; give its .gate, or put "
            "it on LineQubit(site - 1) for these sites"
        )
    _require_numbers(name, value)
    site_of = {qubit: sites.index(qubit.x + 1) + 1 for qubit in qubits}
    return dense(_array(name, value, site_of, len(sites)))
