"""The supplement's closed forms for H = p Z with jumps √γ X, √γ Y and √γ_z Z."""

from typing import NamedTuple

import numpy as np

from otoccore.runtime import Array


class Pair(NamedTuple):
    a: str
    b: str
    correlator: Array
    reduced: Array
    correction: Array


def closed_forms(p: float, gamma: float, gamma_z: float, t: Array) -> dict[str, Pair]:
    theta = 4 * gamma
    omega = 2 * p
    z = np.exp(-theta * t)
    plus = np.exp(-(2 * gamma + 2 * gamma_z + 1j * omega) * t)
    twice = plus**2
    return {
        "Z, Z": Pair("Z1", "Z1", z, z**2, -2 * theta * t * z**2),
        "Z, 1": Pair("Z1", "1", 0 * t, z**2, 1 - z**2),
        "X, X": Pair(
            "X1", "X1", plus.real, twice.real, -t * (4 * gamma_z * twice.real + theta * abs(twice))
        ),
        "σ₊, σ₋": Pair("Sp1", "Sm1", plus / 2, twice / 2, -2 * gamma_z * t * twice),
    }
