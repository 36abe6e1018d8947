"""The campaign's family for the exact stores: sparse circuits, whose cones leave sites out."""

from unittest import mock

import numpy as np
from scipy.stats import unitary_group
from time_families import outcome

import circuit
import continuum
from otoccore.runtime import forcing

STRUCTURED = {
    1: [np.array([[1, 1], [1, -1]]) / 2**0.5, np.diag([1, 1j]), np.eye(2)],
    2: [np.eye(4)[[0, 1, 3, 2]], np.diag([1, 1, 1, -1]), np.eye(4)[[0, 2, 1, 3]]],
}
JUMPS = [
    "0.3*Z{}",
    "0.5*Sm{}",
    "0.2*X{} + 0.1",
    "0.4*Sp{} + 0.1*Z{}",
    "0.3*Z{}*Z{}",
    "0.3*Sp{}*Y{}",
]
OPERATORS = ["X{}", "Z{}", "Y{}*Z{}", "Sp{}", "N{} + 0.5j*X{}", "2*Y{} - 1", "Sm{}*Sp{} + Z{}"]


def cones_case(seed):
    """The reference is the method on matrices, which the family `layers` checks."""
    rng = np.random.default_rng([22, seed])
    sites = int(rng.integers(3, 6))

    def draw(texts):
        return circuit.terms(rng.choice(texts).format(*rng.permutation(sites) + 1), sites)

    def gate(size):
        if rng.random() < 0.4:
            return STRUCTURED[size][rng.integers(3)]
        return unitary_group.rvs(2**size, random_state=rng)

    def piece(noisy):
        jumps = [draw(JUMPS) for _ in range(rng.integers(3) * noisy)]
        if rng.random() < 0.15:
            h = draw(["0.8*Z{}*Z{}", "X{}*Y{} + 0.3*Z{}"]) + circuit.terms("0.4*Z1", sites)
            return circuit.Model(h, jumps, convention="textbook"), rng.choice([0.3, 1])
        order = (rng.permutation(sites) + 1).tolist()
        places = [order[:2], order[2:3], order[3:5]][: rng.integers(1, 4)]
        return circuit.Layer({tuple(x): gate(len(x)) for x in places if x}, sites, jumps)

    noisy = rng.random() < 0.8
    cycle = circuit.Cycle([piece(noisy) for _ in range(rng.integers(1, 4))])
    options = {"bath": str(rng.choice(["echo", "echo", "reduced", "scrambling"]))}
    if rng.random() < 0.2:
        options["replicas"] = 1
    else:
        options |= {name: draw(OPERATORS) for name in "cd" if rng.random() < 0.25}
    if rng.random() < 0.6:
        options["state"] = "".join(rng.choice([*"01+-rl"], sites))
    options["normalised"] = rng.random() < 0.3
    arguments = (cycle, draw(OPERATORS), draw(OPERATORS), rng.choice([0, 0.5, 1, 2, 2.25, 3, 4], 3))
    try:
        with mock.patch("continuum.solving._choice.STORES", []):
            exact = continuum.otoc(*arguments, **options)
        with forcing("whole coefficients"):
            found = [continuum.otoc(*arguments, **options)]
        if options["bath"] != "scrambling" or not noisy:
            with forcing("all Pauli strings"):
                found.append(continuum.otoc(*arguments, **options))
    except ValueError as error:
        if "normalisation" not in str(error):
            raise
        return "cones", "refused"

    def is_good(x):
        miss = np.maximum(abs(x.full - exact.full), abs(x.reduced - exact.reduced))
        return (miss <= x.error + exact.error).all() and x.error.max() < 1e-6

    return "cones", outcome(all(map(is_good, found)))
