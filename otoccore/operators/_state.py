"""A state of the system: a ket, a density matrix, or a product given site by site."""

import functools
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from otoccore.operators._algebra import dagger, dense
from otoccore.operators._conversion import as_array, as_hermitian, input_precision, tensor_factors
from otoccore.operators._terms import has_a_matrix
from otoccore.runtime import ENTRY_BYTES, EPS, Array, Factors, require_memory, whole

# A qubit's (|0⟩ + phase |1⟩)/√2. They are the eigenstates X = 1, X = −1, Y = 1 and Y = −1.
_PHASES = {"+": 1, "-": -1, "r": 1j, "l": -1j}

_PRODUCT_TOLERANCE = 1e-11  # how far from a product a state may be, and count as one


class Space(Protocol):
    """What a model or a gate says of the system's Hilbert space."""

    factors: Factors

    @property
    def dim(self) -> int: ...

    @property
    def site_dims(self) -> Factors:
        """Those of its terms or of QuTiP's objects; or () if neither name any."""

    @property
    def unital(self) -> bool:
        """Whether the ancilla is at infinite temperature."""


def state_symbols(text: str) -> list[int | str] | None:
    """A level or a qubit's symbol for each site, as in "++0-"; or None for any other text."""
    inside = text.strip().lstrip("|").rstrip(">⟩").replace("−", "-")
    if not re.fullmatch("[-+rl0-9]+", inside):
        return None
    return [x if x in _PHASES else int(x) for x in inside]


def site_ket(site: int, level: Any, dim: int) -> Array:
    """Of shape (dim, 1), for a level counted from 0, or for a qubit's symbol."""
    if isinstance(level, str) and level.isdecimal():
        level = int(level)
    if isinstance(level, str) and level in _PHASES:
        if dim != 2:
            raise ValueError(
                f"site {site} has {dim} levels, and {level!r} is a state of a qubit; give a digit"
            )
        return np.asarray(np.array([[1], [_PHASES[level]]], dtype=complex) / math.sqrt(2))
    if whole(f"the level of site {site}", level, 0) >= dim:
        raise ValueError(
            f"site {site} has the levels 0 to {dim - 1}, so {level} is past its cutoff; lower "
            "the level, or raise dim"
        )
    ket = np.zeros((dim, 1), dtype=complex)
    ket[int(level)] = 1
    return ket


def site_kets(levels: Sequence[Any], dims: Sequence[int]) -> list[Array]:
    if len(levels) != len(dims):
        raise ValueError(
            f"the state has {len(levels)} levels, but there are {len(dims)} sites; give one for "
            "each"
        )
    return [site_ket(n, *pair) for n, pair in enumerate(zip(levels, dims, strict=True), 1)]


def level_state(levels: Sequence[Any], dims: Sequence[int]) -> Array:
    """The product of `site_kets`."""
    return np.asarray(functools.reduce(np.kron, site_kets(levels, dims)))


def written_state(text: str, dim: int, base: int | Sequence[int] = 2) -> Array:
    """The ket with these symbols, one for each site. `base` is the sites' dimension, or a list."""
    symbols = state_symbols(text) or []
    dims = [base] * len(symbols) if isinstance(base, int) else base
    fits = symbols and len(symbols) == len(dims) and math.prod(dims) == dim
    too_high = isinstance(base, int) and any(isinstance(x, int) and x >= base for x in symbols)
    if not fits or too_high:
        sites = round(math.log(dim, base)) if isinstance(base, int) and base > 1 else len(dims)
        count = f" (it has {len(symbols)} symbols, for {sites} sites)"
        raise ValueError(
            f"the state {text!r} is not a product state of these {dim} states"
            f"{count if symbols and len(symbols) != sites else ''}; give one digit "
            f"below {base} for each site, or for a qubit one of + - r l, from site 1 and in "
            'quotes, as in "0101" or "++0-"'
        )
    return level_state(symbols, dims)


def _whole_factor(state: Any, dim: int, factors: Factors = ()) -> Array:
    """F with ρ = F F†, from text, a ket or a density matrix."""
    if isinstance(state, str):
        return written_state(state, dim)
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
            f"or a list with a state for each site; got shape {given.shape}"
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


def _site_factor(site: int, given: Any, dim: int) -> Array:
    if np.isscalar(given):
        return site_ket(site, given, dim)
    try:
        return _whole_factor(given, dim)
    except ValueError as error:
        raise ValueError(f"on site {site}, {error}") from None


def _own_dim(given: Any) -> int:
    """That of one site's state, if nothing else says. A level or a symbol is a qubit's."""
    if isinstance(given, str | numbers.Integral):
        return 2
    return 0 if np.isscalar(given) else max(as_array("state", given).shape, default=0)


def _listed_sites(state: Any, dim: int, dims: Factors) -> Factors:
    """The sites' dimensions, if the state is a list with an entry for each; or else ().

    A ket or a density matrix has more entries than there are sites.
    """
    if not isinstance(state, list | tuple) or len(state) >= dim:
        return ()
    dims = dims or tuple(map(_own_dim, state))
    return dims if len(state) == len(dims) and math.prod(dims) == dim else ()


def _product_of(by_site: Sequence[Array]) -> Array:
    require_memory("the state", 4.0 * ENTRY_BYTES * math.prod(float(x.size) for x in by_site))
    return np.asarray(functools.reduce(np.kron, by_site))


def state_factor(state: Any, dim: int, factors: Factors = (), dims: Factors = ()) -> Array:
    """F with ρ = F F†. It is one column for a ket.

    Args:
        state: a ket, a density matrix, text such as "++0-", or a list with a level, a symbol, a
            ket or a density matrix for each site.
        dim, factors, dims: the system's `dim`, `factors` and `site_dims`.
    """
    if isinstance(state, str) and set(dims) - {2}:
        return written_state(state, dim, dims)
    if listed := _listed_sites(state, dim, dims):
        return _product_of(site_factors(state, listed))
    return _whole_factor(state, dim, factors)


def state_on(space: Space, state: Any) -> Array:
    """`state_factor`, for the system of a model or a gate."""
    return state_factor(state, space.dim, space.factors, space.site_dims)


def _factorised(factor: Array, dims: Sequence[int], tolerance: float) -> list[Array] | None:
    """Each site's own F, if the whole state is their product."""
    pure = factor.shape[1] == 1
    by_site = []
    for axis, dim in enumerate(dims):
        rows = np.moveaxis(factor.reshape(*dims, -1), axis, 0).reshape(dim, -1)
        own = _whole_factor(rows @ dagger(rows), dim)
        by_site.append(own[:, -1:] if pure else own)
    product = _product_of(by_site)
    if pure:
        difference = factor - product @ (dagger(product) @ factor)
    else:
        difference = factor @ dagger(factor) - product @ dagger(product)
    return by_site if np.linalg.norm(difference) <= tolerance else None


def exact_site_factors(factor: Array, dims: Sequence[int]) -> list[Array] | None:
    """Each site's own F, if this F is a ket that is a product to round-off."""
    return _factorised(factor, dims, 4 * len(dims) * EPS) if factor.shape[1] == 1 else None


def is_given_by_site(state: Any, dims: Sequence[int]) -> bool:
    """Whether it is text, or a list with an entry for each site."""
    return isinstance(state, str) or (isinstance(state, list | tuple) and len(state) == len(dims))


def site_factors(state: Any, dims: Sequence[int]) -> list[Array]:
    """F with ρ = F F† for each site, from any form of a product state that `state_factor` takes."""
    dim = math.prod(dims)
    listed = state_symbols(state) if isinstance(state, str) else state
    if isinstance(listed, list | tuple) and len(listed) == len(dims):
        pairs = enumerate(zip(listed, dims, strict=True), 1)
        return [_site_factor(site, given, size) for site, (given, size) in pairs]
    if isinstance(state, str) or not has_a_matrix(dims):
        raise ValueError(
            f"the state needs a digit for each of the {len(dims)} sites, or a sign as in "
            '"++0-"; or give a list with a ket or a density matrix for each'
        )
    by_site = _factorised(_whole_factor(state, dim, tuple(dims)), dims, _PRODUCT_TOLERANCE)
    if by_site is None:
        raise ValueError(
            "max_bond or max_strings needs a product state, and the sites of this one are "
            "correlated; give a product, or leave that option out"
        )
    return by_site


def ancilla_factor(state: Any, dim: int) -> Array | None:
    """F with ρ_C = F F†, or None at infinite temperature."""
    if state is None:
        return None
    try:
        factor = state_factor(state, dim)
    except ValueError as error:
        raise ValueError(f"the ancilla's {str(error).removeprefix('the ')}") from None
    return None if abs(factor @ dagger(factor) - np.eye(dim) / dim).max() <= 4 * EPS else factor
