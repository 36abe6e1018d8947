"""The campaign's family for a bath with memory, and for words with several times."""

import numpy as np
import references
from time_families import outcome

import circuit
import continuum

KINDS = ["exponential", "smooth", "mixed", "no memory", "driven", "cycle", "Pauli strings"]


def _operator(rng, dim):
    x = rng.normal(size=(dim, dim)) + 1j * rng.normal(size=(dim, dim))
    return x / np.linalg.norm(x, 2)


def _correlation(rng, kind):
    """(as a model takes it, as a function of any real time)."""
    tau, omega = rng.choice([0.3, 0.5, 1, 4]), rng.choice([0, 1, -3])
    if kind == "no memory" or (kind == "mixed" and rng.random() < 0.5):
        return None, None

    def exponential(s):
        return np.exp(-abs(s) / tau) / (2 * tau)

    def gaussian(s):
        return np.exp(-((s / tau) ** 2) / 2 - 1j * omega * s)

    return (gaussian, gaussian) if kind == "smooth" else (tau, exponential)


def _system(rng, kind):
    """(the system, H(t), the jumps at t, their correlations)."""
    dim = int(rng.choice([2, 2, 3]))
    h, other, *jumps = (_operator(rng, dim) for _ in range(rng.integers(3, 5)))
    h, other = (rng.choice([0.5, 2]) * (x + x.conj().T) for x in (h, other))
    if kind == "Pauli strings":
        texts = [rng.choice(["0*Z1", "Z1", "X1 + Z1"]), *rng.choice(["Z1", "Sm1", "N1"], 2)]
        h, *jumps = (circuit.pauli(str(text), 1).toarray() for text in texts)
    given, plain = zip(*(_correlation(rng, kind) for _ in jumps), strict=True)
    options = {"memory": given, "convention": "textbook"}
    if kind == "driven":
        driven = [[[jump, lambda t: np.exp(2j * t)]] for jump in jumps]
        model = circuit.Model([h, [other, np.sin]], driven, **options)
        return (
            model,
            lambda t: h + np.sin(t) * other,
            lambda t: np.exp(2j * t) * np.array(jumps),
            plain,
        )
    if kind == "cycle":
        pieces = [(h, jumps), (other, [-0.5 * jump for jump in jumps])]
        cycle = circuit.Cycle([(circuit.Model(*x, **options), 0.5) for x in pieces])
        return (
            cycle,
            lambda t: pieces[int(2 * t) % 2][0],
            lambda t: pieces[int(2 * t) % 2][1],
            plain,
        )
    return circuit.Model(h, jumps, **options), lambda t: h, lambda t: jumps, plain


def words_case(seed):
    """Any word of up to six operators, against the plain grid."""
    rng, kind = np.random.default_rng([30, seed]), KINDS[seed % len(KINDS)]
    system, *plain = _system(rng, kind)
    times = rng.integers(0, 4, rng.integers(1, 7)) / 2
    times[rng.integers(len(times))] = 1.0
    word = [(_operator(rng, system.dim), time) for time in times]
    ket = _operator(rng, system.dim)[0]
    ket /= np.linalg.norm(ket)
    found = continuum.multitime(system, word, state=ket, tol=10 ** rng.uniform(-6, -2))
    exact, error = references.with_memory(*plain, word, 8)
    miss = abs(found.value - ket.conj() @ exact @ ket)
    return f"words, {kind}", outcome(miss <= found.error + error)


def memories_case(seed):
    """Short, long and fast memories, against the closed form for a qubit that decays.

    With c = exp(−t/τ − iΔt)/2τ, its amplitude obeys ȧ = −γ ∫ c(t − s) a(s) ds.
    """
    rng = np.random.default_rng([31, seed])
    tau, gamma = 10 ** rng.uniform(-6, 2), 10 ** rng.uniform(-2, 1)
    splitting, time = rng.choice([0, 1, 8]), rng.choice([0.3, 1, 3])
    lower, number = (circuit.pauli(x, 1).toarray() for x in ("Sm1", "Sp1*Sm1"))
    model = circuit.Model(
        splitting * number, [gamma**0.5 * lower], memory=tau, convention="textbook"
    )
    found = continuum.otoc(
        model, number, np.eye(2), time, replicas=1, state=number, tol=10 ** rng.uniform(-6, -2)
    )
    rate = 1 / tau - 1j * splitting
    root = np.sqrt(rate**2 - 2 * gamma / tau)
    fast = -(rate + root) / 2
    slow = gamma / (2 * tau) / fast
    amplitude = (fast * np.exp(slow * time) - slow * np.exp(fast * time)) / (fast - slow)
    return "memories", outcome(abs(found.full - abs(amplitude) ** 2) <= found.error + 1e-13)
