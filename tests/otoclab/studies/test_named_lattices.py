"""The named lattices against networkx's, and layers on their classes of edges."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import assert_close

import circuit
import otoclab

NAMES = ["square", "triangular", "honeycomb", "kagome", "heavy-hex"]


def shells(graph, site):
    """How many sites lie at each of the first distances, which tells the lattices apart."""
    distances = list(nx.single_source_shortest_path_length(graph, site, cutoff=4).values())
    return tuple(map(distances.count, range(1, 5)))


def with_a_site_on_each_edge(graph):
    return nx.Graph((site, frozenset(edge)) for edge in graph.edges for site in edge)


HEXAGONS = nx.hexagonal_lattice_graph(12, 12, periodic=True)
REFERENCES = {
    "square": nx.grid_2d_graph(12, 12, periodic=True),
    "triangular": nx.triangular_lattice_graph(12, 24, periodic=True),
    "honeycomb": HEXAGONS,
    "kagome": nx.line_graph(HEXAGONS),
    "heavy-hex": with_a_site_on_each_edge(HEXAGONS),
}


@pytest.mark.parametrize(("name", "classes"), [*zip(NAMES, [4, 6, 3, 6, 3], strict=True)])
def test_each_site_has_the_surroundings_of_that_lattice(name, classes):
    lattice = circuit.lattice(name, (10, 12), periodic=True)
    ours, theirs = nx.Graph(lattice.edges), REFERENCES[name]
    assert {shells(ours, x) for x in ours} == {shells(theirs, x) for x in theirs}
    assert (len(ours), len(lattice.classes)) == (lattice.sites, classes)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("periodic", [False, True])
def test_the_classes_hold_each_edge_once_and_share_no_site(name, periodic):
    for grid in itertools.product([1, 2, 3, 4], [1, 2, 5]):
        lattice = circuit.lattice(name, grid, periodic=periodic)
        assert sorted(itertools.chain(*lattice.classes)) == list(lattice.edges)
        assert all(len(np.unique(edges)) == 2 * len(edges) > 0 for edges in lattice.classes)
        assert periodic or nx.is_planar(nx.Graph(lattice.edges))


def test_an_expression_sums_over_a_named_lattice_and_a_parameter_keeps_its_name():
    found = circuit.terms("sum(Z[i]*Z[j], edges)", grid=(2, 1), lattice="Kagome")
    assert found.supports == circuit.lattice("kagome", (2, 1)).edges
    assert (
        circuit.terms("sum(Z[i]*Z[j], edges)", lattice=circuit.lattice("kagome", (2, 1))).supports
        == found.supports
    )
    assert circuit.terms("lattice*Z1", 1, lattice=3).products[0].coefficient == 3
    assert otoclab.study("qubit", hamiltonian="lattice*X1", lattice=3).scope.lattice is None


def study_with(*places, **keys):
    layers = "".join(f'[[cycle]]\nlayer = {{ gate = "cx", on = "{on}" }}\n' for on in places)
    Path("own.toml").write_text(
        f'lattice = "honeycomb"\ngrid = [2, 2]\na = "Z1"\nb = "X1"\ntime = {len(places)}\n{layers}'
    )
    return otoclab.study("own.toml", **keys)


def test_a_layer_stands_on_one_class_or_on_all_in_turn():
    one_by_one = study_with("class 1", "Class  2", "class 3")
    together = study_with("classes")
    classes = circuit.lattice("honeycomb", (2, 2)).classes
    assert tuple(tuple(layer.stages[0]) for layer in one_by_one.model.layers) == classes
    first, second = (otoclab.lightcone(x).full[:, -1] for x in (one_by_one, together))
    assert_close(first, second, 1e-13)
    assert (np.flatnonzero(first.real < 0) + 1).tolist() == [1, 2, 3, 5]  # X passes each control


def test_a_sweep_varies_the_lattice():
    study_with("classes")
    swept = otoclab.sweep("own.toml", {"lattice": ["square", "honeycomb"]}, out="grid", job="size")
    assert [len(x.size.weights[0]) for x in swept.points] == [5, 9]


@pytest.mark.parametrize(
    ("on", "keys", "cause"),
    [
        ("class 4", {}, "no class 4: these edges fall into 3 classes"),
        ("odd", {}, 'on = "class 1"'),
        ("class 1", {"lattice": "honycomb"}, "did you mean 'honeycomb'"),
        ("class 1", {"grid": [4]}, "rows and the columns of its cells"),
        ("class 1", {"sites": 4}, "has 8 sites, but sites = 4"),
    ],
)
def test_a_faulty_lattice_is_refused(on, keys, cause):
    with pytest.raises(ValueError, match=cause):
        study_with(on, **keys)


def test_a_name_without_a_grid_is_refused():
    with pytest.raises(ValueError, match="kagome lattice needs a grid"):
        otoclab.study("ising", lattice="kagome")
    with pytest.raises(ValueError, match="kagome lattice needs a grid"):
        circuit.terms("Z1", lattice="kagome")
