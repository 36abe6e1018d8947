import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import assert_close, hermitian, operator

import circuit
from otoccore.operators import Product, placed
from otoccore.vectors import (
    Action,
    Flow,
    Propagator,
    VectorGate,
    apply_gates,
    fused_gates,
    groups_of,
    norm_bound,
    range_of,
)

rngs = st.integers(0, 2**32).map(np.random.default_rng)
DIMS = st.sampled_from([(2,), (3, 2), (2,) * 9, (3, 2, 5, 2, 3, 2), (2, 130), (130, 2)])


def vectors(rng, dims, count=2):
    return rng.standard_normal((count, 2 * np.prod(dims))).view(complex)


def some_sites(rng, dims, most=3):
    return tuple(rng.permutation(len(dims))[: rng.integers(1, most + 1)] + 1)


def random_terms(rng, dims):
    def factor(dim):
        return operator(rng, dim) * (rng.random((dim, dim)) < 2.5 / dim)

    factors = ({n: factor(dims[n - 1]) for n in some_sites(rng, dims)} for _ in range(5))
    return circuit.Terms(dims, [Product.of(1 - 0.5j, x) for x in factors]) + 0.3j


@given(rngs, DIMS)
def test_terms_and_matrices_act_as_their_matrix(rng, dims):
    terms, x = random_terms(rng, dims), vectors(rng, dims)
    expected = (terms.tocsr() @ x.T).T
    assert_close(Action(terms)(x), expected, 1e-13)
    assert_close(Action(terms.tocsr())(x), expected, 1e-13)
    assert_close(Action(terms)(x.astype(np.complex64)), expected, 1e-5)


@given(rngs, st.sampled_from([(2,) * 12, (3, 2, 5, 2, 3, 2)]))
def test_fused_gates_do_what_the_gates_do_in_turn(rng, dims):
    gates = []
    for _ in range(12):
        sites = some_sites(rng, dims)
        matrix = operator(rng, np.prod([dims[n - 1] for n in sites]))
        gates.append(VectorGate(sites, np.diag(matrix[0]) if rng.random() < 0.5 else matrix))
    x = vectors(rng, dims, 3)
    expected = functools.reduce(lambda y, g: placed(g.matrix, g.sites, dims) @ y, gates, x.T).T
    apply_gates(fused_gates(gates, dims), x, dims)
    assert_close(x, expected, 1e-13)


def test_a_brick_wall_is_fused_in_fours():
    supports = [(n, n + 1) for layer in range(20) for n in range(1 + layer % 2, 22, 2)]
    assert len(groups_of(supports, (2,) * 22)) <= 1.1 * len(supports) / 4


def test_the_cores_share_a_large_vector_and_change_no_bit(two_cores, monkeypatch):
    rng, dims = np.random.default_rng(0), (2,) * 17
    action, gate = Action(random_terms(rng, dims)), VectorGate((9, 2), operator(rng, 4))
    x = vectors(rng, dims, 1)

    def result():
        y = action(x)
        apply_gates([gate], y, dims)
        return y

    shared = result()
    monkeypatch.setattr("otoccore.runtime._threads.cores", lambda: 1)
    assert np.array_equal(result(), shared)


@pytest.mark.parametrize("text", ["X[i]*Y[i+1] + 0.4*Z[i] + 7", "Z1*Z2*X3*X4*Y5*Y6*Z7*Z8 - Y2"])
def test_the_series_is_the_exponential_up_to_a_phase(text):
    h = circuit.terms(text, 8)
    levels = np.linalg.eigvalsh(h.toarray())
    low, high = range_of(h)
    assert low <= levels[0] + 1e-12 and levels[-1] - 1e-12 <= high <= 1.5 * norm_bound(h)
    x = vectors(np.random.default_rng(0), h.dims)
    found, exact = Propagator(h, 3.0)(x, -3.0, 1e-14), x @ expm(3j * h.toarray()).T
    assert_close(found.conj().T @ found, exact.conj().T @ exact, 1e-12)


def test_a_matrix_leaves_its_spectators_alone():
    rng = np.random.default_rng(0)
    h, columns = hermitian(rng, 7), operator(rng, 7)[:, :3]
    found = Propagator(h, 3.0)(columns.reshape(1, -1), 3.0, 1e-14, spectators=3).reshape(7, 3)
    exact = expm(-3j * h) @ columns
    assert_close(found @ found.conj().T, exact @ exact.conj().T, 1e-13)


@pytest.mark.parametrize("density", [0.0, 0.01, 1.0])
def test_a_matrix_without_structure(density):
    rng = np.random.default_rng(0)
    matrix, x = operator(rng, 192) * (rng.random((192, 192)) < density), vectors(rng, (192,))
    assert_close(Action(matrix)(x), x @ matrix.T, 1e-13)


def test_a_flow_stops_where_its_norm_has_fallen():
    rng = np.random.default_rng(0)
    g = -4j * hermitian(rng, 5) - np.diag(rng.random(5))
    x = vectors(rng, (5,))
    expected = x @ expm(2.3 * g).T
    flow = Flow([Action(g)], np.array([5.0]), None, 5.0)
    found, offset = flow.run(x, 7.0, 1.0, 1e-13, least=np.vdot(expected, expected).real)
    assert_close(offset, 7 - 2.3, 1e-10)
    assert_close(found, expected, 1e-10)
