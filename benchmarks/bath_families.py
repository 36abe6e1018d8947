"""The campaign's family for several environments. Each case returns (family, outcome)."""

import contextlib
from functools import reduce

import numpy as np
import references
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import unitary_group
from time_families import outcome

import circuit
import continuum
from otoccore.runtime import forcing

HAMILTONIANS = ["Z[i]*Z[i+1] + X[i]", "X[i]*X[i+1] + Y[i]*Y[i+1] + Z1", "0.5*Y[L]", "0", "random"]
JUMPS = ["Z1", "Z[L]", "X[L]", "Sm1", "Sp1", "Sm[L]", "1 + Y1", "Sp1*X[L] + 0.5j", "random"]
OBSERVABLES = ["X1", "Z1", "X[L]", "Y[L]", "Sp[L]", "(1 + Z1)/2", "X1*Z[L]", "random"]
FORMS = ["sparse generator", "compiled generator", "leg by leg"]


def _draw(rng, texts, sites):
    text = str(rng.choice(texts))
    if text != "random":
        return circuit.pauli(text, sites).toarray()
    x = rng.standard_normal((2**sites, 2 ** (sites + 1))).view(complex)
    if texts is HAMILTONIANS:
        x = x + x.conj().T
    return x / np.linalg.norm(x, 2)


def _draw_jumps(rng, count, sites):
    return [rng.choice([0.01, 0.3, 0.5, 1, 1.5]) * _draw(rng, JUMPS, sites) for _ in range(count)]


def _draw_state(rng, dim):
    root = rng.standard_normal((dim, 2 * dim)).view(complex)
    states = [np.eye(dim), np.diag(np.eye(dim)[-1]), root @ root.conj().T]
    state = states[rng.integers(3)]
    return state / np.trace(state)


def _grouped(jumps, labels, baths):
    return [[x for x, own in zip(jumps, labels, strict=True) if own == b] for b in range(baths)]


def _model(sign, h, jumps, labels):
    convention = "paper" if sign > 0 else "textbook"
    return circuit.Model(h, jumps, environments=list(labels), convention=convention)


def _any_form(rng):
    """Half of the time, one of the forms that larger systems take."""
    if rng.random() < 0.5:
        return contextlib.nullcontext()
    return forcing("replicated state", str(rng.choice(FORMS)))


def _coupled(rng, kind):
    """Two replicas of a constant model, a cycle or a drive, against the plain generator."""
    sites = 1 if kind == "drive" else int(rng.integers(1, 3))
    baths = int(rng.integers(2, 5 - sites))
    sign = int(rng.choice([1, -1]))
    time = rng.choice([0.1, 0.5, 1, np.pi / 2, 3])
    models = []
    generators = []
    for _ in range(2 if kind == "cycle" else 1):
        h = _draw(rng, HAMILTONIANS, sites)
        labels = rng.permutation([*range(baths), rng.integers(baths)])
        if kind == "cycle":  # a piece need not meet every bath
            labels = labels[: rng.integers(1, len(labels) + 1)]
        jumps = _draw_jumps(rng, len(labels), sites)
        models.append(_model(sign, sign * h, jumps, labels))
        generators.append(references.plain_generator(h, _grouped(jumps, labels, baths)))

    if kind == "constant":
        system = models[0]
        propagator = expm(time * generators[0])
    elif kind == "cycle":
        system = circuit.Cycle([(models[0], time / 8), (models[1], time / 4)])
        first, second = (expm(time / 8 * x) for x in generators)
        propagator = reduce(np.matmul, [first, second, second] * 2 + [first, second])
    else:
        field = _draw(rng, HAMILTONIANS, sites)
        omega = rng.uniform(0.5, 6)
        system = _model(
            sign, [sign * h, [sign * field, lambda t: np.cos(omega * t)]], jumps, labels
        )
        driven = references.plain_generator(field, [[]] * baths)

        def slope(t, flat):
            return (
                flat.reshape(driven.shape) @ (generators[0] + np.cos(omega * t) * driven)
            ).ravel()

        start = np.eye(len(driven), dtype=complex).ravel()
        solved = solve_ivp(slope, (0, time), start, "DOP853", [time], rtol=1e-13, atol=1e-14)
        propagator = solved.y.reshape(driven.shape)

    a, b, c, d = (_draw(rng, OBSERVABLES, sites) for _ in range(4))
    rho = _draw_state(rng, 2**sites)
    tol = 10.0 ** rng.integers(-12, -3)
    with _any_form(rng) if kind != "drive" else contextlib.nullcontext():
        found = continuum.otoc(system, a, b, [time / 3, time], c=c, d=d, state=rho, tol=tol)
    exact = references.read_plainly(propagator, a, b, c, d, rho)
    miss = abs(np.subtract([found.full[1], found.reduced[1]], exact)).max()
    return miss <= found.error[1] + (1e-11 if kind == "drive" else 5e-14)


def _uncoupled(rng):
    """Three replicas of two qubits that never meet, in a basis that may hide it."""
    time = rng.choice([0.1, 0.5, 1])
    basis = unitary_group.rvs(4, random_state=rng) if rng.random() < 0.3 else np.eye(4)
    exact = 1.0
    qubits = []
    for _ in range(2):
        h = _draw(rng, HAMILTONIANS, 1)
        jumps = _draw_jumps(rng, rng.integers(1, 3), 1)
        a, b = (_draw(rng, OBSERVABLES, 1) for _ in range(2))
        rho = _draw_state(rng, 2)
        exact *= references.scrambling(references.constant(h, jumps, time), a, b, rho, 3)
        qubits.append((h, jumps, a, b, rho))

    def joined(first, second):
        return basis @ np.kron(first, second) @ basis.conj().T

    h, jumps, a, b, rho = zip(*qubits, strict=True)
    one = np.eye(2)
    model = _model(
        1,
        joined(h[0], one) + joined(one, h[1]),
        [joined(x, one) for x in jumps[0]] + [joined(one, x) for x in jumps[1]],
        [0] * len(jumps[0]) + [1] * len(jumps[1]),
    )
    found = continuum.otoc(model, joined(*a), joined(*b), time, replicas=3, state=joined(*rho))
    return abs(found.full - exact) <= found.error + 1e-13


def _verdict(rng):
    """The literal circuit of one qubit and two baths."""
    model = _model(1, _draw(rng, HAMILTONIANS, 1), _draw_jumps(rng, 2, 1), [0, 1])
    a, b = (_draw(rng, OBSERVABLES, 1) for _ in range(2))
    time = rng.choice([0.25, 0.5, 1])
    return continuum.converge(model, a, b, time, state=_draw_state(rng, 2), tol=1e-6).verdict


def baths_case(seed):
    rng = np.random.default_rng([18, seed])
    kind = (["constant"] * 4 + ["cycle"] * 3 + ["drive", "three replicas", "ladder"])[seed % 10]
    if kind == "ladder":
        verdict = _verdict(rng)
        return "baths, ladder", "WRONG" if verdict == "disagrees" else verdict
    good = _uncoupled(rng) if kind == "three replicas" else _coupled(rng, kind)
    return f"baths, {kind}", outcome(good)
