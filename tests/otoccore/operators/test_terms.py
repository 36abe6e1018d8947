"""Operators that keep their terms, and lattices."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import X, Y, Z, assert_close

import circuit
import continuum
from otoccore.operators import Product, SmallMatrices, Terms, localised, placed

V = np.array([[0.3, 1j], [2, -0.1j]])
W = np.arange(9).reshape(3, 3) ** 1.5 + 1j * np.eye(3, k=1)
CASES = [
    ("Z[i]*Z[i+1] + 0.7*Y[i] - 2", {"sites": 4}),
    ("Cd1*C4 + 1j*Chi[3] + N2*Sp3", {"sites": 4}),
    ("(V1 + Z2)^3 * V3 + Cd1*C3", {"sites": 3, "operators": {"V": V}}),
    ("Sx[i]*Sy[i+1] + Sz[i]^2 + 0*Sz1", {"sites": 3, "dim": 3, "periodic": True}),
    ("(A2 + Ad2)^4*Y3 + W2*Cd1*C3 + A1*A1", {"sites": 3, "dim": [2, 3, 2], "operators": {"W": W}}),
]


def from_products(terms):
    ones = {n: np.eye(dim) for n, dim in enumerate(terms.dims, 1)}
    each = (
        x.coefficient * functools.reduce(np.kron, (ones | x.factors).values())
        for x in terms.products
    )
    return sum(each)


@pytest.mark.parametrize(("text", "options"), CASES)
def test_terms_are_the_matrix_of_pauli(text, options):
    terms = circuit.terms(text, **options)
    expected = circuit.pauli(text, **options).toarray()
    assert_close(terms.tocsr().toarray(), expected, 1e-13)
    assert_close(from_products(terms), expected, 1e-13)
    combined = np.float64(2) * terms @ terms.adjoint() - terms / 4j + 1
    assert isinstance(combined, Terms)
    plain = 2 * expected @ expected.conj().T - expected / 4j + np.eye(len(expected))
    assert_close(combined.toarray(), plain, 1e-15 * abs(plain).max())
    assert terms.hermitian == np.allclose(expected, expected.conj().T)
    assert (terms + terms.adjoint()).hermitian


@given(st.permutations([1, 2, 3, 4]), st.integers(1, 3), st.integers(0, 99))
def test_a_small_matrix_stands_on_its_sites_in_their_order(order, count, seed):
    dims, sites, rng = (2, 3, 2, 2), tuple(order[:count]), np.random.default_rng(seed)
    factors = {n: rng.normal(size=(dims[n - 1],) * 2) + 1j for n in sites}
    small = functools.reduce(np.kron, factors.values())
    expected = functools.reduce(
        np.kron, [factors.get(n, np.eye(dims[n - 1])) for n in (1, 2, 3, 4)]
    )
    terms = SmallMatrices(dims, {sites: small})
    assert_close([terms.toarray(), from_products(terms)], [expected] * 2, 1e-14)
    found, matrix = localised(placed(small, sites, dims), dims)
    assert found == tuple(sorted(sites))
    assert_close(matrix.toarray(), terms.matrix_on(found), 0)


def test_no_entry_is_too_small_to_count_as_a_site():
    assert localised(circuit.pauli("X2 + 1e-30*Y3", 4), (2,) * 4)[0] == (2, 3)


def test_terms_go_wherever_an_operator_goes():
    texts = ("X1*Y2 + 0.3*Z1", "0.6*Sm2", "Sp1", "Y2")
    found = []
    for make in (circuit.pauli, circuit.terms):
        h, jump, a, b = (make(text, 2) for text in texts)
        model = circuit.Model([h, [make("X2", 2), np.cos]], [jump], convention="paper")
        found.append(continuum.otoc(model, a, b, 0.7).full)
        found.append(circuit.otoc(model.gate(0.1), a, b, 3).full)
        found.append(circuit.thermal_state(h, 0.3)[0, 3])
    assert found[:3] == found[3:]


def test_a_long_chain_is_refused_only_by_what_needs_its_matrix():
    h, a = (circuit.terms(text, 1000) for text in ("Z[i]*Z[i+1] + X[i]", "Sm1000"))
    model = circuit.Model(h, [a], convention="paper")
    cycle = circuit.Cycle([(model, 1), (circuit.Model(h, [h], convention="paper"), 1)])
    assert repr(model) == "Model(sites=1000, jumps=1)"
    for system in (model, cycle):
        with pytest.raises(circuit.TooLargeError, match=r"1000 sites .* limit is 20 sites"):
            continuum.otoc(system, a, a, 1)
    with pytest.raises(ValueError, match="must be Hermitian"):
        circuit.Model(h + 1e-6 * a)
    with pytest.warns(UserWarning, match="sign convention"):
        circuit.Model(h, [a])


def test_a_model_that_waits_for_its_matrices_gives_the_same():
    texts = ("X[i]*Y[i+1]", "Sp2", "Sm2")
    eager, waiting = (
        circuit.Model(make(texts[0], 11), [make(x, 11) for x in texts[1:]], convention="paper")
        for make in (circuit.pauli, circuit.terms)
    )
    assert waiting.record == eager.record
    assert waiting.unital


@pytest.mark.parametrize(
    ("options", "edges"),
    [
        ({"grid": (2, 3)}, "12 14 23 25 36 45 56"),
        ({"grid": [2, 3], "periodic": True}, "12 13 14 23 25 36 45 46 56"),
        ({"sites": 4, "edges": [[3, 1], (1, 3), [4, 3]]}, "13 34"),
        ({"sites": 3}, "12 23"),
        ({"sites": 3, "periodic": True}, "12 13 23"),
    ],
)
def test_a_sum_over_the_edges_takes_each_once_with_i_below_j(options, edges):
    found = circuit.terms("sum(i*X[i]*Y[j], edges)", **options)
    by_hand = " + ".join(f"{i}*X{i}*Y{j}" for i, j in edges.split())
    assert_close(found.toarray(), circuit.pauli(by_hand, len(found.dims)).toarray(), 0)


def test_dist_counts_edges():
    def distances(**options):
        products = circuit.terms("(1 + dist(2, i))*Z[i]", **options).products
        return [x.coefficient - 1 for x in products]

    assert distances(grid=(3, 3)) == [1, 0, 1, 2, 1, 2, 3, 2, 3]
    assert distances(grid=(3, 3), periodic=True) == [1, 0, 1, 2, 1, 2, 2, 1, 2]
    assert distances(sites=3, edges=[[1, 2], [1, 3]]) == [1, 0, 2]


def test_a_parameter_named_grid_or_edges_stays_one():
    found = circuit.pauli("grid*X1 + edges*Y1 + Z1", 1, grid=2, edges=3)
    assert_close(found.toarray(), 2 * X + 3 * Y + Z, 0)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Z1", {"sites": 3, "edges": [[1, 2], [3, 4]]}, r"edges\[1\] = \[3, 4\] .* site 4"),
        ("Z1", {"sites": 3, "edges": [[0, 1]]}, "count from 1"),
        ("Z1", {"sites": 3, "edges": [[2, 2]]}, "to itself"),
        ("Z1", {"sites": 3, "edges": [1, 2]}, "must be a pair"),
        ("Z1", {"sites": 5, "grid": (2, 3)}, "6 sites, but sites = 5"),
        ("Z1", {"grid": (2, 3), "edges": []}, "give only one"),
        ("Z1", {"grid": 3}, "rows and the columns"),
        ("dist(1, 3)*Z1", {"sites": 3, "edges": [[1, 2]]}, "no edges lead from site 1 to 3"),
        ("dist(1, 5)*Z1", {"grid": (2, 2)}, "no site 5"),
        ("V", {"sites": 2, "operators": {"V": np.eye(4)}}, "use pauli"),
        ("sum(Z[i]*Z[j]*Z[k], i<j<k)", {"sites": 1000}, "limit of 1000000 products"),
    ],
)
def test_bad_input_gets_its_cause(text, options, message):
    with pytest.raises(ValueError, match=message):
        circuit.terms(text, **options)


def test_a_model_that_waits_keeps_the_arguments_and_the_lists_that_it_was_given():
    args = {"w": 2.0}
    h = [circuit.terms("Z1", 11), [circuit.terms("X11", 11), lambda t, w: w * t]]
    model = circuit.Model(h, args=args, convention="paper")
    args["w"] = 5.0
    h[1][1] = np.cos
    h.append(circuit.terms("X11", 11))
    assert model.at(1).hamiltonian[0, 1] == 2


RAISE = (X + 1j * Y) / 2
NUMBER = (np.eye(2) + Z) / 2


@pytest.mark.parametrize("sites", [2, 16, 300])
@pytest.mark.parametrize(
    ("strings", "hermitian"),
    [
        ([(1j, X, X)], False),
        ([(1e-6j, NUMBER, NUMBER)], False),
        ([(1, RAISE, RAISE)], False),
        ([(1, RAISE, RAISE), (0.999, RAISE.T, RAISE.T)], False),
        ([(1j, NUMBER, NUMBER), (-1j, Z, Z)], False),
        ([(1 + 2j, RAISE, V), (1 - 2j, RAISE.T, V.conj().T)], True),
        ([(2, Y, RAISE), (-1j, Y, Y)], True),
        ([(1e-17j, X, X)], True),
    ],
)
def test_a_long_string_decides_whether_terms_are_hermitian(strings, hermitian, sites):
    """Each string is a coefficient, the factor of most sites, and that of the last."""
    products = [
        Product(coefficient, dict.fromkeys(range(1, sites), others) | {sites: last})
        for coefficient, others, last in strings
    ]
    assert (circuit.terms("Z1", sites) + Terms([2] * sites, products)).hermitian == hermitian
