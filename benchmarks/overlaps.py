"""Methods for small systems that another method could replace, each timed with and without it."""

from unittest import mock

import numpy as np
from measure import timed

import circuit
import continuum
from otoccore.methods import _chooser

HEADER = ["method", "work", "with it", "without it"]


def chain(sites, rate):
    """The model, A and B."""
    bonds = "Z[i]*Z[i+1] + " if sites > 1 else ""
    h, a, b = (circuit.pauli(x, sites) for x in (f"{bonds}1.1*X[i] + 0.9*Z[i]", "Z[L]", "Z1"))
    return circuit.Model(h, [rate**0.5 * a]), a, b


def weak_damping():
    return continuum.otoc(*chain(2, 1e-4), 2e4, tol=1e-7)


def three_replicas():
    return continuum.otoc(*chain(1, 1e-4), np.linspace(0, 10000, 21), replicas=3, tol=1e-7)


def fresh_ancillas():
    return continuum.otoc(*chain(4, 1), np.linspace(0, 5, 21), bath="fresh")


CASES = [
    ("doubling", "2 sites, γ = 1e-4, t = 20000", weak_damping),
    ("replicated matrix", "1 site, k = 3, γ = 1e-4, 21 times to 10000", three_replicas),
    ("copies", "fresh ancillas, 4 sites, 21 times to 5", fresh_ancillas),
]


def without(name, call):
    fastest = _chooser._fastest

    def among_the_others(methods, job):
        return fastest([method for method in methods if method.name != name], job)

    with mock.patch.object(_chooser, "_fastest", among_the_others):
        return timed(call)


def rows():
    for name, work, call in CASES:
        assert call().method.startswith(name)  # it also loads what the timed calls need
        with_it, without_it = timed(call)[0], without(name, call)[0]
        yield [name, work, f"{with_it:.2g} s", f"{without_it:.2g} s"]
