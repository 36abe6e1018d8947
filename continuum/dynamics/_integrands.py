"""Fast forms of the formula's integrand, Σ_L ⟨[L†, A] B [C, L] D⟩.

The fastest read Hermitian operators in their packed form R = Re X + Im X, from which
X = ω R + ω* Rᵀ with ω = (1 + i)/2.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from circuit import Model
from continuum._lindbladian import commutators_of, in_mask
from otoccore.kernels import COMPILED, SPARSE, RealForm, choose_kernel
from otoccore.operators import four_point, mean_product, transposed
from otoccore.runtime import Array, Operator, Work, product_work
from otoccore.time import Basis


def packed_product(p: Array, q: Array, s: Array, t: Array) -> tuple[Array, Array]:
    """Twice the real and imaginary parts of (ωp + ω*q)(ωs + ω*t), from three real products."""
    shared = (p + q) @ s
    real = p @ (t - s)
    real += shared
    shared -= q @ (t + s)
    return real, shared


def dot_each(x: Array, y: Array) -> Array:
    """The last sum is in double precision, whatever that of the stacks."""
    return np.asarray(np.einsum("nij,nij->ni", x, y).sum(axis=1, dtype=float))


class Integrand:
    """One jump at a time, for any operators."""

    name = "plain integrand"
    packed = False

    def __init__(self, model: Model, basis: Basis) -> None:
        self.model = model
        self.basis = basis
        self.work = node_work(model, False)

    @cached_property
    def commutators(self) -> list[tuple[Callable[[Array], Array], ...]]:
        return commutators_of(self.model)

    def _commuted(self, a_side: list[Array]) -> Iterator[list[Array]]:
        """[[L†, A], [L, C]] for each jump, or just one if they are the same."""
        precision = a_side[0].dtype
        for pair in self.commutators:
            found = [pair[0](a_side[0])]
            if len(pair) > 1 or len(a_side) > 1:
                found.append(pair[-1](a_side[-1]))
            yield [x.astype(precision, copy=False) for x in found]

    def deviations(self, a_side: list[Array]) -> list[Array]:
        return [1j * np.stack(x, axis=1) for x in zip(*self._commuted(a_side), strict=True)]

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        return np.asarray(-np.sum([four_point(x, b_side) for x in self._commuted(a_side)], axis=0))


class SharedIntegrand(Integrand):
    """All the jumps from the same few products. With η(X) = Σ L† X L and its adjoint η*, it is

        ⟨η(B) C D A⟩ + ⟨η*(D) A B C⟩ − ⟨η(A B) C D⟩ − ⟨η(B C) D A⟩.

    For Hermitian operators with A = C that takes ten real products, or five if also B = D.
    """

    name = "shared integrand"

    def __init__(self, model: Model, basis: Basis, packed: bool, applications: float) -> None:
        super().__init__(model, basis)
        self.packed = packed
        self.work = node_work(model, packed)
        self.applications = applications

    def _sandwich(self, jumps: list[Operator]) -> Callable[[Array], Array]:
        """X ↦ Σ J X J†, on stacks."""
        dim = self.model.dim
        others = [jump for jump in jumps if not in_mask(jump)]
        levels = np.reshape([j.diagonal().real for j in jumps if in_mask(j)], (-1, dim))
        if not others:
            return partial(np.multiply, levels.T @ levels)
        zero = sp.csr_array((dim, dim))
        form = RealForm(zero, levels.T @ levels, others)
        kernel = choose_kernel([SPARSE, COMPILED], dim, self.applications, [zero, *others])
        step = form.recurrence(self.packed, kernel)

        def each(rows: Array) -> Array:
            found = np.empty_like(rows)
            for x, out in zip(rows, found, strict=True):
                step(x, x, out, 1, 0, 0)
            return found

        return each if self.packed else lambda stack: step.unpacked(each(step.packed(stack)))

    @cached_property
    def eta(self) -> Callable[[Array], Array]:
        return self._sandwich([jump.conj().T for jump in self.model.limit_jumps])

    @cached_property
    def eta_adjoint(self) -> Callable[[Array], Array]:
        return self.eta if self.model.unital else self._sandwich([*self.model.limit_jumps])

    def _from_packed(self, r: Array, b_side: list[Array]) -> Array:
        r_t = transposed(r)
        triples = []
        sums = []
        differences = []
        for s in b_side:
            real, imaginary = packed_product(r, r_t, s, transposed(s))
            triples.append(real @ r)  # 2 A B A, packed
            triples[-1] += imaginary @ r_t
            # With A B = P₁ + i P₂, these are 2 (P₁ + P₂) and 2 (P₁ − P₂).
            sums.append(imaginary + transposed(real))
            differences.append(real - transposed(imaginary))
        total = dot_each(self.eta(b_side[0]), triples[-1])
        total -= dot_each(self.eta(sums[0]), differences[-1]) / 2
        if len(b_side) > 1:
            total += dot_each(self.eta_adjoint(b_side[1]), triples[0])
            total -= dot_each(self.eta(differences[0]), sums[1]) / 2
        return np.asarray(total / (len(b_side) * self.model.dim))

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        if self.packed:
            return self._from_packed(a_side[0], b_side)
        a = a_side[0]
        b = b_side[0]
        c = a_side[-1]
        d = b_side[-1]
        same = len(a_side + b_side) == 2
        ab = a @ b
        bc = b @ c
        cd, da = (ab, bc) if same else (c @ d, d @ a)
        first = mean_product(self.eta(b), cd @ a)
        second = first if same else mean_product(self.eta_adjoint(d), ab @ c)
        return np.asarray(
            first + second - mean_product(self.eta(ab), cd) - mean_product(self.eta(bc), da)
        )


def node_work(model: Model, packed: bool) -> Work:
    work = product_work(
        model.dim, min(len(model.limit_jumps), 1.5 if packed else 4) * (2 - model.unital)
    )
    return Work(work.flops, work.traffic, 1)
