"""A seeded search for a value outside its stated error, and for a wrong verdict.

The references share no code with otoclab: e^{t𝓡} in extended precision for a qubit, and otherwise
the formula by Taylor steps and a fine Gauss rule. Exits with 1 if anything is found.
"""

import argparse
import collections
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import circuit
import continuum
from circuit.runtime._plans import forcing

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
KINDS = ["generic", "weak", "strong", "conserved", "revival", "trace", "many", "fast"]
LADDERS = [
    *(
        [first * 2**n for n in range(count)]
        for first in (1, 2, 4, 5, 10, 16, 50, 100, 1000)
        for count in (3, 4, 5)
    ),
    *([10, 20, 50, 100], [10, 100, 1000], [100, 1000, 10000], [10, 100, 1000, 10000]),
    *([unit * n for n in range(1, 6)] for unit in (1, 10, 100)),
]


def _hermitian(rng, dim):
    x = rng.normal(size=(dim, dim)) + 1j * rng.normal(size=(dim, dim))
    return (x + x.conj().T) / np.linalg.norm(x + x.conj().T, 2)


def _lindbladian(h, jumps):
    def commutator(x):
        x = x.astype(np.clongdouble)
        return np.kron(x, np.eye(len(x))) - np.kron(np.eye(len(x)), x.T)

    return -1j * commutator(h) - sum(commutator(j) @ commutator(j) for j in jumps) / 2


def by_squaring(h, jumps, a, b, time):
    """e^{t𝓡} for a qubit. The crossed block is 𝓛⊗1 + 1⊗𝓛 on the other pairing of the legs."""
    one, single = np.eye(4), _lindbladian(h, jumps)
    straight = np.kron(single, one) + np.kron(one, single)
    back = _lindbladian(-h, jumps)
    legs = (np.kron(back, one) + np.kron(one, back)).T.reshape([2] * 8)
    crossed = legs.transpose(3, 0, 1, 2, 7, 4, 5, 6).reshape(16, 16)
    kicks = [
        np.kron(j, np.eye(2)) - np.kron(np.eye(2), j.T) for j in np.array(jumps, np.clongdouble)
    ]
    matrix = np.block([[crossed, -sum(np.kron(k, k) for k in kicks)], [0 * straight, straight]])
    halvings = int(np.log2(1 + float(abs(matrix).sum(axis=1).max()) * time)) + 3
    change, small = np.zeros_like(matrix), matrix * time / 2**halvings
    for order in range(14, 0, -1):
        change = (small + small @ change) / order
    for _ in range(halvings):
        change = 2 * change + change @ change
    state = np.append(np.zeros(16), np.kron(a.ravel(), a.ravel()))  # (correction, reduced)
    return complex(np.einsum("sijkl,jk,li->", (state + change @ state).reshape([2] * 5), b, b) / 2)


def by_stepping(h, jumps, a, b, time):
    """The formula by Gauss's rule on equal panels, with Taylor's series from node to node."""
    rate = np.ptp(np.linalg.eigvalsh(h)) + sum(
        np.ptp(np.linalg.eigvalsh(j)) ** 2 / 2 for j in jumps
    )
    panels = int(rate * time / 4) + 1
    x, weights = np.polynomial.legendre.leggauss(20)
    nodes = ((np.arange(panels)[:, None] + (1 + x) / 2) * time / panels).ravel()
    jumps, square = np.array(jumps), sum(j @ j for j in jumps) / 2

    def path(sign, y):
        found, left = [], -1j * sign * h - square
        for gap in np.diff([0, *nodes, time]):
            term, order = y, 0
            while abs(term).max() > 1e-19:
                order += 1
                term = (left @ term + term @ left.conj().T + (jumps @ term @ jumps).sum(axis=0)) * (
                    gap / order
                )
                y = y + term
            found.append(y)
        return np.array(found)

    forwards, backwards = path(1, a + 0j), path(-1, b + 0j)[-2::-1]
    total = np.trace(forwards[-1] @ b @ forwards[-1] @ b)
    for j in jumps:
        product = (forwards[:-1] @ j - j @ forwards[:-1]) @ backwards
        total -= (
            np.tile(weights, panels) @ np.einsum("nij,nji->n", product, product) * time / panels / 2
        )
    return total / len(h)


def draw(rng, kind):
    """(H, traceless jumps, their traces, A, B, times)."""
    dim = 2 if kind in ("strong", "fast") else int(rng.choice([2, 2, 2, 2, 3, 4, 7, 14, 34]))
    h, a, b = (_hermitian(rng, dim) for _ in range(3))
    size = {"weak": 10 ** rng.uniform(-4, -1), "strong": 10 ** rng.uniform(0.5, 2.5)}.get(kind, 0.7)
    count = rng.integers(4, 10) if kind == "many" else rng.integers(1, 3)
    jumps = [size * _hermitian(rng, dim) / count**0.5 for _ in range(count)]
    time = rng.uniform(0.1, 8) * (10 ** rng.uniform(0, 2) if dim == 2 else 1)
    if rng.random() < 0.5:
        a, b = (a + 1j * _hermitian(rng, dim)) / 2, (b + 1j * _hermitian(rng, dim)) / 2
    if kind == "fast":
        h = h * 10 ** rng.uniform(1, 6)
    if kind == "conserved":
        parity = np.add.outer(range(dim), range(dim)) % 2 == 0
        h, jumps = h * parity, [jump * parity for jump in jumps]
    if kind == "revival":
        m = np.arange(1, dim)
        h = np.diag(np.sqrt(m * (dim - m)) / 2, 1)
        h, a, time = h + h.T, np.diag(np.eye(dim)[-1]), rng.uniform(3, 14)
        b, jumps = a, [10 ** rng.uniform(-1.5, 0) * a]
    if kind == "trace":  # on a grid, so that adding the trace rounds nothing
        jumps = [np.round(jump * 2**20) / 2**20 for jump in jumps]
    traces = [2.0 ** rng.integers(3, 28) * (kind == "trace") for _ in jumps]
    return h, jumps, traces, a, b, np.linspace(0, time, rng.choice([2, 2, 15, 150]))[1:]


def value_case(seed):
    rng, kind = np.random.default_rng([1, seed]), KINDS[seed % len(KINDS)]
    h, jumps, traces, a, b, times = draw(rng, kind)
    model = circuit.Model(
        h, [j + trace * np.eye(len(h)) for j, trace in zip(jumps, traces, strict=True)]
    )
    found = continuum.otoc(model, a, b, times, tol=10 ** rng.uniform(-12, -4))
    n = rng.integers(len(times))
    exact = (by_squaring if len(h) == 2 else by_stepping)(h, jumps, a, b, times[n])
    # Extended precision too drifts with the time; this covers what 40 digits showed of it.
    reference_error = 1e-15 + 1e-20 * model.damping * times[n] if len(h) == 2 else 2e-14
    return kind, "within its error" if abs(found.full[n] - exact) <= found.error[
        n
    ] + reference_error else "WRONG"


def ladder_case(seed):
    """A round-number qubit, with a ladder that someone might type or with converge's own."""
    rng = np.random.default_rng([2, seed])
    h = sum(rng.choice([0, 0, 0.1, 0.5, 1, 2, 3, 5, 10, 20]) * p for p in (X, Z))
    rates = rng.choice([1e-4, 0.01, 0.1, 0.25, 1, 2, 3, 4, 9], rng.choice([1, 1, 1, 2, 3]))
    jumps = [rate**0.5 * p for rate, p in zip(rates, rng.permutation([X, Y, Z]), strict=False)]
    ancilla = circuit.Ancilla([X, Y, Z]) if len(jumps) == 3 and rng.random() < 0.5 else None
    (a, b), time = rng.choice([X, Y, Z], 2), rng.choice([0.1, 0.5, 1, 2, 3, 5, 10])
    steps = None if seed % 10 == 0 else LADDERS[rng.integers(len(LADDERS))]
    arguments = (circuit.Model(h, jumps, ancilla), a, b, time, steps)
    true = continuum.converge(*arguments)
    off = continuum.converge(
        *arguments, against=by_squaring(h, jumps, a, b, time) + rng.choice([-5e-5, 5e-5])
    )
    wrong = true.verdict == "disagrees" or off.verdict == "converged"
    return "own ladder" if steps is None else "typed ladder", "WRONG" if wrong else true.verdict


def engine_case(seed):
    """`deep` against `factored`, and the limit's hierarchy against e^{t𝓡}, on the same kinds."""
    rng, kind = (
        np.random.default_rng([3, seed]),
        ["generic", "weak", "conserved", "revival", "many"][seed % 5],
    )
    h, jumps, _, a, b, times = draw(rng, kind)
    model, tol, time = circuit.Model(h, jumps), 10 ** rng.uniform(-11, -4), min(times[-1], 12)
    if len(h) <= 3:
        call = partial(
            continuum.otoc, model, a, b, time, replicas=rng.integers(3, 7 - len(h)), tol=tol
        )
        with forcing("hierarchy"):
            found = call()
        with forcing("replicated state"):
            exact = call()
        name, miss = "hierarchy", abs(found.full - exact.full)
    else:
        steps, k = int(rng.integers(50, 1000)), int(rng.choice([2, 2, 3]))
        call = partial(circuit.otoc, model.gate(time / steps), a, b, steps, replicas=k, tol=tol)
        found, exact = call(engine="deep"), call(engine="factored")
        name, miss = "deep", abs(found.full - exact.full)
    return name, "within its error" if miss <= found.error + exact.error else "WRONG"


def _prepare():
    threadpool_limits(1)
    warnings.simplefilter("ignore", circuit.AccuracyWarning)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=5000, help="models whose values are checked")
    parser.add_argument(
        "--ladders", type=int, default=5600, help="models whose verdicts are checked"
    )
    parser.add_argument(
        "--engines", type=int, default=600, help="models for deep and the hierarchy"
    )
    options = parser.parse_args()
    counts = collections.Counter()
    with ProcessPoolExecutor(initializer=_prepare) as pool:
        for case, count in (
            (value_case, options.values),
            (ladder_case, options.ladders),
            (engine_case, options.engines),
        ):
            for seed, outcome in enumerate(pool.map(case, range(count), chunksize=16)):
                counts[outcome] += 1
                if outcome[1] == "WRONG":
                    print(f"{case.__name__}({seed}) is wrong: {outcome[0]}", flush=True)
    for (kind, outcome), count in sorted(counts.items()):
        print(f"{kind:14}{outcome:18}{count}")
    return int(any(outcome == "WRONG" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
