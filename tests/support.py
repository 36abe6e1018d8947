"""Random models, and plain implementations that share no code with the packages."""

import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

import circuit
from otoccore.runtime import forcing

DATA = Path(__file__).parent / "data"

ONE = np.eye(2)
X = np.array([[0, 1], [1, 0]], dtype=complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0 + 0j, -1])
PLUS, MINUS = (X + 1j * Y) / 2, (X - 1j * Y) / 2
SKEWED = np.diag([1, 1, -2]) / np.sqrt(2)

rngs = st.integers(0, 2**32).map(np.random.default_rng)


def assert_close(found, expected, tol):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tol, equal_nan=False)


def assert_within(found, expected, error):
    miss = np.abs(found - expected)
    assert np.all(miss <= error), f"missed by {np.max(miss / (error + 1e-300)):.3g} times the error"


def dense(x):
    return x.toarray() if hasattr(x, "toarray") else np.asarray(x)


def mean(*factors):
    product = np.linalg.multi_dot([*map(dense, factors), np.eye(factors[0].shape[0])])
    return np.trace(product) / len(product)


def operator(rng, dim):
    """Complex, with no symmetry, and of norm 1."""
    x = rng.normal(size=(dim, dim)) + 1j * rng.normal(size=(dim, dim))
    return x / np.linalg.norm(x, 2)


def operators(rng, dim, count):
    return [operator(rng, dim) for _ in range(count)]


def hermitian(rng, dim):
    x = operator(rng, dim)
    return (x + x.conj().T) / np.linalg.norm(x + x.conj().T, 2)


def coupling(rng, dim):
    x = hermitian(rng, dim)
    return x - mean(x) * np.eye(dim)


def random_gate(rng, dim, ancilla_dim):
    return circuit.Gate(unitary_group.rvs(dim * ancilla_dim, random_state=rng), ancilla_dim)


def random_model(rng, dim, jumps=2, ancilla_dim=None):
    """With `ancilla_dim`, the couplings are random too, and the ancilla has a Hamiltonian."""
    ancilla = ancilla_dim and circuit.Ancilla(
        [coupling(rng, ancilla_dim) for _ in range(jumps)], hermitian(rng, ancilla_dim)
    )
    kicks = [rng.uniform(0.4, 1.2) * hermitian(rng, dim) for _ in range(jumps)]
    return circuit.Model(
        rng.uniform(0.5, 2) * hermitian(rng, dim), kicks, ancilla, convention="paper"
    )


def chain(sites, gamma=0.7):
    h = circuit.pauli("Z[i]*Z[i+1] + sqrt(5)/2*X[i] + (sqrt(5)+5)/8*Z[i]", sites)
    return circuit.Model(h, [gamma**0.5 * circuit.pauli("Z[L]", sites)])


def plain_unitary(model, dt):
    ancilla = model.ancilla
    exponent = dt * np.kron(dense(model.hamiltonian), np.eye(ancilla.dim))
    exponent += dt * np.kron(np.eye(model.dim), ancilla.hamiltonian)
    for jump, k in zip(model.jumps, ancilla.couplings, strict=True):
        exponent += dt**0.5 * np.kron(dense(jump), k)
    return expm(-1j * exponent)


def plain_channel(unitary, x):
    dim, d = len(x), len(unitary) // len(x)
    whole = unitary @ np.kron(x, np.eye(d)) @ unitary.conj().T
    return np.einsum("icjc->ij", whole.reshape(dim, d, dim, d)) / d


def plain_otoc(unitary, a, b, c, d, steps):
    """(full, reduced), from the sum over the step at which the sector changes."""
    one = np.eye(len(unitary) // len(a))
    history = [(b, d)]
    for _ in range(steps - 1):
        history.append([plain_channel(unitary.conj().T, x) for x in history[-1]])
    total = 0
    for early in history[:steps][::-1]:
        moved = [plain_channel(unitary, x) for x in (a, c)]
        first, second = (
            unitary @ np.kron(x, one) @ unitary.conj().T - np.kron(y, one)
            for x, y in zip((a, c), moved, strict=True)
        )
        total += mean(first, np.kron(early[0], one), second, np.kron(early[1], one))
        a, c = moved
    return mean(a, b, c, d) + total, mean(a, b, c, d)


def plain_lindbladian(h, jumps):
    """𝓛 on row-major vectors."""
    one = np.eye(h.shape[0])
    found = -1j * (np.kron(dense(h), one) - np.kron(one, dense(h).T))
    for jump in map(dense, jumps):
        rate = jump.conj().T @ jump
        found += np.kron(jump.conj().T, jump.T) - (np.kron(rate, one) + np.kron(one, rate.T)) / 2
    return found


def plain_formula(h, jumps, a, b, c, d, time, edges=(0, 1), nodes=60):
    """(full, reduced), by diagonalising 𝓛 and Gauss's rule on panels between `edges` × time."""
    jumps, (a, b, c, d) = [dense(j) for j in jumps], map(dense, (a, b, c, d))

    def flow(sign):
        rates, modes = np.linalg.eig(plain_lindbladian(sign * h, jumps))
        inverse = np.linalg.inv(modes)
        return lambda x, t: (modes @ (np.exp(rates * t) * (inverse @ x.ravel()))).reshape(x.shape)

    forwards, backwards = flow(1), flow(-1)
    reduced = full = mean(forwards(a, time), b, forwards(c, time), d)
    points, weights = np.polynomial.legendre.leggauss(nodes)
    for low, width in zip(time * np.array(edges[:-1]), time * np.diff(edges), strict=True):
        for s, weight in zip(low + width * (points + 1) / 2, width * weights / 2, strict=True):
            x, y = forwards(a, s), forwards(c, s)
            u, v = backwards(b, time - s), backwards(d, time - s)
            full = full - weight * sum(mean(x @ j - j @ x, u, y @ j - j @ y, v) for j in jumps)
    return full, reduced


def plant(monkeypatch, honest, faulty):
    """Replaces a function of the packages, wherever they have imported it."""
    for name, module in list(sys.modules.items()):
        ours = name.split(".")[0] in ("otoccore", "circuit", "continuum", "otoclab")
        if ours and getattr(module, honest.__name__, None) is honest:
            monkeypatch.setattr(module, honest.__name__, faulty)


def by(method, function, *arguments, **options):
    """The result of the call with this method forced."""
    with forcing(method):
        return function(*arguments, **options)


def assert_caught(ladder):
    """A fault in the formula: it disagrees with the circuit, or with a second computation."""
    assert ladder.verdict == "disagrees" or (
        ladder.verdict == "inconclusive" and "this is a fault in otoclab" in ladder.message
    )
