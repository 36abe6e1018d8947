"""Thermal states and ground states."""

from __future__ import annotations

import math
import numbers
import warnings

import numpy as np

from otoccore.operators import (
    as_hermitian,
    dagger,
    dense,
    hermitian_part,
    real_if_possible,
    traceless,
)
from otoccore.runtime import ENTRY_BYTES, ComplexArray, OperatorLike, require_memory

_DEGENERATE = 1e-12  # a gap below this share of the spectrum's width is round-off


def thermal_state(h: OperatorLike, beta: float) -> ComplexArray:
    """ρ = exp(−βH) / tr exp(−βH).

    Args:
        h: a Hermitian operator of shape (D, D).
        beta: the inverse temperature. `math.inf` gives the ground state. If that is degenerate, it
            is the even mixture, with a warning.

    Returns:
        A density matrix, for `state=`.

    >>> circuit.thermal_state(circuit.pauli("Z1", 1), beta=0.5).real.diagonal().round(4)
    array([0.2689, 0.7311])
    """
    h = as_hermitian("h", h)
    if isinstance(beta, bool) or not isinstance(beta, numbers.Real) or math.isnan(beta):
        raise ValueError(f"beta must be a real number, or inf for the ground state, got {beta!r}")
    require_memory("the thermal state", 4.0 * ENTRY_BYTES * float(h.shape[0]) ** 2)
    energies, vectors = np.linalg.eigh(
        dense(real_if_possible(traceless(h))) * math.copysign(1, beta)
    )
    gaps = energies - energies[0]
    if math.isfinite(beta):
        weights = np.exp(-abs(float(beta)) * gaps)
    else:
        weights = (gaps <= _DEGENERATE * gaps[-1]).astype(float)
        if (count := round(weights.sum())) > 1:
            warnings.warn(
                f"the ground state is {count}-fold degenerate, so this is the even mixture; "
                "add a small field, or give the ket that you mean",
                stacklevel=2,
            )
    rho = (vectors * (weights / weights.sum())) @ dagger(vectors)
    return np.asarray(hermitian_part(rho), dtype=complex)
