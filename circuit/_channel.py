"""The channel M and the deviation δ, on D×D operators and free of cancellation.

An operator on C⊗A is held as tiles: one whole, or d_C of size D×D if it is diagonal on C.

Expand U = (1 + L₀)⊗1 + Σ_j L_j⊗P_j in orthonormal, traceless, Hermitian P_j. Then

    (M − 1) X = L₀ X + X L₀† + Σ_{j≥0} L_j X L_j†,

and every term is of order Δt. A Hermitian X is ωR + (ωR)† with ω = (1 + i)/2 and the real matrix
R = Re X + Im X. Both maps commute with †, so they can act on R, which halves the first product.

If the ancilla has a state ρ_C = F F†, then L₀ = tr_C ρ_C (U − 1), and the other L_j are the tiles
of F† (U − 1 − L₀).
"""

import functools
from functools import cached_property

import numpy as np

from otoccore.evolution import Bounds
from otoccore.kernels import MATRIX, Recurrence, choose_kernel, matrix_recurrence
from otoccore.operators import (
    dagger,
    dissipator_range,
    hermitian_part,
    pack,
    spread,
    transposed,
    unpack,
)
from otoccore.runtime import Array, product_work


def plain_step(unitary: Array, rho: Array, x: Array) -> tuple[Array, Array]:
    """M(X) = tr_C[ρ_C U (X⊗1) U†] and δ = U (X⊗1) U† − M(X)⊗1, as they are written."""
    dim = len(x)
    d = len(unitary) // len(x)
    moved = unitary @ np.kron(x, np.eye(d)) @ dagger(unitary)
    mean = np.einsum("ca,iajc->ij", rho, moved.reshape(dim, d, dim, d))
    return mean, moved - np.kron(mean, np.eye(d))


@functools.cache
def _traceless_basis(d: int, diagonal: bool) -> Array:
    """Rows that take an operator's tiles on C to its components along Gell-Mann's matrices."""
    members = [np.diag([1.0] * n + [-n] + [0.0] * (d - n - 1)) for n in range(1, d)]
    if not diagonal:
        for i, j in zip(*np.triu_indices(d, 1), strict=True):
            for phase in (1, 1j):
                member = np.zeros((d, d), dtype=complex)
                member[i, j] = phase
                members.append(member + dagger(member))
    flat = [member.diagonal() if diagonal else member.T.ravel() for member in members]
    rows = np.array(flat, dtype=complex).reshape(len(flat), d if diagonal else d * d)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True) / np.sqrt(d))


def ancilla_mean(tiles: Array, dim: int, factor: Array | None = None) -> Array:
    """tr_C ρ_C X, for an X given as one tile on C⊗A or as d_C tiles on A."""
    inner = tiles.shape[-1] // dim
    if factor is not None:
        parts = tiles.reshape(*tiles.shape[:-3], inner, dim, inner, dim)
        return np.asarray(np.einsum("ca,...aicj->...ij", factor @ dagger(factor), parts))
    total = np.einsum("bcicj->ij", tiles.reshape(-1, inner, dim, inner, dim))
    return np.asarray(total * (1 / (len(tiles) * inner)))


def _components(tiles: Array, dim: int) -> Array:
    """tr_C(X P_j) / d_C for a stack of operators X, each given as tiles."""
    stack = len(tiles)
    count = tiles.shape[1]
    inner = tiles.shape[-1] // dim
    flat = tiles.reshape(stack, count, inner, dim, inner, dim).swapaxes(3, 4)
    rows = _traceless_basis(count * inner, inner == 1)
    return np.asarray(rows @ flat.reshape(stack, -1, dim * dim)).reshape(stack, len(rows), dim, dim)


def _fewest(operators: Array) -> Array:
    """The same Σ L X L† from fewer operators. Real mixing keeps them close to anti-Hermitian."""
    if len(operators) == 0:
        return operators
    flat = np.ascontiguousarray(operators).reshape(len(operators), -1).view(float)
    mixed = np.linalg.eigh(flat @ flat.T)[1].T @ flat
    weights = np.einsum("ij,ij->i", mixed, mixed)
    kept = mixed[weights > 1e-18 * weights.max()]
    return np.asarray(kept.view(complex).reshape(-1, *operators.shape[1:]))


def _times(x: Array, right: Array) -> Array:
    """X @ right. A real X takes half the arithmetic."""
    return np.asarray(x @ right if x.dtype.kind == "c" else (x @ right.view(float)).view(complex))


def _unpack(z: Array, hermitian: bool) -> Array:
    return unpack(z, out=z) if hermitian else z


class Channel:
    """X ↦ (M − 1) X, from the stack L₀, L₁, …"""

    def __init__(
        self, operators: Array, noise: float, unital: bool = True, of_state: bool = False
    ) -> None:
        self.operators = operators
        self.noise = noise
        self.unital = unital
        self.dim = int(operators.shape[-1])
        self.of_state = of_state
        self.norm_ratio = 1.0 if unital or of_state else self.dim**0.5
        self.work = product_work(self.dim, 1.5 * len(operators))
        self._right = dagger(operators)
        self._left = np.hstack(list(operators))

    def adjoint(self) -> "Channel":
        return Channel(self._right, self.noise, self.unital, not self.of_state)

    def _terms(self, x: Array) -> Array:
        """L₀ X + X L₀† + Σ L X L†, where X may be real."""
        products = _times(x, self._right)
        linear = products[0].copy()
        products[0] += x
        linear += self._left @ products.reshape(-1, self.dim)
        return np.asarray(linear)

    def apply(self, x: Array, hermitian: bool) -> Array:
        return _unpack(self._terms(pack(x) if hermitian else x), hermitian)

    def _apply_packed(self, packed: Array) -> Array:
        terms = self._terms(packed)
        result = transposed(terms.imag)
        return np.asarray(np.subtract(terms.real, result, out=result))

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        if choose_kernel([MATRIX], self.dim, applications) == MATRIX:
            return matrix_recurrence(self.matrix())
        return Recurrence(self._apply_packed if hermitian else self._terms, hermitian)

    def matrix(self) -> Array:
        one = np.eye(self.dim)
        first = self.operators[0]
        linear = np.kron(first, one) + np.kron(one, first.conj())
        return np.asarray(sum((np.kron(op, op.conj()) for op in self.operators), linear))

    @cached_property
    def bounds(self) -> Bounds:
        """M − 1 is a Lindbladian: it has the jumps L_j†, and L₀'s anti-Hermitian part for H."""
        frequency, damping, growth = dissipator_range(
            [*(self.operators if self.of_state else self._right)], self.unital
        )
        frequency += spread(hermitian_part(self.operators[0] / 1j))
        if self.unital:  # M then contracts, so the range lies in the unit circle about −1
            frequency = min(frequency, 1.0)
            damping = min(damping, 2.0)
        return Bounds(self.dim, True, frequency, damping, self.work, self.unital, growth)


class PairChannel(Channel):
    """The channel of a gate with two tiles, of which the first, 1 + e, is diagonal.

    The second is then 1 + 2L₀ − e, and only L₀ is dense, which halves the products:

        (M − 1) X = L₀ X (1 − e†) + (1 − e) X L₀† + 2 L₀ X L₀† + e X e†.
    """

    def __init__(self, mean: Array, levels: Array, noise: float) -> None:
        super().__init__(np.array([mean, np.diag(levels) - mean]), noise)
        self.levels = levels
        self.work = product_work(self.dim, 1.5)
        self._doubled = 2 * self._right[0]
        self._squares = np.outer(levels, levels.conj())

    def adjoint(self) -> Channel:
        return PairChannel(self._right[0], self.levels.conj(), self.noise)

    def _terms(self, x: Array) -> Array:
        product = _times(x, self._doubled)
        inner = x * (1 - self.levels.conj())
        inner += product
        result = self.operators[0] @ inner
        result += np.multiply(product, (1 - self.levels[:, None]) / 2, out=product)
        result += np.multiply(self._squares, x, out=inner)
        return np.asarray(result)


def _rows_in_state(whole: Array, factor: Array) -> Array:
    """F† X for an X on C⊗A, with the axes (column of F, A, C, A)."""
    d = len(factor)
    return np.asarray(dagger(factor) @ whole.reshape(d, -1)).reshape(
        -1, len(whole) // d, d, len(whole) // d
    )


def channel_of(tiles: Array, mean: Array, noise: float, factor: Array | None) -> Channel:
    if factor is not None:
        rows = _rows_in_state(tiles[0], factor).swapaxes(1, 2) - np.multiply.outer(
            dagger(factor), mean
        )
        others = _fewest(rows.reshape(-1, *mean.shape))
        return Channel(np.concatenate([mean[None], others]), noise, unital=False)
    if len(tiles) == 2:
        return PairChannel(mean, tiles[0].diagonal(), noise)
    others = _fewest(_components(tiles[None], len(mean))[0])
    return Channel(np.concatenate([mean[None], others]), noise)


class Deviation:
    """X ↦ δ = U (X⊗1) U† − M(X)⊗1, as its components δ_j along the P_j.

    Then ⟨δ B δ′ D⟩ = Σ_j ⟨δ_j B δ′_j D⟩.
    """

    def __init__(self, tiles: Array, dim: int) -> None:
        self.tiles = tiles
        self.dim = dim
        self.inner = tiles.shape[-1] // dim
        # Of several tiles on A, the first is diagonal, and acts entry by entry.
        self._skip = int(self.inner == 1)
        levels = tiles[0].diagonal()[:dim]
        self._first = np.add.outer(levels, levels.conj()) + np.outer(levels, levels.conj())
        self._right = dagger(tiles[self._skip :]).reshape(-1, dim, tiles.shape[-1])

    def _change(self, stack: Array, hermitian: bool) -> Array:
        """The tiles of E X + X E† + E X E†, before unpacking."""
        dim = self.dim
        dense = self.tiles[self._skip :]
        seed = (pack(stack) if hermitian else stack)[:, None]
        products = _times(seed, self._right)
        products = products.reshape(len(stack), *dense.shape)
        change = np.empty((len(stack), *self.tiles.shape), dtype=complex)
        if self._skip:
            np.multiply(seed, self._first, out=change[:, :1])
        change[:, self._skip :] = products
        for start in range(0, self.inner * dim, dim):
            products[:, :, start : start + dim, start : start + dim] += seed
        change[:, self._skip :] += dense @ products
        return change

    def __call__(self, a_side: list[Array], hermitian: bool) -> list[Array]:
        """The δ's, for stacks of [A] or [A, C]."""
        return [
            _unpack(_components(self._change(x, hermitian), self.dim), hermitian) for x in a_side
        ]

    def step(self, a_side: list[Array], hermitian: bool) -> tuple[list[Array], list[Array]]:
        """The δ's, and the operators after M. The two share their products."""
        changes = [self._change(x, hermitian) for x in a_side]
        deltas = [_unpack(_components(x, self.dim), hermitian) for x in changes]
        means = [_unpack(self.mean(x)[:, 0], hermitian) for x in changes]
        return deltas, list(map(np.add, a_side, means))

    def mean(self, tiles: Array) -> Array:
        """tr_C / d_C of stacks of tiles, with an axis of one tile left in their place."""
        *front, count, _, _ = tiles.shape
        parts = tiles.reshape(*front, count, self.inner, self.dim, self.inner, self.dim)
        return np.asarray(np.einsum("...bcicj->...ij", parts) / (count * self.inner))[
            ..., None, :, :
        ]

    def split(self, stack: Array, hermitian: bool) -> tuple[Array, Array]:
        """δ as tiles on C⊗A, and M(X) as one tile, for a stack of any shape."""
        change = _unpack(self._change(stack.reshape(-1, self.dim, self.dim), hermitian), hermitian)
        change = change.reshape(*stack.shape[:-2], *self.tiles.shape)
        mean = self.mean(change)
        for start in range(0, self.inner * self.dim, self.dim):
            change[..., start : start + self.dim, start : start + self.dim] -= mean
        return change, stack[..., None, :, :] + mean


class DeviationInState(Deviation):
    """The same if the ancilla has the state F F†.

    Then tr[(R⊗ρ_C) δ B δ′] = Σ_j tr R δ_j B δ′_j, over the tiles δ_j of F† δ, and δ′_j of δ′ F.
    """

    def __init__(self, tiles: Array, dim: int, factor: Array) -> None:
        super().__init__(tiles, dim)
        self.factor = factor
        self._rows = _rows_in_state(tiles[0], factor)

    def _left(self, stack: Array) -> tuple[Array, Array]:
        """The tiles of F† δ, and M(X)."""
        dim = self.dim
        conjugate = self.factor.conj()
        first = (self._rows.reshape(-1, dim) @ stack).reshape(len(stack), *self._rows.shape)
        whole = first + np.einsum("ca,nij->naicj", conjugate, stack)
        adjoint = self._right.reshape(self.tiles.shape[1:])
        first += (whole.reshape(-1, len(adjoint)) @ adjoint).reshape(first.shape)
        mean = np.einsum("ca,naicj->nij", self.factor, first)
        tiles = first.swapaxes(2, 3) - np.einsum("ca,nij->nacij", conjugate, mean)
        return tiles.reshape(len(stack), -1, dim, dim), stack + mean

    def __call__(self, a_side: list[Array], hermitian: bool) -> list[Array]:
        return self.step(a_side, hermitian)[0]

    def step(self, a_side: list[Array], hermitian: bool) -> tuple[list[Array], list[Array]]:
        left, a = right, c = self._left(a_side[0])
        if len(a_side) > 1 or not hermitian:
            right, c = self._left(dagger(a_side[-1]))
        return [left, dagger(right)], [a, dagger(c)] if len(a_side) > 1 else [a]

    def mean(self, tiles: Array) -> Array:
        return ancilla_mean(tiles, self.dim, self.factor)[..., None, :, :]
