"""The integrand for one jump with two levels, such as a Pauli string, in that jump's eigenbasis."""

import itertools
import threading
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from circuit import Model
from continuum._lindbladian import lindblad_maps
from continuum.dynamics._integrands import (
    Integrand,
    dot_each,
    node_work,
    packed_product,
)
from otoccore.kernels import COMPILED, choose_kernel, compiled_loops
from otoccore.operators import (
    Observable,
    Observables,
    count_entries,
    dagger,
    fastest_form,
    hermitian_part,
    largest_entry,
    mean_trace,
    real_if_possible,
    times_each,
    traceless,
    transposed,
)
from otoccore.runtime import EPS, Array, Operator, costs


def _eigenbasis(jump: Operator) -> tuple[Array, Operator]:
    """Eigenvalues, the low ones first, and vectors as sparse as the jump's independent blocks
    allow.
    """
    from scipy.sparse.csgraph import connected_components

    jump = real_if_possible(sp.csr_array(jump))
    _, labels = connected_components(abs(jump), directed=False)
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    gathered = jump[order][:, order]
    if sizes.max() == 1:
        levels = gathered.diagonal().real
        vectors = sp.eye_array(len(order), format="csr")
    else:
        edges = itertools.pairwise(np.append(0, np.cumsum(sizes)))
        blocks = [np.linalg.eigh(gathered[low:high, low:high].toarray()) for low, high in edges]
        levels = np.concatenate([block[0] for block in blocks])
        vectors = sp.csr_array(sp.block_diag([block[1] for block in blocks]))
    ranks = np.argsort(levels > levels.mean(), kind="stable")
    return levels[ranks], vectors[np.argsort(order)][:, ranks]


def _rotated(operator: Operator, basis: Operator) -> Operator:
    """A Hermitian operator in that basis, without the round-off that would fill its zeros."""
    matrix = sp.csr_array(hermitian_part(basis.conj().T @ traceless(operator) @ basis))
    for part in (matrix.data.real, matrix.data.imag):
        part[abs(part) < 2 * EPS * largest_entry(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def _conjugated(unitary: Operator, hermitian: Array) -> Array:
    """U X U†."""
    return np.asarray(hermitian_part(times_each(unitary, dagger(times_each(unitary, hermitian)))))


def has_two_levels(jump: Operator) -> bool:
    """A traceless J has two eigenvalues just if J², less its trace, is a multiple of J.

    A dense one does not count, since its eigenbasis would make H dense.
    """
    if count_entries(jump) > 4 * jump.shape[0]:
        return False
    jump = fastest_form(jump)
    square = traceless(jump @ jump)
    multiple = (jump.conj() * square).sum() / (jump.conj() * jump).sum()
    return largest_entry(square - multiple * jump) <= 16 * EPS * largest_entry(jump) ** 2


class JumpBasis:
    """The one jump is diag(j₁, …, j₁, j₂, …, j₂) in it."""

    def __init__(self, model: Model) -> None:
        levels, self.vectors = _eigenbasis(model.limit_jumps[0])
        upper = levels > levels.mean()
        self.cut = int(np.sum(~upper))
        low = levels[~upper].mean()
        high = levels[upper].mean()
        self.gap = float(high - low)
        jump = sp.diags_array(np.where(upper, high, low))
        self.model = Model(
            model.sign * _rotated(model.hamiltonian, self.vectors), [jump], convention="paper"
        )
        self.maps = lindblad_maps(self.model)

    def in_own_basis(self, x: Observables) -> Observables:
        def rotated(one: Observable) -> Observable:
            offset = mean_trace(one.operator).real * sp.eye_array(x.dim)
            return Observable(_rotated(one.operator, self.vectors) + offset, one.norm)

        return Observables((rotated(x.a_side[0]),), (rotated(x.b_side[0]),), 2)

    def inward(self, hermitian: Array) -> Array:
        """A dense operator, from the usual basis into this one."""
        return _conjugated(self.vectors.conj().T, hermitian)

    def outward(self, hermitian: Array) -> Array:
        return _conjugated(self.vectors, hermitian)


class TwoLevelIntegrand:
    """For Hermitian A = C and B = D. [A, J] has only the block c = (j₂ − j₁) A₁₂ and its adjoint.

        −tr([A, J] B)² = 2 tr(c B₂₂ c† B₁₁) − 2 Re tr(c B₂₁)²

    takes a quarter of one complex product.
    """

    name = "two-level integrand"
    packed = True

    def __init__(self, model: Model, nodes: float) -> None:
        self.model = model
        self.work = node_work(model, True) * 0.25
        self.rooms = threading.local()
        # Where each core takes whole nodes, they would otherwise queue for the interpreter.
        in_threads = nodes if model.dim in costs.CACHED_DIMS else 0
        self.compiled = choose_kernel([COMPILED], model.dim, in_threads) == COMPILED

    @cached_property
    def basis(self) -> JumpBasis:
        if self.compiled:
            compiled_loops()  # before the threads start, so that they also limit its BLAS
        return JumpBasis(self.model)

    def deviations(self, a_side: list[Array]) -> list[Array]:
        return Integrand(self.basis.model, self.basis).deviations(a_side)

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        (r,) = a_side
        (s,) = b_side
        cut = self.basis.cut
        dim = self.model.dim
        if self.compiled:
            if not hasattr(self.rooms, "own"):
                self.rooms.own = np.empty(5 * dim**2)
            values = np.empty(len(r))
            compiled_loops().two_level_terms(r, s, cut, self.rooms.own.view(r.dtype), values)
            return self.basis.gap**2 / dim * values
        # A₁₂ = ωp + ω*q
        p = r[:, :cut, cut:]
        q = transposed(r[:, cut:, :cut])
        real, imaginary = packed_product(p, q, s[:, cut:], transposed(s[:, :, cut:]))
        corner = s[:, :cut, :cut]
        direct = dot_each(real[:, :, cut:], corner @ q) + dot_each(
            imaginary[:, :, cut:], corner @ p
        )
        real = real[:, :, :cut]
        imaginary = imaginary[:, :, :cut]
        crossed = dot_each(real + imaginary, transposed(real - imaginary))
        return np.asarray(self.basis.gap**2 / dim * (direct - crossed / 2))
