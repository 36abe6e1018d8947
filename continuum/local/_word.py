"""The operators and the state of a correlator on a long chain."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from circuit import Cycle, Model
from continuum.local._on_terms import chain_dims, models_of
from otoccore.operators import Product, Terms, dagger, has_a_matrix, site_factors
from otoccore.runtime import Array, Bath, LimitError, as_replicas

_MOST_PRODUCTS = 64
_EXACT_NORM_STATES = 256

State: TypeAlias = dict[int, Array]  # d ρ for each site; empty at infinite temperature


def _as_chain_operator(name: str, given: Any, dims: tuple[int, ...]) -> Terms:
    if not isinstance(given, Terms):
        raise ValueError(
            f"max_bond needs the terms of {name}, but it was given as a matrix; write it with "
            "circuit.terms, or in a study as an expression"
        )
    if given.dims != dims:
        raise ValueError(
            f"{name} has {len(given.dims)} sites of dim = {max(given.dims)}, but the model has "
            f"{len(dims)} of dim = {max(dims)}; give them the same sites"
        )
    if len(given.products) > _MOST_PRODUCTS:
        raise LimitError(
            f"{name} is a sum of {len(given.products)} products, and with max_bond the limit is "
            f"{_MOST_PRODUCTS}; use an operator on a few sites"
        )
    return given


def product_state(given: Any, dims: tuple[int, ...]) -> State:
    """From a state in any form, if it is a product."""
    by_site = [] if given is None else site_factors(given, dims)
    return {site: len(x) * x @ dagger(x) for site, x in enumerate(by_site, 1)}


def norm_of(x: Terms) -> float:
    """The spectral norm of an operator on a few sites or of a product, and otherwise a bound."""
    if (
        math.prod(x.dims[site - 1] for site in x.sites) <= _EXACT_NORM_STATES
        and len(x.products) > 1
    ):
        return float(np.linalg.norm(x.matrix_on(x.sites), 2))
    return sum(
        abs(product.coefficient)
        * math.prod(float(np.linalg.norm(factor, 2)) for factor in product.factors.values())
        for product in x.products
    )


@dataclass(frozen=True)
class Word:
    """tr(A(t) B C(t) D ρ E) for each pair (A, C) of the `cases`; or with no B, tr(A(t) D ρ).

    E is the identity, except in a square of the commutator.
    """

    cases: Sequence[tuple[Terms, Terms]]
    b: Terms | None
    d: Terms
    state: State
    e: Terms | None = None

    @cached_property
    def closing(self) -> list[Product]:
        """D ρ E. On the sites where a product has no factor, it has the state's."""
        after = [Product(1 + 0j, {})] if self.e is None else self.e.products
        found = []
        for left, right in itertools.product(self.d.products, after):
            factors = {}
            for site in {*left.factors, *right.factors}:
                one = np.eye(self.d.dims[site - 1])
                first, state, last = (
                    x.get(site, one) for x in (left.factors, self.state, right.factors)
                )
                factors[site] = first @ state @ last
            found.append(Product(left.coefficient * right.coefficient, factors))
        return found

    @cached_property
    def longest_strings(self) -> int:
        """The sites of the longest product in the A's, plus those of the longest in the B's."""
        a_side = [x for case in self.cases for x in case]
        b_side = [x for x in (self.b, self.d, self.e) if x is not None]
        return sum(
            max((len(product.factors) for x in side for product in x.products), default=0)
            for side in (a_side, b_side)
        )

    @cached_property
    def b_size(self) -> float:
        return math.prod(norm_of(x) for x in (self.b, self.d, self.e) if x is not None)

    @cached_property
    def a_sizes(self) -> Array:
        """For each case. Times `b_size`, it is the largest that the correlator can be."""
        if self.b is None:
            return np.array([norm_of(a) for a, _ in self.cases])
        return np.array(
            [norm_of(a) ** 2 if a is c else norm_of(a) * norm_of(c) for a, c in self.cases]
        )


def chain_word(
    model: Model | Cycle, cases: Sequence[Sequence[Any]], b: Any, d: Any, replicas: int, state: Any
) -> Word:
    """The checked operators of a long chain. Each case is [A] or [A, C]."""
    dims = chain_dims(model)
    if as_replicas(replicas) > 2:
        raise ValueError(
            f"max_bond takes one replica or two, got {replicas}; use a short chain without it"
        )
    if replicas == 1 and (d is not None or len(cases[0]) > 1):
        raise ValueError("c and d need replicas=2, got replicas=1; leave them out")
    pairs = [
        (_as_chain_operator("a", x[0], dims), _as_chain_operator("c", x[-1], dims)) for x in cases
    ]
    b = _as_chain_operator("b", b, dims)
    last = b if d is None else _as_chain_operator("d", d, dims)
    return Word(pairs, b if replicas == 2 else None, last, product_state(state, dims))


def _decays(system: Model | Cycle, dims: tuple[int, ...]) -> bool:
    """A long chain has no matrices, so there each jump must be a multiple of a Hermitian one."""
    if has_a_matrix(dims):
        return not system.unital
    jumps = (jump for model in models_of(system) if model.terms for jump in model.terms.jumps)
    each = ([part for part in jump.parts if part.products] for jump in jumps)
    return any(len(parts) > 1 or not all(part.hermitian for part in parts) for parts in each)


def commutator_words(
    model: Model | Cycle, word: Word, bath: Bath, normalised: bool
) -> list[tuple[float, Word]]:
    """⟨[A, B]†[A, B]⟩ for this word's A's and B is the real part of three words, with weights."""
    cases = [(a, a) if a.hermitian else (a.adjoint(), a) for a, _ in word.cases]
    b = word.d
    b_dagger = b if b.hermitian else b.adjoint()
    one = Terms(b.dims) + 1
    state = word.state
    crossed = (-2.0, Word(cases, b_dagger, b, state))
    if not (normalised and bath == "echo"):
        return [
            (1.0, Word(cases, one, b, state, b_dagger)),
            (1.0, Word(cases, b_dagger @ b, one, state)),
            crossed,
        ]
    if _decays(model, b.dims):
        raise ValueError(
            "with decay, max_bond cannot give the echo's normalised commutator; use a short chain "
            "without max_bond, or the normalised echo itself"
        )
    # ‖[A, B(t)]‖² has B(t) twice in each of its squares too.
    return [
        (1.0, Word([(a_dagger @ a, one) for a_dagger, a in cases], b, b_dagger, state)),
        (1.0, Word([(a @ a_dagger, one) for a_dagger, a in cases], b_dagger, b, state)),
        crossed,
    ]
