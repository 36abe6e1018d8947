import warnings

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import (
    MINUS,
    ONE,
    PLUS,
    X,
    Y,
    Z,
    assert_close,
    assert_within,
    dense,
    hermitian,
    operator,
    operators,
    plain_lindbladian,
    plain_unitary,
    random_model,
    rngs,
)

import circuit
import continuum


@given(rngs, st.integers(1, 3), st.integers(0, 3), st.sampled_from([None, 2, 3]))
def test_gate_is_the_exponential(rng, dim, jumps, ancilla_dim):
    model, dt = random_model(rng, dim, jumps, ancilla_dim), 10 ** rng.uniform(-6, 0.5)
    assert_close(model.gate(dt).unitary, plain_unitary(model, dt), 1e-13)
    assert_close(model.gate(dt).unitary, expm(-1j * model.exponent(dt).toarray()), 1e-13)


@pytest.mark.parametrize(
    "couplings", [[], [Z], [Z, Y], [np.kron(Z, ONE), np.kron(Z, X), np.kron(Z, Y)]]
)
def test_default_ancilla(couplings):
    ancilla = circuit.Model(Z, [X] * len(couplings)).ancilla
    assert ancilla.dim == (len(couplings[0]) if couplings else 1)
    assert_close(ancilla.couplings, couplings, 0)


def test_couplings_need_not_be_orthonormal():
    rng = np.random.default_rng(0)
    h, first, second = (hermitian(rng, 3) for _ in range(3))
    model = circuit.Model(h, [first, second], circuit.Ancilla([2 * Z, Z + 0.5 * Y]))
    # J₁⊗2Z + J₂⊗(Z + Y/2) = (2J₁ + J₂)⊗Z + (J₂/2)⊗Y
    expected = plain_lindbladian(h, [2 * first + second, second / 2])
    assert_close(plain_lindbladian(h, model.limit_jumps), expected, 1e-13)


@given(rngs, st.integers(2, 4))
def test_hermitian_jumps_keep_the_dissipator(rng, dim):
    lowering = operator(rng, dim)
    given_jumps = [lowering, hermitian(rng, dim), 1j * lowering.conj().T]
    found = circuit.hermitian_jumps(given_jumps)
    for jump in found:
        assert_close(jump, jump.conj().T, 1e-14)
    old, new = (
        sum(qutip.lindblad_dissipator(qutip.Qobj(j)) for j in jumps).full()
        for jumps in (given_jumps, found)
    )
    assert_close(new, old, 1e-13)


@pytest.mark.parametrize("jumps", [[MINUS], [MINUS, 0.9 * PLUS], [1e-9 * MINUS, Z]])
def test_unequal_raising_and_lowering_has_no_hermitian_form_and_is_kept(jumps):
    with pytest.raises(ValueError, match="infinite temperature"):
        circuit.hermitian_jumps(jumps)
    with pytest.warns(UserWarning, match='convention="textbook"'):
        model = circuit.Model(Z, jumps)
    assert_close([model.jumps, model.limit_jumps], [jumps, jumps], 0)
    again = circuit.Model(Z, model.jumps, model.ancilla, convention=model.convention)
    assert_close(again.gate(0.1).unitary, model.gate(0.1).unitary, 0)


def test_a_set_with_a_hermitian_equivalent_keeps_the_ancilla_at_infinite_temperature():
    with warnings.catch_warnings(action="error"):
        model = circuit.Model(Z, [0.3 * PLUS, 0.3 * MINUS])
    assert_close(model.ancilla.couplings, [Z, Y], 0)
    assert model.unital and circuit.Model(Z, [X], circuit.Ancilla([Z], state=ONE / 2)).unital


FORMS = [
    np.ndarray.tolist,
    np.asfortranarray,
    qutip.Qobj,
    sp.coo_matrix,
    sp.dia_array,
    sp.lil_array,
]
FORMS += [lambda x: x.astype(np.int8), lambda x: x.astype(np.float32), sp.csc_array]
FORMS += [lambda x: qutip.Qobj(x).to("csr")]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_operator_gives_the_same(form):
    plain = [np.array(x) for x in ([[1, 2], [2, 0]], [[1, 1], [1, 0]], [[0, 120], [1, 3]], Z.real)]

    def values(h, jump, a, b):
        model = circuit.Model(h, [jump])
        return circuit.otoc(model.gate(0.1), a, b, 3).full, continuum.otoc(model, a, b, 0.3).full

    assert_close(values(*map(form, plain)), values(*plain), 1e-9)


def test_inputs_are_neither_changed_nor_kept():
    rng = np.random.default_rng(1)
    inputs = [hermitian(rng, 3), sp.csr_array(hermitian(rng, 3)), *operators(rng, 3, 2)]
    copies = [dense(x).copy() for x in inputs]
    model = circuit.Model(inputs[0], [inputs[1]])
    continuum.converge(model, *inputs[2:], 0.5)
    assert_close([dense(x) for x in inputs], copies, 0)
    inputs[0] *= 2
    assert_close(model.hamiltonian, copies[0], 1e-16)


@pytest.mark.parametrize("scale", [1e-13, 1e13])
@pytest.mark.parametrize(("dim", "ancilla_dim"), [(3, None), (3, 3), (20, None)])
def test_units_of_time_change_nothing(scale, dim, ancilla_dim):
    rng = np.random.default_rng(2)
    model, (a, b) = random_model(rng, dim, 2, ancilla_dim), operators(rng, dim, 2)

    def results(s):
        ancilla = circuit.Ancilla(model.ancilla.couplings, s * model.ancilla.hamiltonian)
        scaled = circuit.Model(s * model.hamiltonian, [s**0.5 * j for j in model.jumps], ancilla)
        study = continuum.converge(scaled, a, b, 0.9 / s)
        deep = circuit.otoc(scaled.gate(1e-6 / s), a, b, 10**6).full
        return study, [study.target, study.extrapolated, deep]

    (first, plain), (second, scaled) = results(1), results(scale)
    assert first.verdict == second.verdict == "converged"
    assert first.steps.tolist() == second.steps.tolist()
    assert_close(scaled, plain, 1e-11)


def test_checks_are_relative():
    with pytest.raises(ValueError, match="Hermitian"):
        circuit.Model(1e-13 * PLUS)
    with pytest.raises(ValueError, match="traceless"):
        circuit.Ancilla([1e-13 * (Z + 0.01 * ONE)])


def test_a_time_is_never_rounded_to_steps():
    assert circuit.steps_for(0.3, 0.1) == 3
    assert circuit.steps_for(0.3e13, 0.1e13) == 3
    assert circuit.steps_for(5, 5e-9) == 10**9
    for time, dt in ((0.35, 0.1), (0.35e-13, 0.1e-13), (1 + 5e-10, 1e-9), (1e-3, 1)):
        with pytest.raises(ValueError, match="not a multiple"):
            circuit.steps_for(time, dt)


@pytest.mark.parametrize("engine", ["dense", "factored"])
def test_a_constant_in_an_exponent_is_only_a_phase(engine):
    rng = np.random.default_rng(0)
    g, h = (np.round(hermitian(rng, n) * 2**20) / 2**20 for n in (6, 3))  # so that sums are exact
    arguments, jump = (*operators(rng, 3, 2), 20), hermitian(rng, 3)
    for gate in (
        lambda c: circuit.Gate.from_exponents([g + c * np.eye(6)], 2),
        lambda c: circuit.Model(h + c * np.eye(3), [jump]).gate(0.3),
        lambda c: circuit.Model(
            h,
            [jump],
            circuit.Ancilla([np.diag([1, 1, -2])], np.pad(g[:2, :2], (0, 1)) + c * np.eye(3)),
        ).gate(0.3),
    ):
        shifted, plain = (circuit.otoc(gate(c), *arguments, engine=engine) for c in (2**30, 0))
        assert_within(shifted.full, plain.full, shifted.error)
        assert shifted.error < 1e-11
    assert_close(
        circuit.Gate.from_exponents([g + 3 * np.eye(6)], 2).unitary,
        expm(-1j * g - 3j * np.eye(6)),
        1e-14,
    )
