"""Plain references for layers of gates. They share no code with the packages."""

import numpy as np
from scipy.stats import unitary_group
from support import assert_close

import circuit


def whole_gate(gates, dims):
    """The D×D unitary of some gates, by their sites."""
    total = np.eye(np.prod(dims), dtype=complex).reshape(*dims, -1)
    for sites, gate in gates.items():
        axes = [site - 1 for site in sites]
        moved = np.moveaxis(total, axes, range(len(axes)))
        moved = (gate @ moved.reshape(len(gate), -1)).reshape(moved.shape)
        total = np.moveaxis(moved, range(len(axes)), axes)
    return total.reshape(np.prod(dims), -1)


def unitary_of(cycle):
    total = np.eye(cycle.dim)
    for layer in cycle.layers:
        for stage in layer.stages:
            total = whole_gate(stage, layer.dims) @ total
    return total


def assert_same_up_to_a_phase(found, expected):
    overlap = np.vdot(found, expected)
    assert_close(found * overlap / abs(overlap), expected, 1e-11)


def random_gates(rng, places, dims):
    sizes = (np.prod([dims[site - 1] for site in sites]) for sites in places)
    return {x: unitary_group.rvs(n, random_state=rng) for x, n in zip(places, sizes, strict=True)}


def brickwork(rng, sites, depth, jumps=()):
    bonds = ([(i, i + 1) for i in range(1 + n % 2, sites, 2)] for n in range(depth))
    gates = [random_gates(rng, places, (2,) * sites) for places in bonds]
    return circuit.Cycle([circuit.Layer(x, sites=sites, jumps=jumps) for x in gates])
