"""The campaign's families for the places of outputs, smooth drives, edges, and QuTiP's forms.

For H = f(t) X, the OTOC of Z with Z is cos(4 ∫f). Each case returns (family, outcome).
"""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import qutip
import references
from numpy.polynomial import Chebyshev, Polynomial
from scipy.linalg import expm

import circuit
import continuum
import otoclab
from otoccore.runtime import forcing

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LOWER = (X - 1j * Y) / 2
OWN_METHODS = {"fresh": "copies", "echo": "echo", "reduced": "evolution"}


def paper(*arguments, **options):
    return circuit.Model(*arguments, convention="paper", **options)


def outcome(good):
    return "within its error" if good else "WRONG"


@contextlib.contextmanager
def any_method(rng, bath, k):
    """Half of the time, one of the methods that large systems take. It need not be offered."""
    names = [
        OWN_METHODS.get(
            bath, "hierarchy" if k > 2 or rng.random() < 0.3 else "piecewise quadrature"
        )
    ]
    with contextlib.suppress(LookupError), forcing(*names[: rng.integers(2)]):
        yield


def draw_word(rng):
    """(A, B, ρ, k, bath) on a qubit."""
    a, b = rng.choice([X, Y, Z, LOWER, (X + Z) / 2], 2)
    rho = np.diag(rng.choice([[0.5, 0.5], [1.0, 0], [0.25, 0.75]]))
    return a, b, rho, int(rng.choice([2, 2, 2, 3])), str(rng.choice([*references.BATHS]))


def places_case(seed):
    """A cycle, at times that rounding has moved off the edges of its pieces."""
    rng = np.random.default_rng([8, seed])
    a, b, rho, k, bath = draw_word(rng)
    durations = rng.choice([0.05, 0.05, 0.1, 0.3, 1 / 3, 0.7], rng.integers(2, 4))
    parts = [
        (rng.choice([1, 3, 5]) * rng.choice([X, Y, Z]), [0.4 * rng.choice([Z, X, LOWER])])
        for _ in durations
    ]
    cycle = circuit.Cycle([(paper(*x), time) for x, time in zip(parts, durations, strict=True)])
    step = rng.choice([durations.sum(), durations[0], 0.1])
    times = (
        np.cumsum([step] * rng.integers(3, 12))
        if seed % 2
        else step * np.arange(rng.integers(3, 12))
    )
    times *= 1 + rng.choice([0, 0, 1e-16, 1e-15, 1e-14, 1e-12]) * rng.integers(-4, 5, len(times))
    times = np.append(times, rng.choice([0.1 + 0.2 - 0.3, 0]))
    with any_method(rng, bath, k):
        found = continuum.otoc(
            cycle, a, b, times, replicas=k, bath=bath, state=rho, tol=10.0 ** rng.integers(-11, -4)
        )

    def exact(time):
        pieces = []
        for (h, jumps), duration in zip(parts * 400, np.tile(durations, 400), strict=True):
            if time <= 0:
                break
            pieces += references.constant(h, jumps, min(duration, time))
            time -= duration
        return references.BATHS[bath](pieces or references.constant(X, [], 0.0), a, b, rho, k)

    checked = rng.choice(len(times), 2, replace=False)
    misses = [abs(found.full[n] - exact(times[n])) - found.error[n] for n in checked]
    return "places", outcome(max(misses) <= 1e-13)


def smooth_case(seed):
    """Strong drives that polynomials of a high degree follow, beside noise that commutes."""
    rng = np.random.default_rng([9, seed])
    size = rng.choice([0.5, 5, 5, 30])
    degree = int(rng.integers(2, 40))
    if seed % 3 == 0:
        omega, phase = rng.choice([1, 3, 10, 11.5, 40]), rng.choice([0, 1.0])

        def f(t):
            return size * np.cos(omega * t + phase)

        def area(t):
            return size * (np.sin(omega * t + phase) - np.sin(phase)) / omega
    else:
        power = (Polynomial.basis(degree)).convert(kind=Chebyshev)
        shape = Chebyshev.basis(degree) if seed % 3 == 1 else 1 - power
        f = size * Chebyshev(shape.coef, domain=[0, 1])
        area = f.integ(lbnd=0)
    _, b, rho, k, bath = draw_word(rng)
    jumps = [0.5 * X] * int(rng.integers(2))
    times = np.append(rng.random(rng.integers(3)), 1)
    options = {"replicas": k, "bath": bath, "state": rho}
    with any_method(rng, bath if jumps else "reduced", k):
        found = continuum.otoc(
            paper([X, f], jumps), Z, b, times, tol=10.0 ** rng.integers(-11, -4), **options
        )
    n = rng.integers(len(times))
    turned = np.cos(2 * area(times[n])) * Z - np.sin(2 * area(times[n])) * Y
    exact = references.BATHS[bath](references.constant(0 * X, jumps, times[n]), turned, b, rho, k)
    return "smooth drives", outcome(abs(found.full[n] - exact) <= found.error[n] + 1e-13)


def _ladder_with_an_edge(rng):
    at, size, power = (
        rng.choice([1 / np.pi, 0.5, rng.random()]),
        10.0 ** rng.integers(-7, 1),
        rng.integers(4),
    )
    model = paper(
        [0.3 * Z, [X, lambda t: 1 + size * (t > at) * (t - at) ** power]],
        [0.4 * Z] * int(rng.integers(2)),
    )
    steps = int(rng.choice([10, 16, 25])) * 2 ** np.arange(rng.integers(3, 5))
    verdict = continuum.converge(model, Z, Z, 1, steps).verdict
    return "ladder with an edge", "WRONG" if verdict == "disagrees" else verdict


def edges_case(seed):
    """A short pulse in a long time, with known edges; or a ladder across an edge."""
    rng = np.random.default_rng([10, seed])
    way = ["knots", "breaks", "outputs", "study", "screen", "ladder"][seed % 6]
    if way == "ladder":
        return _ladder_with_an_edge(rng)
    time = 10.0 ** rng.integers(-7, 7)
    width = time / (rng.uniform(7000, 8000) if way == "screen" else 10.0 ** rng.uniform(4, 7))
    start = rng.choice([0, rng.uniform(0, 0.9), 10 ** rng.uniform(-5, -1)]) * time
    stop = start + width
    height = rng.uniform(0.1, 1) / width

    def pulse(t):
        return height * (start <= t < stop)

    model = paper([X, pulse], breaks=[start, stop] if way == "breaks" else ())
    if way == "knots":
        knots = np.unique([0, start, stop, time])
        heights = np.array([*map(pulse, knots)])
        model = paper(qutip.QobjEvo([qutip.sigmax(), heights], tlist=knots, order=0))
    if way == "study":
        with tempfile.TemporaryDirectory() as folder:
            text = f'sites = 1\nconvention = "paper"\na = "Z1"\nb = "Z1"\ntime = {time}\n'
            text += (
                f'hamiltonian = "f*X1"\n[drives]\nf = "{height}*step(t - {start})*step({stop} - t)"'
            )
            Path(folder, "pulse.toml").write_text(text)
            model = otoclab.study(Path(folder, "pulse.toml")).model
    found = continuum.otoc(model, Z, Z, [start, stop, time] if way == "outputs" else [time])
    miss = abs(found.full[-1] - np.cos(4 * height * (stop - start)))
    # An edge is a rounded time, so the area is only known so well.
    return "pulses", outcome(miss <= found.error[-1] + 1e-14 + 16 * height * np.spacing(stop))


def units_case(seed):
    """Two of QuTiP's arrays and a jump of two terms, in any unit of time and any share of scale."""
    rng = np.random.default_rng([11, seed])
    a, b, rho, k, bath = draw_word(rng)
    unit, share = 10.0 ** rng.choice([-12, -9, -9, -6, 0, 6], 2)
    knots = np.cumsum([0, *rng.choice([0.25, 0.25, 0.5], 4)])
    heights = np.array([0, *rng.uniform(-2, 2, 3), 0])
    delay = rng.choice([0.25, 0.5])
    order = int(rng.integers(2))

    def plain(t):
        return (
            np.interp(t, knots, heights)
            if order
            else heights[np.searchsorted(knots, t).clip(1) - 1]
        )

    def rate(t, args):
        return share * args["c"][0] * np.cos(t / unit) / unit**0.5

    arrays = [
        qutip.coefficient(share * heights / unit, tlist=unit * (knots + x), order=order)
        for x in (0, delay)
    ]
    h = [0.3 * Z / unit, [X / share, arrays[0]], [Y / share, arrays[1]]]
    model = paper(h, [[0.4 * LOWER / unit**0.5, [Z / share, rate]]], args={"c": np.array([0.5, 0])})
    with any_method(rng, bath, k):
        found = continuum.otoc(model, a, b, 2 * unit, replicas=k, bath=bath, state=rho)

    def at(t):
        return 0.3 * Z + plain(t) * X + plain(t - delay) * Y, [0.4 * LOWER + 0.5 * np.cos(t) * Z]

    exact = references.BATHS[bath]([(0.25, at)] * 8, a, b, rho, k, 2.0)
    return "units", outcome(abs(found.full - exact) <= found.error + 1e-13)


def _kicked_cycle(rng):
    """Whole periods of a cycle that ends on a short kick. Either piece may be given as a drive."""
    rest, width = rng.choice([0.1, 0.7, 1 / 3]), 10.0 ** rng.integers(-13, -2)
    parts = [(Z, 0.3, rest), (X, 0.4 / width, width)]
    pieces = [
        (paper([x, lambda t, size=size: size]) if rng.random() < 0.4 else paper(size * x), duration)
        for x, size, duration in parts
    ]
    cycle = circuit.Cycle(pieces)
    periods = rng.integers(1, 200, 3)
    found = continuum.otoc(cycle, Z, X, periods * cycle.period)
    turns = [np.linalg.matrix_power(expm(-0.3j * rest * Z) @ expm(-0.4j * X), n) for n in periods]
    moved = [u @ Z @ u.conj().T for u in turns]
    return found, [np.trace(a @ X @ a @ X) / 2 for a in moved]


def _narrow_gaussian(rng):
    """A pulse of which the first samples see only the tail."""
    middle, width = rng.choice([100, 3 + 50 * rng.random()]), 10.0 ** rng.uniform(-2.5, -1.5)
    model = paper(
        [X, lambda t: 0.3 / width * np.exp(-(((t - middle) / width) ** 2))],
        breaks=[middle - 1, middle + 1],
    )
    with forcing(rng.choice(["evolution", "replicated state"])):
        return continuum.otoc(model, Z, Z, 5000), np.cos(1.2 * np.pi**0.5)


def kicks_case(seed):
    rng = np.random.default_rng([12, seed])
    found, exact = _kicked_cycle(rng) if seed % 2 else _narrow_gaussian(rng)
    return "kicks", outcome((abs(found.full - exact) <= found.error + 1e-13).all())
