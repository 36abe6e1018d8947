"""The literal construction, against the paper's definitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_close,
    hermitian,
    mean,
    operator,
    operators,
    plain_otoc,
    random_gate,
    random_model,
    rngs,
)

import circuit
from circuit import IDENTITY, SWAP
from circuit._channel import plain_step
from circuit._folding import plain_replica_map
from circuit._model_gate import plain_unitary
from circuit._transfer import general_matrix, two_replica_matrix
from circuit.replicas import bath_sectors

dims = st.integers(2, 3)
PAIRS = list(itertools.product((IDENTITY, SWAP), repeat=2))


def unfolded(gate, nu, sigma, a, c):
    """The supplement's tr_CC[U⊗U (A⊗C⊗P_σ⁻¹) U†⊗U† (1⊗P_ν)] / d_C², in our order of legs."""
    dim, d = gate.dim, gate.ancilla_dim
    u = gate.unitary.reshape(dim, d, dim, d)
    both = np.einsum("iajb,kcld->ikacjlbd", u, u).reshape((dim * d) ** 2, -1)
    swap = np.eye(d * d).reshape(d, d, d, d).transpose(1, 0, 2, 3).reshape(d * d, -1)
    p = {IDENTITY: np.eye(d * d), SWAP: swap}
    whole = both @ np.kron(np.kron(a, c), p[sigma]) @ both.conj().T
    whole = whole @ np.kron(np.eye(dim * dim), p[nu])
    traced = np.einsum("ikcjlc->ijkl", whole.reshape(dim, dim, d * d, dim, dim, d * d))
    return traced.ravel() / d**2


@given(rngs, dims, dims)
def test_transfer_matrix_has_the_supplements_unfolded_blocks(rng, dim, d):
    gate, (a, c, e, f) = random_gate(rng, dim, d), operators(rng, dim, 4)
    upper, lower = np.multiply.outer(a, c).ravel(), np.multiply.outer(e, f).ravel()
    for nu, sigma in PAIRS:
        found = circuit.replica_map(gate, nu, sigma) @ upper
        assert_close(found, unfolded(gate, nu, sigma, a, c), 1e-13)
    expected = [
        unfolded(gate, SWAP, SWAP, a, c)
        + d * unfolded(gate, SWAP, IDENTITY, e, f)
        - unfolded(gate, SWAP, SWAP, e, f),
        unfolded(gate, IDENTITY, IDENTITY, e, f),
    ]
    found = circuit.transfer_matrix(gate) @ np.concatenate([upper, lower])
    assert_close(found, np.concatenate(expected), 1e-13)


@pytest.mark.parametrize(("nu", "sigma"), PAIRS)
def test_replica_map_is_the_folded_gate_between_permutation_states(nu, sigma):
    gate = random_gate(np.random.default_rng(1), 2, 3)
    u, folded, (x, y) = (
        gate.unitary,
        circuit.folded_gate(gate),
        operators(np.random.default_rng(0), 6, 2),
    )
    moved = np.multiply.outer(u @ x @ u.conj().T, u @ y @ u.conj().T).ravel()
    assert_close(9 * folded @ np.multiply.outer(x, y).ravel(), moved, 1e-15)
    one = np.eye(3)
    state = {IDENTITY: np.einsum("ab,cd", one, one), SWAP: np.einsum("ad,bc", one, one)}
    legs = folded.reshape((2, 3) * 8)
    expected = np.einsum("abcd,iajbkcldmenfogph,efgh->ijklmnop", state[nu], legs, state[sigma])
    assert_close(circuit.replica_map(gate, nu, sigma), expected.reshape(16, 16), 1e-14)


@given(rngs, dims, dims, st.integers(0, 5))
def test_boundary_states_give_the_otoc_with_no_transpose(rng, dim, d, steps):
    gate, (a, b, c, e) = random_gate(rng, dim, d), operators(rng, dim, 4)
    initial, final = circuit.boundary_states(2 * a, 3 * b, c=c, d=e / 4)
    assert_close(final @ initial, 1.5 * mean(a, b, c, e), 1e-14)
    found = final @ np.linalg.matrix_power(circuit.transfer_matrix(gate), steps) @ initial
    assert_close(found, 1.5 * plain_otoc(gate.unitary, a, b, c, e, steps)[0], 1e-13)


@given(rngs, dims, dims)
def test_the_general_construction_is_the_papers_block_form(rng, dim, d):
    gate = random_gate(rng, dim, d)
    assert_close(general_matrix(gate, bath_sectors(2)), two_replica_matrix(gate), 1e-15)


@pytest.mark.parametrize(("nu", "sigma"), PAIRS)
def test_the_fast_replica_map_is_the_plain_one(nu, sigma):
    gate = random_gate(np.random.default_rng(2), 3, 2)
    assert_close(circuit.replica_map(gate, nu, sigma), plain_replica_map(gate, nu, sigma), 1e-14)


@given(rngs, dims, st.sampled_from([(1, None), (2, None), (2, 3)]), st.booleans())
def test_the_fast_gate_channel_and_deviation_are_the_plain_ones(rng, dim, bath, is_hermitian):
    model, x = random_model(rng, dim, *bath), (hermitian if is_hermitian else operator)(rng, dim)
    gate, b = model.gate(0.3), operator(rng, dim)
    assert_close(
        gate.unitary, plain_unitary(model.hamiltonian, model.jumps, model.ancilla, 0.3), 1e-14
    )
    moved, delta = plain_step(gate.unitary, gate.ancilla_state, x)
    basis = np.eye(dim) if gate.tiles.basis is None else gate.tiles.basis
    x, moved, own_b = (basis.conj().T @ y @ basis for y in (x, moved, b))
    ((parts,),), ((stepped,),) = gate.deviation.step([x[None]], is_hermitian)
    assert_close([stepped, x + gate.channel.apply(x, is_hermitian)], [moved, moved], 1e-14)
    whole = np.kron(b, np.eye(gate.ancilla_dim))
    assert_close(
        sum(mean(p, own_b, p, own_b) for p in parts), mean(delta, whole, delta, whole), 1e-14
    )
