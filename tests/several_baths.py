"""Plain references for several environments. They share no code with the packages."""

import functools
import math

import numpy as np
from scipy.stats import unitary_group

import circuit


def random_gate(rng, dim, dims, states=None, diagonal=False):
    """With `diagonal` it keeps each level of the ancillas."""
    d = math.prod(dims)
    u = unitary_group.rvs(dim * d, random_state=rng)
    if diagonal:
        u = sum(np.kron(unitary_group.rvs(dim, random_state=rng), np.diag(x)) for x in np.eye(d))
    return circuit.Gate(u, dims, ancilla_state=states, convention="paper")


def random_state(rng, dim):
    root = rng.normal(size=(dim, dim)) + 1j * rng.normal(size=(dim, dim))
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def one_step(gate, a, b, rho):
    """tr ρ U A₁ U† B₁ U A₂ U† B₂ ⋯ after one step, in which no bath has acted yet."""
    u = gate.applied
    one = np.eye(gate.ancilla_dim)
    word = [u @ np.kron(x, one) @ u.conj().T @ np.kron(y, one) for x, y in zip(a, b, strict=True)]
    return np.trace(np.kron(rho, gate.ancilla_state) @ functools.reduce(np.matmul, word))


def side_by_side(first, second):
    """The gate on two systems, of which each meets only its own ancilla."""
    shape = (first.dim, first.ancilla_dim, second.dim, second.ancilla_dim)
    u = np.kron(first.unitary, second.unitary).reshape(shape * 2).transpose(0, 2, 1, 3, 4, 6, 5, 7)
    return circuit.Gate(
        u.reshape(math.prod(shape), -1),
        (first.ancilla_dim, second.ancilla_dim),
        ancilla_state=[first.ancilla_state, second.ancilla_state],
        convention="paper",
    )
