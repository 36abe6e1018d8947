"""The Lindbladian: 𝓛(X) = −i[H, X] + Σ_α (J_α X J_α − ½{J_α², X})."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.evolution import Bounds
from circuit.kernels import RealForm, Recurrence, matrix_recurrence
from circuit.methods import Maps
from circuit.operators import (
    commutator,
    count_entries,
    dagger,
    dense,
    fastest_form,
    is_diagonal,
    matrix_of,
    multiply,
    traceless,
)
from circuit.runtime import (
    ENTRY_BYTES,
    EPS,
    Array,
    Operator,
    Work,
    costs,
)


def lindbladian(h: Array, jumps: Sequence[Array], x: Array) -> Array:
    """𝓛(X) as it is written. 𝓛† is the same with −H. `Lindbladian` is the fast form."""
    total = -1j * (h @ x - x @ h)
    for j in jumps:
        total = total + j @ x @ j - (j @ j @ x + x @ j @ j) / 2
    return np.asarray(total)


def lindbladian_matrix(h: Array, jumps: Sequence[Array]) -> Array:
    """The same as a D²×D² matrix, for row-major vectors."""
    return matrix_of(partial(lindbladian, h, jumps), len(h))


def _product_work(operator: Operator) -> Work:
    """One operator on both sides of a Hermitian X. Sparse ones of any size are compiled."""
    dim, entries = float(operator.shape[0]), count_entries(operator)
    if dim >= costs.COMPILED_DIM and entries < costs.COMPILED_DENSITY * dim**2:
        return Work(4 * dim * entries / (3 * costs.SPARSE_SPEED), ENTRY_BYTES * dim**2 / 2, 3)
    return Work(8 * dim**3, 2 * ENTRY_BYTES * dim**2, 3)


def lindblad_bounds(model: Model) -> Bounds:
    others = [_product_work(jump) * 2 for jump in model.limit_jumps if not is_diagonal(jump)]
    work = sum(others, _product_work(model.hamiltonian) + Work(calls=4))
    return Bounds(model.dim, False, model.frequency, model.damping, work, True)


class Lindbladian:
    """𝓛, or 𝓛† for `sign` = −1, as E X + X E† + mask∘X + Σ J X J with E = −iH − ½ Σ J².

    Diagonal jumps, and the diagonal of the other jumps' squares, act entry by entry in the mask.
    """

    def __init__(self, model: Model, sign: int = 1, mask: Array | None = None) -> None:
        self.model, self.sign, self.bounds = model, sign, lindblad_bounds(model)
        self.noise, self.stretch = EPS * self.bounds.rate, 1.0
        self.jumps = [jump for jump in model.limit_jumps if not is_diagonal(jump)]
        squares = [sp.csr_array(x @ x) for x in map(fastest_form, self.jumps)]
        square = sum(squares, sp.csr_array((model.dim, model.dim)))
        losses = square.diagonal().real
        h = sp.csr_array(traceless(model.hamiltonian))
        self.effective = -1j * sign * h - (square - sp.diags_array(losses)) / 2
        if mask is None:
            mask = np.add.outer(losses / -2, losses / -2)
            for jump in filter(is_diagonal, model.limit_jumps):
                mask -= level_gaps(jump) ** 2 / 2
        self.mask: Array = mask

    def adjoint(self) -> "Lindbladian":
        return Lindbladian(self.model, -self.sign, self.mask)

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        if small := matrix_recurrence(self.model.dim, self.matrix):
            return small
        return RealForm(self.effective, self.mask, self.jumps).recurrence(hermitian, applications)

    def matrix(self) -> Array:
        one, effective = np.eye(self.model.dim), dense(self.effective)
        total = (
            np.kron(effective, one) + np.kron(one, effective.conj()) + np.diag(self.mask.ravel())
        )
        return np.asarray(sum((np.kron(jump, jump.T) for jump in map(dense, self.jumps)), total))


def lindblad_maps(model: Model, sign: int = 1) -> Maps:
    forwards = Lindbladian(model, sign)
    backwards = forwards.adjoint()
    return Maps(forwards, backwards, backwards)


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
