"""OpenQASM 3, against plain matrices that are written from its specification."""

from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit
from processors import assert_same_up_to_a_phase, unitary_of, whole_gate
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag, expm
from support import assert_close

import circuit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUBITS = 6
ONE = np.eye(2)
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
H = (X + Z) / np.sqrt(2)
SX = (np.exp(0.25j * np.pi) * ONE + np.exp(-0.25j * np.pi) * X) / np.sqrt(2)
SWAP = np.eye(4)[[0, 2, 1, 3]]


def read(text, version="3.1", **options):
    header = f'OPENQASM {version};\ninclude "stdgates.inc";\n'
    Path("c.qasm").write_text(header + text, "utf-8")
    return circuit.layers("c.qasm", **options)


def u_of_3_1(theta, phi, lam):
    turn, left, right = np.exp(1j * np.array([theta, phi, lam]))
    rows = [
        [1 + turn, -1j * right * (1 - turn)],
        [1j * left * (1 - turn), left * right * (1 + turn)],
    ]
    return np.array(rows) / 2


def u_of_3_0(theta, phi, lam):
    return np.exp(-0.5j * theta) * u_of_3_1(theta, phi, lam)


def rotation(axis, theta):
    return expm(-0.5j * theta * axis)


def phase(lam):
    return np.diag([1, np.exp(1j * lam)])


def controlled(gate):
    return block_diag(np.eye(len(gate)), gate)


def power(gate, exponent):
    values, vectors = np.linalg.eig(gate)
    phases = np.where(abs(values + 1) < 1e-9, np.pi, np.angle(values))
    return vectors * np.exp(1j * exponent * phases) @ np.linalg.inv(vectors)


def built_in(u, a, b, c, d):
    """Each gate as it is written, with its matrix."""
    u3 = rotation(Z, b) @ rotation(Y, a) @ rotation(Z, c)
    u2 = rotation(Z, b) @ rotation(Y, np.pi / 2) @ rotation(Z, c)
    single = {"x": X, "y": Y, "z": Z, "h": H, f"p({a})": phase(a), f"phase({b})": phase(b)}
    single |= {f"r{name}({a})": rotation(x, a) for name, x in zip("xyz", (X, Y, Z), strict=True)}
    gates = single | {f"c{name}": controlled(x) for name, x in single.items()}
    gates |= {name: phase(np.pi / n) for name, n in [("s", 2), ("sdg", -2), ("t", 4), ("tdg", -4)]}
    gates |= {"sx": SX, "sxdg": SX.conj(), "id": ONE, "swap": SWAP, "cswap": controlled(SWAP)}
    gates |= {"CX": controlled(X), "ccx": controlled(controlled(X)), f"u1({d})": phase(d)}
    gates |= {f"u2({b}, {c})": u2, f"u3({a}, {b}, {c})": u3, f"U({a}, {b}, {c})": u(a, b, c)}
    gates[f"cu({a}, {b}, {c}, {d})"] = controlled(np.exp(1j * d) * u_of_3_0(a, b, c))
    return gates | {f"gphase({d})": np.exp([[1j * d]])}


MODIFIERS = {
    "inv": lambda gate: gate.conj().T,
    "pow(-2)": lambda gate: np.linalg.matrix_power(gate, -2),
    "pow(0.3)": lambda gate: power(gate, 0.3),
    "ctrl": controlled,
    "negctrl": lambda gate: block_diag(gate, np.eye(len(gate))),
    "ctrl(2)": lambda gate: controlled(controlled(gate)),
}


def random_statements(rng, gates, names):
    """Each gate with random modifiers on random qubits, and the product of them all."""
    lines = []
    total = np.eye(2 ** len(names))
    for text, gate in gates.items():
        for modifier in rng.choice(list(MODIFIERS), rng.integers(4)):
            if len(modified := MODIFIERS[modifier](gate)) <= len(total):
                text, gate = f"{modifier} @ {text}", modified
        on = rng.permutation(len(names))[: len(gate).bit_length() - 1]
        lines.append(f"{text} {', '.join(names[n] for n in on)};")
        total = whole_gate({tuple(on + 1): gate}, (2,) * len(names)) @ total
    return "\n".join(lines), total


@pytest.mark.parametrize(("version", "u", "seed"), [("3.1", u_of_3_1, 1), ("3.0", u_of_3_0, 2)])
def test_random_programs(version, u, seed):
    rng = np.random.default_rng(seed)
    gates = built_in(u, *rng.uniform(-7, 7, 4).round(3))
    text = f"qubit[{QUBITS}] q;"
    for n, names in enumerate(["a", "ba", "cab", "bca", "edcba"]):
        fitting = [x for x in gates if len(gates[x]) <= 2 ** len(names)]
        chosen = {x: gates[x] for x in [*rng.choice(fitting, 2), *fitting[-3:]]}
        body, gates[f"g{n}"] = random_statements(rng, chosen, names)
        text += f"gate g{n} {', '.join(names)} {{ {body} }}\n"
    body, expected = random_statements(rng, gates, [f"q[{n}]" for n in range(QUBITS)])
    for options in ({}, {"two_qubit": 0}):
        assert_same_up_to_a_phase(unitary_of(read(text + body, version, **options)), expected)


@pytest.mark.parametrize("gate", ["gphase(0.4)", "U(0.7, 0.2, 0.9)", "u3(0.7, 0.2, 0.9)"])
def test_many_controls_keep_the_phase(gate):
    expected = built_in(u_of_3_1, 0.7, 0.2, 0.9, 0.4)[gate]
    for modifier in ("negctrl", "inv", "ctrl(2)", "negctrl", "ctrl"):
        gate, expected = f"{modifier} @ {gate}", MODIFIERS[modifier](expected)
    qubits = len(expected).bit_length() - 1
    text = f"{gate} {', '.join(f'${n}' for n in range(qubits))};"
    assert_same_up_to_a_phase(unitary_of(read(text)), expected)


def test_arguments_are_bound_in_their_written_order():
    text = "gate g(theta, phi) a { rx(theta/2) a; rz(phi) a; } qubit q; g(1, 2) q;"
    assert_same_up_to_a_phase(unitary_of(read(text)), rotation(Z, 2) @ rotation(X, 0.5))


def test_the_phase_of_u_follows_the_version():
    text = "gate n a { U(π, 0, π) a; gphase(-π/2); } qubit[2] q; ctrl @ n q[0], q[1];"
    assert_same_up_to_a_phase(unitary_of(read(text)), controlled(X))
    with pytest.warns(UserWarning, match="write OPENQASM 3.1"):
        assert_same_up_to_a_phase(unitary_of(read(text, "3")), controlled(-1j * X))


@pytest.mark.parametrize(
    ("before", "written", "angle"),
    [
        ("const float a = sqrt(2); const int n = 3;", "a*n/2", 1.5 * np.sqrt(2)),
        ("float[64] a = 1; a /= 4; a += tau;", "a", 0.25 + 2 * np.pi),
        ("float[32] a = 0.1;", "a", float(np.float32(0.1))),
        ("angle[3] a = -0.8;", "a", 7 * np.pi / 4),
        ("", "-2**2 + 2**-1 + 7%4 + float(1)/4 + int(2.9)", 1.75),
        ("", "log(euler) + arctan(1) + floor(1.5)/2 + cos(0) + mod(5, 3)", 4.5 + np.pi / 4),
        ("bit[100000000] c; duration d = 5ns;", "1./2*pi", np.pi / 2),
    ],
)
def test_numbers(before, written, angle):
    (layer,) = read(f"{before} qubit q; rx({written}) q;").layers
    assert_close(layer.stages[0][(1,)], rotation(X, angle), 1e-14)


def test_integers_divide_without_a_fraction_and_get_a_note():
    with pytest.warns(UserWarning, match=r"1/2 is 0.* write 1\.0/2"):
        assert_close(unitary_of(read("qubit q; rx(1/2*pi) q;")), ONE, 0)


def test_registers_slices_and_aliases():
    cycle = read(
        """const int n = 2; qubit a; qubit[2*n] q; bit[2] c;
        let odd = q[1:2:3]; let ends = q[{3, 0}]; let joined = q[2:2] ++ odd;
        cx odd, a; barrier; cy ends, q[1:2]; barrier; cz joined[0], joined[-1]; barrier a, q;
        ch q[3:-1:2], q[:1]; c = measure ends; bit m = measure a;"""
    )
    found = [[sites for stage in layer.stages for sites in stage] for layer in cycle.layers]
    assert found == [[(3, 1), (5, 1)], [(5, 3), (2, 4)], [(4, 5)], [(5, 2), (4, 3)]]


def test_a_transpiled_circuit_is_on_its_physical_qubits():
    source = qiskit.QuantumCircuit(3)
    source.ry(0.4, 0)
    source.cx(0, 2)
    source.crx(0.9, 1, 0)
    options = {"coupling_map": [[0, 1], [1, 2], [2, 3]], "basis_gates": ["rz", "sx", "cx"]}
    source = qiskit.transpile(source, initial_layout=[3, 2, 1], seed_transpiler=1, **options)
    Path("c.qasm").write_text(qiskit.qasm3.dumps(source))
    with pytest.warns(UserWarning, match=r"\$0 to \$3 are the sites 1 to 4"):
        found = unitary_of(circuit.layers("c.qasm"))
    assert_same_up_to_a_phase(found, Operator(source.reverse_bits()).data)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_a_file_that_cirq_wrote(version):
    a, b = cirq.LineQubit.range(2)
    source = cirq.Circuit(cirq.X(a) ** -0.5, cirq.CNOT(a, b), cirq.Y(b) ** 0.25, cirq.H(a))
    Path("c.qasm").write_text(source.to_qasm(version=version, precision=15))
    assert_same_up_to_a_phase(unitary_of(circuit.layers("c.qasm")), source.unitary())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("qubit[10000*10000] r;", "limit is 10000"),
        ("qubit[10**10**10] r;", "has no value"),
        ("x $0;", "use one kind"),
        ("x r;", "r is not a qubit"),
        ("x q[2];", "outside a register of 2"),
        ("x q[1:0];", "holds no qubit"),
        ("cx q[0], q[0];", "one qubit twice"),
        ("qubit[3] r; cx q, r;", r"sizes \[2, 3\]"),
        ("cx q[0];", "takes 2 qubits, got 1"),
        ("rx q[0];", "takes 1 angles, got 0"),
        ("gate g a { g a; }", "g is not defined"),
        ("gate g a { x q; } g q;", "its qubits a"),
        ("float t = 1; gate g a { rx(t) a; } g q;", "as const"),
        ("float t; rx(t) q;", "no known value"),
        ("const float t = 1; t = 2;", "not a variable"),
        ("input float t;", "unbound parameters t"),
        ("rx(2^3) q;", r"written \*\*"),
        ("rx(sqrt(-1)) q;", "sqrt has no value"),
        ("angle t = 1; rx(t/2) q;", "declare a float"),
        ("uint[2] n = 4;", "does not fit"),
        ("gate g a { pow(1000) @ x a; } pow(1000) @ g q;", "more than 100000 gates"),
        ("reset q;", "a reset"),
        ("for int i in [0:1] { x q; }", "a loop"),
        ("bit c = measure q[0]; x q;", "measurement in mid-circuit"),
        ("pragma noise bit_flip(0.1) q[0]\n", "Pragma is not supported"),
        ('include "mine.inc";', "only stdgates.inc"),
    ],
)
def test_a_bad_program_gets_its_cause_and_its_line(text, message):
    with pytest.raises(ValueError, match=f"c.qasm: line 3: .*{message}"):
        read(f"qubit[2] q; {text}")
