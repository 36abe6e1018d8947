"""The Lindbladian on D×D operators, and the integrand of the paper's correction."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from circuit._limits import Work
from circuit._model import Model
from circuit._observables import Observables, four_point
from circuit._operators import (
    dagger,
    dense,
    is_diagonal,
    mean_product,
    multiply,
    real_if_possible,
    traceless,
)
from circuit._types import ENTRY_BYTES, EPS, Array, Operator

_SPARSE_SPEED = 0.08  # of a dense product's, for each operation


def _count(operator: Operator) -> int:
    return int(operator.nnz if sp.issparse(operator) else np.count_nonzero(operator))


def _fastest(operator: Operator) -> Operator:
    """The operator in the form that multiplies quickest: sparse or dense, real or complex."""
    dim = operator.shape[0]
    sparse = dim >= 64 and _count(operator) < _SPARSE_SPEED * dim**2
    return real_if_possible(sp.csr_array(operator) if sparse else dense(operator))


def _product_work(operator: Operator) -> Work:
    dim = float(operator.shape[0])
    return Work(
        8 * dim * min(dim**2, _count(operator) / _SPARSE_SPEED), 2 * ENTRY_BYTES * dim**2, 3
    )


@dataclass(frozen=True)
class Outline:
    """What planning needs to know of a Lindbladian, before anything of size D×D exists."""

    dim: int
    frequency: float
    damping: float
    work: Work
    discrete: bool = False

    @classmethod
    def of(cls, model: Model) -> "Outline":
        others = [_product_work(jump) * 3 for jump in model.limit_jumps if not is_diagonal(jump)]
        work = sum(others, _product_work(model.hamiltonian) + Work(calls=4))
        return cls(model.dim, model._frequency, model._damping, work)


class Lindbladian:
    """𝓛(X) = −i[H, X] + Σ (J X J − ½{J², X}), or 𝓛† for `sign` = −1.

    Diagonal jumps and the diagonals of H and J² act entry by entry, as one mask.
    """

    discrete = False

    def __init__(self, model: Model, sign: int = 1) -> None:
        self.model, self.sign = model, sign
        outline = Outline.of(model)
        self.dim, self.work = outline.dim, outline.work
        self.frequency, self.damping = outline.frequency, outline.damping
        self.noise = EPS * (self.frequency + self.damping)
        h = sp.csr_array(traceless(model.hamiltonian)) * sign
        energies = h.diagonal().real
        self.mask = -1j * np.subtract.outer(energies, energies)
        # 𝓛(X) = −i (effective X − X effective†) + …
        effective = h - sp.diags_array(energies)
        self.jumps = []
        for jump in model.limit_jumps:
            if is_diagonal(jump):
                self.mask -= _gaps(jump) ** 2 / 2
            else:
                self.jumps.append(_fastest(jump))
                square = sp.csr_array(self.jumps[-1] @ self.jumps[-1])
                losses = square.diagonal().real
                effective = effective - 0.5j * (square - sp.diags_array(losses))
                self.mask -= np.add.outer(losses, losses) / 2
        effective.eliminate_zeros()
        self.effective = _fastest(effective)

    def adjoint(self) -> "Lindbladian":
        return Lindbladian(self.model, -self.sign)

    def apply(self, x: Array, hermitian: bool) -> Array:
        left = multiply(self.effective, x)
        right = left if hermitian else multiply(self.effective, dagger(x))
        result = dagger(right)
        result -= left
        result *= 1j
        result += np.multiply(self.mask, x, out=left)
        for jump in self.jumps:
            # (J (J X)†)† = J X J
            sandwich = multiply(jump, dagger(multiply(jump, x)))
            result += (sandwich + dagger(sandwich)) * 0.5 if hermitian else dagger(sandwich)
        return result

    def matrix(self) -> Array:
        one, effective = np.eye(self.dim), dense(self.effective)
        total = np.diag(self.mask.ravel())
        total -= 1j * (np.kron(effective, one) - np.kron(one, effective.conj()))
        for jump in map(dense, self.jumps):
            total += np.kron(jump, jump.T)
        return total


def _gaps(diagonal: Operator) -> Array:
    levels = diagonal.diagonal().real
    return np.asarray(np.subtract.outer(levels, levels))


class Integrand:
    """−Σ_α ⟨[A, J_α] B [C, J_α] D⟩, over stacks of operators."""

    views = (None, None)

    def __init__(self, model: Model) -> None:
        self.gaps = [_gaps(jump) for jump in model.limit_jumps if is_diagonal(jump)]
        self.jumps = [_fastest(jump) for jump in model.limit_jumps if not is_diagonal(jump)]

    def __call__(self, late: list[Array], early: list[Array]) -> Array:
        total = np.zeros(len(late[0]), dtype=complex)
        for gaps in self.gaps:
            total -= four_point([x * gaps for x in late], early)
        for jump in self.jumps:
            if sp.issparse(jump):
                changes = [np.array([jump @ x - x @ jump for x in stack]) for stack in late]
            else:
                changes = [jump @ stack - stack @ jump for stack in late]
            total -= four_point(changes, early)
        return total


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
        self.views = (self._of_a, self._of_b)

    def _of_a(self, a: Array) -> Array:
        return a[:, : self.cut, self.cut :].copy()

    def _of_b(self, b: Array) -> Array:
        """The lower rows, and then R, as one row of real numbers."""
        corner, lower = b[:, : self.cut, : self.cut], b[:, self.cut :].view(float)
        parts = [lower, corner.real - corner.imag, np.zeros((len(b), self.cut % 2))]
        return np.hstack([part.reshape(len(b), -1) for part in parts])

    def __call__(self, late: list[Array], early: list[Array]) -> Array:
        cut, c, b = self.cut, late[0], early[0]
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
