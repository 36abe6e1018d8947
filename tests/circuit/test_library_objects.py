"""Gates, operators and states of Qiskit and Cirq, against the same written with our own sites."""

from contextlib import nullcontext
from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit
import sympy
from processors import whole_gate
from qiskit import quantum_info as info
from qiskit.circuit import Parameter, library
from scipy.linalg import expm
from support import assert_close

import circuit
import continuum
import otoclab
from otoccore.operators import as_operator, dense

Q = cirq.LineQubit.range(3)
CNOT = "(1 + Z1 + X2 - Z1*X2)/2"
H = "0.7*X1*Y2 + 0.4*Z2*X3 + 0.3*Y3"
IN_NEWER_QISKIT = []
if hasattr(info, "SparseObservable"):
    IN_NEWER_QISKIT.append((info.SparseObservable("0X"), "X1*(1 + Z2)/2", 2))
H_OF_QISKIT = info.SparsePauliOp(["IYX", "XZI", "YII"], [0.7, 0.4, 0.3])
H_OF_CIRQ = 0.7 * cirq.X(Q[0]) * cirq.Y(Q[1]) + 0.4 * cirq.Z(Q[1]) * cirq.X(Q[2])
H_OF_CIRQ += 0.3 * cirq.Y(Q[2])


def ours(text, sites=3):
    return circuit.pauli(text, sites).toarray()


def with_a_cx():
    source = qiskit.QuantumCircuit(2)
    source.cx(0, 1)
    return source


@pytest.mark.parametrize(
    ("given", "text", "sites"),
    [
        (H_OF_QISKIT, H, 3),
        (info.Operator(H_OF_QISKIT), H, 3),
        (info.Pauli("-iXIY"), "-1j*Y1*X3", 3),
        *IN_NEWER_QISKIT,
        (info.Clifford(library.CXGate()), CNOT, 2),
        (library.CXGate(), CNOT, 2),
        (library.XGate().control(annotated=True), CNOT, 2),
        (with_a_cx(), CNOT, 2),
        (H_OF_CIRQ, H, 3),
        (cirq.CNOT, CNOT, 2),
        (cirq.CNOT(Q[1], Q[0]), "(1 + Z2 + X1 - Z2*X1)/2", 2),
        (cirq.Circuit(cirq.CNOT(Q[0], Q[1])), CNOT, 2),
        (cirq.X.controlled(control_values=[False]), "(1 - Z1 + X2 + Z1*X2)/2", 2),
        (2j * cirq.Y(Q[1]) * cirq.X(Q[0]), "2j*X1*Y2", 2),
        (cirq.DensePauliString("YIX", coefficient=0.5), "0.5*Y1*X3", 3),
        (cirq.X + 2 * cirq.Y, "X1 + 2*Y1", 1),
    ],
)
def test_an_operator_has_our_sites(given, text, sites):
    assert_close(dense(as_operator("a", given)), ours(text, sites), 1e-14)


def test_qiskits_subsystems_may_have_any_size():
    first, second = np.arange(4).reshape(2, 2), np.arange(9).reshape(3, 3)
    given = info.Operator(np.kron(second, first), input_dims=(2, 3), output_dims=(2, 3))
    assert_close(as_operator("a", given), np.kron(first, second), 0)


@pytest.mark.parametrize("gate", [library.CXGate(), cirq.CNOT, cirq.CNOT(Q[2], Q[0])])
def test_a_layers_first_site_is_the_control(gate):
    (stage,) = circuit.Layer({(3, 1): gate}, 3).stages
    assert_close(whole_gate(stage, (2, 2, 2)), ours("(1 + Z3 + X1 - Z3*X1)/2"), 1e-14)


def test_an_evolution_as_a_layers_gate_follows_its_synthesis():
    gate = library.PauliEvolutionGate(info.SparsePauliOp(["YX", "IZ"], [0.7, 0.4]), 1.0)
    has_another_matrix = "to_matrix" in vars(type(gate))  # an old Qiskit has only the synthesis
    with (
        pytest.warns(UserWarning, match="product formula") if has_another_matrix else nullcontext()
    ):
        (stage,) = circuit.Layer({(1, 2): gate}, 2).stages
    expected = expm(-0.4j * ours("Z1", 2)) @ expm(-0.7j * ours("X1*Y2", 2))
    assert_close(stage[1, 2], expected, 1e-14)


@pytest.mark.filterwarnings("ignore:.* is read on 3 sites")
@pytest.mark.parametrize(
    ("h", "jump", "a", "b", "state"),
    [
        (H_OF_QISKIT, 0.5 * info.SparsePauliOp("IIZ"), info.Pauli("ZII"), info.Pauli("IIY"), state)
        for state in (
            info.Statevector.from_label("1r0"),
            info.DensityMatrix.from_label("1r0"),
            info.StabilizerState.from_stabilizer_list(["-ZII", "IYI", "IIZ"]),
        )
    ]
    + [
        (
            H_OF_CIRQ,
            0.5 * cirq.Z(Q[0]),
            cirq.Z(Q[2]),
            cirq.Y(Q[0]),
            cirq.KET_ONE(Q[2]) * cirq.KET_IMAG(Q[1]) * cirq.KET_ZERO(Q[0]),
        )
    ],
)
def test_every_role(h, jump, a, b, state):
    def values(h, jump, a, b, state):
        model = circuit.Model(h, jump, convention="textbook")
        summed = circuit.Model([h, [a, 0.3]], [jump], convention="textbook")
        layer = circuit.Layer({(1, 2): ours(CNOT, 2)}, 3, jump)
        return [
            continuum.otoc(model, a, b, 1.3, state=state).full,
            continuum.correlator(summed, a, b, 1.3, state=state),
            continuum.otoc(circuit.Cycle([layer]), b, b, 2, bath="echo").full,
            circuit.otoc(model.gate(0.3), a, b, 4, state=state).full,
        ]

    expected = values(ours(H), ours("0.5*Z1"), ours("Z3"), ours("Y1"), "0r1")
    assert_close(values(h, jump, a, b, state), expected, 1e-9)


def test_a_drive_and_a_list_of_jumps():
    driven = circuit.Model([H_OF_QISKIT, [info.Pauli("IIZ"), np.cos]], convention="textbook")
    assert_close(dense(driven.at(1).hamiltonian), ours(f"{H} + cos(1)*Z1"), 1e-14)
    jumps = circuit.Model(H_OF_QISKIT, info.PauliList(["IIZ", "IXI"])).jumps
    assert_close([dense(x) for x in jumps], [ours("Z1"), ours("X2")], 0)


def test_a_study_takes_them():
    Path("s.toml").write_text(
        f'sites = 3\nhamiltonian = "{H}"\na = "Z3"\nb = "Y1"\nstate = "0r1"\ntime = 1\n'
    )
    state = info.Statevector.from_label("1r0")
    theirs = otoclab.study("s.toml", hamiltonian=H_OF_CIRQ, a=info.Pauli("ZII"), state=state)
    found, expected = (otoclab.run(x, times=[1]).full for x in (theirs, "s.toml"))
    assert_close(found, expected, 1e-9)


def test_cirqs_qubits_are_never_placed_in_silence():
    with pytest.warns(UserWarning, match=r"on 3 sites, where q\(1\) is site 2"):
        assert_close(dense(as_operator("a", cirq.H(Q[1]), 8)), ours("(X2 + Z2)/sqrt(2)"), 1e-15)
    string = cirq.X(cirq.GridQubit(1, 0)) * cirq.Y(cirq.GridQubit(0, 4))
    with pytest.warns(UserWarning, match=r"q\(0, 4\) is site 1"):
        assert_close(dense(as_operator("a", string, 4)), ours("Y1*X2", 2), 0)
    with pytest.raises(ValueError, match=r"names its own qubits.*\.gate"):
        circuit.Layer({(2, 3): cirq.CNOT(Q[0], Q[1])}, 3)


@pytest.mark.parametrize(
    ("given", "dim", "message"),
    [
        (cirq.X(Q[0]) + cirq.Z(Q[2]), None, r"does not tell its sites.*\.matrix\(qubits\)"),
        (cirq.X(cirq.GridQubit(0, 0)), 4, "does not tell its sites"),
        (cirq.X(Q[2]), 4, "does not tell its sites"),
        (cirq.X(Q[0]), 6, "does not tell its sites"),
        (cirq.X, 4, r"must have shape \(4, 4\)"),
        (cirq.depolarize(0.1), 2, "no unitary"),
        (cirq.X ** sympy.Symbol("s"), 2, "unbound parameters s"),
        (library.RXGate(Parameter("θ")), 2, "assign any parameters"),
        (library.Reset(), 2, "no matrix"),
        (info.Kraus(np.eye(2)), 2, "the channel Kraus"),
        (info.Pauli("X")([1]), 2, "qargs"),
        (info.Pauli("X" * 40), None, "circuit.terms"),
    ],
)
def test_what_has_no_clear_matrix_is_refused(given, dim, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_operator("a", given, dim)
