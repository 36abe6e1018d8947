"""Circuits of Qiskit, Cirq and OpenQASM, against those libraries' own results."""

import sys
from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit
import qiskit.qasm2
import qiskit.qasm3
import sympy
from baselines import echo_with_aer
from processors import assert_same_up_to_a_phase, unitary_of
from qiskit.circuit import Parameter, library
from qiskit.quantum_info import Kraus, Operator, random_unitary
from scipy.stats import unitary_group
from support import assert_close

import circuit
import continuum
from circuit.processors import GATE_NAMES, haar_gate, named_gate


def assert_reads_as(source, qiskit_circuit):
    expected = Operator(qiskit_circuit).reverse_qargs().data
    assert_same_up_to_a_phase(unitary_of(circuit.layers(source)), expected)


def varied_circuit():
    first, second = qiskit.QuantumRegister(2, "a"), qiskit.QuantumRegister(3, "b")
    found = qiskit.QuantumCircuit(second, first, global_phase=0.3)
    own = qiskit.QuantumCircuit(2, name="own")
    own.ry(0.4, 0)
    own.cx(0, 1)
    found.h(first[0])
    found.cx(first[0], second[1])
    found.append(own.to_gate(), [first[1], second[0]])
    found.append(own.to_gate().control(1, ctrl_state=0), [second[2], first[0], second[1]])
    found.rzz(0.7, 4, 2)
    found.ecr(3, 0)
    found.sx(1)
    return found


def test_qiskits_order_registers_and_own_gates():
    source = varied_circuit()
    source.unitary(random_unitary(4, seed=1), [4, 1])
    source.append(library.QFTGate(5), [3, 1, 4, 0, 2])
    source.delay(10, 0)
    assert_reads_as(source, source)


def test_a_wide_gate_of_ones_own_is_taken_apart():
    source = qiskit.QuantumCircuit(5)
    source.append(varied_circuit().to_gate(), [4, 2, 0, 1, 3])
    assert circuit.layers(source).period > 1
    assert_reads_as(source, source)


def test_a_layout_and_a_partial_barrier_get_a_note():
    source = qiskit.QuantumCircuit(3)
    source.cx(0, 1)
    with pytest.warns(UserWarning, match=r"start on the sites \[3, 1, 2\]"):
        circuit.layers(
            qiskit.transpile(source, coupling_map=[[2, 0], [0, 1]], initial_layout=[2, 0, 1])
        )
    source.barrier(0)
    source.x(0)
    with pytest.warns(UserWarning, match="cover only some qubits"):
        circuit.layers(source)


@pytest.mark.parametrize("qubits", [1, 5])
def test_a_moment_of_waiting_is_a_layer(qubits):
    q = cirq.LineQubit.range(qubits)
    gates = cirq.Moment(cirq.H.on_each(q))
    for idle in ([], [cirq.wait(*q, nanos=20)], [cirq.IdentityGate(qubits).on(*q)]):
        source = cirq.Circuit(gates, cirq.Moment(idle), gates)
        nested = cirq.Circuit(cirq.CircuitOperation(source.freeze()))
        noisy = source.with_noise(cirq.depolarize(0.1))
        assert [circuit.layers(x).period for x in (source, nested, noisy)] == [3, 3, 3]


@pytest.mark.parametrize("version", [qiskit.qasm2, qiskit.qasm3])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_openqasm(version, encoding):
    source = varied_circuit()
    Path("c.qasm").write_text(
        f"// made for a test\n{version.dumps(source)}", encoding, newline="\r\n"
    )
    assert_reads_as("c.qasm", source)


def test_a_files_own_definition_wins():
    header = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];'
    Path("c.qasm").write_text(f"{header} gate swap a, b {{ cx a, b; }} swap q[1], q[0];")
    expected = qiskit.QuantumCircuit(2)
    expected.cx(1, 0)
    assert_reads_as(Path("c.qasm"), expected)


def test_layers_end_at_barriers_or_as_early_as_they_can():
    source = qiskit.QuantumCircuit(3)
    source.h(0)
    source.cx(0, 1)
    source.x(2)
    source.measure_all()  # its barrier stands between no gates
    with pytest.warns(UserWarning, match="measurements, of the sites 1, 2, 3, were dropped"):
        first, second = circuit.layers(source).layers
    assert [list(x.stages[0]) for x in (first, second)] == [[(1,), (3,)], [(2, 1)]]

    source.remove_final_measurements()
    source.barrier()
    source.barrier(0)
    source.cx(2, 1)
    assert [len(x.stages) for x in circuit.layers(source).layers] == [2, 1]
    assert_reads_as(source, source)


@pytest.mark.parametrize(
    "noise",
    [{"depolarising": 0.07}, {"dephasing": 0.06}, {"damping": 0.09}, {"two_qubit": 0.15}],
)
def test_the_echo_is_its_protocol_in_aer(noise):
    places = [[(0, 1), (3, 2)], [(2, 1)], [(1, 3), (0,)]]
    seeds = iter(range(9))
    gates = [{x: random_unitary(2 ** len(x), seed=next(seeds)) for x in layer} for layer in places]
    source = qiskit.QuantumCircuit(4)
    for layer in gates:
        for qubits, gate in layer.items():
            source.unitary(gate, qubits)
        source.barrier()
    a, b = circuit.terms("X4", 4), circuit.terms("Z1", 4)
    found = continuum.otoc(circuit.layers(source, **noise), a, b, 3, bath="echo").full
    expected = echo_with_aer(gates, 4, "x", 3, **noise)
    assert_close(found, expected, 1e-11)
    assert abs(expected - echo_with_aer(gates, 4, "x", 3)) > 1e-3  # the noise matters


def cirq_circuit():
    c, a, d, b, e = (cirq.GridQubit(*x) for x in [(1, 0), (0, 0), (1, 1), (0, 1), (2, 0)])
    inner = cirq.FrozenCircuit(cirq.CNOT(d, a), cirq.Y(a) ** 0.3)
    return cirq.Circuit(
        cirq.MatrixGate(unitary_group.rvs(4, random_state=1)).on(c, a),
        cirq.FSimGate(0.3, 0.5).on(b, d).with_tags("tag"),
        cirq.ry(0.4).on(b).controlled_by(c, control_values=[0]),
        cirq.CircuitOperation(inner, repetitions=2),
        cirq.qft(e, a, d, b, c),
        cirq.global_phase_operation(1j),
    )


def test_cirqs_sorted_qubits():
    source = cirq_circuit()
    assert_same_up_to_a_phase(unitary_of(circuit.layers(source)), cirq.unitary(source))


@pytest.mark.parametrize(
    ("channels", "depth"),
    [
        ([cirq.depolarize(0.1)], 2),
        ([cirq.phase_flip(0.1), cirq.amplitude_damp(0.3), cirq.phase_damp(0.2)], 2),
        ([cirq.depolarize(0.1, n_qubits=2)], 2),
        ([cirq.amplitude_damp(0.3), cirq.depolarize(0.2)], 4),
    ],
)
@pytest.mark.filterwarnings("ignore:damping and depolarising")
def test_cirqs_channels_are_read_as_noise(channels, depth):
    q = cirq.LineQubit.range(2)
    source = cirq.Circuit()
    for seed in (1, 2):
        source += cirq.Moment(cirq.MatrixGate(unitary_group.rvs(4, random_state=seed)).on(*q))
        for x in channels:
            source += cirq.Moment(x.on_each(*q) if x.num_qubits() == 1 else x.on(*q))
    cycle = circuit.layers(source)
    assert cycle.period == depth
    found = continuum.evolve(cycle, np.diag([0, 1, 0, 0]), depth, adjoint=True)
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    assert_close(found, simulator.simulate(source, initial_state=1).final_density_matrix, 1e-12)


def test_noise_after_the_measurements_is_dropped_with_them():
    q = cirq.LineQubit.range(2)
    source = cirq.Circuit(cirq.CNOT(*q), cirq.measure(*q)).with_noise(cirq.depolarize(0.03))
    with pytest.warns(UserWarning, match="dropped"):
        found = circuit.layers(source)
    assert found.record == circuit.layers(cirq.Circuit(cirq.CNOT(*q)), depolarizing=0.04).record


@pytest.mark.parametrize("name", sorted(set(GATE_NAMES) - {"cnot"}))
def test_named_gates_are_the_libraries(name):
    of_cirq = {"fsim": (cirq.FSimGate(0.3, 0.7), [0.3, 0.7]), "sqrt_iswap": (cirq.SQRT_ISWAP, [])}
    if name in of_cirq:
        gate, angles = of_cirq[name]
        expected = cirq.unitary(gate)
    else:
        gate = library.get_standard_gate_name_mapping()[name]
        angles = [0.3] * len(gate.params)
        expected = Operator(gate.base_class(*angles)).reverse_qargs().data
    assert_close(named_gate(name, angles), expected, 1e-15)


def test_seeded_gates_have_haars_moments():
    traces = np.array([np.trace(haar_gate(4, str(n))) for n in range(4000)])
    found = [
        traces.mean(),
        np.mean(traces**2),
        np.mean(abs(traces) ** 2),
        np.mean(abs(traces) ** 4) / 2,
    ]
    assert_close(found, [0, 0, 1, 1], 0.1)


def with_qiskit(step):
    source = qiskit.QuantumCircuit(2, 1)
    source.h(0)
    step(source)
    source.x(1)
    return source


def conditioned(source):
    with source.if_test((0, 1)):
        source.x(0)


def with_cirq(*operations):
    return cirq.Circuit(*operations, cirq.X(Q))


Q = cirq.LineQubit(0)


@pytest.mark.parametrize(
    ("source", "noise", "message"),
    [
        (
            lambda: with_qiskit(lambda c: c.measure(1, 0)),
            {},
            r"instruction 1 \(measure.* mid-circuit",
        ),
        (lambda: with_qiskit(lambda c: c.reset(0)), {}, "instruction 1 .* is a reset"),
        (lambda: with_qiskit(conditioned), {}, "instruction 1 .* is a condition"),
        (lambda: with_qiskit(lambda c: c.rx(Parameter("θ"), 0)), {}, "unbound parameters θ"),
        (
            lambda: with_qiskit(lambda c: c.append(Kraus([np.diag([1, 0]), np.diag([0, 1])]), [0])),
            {},
            "Kraus",
        ),
        (
            lambda: with_qiskit(lambda c: c.append(qiskit.circuit.Gate("g", 1, []), [0])),
            {},
            "no matrix",
        ),
        (lambda: with_qiskit(id), {"dephasing": 0.5}, "must be below 0.5"),
        (lambda: with_qiskit(id), {"damping": -0.1}, "probability of damping must be 0 or more"),
        (lambda: with_qiskit(id), {"depolarisng": 0.1}, "did you mean 'depolarising'"),
        (lambda: qiskit.QuantumCircuit(2), {}, "no gates"),
        (lambda: qiskit.QuantumCircuit(10_001), {}, "limit is 10000"),
        (lambda: with_cirq(cirq.measure(Q)), {}, "moment 0 is a measurement in mid-circuit"),
        (lambda: with_cirq(cirq.reset(Q)), {}, "moment 0 is a reset"),
        (lambda: with_cirq(cirq.X(Q).with_classical_controls("m")), {}, "is a condition"),
        (lambda: with_cirq(cirq.bit_flip(0.1)(Q)), {}, "bit_flip.* Kraus operators"),
        (lambda: with_cirq(cirq.depolarize(0.8)(Q)), {}, "moment 0: .* below 1"),
        (lambda: with_cirq(cirq.X(Q) ** sympy.Symbol("s")), {}, "unbound parameters s"),
        (lambda: "absent.qasm", {}, "no such file"),
        (lambda: np.eye(2), {}, "Qiskit or Cirq circuit"),
    ],
)
def test_bad_input_gets_its_cause_and_its_place(source, noise, message):
    with pytest.raises((ValueError, TypeError), match=message):
        circuit.layers(source(), **noise)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("OPENQASM 2.0;\nqreg q[1];\nfoo q[0];", "not OpenQASM 2: .*3,0: 'foo'"),
        ("OPENQASM 3.0;\nqubit[1] q;\nh q[0] ]];", "not OpenQASM 3: .*(line 3|L3)"),
        ("OPENQASM 2.0; qreg q[4000000000];", "limit is 10000"),
    ],
)
def test_a_bad_file_gets_its_place(text, message):
    Path("c.qasm").write_text(text)
    with pytest.raises(ValueError, match=f"c.qasm: .*{message}"):
        circuit.layers("c.qasm")


def test_the_missing_extra_is_named(monkeypatch):
    Path("c.qasm").write_text("OPENQASM 2.0;")
    monkeypatch.setitem(sys.modules, "qiskit", None)
    with pytest.raises(ValueError, match=r"otoclab\[circuits\]"):
        circuit.layers("c.qasm")
