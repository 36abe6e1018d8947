"""Reading Qiskit's circuits, and OpenQASM through Qiskit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from circuit.processors._listing import (
    WIDEST_GATE,
    ListedLayer,
    Listing,
    Measurements,
    in_stages,
    require_few_gates,
)
from otoccore.expressions import as_sites
from otoccore.operators import Sites
from otoccore.runtime import Array

_CHANNELS = ("kraus", "quantum_channel", "superop", "qerror", "roerror", "pauli_lindblad_error")
_RESETS = ("reset", "initialize")
_WIDEST_MATRIX = 10  # qubits


class _Instruction(NamedTuple):
    """`matrix` has Qiskit's order, in which the first site is the rightmost factor."""

    name: str
    sites: Sites
    place: str
    matrix: Array | None = None


def _refusal(operation: Any) -> str:
    """Why this is not a gate, or "" if it may be one."""
    from qiskit.circuit import ControlFlowOp

    if isinstance(operation, ControlFlowOp) or getattr(operation, "condition", None):
        return "a condition, a loop or a box; write the circuit out as plain gates"
    if operation.name in _RESETS:
        return "a reset, which cannot be reversed; remove it, and give the initial state as `state`"
    if operation.name == "PauliEvolution" and operation.num_qubits > _WIDEST_MATRIX:
        return (
            "too wide for a matrix, and its definition is only a product formula; call decompose() "
            "to take that, or give its Hamiltonian as a Model"
        )
    if operation.name in _CHANNELS:
        return (
            "a channel, whose Kraus operators do not fix an OTOC; give noise by its kind, or as "
            "the jumps of a Layer"
        )
    return ""


def _matrix(operation: Any) -> Array | None:
    """None if it is to be taken apart, or if Qiskit cannot give one.

    A gate that has a matrix of its own stays whole, since its definition may only approximate it.
    """
    from qiskit.circuit import Gate
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    own_method = getattr(type(operation), "to_matrix", Gate.to_matrix) is not Gate.to_matrix
    has_its_own = own_method or hasattr(operation, "__array__")
    if operation.num_qubits > (_WIDEST_MATRIX if has_its_own else WIDEST_GATE):
        return None
    try:
        return np.asarray(Operator(operation).data)
    except (QiskitError, TypeError):
        return None


def _instructions(circuit: Any, sites: Sites, within: str = "") -> Iterator[_Instruction]:
    """Those of a circuit whose qubits are these sites. What has no matrix is taken apart."""
    for number, instruction in enumerate(circuit.data):
        operation = instruction.operation
        own = tuple(sites[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        qubits = ", ".join(str(site - 1) for site in own)
        place = f"instruction {number} ({operation.name} on qubit {qubits}){within}"
        if reason := _refusal(operation):
            raise ValueError(f"{place} is {reason}")
        if not own:  # a global phase, or a classical variable
            continue
        if operation.name in ("barrier", "measure"):
            if operation.name == "measure" or not within:
                yield _Instruction(operation.name, own, place)
        elif (matrix := _matrix(operation)) is not None:
            yield _Instruction(operation.name, own, place, matrix)
        elif getattr(operation, "definition", None) is not None:
            yield from _instructions(operation.definition, own, f" inside {place}")
        else:
            raise ValueError(f"{place} has no matrix and no definition; define it, or remove it")


def from_qiskit(circuit: Any) -> Listing:
    """Qubit q is site q + 1, counted through all the registers."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:8])
        raise ValueError(f"the circuit has the unbound parameters {names}; use assign_parameters")
    qubits = as_sites(circuit.num_qubits, "the number of qubits")
    require_few_gates(len(circuit.data))

    measured = Measurements()
    with_barrier: set[int] = set()
    between_barriers: list[list[tuple[Sites, Array]]] = [[]]
    for count, (name, sites, place, matrix) in enumerate(
        _instructions(circuit, tuple(range(1, qubits + 1)))
    ):
        require_few_gates(count)
        if name == "delay" and measured.has_all(sites):
            continue
        if matrix is not None:
            measured.require_none_on(sites, place)
            between_barriers[-1].append((sites[::-1], matrix))
        elif name == "measure":
            measured.add(sites, place)
        else:
            between_barriers.append([])
            with_barrier.update(sites)

    # A barrier that has no gates on one side, as before the measurements, ends no layer.
    groups = [in_stages(gates) for gates in between_barriers if gates]
    notes = measured.notes + _layout_notes(circuit)
    if len(groups) == 1:
        groups = [[stage] for stage in groups[0]]
    elif groups and len(with_barrier) < qubits:
        notes.append(
            f"its barriers cover only some qubits, but end all {len(groups)} of its layers"
        )
    return Listing(qubits, [ListedLayer(stages) for stages in groups], notes)


def _layout_notes(circuit: Any) -> list[str]:
    """A transpiler may put a qubit elsewhere, and may leave out a swap by renaming two of them."""
    layout = getattr(circuit, "layout", None)
    if layout is None:
        return []
    first = layout.initial_index_layout(filter_ancillas=True)
    last = layout.final_index_layout()
    if first == last == list(range(len(first))):
        return []
    return [
        "the circuit was transpiled, and the sites are its physical qubits. Its own qubits start "
        f"on the sites {[q + 1 for q in first]}, where B acts, and end on {[q + 1 for q in last]}, "
        "where A does"
    ]


def _from_version_2(text: str) -> Any:
    """Qiskit writes some gates that the standard library lacks. A file's own definition wins."""
    from qiskit import qasm2

    defined = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", text))
    extra = [x for x in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if x.builtin and x.name not in defined]
    return qasm2.loads(text, include_path=(), custom_instructions=extra)


def from_openqasm(text: str) -> Listing:
    """A text with no header is read as version 3, in which the header is optional."""
    from qiskit import qasm3

    without_comments = re.sub(r"//[^\n]*|/\*.*?\*/", "", text, flags=re.DOTALL)
    is_version_2 = (
        re.match(r"\s*OPENQASM\s+2", without_comments) or "qelib1.inc" in without_comments
    )
    for size in re.findall(r"\b(?:qreg\s+\w+|qubit)\s*\[\s*([0-9]+)", without_comments):
        as_sites(int(size), "the size of a register")  # before Qiskit builds it
    try:
        circuit = _from_version_2(text) if is_version_2 else qasm3.loads(text)
    except ImportError:
        raise
    except Exception as error:  # each parser has exceptions of its own
        cause = _unexpected_token(error) or str(error).strip("'\"") or "it has a syntax error"
        raise ValueError(f"it is not OpenQASM {2 if is_version_2 else 3}: {cause}") from None
    return from_qiskit(circuit)


def _unexpected_token(error: BaseException) -> str:
    """The parser of version 3 keeps the place in the exception behind its own."""
    causes = getattr(error.__cause__, "args", ())
    token = getattr(causes[0], "offendingToken", None) if causes else None
    return f"line {token.line}: unexpected {token.text!r}" if token else ""
