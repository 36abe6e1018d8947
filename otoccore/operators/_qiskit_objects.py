"""Qiskit's gates, operators and states as arrays, in which its qubit q is site q + 1."""

import warnings
from typing import Any

import numpy as np

from otoccore.operators._library_objects import SAME_GATE, is_a, pauli_sum, require_a_unitary
from otoccore.operators._terms import require_a_matrix
from otoccore.runtime import Array

FOLLOWS_SYNTHESIS = (
    "a PauliEvolutionGate is read as the product formula of its synthesis, which a processor would "
    "run; for the exact exponential, give it synthesis=MatrixExponential()"
)


def has_own_matrix(operation: Any) -> bool:
    """Whether Qiskit knows an operation's matrix without its definition."""
    from qiskit.circuit import Gate

    if is_a(operation, "qiskit.AnnotatedOperation", "qiskit._DefinedGate"):
        return False
    own_method = getattr(type(operation), "to_matrix", Gate.to_matrix) is not Gate.to_matrix
    return own_method or hasattr(operation, "__array__")


def _with_formulas_written_out(gate: Any) -> Any:
    """The same gate, with each evolution in it replaced by the gates of its synthesis."""
    if not holds_an_evolution(gate):
        return gate
    definition = definition_of(gate)
    written = definition.copy_empty_like()
    for instruction in definition.data:
        written.append(_with_formulas_written_out(instruction.operation), instruction.qubits)
    return written.to_gate()


def definition_of(operation: Any) -> Any:
    """The circuit that a Qiskit operation stands for, or None. Annotations are carried out."""
    from qiskit import circuit

    if not isinstance(operation, circuit.AnnotatedOperation):
        return getattr(operation, "definition", None)
    gate = operation.base_op
    if isinstance(gate, circuit.AnnotatedOperation) and (inner := definition_of(gate)) is not None:
        gate = inner.data[0].operation
    if not isinstance(gate, circuit.Gate):
        return None
    if holds_an_evolution(gate):  # as in the transpiler, the modifiers act on the product formula
        gate = _with_formulas_written_out(gate)
    for modifier in operation.modifiers:
        if isinstance(modifier, circuit.ControlModifier):
            count = modifier.num_ctrl_qubits
            gate = gate.control(count, ctrl_state=modifier.ctrl_state, annotated=False)
        elif isinstance(modifier, circuit.PowerModifier):
            gate = gate.power(modifier.power)
        else:
            gate = gate.inverse()
    definition = circuit.QuantumCircuit(operation.num_qubits)
    definition.append(gate, definition.qubits)
    return definition


def qiskit_matrix(operation: Any) -> Array:
    """What Qiskit's `Operator` gives, in Qiskit's order."""
    from qiskit.quantum_info import Operator as QiskitOperator
    from scipy.sparse import SparseEfficiencyWarning

    with warnings.catch_warnings(action="ignore", category=SparseEfficiencyWarning):
        return np.asarray(QiskitOperator(operation).data)


def holds_an_evolution(value: Any) -> bool:
    if is_a(value, "qiskit.QuantumCircuit"):
        return any(holds_an_evolution(x.operation) for x in value.data)
    if is_a(value, "qiskit.AnnotatedOperation"):
        return holds_an_evolution(value.base_op)
    if is_a(value, "qiskit.PauliEvolutionGate"):
        return True
    definition = None if has_own_matrix(value) else definition_of(value)
    return definition is not None and holds_an_evolution(definition)


def _synthesised(value: Any) -> Any:
    """The `Operator` of a gate or a circuit, with each evolution as its product formula."""
    from qiskit.quantum_info import Operator as QiskitOperator

    circuit = value if is_a(value, "qiskit.QuantumCircuit") else definition_of(value)
    total = QiskitOperator(np.exp(1j * float(circuit.global_phase)) * np.eye(2**value.num_qubits))
    for instruction in circuit.data:
        part = instruction.operation
        matrix = _synthesised(part) if holds_an_evolution(part) else QiskitOperator(part)
        total = total.compose(matrix, [circuit.find_bit(x).index for x in instruction.qubits])
    return total


def _qiskit_gate(name: str, value: Any) -> Array:
    """Of a gate or a circuit, in Qiskit's order."""
    require_a_unitary(name, (2,) * value.num_qubits)
    matrix = qiskit_matrix(value)
    if holds_an_evolution(value):
        as_run = np.asarray(_synthesised(value).data)
        if abs(as_run - matrix).max() > SAME_GATE:
            warnings.warn(f"{name}: {FOLLOWS_SYNTHESIS}", stacklevel=2)
            return as_run
    return matrix


def _array(name: str, value: Any) -> Any:
    from qiskit import quantum_info as info

    if is_a(value, "qiskit.StabilizerState"):
        require_a_matrix((2,) * value.num_qubits, 'give a product state, such as "++0-"')
        value = info.Statevector(value.clifford.to_circuit())
    if is_a(value, "qiskit.QuantumState"):
        return np.asarray(value.reverse_qargs().data)
    if is_a(value, "qiskit.SparseObservable"):
        value = info.SparsePauliOp.from_sparse_observable(value)
    if is_a(value, "qiskit.Pauli", "qiskit.SparsePauliOp"):
        labels = info.SparsePauliOp(value).to_list()
        strings = [(number, dict(enumerate(label[::-1], 1))) for label, number in labels]
        return pauli_sum(value.num_qubits, strings)
    if not is_a(value, "qiskit.Operator", "qiskit.ScalarOp"):
        value = _qiskit_gate(name, value)
    return np.asarray(info.Operator(value).reverse_qargs().data)


def qiskit_array(name: str, value: Any) -> Any:
    """The ket or the matrix of one of Qiskit's objects, with site 1 as its leftmost factor."""
    from qiskit.exceptions import QiskitError

    kind = type(value).__name__
    if is_a(value, "qiskit.QuantumChannel", "qiskit.BaseQuantumError"):
        raise TypeError(f"{name} must be an operator, got the channel {kind}; give noise as jumps")
    if is_a(value, "qiskit.PauliList"):
        raise ValueError(f"{name} must be one operator, got a PauliList; give a SparsePauliOp")
    if getattr(value, "qargs", None) is not None:
        raise ValueError(
            f"{name} is a {kind} with qargs; write it on all the qubits, as apply_layout does"
        )
    try:
        return _array(name, value)
    except (QiskitError, TypeError, AttributeError) as error:
        raise TypeError(
            f"{name} is Qiskit's {kind}, which has no matrix of numbers ({error}); give a gate, an "
            "operator or a state, and assign any parameters"
        ) from None
