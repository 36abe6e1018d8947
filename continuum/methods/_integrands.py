"""Fast forms of the formula's integrand, −Σ_α ⟨[A, J_α] B [C, J_α] D⟩.

Two of them read Hermitian operators in their packed form R = Re X + Im X, from which
X = ω R + ω* Rᵀ with ω = (1 + i)/2.
"""

import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.evolution import View
from circuit.kernels import RealForm, compiled_loops
from circuit.operators import four_point, is_diagonal, mean_product, transposed
from circuit.runtime import Array, Work, costs, product_work
from continuum._lindbladian import commutator_with


def _whole(packed: Array) -> Array:
    return packed


def _product(p: Array, q: Array, s: Array, t: Array) -> tuple[Array, Array]:
    """Twice the real and imaginary parts of (ωp + ω*q)(ωs + ω*t), from three real products."""
    shared = (p + q) @ s
    real = p @ (t - s)
    real += shared
    shared -= q @ (t + s)
    return real, shared


def _dot(x: Array, y: Array) -> Array:
    return np.asarray(np.einsum("nij,nij->n", x, y))


class Integrand:
    """One jump at a time, for any operators."""

    views: tuple[View, View] = (None, None)

    def __init__(self, model: Model) -> None:
        self.model, self.work = model, node_work(model, False)

    @cached_property
    def commutators(self) -> list[Callable[[Array], Array]]:
        return [commutator_with(jump) for jump in self.model.limit_jumps]

    def deviations(self, stack: Array) -> Array:
        return np.stack([1j * commute(stack) for commute in self.commutators], axis=1)

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        terms = [four_point([*map(commute, a_side)], b_side) for commute in self.commutators]
        return np.asarray(-np.sum(terms, axis=0))


class SharedIntegrand(Integrand):
    """All the jumps from the same few products. With Φ(X) = Σ J X J, the integrand is

        ⟨Φ(B) C D A⟩ + ⟨Φ(D) A B C⟩ − ⟨Φ(A B) C D⟩ − ⟨Φ(B C) D A⟩.

    For Hermitian A = C and B = D that takes five real products.
    """

    def __init__(self, model: Model, packed: bool, applications: float) -> None:
        super().__init__(model)
        self.packed, self.work = packed, node_work(model, packed)
        levels = [j.diagonal().real for j in model.limit_jumps if is_diagonal(j)]
        columns = np.reshape(levels, (len(levels), model.dim))
        others = [jump for jump in model.limit_jumps if not is_diagonal(jump)]
        self.form = RealForm(sp.csr_array((model.dim, model.dim)), columns.T @ columns, others)
        self.step = self.form.recurrence(packed, applications) if others else None
        if packed:
            self.views = (_whole, _whole)

    def _sandwich(self, stack: Array) -> Array:
        if self.step is None:
            return np.asarray(self.form.mask * stack)
        rows = stack if self.packed else self.step.packed(stack)
        found = np.array([self.step(x, x, np.empty_like(x), 1, 0, 0) for x in rows])
        return found if self.packed else self.step.unpacked(found)

    def _from_packed(self, r: Array, s: Array) -> Array:
        turned = transposed(r)
        real, imaginary = _product(r, turned, s, transposed(s))
        triple = real @ r  # 2 A B A, packed
        triple += imaginary @ turned
        # With A B = P₁ + i P₂, the last two terms are 2 ⟨Φ(P₁ + P₂) (P₁ − P₂)⟩.
        crossed = _dot(self._sandwich(imaginary + transposed(real)), real - transposed(imaginary))
        return np.asarray((_dot(self._sandwich(s), triple) - crossed / 2) / self.model.dim)

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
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


class TwoLevelIntegrand(Integrand):
    """For Hermitian A = C and B = D, and one jump that is diag(j₁, …, j₁, j₂, …, j₂).

    [A, J] then has only the block c = (j₂ − j₁) A₁₂ and its adjoint, and

        −tr([A, J] B)² = 2 tr(c B₂₂ c† B₁₁) − 2 Re tr(c B₂₁)²

    takes a quarter of one complex product.
    """

    def __init__(self, model: Model, nodes: float) -> None:
        super().__init__(model)
        # Where each core takes whole nodes, they would otherwise queue for the interpreter.
        large = model.dim in costs.CACHED_DIMS and nodes * model.dim**2 >= costs.COMPILED_ENTRIES
        self.compiled, self.rooms = (
            compiled_loops().two_level_terms if large else None,
            dict[int, Array](),
        )
        levels = model.limit_jumps[0].diagonal().real
        self.cut = int(np.count_nonzero(levels == levels[0]))
        self.factor = float(levels[-1] - levels[0]) ** 2 / model.dim
        self.views, self.work = (partial(_corners, self.cut), _whole), node_work(model, True) * 0.25

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        if self.compiled:
            values, thread = np.empty(len(a_side[0])), threading.get_ident()
            if thread not in self.rooms:
                self.rooms[thread] = np.empty(4 * self.model.dim**2)
            self.compiled(a_side[0], b_side[0], self.rooms[thread], values)
            return self.factor * values
        cut, s, p, q = self.cut, b_side[0], a_side[0][:, 0], a_side[0][:, 1]
        real, imaginary = _product(p, q, s[:, cut:], transposed(s[:, :, cut:]))
        corner = s[:, :cut, :cut]
        direct = _dot(real[:, :, cut:], corner @ q) + _dot(imaginary[:, :, cut:], corner @ p)
        real, imaginary = real[:, :, :cut], imaginary[:, :, :cut]
        return np.asarray(
            self.factor * (direct - _dot(real + imaginary, transposed(real - imaginary)) / 2)
        )


def _corners(cut: int, packed: Array) -> Array:
    """p and q, such that A₁₂ = ωp + ω*q."""
    corners = np.empty((len(packed), 2, cut, packed.shape[-1] - cut))
    for pair, r in zip(corners, packed, strict=True):
        pair[0], pair[1] = r[:cut, cut:], transposed(r[cut:, :cut])
    return corners


def node_work(model: Model, packed: bool) -> Work:
    work = product_work(model.dim, min(len(model.limit_jumps), 1.5 if packed else 4))
    return Work(work.flops, work.traffic, 1)
