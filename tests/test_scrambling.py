"""The name "scrambling" is the same as "infinite", wherever a bath is taken."""

import inspect
from functools import partial

import pytest

import circuit
import continuum
import otoclab

H, JUMP, A, B = (circuit.terms(x, 2) for x in ("X1*X2 + 0.7*Z1", "0.6*Z2 + 0.2*X2", "Y2", "Z1"))
MODEL = circuit.Model(H, [JUMP])
GATE = MODEL.gate(0.1)
STUDY = otoclab.study("ising", sites=2, time=1)
CALLS = [
    partial(circuit.otoc, GATE, A, B, 5),
    partial(circuit.moment, GATE, [A, B], [B, B], 5),
    partial(circuit.free_cumulants, GATE, A, B, 5, order=2),
    partial(circuit.estimate, GATE, 5),
    partial(continuum.otoc, MODEL, A, B, 1),
    partial(continuum.otoc, MODEL, A, B, 1, max_bond=4),
    partial(continuum.moment, MODEL, [A, B], [B, B], 1),
    partial(continuum.free_cumulants, MODEL, A, B, 1, order=2),
    partial(continuum.squared_commutator, MODEL, A, B, 1),
    partial(otoclab.otoc, STUDY),
    partial(otoclab.run, STUDY, points=2, dt=0.5, cumulants=2),
    partial(otoclab.run, STUDY, points=2, max_bond=4),
    partial(otoclab.lightcone, STUDY, points=3),
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.func.__name__)
def test_both_names_give_one_result(call):
    assert call(bath="scrambling") == call(bath="infinite")


def test_the_jobs_that_time_themselves_take_it():
    assert continuum.converge(MODEL, A, B, 1, bath="scrambling").verdict == "converged"
    assert otoclab.depth("qubit", budget=0.1, bath="scrambling").inputs["bath"] == "infinite"


def test_no_function_with_a_named_bath_is_left_out():
    public = [getattr(x, name) for x in (circuit, continuum, otoclab) for name in x.__all__]
    functions = filter(inspect.isfunction, public)
    with_a_bath = {x for x in functions if "bath" in inspect.signature(x).parameters}
    others = {continuum.converge, otoclab.depth, circuit.sample_otoc}
    assert with_a_bath == {call.func for call in CALLS} | others


@pytest.mark.parametrize("job", ["converge", "run"])
def test_a_sweep_is_not_computed_again_for_the_other_name(job, tmp_path):
    otoclab.sweep("qubit", {"gamma": [0.5]}, job=job, bath="scrambling", out=tmp_path / "a")
    otoclab.sweep("qubit", {"gamma": [0.5]}, job=job, out=tmp_path / "a")
    assert len(list((tmp_path / "a" / "points").iterdir())) == 1


def test_the_command_line_takes_both(cli):
    new, old = (cli("run", "qubit", "--points", 2, "--bath", x) for x in ("scrambling", "infinite"))
    assert (new.status, new.out) == (0, old.out)
