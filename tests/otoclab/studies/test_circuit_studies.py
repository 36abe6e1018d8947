"""Studies of layers, and of circuits from files."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from processors import unitary_of, whole_gate
from support import assert_close

import circuit
import continuum
import otoclab
from circuit.processors import named_gate

RANDOM = """
sites = 4
a = "X[L]"
b = "Z1"
time = 5

[[cycle]]
layer = { gate = "haar", on = "odd" }

[[cycle]]
layer = { gate = "cx", on = "even" }

[noise]
depolarising = 0.01
"""
QASM = """OPENQASM 2.0;
include "qelib1.inc";
qreg q[3];
creg c[3];
ry(0.4) q[0];
cx q[0], q[1];
rxx(0.9) q[1], q[2];
measure q -> c;
"""


@pytest.fixture
def random():
    Path("random.toml").write_text(RANDOM)
    return "random.toml"


@pytest.fixture
def from_file():
    Path("own").mkdir()
    Path("own/c.qasm").write_text(QASM)
    Path("own/c.toml").write_text('circuit = { file = "c.qasm" }\na = "Z3"\nb = "Z1"\n')
    return "own/c.toml"


def with_layer(layer, **keys):
    return otoclab.study("random.toml", cycle=[{"layer": layer}], time=1, **keys)


def test_random_gates_are_new_at_each_use_and_follow_the_realisation(random):
    def gates(**overrides):
        layers = otoclab.study(random, **overrides).model.layers
        return np.array([x.stages[0][1, 2] for x in layers[::2]])

    assert len(np.unique(gates(), axis=0)) == 3
    assert (gates(time=9, sites=6)[:3] == gates()).all()
    assert (gates(realisation=1) != gates()).all()
    later = otoclab.run(random, times=[9], bath="echo").full
    assert later == otoclab.run(otoclab.study(random, time=9), times=[9], bath="echo").full
    study = otoclab.study(random)
    with pytest.raises(ValueError, match="does not repeat"):
        continuum.otoc(study.model, study.a, study.b, 9)


def test_run_gives_each_layer_and_saves_whole(random):
    result = otoclab.run(otoclab.study(random, **{"noise.depolarizing": 0}))
    assert result.times.tolist() == [0, 1, 2, 3, 4, 5]
    study = otoclab.study(random)
    u = unitary_of(circuit.Cycle(study.model.layers[:5]))
    word = u.conj().T @ study.a @ u @ study.b
    assert_close(result.full[-1], np.trace(word @ word) / 16, 1e-12)
    otoclab.save(result, "result.json")
    assert otoclab.load("result.json") == result


@pytest.mark.parametrize(
    ("layer", "keys", "places"),
    [
        ({"gate": "CZ", "on": "even"}, {"periodic": True}, [(2, 3), (4, 1)]),
        ({"gate": "h", "on": "even"}, {}, [(2,), (4,)]),
        ({"gate": "haar", "on": "sites"}, {}, [(1,), (2,), (3,), (4,)]),
        ({"gate": "cx", "on": [[4, 1]]}, {}, [(4, 1)]),
        ({"gate": "rzz(0.2)", "on": "edges"}, {"grid": [2, 2]}, [(1, 2), (1, 3), (2, 4), (3, 4)]),
        ([{"gate": "x", "on": [3]}, {"gate": "swap", "on": [[1, 2]]}], {}, [(3,), (1, 2)]),
        ([], {}, []),
    ],
)
def test_where_gates_stand(random, layer, keys, places):
    (found,) = with_layer(layer, **keys).model.layers
    assert [sites for stage in found.stages for sites in stage] == places


def test_own_gates_and_angles_from_parameters(random):
    own = np.kron(named_gate("h"), named_gate("s")) @ named_gate("cx")
    layer = [{"gate": "cz", "on": [[3, 1]]}, {"gate": "fsim(min(J, 1), 2*J)", "on": [[2, 4]]}]
    study = with_layer(layer, operators={"cz": own}, J=0.3)
    expected = whole_gate({(3, 1): own, (2, 4): named_gate("fsim", [0.3, 0.6])}, (2,) * 4)
    assert_close(unitary_of(study.model), expected, 1e-14)


def test_layers_stand_beside_models_and_take_jumps(random):
    cycle = [
        {"layer": {"gate": "x", "on": [1]}, "jumps": ["0.5*X1"]},
        {"hamiltonian": "Y1", "duration": 0.25},
    ]
    study = otoclab.study(random, cycle=cycle, a="X1", time=1.25, state="0000")
    expected = -np.exp(-0.5) * 0.99 * np.sin(0.5)
    assert_close(otoclab.run(study, bath="reduced").correlator, [0, 0, expected], 1e-12)


def test_a_circuit_from_a_file(cli, from_file):
    status, _, err = cli("run", from_file, "--set", "noise.damping=0.1", "--out", "here")
    assert status == 0
    assert "final measurements" in err
    with pytest.warns(UserWarning, match="dropped"):
        cycle = circuit.layers("own/c.qasm", damping=0.1)
    expected = continuum.otoc(cycle, circuit.pauli("Z3", 3), circuit.pauli("Z1", 3), [0, 1, 2, 3])
    assert_close(otoclab.load("here/run.json").full, expected.full, 1e-12)


def test_a_sweeps_key_holds_the_files_contents(from_file):
    def computed():
        options = {"job": "run", "bath": "echo", "workers": 1, "out": "grid"}
        return otoclab.sweep(from_file, {"noise.dephasing": [0.1]}, **options).computed

    assert [computed(), computed()] == [1, 0]
    Path("own/c.qasm").write_text(QASM.replace("0.4", "0.5"))
    assert computed() == 1


def test_barriers_can_be_set_and_swept(cli, from_file):
    Path("own/c.qasm").write_text(QASM.replace("cx", "barrier q;\ncx"))
    assert [otoclab.study(from_file, barriers=x).time for x in (True, "false")] == [2, 3]
    assert "barriers make 2 layers of what would be 3" in cli("run", from_file).err
    options = {"job": "run", "bath": "echo", "workers": 1, "out": "grid"}
    points = otoclab.sweep(from_file, {"barriers": [True, False]}, **options).points
    assert [x.curves.times[-1] for x in points] == [2, 3]
    with pytest.raises(ValueError, match="barriers must be true or false"):
        otoclab.study(from_file, barriers="never")


def test_barriers_need_a_circuit_unless_they_are_a_parameter(random):
    with pytest.raises(ValueError, match="'barriers' is for a circuit"):
        otoclab.study(random, barriers=False)
    study = otoclab.study(random, a="barriers*Z1", barriers=3)
    assert abs(study.a).max() == 3


@pytest.mark.parametrize(
    ("gate", "noise", "changed"),
    [
        ("g(a, b) x, y, z", {}, False),
        ("g(b, a) x, y, z", {}, True),
        ("g(a, b) x, y, z", {"noise.two_qubit": 0.1}, True),
    ],
)
def test_only_a_misread_file_gets_another_key(from_file, gate, noise, changed):
    body = "{ rx(a) x; cx x, y; rz(b) y; cx y, z; }"
    text = f'include "stdgates.inc"; gate {gate} {body} qubit[3] q; g(1, 2) q[0], q[1], q[2];'
    Path("own/c.qasm").write_text(text)
    study = otoclab.study(from_file, **noise)
    released = {"qubits": 3, "layers": 1, "sha256": hashlib.sha256(text.encode()).hexdigest()}
    assert (study.spec.record()["circuit"] != released) == changed
    assert study.time == (4 if noise else 1)


def test_the_other_commands(cli, random):
    small = ["--set", "sites=2", "--set", "time=2"]
    assert (
        cli("converge", random, *small, "--set", "environments=shared", "--tol", 1e-5).status == 0
    )
    assert cli("run", random, *small, "--dt", 0.5, "--bath", 2, "--samples", 2).status == 0
    cone = otoclab.lightcone(otoclab.study(random, sites=8), bath="echo", normalised=True)
    assert_close(cone.full[6:], 1, 1e-12)
    assert abs(cone.full[4, -1] - 1) > 1e-3


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"cycle": [{"layer": {"gate": "cnto", "on": "odd"}}]}, r"cycle\[0\].layer: .*'cnot'"),
        ({"cycle": [{"layer": {"gate": "rx", "on": "odd"}}]}, r"rx\(theta\)"),
        ({"cycle": [{"layer": {"gate": "cx", "on": "edges"}}]}, "both act on site 2"),
        ({"cycle": [{"layer": {"gate": "cx", "on": "sites"}}]}, r"must have shape \(2, 2\)"),
        ({"cycle": [{"layer": {"gate": "haar", "on": [[4, 5]]}}]}, "site 5, which is not there"),
        ({"cycle": [{"layer": {"gate": "cz"}}]}, "expected layer ="),
        ({"cycle": [{"layer": [], "hamiltonian": "Z1"}]}, "cannot stand beside a layer"),
        ({"cycle": [{"hamiltonian": "Z1", "duration": 1}]}, "this study has none"),
        ({"cycle": [{"layer": [], "duration": 0.5}]}, "for the time 1"),
        ({"grid": [2, 2]}, "on a lattice, list the pairs"),
        ({"noise": {"damping": 1}}, "noise: the probability of damping must be below 1"),
        ({"noise": {"dampng": 0.1}}, "did you mean 'damping'"),
        ({"noise": {"two_qubit": 0.1}, "environments": "site"}, "one site"),
        ({"dim": 3, "a": "Sz1", "b": "Sz2"}, "is for qubits"),
        ({"convention": "paper"}, "textbook"),
        ({"state": "ground"}, "needs a Hamiltonian"),
        ({"time": 1e6}, "limit of 100000 random gates"),
    ],
)
def test_bad_input_gets_its_cause_and_its_place(random, overrides, message):
    with pytest.raises(ValueError, match=f"random.toml: .*{message}"):
        otoclab.study(random, **overrides)
