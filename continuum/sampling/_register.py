"""The sites that a state vector holds, and the operators and states on them."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from circuit import Cycle, Model
from otoccore.local import terms_of
from otoccore.operators import (
    Product,
    Sites,
    Terms,
    as_operator,
    dagger,
    describe,
    exact_site_factors,
    has_a_matrix,
    is_given_by_site,
    site_factors,
    state_on,
    tensor_factors,
)
from otoccore.runtime import Array, Operator
from otoccore.vectors import VectorGate, apply_gates, fused_gates


def dims_of(system: Model | Cycle) -> tuple[int, ...]:
    """A system that names no sites is one site."""
    return system.site_dims or (system.dim,)


def sites_of(x: Operator, dims: Sequence[int]) -> Sites:
    """A matrix is taken to act on every site."""
    return x.sites if isinstance(x, Terms) else tuple(range(1, len(dims) + 1))


def read_operator(name: str, given: Any, system: Model | Cycle) -> Operator:
    """As terms on the system's sites where it can be, and else as a matrix."""
    dims = dims_of(system)
    if isinstance(given, Terms) and given.dims == dims:
        return given
    if isinstance(given, Terms) and not has_a_matrix(dims):
        raise ValueError(
            f"{name} has {len(given.dims)} sites of dim = {max(given.dims)}, but the model has "
            f"{len(dims)} of dim = {max(dims)}; give them the same sites"
        )
    tensor_factors({name: given}, system.factors)
    matrix = as_operator(name, given, system.dim)
    recognised = terms_of(matrix, dims) if len(dims) > 1 else None
    return matrix if recognised is None else recognised


def record_of(x: Operator) -> dict[str, Any]:
    return x.record() if isinstance(x, Terms) else describe(x)


class Register:
    """Some of a system's sites, numbered anew from 1."""

    def __init__(self, sites: Collection[int], dims: Sequence[int]) -> None:
        self.sites = sorted(sites) or [1]
        self.dims = tuple(dims[site - 1] for site in self.sites)
        self.dim = math.prod(self.dims)
        self._numbers = {site: n for n, site in enumerate(self.sites, 1)}

    def numbers(self, sites: Sites) -> Sites:
        return tuple(self._numbers[site] for site in sites)

    def holds(self, x: Operator) -> bool:
        """A matrix comes only to a register of all the sites."""
        return not isinstance(x, Terms) or self._numbers.keys() >= set(x.sites)

    def restricted(self, x: Operator) -> Operator:
        """Less the terms that reach outside."""
        if not isinstance(x, Terms):
            return x
        inside = (p for p in x.products if self._numbers.keys() >= p.factors.keys())
        products = [
            Product(p.coefficient, {self._numbers[n]: factor for n, factor in p.factors.items()})
            for p in inside
        ]
        return Terms(self.dims, products)


def _random_phases(rng: np.random.Generator, count: int) -> Array:
    return np.asarray(np.exp(2j * np.pi * rng.random((1, count))))


class StartingState(NamedTuple):
    """F with ρ = F F†: for each site, or for the whole. With neither, ρ is 1/D."""

    by_site: list[Array] | None = None
    whole: Array | None = None

    @classmethod
    def of(cls, given: Any, system: Model | Cycle, whole: bool) -> StartingState:
        dims = dims_of(system)
        if given is None:
            return cls()
        if whole:
            return cls(None, state_on(system, given))
        if len(dims) > 1 and is_given_by_site(given, dims):
            return cls(site_factors(given, dims))
        factor = state_on(system, given)
        by_site = exact_site_factors(factor, dims) if len(dims) > 1 else None
        return cls(by_site) if by_site else cls(None, factor)

    def is_pure_on(self, register: Register) -> bool:
        if self.by_site:
            return all(self.by_site[site - 1].shape[1] == 1 for site in register.sites)
        return self.whole is not None and self.whole.shape[1] == 1

    def drawn(self, register: Register, rng: np.random.Generator) -> Array:
        """A stack of one vector ψ, for which ψψ† is on average ρ."""
        if self.whole is not None:
            return np.asarray(_random_phases(rng, self.whole.shape[1]) @ self.whole.T)
        if self.by_site is None:
            return np.asarray(_random_phases(rng, register.dim) / math.sqrt(register.dim))
        factors = [self.by_site[site - 1] for site in register.sites]
        if self.is_pure_on(register):
            return np.asarray(functools.reduce(np.kron, factors).T, complex)
        squares = (np.pad(x, ((0, 0), (0, len(x) - x.shape[1]))) for x in factors)
        gates = [VectorGate((n,), x) for n, x in enumerate(squares, 1)]
        psi = _random_phases(rng, register.dim)
        apply_gates(fused_gates(gates, register.dims), psi, register.dims)
        return psi

    def drawn_in_a_pair(self, dim: int, seed: int, number: int, samples: int) -> Array:
        """As `drawn`, for `Sampling.in_pairs`. The state must be whole."""
        first = number - number % 2
        shape = dim if self.whole is None else self.whole.shape[1], min(2, samples - first)
        angles = np.random.default_rng([first, seed]).random(shape)[None, :, number % 2]
        phases = np.exp(2j * np.pi * angles)
        return np.asarray(phases / math.sqrt(dim) if self.whole is None else phases @ self.whole.T)

    def record(self) -> dict[str, Any]:
        if self.by_site:
            return {"state": [describe(x @ dagger(x)) for x in self.by_site]}
        return {} if self.whole is None else {"state": describe(self.whole)}
