"""The campaign's families for dense grids of times and loose tolerances.

They aim at quick lines and at single precision. Each case returns (family, outcome).
"""

import contextlib
from functools import reduce

import numpy as np
import references
from scipy.linalg import expm
from time_families import LOWER, X, Y, Z, outcome, paper

import circuit
import continuum
from otoccore.runtime import forcing


def loose_curve(rng, h, jumps, a, b, rho, times, tol):
    """By the method of large systems. Half of the time it takes single precision, if it may."""
    names = ["quadrature", "single precision"][: rng.integers(1, 3)]
    with contextlib.suppress(LookupError), forcing(*names):
        found = continuum.otoc(paper(h, jumps), a, b, times, state=rho, tol=tol)
    return found


def judged(family, found, picked, exact, reference_error=3e-14):
    """The family's name says which of the two shortcuts were taken."""
    taken = [name for name in ("quick", "single") if name in found.method]
    good = (abs(found.full[picked] - exact) <= found.error[picked] + reference_error).all()
    return ", ".join([family, *taken]), outcome(good)


def on_a_grid(rng, family, h, jumps, a, b, rho, time, tol, checked=24):
    """Some of the times, among them those at which the correction bends most."""
    steps = int(rng.choice([40, 100, 100, 250]))
    counts = np.arange(rng.choice([0, 0, 0, 1, steps // 3]), steps + 1)
    found = loose_curve(rng, h, jumps, a, b, rho, counts * (time / steps), tol)
    bends = 1 + np.argsort(-abs(np.diff(found.correction, 2)))
    picked = np.unique([*bends[: checked // 4], *rng.integers(1, len(counts), checked)])
    picked = np.arange(1, len(counts)) if len(h) <= 6 and steps <= 100 else picked
    rho = np.eye(len(h)) / len(h) if rho is None else rho
    exact = references.on_a_grid(h, jumps, a, b, rho, time / steps, counts[picked])
    return judged(family, found, picked, exact)


def projector(ket):
    return np.outer(ket, ket.conj())


def revivals_case(seed):
    """A large spin turns rigidly, so a narrow packet comes back, and meets another at one point."""
    rng = np.random.default_rng([13, seed])
    dim = int(rng.choice([4, 6, 9, 13, 20]))
    m = np.arange(1, dim)
    h = np.diag(np.sqrt(m * (dim - m)) / 2, 1)
    h = h + h.T

    def packet():
        if rng.random() < 0.3:  # every level has the same weight, which is the narrowest peak
            ket = np.linalg.eigh(h)[1].sum(axis=1) / dim**0.5
        else:
            ket = np.eye(dim)[rng.choice([0, 0, dim - 1, dim // 2])]
        return projector(expm(-1j * rng.choice([0, 0, 1, np.pi / 2]) * h) @ ket)

    tol = 10.0 ** rng.choice([-2, -3, -3, -4, -4, -6, -8])
    a, b, jump = packet(), packet(), packet()
    if rng.random() < 0.4:  # the packet is a faint part of an operator that does not move
        faint = min(0.5, tol * 10 ** rng.uniform(0, 3))
        a = (1 - faint) * h / np.linalg.norm(h, 2) + faint * a
    a, b = (a, b) if rng.random() < 0.5 else (b, a)
    jumps = [10 ** rng.uniform(-1.5, 0.2) * jump]
    rho = packet() if rng.random() < 0.4 else None
    time = rng.choice([2 * np.pi, 4 * np.pi, rng.uniform(3, 16)])
    return on_a_grid(rng, "revivals", h, jumps, a, b, rho, time, tol)


def ripples_case(seed):
    """A slow qubit beside a fast one, of which A or B holds so little that it is near `tol`."""
    rng = np.random.default_rng([14, seed])
    tol, one = 10 ** rng.uniform(-9, -2.5), np.eye(2)
    h = np.kron(rng.uniform(0, 1) * X + rng.uniform(0, 1) * Z, one)
    h = h + np.kron(one, rng.uniform(2, 14) * Z)

    def observable(faint):
        size = min(0.5, (tol * 10 ** rng.uniform(-1, 2)) ** rng.choice([1, 0.5])) * faint
        slow = np.kron(rng.choice([X, Y, Z, (one + Z) / 2]), one)
        return (1 - size) * slow + size * np.kron(rng.choice([one, Z, X]), rng.choice([X, LOWER]))

    a, b = map(observable, rng.choice([[1, 0], [0, 1], [1, 1]]))
    jump = np.kron(rng.choice([Z, X, LOWER]), one)
    jump = jump + rng.choice([0, 0.1, 1]) * np.kron(rng.choice([one, X]), rng.choice([X, Z]))
    jumps = [10 ** rng.uniform(-1.3, -0.2) * jump]
    rho = projector(np.full(4, 0.5)) if rng.random() < 0.5 else None
    return on_a_grid(rng, "ripples", h, jumps, a, b, rho, rng.uniform(2, 12), tol, checked=40)


def damped_case(seed):
    """Rates far above the frequencies, so that the integrand lives at the ends of each line."""
    rng = np.random.default_rng([15, seed])
    h = rng.choice([0.3, 1, 4]) * X + rng.choice([0, 0.7]) * Z
    strong = 10 ** rng.uniform(0.3, 1.7) * rng.choice([Z, LOWER, (Z + Y) / 2])
    jumps = [strong, *[0.3 * X] * rng.integers(2)]
    a, b = rng.choice([X, Y, Z, LOWER, (X + Z) / 2], 2)
    rho = np.diag(rng.choice([[0.5, 0.5], [1.0, 0], [0.25, 0.75]]))
    time, count = 10 ** rng.uniform(-1, 1.3), rng.choice([41, 101, 400])
    times = np.geomspace(1e-4, 1, count) if seed % 3 == 0 else np.linspace(0, 1, count)
    found = loose_curve(rng, h, jumps, a, b, rho, time * times, 10 ** rng.uniform(-8, -2))
    picked = np.unique([0, 1, 2, *rng.integers(count, size=12)])
    exact = [references.by_squaring(h, jumps, a, b, time * t, rho) for t in times[picked]]
    return judged("damped", found, picked, exact)


def strings_case(seed):
    """Pauli strings at early times have many equal entries, whose roundings all have one sign."""
    rng = np.random.default_rng([16, seed])
    sites = int(rng.integers(6, 8)) if seed % 5 == 0 else int(rng.integers(2, 6))

    def draw(*texts):
        return circuit.pauli(str(rng.choice(texts)), sites).toarray()

    def string():
        tilted = [X, Y, Z, np.eye(2), (X + Z) / 2**0.5, (np.eye(2) + X) / 2]
        factors = rng.choice(tilted, sites) if rng.random() < 0.5 else [rng.choice(tilted)] * sites
        return reduce(np.kron, factors) * rng.choice([1, 0.7])

    h = draw("Z[i]*Z[i+1] + X[i]", "X[i]", "Z[i]/3", "X[i]*X[i+1] + Y[i]*Y[i+1]", "0")
    jumps = [
        rng.choice([0.1**0.5, 0.7, 1]) * draw("Z[L]", "X1", "Y1*Y[L]", "Sm[L]", "Z1")
        for _ in range(rng.choice([1, 1, 2, 4]))
    ]
    rho = projector(np.full(len(h), len(h) ** -0.5)) if rng.random() < 0.2 else None
    a, b, tol = string(), string(), 10.0 ** rng.integers(-6, -2)
    time = rng.choice([1e-3, 0.01, 0.1, 0.3, 1]) / (3 if sites > 5 else 1)
    count = rng.choice([1, 3, 60])
    found = loose_curve(rng, h, jumps, a, b, rho, time * np.arange(1, count + 1) / count, tol)
    picked = np.unique([count - 1, rng.integers(count)])
    rho = np.eye(len(h)) / len(h) if rho is None else rho
    exact = [references.on_a_grid(h, jumps, a, b, rho, t, [1])[0] for t in found.times[picked]]
    return judged("strings", found, picked, exact)


def bumps_case(seed):
    """The reduced OTOC is flat or nearly so, and the correction dies out early in a long range."""
    rng = np.random.default_rng([17, seed])
    h = rng.choice([0, 0, 0.01, 0.1]) * rng.choice([X, Y, Z])
    jumps, a, b = [
        ([X, Y, Z], X, (X + Z) / 2**0.5),
        ([Y, 0.5 * Z], X, (X + Y) / 2**0.5),
        ([LOWER, 0.7 * Z], X, (X + Y) / 2**0.5),
        ([LOWER + 0.5 * Z], LOWER, LOWER.T),
    ][seed % 4]
    rate = 10 ** rng.uniform(-2, 2)
    h, jumps = rate * h, [rate**0.5 * jump for jump in jumps]
    end = 10 ** rng.uniform(1, 3.3)
    times = (np.geomspace(0.01, end, 200) - rng.choice([0, 0.01])) / rate
    found = loose_curve(rng, h, jumps, a, b, None, times, 10 ** rng.uniform(-9, -2))
    picked = np.arange(rng.integers(12), 200, 12)
    exact = [references.by_squaring(h, jumps, a, b, t) for t in times[picked]]
    return judged("bumps", found, picked, exact)
