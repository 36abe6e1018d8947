"""The gate of a model: U = exp(−iΔt (H⊗1 + 1⊗H_C) − i√Δt Σ J_α⊗K_α)."""

import math
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from circuit._ancilla import Ancilla
from circuit._channel import ancilla_mean
from circuit._environments import JumpGroup
from circuit._gate import Gate, GateTiles
from otoccore.evolution import Bounds
from otoccore.operators import (
    ROUNDED_OFF_SAFETY,
    dagger,
    dense,
    frozen,
    largest_entry,
    mean_trace,
    real_if_possible,
    shared_eigenbasis,
    traceless,
)
from otoccore.runtime import ENTRY_BYTES, Array, Factors, Label, Operator, require_memory


class OpenSystem(Protocol):
    """What the gate reads of a `Model`."""

    factors: Factors
    sign: int
    labelled: bool

    @property
    def site_dims(self) -> Factors: ...
    @property
    def groups(self) -> tuple[JumpGroup, ...]: ...
    @property
    def hamiltonian(self) -> Operator: ...
    @property
    def parts(self) -> tuple[Operator, ...]: ...
    @property
    def coupled(self) -> list[tuple[Operator, Array]]: ...
    @property
    def ancilla(self) -> Ancilla: ...
    @property
    def eigensystem(self) -> tuple[Array, Array]: ...
    @property
    def ancilla_drive(self) -> Array: ...
    @property
    def drive_acts(self) -> bool: ...
    @property
    def frequency(self) -> float: ...
    @property
    def damping(self) -> float: ...
    @property
    def growth(self) -> float: ...
    @property
    def rounded_off(self) -> float: ...
    @property
    def fastest_rate(self) -> float: ...
    @property
    def record(self) -> dict[str, Any]: ...
    @property
    def separate_jumps(self) -> dict[Label, Operator]: ...
    def pattern(self) -> list[Operator]: ...
    def restricted(self, states: Array) -> "OpenSystem": ...


def exponent_of(h: Operator, jumps: Sequence[Operator], ancilla: Ancilla, dt: float) -> Operator:
    """G, as it is written."""
    kron = partial(sp.kron, format="csr")
    total = dt * kron(h, np.eye(ancilla.dim))
    total += dt * kron(sp.eye_array(h.shape[0]), ancilla.hamiltonian)
    for jump, coupling in zip(jumps, ancilla.couplings, strict=True):
        total += math.sqrt(dt) * kron(jump, coupling)
    return sp.csr_array(total)


def plain_unitary(h: Operator, jumps: Sequence[Operator], ancilla: Ancilla, dt: float) -> Array:
    """U = exp(−iG), as it is written. `ModelGate` is the fast form."""
    from scipy.linalg import expm

    return np.asarray(expm(-1j * dense(exponent_of(h, jumps, ancilla, dt))))


def _beyond_first_order(angles: Array) -> Array:
    """exp(−iθ) − 1 + iθ, to full relative precision."""
    small = np.clip(angles, -1, 1)
    series = sum((-1) ** n * small ** (2 * n + 3) / math.factorial(2 * n + 3) for n in range(9))
    odd = np.where(abs(angles) < 1, series, angles - np.sin(angles))
    return np.asarray(-2 * np.sin(angles / 2) ** 2 + 1j * odd)


class ModelGate(Gate):
    """The fast form: U − 1 from the eigenvalues of G, without cancellation at any Δt."""

    def __init__(self, model: OpenSystem, dt: float) -> None:
        self._model = model
        self._dt = dt
        self._dim = model.hamiltonian.shape[0]
        self.defect = 0.0
        self.factors = model.factors
        self.site_dims = model.site_dims
        self._ancilla = model.ancilla.centred
        self._set_ancillas([group.in_gate for group in model.groups])
        self.labelled = model.labelled
        self.sign = model.sign
        self._bases: list[Any] = []  # in which each ancilla's operators are diagonal, or None
        for ancilla in (group.ancilla.centred for group in model.groups) if self.unital else ():
            self._bases.append(shared_eigenbasis([ancilla.hamiltonian, *ancilla.couplings]))
        self.commuting = self.unital and all(basis is not None for basis in self._bases)

    @cached_property
    def _basis(self) -> Array | None:
        return np.asarray(reduce(np.kron, self._bases)) if self.commuting else None

    def pattern(self) -> list[Operator]:
        return self._model.pattern()

    def restricted(self, states: Array) -> Gate:
        return ModelGate(self._model.restricted(states), self._dt)

    @property
    def separate_jumps(self) -> dict[Label, Operator]:
        return self._model.separate_jumps

    @property
    def angle(self) -> float:
        return self._dt * self._model.fastest_rate

    def rounded_off(self, depth: int) -> float:
        return ROUNDED_OFF_SAFETY * self._model.rounded_off * self._dt * self._model.damping

    @property
    def record(self) -> dict[str, Any]:
        return {**self._model.record, "dt": self._dt}

    @property
    def bounds(self) -> Bounds:
        angle = self._dt * self._model.frequency
        damping = self._dt * self._model.damping + angle**2 / 2
        sides = min(angle, 1.0), min(damping, 2.0)
        return Bounds(
            self.dim, True, *sides, self.channel_work, self.unital, self._dt * self._model.growth
        )

    @cached_property
    def eigenphases(self) -> tuple[Array, Array] | None:
        if not self.closed:
            return None
        energies, vectors = self._model.eigensystem
        return self.sign * self._dt * energies, vectors

    @property
    def closed(self) -> bool:
        # Jumps that cancel only in the limit still act at finite Δt, so this is not `limit_jumps`.
        return not any(k.any() and largest_entry(traceless(j)) for j, k in self._model.coupled)

    @property
    def _kicks(self) -> list[Operator]:
        """The jumps, without traces that only give the ancilla a phase."""
        return [j if self._model.drive_acts else traceless(j) for j in self._model.parts]

    @property
    def exponents(self) -> list[Operator]:
        return [
            self.sign
            * exponent_of(traceless(self._model.hamiltonian), self._kicks, self._ancilla, self._dt)
        ]

    @cached_property
    def tiles(self) -> GateTiles:
        model = self._model
        dim = self.dim
        d = self.ancilla_dim
        require_memory("the gate", 8.0 * ENTRY_BYTES * dim**2 * (d if self.commuting else d**2))
        h = self._dt * dense(traceless(model.hamiltonian))
        on_system = [h, self._dt * np.eye(dim), *(self._dt**0.5 * dense(j) for j in self._kicks)]
        on_ancilla = [np.eye(d), self._ancilla.hamiltonian, *self._ancilla.couplings]
        if self._basis is None:
            exponent = sum(map(np.kron, on_ancilla, on_system), np.zeros((1, d * dim, d * dim)))
        else:
            levels = np.einsum("ic,aij,jc->ca", self._basis.conj(), on_ancilla, self._basis).real
            exponent = np.tensordot(levels, on_system, 1)
        exponent = self.sign * exponent
        h = self.sign * h
        angles, vectors = np.linalg.eigh(real_if_possible(exponent))
        rest = (vectors * _beyond_first_order(angles)[:, None, :]) @ dagger(vectors)
        # The couplings have no mean, so their terms of order √Δt are left out exactly.
        mean = ancilla_mean(rest, dim, self.ancilla_factor) - 1j * h
        split = GateTiles(rest - 1j * exponent, mean)
        if self._basis is None:
            return split
        return split.in_eigenbasis(_beyond_first_order(angles[0]) - 1j * angles[0], vectors[0])

    @cached_property
    def _matrix(self) -> Array:
        dim = self.dim
        d = self.ancilla_dim
        tiles = self.tiles.change
        require_memory("the gate's matrix", 4.0 * ENTRY_BYTES * (dim * d) ** 2)
        if self._basis is None or self.tiles.basis is None:
            change = tiles.reshape(d, dim, d, dim).transpose(1, 0, 3, 2)
        else:
            tiles = self.tiles.basis @ tiles @ dagger(self.tiles.basis)
            change = np.einsum("cij,ac,bc->iajb", tiles, self._basis, self._basis.conj())
        offset = mean_trace(self._model.hamiltonian)
        offset += np.trace(self.ancilla_state @ self._model.ancilla.hamiltonian)
        unitary = np.eye(dim * d) + change.reshape(dim * d, dim * d)
        unitary = unitary if self.sign > 0 else dagger(unitary)
        if not self._model.drive_acts:
            levels, vectors = np.linalg.eigh(self._dt**0.5 * self._model.ancilla_drive)
            driven = (vectors * np.exp(-1j * levels)) @ dagger(vectors)
            unitary = (unitary.reshape(-1, d) @ driven).reshape(unitary.shape)
        return np.asarray(frozen(np.exp(-1j * self._dt * offset.real) * unitary))
