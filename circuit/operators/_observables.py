"""The operators inside a correlator, checked and scaled to norm 1."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from circuit.operators._algebra import dagger, dense, hermitian_part, mean_product, same
from circuit.operators._conversion import as_operator, describe
from circuit.operators._spectra import spectral_norm
from circuit.runtime import Array, Operator, OperatorLike, whole


@dataclass(frozen=True)
class Unit:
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
    """⟨A(n) B C(n) D⟩ or ⟨(A(n) B)ᵏ⟩. `late` holds A, and C if it differs; `early` B and D."""

    late: tuple[Unit, ...]
    early: tuple[Unit, ...]
    replicas: int

    @classmethod
    def check(
        cls,
        dim: int | None,
        a: OperatorLike,
        b: OperatorLike,
        c: OperatorLike | None = None,
        d: OperatorLike | None = None,
        replicas: int = 2,
    ) -> "Observables":
        replicas = whole("replicas", replicas)
        if replicas != 2 and (c is not None or d is not None):
            raise ValueError(f"c and d need replicas=2, got replicas={replicas}; leave them out")
        a = as_operator("a", a, dim)
        b = as_operator("b", b, a.shape[0])

        def pair(first: Operator, name: str, given: OperatorLike | None) -> tuple[Unit, ...]:
            second = first if given is None else as_operator(name, given, a.shape[0])
            return (Unit(first),) if same(first, second) else (Unit(first), Unit(second))

        return cls(pair(a, "c", c), pair(b, "d", d), replicas)

    @property
    def dim(self) -> int:
        return int(self.late[0].operator.shape[0])

    @property
    def distinct(self) -> int:
        return len(self.late) + len(self.early)

    @property
    def hermitian(self) -> bool:
        return all(unit.hermitian for unit in self.late + self.early)

    def _per_replica(self, units: tuple[Unit, ...]) -> list[Unit]:
        return [units[r % len(units)] for r in range(self.replicas)]

    @property
    def scale(self) -> float:
        """The product of the spectral norms: the largest that the correlator can be."""
        with np.errstate(over="ignore"):
            norms = [unit.norm for unit in self._per_replica(self.late)]
            others = [unit.norm for unit in self._per_replica(self.early)]
            scale = float(np.prod(np.multiply(norms, others)))
        if not np.isfinite(scale):
            raise ValueError("the product of the operators' norms overflows; scale them down")
        return scale

    def in_basis(self, basis: Array | None) -> "Observables":
        """The same operators, of norm 1, written in the columns of `basis`."""
        if basis is None:
            return self

        def turn(unit: Unit) -> Unit:
            matrix = dagger(basis) @ unit.matrix @ basis
            return Unit(hermitian_part(matrix) if unit.hermitian else matrix, normalised=True)

        late, early = tuple(map(turn, self.late)), tuple(map(turn, self.early))
        return Observables(late, early, self.replicas)

    def boundaries(self) -> tuple[Array, Array]:
        """|•) and (■|/D, with •_ijkl = A_ij C_kl and ■_ijkl = B_jk D_li."""
        initial = reduce(np.multiply.outer, [u.matrix for u in self._per_replica(self.late)])
        final = reduce(np.multiply.outer, [u.matrix for u in self._per_replica(self.early)])
        return initial.ravel(), np.moveaxis(final, -1, 0).ravel() / self.dim

    def record(self) -> dict[str, Any]:
        named = [*zip("ac", self.late, strict=False), *zip("bd", self.early, strict=False)]
        return {name: describe(u.operator) for name, u in named} | {"replicas": self.replicas}


def four_point(late: list[Array], early: list[Array]) -> Array:
    """⟨A B C D⟩ over stacks, from [A] or [A, C] and [B] or [B, D]."""
    first = late[0] @ early[0]
    return mean_product(first, first if len(late) == len(early) == 1 else late[-1] @ early[-1])
