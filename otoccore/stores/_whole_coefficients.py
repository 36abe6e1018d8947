"""The store that keeps every coefficient, on the sites that an operator has reached."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from otoccore.local import (
    Coefficients,
    Jumps,
    LocalMap,
    site_coefficients,
)
from otoccore.operators import (
    Product,
    Sites,
    mean_product,
    placed,
    same,
)
from otoccore.runtime import EPS, Array, Operator, Work
from otoccore.stores._sandwiches import CoefficientOverlap
from otoccore.stores._store import Held, Load, Losses, State, Store, Truncation
from otoccore.stores._whole_costs import cost_of

_MOST_FUSED = 64  # maps; those of several pieces wait, so that noise can join its gates
_ROUNDING = 2 * EPS  # of one map, as a share of the norm


def _outer_rows(vectors: Sequence[Array], count: int) -> Array:
    """For each of `count` products, the outer product of its vectors on some sites, as a row."""
    rows = np.ones((count, 1), dtype=complex)
    for on_site in vectors:
        rows = (rows[:, :, None] * on_site[:, None, :]).reshape(count, -1)
    return rows


def _coefficients_of(
    products: Sequence[Product], dims: tuple[int, ...], state: State
) -> Coefficients:
    """c = Σ_n weight_n ⊗_site v_n,site. Each half is formed first, so nothing large is complex."""
    products = products or [Product(0j, {})]
    sites = tuple(sorted({*state, *(site for x in products for site in x.factors)}))
    vectors = []
    for site in sites:
        default = state.get(site, np.eye(dims[site - 1]))
        vectors.append(
            np.array([site_coefficients(x.factors.get(site, default)) for x in products])
        )
    half = len(sites) // 2
    weights = np.array([[x.coefficient] for x in products])
    left = weights * _outer_rows(vectors[:half], len(products))
    right = _outer_rows(vectors[half:], len(products))
    shape = [dims[site - 1] ** 2 for site in sites]
    both = np.vstack([right.real, right.imag])
    planes = [(np.vstack([left.real, -left.imag]).T @ both).reshape(shape)]
    if left.imag.any() or right.imag.any():
        imaginary = (np.vstack([left.imag, left.real]).T @ both).reshape(shape)
        planes += [imaginary] if imaginary.any() else []
    return Coefficients(dims, sites, planes)


class _Whole(Held):
    """It loses only round-off. That of a state counts for more, since its mean norm is above 1."""

    def __init__(self, coefficients: Coefficients, state_norm: float = 0.0) -> None:
        self.coefficients = coefficients
        self.state_norm = state_norm  # 0 if it holds no state
        self.first_norm = 1.0 if state_norm else coefficients.size
        self.losses = Losses()
        self._count_round_off(1 + len(coefficients.sites))

    def _with(self, coefficients: Coefficients) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), coefficients=coefficients)
        return twin

    def _count_round_off(self, maps: int) -> None:
        self.losses += Losses(dropped=_ROUNDING * maps * max(1.0, self.state_norm))

    @property
    def sites(self) -> Sites:
        return self.coefficients.sites

    @property
    def norm(self) -> float:
        return self.coefficients.size

    @property
    def size(self) -> float:
        return 1.0 if self.state_norm else min(1.0, self.norm / (self.first_norm or 1.0))

    def copy(self) -> Self:
        return self._with(self.coefficients.copy())

    def _apply_maps(self, maps: list[LocalMap]) -> None:
        self.coefficients.apply(maps)
        if self.state_norm and not all(x.keeps_identity for x in maps):  # decay can purify it
            self.state_norm = math.sqrt(
                math.prod(self.coefficients.dims[n - 1] for n in self.sites)
            )
        self._count_round_off(len(maps))

    def apply(self, steps: Iterable[Sequence[LocalMap]]) -> None:
        """The maps of a step commute, so those that miss X can act first, and then do nothing."""
        reached = set(self.sites)
        waiting: list[LocalMap] = []
        for step in steps:
            acting = [x for x in step if not (reached.isdisjoint(x.sites) and x.keeps_identity)]
            reached.update(*(x.sites for x in acting))
            waiting += acting
            if len(waiting) > _MOST_FUSED:
                self._apply_maps(waiting)
                waiting = []
        self._apply_maps(waiting)

    def overlap(self, other: Self, state: State | None = None) -> CoefficientOverlap:
        return CoefficientOverlap(self.coefficients, other.coefficients, state or {})

    def weights_by_size(self) -> Array:
        return self.coefficients.weights_by_size()

    def as_matrix(self) -> Array:
        return self.coefficients.matrix()

    def as_stack(self) -> Self:
        return self._with(self.coefficients.as_stack())

    def joined(self, other: Self) -> Self:
        """Every row gets the losses of the first, which has come furthest."""
        return self._with(self.coefficients.joined(other.coefficients))

    def row(self, row: int) -> Self:
        return self._with(self.coefficients.row(row))


class WholeCoefficients(Store):
    """It is exact. An operator on n qubits takes 4ⁿ real numbers, or twice that if complex."""

    name = "whole coefficients"
    takes_matrices = True
    stacks = True

    def start(
        self,
        products: Sequence[Product],
        dims: tuple[int, ...],
        state: State,
        truncation: Truncation,
    ) -> Held:
        norms = [float(np.linalg.norm(x)) / math.sqrt(len(x)) for x in state.values()]
        return _Whole(_coefficients_of(products, dims, state), math.prod(norms) if state else 0.0)

    def start_from_matrix(
        self, matrix: Operator, dims: tuple[int, ...], holds_a_state: bool
    ) -> Held:
        coefficients = Coefficients.of(matrix, dims, same(matrix, matrix.conj().T))
        return _Whole(coefficients, math.sqrt(math.prod(dims)) if holds_a_state else 0.0)

    def sum_over_jumps(self, word: Sequence[Any], jumps: Jumps) -> complex:
        """With whole matrices, on the sites that the word and the jumps touch."""
        if not jumps:
            return 0j
        sites = tuple(sorted(set().union(*jumps, *(x.sites for x in word))))
        dims = [word[0].coefficients.dims[site - 1] for site in sites]
        as_matrix = functools.cache(lambda x: x.coefficients.matrix(sites))
        a, b, c, d = map(as_matrix, word)
        total = 0j
        for own, weighted in jumps.items():
            for weight, small in weighted:
                jump = placed(small, tuple(sites.index(site) + 1 for site in own), dims)
                adjoint = jump.conj().T
                left = (adjoint @ a - a @ adjoint) @ b
                right = (c @ jump - jump @ c) @ d
                total += weight * complex(mean_product(left, right))
        return total

    def cost(self, load: Load, limit: int) -> tuple[Work, float]:
        return cost_of(load)
