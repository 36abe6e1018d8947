"""Each kind of model, against the same one built by hand."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy.linalg import expm
from scipy.stats import unitary_group
from support import ONE, X, Y, Z, assert_close, assert_within, coupling, dense, hermitian, operator

import circuit
import continuum
import otoclab
from otoccore.evolution import rms_norm

pytestmark = pytest.mark.filterwarnings("ignore:.*the distance on an open chain")

DESIGNED = """
sites = 4
periodic = true
hamiltonian = "X[i]*X[i+1] + h[i]*Z[i] + g*sum(Z[i]*Z[j]/abs(i-j)^1.5, i<j) + sum(Z[i])^2/L"
jumps = [{ each = "sqrt(gamma)*Z[i]" }, "0.1*sum(X[i])"]
a = "Z3"
b = "Z1"
time = 1
state = "0101"
realisation = 3

[parameters]
h = "uniform(-W, W)"
W = 2
g = 0.3
gamma = 0.1
"""
GATE = 'sites = 1\ngate = { file = "u.npy" }\na = "Z1"\nb = "X1"\nsteps = 3\n'


def load(text, **overrides):
    Path("mine.toml").write_text(text)
    return otoclab.study("mine.toml", **overrides)


def placed(matrix, sites):
    one = qutip.qeye(matrix.shape[0])
    return [
        qutip.tensor(*(matrix if n == site else one for n in range(sites))).full()
        for site in range(sites)
    ]


def test_a_disordered_ring_with_a_power_law():
    study, x, z = load(DESIGNED), placed(qutip.sigmax(), 4), placed(qutip.sigmaz(), 4)
    fields = study.draws["h"]
    h = sum(x[i] @ x[(i + 1) % 4] + fields[i] * z[i] for i in range(4)) + sum(z) @ sum(z) / 4
    h += 0.3 * sum(z[i] @ z[j] / (j - i) ** 1.5 for i, j in itertools.combinations(range(4), 2))
    assert_close(
        [dense(study.model.hamiltonian), *map(dense, study.model.jumps)],
        [h, *(0.1**0.5 * np.array(z)), 0.1 * sum(x)],
        1e-14,
    )
    result = otoclab.run(study, points=2)
    assert result.inputs["draws"] == {"h": fields}
    by_hand = continuum.otoc(study.model, z[2], z[0], 1, state=qutip.basis([2] * 4, [0, 1, 0, 1]))
    assert_close([result.full[-1], result.correlator[0]], [by_hand.full, 1], 1e-12)
    assert_close(
        load(DESIGNED, sites=5, W=4, state="01010").draws["h"][:4], 2 * np.array(fields), 1e-15
    )
    assert load(DESIGNED, realisation=4).draws != study.draws
    assert_close(dense(load(DESIGNED, h=str(fields)).model.hamiltonian), h, 1e-14)


def test_the_built_in_ring_and_spin_one_chain():
    for name, spin, sites in (("heisenberg", 0.5, 6), ("spin1", 1, 4)):
        study, s = otoclab.study(name), [placed(qutip.jmat(spin, axis), sites) for axis in "xyz"]
        bonds = range(sites if name == "heisenberg" else sites - 1)
        h = sum(part[i] @ part[(i + 1) % sites] for part in s for i in bonds)
        if name == "heisenberg":
            h, jumps = h + np.tensordot(study.draws["h"], s[2], 1), 0.2**0.5 * np.array(s[2])
        else:
            h, jumps = h + 0.5 * sum(z @ z for z in s[2]), [0.5**0.5 * s[2][-1]]
        assert_close(
            [dense(x) for x in (study.model.hamiltonian, *study.model.jumps)], [h, *jumps], 1e-14
        )


def test_the_users_own_operators():
    np.save("v.npy", v := hermitian(np.random.default_rng(0), 9))
    head = 'hamiltonian = "0.2*V"\njumps = ["sqrt(g)*V"]\na = "V"\nb = "V^2"\ntime = 1\n'
    tables = '[parameters]\ng = 4\n[operators]\nV = { file = "v.npy" }\n'
    assert_close(dense(load(head + tables).model.jumps[0]), 2 * v, 1e-15)
    study = load(
        f'sites = 2\ndim = 3\n{head}{tables}N = [[0, "1j", 0], [0, 1, 0], [0, 0, 2]]', b="N2"
    )
    assert_close(dense(study.b), np.kron(np.eye(3), [[0, 1j, 0], [0, 1, 0], [0, 0, 2]]), 0)


@pytest.mark.parametrize("bath", ["infinite", "fresh", 3])
def test_the_kicked_gate(bath, monkeypatch):
    study, x, z = (
        otoclab.study("kicked", sites=2, g=0.6, steps=5),
        placed(qutip.sigmax(), 3),
        placed(qutip.sigmaz(), 3),
    )
    u = expm(-0.6j * sum(x)) @ expm(-1j * (np.pi / 4 * (z[0] @ z[1] + z[1] @ z[2]) + 0.3 * sum(z)))
    assert_close(study.gate.unitary, u, 1e-14)
    result = otoclab.run(study, bath=bath)
    expected = circuit.otoc(
        circuit.Gate(u, 2), np.kron(ONE, Z), np.kron(Z, ONE), range(6), bath=bath, engine="tensor"
    )
    assert_close(result.circuit, expected.full, 1e-12)
    assert_close(otoclab.lightcone(study, bath=bath).full[-1], expected.full, 1e-12)
    monkeypatch.setattr("otoclab._timing._depth._SITES", [])
    monkeypatch.setattr("otoclab._timing._depth._DEPTHS", {"depth at fixed dt": [4]})
    assert otoclab.depth(study, bath=bath, budget=1e4).agree


def test_a_long_kicked_chain_runs_on_states():
    short = otoclab.run(otoclab.study("kicked", sites=3, b="X[L]", g=0.6, steps=1), bath=4)
    long = otoclab.run(
        otoclab.study("kicked", sites=13, b="X[L]", g=0.6, steps=1), bath=4, states=True
    )
    assert_within(long.sampled, short.circuit, 4 * long.sampled_stderr)
    assert (long.circuit, "left out" in long.note) == (None, True)


@pytest.mark.parametrize("q", [2, 3])
def test_a_dual_unitary_gate_has_the_known_light_cone_plateau(q):
    """Claeys and Lamacraft, arXiv:2003.01133."""
    rng, swap = (
        np.random.default_rng(q),
        np.eye(q * q).reshape(q, q, -1).swapaxes(0, 1).reshape(q * q, -1),
    )
    before, after = (np.kron(*unitary_group.rvs(q, 2, rng)) for _ in range(2))
    u = after @ swap @ np.diag(np.exp(2j * np.pi * rng.random(q * q))) @ before
    dual = u.reshape(q, q, q, q).swapaxes(1, 2).reshape(q * q, -1)
    assert_close(dual @ dual.conj().T, np.eye(q * q), 1e-14)
    np.save("u.npy", swap @ u)
    a, b = (x / rms_norm(x) for x in (coupling(rng, q), coupling(rng, q)))
    result = otoclab.run(load(GATE, dim=q, a=a, b=b, steps=5000), bath="fresh", points=2)
    assert_close(result.circuit[-1], -1 / (q * q - 1), 1e-9)


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (DESIGNED, {"h": [1, 2, 3]}, "hamiltonian: the list h has length 3"),
        (DESIGNED, {"h": [1] * 5}, "the list h has length 5, but there are 4 sites"),
        (DESIGNED, {"a": "Z[L+1]"}, "a: there is no site 5"),
        (
            DESIGNED,
            {"periodic": "false", "jumps": '[{each = "Z[i+4]"}]'},
            r"jumps\[0\]: .*leaves the chain",
        ),
        (DESIGNED, {"jumps": [{"each": "Z1"}]}, "needs the site index"),
        (DESIGNED.replace(", i<j", ""), {}, "hamiltonian: division by zero, at i = 1, at j = 1"),
        (
            DESIGNED + "[operators]\nN = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]",
            {},
            "operator N has shape",
        ),
        (DESIGNED + "[operators]\nW = [[1, 0], [0, 1]]", {}, "is a parameter"),
        (DESIGNED, {"state": "01"}, "state: .*one digit"),
        (DESIGNED, {"state": np.ones(16)}, "state: .*not normalised"),
        (DESIGNED, {"state": np.diag([2, -1] + [0] * 14)}, "state: .*not positive"),
        (DESIGNED, {"periodic": "maybe"}, "true or false"),
        (DESIGNED, {"gate": "Z1"}, "'hamiltonian' cannot stand beside 'gate'"),
        (DESIGNED, {"steps": 3}, "'steps' cannot stand beside 'hamiltonian'"),
        (GATE, {"gate": 2 * np.eye(4)}, "gate: .*must be unitary"),
        (GATE, {"gate": np.eye(3)}, "gate: .*multiple"),
        (GATE, {"gate": ["X1", "Sp2"]}, r"gate\[1\] must be Hermitian"),
        (GATE, {"a": "Z2"}, "a: there is no site 2"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_fault_has_its_cause_and_its_place(text, overrides, message):
    np.save("u.npy", np.eye(4))
    with pytest.raises(ValueError, match=f"mine.toml: .*{message}"):
        load(text, **overrides)


def test_a_state_from_a_file():
    ket = operator(np.random.default_rng(0), 2)[0]
    ket /= np.linalg.norm(ket)
    np.save("ket.npy", ket)
    np.savetxt("ket.txt", ket)
    np.savetxt("rho.txt", np.outer(ket, ket.conj()))
    for name in ("ket.npy", "ket.txt", "rho.txt"):
        found = otoclab.run(otoclab.study("qubit", state={"file": name}, b="Y1"), points=2)
        assert_close(found.correlator[0], ket.conj() @ X @ Y @ ket, 1e-14)


def test_a_name_that_the_study_uses_is_its_parameter():
    study = otoclab.study("qubit", dim=3, steps=2, hamiltonian="dim*steps*Z1")
    assert_close(dense(study.model.hamiltonian), 6 * Z, 0)
    assert_close(dense(study.changed(Dim=1).model.hamiltonian), 2 * Z, 0)


@pytest.mark.parametrize("name", ["heisenberg", "kicked", "spin1"])
def test_init_writes_the_new_studies(cli, name):
    assert cli("init", name, "--set", "sites=3", "--set", "state=010").status == 0
    expected = otoclab.study(name, sites=3, state="010")
    assert_close(*(otoclab.run(x, points=2).full for x in (f"{name}.toml", expected)), 0)
