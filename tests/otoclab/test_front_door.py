"""`otoclab.otoc` and `lightcone` on every kind of system, against the functions behind them."""

from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit
from qiskit.quantum_info import Operator
from support import assert_close

import circuit
import continuum
import otoclab
from circuit import Cycle, Model, terms

H, JUMP = terms("X1*Y2 + 0.7*Z1 + 0.4*X2", 2), terms("0.6*Z2 + 0.3*X1", 2)
MODEL = Model(H, [JUMP], convention="textbook")
A, B = terms("Sp2 + 0.3*Z1", 2), terms("Y1", 2)
TIMES = np.array([[1.0, 0.2], [0.2, 0.6]])


@pytest.mark.parametrize(
    ("options", "quantity"),
    [
        ({}, "full OTOC"),
        ({"bath": "echo", "state": "+r", "normalised": True}, "normalised echo"),
        ({"bath": "fresh", "replicas": 3}, "OTOC with fresh ancillas (3 replicas)"),
        ({"bath": "reduced", "c": B, "d": A}, "reduced OTOC"),
    ],
)
def test_it_gives_the_limit_and_with_a_step_the_circuit(options, quantity):
    found = otoclab.otoc(MODEL, "Sp2 + 0.3*Z1", "Y1", TIMES, **options)
    assert_close(found.value, continuum.otoc(MODEL, A, B, TIMES, **options).full, 1e-9)
    assert (found.error.shape, str(found.quantity)) == ((2, 2), quantity)
    stepped = otoclab.otoc(MODEL, A, B, TIMES, dt=0.2, **options)
    exact = circuit.otoc(MODEL.gate(0.2), A, B, [[5, 1], [1, 3]], **options)
    assert_close(stepped.value, exact.full, 1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"dt": 0.2}, {"max_bond": 4}, {"dt": 0.2, "bath": 2, "samples": 4, "seed": 3}]
)
def test_a_list_for_a_gives_a_row_for_each(options):
    each = ["X2", A, A.toarray().tolist()]
    found = otoclab.otoc(MODEL, each, B, TIMES, **options)
    assert found.value.shape == found.error.shape == (3, 2, 2)
    assert_close(
        found.value, [otoclab.otoc(MODEL, x, B, TIMES, **options).value for x in each], 1e-9
    )
    assert "a[1]" in str(found)


def test_samples_are_within_their_errors():
    closed = Model(terms("Z[i]*Z[i+1] + X[i] + 0.5*Z[i]", 6))
    for system, options in ((closed, {}), (MODEL, {"dt": 0.5, "bath": 3})):
        drawn = otoclab.otoc(system, "Z2", "X1", 1, samples=40, seed=1, **options)
        assert 0 < drawn.error < 0.1
        assert_close(
            drawn.value, otoclab.otoc(system, "Z2", "X1", 1, **options).value, 4 * drawn.error
        )
    again = otoclab.otoc(closed, "Z2", "X1", 1, samples=4)
    assert again == otoclab.otoc(closed, "Z2", "X1", 1, samples=4, seed=again.inputs["seed"])


def test_a_study_gives_what_is_not_given():
    study = otoclab.study("ising", sites=3, state="0+1", time=0.8, replicas=3)
    assert_close(otoclab.otoc(study).value, otoclab.run(study, points=2).full[-1], 1e-9)
    other = study.changed(a="gamma*Y2", state="r00", replicas=2)
    found = otoclab.otoc(study, "gamma*Y2", times=[0.8], state="r00", replicas=2)
    assert_close(found.value, otoclab.run(other, times=[0.8]).full, 1e-9)
    assert (found.inputs["study"]["a"], found.inputs["study"]["state"]) == ("gamma*Y2", "r00")
    assert_close(
        otoclab.otoc("kicked", times=[1, 2]).value, otoclab.run("kicked", times=[1, 2]).full, 1e-10
    )


def three_qubits():
    source = qiskit.QuantumCircuit(3)
    source.ry(0.7, 0)
    source.cx(0, 2)
    source.rxx(0.9, 2, 1)
    return source


def test_a_circuit_of_another_library_runs_to_its_end():
    source = three_qubits()
    u = Operator(source).reverse_qargs().data
    a, b = (circuit.pauli(x, 3).toarray() for x in ("Y3", "Y1"))
    word = u.conj().T @ a @ u @ b
    qubits = cirq.LineQubit.range(3)
    in_cirq = cirq.Circuit(
        cirq.ry(0.7)(qubits[0]), cirq.CX(qubits[0], qubits[2]), cirq.ms(0.45)(qubits[2], qubits[1])
    )
    Path("c.qasm").write_text(qiskit.qasm2.dumps(source))
    for system in (source, in_cirq, "c.qasm"):
        found = otoclab.otoc(system, "Y3", "Y1", state="+00")
        ket = np.kron([1, 1], np.eye(4)[0]) / 2**0.5
        assert_close(found.value, ket @ word @ word @ ket, 1e-12)
        assert (str(found.quantity), found.times) == ("closed OTOC", 3)


def test_an_echo_in_a_state_evolves_no_a(monkeypatch):
    monkeypatch.delattr("continuum.local._runs._Runner.by_moving_a")
    noisy = circuit.layers(three_qubits(), damping=0.1)
    assert otoclab.otoc(noisy, "Y3", "Y1", bath="echo", state="+r0").method == "whole coefficients"


def test_a_cone_of_a_model_is_that_of_its_study():
    study = otoclab.study("ising", sites=4, b="X2", a="Z4", time=1.5, state="0+01")
    expected = otoclab.lightcone(study, points=4, bath="echo")
    for b in ("X2", terms("X2", 4), circuit.pauli("X2", 4)):
        cone = otoclab.lightcone(study.model, b=b, time=1.5, state="0+01", points=4, bath="echo")
        assert_close([cone.full, cone.reduced], [expected.full, expected.reduced], 1e-7)
        assert cone.distances.tolist() == [1, 0, 1, 2]
        otoclab.save(cone, "cone.json")
        assert otoclab.load("cone.json") == cone
    assert "hamiltonian" not in cone.inputs["study"]


def test_a_circuits_cone_measures_distances_along_its_gates():
    cone = otoclab.lightcone(three_qubits(), b="Y1", a="Y[i]")
    assert (cone.distances.tolist(), cone.times.tolist()) == ([0, 2, 1], [0, 1, 2, 3])
    assert_close(cone.full[2], otoclab.otoc(three_qubits(), "Y3", "Y1", cone.times).value, 1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((H, A, B, 1), {}, r"circuit.Model\(h\)"),
        ((MODEL, A, B), {}, "give the time"),
        ((MODEL,), {"times": 1}, "give a and b"),
        ((MODEL, [], B, 1), {}, "at least one"),
        ((MODEL, [A, A], B, 1), {"c": [A]}, "one for each"),
        ((MODEL, A, B, 1), {"seed": 1}, "only for sampling"),
        ((MODEL, A, B, 1), {"samples": 4, "dt": 0.1, "normalised": True}, "take no normalised"),
        ((MODEL, A, B, 1), {"bath": 4}, "finite bath"),
        ((MODEL, A, B, 1), {"dt": 0.1, "max_bond": 4}, "the limit alone"),
        ((MODEL, A, B, 1), {"dt": 0.3}, "not a multiple"),
        ((MODEL.gate(0.1), A, B, 1), {"dt": 0.1}, "leave out dt"),
        ((Model(np.eye(3)), "Z1", "Z1", 1), {}, "what its sites are"),
        ((Cycle([(MODEL, 1)]), "Z3", B, 1), {}, "site"),
    ],
)
def test_bad_input_gets_its_cause(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        otoclab.otoc(*arguments, **options)


def test_a_studys_c_does_not_go_with_another_a():
    with pytest.raises(ValueError, match="give c too"):
        otoclab.otoc(otoclab.study("ising", sites=2, c="X1"), "Y2")


@pytest.mark.parametrize("options", [{}, {"dt": 0.2}, {"max_bond": 4}])
def test_only_some_rows_may_have_a_c_of_their_own(options):
    found = otoclab.otoc(MODEL, [A, A, A], B, 0.6, c=[A, None, "X2"], **options)
    alone = [otoclab.otoc(MODEL, A, B, 0.6, c=c, **options).value for c in (None, None, "X2")]
    assert_close(found.value, alone, 1e-9)


def test_a_studys_d_does_not_go_with_another_b():
    with pytest.raises(ValueError, match="belongs with its own b"):
        otoclab.lightcone(otoclab.study("ising", sites=2, d="X1"), b="Y2")


@pytest.mark.parametrize("state", ["ground", {"beta": 1}])
def test_a_state_by_its_name_needs_a_study(state):
    study = otoclab.study("ising", sites=2, time=1)
    expected = otoclab.run(study.changed(state=state), points=2).full[-1]
    assert_close(otoclab.otoc(study, state=state).value, expected, 1e-9)
    assert_close(otoclab.lightcone(study, state=state, points=2).full[0, -1], expected, 1e-7)
    with pytest.raises(ValueError, match="only a study takes a state by its name"):
        otoclab.lightcone(study.model, b="Z1", time=1, state=state)


def test_a_cone_of_a_model_takes_a_whole_state():
    rho = circuit.thermal_state(H, 1.0)
    cone = otoclab.lightcone(MODEL, b=B, time=1, state=rho, points=2)
    assert_close(
        cone.full[1, -1], continuum.otoc(MODEL, terms("Z2", 2), B, 1, state=rho).full, 1e-7
    )


def test_sites_that_are_guessed_get_a_warning():
    with pytest.warns(UserWarning, match="4 states are read as 2 qubits"):
        otoclab.otoc(Model(np.diag([0.0, 1, 4, 9])), "Sz1", "Sx1", 1)


def test_a_closed_chain_with_a_bond_fills_every_curve_for_fresh_ancillas():
    study = otoclab.study("ising", sites=4, jumps=[], time=1)
    found = otoclab.run(study, bath="fresh", max_bond=16, points=3, tol=1e-3)
    exact = otoclab.run(study, points=3)
    assert (abs(found.full - exact.full) <= found.error + exact.error).all()
    assert (found.fresh == found.full).all()


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
def test_an_infinite_error_is_printed_and_drawn(tmp_path):
    keys = {"sites": 6, "a": "Z4", "jumps": [{"each": "0.4*gamma*Sm[i]"}], "convention": "paper"}
    options = {"bath": "echo", "normalised": True, "max_bond": 3, "tol": 0.1, "points": 4}
    study = otoclab.study("ising", time=4, **keys)
    found = otoclab.sweep(study, {"gamma": [1]}, out=tmp_path, job="run", workers=1, **options)
    curves = found.points[0].curves
    assert np.isinf(curves.error[-1])
    assert (tmp_path / "sweep.png").exists()
    del options["points"]
    nothing = otoclab.otoc(study, a="0*Z4", **options)
    assert nothing.value == nothing.error == 0
