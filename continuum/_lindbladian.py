"""The Lindbladian: 𝓛(X) = −i[H, X] + Σ (L† X L − ½{L†L, X})."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from circuit import Cycle, Gate, Layer, Model
from otoccore.evolution import Bounds, Generator, Maps
from otoccore.kernels import KERNELS, MATRIX, RealForm, Recurrence, choose_kernel, matrix_recurrence
from otoccore.operators import (
    commutator,
    count_entries,
    dagger,
    dense,
    fastest_form,
    is_diagonal,
    matrix_of,
    real_if_possible,
    times_each,
    traceless,
    transposed,
)
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Array,
    Operator,
    Work,
    costs,
)


def lindbladian(h: Array, jumps: Sequence[Array], x: Array) -> Array:
    """𝓛(X) as it is written. B's map has −H, and the state's is 𝓛†. Below is the fast form."""
    total = -1j * (h @ x - x @ h)
    for j in jumps:
        total = total + dagger(j) @ x @ j - (dagger(j) @ j @ x + x @ dagger(j) @ j) / 2
    return np.asarray(total)


def lindbladian_matrix(h: Array, jumps: Sequence[Array]) -> Array:
    """The same as a D²×D² matrix, for row-major vectors."""
    return matrix_of(partial(lindbladian, h, jumps), len(h))


def _product_work(operator: Operator) -> Work:
    """One operator on both sides of a Hermitian X. Sparse ones of any size are compiled."""
    dim = float(operator.shape[0])
    entries = count_entries(operator)
    if dim >= costs.COMPILED_DIM and entries < costs.COMPILED_DENSITY * dim**2:
        return Work(4 * dim * entries / (3 * costs.SPARSE_SPEED), ENTRY_BYTES * dim**2 / 2, 3)
    return Work(8 * dim**3, 2 * ENTRY_BYTES * dim**2, 3)


def lindblad_bounds(model: Model) -> Bounds:
    others = [_product_work(jump) * 2 for jump in model.limit_jumps if not in_mask(jump)]
    work = sum(others, _product_work(model.hamiltonian) + Work(calls=4))
    return Bounds(
        model.dim, False, model.frequency, model.damping, work, model.unital, model.growth
    )


def in_mask(jump: Operator) -> bool:
    """A real diagonal jump acts entry by entry."""
    return is_diagonal(jump) and not jump.diagonal().imag.any()


class Lindbladian:
    """𝓛 as E X + X E† + mask∘X + Σ J X J†, with E = −iH − ½ Σ L†L and J = L†.

    `sign` multiplies H. The map `of_state` has J = L. The diagonal of Σ L†L is in the mask too.
    """

    def __init__(
        self,
        model: Model,
        sign: int = 1,
        of_state: bool = False,
        mask: Array | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self.model = model
        self.bounds = bounds or lindblad_bounds(model)
        self.noise = EPS * self.bounds.rate
        self.norm_ratio = 1.0 if of_state else self.bounds.norm_ratio
        others = [jump for jump in model.limit_jumps if not in_mask(jump)]
        self.jumps = others if of_state else [jump.conj().T for jump in others]
        squares = [sp.csr_array(x.conj().T @ x) for x in map(fastest_form, others)]
        square = sum(squares, sp.csr_array((model.dim, model.dim)))
        losses = square.diagonal().real
        h = sp.csr_array(traceless(model.hamiltonian))
        self.effective = -1j * sign * model.sign * h - (square - sp.diags_array(losses)) / 2
        if mask is None:
            mask = np.add.outer(losses / -2, losses / -2)
            for jump in filter(in_mask, model.limit_jumps):
                mask -= level_gaps(jump) ** 2 / 2
        self.mask: Array = mask

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        matrices = [self.effective, *self.jumps]
        kernel = choose_kernel(KERNELS, self.model.dim, applications, matrices)
        if kernel == MATRIX:
            return matrix_recurrence(self.matrix())
        return RealForm(self.effective, self.mask, self.jumps).recurrence(hermitian, kernel)

    def matrix(self) -> Array:
        one = np.eye(self.model.dim)
        effective = dense(self.effective)
        total = (
            np.kron(effective, one) + np.kron(one, effective.conj()) + np.diag(self.mask.ravel())
        )
        return np.asarray(
            sum((np.kron(jump, jump.conj()) for jump in map(dense, self.jumps)), total)
        )


def lindblad_maps(model: Model) -> Maps[Generator]:
    for_a = Lindbladian(model)
    for_b = Lindbladian(model, sign=-1, mask=for_a.mask)
    if model.unital:
        return Maps(for_a, for_b, for_b)
    return Maps(for_a, for_b, Lindbladian(model, sign=-1, of_state=True, mask=for_a.mask))


def level_gaps(diagonal: Operator) -> Array:
    levels = real_if_possible(diagonal.diagonal())
    return np.asarray(np.subtract.outer(levels, levels))


def as_system(model: object) -> Model | Cycle:
    if isinstance(model, Layer):
        raise TypeError("a layer is one piece of a cycle; give circuit.Cycle([layer])")
    if not isinstance(model, Model | Cycle) or isinstance(model, Gate):
        got = "gates, which circuit.otoc takes" if isinstance(model, Gate) else type(model).__name__
        raise TypeError(
            f"model must be a circuit.Model(hamiltonian, jumps) or a Cycle of them, got {got}"
        )
    return model


def as_model(model: object, what: str = "this") -> Model:
    system = as_system(model)
    if not isinstance(system, Model) or not system.constant:
        raise ValueError(
            f"{what} needs a model that is constant in time. Take model.at(t) for one time; "
            "continuum.otoc, correlator and converge take a drive or a cycle as it is"
        )
    system.require_no_memory(what)
    return system


def commutator_with(jump: Operator) -> Callable[[Array], Array]:
    """X ↦ [J, X] on stacks, in the quickest form for this J."""
    if is_diagonal(jump):
        return partial(np.multiply, level_gaps(jump))
    jump = fastest_form(jump)
    if not sp.issparse(jump):
        return partial(commutator, jump.astype(complex))

    transpose = sp.csr_array(jump.T)
    return lambda x: times_each(jump, x) - transposed(times_each(transpose, transposed(x)))


def commutators_of(model: Model) -> list[tuple[Callable[[Array], Array], ...]]:
    """For each jump, the maps [L†, ·] and [L, ·]; or just one, if they are the same."""
    return [
        tuple(map(commutator_with, [jump] if model.unital else [jump.conj().T, jump]))
        for jump in model.limit_jumps
    ]
