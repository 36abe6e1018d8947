"""The operators inside a correlator, checked and scaled to norm 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.operators._algebra import (
    dagger,
    dense,
    fastest_form,
    hermitian_part,
    mean_product,
    same,
    sandwiched,
    stored_entries,
    times_each,
)
from otoccore.operators._conversion import (
    as_operator,
    as_operators,
    describe,
    frozen,
    listed_operators,
    shared_factors,
    tensor_factors,
)
from otoccore.operators._spectra import spectral_norm
from otoccore.operators._state import Space, state_on
from otoccore.runtime import (
    ENTRY_BYTES,
    Array,
    Operator,
    OperatorLike,
    as_replicas,
    require_memory,
)

_LARGE_STATE = 2048  # from this D on, building a density matrix takes seconds


def _is_sparse(factor: Array) -> bool:
    """Whether the state F F† lies on few of the basis states."""
    return bool(4 * factor.any(axis=1).sum() < len(factor))


def _density_matrix(factor: Array, may_be_sparse: bool) -> Operator:
    """F F†."""
    sparse = may_be_sparse and _is_sparse(factor)
    rows = int(factor.any(axis=1).sum()) if sparse else len(factor)
    require_memory("the state", 6.0 * ENTRY_BYTES * rows**2)
    if not sparse:
        return factor @ factor.conj().T
    columns = sp.csr_array(factor)
    return frozen(sp.csr_array(columns @ columns.conj().T))


class Map(Enum):
    """The three ways in which an operator evolves."""

    A = "for A and C, from the output's time back to 0"
    B = "for B, from 0 on"
    STATE = "for the last operator, which holds the state, from 0 on"

    @property
    def forwards(self) -> bool:
        return self is not Map.A


@dataclass(frozen=True)
class Observable:
    """An operator as norm × matrix. The dense matrix is made on first use."""

    operator: Operator
    given_norm: float | None = None

    @cached_property
    def norm(self) -> float:
        return spectral_norm(self.operator) if self.given_norm is None else self.given_norm

    @cached_property
    def matrix(self) -> Array:
        return np.ascontiguousarray(dense(self.operator) / (self.norm or 1.0))

    @cached_property
    def scaled(self) -> Operator:
        """`matrix`, in the form that multiplies quickest."""
        return fastest_form(self.operator / (self.norm or 1.0))

    @cached_property
    def hermitian(self) -> bool:
        return same(self.operator, self.operator.conj().T)


def _one_repeat(operators: list[Operator]) -> tuple[Observable, ...]:
    k = len(operators)
    repeats_after = next(
        n
        for n in range(1, k + 1)
        if k % n == 0 and all(same(x, operators[r % n]) for r, x in enumerate(operators))
    )
    return tuple(map(Observable, operators[:repeats_after]))


@dataclass(frozen=True)
class Observables:
    """⟨A₁(n) B₁ … A_k(n) B_k⟩ for k `replicas`. Each side is held once, if it repeats.

    An average in a state is a trace with another last B. It makes errors `gain` times larger.
    """

    a_side: tuple[Observable, ...]
    b_side: tuple[Observable, ...]
    replicas: int
    gain: float = 1.0
    written: dict[str, Any] | None = None  # the record from before the state was put in
    state: Array | None = None  # F, with ρ = F F†, if one was put in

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
        replicas = as_replicas(replicas)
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

    def for_each(self, space: Space, cases: Sequence[Sequence[Any]]) -> list["Observables"]:
        """This word with each [A] or [A, C] in turn. If there is one case, the word holds it."""
        if len(cases) == 1:
            return [self]
        names = "ac"[: max(map(len, cases))]
        found = []
        for case in cases:
            named = dict(zip(names, (case[0], case[-1]), strict=False))
            tensor_factors(named, space.factors)
            side = (Observable(as_operator(name, x, space.dim)) for name, x in named.items())
            found.append(replace(self, a_side=tuple(side)))
        return found

    @classmethod
    def of_lists(cls, space: Space | None, a: Any, b: Any) -> "Observables":
        a = listed_operators("a", a)
        b = listed_operators("b", b)
        if len(a) != len(b) or not a:
            raise ValueError(
                f"a and b must be lists of one length, with at least one operator; got {len(a)} "
                f"and "
                f"{len(b)}. Fill a gap with the identity"
            )
        k = as_replicas(len(a))
        shared_factors("b", b, shared_factors("a", a, space.factors if space else ()))
        a = as_operators("a", a, space.dim if space else None)
        return cls(_one_repeat(a), _one_repeat(as_operators("b", b, a[0].shape[0])), k)

    def before_state(self, state: Any, space: Space) -> "Observables | None":
        """A word that costs as much as `in_state`, if that would build a large, dense D B ρ.

        Its last letter is sparse, with entries in the same blocks. So a job can be refused first.
        """
        if state is None or self.dim < _LARGE_STATE:
            return None
        factor = state_on(space, state)
        if _is_sparse(factor):
            return None
        *others, last = self.per_replica(self.b_side)
        probe = np.random.default_rng(0).uniform(1, 2, self.dim)
        stand_in = last.operator @ sp.diags_array(probe * factor.any(axis=1))
        one_way = last.operator @ (factor @ (dagger(factor) @ probe))
        other_way = factor @ (dagger(factor) @ (last.operator.conj().T @ probe))
        if np.allclose(one_way, other_way):  # B ρ is Hermitian, which makes it cheaper
            stand_in = hermitian_part(stand_in)
        return replace(self, b_side=(*others, Observable(stand_in, last.norm)))

    def in_state(self, state: Any, space: Space) -> "Observables":
        """tr(ρ …) = ⟨… Dρ⟩, so the last B becomes D B ρ.

        Unless the ancilla is at infinite temperature, the last B evolves by a map of its own, and
        so is held apart even with no state. Its errors then count in the trace norm, with no gain.
        """
        if state is None and space.unital:
            return self
        *others, last = self.per_replica(self.b_side)
        written = self.record()
        if state is None:
            return Observables(self.a_side, (*others, last), self.replicas, 1.0, written)
        factor = state_on(space, state)
        rho = _density_matrix(factor, may_be_sparse=sp.issparse(last.operator))
        gain = math.sqrt(self.dim) * float(np.linalg.norm(stored_entries(rho)))
        gain = gain if space.unital else 1.0
        last = Observable(self.dim * (last.operator @ rho), last.norm * gain)
        written = written | {"state": describe(rho)}
        return Observables(self.a_side, (*others, last), self.replicas, gain, written, factor)

    def without_b(self) -> "Observables":
        """The word with every B replaced by 1, in the same state."""
        one = Observable(sp.eye_array(self.dim, dtype=complex, format="csr"))
        b_side = [one] * len(self.b_side)
        if self.state is not None:
            rho = _density_matrix(self.state, may_be_sparse=True)
            b_side[-1] = Observable(self.dim * rho, self.gain)
        return replace(self, b_side=tuple(b_side))

    @property
    def equal_letters(self) -> bool:
        """Whether all the A's are the same, and all the B's but the last."""
        inner = self.per_replica(self.b_side)[:-1]
        return len(self.a_side) == 1 and all(same(x.operator, inner[0].operator) for x in inner)

    def open_stacks(self) -> tuple[Array, Array, Array]:
        """The A's and the B's of a word that does not close on itself, and its last B."""
        a, b = ([x.matrix for x in self.per_replica(side)] for side in (self.a_side, self.b_side))
        repeats_after = 1 if self.equal_letters else self.replicas
        return np.array(a[:repeats_after]), np.array([*b[:-1], 0 * b[-1]][:repeats_after]), b[-1]

    def map_of(self, position: int) -> Map:
        """That of the letter at this position in `letters`."""
        if position == 2 * self.replicas - 1:
            return Map.STATE
        return Map.B if position % 2 else Map.A

    def a_with_maps(self) -> list[tuple[Observable, Map]]:
        return [(a, Map.A) for a in self.a_side]

    def b_with_maps(self) -> list[tuple[Observable, Map]]:
        *others, last = self.b_side
        return [*((b, Map.B) for b in others), (last, Map.STATE)]

    def nested(self, middle: Array, evolve: Callable[[Array, Map], Array]) -> Array:
        """The echo's 𝓔̃(B₁ 𝓔(A₂ …) B_{k−1}), which stands between A₁ and A_k.

        Args:
            middle: the middle letter, after its evolution.
            evolve: it takes an operator through one further pass.
        """
        letters = self.letters()
        centre = self.replicas - 1
        x = middle
        for distance in range(1, centre):
            before = letters[centre - distance].scaled
            after = letters[centre + distance].scaled
            x = sandwiched(before, x, after)
            x = evolve(x, self.map_of(centre - distance))
        return x

    def letters(self) -> list[Observable]:
        """A₁, B₁, …, A_k, B_k."""
        pairs = zip(self.per_replica(self.a_side), self.per_replica(self.b_side), strict=True)
        return [x for pair in pairs for x in pair]

    @property
    def repeats_after(self) -> int:
        return math.lcm(len(self.a_side), len(self.b_side))

    def stacks(self) -> tuple[Array, Array]:
        """The matrices of one repeat of each side."""
        a, b = (self.per_replica(side)[: self.repeats_after] for side in (self.a_side, self.b_side))
        return np.array([x.matrix for x in a]), np.array([x.matrix for x in b])

    @property
    def dim(self) -> int:
        return int(self.a_side[0].operator.shape[0])

    @property
    def distinct(self) -> int:
        return len(self.a_side) + len(self.b_side)

    @property
    def hermitian(self) -> bool:
        return all(observable.hermitian for observable in self.a_side + self.b_side)

    @property
    def real(self) -> bool:
        """Whether the trace is sure to be real."""
        return self.hermitian and (self.repeats_after == 1 or self.replicas == 1)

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

    @property
    def size(self) -> float:
        """The same for the operators as they were given. Tolerances are relative to it."""
        return self.scale / self.gain

    def in_basis(self, basis: Array | None) -> "Observables":
        """The same operators, of norm 1, written in the columns of `basis`."""
        if basis is None:
            return self

        def rotated(observable: Observable) -> Observable:
            matrix = dagger(basis) @ observable.matrix @ basis
            return Observable(hermitian_part(matrix) if observable.hermitian else matrix, 1.0)

        a_side = tuple(map(rotated, self.a_side))
        b_side = tuple(map(rotated, self.b_side))
        return replace(self, a_side=a_side, b_side=b_side)

    def record(self) -> dict[str, Any]:
        found = {}
        for letters, side in (("ac", self.a_side), ("bd", self.b_side)):
            later = (
                [letters[1]]
                if self.replicas == 2
                else [f"{letters[0]}{r + 2}" for r in range(len(side))]
            )
            for name, observable in zip(
                [letters[0], *later], () if self.written else side, strict=False
            ):
                found[name] = describe(observable.operator)
        return self.written or found | {"replicas": self.replicas}


def four_point(a_side: list[Array], b_side: list[Array]) -> Array:
    """⟨A B C D⟩ over stacks, from [A] or [A, C] and [B] or [B, D]."""
    first = a_side[0] @ b_side[0]
    return mean_product(
        first, first if len(a_side) == len(b_side) == 1 else a_side[-1] @ b_side[-1]
    )


def alternating_mean(a_side: Sequence[Array], b_side: Sequence[Operator], k: int) -> Array:
    """⟨A₁ B₁ … A_k B_k⟩ over stacks of A, for B's that may be sparse. Each side repeats."""
    repeats_after = math.lcm(len(a_side), len(b_side))
    if k == 1 and not sp.issparse(b_side[0]):
        return mean_product(a_side[0], b_side[0])
    pairs = [
        times_each(b_side[(r - 1) % len(b_side)], a_side[r % len(a_side)])
        for r in range(repeats_after)
    ]
    if k == 1:
        return np.asarray(np.einsum("...ii->...", pairs[0]) / pairs[0].shape[-1])
    return mean_product(
        reduce(np.matmul, [pairs[r % repeats_after] for r in range(k - 1)]), pairs[-1]
    )
