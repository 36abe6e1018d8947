"""The most qubits for which each quantity's forecast fits in 14 GB. Nothing is evolved."""

import os

import numpy as np

import circuit
import otoclab
from otoclab._jobs import run_cost

HEADER = ["quantity", "model", "qubits", "forecast memory", "forecast time"]
GIGABYTES = 14
XXZ = "X[i]*X[i+1]/2 + Y[i]*Y[i+1]/2 + 0.4*Z[i]*Z[i+1] + cos(3.9*i)*Z[i]/2"
LAYERS = [{"layer": {"gate": "haar", "on": on}} for on in ("odd", "even")]
MODELS = {
    "chain": ("ising", {"time": 3}),
    "conserved charge": ("ising", {"time": 3, "hamiltonian": XXZ}),
    "circuit": ("brickwork", {"time": 24, "cycle": LAYERS, "noise": {"depolarising": 0.01}}),
}
CASES = [
    *(("closed", x, "infinite", {"jumps": []}) for x in ("chain", "conserved charge")),
    *((bath, x, bath, {}) for bath in ("echo", "reduced", "infinite") for x in MODELS),
    ("echo, A not a Pauli string", "circuit", "echo", {"a": "N[L] + 0.3*X[L]"}),
    ("echo, k = 4", "chain", "echo", {"replicas": 4}),
    ("echo, k = 4", "circuit", "echo", {"replicas": 4}),
    ("infinite, k = 4", "chain", "infinite", {"replicas": 4}),
    ("two baths", "chain", "infinite", {"jumps": ["Z1", "Z[L]"], "environments": "site"}),
    ("memory", "chain", "infinite", {"memory": 0.5, "convention": "textbook"}),
    ("fresh", "chain", "fresh", {}),
    ("finite bath", "chain", 4, {}),
]


def _cost(model, bath, keys, sites):
    name, own = MODELS[model]
    study = otoclab.study(name, sites=sites, **own | keys)
    dt = 0.1 if isinstance(bath, int) else None
    try:
        return run_cost(study, dt, bath, np.array([study.time]), 1e-3 if "memory" in keys else 1e-8)
    except circuit.TooLargeError:
        return np.inf, np.inf


def rows():
    os.environ["OTOCLAB_MEMORY_GB"] = str(GIGABYTES)
    for quantity, model, bath, keys in CASES:
        sites = 4
        cost = _cost(model, bath, keys, sites)
        while (following := _cost(model, bath, keys, sites + 1))[0] <= GIGABYTES * 1e9:
            sites, cost = sites + 1, following
        yield [quantity, model, str(sites), f"{cost[0] / 1e9:.1f} GB", f"{cost[1]:.2g} s"]
