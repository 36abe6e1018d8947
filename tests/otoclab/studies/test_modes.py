"""Bosons, fermions and Majoranas, against QuTiP and against single-particle solutions."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy.linalg import expm
from support import assert_close, dense

import circuit
import continuum
import otoclab
from circuit import pauli


def read(text, **overrides):
    Path("own.toml").write_text(text, "utf-8")
    return otoclab.study("own.toml", **overrides)


def fermions(sites):
    return [qutip.fdestroy(sites, n).full() for n in range(sites)]


def majoranas(sites):
    return [x for c in fermions(sites) for x in (c + c.T, 1j * (c.T - c))]


@pytest.mark.parametrize("own", [None, {"V": np.eye(2)}], ids=["strings", "matrices"])
def test_fermions_are_qutips_and_anticommute(own):
    def read(text):
        return dense(pauli(f"{text}{'*V1' * bool(own)}", 3, operators=own))

    for n, c in enumerate(fermions(3), 1):
        assert_close([read(f"C{n}"), read(f"Cd[{n}]"), read(f"N{n}")], [c, c.T, c.T @ c], 0)
    assert_close([read(f"Chi[{n}]") for n in range(1, 7)], majoranas(3), 0)
    for m, n in itertools.product((1, 2, 3), repeat=2):
        assert_close(read(f"(C{m}*Cd{n} + Cd{n}*C{m})"), (m == n) * np.eye(8), 0)
        assert_close(read(f"(C{m}*C{n} + C{n}*C{m})"), 0, 0)
        assert_close(
            read(f"(Chi{m}*Chi{n + 1} + Chi{n + 1}*Chi{m})"), 2 * (m == n + 1) * np.eye(8), 0
        )


def test_a_boson_between_two_fermions_has_no_string():
    def read(text):
        return dense(pauli(text, 3, dim=[2, 4, 2]))

    assert_close(
        read("A2*Ad2 - Ad2*A2"),
        np.kron(np.kron(np.eye(2), np.diag([1, 1, 1, -3])), np.eye(2)),
        1e-15,
    )
    assert_close(read("Ad2*A2"), read("N2"), 1e-15)
    assert_close([read("C3*A2 - A2*C3"), read("C1*C3 + C3*C1")], 0, 0)


def test_the_cavity_is_qutips():
    study, eye = otoclab.study("cavity", cutoff=12, state={"levels": [0, 1, 11]}), qutip.qeye(2)
    mode, lower = qutip.tensor(eye, eye, qutip.destroy(12)), qutip.destroy(2)
    both = qutip.tensor(lower, eye, qutip.qeye(12)) + qutip.tensor(eye, lower, qutip.qeye(12))
    h = 0.5 * mode.dag() * mode + mode.dag() * both + mode * both.dag()
    assert_close(dense(study.model.hamiltonian), h.full(), 1e-14)
    assert_close(dense(study.model.jumps[0]), 0.2**0.5 * mode.full(), 1e-15)
    assert_close(study.state, qutip.basis([2, 2, 12], [0, 1, 11]).full(), 0)
    assert_close(
        otoclab.study("cavity", state="014").state, qutip.basis([2, 2, 5], [0, 1, 4]).full(), 0
    )
    assert otoclab.study("cavity", time=0.5, cutoff=3).converge().verdict == "converged"


def test_the_closed_syk_model_is_its_diagonalisation():
    study, chi = otoclab.study("syk", sites=3, mu=0, realisation=2), majoranas(3)
    draws = study.draws["J"]
    assert [tuple(row[:4]) for row in draws] == list(itertools.combinations(range(1, 7), 4))
    assert len({row[4] for row in draws}) == 15
    h = sum(j / 4 * np.linalg.multi_dot([chi[n - 1] for n in places]) for *places, j in draws)
    moved = expm(-10j * h) @ chi[0] @ expm(10j * h)
    assert_close(
        otoclab.run(study, points=2).full[-1], np.trace(moved @ chi[1] @ moved @ chi[1]) / 8, 1e-12
    )
    larger = np.array([row[4] for row in otoclab.study("syk", sites=7).draws["J"]])
    assert abs(larger.var() / (6 / 14**3) - 1) < 4 * (2 / len(larger)) ** 0.5


RING = """sites = 4
periodic = true
convention = "textbook"
hamiltonian = "exp(0.3j)*Cd[i]*C[i+1] + exp(-0.3j)*Cd[i+1]*C[i] + 0.4*cos(i)*N[i]"
jumps = ["sqrt(0.6)*C2", "sqrt(0.2)*Cd4"]
a = "C1"
b = "Cd3"
time = 1.3
"""


def test_a_lossy_ring_is_its_single_particle_solution(cli):
    """dc/dt = (−ih − Γ/2) c needs the parity, and the right sign on the last bond."""
    hop = np.exp(0.3j) * np.roll(np.eye(4), 1, axis=1)
    h = hop + hop.conj().T + np.diag(0.4 * np.cos([1, 2, 3, 4]))
    amplitude = expm(1.3 * (-1j * h - np.diag([0, 0.3, 0, 0.1])))[0, 2]
    study = read(RING)
    assert_close(otoclab.run(study, points=2).correlator[-1], amplitude / 2, 1e-10)
    assert "multiplied by the parity" in study.notes[0]
    assert (
        "note: jumps[0], jumps[1]: odd in the fermions" in cli("run", "own.toml", "--points", 2).err
    )


@pytest.mark.parametrize("drive", [False, True])
def test_an_odd_jump_leaves_other_modes_alone(drive):
    text = 'sites = 3\nconvention = "paper"\nhamiltonian = 0\n'
    text += 'a = "C1"\nc = "Cd1"\nb = "C2"\nd = "Cd2"\ntime = 1\n'
    rate = '[drives]\ng = "0.2 + t"' if drive else "[parameters]\ng = 0.2"
    study = read(f'{text}jumps = ["sqrt(g)*C3", "sqrt(g)*Cd3"]\n{rate}')
    assert_close(otoclab.run(study, points=2).full, -0.25, 1e-10)
    plain = circuit.Model(pauli("0", 3), [pauli(f"sqrt(0.2)*{x}3", 3) for x in ("C", "Cd")])
    assert abs(continuum.otoc(plain, study.a, study.b, 1, **study.options).full + 0.25) > 0.2


def test_a_spin_beside_odd_jumps_gets_a_warning():
    with pytest.warns(UserWarning, match="a flips a qubit as a spin"):
        read(RING, a="X4")


def test_tables_extremes_and_sums_over_more_indices():
    table = np.arange(9).reshape(3, 3) * (1 + 0.5j)
    expected = sum(
        table[i, j] * max(i + 1, 2) * min(j + 1, 2.5, 7) * pauli(f"X{i + 1}*Y{j + 1}", 3)
        for i, j in itertools.permutations(range(3), 2)
    )
    for given in (table, table.tolist()):
        assert_close(
            dense(pauli("sum(J[i,j]*max(i, 2)*min(j, 2.5, 7)*X[i]*Y[j], i!=j)", 3, J=given)),
            dense(expected),
            1e-14,
        )
    assert_close(dense(pauli("sum(X[i]*Y[j]*Z[k], k<=j<i)", 2)), dense(pauli("X2*Y1*Z1", 2)), 0)
    assert_close(dense(pauli("sum(Z[i]*Z[j]*Z[k])", 2)), dense(pauli("sum(Z[i])^3", 2)), 0)
    assert_close(
        dense(pauli("Chi[2*i-1]*Chi[2*i]", 3, periodic=True)), dense(pauli("1j*Z[i]", 3)), 0
    )
    chi = majoranas(2)
    ring = sum((n + 1) * chi[n] @ chi[(n + 1) % 4] for n in range(4))
    assert_close(dense(pauli("h[i]*Chi[i]*Chi[i+1]", 2, periodic=True, h=[1, 2, 3, 4])), ring, 0)


def test_a_draw_keeps_its_value_on_a_longer_chain_and_can_read_its_indices():
    short, long = (
        read(
            RING,
            sites=n,
            hamiltonian="sum(J[i,j]*N[i]*N[j], i<j)",
            J="uniform(1, 2)/dist(i, j)^9",
            periodic=False,
        ).draws["J"]
        for n in (4, 5)
    )
    assert all(row in long for row in short)
    assert all(1 < value * (j - i) ** 9 < 2 for i, j, value in long)


def test_the_users_own_names_win():
    assert_close(
        dense(pauli("sum(k*N[i]*Z[i]) + C1*l*X1", 2, k=2, N=3, C1=5, l=7)),
        dense(pauli("6*Z[i] + 35*X1", 2)),
        0,
    )
    text = 'sites = 2\nhamiltonian = "Chi[i]*Z[i] + A1*X1"\na = "X1"\nb = "Z2"\ntime = 1\n'
    text += '[parameters]\n"χ" = [1, 2]\na1 = 3'
    assert_close(dense(read(text).model.hamiltonian), dense(pauli("Z1 + 2*Z2 + 3*X1", 2)), 0)
    with pytest.warns(UserWarning, match="N is now a parameter"):
        read(RING, hamiltonian="N[1]*N[2]*Z1", N=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"dim": [2, 2, 3, 2]},
            r"(?s)hamiltonian: a fermion needs a site of dimension 2, but site 3.*column",
        ),
        ({"dim": [2, 2]}, "dim has 2 entries, but there are 4 sites"),
        ({"jumps": "C1 + 0.1*N2"}, r"jumps\[0\]: it has terms that are even in the fermions and"),
        ({"hamiltonian": "N1 + C2 + Cd2"}, "hamiltonian: it has a term that is odd"),
        ({"hamiltonian": "(Chi1 + Chi2)^3"}, "hamiltonian: it has a term that is odd"),
        ({"hamiltonian": "Chi[9]*Chi1"}, "no Majorana 9"),
        (
            {"hamiltonian": "sum(J[i,j]*N[i]*N[j])", "J": [[1, 2], [3, 4]]},
            r"has shape \(2, 2\), so there is no J\[1,3\]",
        ),
        ({"hamiltonian": "J[1,2]*N1", "J": [[1, 2], [3]]}, "rows of one length"),
        ({"hamiltonian": "J[1,2]*N1", "J": [1, 2]}, "needs 1 of the indices, not 2"),
        ({"hamiltonian": "J[1,2]*N1", "J": np.eye(5)}, "has length 5, but there are 4 sites"),
        ({"hamiltonian": "sum(k*N[i])"}, "unknown name 'k'"),
        ({"hamiltonian": "sum(k*N[i]*N[j], i<j<k)", "k": 1}, "the index k is also a parameter"),
        ({"hamiltonian": "sum(N[i]*N[j]*N[k], i!=j!=k)"}, "chain of != is ambiguous"),
        (
            {"state": {"levels": [0, 2, 0, 0]}},
            "state: site 2 has the levels 0 to 1, so 2 is past its cutoff",
        ),
        ({"state": {"levels": [0]}}, "has 1 levels, but there are 4 sites"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        read(RING, **changes)


@pytest.mark.parametrize(
    "text", ["sum(Chi[i]*Chi[j]*Chi[k]*Chi[l])", "sum(Cd[i]*Cd[j]*C[k]*C[l], i<j)"]
)
def test_a_sum_that_is_too_long_is_refused_before_its_terms_are_made(text, monkeypatch):
    from otoccore.expressions._strings import PauliAlgebra

    made, honest = [], PauliAlgebra.string
    monkeypatch.setattr(
        PauliAlgebra, "string", lambda *arguments: made.append(1) or honest(*arguments)
    )
    with pytest.raises(ValueError, match="more than the limit"):
        pauli(text, 20)
    assert 0 < len(made) < 100
