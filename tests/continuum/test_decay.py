"""Any Lindbladian: an ancilla with a state, the echo, and the textbook's convention."""

import contextlib
import itertools
from functools import partial

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group
from support import (
    MINUS,
    ONE,
    PLUS,
    X,
    Y,
    Z,
    assert_close,
    assert_within,
    chain,
    hermitian,
    operator,
    operators,
    random_model,
    rngs,
)

import circuit
import continuum
from circuit._channel import plain_step

pytestmark = pytest.mark.filterwarnings("error:with decay or a drive")
SOLVER = {"atol": 1e-13, "rtol": 1e-12, "normalize_output": False}


def density(rng, dim, rank=None):
    root = operator(rng, dim)[:, :rank]
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def decaying(rng, dim, convention="textbook"):
    jumps = [0.9 * operator(rng, dim), 0.6 * hermitian(rng, dim)]
    return circuit.Model(1.3 * hermitian(rng, dim), jumps, convention=convention)


def warm(rng, dim, rank=None):
    """Random couplings and H_C, and a state of the ancilla that commutes with none of them."""
    rho, h, *couplings = density(rng, 3, rank), *(hermitian(rng, 3) for _ in range(3))
    ancilla = circuit.Ancilla(
        [k - np.trace(rho @ k).real * np.eye(3) for k in couplings], h, state=rho
    )
    h, *jumps = (hermitian(rng, dim) for _ in range(3))
    return circuit.Model(h, jumps, ancilla, convention=rng.choice(["paper", "textbook"]))


@given(rngs, st.sampled_from([(2, 3), (3, 2), (4, 2)]), st.integers(1, 3), st.integers(0, 4))
@pytest.mark.parametrize("bath", ["infinite", "echo", "reduced"])
def test_the_engines_agree_on_any_gate_and_state(bath, rng, shape, rank, steps):
    (k, dim), u = shape, unitary_group.rvs(3 * shape[1], random_state=rng)
    gate = circuit.Gate(u, 3, ancilla_state=density(rng, 3, rank), convention="textbook")
    call = partial(circuit.moment, gate, operators(rng, dim, k), operators(rng, dim, k), steps)
    options = {"bath": bath, "state": density(rng, dim, 1)}
    exact = call(engine="tensor", **options)
    for engine in ["factored", "deep", *["dense"] * (k < 4)]:
        found = call(engine=engine, **options)
        assert_within(found.full, exact.full, found.error + exact.error)
        assert_within(found.reduced, exact.reduced, found.error + exact.error)


@settings(max_examples=25)
@given(
    rngs, st.sampled_from([2, 3, 14]), st.sampled_from([2, 2, 3]), st.sampled_from([decaying, warm])
)
def test_deep_is_factored(rng, dim, k, make):
    gate, draw = make(rng, dim).gate(10 ** rng.uniform(-3, -1.5)), rng.choice([hermitian, operator])
    options = {"replicas": k, "state": density(rng, dim, 1) if rng.random() < 0.5 else None}
    arguments = (gate, draw(rng, dim), draw(rng, dim), [3, 300])
    found, exact = (
        circuit.otoc(*arguments, engine=e, tol=1e-9, **options) for e in ("deep", "factored")
    )
    assert_within(found.full, exact.full, found.error + exact.error)


def test_the_fast_gate_and_channels_are_the_plain_ones():
    rng = np.random.default_rng(0)
    model, x = warm(rng, 2, 2), operator(rng, 2)
    gate, u = model.gate(0.2), expm(-1j * model.exponent(0.2).toarray())
    assert_close(gate.unitary, u, 1e-14)
    u, rho = u if model.convention == "paper" else u.conj().T, model.ancilla.state
    state = np.einsum("icjc->ij", (u.conj().T @ np.kron(x, rho) @ u).reshape(2, 3, 2, 3))
    expected = [plain_step(u, rho, x)[0], plain_step(u.conj().T, rho, x)[0], state]
    assert_close([x + channel.apply(x, False) for channel in gate.channels], expected, 1e-14)


@pytest.mark.parametrize("make", [decaying, warm])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_generator_is_the_slope_of_t(make, k):
    model = make(np.random.default_rng(k), 2)
    matrix = circuit.transfer_matrix(model.gate(1e-10), k)
    assert_close((matrix - np.eye(len(matrix))) / 1e-10, continuum.generator(model, k), 1e-4)


@pytest.mark.parametrize(
    ("k", "bath"),
    [
        (2, "infinite"),
        (3, "infinite"),
        (6, "infinite"),
        (2, "fresh"),
        (3, "fresh"),
        (2, "echo"),
        (5, "echo"),
        (3, "reduced"),
    ],
)
def test_the_default_ancilla_converges_at_order_one(k, bath):
    rng = np.random.default_rng(k)
    a, b = (unitary_group.rvs(2, random_state=rng) for _ in range(2))
    result = continuum.converge(decaying(rng, 2), a, b, 0.6, replicas=k, bath=bath, state="1")
    assert (result.verdict, result.predicted_order) == ("converged", 1)
    assert_close(result.order, 1, 0.05)
    assert abs(result.full - result.reduced) > 1e-3 or bath == "reduced"


def test_an_ancilla_hamiltonian_that_turns_the_state_gives_order_one_half():
    """Every ⟨K K K⟩ vanishes, but ⟨[H_C, K]⟩ does not."""
    ancilla = circuit.Ancilla([X], Y, state=np.diag([0.8, 0.2]))
    model = circuit.Model(0.7 * Z, [0.8 * X], ancilla, convention="paper")
    result = continuum.converge(model, Y, Z + X, 0.6)
    assert (result.verdict, result.predicted_order) == ("converged", 0.5)
    assert_close(result.order, 0.5, 0.05)


@pytest.mark.parametrize("dim", [3, 16])
def test_the_textbooks_convention_is_qutips(dim):
    rng = np.random.default_rng(dim)
    model, (a, b, c, d), rho, times = (
        decaying(rng, dim),
        operators(rng, dim, 4),
        density(rng, dim),
        [0, 1.4],
    )
    h, state, *jumps = map(qutip.Qobj, (model.hamiltonian, rho, *model.jumps))
    expected = qutip.correlation_2op_1t(
        h, state, times, jumps, qutip.Qobj(a), qutip.Qobj(b), options=SOLVER
    )
    assert_close(continuum.correlator(model, a, b, times, state=rho), expected, 1e-10)
    assert_close(
        circuit.correlator(model.gate(1e-8), a, b, 14 * 10**7, state=rho), expected[1], 1e-7
    )

    def evolved(h, x):
        return qutip.mesolve(h, qutip.Qobj(x), times, jumps, options=SOLVER).states[-1].full()

    assert_close(continuum.evolve(model, rho, 1.4, adjoint=True), evolved(h, rho), 1e-10)
    assert_close(continuum.steady_state(model), qutip.steadystate(h, jumps).full(), 1e-10)
    echo, norm = (
        np.trace(b @ evolved(-h, y @ evolved(h, d @ rho) @ x))
        for x, y in ((a, c), [np.eye(dim)] * 2)
    )
    call = partial(continuum.otoc, model, a, b, 1.4, c=c, d=d, state=rho, bath="echo")
    assert_close(call().full, echo, 1e-10)
    assert_close(call(normalised=True, tol=1e-7).full / (echo / norm), 1, 1e-8)


@pytest.mark.parametrize(
    "make",
    [
        circuit.Gate.from_exponents,
        lambda x, d, **o: circuit.Gate(expm(-1j * x[1]) @ expm(-1j * x[0]), d, **o),
    ],
)
def test_a_textbook_gate_is_the_adjoint_gate(make):
    rng = np.random.default_rng(0)
    layers, arguments = [hermitian(rng, 140) for _ in range(2)], (*operators(rng, 70, 2), 2)
    gate = make(layers, 2, convention="textbook")
    adjoint = circuit.Gate(gate.unitary.conj().T, 2)
    assert_close(circuit.otoc(gate, *arguments).full, circuit.otoc(adjoint, *arguments).full, 1e-13)
    drawn = [
        circuit.sample_otoc(x, *arguments, bath=2, samples=2, seed=0, states=True).mean
        for x in (gate, adjoint)
    ]
    assert_close(*drawn, 1e-9)


@pytest.mark.parametrize("sites", [1, 5])
def test_the_textbooks_sign_reaches_every_method_for_hermitian_jumps(sites):
    h, jump = (
        chain(sites).hamiltonian + circuit.pauli("0.4*Y1", sites),
        circuit.pauli("0.8*X[L]", sites),
    )
    a, b = circuit.pauli("Y[L] + Z1", sites), circuit.pauli("X1 + Z[L]", sites)
    for jumps, options in itertools.product(
        ([], [jump]), ({}, {"replicas": 3}, {"bath": "fresh"})[: 4 - sites // 2]
    ):
        models = [
            circuit.Model(h, jumps, convention="textbook"),
            circuit.Model(-h, jumps, convention="paper"),
        ]
        assert_close(*(continuum.otoc(x, a, b, 0.7, **options).full for x in models), 1e-9)
        assert_close(*(circuit.otoc(x.gate(0.1), a, b, 7, **options).full for x in models), 1e-11)
    for samples in (None, 2):
        call = partial(
            continuum.closed_otoc, a=a, b=b, times=0.7, samples=samples, state="0" * sites
        )
        assert_close(
            call(h, convention="textbook").mean,
            continuum.otoc(
                circuit.Model(-h, convention="paper"), a, b, 0.7, state="0" * sites
            ).full,
            1e-12,
        )


def test_a_constant_in_a_jump_changes_the_full_otoc_and_not_the_reduced():
    shift = 0.4 + 0.3j
    balance = 0.5j * (shift * PLUS - shift.conjugate() * MINUS)
    results = [
        continuum.otoc(circuit.Model(h, [jump], convention="textbook"), X, Y + Z, 1.2)
        for h, jump in ((0.7 * X, MINUS), (0.7 * X + balance, MINUS + shift * ONE))
    ]
    assert_close(results[0].reduced, results[1].reduced, 1e-12)
    assert abs(results[0].full - results[1].full) > 0.01


def test_a_fast_qubit_with_slow_decay():
    model, t = circuit.Model(1e6 * Z, [0.7**0.5 * MINUS], convention="paper"), np.array([0.5, 3])
    result = continuum.otoc(model, PLUS, ONE, t, c=MINUS, state="0", tol=1e-7)
    assert_within(result.full, np.exp(-0.7 * t), result.error)


@pytest.mark.parametrize("bath", ["infinite", "fresh"])
def test_normalising_by_a_constant(bath):
    rng = np.random.default_rng(1)
    model, (a, b), rho = decaying(rng, 2), operators(rng, 2, 2), density(rng, 2)
    for call in (
        partial(continuum.otoc, model, times=1),
        partial(circuit.otoc, model.gate(0.1), steps=9),
    ):
        ratio, plain = (
            call(3 * a, 5 * b, bath=bath, state=rho, normalised=x) for x in (True, False)
        )
        assert_close(ratio.full, plain.full / np.trace(25 * rho @ b @ b), 1e-11)
        assert_close(ratio.reduced, plain.reduced / np.trace(25 * rho @ b @ b), 1e-11)


@pytest.mark.parametrize("make", [decaying, random_model])
def test_the_squared_commutator_in_a_state(make):
    rng = np.random.default_rng(2)
    model, (a, b), rho = make(rng, 2), operators(rng, 2, 2), density(rng, 2)
    found, moved = (
        continuum.squared_commutator(model, 2 * a, b, 0.9, state=rho),
        continuum.evolve(model, 2 * a, 0.9),
    )
    assert_close(
        found.reduced,
        np.trace(rho @ (moved @ b - b @ moved).conj().T @ (moved @ b - b @ moved)),
        1e-11,
    )
    ad, bd = 2 * a.conj().T, b.conj().T
    words = [([ONE, ad, 2 * a], [bd, ONE, b]), ([ad, 2 * a], [bd @ b, ONE]), ([ad, 2 * a], [bd, b])]
    first, second, crossed = (continuum.moment(model, *word, 0.9, state=rho).full for word in words)
    assert_close(found.full, first + second - 2 * crossed.real, 1e-9)


def test_thermal_and_ground_states():
    h = hermitian(np.random.default_rng(0), 4)
    assert_close(
        circuit.thermal_state(h + 1e3 * np.eye(4), 1.7),
        expm(-1.7 * h) / np.trace(expm(-1.7 * h)),
        1e-12,
    )
    assert_close(circuit.thermal_state(Y, np.inf), (ONE - Y) / 2, 1e-15)
    with pytest.warns(UserWarning, match="2-fold degenerate, so this is the even mixture"):
        assert_close(
            circuit.thermal_state(np.kron(X, X), np.inf), (np.eye(4) - np.kron(X, X)) / 4, 1e-15
        )


@pytest.mark.parametrize("unique", [True, False])
@pytest.mark.parametrize("stalls", [True, False])
def test_the_steady_state_of_a_larger_system_is_found_without_factors(unique, stalls, monkeypatch):
    h = circuit.pauli("X[i]*X[i+1] + Y[i]*Y[i+1] + 0.4*X1" if unique else "X1*X2", 3)
    model = circuit.Model(
        h, [circuit.pauli("0.8*Sm1", 3), circuit.pauli("0.5*Sp2", 3)], convention="paper"
    )
    solved = continuum.steady_state(model) if unique else None
    monkeypatch.setattr("continuum._steady._QUICK_FACTORS", 0)
    monkeypatch.setattr("continuum._steady._MOST_FACTORS", 0)
    if stalls:
        monkeypatch.setattr("continuum._steady._ITERATIONS", 1)
    elif unique:
        monkeypatch.setattr("continuum._steady._by_evolving", None)
    with contextlib.nullcontext() if unique else pytest.raises(ValueError, match="not unique"):
        assert_close(continuum.steady_state(model), solved, 1e-10)


@pytest.mark.parametrize("drive", [0, 0.4])
def test_the_steady_state_of_a_cavity_on_66_states_is_qutips(drive):
    a = qutip.tensor(qutip.qeye(2), qutip.destroy(33))
    lower = qutip.tensor(qutip.destroy(2), qutip.qeye(33))
    h = 0.5 * a.dag() * a + a.dag() * lower + (1j * drive * a) + (-1j * drive * a.dag())
    h += lower.dag() * a
    jumps = [0.1 * a, 0.06 * a.dag(), 0.02 * lower]
    found = continuum.steady_state(circuit.Model(h, jumps, convention="textbook"))
    assert_close(found, qutip.steadystate(h, jumps).full(), 1e-10)


@pytest.mark.parametrize("iterates_first", [False, True])
def test_a_cavity_beside_a_slow_qubit_is_factorised_and_not_evolved(iterates_first, monkeypatch):
    monkeypatch.delattr("continuum._steady._by_evolving")
    if iterates_first:
        monkeypatch.setattr("continuum._steady._FACTORS_LIKE_ITERATION", 0)
    a = qutip.destroy(40) & qutip.qeye(2)
    lower = qutip.qeye(40) & qutip.destroy(2)
    h = 0.3 * a.dag() * a + 0.05 * (a.dag() * lower + a * lower.dag()) + 1.5 * (a + a.dag())
    jumps = [a, 0.03 * lower]
    found = continuum.steady_state(circuit.Model(h, jumps, convention="textbook"))
    assert_close(found, qutip.steadystate(h, jumps).full(), 1e-9)
