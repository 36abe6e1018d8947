"""Random circuits of Qiskit, Cirq and OpenQASM 2 against their libraries, and their layers."""

import warnings
from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit
from processors import assert_same_up_to_a_phase, unitary_of
from qiskit import qasm2, qasm3, synthesis
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, PowerModifier, library
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_clifford, random_unitary
from scipy.linalg import expm
from scipy.stats import unitary_group
from support import assert_close

import circuit
import continuum
from otoccore.runtime import LimitError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUBITS = 5
HEADER = 'OPENQASM 2.0; include "qelib1.inc"; '


def as_file(text):
    Path("c.qasm").write_text(text, newline="")
    return "c.qasm"


def assert_reads_as(source, expected):
    """Whether or not its sub-circuits are taken apart."""
    if isinstance(expected, qiskit.QuantumCircuit):
        expected = Operator(expected).reverse_qargs().data
    for options in ({}, {"two_qubit": 0}):
        assert_same_up_to_a_phase(unitary_of(circuit.layers(source, **options)), expected)


def notes_of(source, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        circuit.layers(source, **options)
    return " | ".join(str(x.message) for x in caught)


def standard_gates(rng):
    samples = library.get_standard_gate_name_mapping().values()
    gates = [x for x in samples if isinstance(x, Gate) and x.num_qubits]
    return [x.base_class(*rng.uniform(-7, 7, len(x.params))) for x in gates]


def scattered(rng, operations, qubits=QUBITS):
    source = qiskit.QuantumCircuit(qubits, global_phase=rng.normal())
    for n in rng.permutation(len(operations)):
        on = rng.permutation(qubits)[: operations[n].num_qubits]
        source.append(operations[n], on.tolist())
    return source


def sub_circuit(rng, qubits):
    gates = [library.RYGate(rng.normal()), library.CXGate(), library.CRXGate(rng.normal())]
    return scattered(rng, gates, qubits)


def exportable_operations(rng):
    nested = scattered(rng, [sub_circuit(rng, 3).to_gate(), library.TGate()], 4)
    return [
        *standard_gates(rng),
        *(sub_circuit(rng, n).to_gate() for n in (2, 3, 5)),
        nested.to_gate().inverse(),
        sub_circuit(rng, 3).to_gate().repeat(2),
        sub_circuit(rng, 2).to_gate().control(1, ctrl_state=0, annotated=False),
        library.Barrier(3),
    ]


@pytest.mark.parametrize("seed", [1, 2])
def test_random_circuits_of_qiskit(seed):
    rng = np.random.default_rng(seed)
    others = [
        library.UnitaryGate(random_unitary(8, seed=seed)),
        library.QFTGate(5),
        library.MCXGate(4, ctrl_state=5),
        library.PermutationGate([2, 0, 1]),
        library.DiagonalGate(np.exp(1j * rng.normal(size=8))),
        library.GlobalPhaseGate(0.3),
        random_clifford(3, seed=seed),
        sub_circuit(rng, 4).to_instruction(),
        sub_circuit(rng, 3).to_gate().inverse(annotated=True),
        AnnotatedOperation(library.RYGate(0.4), [PowerModifier(3), ControlModifier(4, 6)]),
        qiskit.circuit.Delay(10),
    ]
    source = scattered(rng, exportable_operations(rng) + others)
    assert_reads_as(source, source)


@pytest.mark.parametrize("version", [qasm2, qasm3])
def test_random_circuits_that_qiskit_wrote(version):
    rng = np.random.default_rng(3)
    source = scattered(rng, [*exportable_operations(rng), qiskit.circuit.Delay(10)])
    assert_reads_as(as_file(version.dumps(source)), source)


def test_random_definitions_of_version_2():
    rng = np.random.default_rng(4)
    lines = [
        "gate g(theta, phi) b, a { rx(theta/2) a; barrier a; CX a, b; U(phi, 1/2, -phi^2) b; }",
        "gate k(z, a) c, b, d { g(sin(a), ln(2)*z) d, c; g(sqrt(2), z) c, b; }",
        "qreg r[2]; qreg q[3]; h q; cx q[1], r;",
    ]
    known = [x for x in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if x.name != "delay"]
    calls = [(x.name, x.num_params, x.num_qubits) for x in known] + [("g", 2, 2), ("k", 2, 3)]
    for name, angles, qubits in calls:
        on = rng.permutation(["r[0]", "r[1]", "q[0]", "q[1]", "q[2]"])[:qubits]
        lines.append(f"{name}({','.join(map(str, rng.integers(1, 9, angles)))}) {','.join(on)};")
    text = HEADER + "\n".join(lines)
    assert_reads_as(as_file(text), qasm2.loads(text, custom_instructions=known))


class Listed(cirq.Gate):
    """A gate that is only a list of others."""

    def _num_qubits_(self):
        return 3

    def _decompose_(self, q):
        return [cirq.H(q[2]), cirq.CNOT(q[2], q[0]), cirq.ISWAP(q[0], q[1]) ** 0.3]


@pytest.mark.parametrize("seed", [1, 2])
def test_random_circuits_of_cirq(seed):
    rng = np.random.default_rng(seed)
    powers = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.XX]
    gates = [
        *(x ** rng.normal() for x in [*powers, cirq.YY, cirq.ZZ, cirq.CCX, cirq.CCZ]),
        *(cirq.CSWAP, cirq.I, cirq.WaitGate(cirq.Duration(nanos=5)), Listed()),
        cirq.PhasedFSimGate(*rng.normal(size=5)),
        cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.5, axis_phase_exponent=0.7),
        cirq.MatrixGate(unitary_group.rvs(8, random_state=rng)),
        cirq.DiagonalGate(rng.normal(size=8).tolist()),
        cirq.QubitPermutationGate([2, 0, 1]),
        cirq.QuantumFourierTransformGate(5),
        cirq.DensePauliString("XYIZX", coefficient=1j),
        cirq.H.controlled(control_values=[False]),
        cirq.ry(0.4).controlled(control_values=[True, (False, True)]),
        cirq.rz(0.7).controlled(control_values=[False, True, 0, 1]),
        cirq.Y.controlled(control_values=cirq.SumOfProducts([[0, 1], [1, 0]])),
    ]
    q = cirq.GridQubit.rect(1, QUBITS)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.CNOT(q[3], q[0]), cirq.T(q[0])))
    operations = [x.on(*(q[n] for n in rng.permutation(QUBITS)[: x.num_qubits()])) for x in gates]
    operations += [
        cirq.H(q[1]).controlled_by(q[4], control_values=[False]).with_tags("tag"),
        inner.repeat(-2).with_qubit_mapping({q[0]: q[2]}),
        inner.controlled_by(q[1], control_values=[False]),
        cirq.PauliStringPhasor(cirq.X(q[3]) * cirq.Y(q[0]) * cirq.Z(q[1]), exponent_neg=0.3),
        cirq.global_phase_operation(1j),
    ]
    source = cirq.Circuit(operations[n] for n in rng.permutation(len(operations)))
    assert_reads_as(source, source.unitary())


@pytest.mark.parametrize("qubits", [2, 3, 5])
def test_an_evolution_follows_its_synthesis(qubits):
    labels = [x.ljust(qubits, "I") for x in ("ZZ", "IY")] + ["X" * (qubits - 1) + "I"]
    h = SparsePauliOp(labels, [0.9, 0.5, 0.7])
    half_steps = [expm(-0.5j * x.to_matrix()) for x in h]
    step = half_steps[2] @ half_steps[1] @ half_steps[0]
    for method, expected in [
        (synthesis.LieTrotter(reps=2), step @ step),
        (synthesis.MatrixExponential(), expm(-1j * h.to_matrix())),
    ]:
        source = qiskit.QuantumCircuit(qubits)
        source.append(library.PauliEvolutionGate(h, 1.0, synthesis=method), range(qubits))
        nested = qiskit.QuantumCircuit(qubits)
        nested.append(source.to_gate(), range(qubits))
        for given in (source, nested):
            assert_reads_as(given, Operator(expected).reverse_qargs().data)
            assert ("product formula" in notes_of(given)) == isinstance(
                method, synthesis.LieTrotter
            )


def test_an_evolution_that_is_too_wide_for_a_matrix_is_taken_apart():
    source = qiskit.QuantumCircuit(11)
    source.append(library.PauliEvolutionGate(Pauli("Z" * 11), 0.3), range(11))
    assert circuit.layers(source).period == source.decompose().depth()


@pytest.mark.parametrize(("qubits", "write"), [(4, None), (3, qasm2.dumps), (3, qasm3.dumps)])
def test_two_qubit_noise_acts_inside_a_sub_circuit(qubits, write):
    step = qiskit.QuantumCircuit(qubits)
    for n in range(qubits - 1):
        step.ry(0.5 + n, n)
        step.cx(n, n + 1)
    flat = step.compose(step)
    appended = qiskit.QuantumCircuit(qubits)
    appended.append(step.to_gate().repeat(2), range(qubits))
    source = as_file(write(appended)) if write else appended

    def echo(source, probability):
        cycle = circuit.layers(source, two_qubit=probability)
        a, b = circuit.terms(f"Z{qubits}", qubits), circuit.terms("X1", qubits)
        return continuum.otoc(cycle, a, b, cycle.period, bath="echo").full

    assert_close(echo(source, 0.1), echo(flat, 0.1), 1e-12)
    assert abs(echo(source, 0.1) - echo(source, 0)) > 1e-2
    assert circuit.layers(source).period == 1
    assert f"makes {flat.depth()} layers of 1" in notes_of(source, two_qubit=0.1)


def test_two_qubit_noise_acts_inside_cirqs_gates_and_tells_what_it_misses():
    q = cirq.LineQubit.range(3)
    (layer,) = circuit.layers(cirq.Circuit(Listed().on(*q)), two_qubit=0.1).layers
    assert len(layer.noise.labels) == 2 * 15
    assert "three or more qubits" in notes_of(cirq.Circuit(cirq.CCX(*q)), two_qubit=0.1)
    text = HEADER + "qreg q[2]; gate g a, b { cx a, b; cx b, a; } g q[0], q[1];"
    assert "on two qubits as one gate" in notes_of(as_file(text), two_qubit=0.1)


def test_barriers_can_be_ignored():
    source = qiskit.QuantumCircuit(2)
    source.x(0)
    source.barrier()
    for _ in range(3):
        source.ry(0.3, 1)
        source.cx(1, 0)
    assert [circuit.layers(source, barriers=x).period for x in (None, True, False)] == [2, 2, 6]
    assert "2 layers of what would be 6" in notes_of(source)
    assert notes_of(source, barriers=True) == notes_of(source, barriers=False) == ""
    expected = Operator(source).reverse_qargs().data
    assert_same_up_to_a_phase(unitary_of(circuit.layers(source, barriers=False)), expected)
    with pytest.raises(TypeError, match="True or False"):
        circuit.layers(source, barriers="false")
    with pytest.raises(ValueError, match="no barriers to ignore"):
        circuit.layers(cirq.Circuit(cirq.X(cirq.q(0))), barriers=False)


@pytest.mark.parametrize(
    ("qubits", "note"),
    [
        ([(0,), (1,)], ""),
        ([(4, 1), (4, 2)], ""),
        ([("a",), ("b",)], ""),
        ([(0,), (2,)], "q(2) is site 2"),
        ([(1,), (2,)], "q(1) is site 1"),
        ([(0, 0), (1, 1)], "q(1, 1) is site 2"),
        ([("q_0",), ("q_2",)], "q_2 is site 2"),
    ],
)
def test_cirqs_idle_qubits_get_a_note(qubits, note):
    found = notes_of(cirq.Circuit(cirq.CZ(*(cirq.q(*x) for x in qubits))))
    assert note in found
    assert bool(found) == bool(note)


def test_a_delay_gets_a_note():
    source = qiskit.QuantumCircuit(1)
    source.delay(100, 0)
    assert "duration of a delay" in notes_of(source)
    assert "duration of a delay" in notes_of(cirq.Circuit(cirq.wait(cirq.q(0), nanos=5)))
    for version in (qasm2, qasm3):
        assert "duration of a delay" in notes_of(as_file(version.dumps(source)))


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
@pytest.mark.parametrize("version", [qasm2, qasm3])
def test_comments_and_line_ends(version, end):
    source = qiskit.QuantumCircuit(2)
    source.sxdg(1)
    source.rzz(0.3, 0, 1)
    comments = " // the gate sxdg, a /* gate\n/* gate rzz // qreg r[99999];\n $7 */\n"
    text = version.dumps(source).replace("\n", comments).replace("\n", end)
    assert_reads_as(as_file(text), source)


def nested(header, depth, body):
    lines = [f"gate g{n + 1}(t) a {{ {body.replace('g', f'g{n}')} }}" for n in range(depth)]
    return as_file(f"{header} gate g0(t) a {{ rx(t) a; }} {' '.join(lines)} g{depth}(0.1) q[0];")


@pytest.mark.parametrize("header", [HEADER + "qreg q[1];", 'include "stdgates.inc"; qubit[1] q;'])
def test_nested_gates_are_read_or_refused_at_once(header):
    assert_reads_as(nested(header, 30, "g(t + 0.1) a;"), Operator(library.RXGate(3.1)).data)
    assert_reads_as(nested(header, 10, "g(t) a; g(t) a;"), Operator(library.RXGate(102.4)).data)
    with pytest.raises(LimitError, match="g30 stands for more than 100000 gates"):
        circuit.layers(nested(header, 30, "g(t + 1) a; g(2*t) a;"))
    with pytest.raises(LimitError, match="nested more than 64 deep"):
        circuit.layers(nested(header, 70, "g(t) a;"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no gates"),
        ("// nothing\n", "no gates"),
        ("OPENQASM 2.0;", "no gates"),
        ("OPENQASM 3.0;", "no gates"),
        ("OPENQASM 2.0; /* qreg", "never ends"),
        (HEADER + "qreg q[1]; creg c[100000000];", "100000000 classical bits"),
        (HEADER + "qreg q[9000]; qreg r[9000];", "limit is 10000"),
        (HEADER + "qreg q[9000];" + "h q;" * 9000, "more than 100000 gates"),
        (HEADER + "qreg q[1]; opaque g a; g q[0];", "no matrix and no definition"),
        (HEADER + "qreg q[1]; gate g(t) a { rx(1/t) a; } g(0) q[0];", "has no value"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_file_that_cannot_be_read(text, message):
    with pytest.raises(ValueError, match=message):
        circuit.layers(as_file(text))


@pytest.mark.parametrize("name", ["barrier", "measure", "reset", "delay"])
def test_a_users_gate_may_have_the_name_of_an_instruction(name):
    own = qiskit.QuantumCircuit(1, name=name)
    own.h(0)
    source = qiskit.QuantumCircuit(1)
    source.append(own.to_gate(), [0])
    assert_same_up_to_a_phase(unitary_of(circuit.layers(source)), Operator(own).data)


@pytest.mark.parametrize("wrapped", [False, True])
def test_an_annotated_inverse_undoes_the_product_formula(wrapped):
    gate = library.PauliEvolutionGate(SparsePauliOp(["XX", "ZI"], [1, 0.7]), 0.9)
    if wrapped:
        inner = qiskit.QuantumCircuit(2)
        inner.append(gate, [1, 0])
        gate = inner.to_gate()
    source = qiskit.QuantumCircuit(2)
    source.append(gate, [0, 1])
    source.append(AnnotatedOperation(gate, qiskit.circuit.InverseModifier()), [0, 1])
    assert_same_up_to_a_phase(unitary_of(circuit.layers(source)), np.eye(4))
