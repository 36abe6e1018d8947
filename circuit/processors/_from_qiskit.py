"""Reading Qiskit's circuits."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from circuit.processors._read_circuit import DELAY_NOTE, ReadCircuit, Recorder
from circuit.processors._unitaries import (
    IDLE,
    WIDEST_GATE,
    WIDEST_MATRIX,
    Placed,
    Unitary,
    require_a_small_definition,
    require_few_gates,
)
from otoccore.expressions import as_sites
from otoccore.operators import (
    FOLLOWS_SYNTHESIS,
    SAME_GATE,
    Sites,
    definition_of,
    has_own_matrix,
    holds_an_evolution,
    is_a,
    qiskit_matrix,
)
from otoccore.runtime import Array

CONTROL_FLOW = "a condition, a loop or a box; write the circuit out as plain gates"
RESET = "a reset, which cannot be reversed; remove it, and give the initial state as `state`"

_CHANNELS = ("kraus", "quantum_channel", "superop", "qerror", "roerror", "pauli_lindblad_error")
_RESETS = ("reset", "initialize")
_DEEPEST_OPERATOR = 8  # definitions inside each other that Qiskit multiplies out quickly


def _refusal(operation: Any) -> str:
    """Why this is not a gate, or "" if it may be one."""
    if is_a(operation, "qiskit.ControlFlowOp") or getattr(operation, "condition", None):
        return CONTROL_FLOW
    if is_a(operation, "qiskit.Gate"):  # a user's own gate may have any name
        return ""
    if operation.name in _RESETS:
        return RESET
    if operation.name in _CHANNELS:
        return (
            "a channel, whose Kraus operators do not fix an OTOC; give noise by its kind, or as "
            "the jumps of a Layer"
        )
    return ""


def _matrix(operation: Any) -> Array | None:
    """None if it is too wide, or if Qiskit cannot give one."""
    from qiskit.exceptions import QiskitError

    if operation.num_qubits > WIDEST_MATRIX:
        return None
    try:
        return qiskit_matrix(operation)
    except (QiskitError, TypeError):
        return None


def _is_delay(operation: Any) -> bool:
    """Qiskit's own, or the opaque one that stands for it in OpenQASM 2."""
    return bool(operation.name == "delay") and definition_of(operation) is None


def _measures(operation: Any) -> bool:
    """Whether its definition has a measurement, at any depth."""
    definition = definition_of(operation) if operation.num_clbits else None
    inner = () if definition is None else (x.operation for x in definition.data)
    return any(is_a(x, "qiskit.Measure") or _measures(x) for x in inner)


def _instructions(circuit: Any, within: str) -> Iterator[tuple[Any, list[int], str]]:
    """Each operation of a circuit, with its qubits' numbers and its place."""
    for number, instruction in enumerate(circuit.data):
        operation = instruction.operation
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        place = f"instruction {number} ({operation.name} on qubit {', '.join(map(str, qubits))})"
        place += f" inside {within}" if within else ""
        if reason := _refusal(operation):
            raise ValueError(f"{place} is {reason}")
        yield operation, qubits, place


class QiskitReader:
    """Hands Qiskit's operations to a `Recorder`.

    Matrices keep Qiskit's order, in which the first qubit is the rightmost factor. So every gate is
    placed on its qubits in reverse.

    Args:
        by_name: whether a name and its parameters fix a defined gate, as they do in one file.
    """

    def __init__(self, recorder: Recorder, *, by_name: bool = False) -> None:
        self.recorder = recorder
        self.by_name = by_name
        self._made: dict[Hashable, tuple[Unitary, Any]] = {}
        self._approximate: set[Unitary] = set()  # the gates that hold a product formula

    def read(self, circuit: Any, sites: Sites, within: str = "") -> None:
        """Records a circuit whose qubits are these sites."""
        for operation, qubits, place in _instructions(circuit, within):
            own = tuple(sites[qubit] for qubit in qubits)
            if not own:  # a global phase, or a classical variable
                continue
            if is_a(operation, "qiskit.Barrier") and within:
                self.recorder.inner_barriers = True
            elif is_a(operation, "qiskit.Barrier"):
                self.recorder.barrier(own)
            elif is_a(operation, "qiskit.Measure"):
                self.recorder.measure(own, place)
            elif _is_delay(operation):
                wait = next(iter(operation.params), 0), getattr(operation, "unit", "dt")
                self.recorder.delay(own, place, wait)
            elif _measures(operation):
                self.read(operation.definition, own, place)
            else:
                gate = self.gate(operation, place)
                gate.name = operation.name
                self.recorder.gate(Placed(gate, own[::-1]), place)

    def gate(self, operation: Any, place: str, depth: int = 0) -> Unitary:
        """The gate of an operation that stands inside so many definitions."""
        require_a_small_definition(operation.name, 0, depth)
        has_a_name = self.by_name and is_a(operation, "qiskit._DefinedGate")
        key = (operation.name, *operation.params) if has_a_name else id(operation)
        if key not in self._made:  # the operation is held, so that its id stays its own
            self._made[key] = self._new_gate(operation, place, depth), operation
        return self._made[key][0]

    def _new_gate(self, operation: Any, place: str, depth: int) -> Unitary:
        qubits = operation.num_qubits
        if _is_delay(operation) and qubits == 1:
            self.recorder.note(DELAY_NOTE)
            return IDLE
        annotated = is_a(operation, "qiskit.AnnotatedOperation") and holds_an_evolution(operation)
        is_evolution = annotated or is_a(operation, "qiskit.PauliEvolutionGate")
        stays_whole = has_own_matrix(operation)  # its definition may only approximate it
        if stays_whole and not is_evolution and (matrix := _matrix(operation)) is not None:
            return Unitary(qubits, matrix)
        if (definition := definition_of(operation)) is None:
            if (matrix := _matrix(operation)) is None:
                raise ValueError(
                    f"{place} has no matrix and no definition; define it, or remove it"
                )
            return Unitary(qubits, matrix)

        keeps_width = is_evolution or is_a(operation, "qiskit._DefinedGate")
        whole = qubits <= (WIDEST_MATRIX if keeps_width else WIDEST_GATE)
        gate = Unitary(qubits, None, self._parts(definition, place, depth + 1), whole=whole)
        require_a_small_definition(operation.name, gate.size, gate.depth)
        if is_evolution:
            return self._evolution(operation, gate)
        if any(part.gate in self._approximate for part in gate.parts or ()):
            self._approximate.add(gate)
        elif whole and not depth and not self.by_name and gate.depth <= _DEEPEST_OPERATOR:
            # Qiskit's own matrix, to its last digit, keeps the checksums in saved sweeps.
            return Unitary(qubits, _matrix(operation), gate.parts)
        return gate

    def _parts(self, definition: Any, within: str, depth: int) -> Iterator[Placed]:
        if phase := float(definition.global_phase):
            yield Placed(Unitary(0, np.exp([[1j * phase]])), ())
        for operation, qubits, place in _instructions(definition, within):
            if is_a(operation, "qiskit.Barrier"):
                self.recorder.inner_barriers = True
            elif qubits or operation.name == "global_phase":
                sites = tuple(definition.num_qubits - qubit for qubit in reversed(qubits))
                yield Placed(self.gate(operation, place, depth), sites)

    def _evolution(self, operation: Any, synthesised: Unitary) -> Unitary:
        """A `PauliEvolutionGate`, with a note unless its synthesis is known to be exact."""
        exact = _matrix(operation)
        if exact is not None and abs(exact - synthesised.matrix).max() <= SAME_GATE:
            return Unitary(synthesised.qubits, exact, synthesised.parts)
        self.recorder.note(FOLLOWS_SYNTHESIS)
        self._approximate.add(synthesised)
        return synthesised


def from_qiskit(circuit: Any, *, by_name: bool = False) -> ReadCircuit:
    """Qubit q is site q + 1, counted through all the registers."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:8])
        raise ValueError(f"the circuit has the unbound parameters {names}; use assign_parameters")
    if not circuit.num_qubits:
        raise ValueError("the circuit has no gates")
    qubits = as_sites(circuit.num_qubits, "the number of qubits")
    require_few_gates(len(circuit.data))
    recorder = Recorder()
    QiskitReader(recorder, by_name=by_name).read(circuit, tuple(range(1, qubits + 1)))
    for note in _layout_notes(circuit):
        recorder.note(note)
    return recorder.circuit(qubits)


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
