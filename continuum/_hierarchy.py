"""Every order in the limit, from D×D operators.

Let P = P₁ + P₂ + … and ω = ω₁ + ω₂ + …, where P_r holds r factors of A and r − 1 of B, and ω_r the
reverse. With C = [J, ω] and u = t − s,

    dω/du = 𝓛†ω − Σ_J C P C,            ω = B at u = 0
    dP/ds = 𝓛P − Σ_J [P C P, J],        P = (1 − A ω)⁻¹ A at s = 0
    Σ_k ⟨(A(t) B)ᵏ⟩ / k = −⟨log(1 − A ω)⟩ at s = 0  −  ½ Σ_J ∫₀ᵗ ds ⟨(P C)²⟩

The k-th moment needs ω up to order ⌈k/2⌉ and P up to ⌊k/2⌋. For k = 2 it is the paper's formula.

That form rests on the cyclic trace, and on Hermitian jumps. For any jumps and any state, take
α = α₁ + α₂ + … in place of P, with x∘y = x + xyx + …:

    dα/ds = 𝓛α + Σ_L [L†, α] (ω∘α) [α, L],        α = A at s = 0
    dω/du = 𝓛̃ω + Σ_L [L†, ω] (α∘ω) [ω, L],        ω = B at u = 0

The moments are the terms of tr ρ (α∘B) B at s = t, and the k-th needs α up to order k.

A series here is the list of its orders. The axis before the matrices says with which replica a term
starts, so a factor that follows n pairs is read n replicas on. None of this code is the circuit's.
"""

from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from circuit import Model
from continuum._lindbladian import Lindbladian, commutator_with, commutators_of, lindblad_maps
from otoccore.evolution import Generator
from otoccore.operators import Observables, alternating_mean, mean_product
from otoccore.runtime import Array

_Orders: TypeAlias = list[Array]


def _later(x: Array, pairs: int) -> Array:
    return x if x.shape[-3] == 1 else np.roll(x, -pairs, axis=-3)


def _joined(left: _Orders, right: _Orders, order: int) -> Any:
    """Σ_n left_n right_{order−n}, where left_n takes up n replicas."""
    cuts = range(max(1, order - len(right)), min(len(left), order - 1) + 1)
    return reduce(np.add, (left[n - 1] @ _later(right[order - n - 1], n) for n in cuts))


def _pairs(p: _Orders, c: _Orders, highest: int) -> _Orders:
    """P C. Its order n is P_a C_b with a + b − 1 = n, and C_b starts on P_a's last replica."""
    shifted = [_later(x, -1) for x in c]
    return [_joined(p, shifted, n + 1) for n in range(1, min(highest, len(p) + len(c) - 1) + 1)]


def _geometric(x: _Orders, highest: int) -> _Orders:
    """x + x² + x³ + …"""
    total = x[:1]
    for n in range(2, highest + 1):
        total.append(_joined(x, total, n) + (x[n - 1] if n <= len(x) else 0))
    return total


def _closed(left: _Orders, right: _Orders, k: int) -> dict[int, Array]:
    """⟨left_n right_{k−n}⟩ for each n, averaged over the replica at which it starts."""
    cuts = range(max(1, k - len(right)), min(len(left), k - 1) + 1)
    return {n: mean_product(left[n - 1], _later(right[k - n - 1], n)).mean(axis=-1) for n in cuts}


class LimitEquations:
    """The passes are ω₁, P₁, ω₂, P₂, …, one for each of the k ≥ 2 replicas."""

    def __init__(self, model: Model, observables: Observables) -> None:
        self.k = observables.replicas
        self.hermitian = observables.hermitian and observables.repeats_after == 1
        self.a, self.b = observables.stacks()
        self.forwards = [index % 2 == 1 for index in range(self.k)]
        self.lindbladians = Lindbladian(model, -1), Lindbladian(model)
        self.commutators = [commutator_with(jump) for jump in model.limit_jumps]

    def generator(self, index: int) -> Lindbladian:
        return self.lindbladians[index % 2]

    def start(self, index: int, ends: list[Array]) -> Array:
        if index == 0:
            return self.b
        if index == 1:
            return self.a
        if not self.forwards[index]:
            return np.zeros_like(self.b)
        pairs = index // 2
        return np.asarray(
            _geometric([self.a @ x for x in ends[::2]], pairs)[-1] @ _later(self.a, pairs)
        )

    def source(self, index: int, earlier: list[Array]) -> Array:
        order = index // 2 + 1
        total = np.zeros_like(earlier[0])
        omega = earlier[::2][: order - 1]
        p = earlier[1::2]
        for commute in self.commutators:
            c = [commute(x) for x in omega]
            pc = _pairs(p, c, order - 1)
            if self.forwards[index]:
                total += commute(_joined(pc, p, order))
            else:
                total -= _joined(c, pc, order)
        return total

    def density(self, paths: list[Array]) -> Array:
        total = np.zeros(len(paths[0]), dtype=complex)
        for commute in self.commutators:
            pc = _pairs(paths[1::2], [commute(x) for x in paths[::2]], self.k - 1)
            total -= self.k / 2 * sum(_closed(pc, pc, self.k).values())
        return total

    def boundary(self, ends: list[Array]) -> tuple[complex, complex]:
        x = [self.a @ omega for omega in ends[::2]]
        terms = _closed(x, _geometric(x, self.k - 1), self.k)
        logarithm = sum(n * term for n, term in terms.items())
        return complex(logarithm), complex(alternating_mean([*ends[1]], [*self.b], self.k))


class OpenWordEquations:
    """The passes are α₁, ω₁, α₂, …, α_k."""

    def __init__(self, model: Model, observables: Observables) -> None:
        self.k = observables.replicas
        self.a, self.b, self.last = observables.open_stacks()
        first = observables.letters()[:2]
        self.hermitian = len(self.a) == 1 and all(x.hermitian for x in first)
        self.forwards = [index % 2 == 0 for index in range(2 * self.k - 1)]
        self.maps = lindblad_maps(model)
        self.commutators = commutators_of(model)

    def generator(self, index: int) -> Generator:
        return self.maps[index % 2]

    def start(self, index: int, ends: list[Array]) -> Array:
        if index == 0:
            return self.a
        if index == 1:
            return self.b
        return np.zeros_like(self.a)

    def source(self, index: int, earlier: list[Array]) -> Array:
        side = index % 2
        order = index // 2 + 1
        total = np.zeros_like(earlier[0])
        # After B_i comes A_{i+1}, so for ω the other series is read one replica on.
        own = earlier[side::2]
        other = [_later(x, side) for x in earlier[1 - side :: 2][: order - 1]]
        repeated = _geometric(_pairs(own, other, order - 2), order - 2)
        dressed = [
            x + (_joined(other, repeated, n) if n > 1 else 0) for n, x in enumerate(other, 1)
        ]
        for pair in self.commutators:
            left = [pair[0](x) for x in own]
            right = left if len(pair) == 1 else [pair[1](x) for x in own]
            total -= _joined(_pairs(left, dressed, order - 1), right, order)
        return total

    def density(self, paths: list[Array]) -> Array:
        return np.zeros(len(paths[0]), dtype=complex)

    def boundary(self, ends: list[Array]) -> tuple[complex, complex]:
        def moment(alpha: _Orders) -> complex:
            repeated = _geometric(_pairs(alpha, [self.b], self.k - 1), self.k - 1)
            word = sum(alpha[self.k - 1 :], _joined(repeated, alpha, self.k))
            return complex(mean_product(word[0], self.last))

        return moment(ends[::2]), moment(ends[:1])
