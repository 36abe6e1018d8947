"""The campaign's family for circuits of gates. Each case returns (family, outcome)."""

import contextlib
import itertools

import numpy as np
import references
from scipy.linalg import schur
from scipy.stats import unitary_group
from time_families import outcome

import circuit
import continuum
from circuit.processors import named_gate
from otoccore.runtime import forcing

NAMED = {1: ["h", "x", "s", "t", "id"], 2: ["cx", "cz", "swap", "iswap"], 3: ["ccx"]}
JUMPS = ["Z{0}", "X{0}", "Sp{0}", "Sm{0} + 0.5", "Y{0}*Z{1}", "Sp{0}*Sm{1}", "1 + Y{0}"]
STRINGS = ["Z{0}", "X{0}", "Y{0}", "1j*X{0}*Z{1}"]
OBSERVABLES = [*STRINGS, *STRINGS, "Sp{0}", "N{0}", "(X{0} + Z{1})/2"]
LOCAL_METHODS = ["whole coefficients", "local quadrature", "local maps"]


def whole_gate(gate, sites, count):
    """The gate on these sites, as a D×D matrix."""
    order = [*(n - 1 for n in sites), *(n for n in range(count) if n + 1 not in sites)]
    back = np.argsort(order)
    tensor = np.kron(gate, np.eye(2 ** (count - len(sites)))).reshape((2,) * 2 * count)
    return tensor.transpose(*back, *(back + count)).reshape(2**count, -1)


def _draw_gates(rng, count):
    """On sites in any order. Half of the gates are named ones, whose eigenvalues repeat."""
    left = (1 + rng.permutation(count)).tolist()
    gates = {}
    while left and rng.random() < 0.9:
        width = min(len(left), rng.choice([1, 2, 2, 2, 3]))
        sites = tuple(left.pop() for _ in range(width))
        gates[sites] = unitary_group.rvs(2**width, random_state=rng)
        if rng.random() < 0.5:
            gates[sites] = named_gate(str(rng.choice(NAMED[width])))
    return gates


def _hamiltonian(gates, count):
    """In the paper's sign, for the time 1."""
    unitary = np.eye(2**count, dtype=complex)
    for sites, gate in gates.items():
        unitary = whole_gate(gate, sites, count) @ unitary
    triangle, vectors = schur(unitary, output="complex")
    return (vectors * np.angle(triangle.diagonal())) @ vectors.conj().T


def _draw_operator(rng, texts, count):
    return circuit.terms(str(rng.choice(texts)).format(*rng.integers(1, count + 1, 2)), count)


def layers_case(seed):
    rng = np.random.default_rng([19, seed])
    ladder = seed % 25 == 0
    bath = str(rng.choice(["infinite"] * 3 + ["echo"] * 3 + ["reduced", "fresh"]))
    k = 2 if ladder or bath == "fresh" else int(rng.choice([1, 2, 2, 2, 2, 3]))
    count = int(rng.integers(1, 3 if ladder or bath == "fresh" else 5))
    layers = []
    plain = []
    for _ in range(rng.integers(1, 4)):
        gates = _draw_gates(rng, count)
        sizes = rng.choice([1e-3, 0.1, 0.1, 0.5, 1], rng.integers(4))
        jumps = [size * _draw_operator(rng, JUMPS, count) for size in sizes]
        layers.append(circuit.Layer(gates, count, jumps))
        plain.append((_hamiltonian(gates, count), [jump.toarray() for jump in jumps]))
    a, b = (_draw_operator(rng, OBSERVABLES, count) for _ in range(2))
    rho = np.eye(2**count) / 2**count
    options = {"replicas": k, "bath": bath}
    if rng.random() < 0.4:
        ket = rng.standard_normal(2 ** (count + 1)).view(complex)
        ket = ket / np.linalg.norm(ket) if rng.random() < 0.5 else np.eye(2**count)[-1]
        rho = options["state"] = np.outer(ket, ket.conj())
    cycle = circuit.Cycle(layers)
    if ladder:
        verdict = continuum.converge(
            cycle, a, b, rng.choice([1, 1.5, 2]), tol=1e-6, **options
        ).verdict
        return "layers, ladder", "WRONG" if verdict == "disagrees" else verdict

    times = np.arange(rng.integers(2, 7)) * rng.choice([1, 1, 0.5, 0.7])
    options["tol"] = 10.0 ** rng.integers(-12, -3)
    blurred = times * (1 + rng.choice([0, 2e-16, 1e-15]) * rng.integers(-1, 2, len(times)))
    names = ["with local maps", *rng.permutation(LOCAL_METHODS)[:2]] if seed % 4 else []
    with contextlib.suppress(LookupError), forcing(*names):  # they need not all be offered
        found = continuum.otoc(cycle, a, b, blurred, **options)
    n = rng.integers(1, len(times))
    pieces = []
    for start, (h, jumps) in zip(
        range(int(np.ceil(times[n]))), itertools.cycle(plain), strict=False
    ):
        pieces += references.constant(h, [], 1.0)
        pieces += references.constant(0 * h, jumps, min(1.0, times[n] - start))
    exact = references.BATHS[bath](pieces, a.toarray(), b.toarray(), rho, k)
    return f"layers, {bath}", outcome(abs(found.full[n] - exact) <= found.error[n] + 1e-13)
