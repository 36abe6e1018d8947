"""Studies on long chains and on lattices."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import assert_close

import circuit
import otoclab

GRID = """
grid = [4, 2]
hamiltonian = "sum(Z[i]*Z[j], edges) + 1.1*X[i] + 0.9*Z[i]"
a = "Z8"
b = "Z1"
time = 3
"""
BONDS = "sum(Z[i]*Z[i+1], odd) + Z[i]*Z[i+2]"


@pytest.fixture
def grid():
    Path("grid.toml").write_text(GRID)
    return "grid.toml"


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("ising", {}),
        ("heisenberg", {}),
        ("spin1", {}),
        ("driven", {}),
        ("brickwork", {}),
        ("transmons", {"state": "01" * 500, "environments": "site"}),
        ("ising", {"state": "ground", "jumps": ["C7"], "convention": "paper", "b": "N1"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*used as a spin")
def test_a_thousand_sites_load_and_only_the_method_refuses(name, overrides):
    study = otoclab.study(name, sites=1000, **overrides)
    assert len(study.as_written("a").dims) == 1000
    jobs = {"ising": [otoclab.lightcone], "brickwork": [otoclab.run]}.get(name, [])
    for job in (*jobs, otoclab.Study.converge):
        with pytest.raises(
            circuit.TooLargeError, match=r"limit is 20 sites|sites that are reached"
        ):
            job(study)


def test_a_study_still_gives_its_operators_as_matrices():
    study = otoclab.study("ising", sites=2, a="Y1")
    assert_close((study.a @ study.a).toarray(), np.eye(4), 0)
    assert study.model.terms.hamiltonian.constant.supports == ((1, 2), (1,), (2,))


def test_a_cone_takes_its_distances_from_the_grid(grid):
    with warnings.catch_warnings(action="error"):
        cone = otoclab.lightcone(grid, points=16)
    assert cone.distances.tolist() == [0, 1, 1, 2, 2, 3, 3, 4]
    as_chain = otoclab.study(
        "ising", hamiltonian=f"{BONDS} + 1.1*X[i] + 0.9*Z[i]", jumps=[], time=3
    )
    with pytest.warns(UserWarning, match="not neighbours on a chain"):
        misled = otoclab.lightcone(as_chain, points=16)
    assert_close(misled.full, cone.full, 1e-12)
    assert "not neighbours" in str(misled)
    assert misled.velocity > 1.5 * cone.velocity

    otoclab.save(cone, "cone.json")
    assert otoclab.load("cone.json") == cone
    figure = otoclab.plot(cone).figure
    lattices = [image for ax in figure.axes for inner in ax.child_axes for image in inner.images]
    assert len(lattices) == 4
    assert any((lattices[0].get_array().ravel() == column).all() for column in cone.full.real.T)
    plt.close("all")


def test_a_site_that_no_edge_reaches_is_left_out_of_the_front():
    edges = [[1, 4], [4, 2]]
    study = otoclab.study("ising", sites=4, edges=edges, hamiltonian="sum(X[i]*Y[j], edges)")
    assert otoclab.lightcone(study, points=2).distances.tolist() == [0, 2, -1, 1]


@pytest.mark.parametrize(
    ("keys", "as_the_distances"),
    [
        ({"hamiltonian": "Z[i-1]*X[i]*Z[i+1]"}, True),
        ({"hamiltonian": "Cd[i]*C[i+1] + Cd[i+1]*C[i]", "periodic": True, "b": "N1"}, True),
        ({"hamiltonian": "Cd[i]*C[i+2] + Cd[i+2]*C[i]", "b": "N1"}, False),
        ({"hamiltonian": "X1*X4"}, False),
        ({"hamiltonian": "X[i]*X[i+1]", "grid": [2, 2]}, False),
        ({"hamiltonian": "sum(X[i]*X[j]/dist(i, j), i<j)", "grid": [2, 2]}, True),
        ({"hamiltonian": "X1*X4", "periodic": True}, True),
        ({"hamiltonian": circuit.pauli("X[i]*Y[i+1] + Z[i]", 4)}, True),
        ({"hamiltonian": circuit.pauli("X[i]*Y[i+1] + Z2*Z4", 4)}, False),
    ],
)
def test_couplings_that_do_not_follow_the_distances_get_a_caution(keys, as_the_distances):
    study = otoclab.study("ising", sites=4, jumps=[], a="N4", **keys)
    assert (otoclab.lightcone(study, points=2).caution == "") == as_the_distances


def test_a_grid_can_be_set_and_varied(cli, grid):
    assert otoclab.study(grid, grid="3x3").scope.lattice.grid == (3, 3)
    status, _, err = cli("run", "ising", "--set", "edges=[[1, 9]]")
    assert status == 2
    assert "ising: edges[0] = [1, 9] leads to the site 9" in err


@pytest.mark.parametrize("grid", ["2*3", "2 * 3", "2X3"])
def test_a_grid_written_as_a_product_is_no_chain(grid):
    keys = {"hamiltonian": "sum(Z[i]*Z[j], edges)", "sites": 6}
    assert otoclab.study("ising", grid=grid, **keys).scope.lattice.grid == (2, 3)


TWIST = "X[i]*Y[j] - Y[i]*X[j]"


@pytest.mark.parametrize(
    ("lattice", "written_out"),
    [
        ({"periodic": True}, TWIST.replace("j", "i+1")),
        ({"edges": [[2, 1], [2, 3]]}, "X2*Y1 - Y2*X1 + X2*Y3 - Y2*X3"),
    ],
)
def test_a_sum_can_keep_the_direction_of_its_edges_and_warns_if_it_does_not(lattice, written_out):
    with warnings.catch_warnings(action="error"):
        found = circuit.pauli(f"sum({TWIST}, directed)", 3, **lattice)
        symmetric = "sum(J[i,j]*(Sp[i]*Sm[j] + Sm[i]*Sp[j]) + Z[i] + Z[j], edges)"
        circuit.terms(symmetric, 3, J="uniform(0, 1)", dim=2, **lattice)
        circuit.terms(f"sum({TWIST}, edges)", 3)
    assert_close(found.toarray(), circuit.pauli(written_out, 3, periodic=True).toarray(), 0)
    for text, options in [
        (TWIST, {}),
        ("J[i]*Z[i]*Z[j]", {"J": [1, 2, 3]}),
        ("Sx[i]*Sz[j]", {"dim": 3}),
    ]:
        with pytest.warns(UserWarning, match=r"turns round the edge \[[23], 1\].*directed"):
            circuit.terms(f"sum({text}, edges)", 3, **lattice, **options)


def test_a_driven_sum_over_edges_warns_only_if_it_is_not_symmetric():
    keys = {"sites": 3, "periodic": True, "convention": "paper", "drives": {"f": "cos(t)"}}
    with warnings.catch_warnings(action="error"):
        otoclab.study("ising", hamiltonian="sum(f*Z[i]*Z[j], edges)", **keys)
    with pytest.warns(UserWarning, match="turns round"):
        otoclab.study("ising", hamiltonian="sum(f*Z[i]*X[j], edges)", **keys)


def test_a_gate_can_keep_the_direction_of_its_edge_and_warns_if_it_does_not():
    def gates(gate, on):
        cycle = [{"layer": {"gate": gate, "on": on}}]
        keys = {"sites": 2, "edges": [[2, 1]], "cycle": cycle, "time": 1, "a": "Z1", "b": "Z2"}
        return list(otoclab.study("brickwork", **keys).model.layers[0].stages[0])

    with warnings.catch_warnings(action="error"):
        assert gates("cx", "directed") == [(2, 1)]
        assert gates("iswap", "edges") == gates("haar", [[1, 2]]) == [(1, 2)]
    with pytest.warns(UserWarning, match='on = "directed"'):
        assert gates("cx", "edges") == [(1, 2)]
    with pytest.warns(UserWarning, match=r"Which did you mean.*\[\[1, 2\]\] for one gate"):
        assert gates("haar", [1, 2]) == [(1,), (2,)]
