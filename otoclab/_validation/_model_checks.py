"""What lies above and before the methods: the blocks of a conserved charge, and fermions."""

import math
from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.methods import WHOLE
from otoccore.runtime import forcing
from otoclab._validation._case import MethodCheck


def _blocks(names: tuple[str, ...]) -> Any:
    """A chain that conserves its magnetisation, in a state that has weight in every block."""
    texts = ("X[i]*X[i+1] + Y[i]*Y[i+1] + cos(i)*Z[i]", "0.7*Z3", "N2 + 0.3*Z4", "Sp1*Sm3 + Z2")
    h, jump, a, b = (circuit.pauli(text, 6) for text in texts)
    ket = np.random.default_rng(0).standard_normal(128).view(complex)
    arguments = (circuit.Model(h, [jump], convention="paper"), a, b, 0.4)
    split = continuum.otoc(*arguments, state=ket / np.linalg.norm(ket))
    with forcing(WHOLE):
        whole = continuum.otoc(*arguments, state=ket / np.linalg.norm(ket))
    return abs(split.full - whole.full) if split.method != whole.method else math.inf


def _fermions(names: tuple[str, ...]) -> Any:
    """For H = Σ h_ij c†_i c_j, ⟨c_i(t) c†_j⟩ = ½ exp(−iht)_ij at infinite temperature."""
    from scipy.linalg import expm

    hopping = np.array([[0.3, 0.8j, 0.5], [-0.8j, -0.2, 0.6 + 0.1j], [0.5, 0.6 - 0.1j, 0.1]])
    h = circuit.pauli("sum(h[i,j]*Cd[i]*C[j])", 3, h=hopping)
    model = circuit.Model(h, convention="textbook")
    found = [
        continuum.correlator(model, circuit.pauli(f"C{site}", 3), circuit.pauli("Cd1", 3), 1.3)
        for site in (1, 2, 3)
    ]
    return abs(found - expm(-1.3j * hopping)[:, 0] / 2).max()


MODEL_CHECKS: list[MethodCheck] = [
    ("conserved charge", (), WHOLE, _blocks),
    ("fermions", (), "one particle", _fermions),
]
