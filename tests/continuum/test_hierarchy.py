"""Every order from D×D operators, against the replicated state and against reference values."""

import contextlib
import json
import math
from functools import partial

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group
from support import (
    DATA,
    ONE,
    PLUS,
    X,
    Y,
    Z,
    assert_caught,
    assert_close,
    assert_within,
    by,
    chain,
    hermitian,
    mean,
    operator,
    operators,
    plain_unitary,
    random_gate,
    random_model,
    rngs,
)

import circuit
import continuum
from continuum._formula import third_moment
from continuum._hierarchy import LimitEquations
from otoccore.evolution import rms_norm
from otoccore.operators import traceless
from otoccore.runtime import forcing

CASES = json.loads((DATA / "moments.json").read_text())


@pytest.fixture
def hierarchy():
    """The limit takes the hierarchy, however small the system."""
    with contextlib.suppress(LookupError), forcing("hierarchy"):  # some cases are the circuit's
        yield


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, id=c["name"], marks=[pytest.mark.slow] * (c["sites"] > 6)) for c in CASES],
)
def test_reference_value(case, hierarchy):
    def read(text):
        return [*map(read, text)] if isinstance(text, list) else circuit.pauli(text, case["sites"])

    model, a, b = (
        circuit.Model(read(case["hamiltonian"]), read(case["jumps"])),
        read(case["a"]),
        read(case["b"]),
    )
    options = {key: case[key] for key in ("replicas", "order") if key in case}
    if case["package"] == "circuit":
        result = getattr(circuit, case["function"])(
            model.gate(case["dt"]), a, b, case["steps"], **options
        )
    else:
        result = getattr(continuum, case["function"])(model, a, b, case["time"], **options)
    found = result.values if "order" in case else result.full
    assert_close(
        found, (np.array(case["values"]) @ [1, 1j]).reshape(found.shape), case["tolerance"]
    )


@settings(max_examples=25)
@given(
    rngs, st.sampled_from([(1, 3), (3, 2), (3, 3), (4, 2)]), st.integers(1, 3), st.integers(0, 6)
)
def test_factored_is_tensor_on_any_gate(rng, shape, d, steps):
    k, dim = shape
    arguments = (random_gate(rng, dim, d), operators(rng, dim, k), operators(rng, dim, k), steps)
    found, exact = (circuit.moment(*arguments, engine=name) for name in ("factored", "tensor"))
    assert_close([found.full, found.reduced], [exact.full, exact.reduced], 1e-11)
    assert_within(found.full, exact.full, found.error + exact.error)


@settings(max_examples=12)
@given(rngs, st.sampled_from([(3, 2), (3, 3), (4, 2)]), st.sampled_from([1e-4, 1e-7, 1e-10]))
def test_the_limit_is_the_generators_exponential(rng, shape, tol):
    k, dim = shape
    model, ends = random_model(rng, dim, rng.integers(1, 3)), np.array([0, rng.uniform(0, 12)])
    arguments = (model, operators(rng, dim, k), operators(rng, dim, k), ends)
    found = by("hierarchy", continuum.moment, *arguments, tol=tol)
    exact = by("replicated state", continuum.moment, *arguments)
    assert found.error.max() <= tol
    assert_within(found.full, exact.full, found.error + exact.error)
    assert_within(found.reduced, exact.reduced, found.error + exact.error)


def test_the_third_moment_is_its_plain_form():
    rng = np.random.default_rng(0)
    model, (a, b) = random_model(rng, 3), operators(rng, 3, 2)
    found = by("hierarchy", continuum.otoc, model, a, b, 1.3, replicas=3)
    assert_within(
        found.full, third_moment(model.hamiltonian, model.jumps, a, b, 1.3, 14), found.error
    )


@pytest.mark.parametrize(
    ("k", "dim", "ancilla", "draw"),
    [(3, 3, 3, operator), (4, 14, None, hermitian), (6, 2, None, operator)],
)
def test_deep_is_factored(k, dim, ancilla, draw):
    rng = np.random.default_rng(k)
    gate, a, b = random_model(rng, dim, 1, ancilla).gate(0.002), draw(rng, dim), draw(rng, dim)
    found, exact = (
        circuit.otoc(gate, a, b, [0, 7, 1500], replicas=k, engine=e) for e in ("deep", "factored")
    )
    assert not circuit.estimate(gate, 1500, replicas=k)["deep"].note
    assert_within(found.full, exact.full, found.error + exact.error)


def test_deep_approaches_the_limit_at_a_billion_steps():
    a, b = circuit.pauli("Sp3 + Z1", 3), circuit.pauli("Y3 + 0.5", 3)
    limit = continuum.otoc(chain(3), a, b, 1.0, replicas=4, tol=1e-12).full
    slopes = [
        (circuit.otoc(chain(3).gate(1 / n), a, b, n, replicas=4, tol=1e-12).full - limit) * n
        for n in (10**5, 10**9)
    ]
    assert_close(slopes[1] / slopes[0], 1, 0.02)


@pytest.mark.parametrize("k", [3, 7, 12])
def test_with_b_equal_to_one_the_moments_of_a_stay(k, hierarchy):
    rng = np.random.default_rng(k)
    model, a = random_model(rng, 3), (hermitian(rng, 3) + 0.3j * operator(rng, 3))
    for result in (
        continuum.otoc(model, a, np.eye(3), 2.5, replicas=k),
        circuit.otoc(model.gate(0.2), a, np.eye(3), 15, replicas=k),
    ):
        assert_within(result.full, mean(*[a] * k), result.error)


@pytest.mark.parametrize("k", [3, 4, 5, 6])
def test_an_ergodic_chain_reaches_the_free_limit(k):
    model = circuit.Model(
        chain(3).hamiltonian, [circuit.pauli(x, 3) for x in ("0.8*Z3", "0.7*Y1", "0.5*X2")]
    )
    a, b = circuit.pauli("(1 + Z2)/2", 3), circuit.pauli("0.3 + 0.5*Y1 + 0.2j*X3", 3)
    assert_close(
        continuum.otoc(model, a, b, 30, replicas=k, tol=1e-8).full,
        continuum.free_limit(a, b, k),
        1e-8,
    )


def test_free_projections_have_the_arcsine_moments_to_order_twelve():
    found = [continuum.free_limit(np.diag([1, 0]), np.diag([1, 0]), k) for k in range(1, 13)]
    assert_close(found, [math.comb(2 * k, k) / 2 / 4**k for k in range(1, 13)], 1e-15)


def test_little_memory_changes_no_value(monkeypatch, hierarchy):
    rng = np.random.default_rng(0)
    model, (a, b) = random_model(rng, 2), operators(rng, 2, 2)

    def both():
        stepped = circuit.otoc(model.gate(0.05), a, b, 70, replicas=4, engine="factored")
        return [stepped.full, continuum.otoc(model, a, b, 50, replicas=3, tol=1e-6).full]

    roomy = both()
    monkeypatch.setattr("otoccore.runtime._limits.HELD_BYTES", 2000.0)
    assert_close(both(), roomy, 1e-14)


@pytest.mark.parametrize(("k", "dropped"), [(None, None), (3, 2), (5, 4), (6, 5)])
def test_converge_sees_a_dropped_source(k, dropped, monkeypatch, hierarchy):
    """Pass 2 is ω₂, which k = 3 rests on. Passes 4 and 5 are the sources of order 3."""
    honest = LimitEquations.source
    monkeypatch.setattr(
        LimitEquations, "source", lambda self, n, x: honest(self, n, x) * (n != dropped)
    )
    a, b = circuit.pauli("X2", 2), circuit.pauli("0.8*Y2 + 0.6*Z1*X2", 2)
    result = continuum.converge(chain(2), a, b, 0.7, replicas=k or 5)
    assert (result.verdict == "converged", result.witness) == (k is None, "factored")
    if k:
        assert_caught(result)


def test_cumulants_against_the_closed_forms():
    rng = np.random.default_rng(1)
    model, (a, b), times = random_model(rng, 3), operators(rng, 3, 2), [[0.4, 1.1]]
    found = continuum.free_cumulants(model, 2 * a + np.eye(3), b, times, order=2)
    a, b = 2 * traceless(a), traceless(b)
    two = continuum.correlator(model, a, b, times)
    assert_close(found.values, [two, continuum.otoc(model, a, b, times).full - 2 * two**2], 1e-11)
    # The cumulants of a symmetric ±1 variable are the signed Catalan numbers.
    at_first = circuit.free_cumulants(circuit.Model(X, [Y]).gate(0.1), Z, Z, 0, order=8, tol=1e-6)
    assert_within(at_first.values, [1, -1, 2, -5, 14, -42, 132, -429], at_first.error)


def test_the_squared_commutator_against_a_sampled_circuit():
    rng = np.random.default_rng(2)
    model, (a, b) = random_model(rng, 2, 1), operators(rng, 2, 2)
    found, u = continuum.squared_commutator(model, 2 * a, b, 0.8), plain_unitary(model, 0.02)
    moved, fixed = np.kron(2 * a, np.eye(128)), np.kron(b, np.eye(128))
    for _ in range(40):
        step = np.kron(ONE, unitary_group.rvs(128, random_state=rng)) @ np.kron(u, np.eye(64))
        moved = step @ moved @ step.conj().T
    assert_close(found.full / rms_norm(moved @ fixed - fixed @ moved) ** 2, 1, 0.02)
    alone = continuum.evolve(model, 2 * a, 0.8)
    assert_close(found.reduced, rms_norm(alone @ b - b @ alone) ** 2, 1e-12)
    assert abs(found.correction) > 0.1 * abs(found.full)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_an_average_in_a_state(k):
    rng = np.random.default_rng(k)
    model, (a, b, root) = random_model(rng, 4), operators(rng, 4, 3)
    rho, ket = root @ root.conj().T / np.linalg.norm(root) ** 2, root[0] / np.linalg.norm(root[0])
    u = expm(-0.9j * model.hamiltonian)
    word = np.linalg.matrix_power(u @ a @ u.conj().T @ b, k)
    for state, expected in (
        (rho, np.trace(rho @ word)),
        (qutip.Qobj(ket), ket.conj() @ word @ ket),
        ("10", word[2, 2]),
    ):
        assert_close(
            continuum.otoc(
                circuit.Model(model.hamiltonian), a, b, 0.9, replicas=k, state=state
            ).full,
            expected,
            1e-13,
        )
    result = continuum.converge(model, a, b, 0.9, replicas=k, state=ket)
    assert result.verdict == "converged"
    lists = [a] * k, [b] * (k - 1) + [4 * b @ np.outer(ket, ket.conj())]
    assert_close(
        circuit.moment(model.gate(0.1), *lists, 9, engine="tensor").full,
        circuit.otoc(model.gate(0.1), a, b, 9, replicas=k, state=ket).full,
        1e-12,
    )


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([1, 1], "not normalised"),
        (ONE, "trace is 2"),
        (np.diag([1.5, -0.5]), "not positive"),
        ([1, 0, 0], "shape"),
        ("2", "digit"),
        (PLUS + ONE / 2, "Hermitian"),
    ],
)
def test_a_faulty_state(state, message):
    with pytest.raises(ValueError, match=message):
        continuum.otoc(chain(1), X, Z, 1, state=state)


@pytest.mark.parametrize("tol", [1e-7, 1e-10])
def test_a_source_that_starts_at_a_high_power_is_not_dropped(tol):
    """B commutes with the jump, so the first Taylor terms of the source vanish."""
    model, a, b = chain(4, 1), circuit.pauli("Z2", 4), circuit.pauli("Z4", 4)
    found = continuum.otoc(model, a, b, 0.8, replicas=4, tol=tol)
    assert_within(found.full, 0.9606780492339, found.error + 1e-13)
    call = partial(circuit.otoc, model.gate(0.002), a, b, 400, replicas=4, tol=tol)
    deep, stepped = call(engine="deep"), call(engine="factored")
    assert_within(deep.full, stepped.full, deep.error + stepped.error)


@pytest.mark.parametrize(("dim", "state"), [(2, None), (3, [1, 0, 0]), (14, None)])
def test_outputs_that_are_solved_as_a_stack_are_those_solved_alone(dim, state):
    rng = np.random.default_rng(dim)
    times = [0, 1e-9, 0.3, 2, 9, 14, 15] if dim < 14 else [0, 1e-9, 0.3, 1, 2]
    call = partial(
        continuum.moment,
        random_model(rng, dim),
        operators(rng, dim, 3),
        operators(rng, dim, 3),
        state=state,
    )
    with forcing("hierarchy"):
        together, alone = call(times), [call(t) for t in times]
    assert_within(together.full, [x.full for x in alone], together.error + [x.error for x in alone])
