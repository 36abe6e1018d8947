"""The models of `calibration.py --strings`: 9 to 12 qubits on graphs, with too few strings."""

import numpy as np
from scipy.stats import unitary_group

import circuit
from circuit.processors import named_gate
from otoccore.expressions import Lattice, disjoint_classes

GRIDS = {9: [(3, 3), (3, 3), (9,)], 10: [(2, 5), (10,)], 11: [(11,)], 12: [(3, 4)]}
HAMILTONIANS = [
    "sum(Z[i]*Z[j], edges) + 0.9*X[i] + 0.4*Z[i]",
    "sum(Z[i]*Z[j], edges) + 0.2*X[i]",
    "sum(X[i]*X[j] + Y[i]*Y[j], edges)/2 + 0.4*cos(2*i)*Z[i]",
    "sum(X[i]*X[j] + Y[i]*Y[j] + Z[i]*Z[j], edges)/3 + sin(5*i)*Z[i]",
    "sum(0.6*X[i]*Y[j] + 0.05*Z[i]*X[j], edges) + 0.7*Y[i]",
]
CIRCUITS = ["haar", "kicked", "kicked", "few T", "near Clifford", "small steps", "compiled", "fsim"]
NOISE = ["none", "none", "none", "depolarising", "depolarising", "dephasing", "damping", "damping"]
OBSERVABLES = ["Z{0}", "Z{0}", "X{0}", "Y{0}", "N{0}", "Sp{0}", "Z{0}*X{1}", "(X{0} + Z{1})/2"]
QUANTITIES = ["echo", "echo", "echo", "normalised", "normalised", "reduced", "correlator"]
STRINGS = [4, 16, 64, 256, 256, 1000, 1000, 4000, 4000, 16000, 16000, 64000]


def _jumps(rng, sites):
    size = rng.choice([0.03, 0.1, 0.2, 0.4])
    letters = {"none": [], "depolarising": [*"XYZ"], "dephasing": ["Z"], "damping": ["Sm"]}
    chosen = letters[str(rng.choice(NOISE))]
    return [circuit.terms(f"{size}*{x}{n}", sites) for n in range(1, sites + 1) for x in chosen]


def _layers(rng, kind, lattice):
    """The stages of each layer, and how many layers to run."""
    sites = [(n,) for n in range(1, lattice.sites + 1)]
    classes = disjoint_classes(lattice.edges)

    def on_sites(name, *angles):
        return dict.fromkeys(sites, named_gate(name, angles))

    def on_edges(name, *angles):
        return [dict.fromkeys(pairs, named_gate(name, angles)) for pairs in classes]

    def drawn(names):
        return {site: named_gate(str(rng.choice(names))) for site in sites}

    if kind == "haar":
        pairs = [classes[n % len(classes)] for n in range(8)]
        return [[{x: unitary_group.rvs(4, random_state=rng) for x in own}] for own in pairs], 8
    if kind == "kicked":
        field, coupling = (
            rng.choice([0.2, 0.6, 0.9, np.pi / 4]),
            rng.choice([-1.27, np.pi / 2, 0.5]),
        )
        return [[on_sites("rx", field), *on_edges("rzz", coupling)]], 8
    if kind == "few T":
        names = ["h", "s", "sx", "h", "sx", "t"]
        pairs = on_edges(str(rng.choice(["iswap", "cz"])))
        return [[drawn(names), pairs[n % len(pairs)]] for n in range(16)], 16
    if kind == "near Clifford":
        off = rng.choice([1e-6, 1e-3, 0.02, 0.1])
        pairs = on_edges(*[("swap",), ("cz",), ("rzz", np.pi / 2 - off)][rng.integers(3)])
        turn = on_sites("rx", rng.choice([0, np.pi / 2, np.pi]) + off)
        return [[turn, stage] for stage in pairs], 24
    if kind == "fsim":
        pairs = on_edges("fsim", np.pi / 2 - 0.1, np.pi / 6)
        return [[drawn(["sx", "h", "s", "t"]), pairs[n % len(pairs)]] for n in range(8)], 8
    angle = rng.choice([0.01, 0.03, 0.1])
    turn = [on_sites("rx", angle)]
    if kind == "compiled":  # the same small turn, as two large ones that nearly cancel
        turn = [on_sites("rx", 1 + angle), on_sites("rx", -1)]
    return [[*turn, *on_edges("rzz", angle * rng.choice([1, 3]))]], 24


def _system(rng, sites):
    """(a name, a model or a cycle, a last time). The exact methods limit the larger ones."""
    grid = GRIDS[sites][rng.integers(len(GRIDS[sites]))]
    jumps = _jumps(rng, sites)
    if sites > 9 or rng.random() < 0.65:
        kind = str(rng.choice(CIRCUITS))
        layers, depth = _layers(rng, kind, Lattice.of_grid(grid, periodic=False))
        cycle = circuit.Cycle([circuit.Layer(stages, sites, jumps) for stages in layers])
        return kind, cycle, depth if sites < 11 else min(depth, 8)
    h = circuit.terms(str(rng.choice(HAMILTONIANS)), grid=grid)
    if rng.random() < 0.15:
        omega = rng.uniform(1, 6)
        h = [h, [circuit.terms("X[i]", sites), lambda t: 0.7 * np.cos(omega * t)]]
    return "Hamiltonian", circuit.Model(h, jumps, convention="textbook"), rng.choice([0.6, 1.2])


def draw(seed):
    """(its name in the table, the arguments of `otoc`, its options, the store's)."""
    rng = np.random.default_rng([42, seed])
    sites = int(rng.choice([9] * 14 + [10] * 4 + [11, 12]))
    kind, system, time = _system(rng, sites)
    texts = [str(rng.choice(OBSERVABLES)), str(rng.choice(OBSERVABLES[:6]))]
    places = rng.integers(1, sites, 2)
    a, b = (circuit.terms(x.format(n, n + 1), sites) for x, n in zip(texts, places, strict=True))
    quantity = str(rng.choice(QUANTITIES))
    options = {"bath": quantity}
    if quantity == "normalised":
        options = {"bath": "echo", "normalised": True}
        b = circuit.terms(f"{rng.choice([*'XYZ'])}{places[1]}", sites)
    elif quantity == "correlator":
        options = {"replicas": 1}
    if rng.random() < 0.25 and sites < 11:
        options["state"] = "".join(rng.choice([*"0101+-r"], sites))
    times = time * np.arange(1, 9) / 8
    return kind, (system, a, b, times), options, {"max_strings": int(rng.choice(STRINGS))}
