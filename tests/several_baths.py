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


def plain_generator(h, groups):
    """For two replicas, in the paper's sign. Each group of jumps has a bath.

    A bath's index says whether its one correction, [L†, A]⊗[C, L], has been made. Before that its
    dissipator acts on A and C, and after that on B and D.
    """
    one = np.eye(len(h))

    def on(a_left=one, a_right=one, c_left=one, c_right=one):
        """A⊗C ↦ (a_left A a_right)⊗(c_left C c_right)."""
        return functools.reduce(np.kron, [a_left, a_right.T, c_left, c_right.T])

    unitary = -1j * (on(a_left=h) - on(a_right=h) + on(c_left=h) - on(c_right=h))
    total = np.kron(np.eye(2 ** len(groups)), unitary)
    for b, jumps in enumerate(groups):
        for jump in jumps:
            adjoint = jump.conj().T
            x = adjoint @ jump / 2
            loss = on(a_left=x) + on(a_right=x) + on(c_left=x) + on(c_right=x)
            before = on(a_left=adjoint, a_right=jump) + on(c_left=adjoint, c_right=jump) - loss
            after = on(a_right=adjoint, c_left=jump) + on(a_left=adjoint, c_right=jump) - loss
            correction = (on(a_left=adjoint) - on(a_right=adjoint)) @ (
                on(c_right=jump) - on(c_left=jump)
            )
            for (row, column), block in {(0, 0): after, (0, 1): correction, (1, 1): before}.items():
                unit = np.zeros((2, 2))
                unit[row, column] = 1
                factors = [np.eye(2**b), unit, np.eye(2 ** (len(groups) - 1 - b)), block]
                total = total + functools.reduce(np.kron, factors)
    return total


def read_plainly(propagator, a, b, c, d, rho):
    """(full, reduced) of tr ρ A(t) B C(t) D, from the time-ordered exponential of that."""
    size = len(a) ** 4
    ends = (propagator[:, -size:] @ np.multiply.outer(a, c).ravel()).reshape(-1, *a.shape * 2)
    values = np.einsum("sijkl,jk,li->s", ends, b, d @ rho)
    return values.sum(), values[-1]
