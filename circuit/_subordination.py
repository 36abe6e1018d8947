"""Any number of replicas from D×D operators: the circuit's recursion, for the infinite bath.

All that lies before a gate acts on it through a series α, and all that lies after through ω. With
x∘y = x + xyx + …, x̄ = M(α), δ = U α U† − x̄, W = ω∘x̄ and 𝔼 = tr_C ρ_C, the gate takes α to

    x̄ + Δ,    where  Δ∘W = 𝔼[δ∘W],  that is  Δ = 𝔼[δ∘W] ∘ (−W),

and it takes ω backwards in the same way, with U†. α starts as A, and ω as B. The moments are

    Σ_k ⟨(A(n) B)ᵏ⟩ / k = −⟨log(1 − α(n) B)⟩ + Σ_gates [⟨log(1 − Δ W)⟩ − ⟨log(1 − δ W)⟩].

This is stationary in α and ω, so the k-th moment needs only k of their orders together. It rests
on the cyclic trace. Without that, the moments are the terms of tr ρ (α(n)∘B) B.
"""

import copy
from typing import Any, NamedTuple, cast

import numpy as np

from circuit._channel import Channel, Deviation
from circuit._gate import Gate
from circuit.replicas import Words
from otoccore.operators import Observables, alternating_mean, mean_product
from otoccore.runtime import Array, Work, cached_length, product_work


class _Crossing(NamedTuple):
    """δ W, W and Δ at one gate."""

    kicked: Words
    dressed: Words
    extra: Words


def _cross(
    deviation: Deviation,
    own: list[Array],
    other: list[Array],
    first: int,
    longest: int,
    hermitian: bool,
) -> _Crossing:
    pairs = [deviation.split(x, hermitian) for x in own]
    delta, mean = (Words.of(orders, first) for orders in zip(*pairs, strict=True))
    dressed = Words.of([x[:, :, None] for x in other], 1 - first).dressed(mean)
    kicked = delta @ dressed
    averaged = (kicked @ kicked.repeated(delta)).mapped(deviation.mean, longest)  # 𝔼δ = 0
    return _Crossing(
        kicked, dressed, averaged.dressed(dressed.mapped(np.negative)).mapped(np.asarray, longest)
    )


class CircuitEquations:
    """The passes are α₁, ω₁, α₂, ω₂, …: k of them for a `cyclic` word, and otherwise up to α_k."""

    def __init__(self, gate: Gate, observables: Observables, cyclic: bool) -> None:
        x = observables.in_basis(gate.tiles.basis if gate.constant else None)
        self.k = observables.replicas
        self.cyclic = cyclic
        self.a, self.b, self.last = (
            (*x.stacks(), x.b_side[-1].matrix) if cyclic else x.open_stacks()
        )
        self.hermitian = len(self.a) == 1 and x.a_side[0].hermitian and x.b_side[0].hermitian
        self.forwards = [index % 2 == 0 for index in range(self.k if cyclic else 2 * self.k - 1)]
        self.gate = gate

    def at(self, gate: Gate) -> "CircuitEquations":
        """The same equations at one gate of a sequence, in that gate's basis."""
        if gate is self.gate:
            return self
        found = copy.copy(self)
        found.gate = gate
        return found

    def generator(self, index: int) -> Channel:
        return self.gate.channels.a if self.forwards[index] else self.gate.channels.b

    def start(self, index: int, ends: list[Array]) -> Array:
        if index == 0:
            return self.a
        if index == 1:
            return self.b
        return np.zeros_like(self.a)

    def source(self, index: int, earlier: list[Array]) -> Array:
        """This pass's order of Δ."""
        side = index % 2
        length = index // 2 * 2 + 1
        own = earlier[side::2]
        other = earlier[1 - side :: 2]
        extra = _cross(
            self.gate.deviation_back if side else self.gate.deviation,
            own,
            other,
            side,
            length,
            self.hermitian,
        ).extra
        terms: list[Any] = [extra[2 * r + side, length] for r in range(len(self.a))]
        return np.concatenate(terms, axis=1)

    def density(self, paths: list[Array]) -> Array:
        total = np.zeros(len(paths[0]), dtype=complex)
        k = self.k
        if k > 1 and self.cyclic:
            alpha = paths[::2]
            kicked, dressed, extra = _cross(
                self.gate.deviation, alpha, paths[1::2], 0, 2 * len(alpha) - 1, self.hermitian
            )
            total += kicked.logarithm(k) - (extra @ dressed).logarithm(k)
            total -= k * extra.paired(dressed, k, False)
        return total

    def boundary(self, ends: list[Array]) -> tuple[complex, complex]:
        alpha = Words.of([x[None, :, None] for x in ends[::2]], 0)
        b = Words.of([self.b[None, :, None]], 1)
        if not self.cyclic:
            first = Words.of([ends[0][None, :, None]], 0)
            words = (0, 2 * self.k - 1)
            full, reduced = (cast(Array, x.dressed(b)[words]) for x in (alpha, first))
            return mean_product(full, self.last).item(), mean_product(reduced, self.last).item()
        value = (alpha @ b).logarithm(self.k) + self.k * alpha.paired(b, self.k, False)
        return complex(value[0]), complex(alternating_mean([*ends[0]], [*self.b], self.k))


def gate_work(gate: Gate, k: int, repeats_after: int) -> Work:
    """The products at one gate, for k passes. The count is fitted for k = 3 to 12."""
    tiles = gate.ancilla_dim ** (1 if gate.commuting else 3)
    products = 0.7 * (k**2 + k**3 / 8) * (tiles + 1) * repeats_after
    work = product_work(gate.dim, products)
    return Work(work.flops, work.traffic, products * (0.05 + 6 / cached_length(gate.dim)))


def tile_count(gate: Gate) -> int:
    """The D×D tiles in an operator on C⊗A."""
    return int(gate.ancilla_dim ** (1 if gate.commuting else 2))
