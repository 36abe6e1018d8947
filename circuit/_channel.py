"""The channel M and the deviation δ, on D×D operators and free of cancellation.

Expand U = (1 + L₀)⊗1 + Σ_j L_j⊗P_j in orthonormal, traceless, Hermitian P_j. Then

    (M − 1) X = L₀ X + X L₀† + Σ_{j≥0} L_j X L_j†,

and every term is of order Δt. A Hermitian X is ωR + (ωR)† with ω = (1 + i)/2 and the real matrix
R = Re X + Im X. Both maps commute with †, so they can act on R, which halves the first product.
"""

import functools
from functools import cached_property

import numpy as np

from circuit.evolution import Bounds
from circuit.kernels import Recurrence, matrix_recurrence
from circuit.operators import dagger, hermitian_part, pack, spectral_range, transposed, unpack
from circuit.runtime import Array, product_work


def plain_step(unitary: Array, x: Array) -> tuple[Array, Array]:
    """M(X) = tr_C[U (X⊗1) U†] / d_C and δ = U (X⊗1) U† − M(X)⊗1, as they are written."""
    dim, d = len(x), len(unitary) // len(x)
    moved = unitary @ np.kron(x, np.eye(d)) @ dagger(unitary)
    mean = np.einsum("icjc->ij", moved.reshape(dim, d, dim, d)) / d
    return mean, moved - np.kron(mean, np.eye(d))


@functools.cache
def _traceless_basis(d: int, diagonal: bool) -> Array:
    """Rows that take an operator's blocks on C to its components along Gell-Mann's matrices."""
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


def ancilla_mean(blocks: Array, dim: int) -> Array:
    """tr_C X / d_C, for an X given as one block on C⊗A or as d_C blocks on A."""
    inner = blocks.shape[-1] // dim
    total = np.einsum("bcicj->ij", blocks.reshape(-1, inner, dim, inner, dim))
    return np.asarray(total * (1 / (len(blocks) * inner)))


def _components(blocks: Array, dim: int) -> Array:
    """tr_C(X P_j) / d_C for a stack of operators X, each given as blocks."""
    stack, count, inner = len(blocks), blocks.shape[1], blocks.shape[-1] // dim
    flat = blocks.reshape(stack, count, inner, dim, inner, dim).swapaxes(3, 4)
    rows = _traceless_basis(count * inner, inner == 1)
    return np.asarray(rows @ flat.reshape(stack, -1, dim * dim)).reshape(stack, len(rows), dim, dim)


def _fewest(operators: Array) -> Array:
    """The same Σ L X L† from fewer operators. Real mixing keeps them close to anti-Hermitian."""
    if len(operators) == 0:
        return operators
    flat = operators.reshape(len(operators), -1).view(float)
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

    def __init__(self, operators: Array, noise: float) -> None:
        self.operators = operators
        self.noise, self.stretch = noise, 1.0
        self.dim = int(operators.shape[-1])
        self.work = product_work(self.dim, 1.5 * len(operators))
        self._right = dagger(operators)
        self._left = np.hstack(list(operators))

    def adjoint(self) -> "Channel":
        return Channel(self._right, self.noise)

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
        apply = self._apply_packed if hermitian else self._terms
        return matrix_recurrence(self.dim, self.matrix) or Recurrence(apply, hermitian)

    def matrix(self) -> Array:
        one, first = np.eye(self.dim), self.operators[0]
        linear = np.kron(first, one) + np.kron(one, first.conj())
        return np.asarray(sum((np.kron(op, op.conj()) for op in self.operators), linear))

    @cached_property
    def bounds(self) -> Bounds:
        """Bounds on |Im| and −Re of the numerical range of M − 1.

        With L_j = R_j + i I_j, unitarity turns M − 1 into i[I₀, ·] − ½ Σ ([R_j, [R_j, ·]] +
        [I_j, [I_j, ·]]) + i Σ (I_j · R_j − R_j · I_j). Only the middle sum is Hermitian.
        """
        ranges = np.array(
            [[spectral_range(hermitian_part(op / p)) for p in (1, 1j)] for op in self.operators]
        )
        spreads, norms = np.ptp(ranges, axis=2), abs(ranges).max(axis=2)
        frequency = spreads[0, 1] + 2 * norms.prod(axis=1).sum()
        damping = float((spreads**2).sum()) / 2
        return Bounds(
            self.dim, True, min(float(frequency), 1.0), min(damping, 2.0), self.work, True
        )


class PairChannel(Channel):
    """The channel of a gate with two blocks, of which the first, 1 + e, is diagonal.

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


def channel_of(blocks: Array, mean: Array, noise: float) -> Channel:
    if len(blocks) == 2:
        return PairChannel(mean, blocks[0].diagonal(), noise)
    others = _fewest(_components(blocks[None], len(mean))[0])
    return Channel(np.concatenate([mean[None], others]), noise)


class Deviation:
    """X ↦ δ = U (X⊗1) U† − M(X)⊗1, as its components δ_j along the P_j.

    Then ⟨δ B δ′ D⟩ = Σ_j ⟨δ_j B δ′_j D⟩.
    """

    def __init__(self, blocks: Array, dim: int) -> None:
        self.blocks, self.dim = blocks, dim
        self.inner = blocks.shape[-1] // dim
        # Of several blocks on A, the first is diagonal, and acts entry by entry.
        self._skip = int(self.inner == 1)
        levels = blocks[0].diagonal()[:dim]
        self._first = np.add.outer(levels, levels.conj()) + np.outer(levels, levels.conj())
        self._right = dagger(blocks[self._skip :]).reshape(-1, dim, blocks.shape[-1])

    def _change(self, stack: Array, hermitian: bool) -> Array:
        """The blocks of E X + X E† + E X E†, before unpacking."""
        dim, dense = self.dim, self.blocks[self._skip :]
        seed = (pack(stack) if hermitian else stack)[:, None]
        products = _times(seed, self._right)
        products = products.reshape(len(stack), *dense.shape)
        change = np.empty((len(stack), *self.blocks.shape), dtype=complex)
        if self._skip:
            np.multiply(seed, self._first, out=change[:, :1])
        change[:, self._skip :] = products
        for start in range(0, self.inner * dim, dim):
            products[:, :, start : start + dim, start : start + dim] += seed
        change[:, self._skip :] += dense @ products
        return change

    def __call__(self, stack: Array, hermitian: bool) -> Array:
        return _unpack(_components(self._change(stack, hermitian), self.dim), hermitian)

    def step(self, x: Array, hermitian: bool) -> tuple[Array, Array]:
        """δ and M(X), which share their products."""
        change = self._change(x[None], hermitian)
        mean = ancilla_mean(change[0], self.dim)
        delta = _unpack(_components(change, self.dim), hermitian)
        return delta[0], x + _unpack(mean, hermitian)

    def mean(self, blocks: Array) -> Array:
        """tr_C / d_C of stacks of blocks, with an axis of one block left in their place."""
        *front, count, _, _ = blocks.shape
        parts = blocks.reshape(*front, count, self.inner, self.dim, self.inner, self.dim)
        return np.asarray(np.einsum("...bcicj->...ij", parts) / (count * self.inner))[
            ..., None, :, :
        ]

    def split(self, stack: Array, hermitian: bool) -> tuple[Array, Array]:
        """δ as blocks on C⊗A, and M(X) as one block, for a stack of any shape."""
        change = _unpack(self._change(stack.reshape(-1, self.dim, self.dim), hermitian), hermitian)
        change = change.reshape(*stack.shape[:-2], *self.blocks.shape)
        mean = self.mean(change)
        for start in range(0, self.inner * self.dim, self.dim):
            change[..., start : start + self.dim, start : start + self.dim] -= mean
        return change, stack[..., None, :, :] + mean
