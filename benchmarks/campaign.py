"""A seeded search for a value outside its stated error, and for a wrong verdict.

The references share no code with otoclab: they are in `references.py`. Naming some families runs
only those. Exits with 1 if anything is found.
"""

import argparse
import collections
import sys
import time as clock
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial, reduce
from unittest import mock

import numpy as np
import references
from bath_families import baths_case
from bond_families import MOST_OUTSIDE, OUTSIDE, bonds_case, paulis_case
from cone_families import cones_case
from curve_families import bumps_case, damped_case, revivals_case, ripples_case, strings_case
from layer_families import layers_case
from memory_families import memories_case, words_case
from references import by_squaring, by_stepping
from threadpoolctl import threadpool_limits
from time_families import any_method, edges_case, kicks_case, places_case, smooth_case, units_case

import circuit
import continuum
from otoccore.runtime import costs, forcing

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


CHAINS = [
    "Z[i]*Z[i+1] + sqrt(5)/2*X[i] + (sqrt(5)+5)/8*Z[i]",
    "Z[i]*Z[i+1] + X[i]",
    "X[i]*X[i+1] + Y[i]*Y[i+1]",
    "X[i]*X[i+1] + Y[i]*Y[i+1] + 0.5*Z[i]*Z[i+1] + 0.5*i*Z[i]",
    "Z[i]*Z[i+1] + 2*Z[i]",
    "X[i]*Y[i+1] - Y[i]*X[i+1] + 0.1*X[i]",
    "0",
]
OBSERVABLES = ["Z{0}", "Z{0}", "X{0}", "Y{0}", "Sp{0}", "(1 + Z{0})/2", "X{0}*Z{1}", "Z[i]/L"]
DEPHASING = ["Z[L]", "Z[L]", "X[L]", "Z1", "Y1*Y[L]", "Z[i]/L", "(1 + Z[L])/2"]


def draw_chain(rng, most_sites):
    """(sites, H, A, B, a product state or None), of Pauli strings with round coefficients."""
    sites = int(rng.integers(1, most_sites + 1))
    h, a, b = (
        circuit.pauli(
            str(rng.choice(texts)).format(*rng.integers(1, sites + 1, 2)), sites
        ).toarray()
        for texts in (CHAINS, OBSERVABLES, OBSERVABLES)
    )
    rho = None
    if rng.random() < 0.4:
        kets = [[1, 0], [0, 1], [0.5**0.5] * 2][: rng.choice([2, 3])]
        ket = reduce(np.kron, rng.choice(kets, sites))
        rho = np.outer(ket, ket)
    return sites, h, a, b, rho


def draw_word(rng, baths):
    """(bath, k, the most sites that the reference can afford)."""
    bath = str(rng.choice(baths))
    if bath == "fresh":
        k = int(rng.choice([2, 2, 3, 4]))
        return bath, k, 2 if k == 2 else 1
    k = int(rng.choice([1, 2, 2, 2, 3, 3, 4, 4, 5, 6]))
    return bath, k, 5 if k < 3 else 4 if k < 5 else 3


def within_error(rng, model, pieces_to, a, b, rho, k, bath, time, extra_rate=0.0, many=101):
    """One time of a call with few or with many, against the reference."""
    times = np.linspace(0, time, rng.choice([2, 2, 2, 6, many if k < 3 or len(a) < 8 else 2]))[1:]
    tol, n = 10.0 ** rng.integers(-12, -3), rng.integers(len(times))
    found = continuum.otoc(model, a, b, times, replicas=k, bath=bath, state=rho, tol=tol)
    rho = np.eye(len(a)) / len(a) if rho is None else rho
    exact = references.BATHS[bath](pieces_to(times[n]), a, b, rho, k, extra_rate)
    return abs(found.full[n] - exact) <= found.error[n] + 1e-14 * 2**k


def structured_case(seed):
    """Chains on which exact zeros abound: the limit, `deep`, or a verdict."""
    rng, kind = np.random.default_rng([4, seed]), ["limit"] * 7 + ["deep"] * 2 + ["verdict"]
    kind = kind[seed % 10]
    bath, k, most = draw_word(
        rng, ["infinite"] * 6 + ["fresh", "echo", "reduced"] * (kind == "limit")
    )
    sites, h, a, b, rho = draw_chain(rng, most if kind == "limit" else min(most, 3))
    texts = rng.choice(DEPHASING, rng.choice([1, 1, 1, 2]))
    jumps = [
        rng.choice([0.1, 0.5, 1, 1, 2**0.5]) * circuit.pauli(str(x), sites).toarray() for x in texts
    ]
    model, time = circuit.Model(h, jumps), rng.choice([0.1, 0.5, 0.8, 1, np.pi / 2, 2, 3])
    if kind == "verdict":
        verdict = continuum.converge(
            model, a, b, min(time, 1), replicas=min(k, 4), state=rho
        ).verdict
        return "structured ladder", "WRONG" if verdict == "disagrees" else verdict
    if kind == "deep":
        good = deep_is_factored(rng, model, a, b, rho, k, time)
    else:
        good = within_error(
            rng, model, partial(references.constant, h, jumps), a, b, rho, k, bath, time
        )
    return f"structured {kind}", "within its error" if good else "WRONG"


def deep_is_factored(rng, model, a, b, rho, k, time):
    steps, tol = int(rng.choice([100, 256, 500, 1000])), 10.0 ** rng.integers(-11, -3)
    call = partial(
        circuit.otoc, model.gate(time / steps), a, b, steps, replicas=k, state=rho, tol=tol
    )
    found, exact = call(engine="deep"), call(engine="factored")
    return abs(found.full - exact.full) <= found.error + exact.error


def draw_decay(rng, kind, most_sites):
    """(H, jumps, ancilla, A, B, ρ, time). Two kinds are random, and the rest structured."""
    sites, h, a, b, rho = draw_chain(
        rng, 1 if kind == "long" and rng.random() < 0.7 else most_sites
    )
    time, ancilla = rng.choice([0.1, 0.5, 1, 2, 3]), None

    def operators(*texts):
        return [circuit.pauli(text, sites).toarray() for text in texts]

    if kind in ("random", "warm"):
        dim = int(rng.integers(2, min(2**most_sites, 14) + 1))
        h, root, a, b, *jumps = (
            _hermitian(rng, dim) + 1j * (n > 0) * rng.integers(2) * _hermitian(rng, dim)
            for n in range(6)
        )
        rho, time = root @ root.conj().T / np.linalg.norm(root) ** 2, rng.uniform(0.1, 4)
        jumps = [10 ** rng.uniform(-1.5, 0.2) * (j + 1j * _hermitian(rng, dim)) / 2 for j in jumps]
        a, b, rho = a / 2, b / 2, rho if rng.random() < 0.7 else None
    elif kind == "excited":
        jumps = operators(*(f"{rng.choice([0.3, 1, 1])}*Sm{n + 1}" for n in range(sites)))
        rho = np.diag(np.eye(2**sites)[0])
    elif kind == "dark":
        jumps = operators(f"sum(Sm[i]) + {10.0 ** rng.integers(-8, -1)}*Sm1")
    elif kind in ("unequal", "long"):
        sizes = 10.0 ** rng.integers(-4, 2 if kind == "long" else 1, 3) * rng.choice([1, 2])
        jumps = [size * x for size, x in zip(sizes, operators("Sm1", "Sp[L]", "Z1"), strict=True)]
        time *= 10.0 ** rng.integers(1, 6) if kind == "long" else 1
    else:
        jumps = operators("X1/2", str(rng.choice(["Y1/2", "Z[L]", "1 + Y[L]"])))
    if kind in ("warm", "pure"):
        jumps = [(j + j.conj().T) / 2 for j in jumps]
        state = np.diag([1.0, 0] if kind == "pure" else rng.dirichlet([1, 1]))
        ancilla = circuit.Ancilla(
            [X, Y], rng.choice([0, 1]) * (Z if rng.random() < 0.7 else X), state=state
        )
    return h, jumps, ancilla, a, b, rho, time


def decay_case(seed):
    """Any Lindbladian: the limit, `deep`, or a verdict. Half of the models are structured."""
    rng = np.random.default_rng([5, seed])
    kind = rng.choice(
        ["random", "warm", "excited", "dark", "unequal", "long", "pure"], p=[0.4, 0.1, *[0.1] * 5]
    )
    job = "limit" if kind == "long" else (["limit"] * 8 + ["deep", "verdict"])[seed % 10]
    bath, k, most = draw_word(
        rng, ["infinite"] * 3 + ["echo", "reduced", "fresh"][: 3 * (job != "deep")]
    )
    most = 2 if kind == "long" else min(most, 4 if job == "limit" else 2)
    h, jumps, ancilla, a, b, rho, time = draw_decay(rng, kind, most)
    sign = int(rng.choice([1, -1]))
    model = circuit.Model(sign * h, jumps, ancilla, convention="paper" if sign > 0 else "textbook")
    if ancilla:  # g = [[1, i z], [−i z, 1]], where z is the mean of Z in the ancilla's state
        weights = np.sqrt(ancilla.state.diagonal().real)
        jumps = [w * (jumps[0] + s * jumps[1]) for w, s in zip(weights, (1j, -1j), strict=True)]
    if job == "verdict":
        options = {"replicas": min(k, 3), "state": rho, "bath": bath}
        verdict = continuum.converge(model, a, b, min(time, 1), **options).verdict
        return "decay ladder", "WRONG" if verdict == "disagrees" else verdict
    if job == "deep":
        good = deep_is_factored(rng, model, a, b, rho, min(k, 4), time)
    elif kind == "long":
        found = continuum.otoc(model, a, b, time, state=rho, tol=10.0 ** rng.integers(-11, -3))
        drift = (model.frequency + model.damping) * time * (1e-19 if len(h) == 2 else 2e-16)
        good = (
            abs(found.full - by_squaring(h, jumps, a, b, time, rho)) <= found.error + 1e-15 + drift
        )
    else:
        good = within_error(
            rng, model, partial(references.constant, h, jumps), a, b, rho, k, bath, time
        )
    return f"decay, {kind}", "within its error" if good else "WRONG"


def draw_shape(rng, time):
    """(f, the times at which it is not smooth or is fast, its frequency)."""
    kind = rng.choice(["cosine", "cosine", "fast", "chirp", "pulse", "bump", "square", "ramp"])
    size, phase, at = rng.choice([0.5, 1, 2]), rng.uniform(0, 6), time * rng.uniform(0.1, 0.9)
    omega, width = rng.uniform(20, 60) if kind == "fast" else rng.uniform(0.5, 6), time / 1000
    edges = {
        "pulse": [at, at + width],
        "bump": at + width * np.arange(-7, 8),
        "square": (np.pi * np.arange(1, 30) - phase) / omega,
        "ramp": [at],
    }
    shapes = {
        "chirp": lambda t: size * np.sin(omega * t * t / time + phase) * np.exp(-t / 3),
        "pulse": lambda t: size / width * (at < t < at + width),
        "bump": lambda t: size / width / 2 * np.exp(-(((t - at) / width) ** 2)),
        "square": lambda t: size * np.sign(np.sin(omega * t + phase)),
        "ramp": lambda t: size * max(0.0, t - at),
    }
    f = shapes.get(kind, lambda t: size * np.cos(omega * t + phase))
    return f, list(edges.get(kind, [])), 2 * omega


def driven_case(seed):
    """A drive, a cycle, or a cycle with a driven piece: the limit, or a verdict."""
    rng, kind = (
        np.random.default_rng([6, seed]),
        ["drive", "cycle", "drive", "both", "cycle"][seed % 5],
    )
    ladder = seed % 23 == 0
    bath, k, most = draw_word(rng, ["infinite"] * 4 + ["echo", "reduced", "fresh"])
    k = min(k, 2 if ladder else 4)
    sites, _, a, b, rho = draw_chain(rng, 1 if ladder else min(most, 4 if kind == "cycle" else 3))
    sign, time = int(rng.choice([1, -1])), rng.choice([0.5, 1] if ladder else [0.5, 1, 2, 3])
    (f, edges, rate), convention = draw_shape(rng, time), "paper" if sign > 0 else "textbook"

    def draw(texts):
        text = str(rng.choice([*texts, "random"]))
        return (
            _hermitian(rng, 2**sites) if text == "random" else circuit.pauli(text, sites).toarray()
        )

    def piece(driven):
        h, extra = (draw(["Z[i]*Z[i+1] + 0.5*X[i]", "Y1", "X[i]", "Z[L]", "0"]) for _ in range(2))
        jumps = [
            rng.choice([0.3, 1]) * draw(["Z[L]", "X1", "Sm1"])
            for _ in range(rng.integers(driven, 3))
        ]
        if not driven:
            return circuit.Model(sign * h, jumps, convention=convention), lambda t: (h, jumps)
        if rng.random() < 0.6:
            model = circuit.Model([sign * h, [sign * extra, f]], jumps, convention=convention)
            return model, lambda t: (h + f(t) * extra, jumps)
        model = circuit.Model(
            sign * h,
            [[jumps[0], lambda t: abs(f(t)) ** 0.5 if edges else f(t)], *jumps[1:]],
            convention=convention,
        )
        return model, lambda t: (h, [(abs(f(t)) ** 0.5 if edges else f(t)) * jumps[0], *jumps[1:]])

    count = 1 if kind == "drive" else rng.integers(2, 4)
    pieces = [piece(kind != "cycle" and n == 0) for n in range(count)]
    durations = [99] if kind == "drive" else rng.choice([0.1, 0.25, 0.5, 1, np.pi / 8], count)
    system = (
        pieces[0][0]
        if kind == "drive"
        else circuit.Cycle([(x[0], d) for x, d in zip(pieces, durations, strict=True)])
    )
    if ladder:
        verdict = continuum.converge(
            system, a, b, time, replicas=k, state=rho, bath=bath, tol=1e-6
        ).verdict
        return "driven ladder", "WRONG" if verdict == "disagrees" else verdict
    changes = np.cumsum(np.tile(durations, 40))

    def pieces_to(end):
        cuts = np.unique(
            [0, end, *(x for x in [*changes, *edges * (kind != "cycle")] if 0 < x < end)]
        )
        which = np.searchsorted(changes, (cuts[1:] + cuts[:-1]) / 2) % count
        return [(width, pieces[n][1]) for width, n in zip(np.diff(cuts), which, strict=True)]

    with any_method(rng, bath, k):
        good = within_error(
            rng, system, pieces_to, a, b, rho, k, bath, time, rate * (kind != "cycle"), 12
        )
    return f"driven, {kind}", "within its error" if good else "WRONG"


def blocks_case(seed):
    """A chain that conserves its magnetisation, split even into its smallest blocks."""
    rng = np.random.default_rng([7, seed])
    bath, k, most = draw_word(rng, ["infinite"] * 4 + ["echo", "reduced"])
    sites = int(rng.integers(3, min(most, 4) + 1))

    def draw(*texts):
        return circuit.pauli(str(rng.choice(texts)), sites).toarray()

    h = draw("X[i]*X[i+1] + Y[i]*Y[i+1]", "X1*Y2 - Y1*X2", "0") / 2 + draw(
        "Z[i]*Z[i+1]", "cos(i)*Z[i]"
    )
    jumps = [
        rng.choice([0.3, 1]) * draw("Z[L]", "Z1*Z2", "Sp1*Sm2", "N2 + 1j*N1") for _ in range(2)
    ]
    a, b = (draw("Z1", "N[L]", "Sp1*Sm[L]", "X1*X2/2 + Y1*Y2/2", "N1*N2") for _ in range(2))
    ket = rng.standard_normal(2 * len(h)).view(complex) * rng.random(len(h)) ** rng.choice([0, 30])
    rho = np.outer(ket, ket.conj()) / np.vdot(ket, ket) if rng.random() < 0.7 else None
    model, time = circuit.Model(h, jumps, convention="paper"), rng.choice([0.5, 1, 2])
    with mock.patch.object(costs, "GATHERED_BLOCK", (1, 1)):
        good = within_error(
            rng, model, partial(references.constant, h, jumps), a, b, rho, k, bath, time, many=12
        )
    return "blocks", "within its error" if good else "WRONG"


FAMILIES = {
    "values": (value_case, 5000),
    "ladders": (ladder_case, 5600),
    "engines": (engine_case, 600),
    "structured": (structured_case, 2000),
    "decay": (decay_case, 3000),
    "driven": (driven_case, 1000),
    "blocks": (blocks_case, 500),
    "places": (places_case, 300),
    "smooth": (smooth_case, 300),
    "edges": (edges_case, 240),
    "kicks": (kicks_case, 160),
    "units": (units_case, 150),
    "revivals": (revivals_case, 300),
    "ripples": (ripples_case, 400),
    "damped": (damped_case, 300),
    "strings": (strings_case, 400),
    "bumps": (bumps_case, 100),
    "baths": (baths_case, 500),
    "layers": (layers_case, 500),
}
ON_MATRICES = {name: case for name, (case, _) in FAMILIES.items()}
FAMILIES["bonds"] = partial(bonds_case, ON_MATRICES), 760
FAMILIES["cones"] = cones_case, 500
FAMILIES["paulis"] = partial(paulis_case, ON_MATRICES), 570
FAMILIES["words"] = words_case, 350
FAMILIES["memories"] = memories_case, 300


def prepare():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    threadpool_limits(1)
    warnings.simplefilter("ignore", circuit.AccuracyWarning)
    warnings.filterwarnings("ignore", ".*the sign convention")  # the references have the paper's


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, (_, count) in FAMILIES.items():
        parser.add_argument(f"--{name}", type=int, help=f"models of this family; default: {count}")
    asked = {name: count for name, count in vars(parser.parse_args()).items() if count is not None}
    counts = collections.Counter()
    with ProcessPoolExecutor(initializer=prepare) as pool:
        for name, (case, count) in FAMILIES.items():
            seeds = range(asked.get(name, 0) if asked else count)
            start = clock.monotonic()
            for seed, outcome in enumerate(pool.map(case, seeds, chunksize=8)):
                counts[outcome] += 1
                if outcome[1] == "WRONG":
                    print(f"{name}, seed {seed}, is wrong: {outcome[0]}", flush=True)
                if outcome[1] == OUTSIDE:
                    print(f"{name}, seed {seed}, is {OUTSIDE} its error", flush=True)
            if seeds:
                print(
                    f"{name}: {len(seeds)} models in {clock.monotonic() - start:.0f} s", flush=True
                )
    for (kind, outcome), count in sorted(counts.items()):
        print(f"{kind:26}{outcome:18}{count}")
    too_many = False
    for keyword in ("max_bond", "max_strings"):
        own = {key: count for key, count in counts.items() if key[0].startswith(keyword)}
        outside = sum(count for (_, outcome), count in own.items() if outcome == OUTSIDE)
        too_many |= outside > MOST_OUTSIDE * sum(own.values())
    return int(too_many or any(outcome == "WRONG" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
