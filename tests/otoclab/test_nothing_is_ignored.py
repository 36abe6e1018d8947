"""What a user gives is used, or gets a warning or an error."""

import warnings
from pathlib import Path

import pytest
from support import assert_close

import circuit
import continuum
import otoclab

PAIR = """
sites = 2
hamiltonian = "X1*X2 + 0.6*Z[i] + 0.3*X1"
jumps = ["0.5*Z2"]
a = "Z2"
b = "Z1"
time = 1
"""


def pair(more="", **keys):
    Path("pair.toml").write_text(PAIR + more)
    return otoclab.study("pair.toml", **keys)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("dephasing", r"under \[noise\]"),
        ("seed", "realisation"),
        ("max_bond", "--max-bond"),
        ("gamma", "remove it"),
    ],
)
def test_an_unused_parameter_gets_a_warning(name, advice):
    with pytest.warns(UserWarning, match=f"nothing uses the parameter '{name}'.*{advice}"):
        pair(f"[parameters]\n{name} = 3")


def test_a_realisation_without_disorder_gets_a_warning():
    with pytest.warns(UserWarning, match="realisation changes nothing"):
        pair("realisation = 3")
    with pytest.warns(UserWarning, match="realisation changes nothing"):
        pair(realisation=3)
    with warnings.catch_warnings(action="error"):
        pair(realisation=3, hamiltonian="w[i]*Z[i]", w="uniform(0, 1)")
        otoclab.study("heisenberg", hamiltonian="Z[i]*Z[i+1]")


@pytest.mark.parametrize(
    ("options", "field"), [({"bath": "fresh"}, "fresh"), ({"bath": 2, "dt": 0.5}, "circuit")]
)
def test_cumulants_have_the_bath_of_the_run(options, field):
    """For traceless A and B, the second is the OTOC less twice the square of the first."""
    curves = otoclab.run(pair(), times=[1], cumulants=2, **options)
    first, second = curves.cumulants
    assert_close(second + 2 * first**2, getattr(curves, field), 1e-9)
    assert abs(getattr(curves, field) - curves.full) > 1e-3


def test_cumulants_warn_that_they_do_not_use_c_or_d():
    with pytest.warns(UserWarning, match="do not use c or d"):
        otoclab.run(pair(d="X1"), times=[1], cumulants=1)


def test_a_cone_warns_of_the_operators_that_it_leaves_out():
    with warnings.catch_warnings(action="error"):
        otoclab.lightcone(pair(), points=2)
        otoclab.lightcone(pair(a="X2"), a="Z[i]", points=2)
    with pytest.warns(UserWarning, match="does not use the study's a"):
        otoclab.lightcone(pair(a="X2"), points=2)
    with pytest.warns(UserWarning, match="does not use the study's a"):
        otoclab.sweep(pair(a="X2"), {"time": [1]}, out="cones", job="lightcone", points=2)
    with pytest.warns(UserWarning, match="does not use the study's c or d"):
        otoclab.lightcone(pair(d="X1"), points=2, commutator=True)
    with pytest.warns(UserWarning, match="--no-reduced .* saves nothing"):
        otoclab.lightcone(pair(), points=2, bath="reduced", reduced=False)


def test_a_sweep_of_cones_moves_the_a_that_it_varies():
    options = {"out": "cones", "job": "lightcone", "points": 2}
    for point in otoclab.sweep(pair(), {"a": ["X[i]", "Z[i]"]}, **options).points:
        alone = otoclab.lightcone(pair(), a=point.values["a"], points=2)
        assert_close(point.cone.full, alone.full, 1e-12)
    with pytest.raises(ValueError, match="written in the site i"):
        otoclab.sweep(pair(), {"a": ["X2", "Z2"]}, **options)
    with pytest.raises(ValueError, match="leave out one"):
        otoclab.sweep(pair(), {"a": ["X[i]"]}, a="Z[i]", **options)


def test_a_sweep_of_a_circuit_tells_given_points_from_its_layers():
    Path("c.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; h q; t q;')
    Path("c.toml").write_text('circuit = "c.qasm"\na = "Z1"\nb = "Z1"')
    for points, count in ((None, 3), (101, 101), (None, 3)):
        found = otoclab.sweep("c.toml", {"b": ["X1"]}, out="grid", job="run", points=points)
        assert len(found.points[0].curves.times) == count


def test_converge_refuses_a_bond_with_its_cause():
    z = circuit.terms("Z1", 30)
    with pytest.raises(ValueError, match="has no matrix products"):
        continuum.converge(circuit.Model(z), z, z, 1, max_bond=8)


@pytest.mark.parametrize(("make", "sites"), [(circuit.pauli, 3), (circuit.terms, 40)])
@pytest.mark.parametrize(
    ("h", "jump", "matters"),
    [
        ("X[i]*Y[i+1] + Z[i]", "Z1", True),
        ("Y[i]*Y[i+1] + Z[i]", "Y1", False),
        ("X[i]*X[i+1] + Z[i]", "X1 + Y1", True),
        ("0*Z1", "X1 + Y1", False),
    ],
)
def test_a_complex_model_warns_if_it_names_no_convention(make, sites, h, jump, matters, recwarn):
    operators = make(h, sites), [make(jump, sites)]
    circuit.Model(*operators, convention="paper")
    assert not recwarn
    circuit.Model(*operators)
    assert ["sign convention" in str(x.message) for x in recwarn] == [True] * matters


def test_a_cone_of_the_reduced_commutator_says_that_decay_moves_its_front():
    study = otoclab.study("ising", sites=3, a="Z3", jumps=[{"each": "0.3*Z[i]"}], time=1)
    cone = otoclab.lightcone(study, bath="reduced", commutator=True, points=3)
    assert "--normalised" in cone.caution


def test_a_lattice_that_the_hamiltonian_does_not_use_is_warned_of():
    with pytest.warns(UserWarning, match="does not use the lattice's edges"):
        otoclab.study("ising", sites=3, edges=[[1, 3], [3, 2]])
    with warnings.catch_warnings(action="error"):
        otoclab.study("ising", sites=3, edges=[[1, 2], [2, 3]])


def test_noise_of_two_qubit_gates_where_there_are_none_is_warned_of():
    text = 'sites = 2\na = "Z2"\nb = "Z1"\ntime = 1\nnoise.two_qubit = 0.1\n[[cycle]]\nlayer = '
    Path("c.toml").write_text(text + '{ gate = "h", on = "sites" }')
    with pytest.warns(UserWarning, match="two_qubit adds no noise"):
        otoclab.study("c.toml")
    Path("c.toml").write_text(text + '{ gate = "cz", on = "odd" }')
    with warnings.catch_warnings(action="error"):
        otoclab.study("c.toml")
