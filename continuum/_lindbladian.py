"""The Lindbladian: 𝓛(X) = −i[H, X] + Σ_α (J_α X J_α − ½{J_α², X})."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.numerics import Bounds
from circuit.operators import (
    commutator,
    dagger,
    dense,
    is_diagonal,
    matrix_of,
    multiply,
    real_if_possible,
    traceless,
)
from circuit.runtime import ENTRY_BYTES, EPS, SPARSE_SPEED, Array, Operator, Work


def lindbladian(h: Array, jumps: Sequence[Array], x: Array) -> Array:
    """𝓛(X) as it is written. 𝓛† is the same with −H. `Lindbladian` is the fast form."""
    total = -1j * (h @ x - x @ h)
    for j in jumps:
        total = total + j @ x @ j - (j @ j @ x + x @ j @ j) / 2
    return np.asarray(total)


def lindbladian_matrix(h: Array, jumps: Sequence[Array]) -> Array:
    """The same as a D²×D² matrix, for row-major vectors."""
    return matrix_of(partial(lindbladian, h, jumps), len(h))


def _count(operator: Operator) -> int:
    return int(operator.nnz if sp.issparse(operator) else np.count_nonzero(operator))


def fastest_form(operator: Operator) -> Operator:
    """The operator in the form that multiplies quickest: sparse or dense, real or complex."""
    dim = operator.shape[0]
    sparse = dim >= 64 and _count(operator) < SPARSE_SPEED * dim**2
    return real_if_possible(sp.csr_array(operator) if sparse else dense(operator))


def _product_work(operator: Operator) -> Work:
    dim = float(operator.shape[0])
    return Work(8 * dim * min(dim**2, _count(operator) / SPARSE_SPEED), 2 * ENTRY_BYTES * dim**2, 3)


def lindblad_bounds(model: Model) -> Bounds:
    others = [_product_work(jump) * 3 for jump in model.limit_jumps if not is_diagonal(jump)]
    work = sum(others, _product_work(model.hamiltonian) + Work(calls=4))
    return Bounds(model.dim, False, model.frequency, model.damping, work)


class Lindbladian:
    """𝓛, or 𝓛† for `sign` = −1, with sparse and real operators kept so.

    Diagonal jumps and the diagonals of H and J² act entry by entry, as one mask.
    """

    def __init__(self, model: Model, sign: int = 1) -> None:
        self.model, self.sign = model, sign
        self.dim, self.bounds = model.dim, lindblad_bounds(model)
        self.noise = EPS * (model.frequency + model.damping)
        h = sp.csr_array(traceless(model.hamiltonian)) * sign
        energies = h.diagonal().real
        self.mask = -1j * np.subtract.outer(energies, energies)
        # 𝓛(X) = −i (effective X − X effective†) + …
        effective = h - sp.diags_array(energies)
        self.jumps = []
        for jump in model.limit_jumps:
            if is_diagonal(jump):
                self.mask -= level_gaps(jump) ** 2 / 2
            else:
                self.jumps.append(fastest_form(jump))
                square = sp.csr_array(self.jumps[-1] @ self.jumps[-1])
                losses = square.diagonal().real
                effective = effective - 0.5j * (square - sp.diags_array(losses))
                self.mask -= np.add.outer(losses, losses) / 2
        effective.eliminate_zeros()
        self.effective = fastest_form(effective)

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


def level_gaps(diagonal: Operator) -> Array:
    levels = diagonal.diagonal().real
    return np.asarray(np.subtract.outer(levels, levels))


def as_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a circuit.Model(hamiltonian, jumps), got {type(model).__name__}"
        )
    return model


def commutator_with(jump: Operator) -> Callable[[Array], Array]:
    """X ↦ [J, X] on stacks, in the quickest form for this J."""
    if is_diagonal(jump):
        return partial(np.multiply, level_gaps(jump))
    jump = fastest_form(jump)
    if not sp.issparse(jump):
        return partial(commutator, jump.astype(complex))

    def commute(stack: Array) -> Array:
        flat = stack.reshape(-1, *jump.shape)
        changes = [multiply(jump, x) - dagger(multiply(jump, dagger(x))) for x in flat]
        return np.array(changes).reshape(stack.shape)

    return commute
