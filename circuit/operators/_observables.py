"""The operators inside a correlator, checked and scaled to norm 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np

from circuit.operators._algebra import dagger, dense, hermitian_part, mean_product, same
from circuit.operators._conversion import as_operator, describe, tensor_factors
from circuit.operators._spectra import spectral_norm
from circuit.runtime import Array, Factors, Operator, OperatorLike, whole


class Space(Protocol):
    """What a model or a gate says of the system's Hilbert space."""

    factors: Factors

    @property
    def dim(self) -> int: ...


@dataclass(frozen=True)
class Observable:
    """An operator as norm × matrix. The dense matrix is made on first use."""

    operator: Operator
    normalised: bool = False

    @cached_property
    def norm(self) -> float:
        return 1.0 if self.normalised else spectral_norm(self.operator)

    @cached_property
    def matrix(self) -> Array:
        return np.ascontiguousarray(dense(self.operator) / (self.norm or 1.0))

    @cached_property
    def hermitian(self) -> bool:
        return same(self.operator, self.operator.conj().T)


@dataclass(frozen=True)
class Observables:
    """⟨A(n) B C(n) D⟩ or ⟨(A(n) B)ᵏ⟩. `a_side` holds A, and C if it differs; `b_side` B and D."""

    a_side: tuple[Observable, ...]
    b_side: tuple[Observable, ...]
    replicas: int

    @classmethod
    def check(
        cls,
        space: Space | None,
        a: OperatorLike,
        b: OperatorLike,
        c: OperatorLike | None = None,
        d: OperatorLike | None = None,
        replicas: int = 2,
    ) -> "Observables":
        replicas = whole("replicas", replicas)
        if replicas != 2 and (c is not None or d is not None):
            raise ValueError(f"c and d need replicas=2, got replicas={replicas}; leave them out")
        tensor_factors({"a": a, "b": b, "c": c, "d": d}, space.factors if space else ())
        a = as_operator("a", a, space.dim if space else None)
        b = as_operator("b", b, a.shape[0])

        def pair(first: Operator, name: str, given: OperatorLike | None) -> tuple[Observable, ...]:
            second = first if given is None else as_operator(name, given, a.shape[0])
            return (
                (Observable(first),)
                if same(first, second)
                else (Observable(first), Observable(second))
            )

        return cls(pair(a, "c", c), pair(b, "d", d), replicas)

    @property
    def dim(self) -> int:
        return int(self.a_side[0].operator.shape[0])

    @property
    def distinct(self) -> int:
        return len(self.a_side) + len(self.b_side)

    @property
    def hermitian(self) -> bool:
        return all(observable.hermitian for observable in self.a_side + self.b_side)

    def per_replica(self, side: tuple[Observable, ...]) -> list[Observable]:
        return [side[r % len(side)] for r in range(self.replicas)]

    @property
    def scale(self) -> float:
        """The product of the spectral norms: the largest that the correlator can be."""
        with np.errstate(over="ignore"):
            norms = [observable.norm for observable in self.per_replica(self.a_side)]
            others = [observable.norm for observable in self.per_replica(self.b_side)]
            scale = float(np.prod(np.multiply(norms, others)))
        if not np.isfinite(scale):
            raise ValueError("the product of the operators' norms overflows; scale them down")
        return scale

    def in_basis(self, basis: Array | None) -> "Observables":
        """The same operators, of norm 1, written in the columns of `basis`."""
        if basis is None:
            return self

        def turn(observable: Observable) -> Observable:
            matrix = dagger(basis) @ observable.matrix @ basis
            return Observable(
                hermitian_part(matrix) if observable.hermitian else matrix, normalised=True
            )

        a_side, b_side = tuple(map(turn, self.a_side)), tuple(map(turn, self.b_side))
        return Observables(a_side, b_side, self.replicas)

    def record(self) -> dict[str, Any]:
        named = [*zip("ac", self.a_side, strict=False), *zip("bd", self.b_side, strict=False)]
        return {name: describe(u.operator) for name, u in named} | {"replicas": self.replicas}


def four_point(a_side: list[Array], b_side: list[Array]) -> Array:
    """⟨A B C D⟩ over stacks, from [A] or [A, C] and [B] or [B, D]."""
    first = a_side[0] @ b_side[0]
    return mean_product(
        first, first if len(a_side) == len(b_side) == 1 else a_side[-1] @ b_side[-1]
    )


def alternating_mean(a_side: Sequence[Array], b_side: Sequence[Array], k: int) -> Array:
    """⟨A₁ B₁ … A_k B_k⟩ over stacks. Each side repeats as often as needed."""
    if k == 1:
        return mean_product(a_side[0], b_side[0])
    period = math.lcm(len(a_side), len(b_side))
    pairs = [a_side[r % len(a_side)] @ b_side[r % len(b_side)] for r in range(period)]
    return mean_product(reduce(np.matmul, [pairs[r % period] for r in range(k - 1)]), pairs[-1])
