"""Fast forms of the formula's integrand."""

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.operators import Observables, commutator, dense, four_point, is_diagonal, mean_product
from circuit.runtime import Array, Work, product_work
from continuum._lindbladian import fastest_form, level_gaps


class TwoLevelIntegrand:
    """The integrand for Hermitian A = C and B = D, and one jump that is diag(j₁, …, j₁, j₂, …, j₂).

    [A, J] then has only the block c = (j₂ − j₁) A₁₂ and its adjoint, and

        −tr([A, J] B)² = 2 tr(c B₂₂ c† B₁₁) − 2 Re tr(c B₂₁)²

    takes 5/16 of one full product. B₁₁ enters as the real matrix R = Re B₁₁ − Im B₁₁, since
    B₁₁ = ω Rᵀ + ω* R with ω = (1 + i)/2.
    """

    def __init__(self, levels: Array) -> None:
        self.dim, self.cut = len(levels), int(np.count_nonzero(levels == levels[0]))
        self.factor = 2 * float(levels[-1] - levels[0]) ** 2 / self.dim
        self.views, self.work = (self._of_a, self._of_b), product_work(self.dim, 5 / 16)
        self.gaps = np.subtract.outer(levels, levels)

    def deviations(self, stack: Array) -> Array:
        return np.asarray(1j * (stack * self.gaps)[:, None])

    def _of_a(self, a: Array) -> Array:
        return a[:, : self.cut, self.cut :].copy()

    def _of_b(self, b: Array) -> Array:
        """The lower rows, and then R, as one row of real numbers."""
        corner, lower = b[:, : self.cut, : self.cut], b[:, self.cut :].view(float)
        parts = [lower, corner.real - corner.imag, np.zeros((len(b), self.cut % 2))]
        return np.hstack([part.reshape(len(b), -1) for part in parts])

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        cut, c, b = self.cut, a_side[0], b_side[0]
        size = 2 * (self.dim - cut) * self.dim
        lower = c @ b[:, :size].view(complex).reshape(len(b), -1, self.dim)
        corner = b[:, size : size + cut * cut].reshape(-1, cut, cut)
        upper = (corner @ c.view(float)).view(complex)
        direct = np.vecdot(upper, lower[:, :, cut:]).sum(axis=1)
        crossed = cut * mean_product(lower[:, :, :cut], lower[:, :, :cut]).real
        return np.asarray(self.factor * (direct.real - direct.imag - crossed))


def two_level_order(model: Model, cases: list[Observables]) -> Array | None:
    """The order of the basis states in which `TwoLevelIntegrand` applies, if there is one."""
    plain = all(case.distinct == 2 and case.hermitian for case in cases)
    if model.dim < 32 or not plain or len(model.limit_jumps) != 1:
        return None
    (jump,) = model.limit_jumps
    levels = jump.diagonal().real
    if is_diagonal(jump) and len(np.unique(levels)) == 2:
        return np.asarray(np.argsort(levels, kind="stable"))
    return None


def node_work(model: Model) -> Work:
    work = product_work(model.dim, len(model.limit_jumps))
    return Work(work.flops, work.traffic, 1)


class Integrand:
    """−Σ_α ⟨[A, J_α] B [C, J_α] D⟩, over stacks of operators."""

    views = (None, None)

    def deviations(self, stack: Array) -> Array:
        return np.stack([1j * commutator(stack, dense(j)) for j in self.model.limit_jumps], axis=1)

    def __init__(self, model: Model) -> None:
        self.model, self.work = model, node_work(model)
        self.gaps = [level_gaps(jump) for jump in model.limit_jumps if is_diagonal(jump)]
        self.jumps = [fastest_form(jump) for jump in model.limit_jumps if not is_diagonal(jump)]

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        total = np.zeros(len(a_side[0]), dtype=complex)
        for gaps in self.gaps:
            total -= four_point([x * gaps for x in a_side], b_side)
        for jump in self.jumps:
            if sp.issparse(jump):
                changes = [np.array([jump @ x - x @ jump for x in stack]) for stack in a_side]
            else:
                changes = [jump @ stack - stack @ jump for stack in a_side]
            total -= four_point(changes, b_side)
        return total
