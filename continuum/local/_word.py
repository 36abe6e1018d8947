"""The operators and the state of a correlator, as the short sums that a store starts from."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from circuit import Cycle, Model
from continuum._problem import Problem
from otoccore.local import terms_of
from otoccore.operators import (
    Map,
    Product,
    Sites,
    Terms,
    as_operator,
    count_entries,
    dagger,
    dense,
    describe,
    exact_site_factors,
    has_a_matrix,
    is_given_by_site,
    mean_product,
    site_factors,
    spectral_norm,
    state_on,
    support,
    tensor_factors,
)
from otoccore.runtime import Array, LimitError, Operator
from otoccore.stores import Sandwich, State, Store

ONE = [Product(1 + 0j, {})]
_MOST_PRODUCTS = 64
_EXACT_NORM_STATES = 256


class WholeMatrix(Terms):
    """An operator that is no short sum. A store can evolve it, but not take its products."""

    def __init__(self, dims: tuple[int, ...], matrix: Operator) -> None:
        super().__init__(dims)
        self.matrix = matrix

    def _products(self) -> Iterable[Product]:
        raise ValueError("this needs an operator that is a short sum, and it is a large matrix")

    @cached_property
    def supports(self) -> tuple[Sites, ...]:
        return (tuple(support(self.matrix, self.dims)),)

    def __matmul__(self, other: Any) -> Any:
        return self.matrix @ other

    def record(self) -> dict[str, Any]:
        return describe(self.matrix)


def matrix_of(x: Terms) -> Operator:
    return x.matrix if isinstance(x, WholeMatrix) else x.tocsr()


def any_is_whole(operators: Iterable[Terms]) -> bool:
    return any(isinstance(x, WholeMatrix) for x in operators)


def _as_terms(
    name: str, given: Any, system: Model | Cycle, dims: tuple[int, ...], store: Store
) -> Terms:
    who = store.in_refusals
    is_short = isinstance(given, Terms) and len(given.products) <= _MOST_PRODUCTS
    if not is_short and has_a_matrix(dims):
        tensor_factors({name: given}, system.factors)
        matrix = as_operator(name, given, math.prod(dims))
        if recognised := terms_of(matrix, dims):
            return recognised
        if store.takes_matrices:
            return WholeMatrix(dims, matrix)
    if not isinstance(given, Terms):
        raise ValueError(
            f"{who} needs the terms of {name}, but it was given as a matrix; write it with "
            "circuit.terms, or in a study as an expression"
        )
    if given.dims != dims:
        raise ValueError(
            f"{name} has {len(given.dims)} sites of dim = {max(given.dims)}, but the model has "
            f"{len(dims)} of dim = {max(dims)}; give them the same sites"
        )
    if len(given.products) > _MOST_PRODUCTS:
        raise LimitError(
            f"{name} is a sum of {len(given.products)} products, and with {who} the limit is "
            f"{_MOST_PRODUCTS}; use an operator on a few sites"
        )
    return given


def _as_state(
    problem: Problem, dims: tuple[int, ...], store: Store, whole: bool
) -> tuple[State, Array | None]:
    """(`Word.state`, `Word.correlated`). With `whole`, even a product is not held by site."""
    given = problem.state
    if given is None:
        return {}, None
    if whole:
        return {}, state_on(problem.system, given)
    by_site: list[Array] | None
    if store.takes_matrices and has_a_matrix(dims) and not is_given_by_site(given, dims):
        factor = state_on(problem.system, given)
        if (by_site := exact_site_factors(factor, dims)) is None:
            return {}, factor
    else:
        by_site = site_factors(given, dims)
    return {site: len(x) * x @ dagger(x) for site, x in enumerate(by_site, 1)}, None


def norm_of(x: Terms) -> float:
    """The spectral norm of an operator on a few sites or of a product, and otherwise a bound."""
    if isinstance(x, WholeMatrix):
        return spectral_norm(x.matrix)
    if (
        math.prod(x.dims[site - 1] for site in x.sites) <= _EXACT_NORM_STATES
        and len(x.products) > 1
    ):
        return float(np.linalg.norm(x.matrix_on(x.sites), 2))
    return sum(product.norm for product in x.products)


def mean_of(
    left: Sequence[Product], right: Sequence[Product], state: State | None = None
) -> complex:
    """⟨X Y⟩ for two sums. The state gives Y its factor on the sites where it has none."""
    state = state or {}
    total = 0j
    for first, second in itertools.product(left, right):
        term = first.coefficient * second.coefficient
        for site in {*first.factors, *second.factors}:
            factors = first.factors.get(site), second.factors.get(site, state.get(site))
            x, *y = (factor for factor in factors if factor is not None)
            term *= np.trace(x @ y[0] if y else x) / len(x)
        total += term
    return complex(total)


def mean_square(x: Terms) -> float:
    """⟨X†X⟩."""
    return mean_of(x.adjoint().products, x.products).real


def variance(x: Terms) -> float:
    """⟨X†X⟩ − |⟨X⟩|²."""
    return mean_square(x) - abs(mean_of(ONE, x.products)) ** 2


def are_adjoints(x: Terms, y: Terms) -> bool:
    """Up to a factor. Only then is |⟨X Y⟩| as large as ‖X‖ ‖Y‖."""
    overlap = abs(mean_of(x.products, y.products)) ** 2
    return math.isclose(overlap, mean_square(x) * mean_square(y), rel_tol=1e-9)


@dataclass(frozen=True)
class Word:
    """tr(A(t) B C(t) D ρ E) for each pair (A, C) of the `cases`; or with no B, tr(A(t) D ρ).

    Attributes:
        state: ρ, if it is a product. It is empty at infinite temperature.
        e: the identity, except in a square of the commutator.
        correlated: F with ρ = F F†, if that is no product.
        closing_map: that by which D ρ E evolves. It is B's only in a norm of B(t).
    """

    cases: Sequence[tuple[Terms, Terms]]
    b: Terms | None
    d: Terms
    state: State
    e: Terms | None = None
    correlated: Array | None = None
    closing_map: Map = Map.STATE

    @classmethod
    def of(cls, problem: Problem, dims: tuple[int, ...], store: Store) -> Word:
        """The problem's operators and state, checked for this store."""

        def checked(name: str, given: Any) -> Terms:
            return _as_terms(name, given, problem.system, dims, store)

        cases = []
        for given_a, *given_c in problem.cases:
            a = checked("a", given_a)
            cases.append((a, checked("c", given_c[0]) if given_c else a))
        b = checked("b", problem.b)
        d = b if problem.d is None else checked("d", problem.d)
        state, correlated = _as_state(problem, dims, store, whole=any_is_whole([b, d]))
        word = cls(cases, b if problem.replicas == 2 else None, d, state, None, correlated)
        return replace(word, closing_map=Map.B) if problem.by_size else word

    @property
    def has_a_state(self) -> bool:
        return bool(self.state) or self.correlated is not None

    @cached_property
    def closing(self) -> list[Product]:
        """D ρ E. On the sites where a product has no factor, it has the state's."""
        after = ONE if self.e is None else self.e.products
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

    @property
    def has_a_whole_b_side(self) -> bool:
        """Whether the B's or the state are matrices, so that `closing` has no meaning."""
        return self.correlated is not None or any_is_whole(self.b_side)

    @property
    def kets(self) -> int:
        """On how many kets `mean_with` applies an evolved A; or 0 if the B side is not whole."""
        if self.correlated is not None:
            return int(self.correlated.shape[1])
        matrices = (x.matrix for x in self.b_side if isinstance(x, WholeMatrix))
        return max((math.ceil(count_entries(x) / x.shape[0]) for x in matrices), default=0)

    def closing_matrix(self) -> Operator:
        """D ρ times the number of states."""
        if self.correlated is None:
            return matrix_of(self.d)
        scaled = len(self.correlated) * (self.d @ self.correlated)
        return scaled @ dagger(self.correlated)

    def mean_with(self, a: Operator, c: Operator) -> complex:
        """tr(a B c D ρ), or with no B tr(a D ρ), for a whole B side and D×D matrices a and c."""
        if self.correlated is not None:
            kets = self.d @ self.correlated
            kets = kets if self.b is None else self.b @ (c @ kets)
            return complex(np.vdot(self.correlated, a @ kets))
        last = matrix_of(self.d)
        first, second = (a, last) if self.b is None else (a @ matrix_of(self.b), c @ last)
        if sp.issparse(second):
            return complex(second.T.multiply(first).sum() / first.shape[0])
        return complex(mean_product(dense(first), second))

    @cached_property
    def mean_of_b_side(self) -> complex:
        """tr(B D ρ E). It is the value with every A replaced by 1, but for the echo's decay."""
        if not self.has_a_whole_b_side:
            return mean_of(*self.b_sandwich, self.state)
        one = sp.eye_array(self.d.shape[0], format="csr")
        return self.mean_with(one, one)

    @cached_property
    def means_of_a_side(self) -> list[complex]:
        """tr(A C ρ), for each case."""
        return [Word((), a, c, self.state).mean_of_b_side for a, c in self.cases]

    @property
    def a_sandwiches(self) -> list[Sandwich]:
        """For each case, what stands around the evolved B's."""
        return [(a.products, ONE if self.b is None else c.products) for a, c in self.cases]

    @property
    def b_sandwich(self) -> Sandwich:
        """What stands around the evolved A's."""
        return ONE if self.b is None else self.b.products, self.closing

    @property
    def a_side(self) -> list[Terms]:
        """The A and the C of every case."""
        return [x for case in self.cases for x in case]

    @property
    def b_side(self) -> list[Terms]:
        return [x for x in (self.b, self.d, self.e) if x is not None]

    @cached_property
    def longest_strings(self) -> int:
        """The sites of the longest product in the A's, plus those of the longest in the B's."""
        return sum(
            max((len(product.factors) for x in side for product in x.products), default=0)
            for side in (self.a_side, self.b_side)
        )

    @cached_property
    def b_size(self) -> float:
        return math.prod(map(norm_of, self.b_side))

    @cached_property
    def a_sizes(self) -> Array:
        """For each case. Times `b_size`, it is the largest that the correlator can be."""
        if self.b is None:
            return np.array([norm_of(a) for a, _ in self.cases])
        return np.array(
            [norm_of(a) ** 2 if a is c else norm_of(a) * norm_of(c) for a, c in self.cases]
        )

    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the first case, the B's and the state."""
        a, c = self.cases[0]
        b = self.d if self.b is None else self.b
        found: dict[str, Any] = {"a": a.record(), "b": b.record()}
        found |= {name: x.record() for name, x, y in (("c", c, a), ("d", self.d, b)) if x is not y}
        if self.state:
            found["state"] = [describe(x / len(x)) for x in self.state.values()]
        if self.correlated is not None:
            found["state"] = describe(self.correlated)
        return found


def commutator_words(word: Word, of_evolved_b: bool) -> list[tuple[float, Word]]:
    """⟨[A, B]†[A, B]⟩ for this word's A's and B is the real part of three words, with weights.

    With `of_evolved_b` it is ‖[A, B(t)]‖², which has B(t) twice in each of its words.
    """
    cases = [(a, a) if a.hermitian else (a.adjoint(), a) for a, _ in word.cases]
    b = word.d
    b_dagger = b if b.hermitian else b.adjoint()
    one = Terms(b.dims) + 1
    state = word.state
    if not of_evolved_b:
        return [
            (1.0, Word(cases, one, b, state, b_dagger)),
            (1.0, Word(cases, b_dagger @ b, one, state)),
            (-2.0, Word(cases, b_dagger, b, state)),
        ]
    words = [
        (1.0, Word([(a_dagger @ a, one) for a_dagger, a in cases], b, b_dagger, state)),
        (1.0, Word([(a @ a_dagger, one) for a_dagger, a in cases], b_dagger, b, state)),
        (-2.0, Word(cases, b_dagger, b, state)),
    ]
    return [(weight, replace(x, closing_map=Map.B)) for weight, x in words]
