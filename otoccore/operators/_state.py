"""A state of the system: a ket, a density matrix, or the digits of a basis state."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from otoccore.operators._algebra import dagger, dense
from otoccore.operators._conversion import as_array, as_hermitian, input_precision, tensor_factors
from otoccore.runtime import ENTRY_BYTES, EPS, Array, Factors, require_memory, whole


def level_state(levels: Sequence[Any], dims: Sequence[int]) -> Array:
    """The ket in which each site is in its level, counted from 0."""
    if len(levels) != len(dims):
        raise ValueError(
            f"the state has {len(levels)} levels, but there are {len(dims)} sites; give one for "
            "each"
        )
    for site, (level, dim) in enumerate(zip(levels, dims, strict=True), 1):
        if whole("a level", level, 0) >= dim:
            raise ValueError(
                f"site {site} has the levels 0 to {dim - 1}, so {level} is past its cutoff; lower "
                "the level, or raise dim"
            )
    ket = np.zeros((math.prod(dims), 1), dtype=complex)
    ket[np.ravel_multi_index([*map(int, levels)], dims)] = 1
    return ket


def basis_state(text: str, dim: int, base: int | Sequence[int] = 2) -> Array:
    """The ket with these digits, one for each site. `base` is the sites' dimension, or a list."""
    digits = text.strip().lstrip("|").rstrip(">⟩")
    dims = [base] * len(digits) if isinstance(base, int) else base
    fits = re.fullmatch("[0-9]+", digits) and len(digits) == len(dims) and math.prod(dims) == dim
    if not fits or (isinstance(base, int) and int(max(digits)) >= base):
        raise ValueError(
            f"the state {text!r} is not a basis state of these {dim} states; give one digit "
            f'below {base} for each site, from site 1 and in quotes, as in "0101"'
        )
    return level_state([*map(int, digits)], dims)


def state_factor(state: Any, dim: int, factors: Factors = ()) -> Array:
    """F with ρ = F F†. It is one column for a ket."""
    if isinstance(state, str):
        return basis_state(state, dim)
    tensor_factors({"state": state}, factors)
    if getattr(state, "isbra", False) and dim > 1:
        raise ValueError("state must be a ket or a density matrix, got a bra; use .dag()")
    given = as_array("state", state)
    if (
        given.shape not in ((dim,), (dim, 1), (1, dim), (dim, dim))
        or given.dtype.kind not in "biufc"
    ):
        raise ValueError(
            f"state must be a ket of {dim} numbers or a density matrix of shape ({dim}, {dim}), "
            f"got shape {given.shape}"
        )
    require_memory("the state", 4.0 * ENTRY_BYTES * math.prod(given.shape))
    given = np.array(dense(given), dtype=complex)
    if not np.isfinite(given).all():
        raise ValueError("state must be finite, but it has NaN or infinite entries")
    allowed = max(1e-9, 16 * input_precision(given))
    if given.size == dim:
        norm = float(np.linalg.norm(given))
        if abs(norm - 1) > allowed:
            raise ValueError(f"state is not normalised: its norm is {norm:.12g}; divide by that")
        return np.asarray(given.reshape(dim, 1) / norm)
    weights, vectors = np.linalg.eigh(as_hermitian("state", given))
    if abs(weights.sum() - 1) > allowed:
        raise ValueError(
            f"state is not normalised: its trace is {weights.sum():.12g}; divide by that"
        )
    if weights[0] < -allowed:
        raise ValueError(
            f"state is not positive: it has the eigenvalue {weights[0]:.3g}; give a density matrix"
        )
    kept = weights > EPS * weights[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(weights[kept] / weights[kept].sum()))


def ancilla_factor(state: Any, dim: int) -> Array | None:
    """F with ρ_C = F F†, or None at infinite temperature."""
    if state is None:
        return None
    try:
        factor = state_factor(state, dim)
    except ValueError as error:
        raise ValueError(f"the ancilla's {str(error).removeprefix('the ')}") from None
    return None if abs(factor @ dagger(factor) - np.eye(dim) / dim).max() <= 4 * EPS else factor
