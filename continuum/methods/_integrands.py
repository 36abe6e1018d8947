"""Fast forms of the formula's integrand, −Σ_α ⟨[A, J_α] B [C, J_α] D⟩.

The fastest read Hermitian operators in their packed form R = Re X + Im X, from which
X = ω R + ω* Rᵀ with ω = (1 + i)/2.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.kernels import RealForm
from circuit.methods import Basis
from circuit.operators import four_point, is_diagonal, mean_product, transposed
from circuit.runtime import Array, Work, product_work
from continuum._lindbladian import commutator_with


def packed_product(p: Array, q: Array, s: Array, t: Array) -> tuple[Array, Array]:
    """Twice the real and imaginary parts of (ωp + ω*q)(ωs + ω*t), from three real products."""
    shared = (p + q) @ s
    real = p @ (t - s)
    real += shared
    shared -= q @ (t + s)
    return real, shared


def dot_each(x: Array, y: Array) -> Array:
    return np.asarray(np.einsum("nij,nij->n", x, y))


class Integrand:
    """One jump at a time, for any operators."""

    name, packed = "plain integrand", False

    def __init__(self, model: Model, basis: Basis) -> None:
        self.model, self.basis, self.work = model, basis, node_work(model, False)

    @cached_property
    def commutators(self) -> list[Callable[[Array], Array]]:
        return [commutator_with(jump) for jump in self.model.limit_jumps]

    def deviations(self, stack: Array) -> tuple[Array, Array]:
        delta = np.stack([1j * commute(stack) for commute in self.commutators], axis=1)
        return delta, delta

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        terms = [four_point([*map(commute, a_side)], b_side) for commute in self.commutators]
        return np.asarray(-np.sum(terms, axis=0))


class SharedIntegrand(Integrand):
    """All the jumps from the same few products. With Φ(X) = Σ J X J, the integrand is

        ⟨Φ(B) C D A⟩ + ⟨Φ(D) A B C⟩ − ⟨Φ(A B) C D⟩ − ⟨Φ(B C) D A⟩.

    For Hermitian A = C and B = D that takes five real products.
    """

    name = "shared integrand"

    def __init__(self, model: Model, basis: Basis, packed: bool, applications: float) -> None:
        super().__init__(model, basis)
        self.packed, self.work, self.applications = packed, node_work(model, packed), applications

    @cached_property
    def _sandwich(self) -> Callable[[Array], Array]:
        """Φ on stacks."""
        dim, jumps = self.model.dim, self.model.limit_jumps
        levels = np.reshape([j.diagonal().real for j in jumps if is_diagonal(j)], (-1, dim))
        others = [jump for jump in jumps if not is_diagonal(jump)]
        if not others:
            return partial(np.multiply, levels.T @ levels)
        form = RealForm(sp.csr_array((dim, dim)), levels.T @ levels, others)
        step = form.recurrence(self.packed, self.applications)

        def each(rows: Array) -> Array:
            return np.array([step(x, x, np.empty_like(x), 1, 0, 0) for x in rows])

        return each if self.packed else lambda stack: step.unpacked(each(step.packed(stack)))

    def _from_packed(self, r: Array, s: Array) -> Array:
        r_t = transposed(r)
        real, imaginary = packed_product(r, r_t, s, transposed(s))
        triple = real @ r  # 2 A B A, packed
        triple += imaginary @ r_t
        # With A B = P₁ + i P₂, the last two terms are 2 ⟨Φ(P₁ + P₂) (P₁ − P₂)⟩.
        crossed = dot_each(
            self._sandwich(imaginary + transposed(real)), real - transposed(imaginary)
        )
        return np.asarray((dot_each(self._sandwich(s), triple) - crossed / 2) / self.model.dim)

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        if self.packed:
            return self._from_packed(a_side[0], b_side[0])
        a, b, c, d, same = a_side[0], b_side[0], a_side[-1], b_side[-1], len(a_side + b_side) == 2
        ab, bc = a @ b, b @ c
        cd, da = (ab, bc) if same else (c @ d, d @ a)
        first = mean_product(self._sandwich(b), cd @ a)
        second = first if same else mean_product(self._sandwich(d), ab @ c)
        return np.asarray(
            first
            + second
            - mean_product(self._sandwich(ab), cd)
            - mean_product(self._sandwich(bc), da)
        )


def node_work(model: Model, packed: bool) -> Work:
    work = product_work(model.dim, min(len(model.limit_jumps), 1.5 if packed else 4))
    return Work(work.flops, work.traffic, 1)
