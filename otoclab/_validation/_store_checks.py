"""The stores that cut against the exact methods, on systems so small that everything fits."""

from collections.abc import Callable
from typing import Any

import numpy as np

import circuit
import continuum
from circuit.processors import named_gate
from continuum.sizes import evolved_sizes
from continuum.solving import Problem, on_matrices
from otoclab._validation._case import FORMULA_TOLERANCE, Outcome

_SITES = 4
_HAMILTONIAN = "0.8*X[i]*Y[i+1] + 0.3*i*Z[i] + 0.5*X[i]"
_JUMPS = ("0.5*Sm1", "0.6*Z3")
_LARGEST_ERROR = 3e-3  # a row must not pass on a stated error that is too large to test anything


def _against_exact(function: Any, closed: bool = False, **options: Any) -> Callable[[int], Outcome]:
    def check(seed: int) -> Outcome:
        texts = (_HAMILTONIAN, "Sp3 + 0.4*Z2", "Y2", *(() if closed else _JUMPS))
        h, a, b, *jumps = (circuit.terms(text, _SITES) for text in texts)
        arguments = (circuit.Model(h, jumps, convention="textbook"), a, b, 0.6)
        found = function(*arguments, state="0110", max_bond=16, tol=1e-3, **options)
        exact = function(*arguments, state="0110", **options)
        return float(abs(found.full - exact.full)), min(float(found.error), _LARGEST_ERROR)

    return check


_QUANTITIES = {
    "correlator": _against_exact(continuum.otoc, replicas=1),
    "closed OTOC": _against_exact(continuum.otoc, closed=True),
    "reduced OTOC": _against_exact(continuum.otoc, bath="reduced"),
    "echo": _against_exact(continuum.otoc, bath="echo"),
    "normalised echo": _against_exact(continuum.otoc, bath="echo", normalised=True),
    "scrambling bath": _against_exact(continuum.otoc),
    "squared commutator": _against_exact(continuum.squared_commutator, bath="echo"),
}
# (identity, first route, second route, check)
CHAIN_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    (name, "matrix products", "D×D operators", check) for name, check in _QUANTITIES.items()
]

_RING = "sum(0.8*X[i]*Y[j], edges) + 0.3*i*Z[i] + 0.5*X[i]"
_ALL_STRINGS = 2 * 4**_SITES  # with their real and their imaginary parts


def _on_a_square(kind: str) -> circuit.Model | circuit.Cycle:
    """A Hamiltonian on 2×2 qubits; or layers there, which may be closed."""
    jumps = [] if kind == "closed" else [circuit.terms(text, _SITES) for text in _JUMPS]
    if kind == "Hamiltonian":
        return circuit.Model(circuit.terms(_RING, grid=(2, 2)), jumps, convention="textbook")
    turns: Any = {site: named_gate("ry", [0.4 * site]) for site in range(1, _SITES + 1)}
    gate = named_gate("cx") @ named_gate("fsim", [0.7, 0.3])
    classes = circuit.lattice("square", (2, 2)).classes
    stages = ([turns, dict.fromkeys(edges, gate)] for edges in classes)
    return circuit.Cycle([circuit.Layer(x, _SITES, jumps) for x in stages])


def _on_matrices(system: Any, a: Any, b: Any, time: float, **options: Any) -> tuple[complex, float]:
    """A value and its error, from no store."""
    found = on_matrices(Problem.of(system, [[a]], b, time, **options)).solve(progress=False)
    return complex(found.full[0, 0]), float(found.error[0, 0])


def _by_strings(kind: str, **options: Any) -> Callable[[int], Outcome]:
    def check(seed: int) -> Outcome:
        a, b = (circuit.terms(text, _SITES) for text in ("Sp3 + 0.4*Z2", "Y2"))
        arguments = (_on_a_square(kind), a, b, 0.6 if kind == "Hamiltonian" else 3)
        found = continuum.otoc(*arguments, max_strings=_ALL_STRINGS, tol=1e-3, **options)
        exact, error = _on_matrices(*arguments, **options)
        return float(abs(found.full - exact)), min(float(found.error) + error, _LARGEST_ERROR)

    return check


def _sizes_from_echoes(seed: int) -> Outcome:
    """A string commutes with one of X, Y and Z on each of its sites, and with all on the others.

    So the mean size is the sum of (1 − echo)/4, over A = X, Y and Z on every site.
    """
    dims = (2,) * _SITES
    cycle = _on_a_square("closed")
    b = circuit.terms("Y2", _SITES)
    found = evolved_sizes(cycle, b, np.array([3.0]), dims, 1e-10, False, max_strings=_ALL_STRINGS)
    each_a = (circuit.terms(f"{p}{n}", _SITES) for p in "XYZ" for n in range(1, _SITES + 1))
    mean = sum(1 - _on_matrices(cycle, a, b, 3)[0].real for a in each_a) / 4
    return float(abs(found.mean[0] - mean)), FORMULA_TOLERANCE


_WITH_STRINGS = {
    "correlator": _by_strings("layers", replicas=1, state="0+r1"),
    "closed OTOC": _by_strings("closed", state="0+r1"),
    "reduced OTOC": _by_strings("layers", bath="reduced"),
    "echo": _by_strings("layers", bath="echo"),
    "normalised echo in a state": _by_strings("layers", bath="echo", normalised=True, state="0+r1"),
    "echo by small steps": _by_strings("Hamiltonian", bath="echo"),
    "mean size": _sizes_from_echoes,
}
STRING_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    (name, "Pauli strings", "D×D operators", check) for name, check in _WITH_STRINGS.items()
]
