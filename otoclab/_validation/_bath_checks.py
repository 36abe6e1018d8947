"""Checks of the extension to several environments, in the form of those in `_decay_checks`."""

from collections.abc import Callable
from typing import Any

import numpy as np

import circuit
import continuum
from otoclab._validation._case import FORMULA_TOLERANCE, Outcome, operators_of
from otoclab._validation._identities import extrapolated


def uncoupled_qubits(seed: int) -> Outcome:
    """Two dephasing qubits: 1 with a bath each, and (1 + 4γt) exp(−4γt) with one for both."""
    a, b, *jumps = operators_of(("X1", "X2", "sqrt(0.7)*Z1", "sqrt(0.7)*Z2"))
    t = np.linspace(0, 2, 5)
    found = [
        continuum.otoc(circuit.Model(0 * a, jumps, environments=x), a, b, t).full
        for x in ("separate", "shared")
    ]
    expected = [np.ones(len(t)), (1 + 2.8 * t) * np.exp(-2.8 * t)]
    return float(abs(np.subtract(found, expected)).max()), FORMULA_TOLERANCE


def circuit_limit(seed: int) -> Outcome:
    """For a qubit that decays into one bath and dephases into another."""
    h, a, b, *jumps = operators_of(
        ("0.4*Y1 + 0.3*Z1", "X1", "Y1 + 0.4*Sp1", "0.8*Sm1", "0.6*X1"), 1
    )
    model = circuit.Model(h, jumps, environments="separate", convention="textbook")
    return extrapolated(continuum.converge(model, a, b, 0.9, state=[0.6, 0.8j]))


def drawn_circuits(seed: int) -> Outcome:
    """Three steps on two qubits, each with its own ancilla and a bath of 16 states."""
    exponent = circuit.pauli(
        "0.2*X1*X2 + 0.1*Y1*Z2 + 0.3*Z1*X3 + 0.1*Y1*Z3 + 0.3*Z2*Z4 + 0.1*X2*Y4", 4
    )
    two, one = (circuit.Gate.from_exponents([exponent], dims) for dims in ((2, 2), 4))
    arguments: Any = (*operators_of(("X1*X2", "X1")), 3)
    drawn = circuit.sample_otoc(two, *arguments, bath=16, samples=200, seed=seed, states=True)
    exact, shared, fresh = (
        circuit.otoc(gate, *arguments, bath=bath, engine="tensor").full  # type: ignore[arg-type]
        for gate, bath in ((two, "infinite"), (one, "infinite"), (two, "fresh"))
    )
    allowed = 4 * float(drawn.stderr) + 1 / 16**2
    # The row must be able to tell the three apart.
    gap = min(abs(exact - shared), abs(exact - fresh))
    return float(abs(drawn.mean - exact)), min(allowed, float(gap) / 2)


# (identity, first route, second route, check)
BATH_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    ("uncoupled qubits", "separate and shared baths", "closed forms", uncoupled_qubits),
    ("circuit's limit", "Tⁿ, extrapolated", "exp(t𝓡)", circuit_limit),
    ("two baths", "drawn circuits", "Tⁿ, not one bath or fresh", drawn_circuits),
]
