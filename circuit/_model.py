"""An open system, and the gate that it has at each Δt."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from circuit._ancilla import Ancilla, default_ancilla
from circuit._channel import ancilla_mean
from circuit._checks import real
from circuit._gate import Gate, Split
from circuit._jumps import hermitian_jumps
from circuit._limits import require_memory
from circuit._operators import (
    as_hermitian,
    as_operators,
    dagger,
    dense,
    describe,
    frozen,
    hermitian_part,
    is_hermitian,
    largest_entry,
    mean_trace,
    real_if_possible,
    traceless,
)
from circuit._spectra import shared_eigenbasis, spectral_norm, spread
from circuit._types import ENTRY_BYTES, EPS, Array, Operator, OperatorLike


class Model:
    """𝓛(A) = −i[H, A] + Σ (J A J − ½{J², A}), with the ancilla that realises it as a circuit.

    Each jump is Hermitian and carries the square root of its rate.
    """

    def __init__(
        self,
        hamiltonian: OperatorLike,
        jumps: Iterable[OperatorLike] = (),
        ancilla: Ancilla | None = None,
    ) -> None:
        self._hamiltonian = as_hermitian("hamiltonian", hamiltonian)
        given = as_operators("jumps", jumps, self.dim)
        for index, jump in enumerate(given):
            if not is_hermitian(jump):
                try:
                    hermitian_jumps(given)
                    reason = "this set has a Hermitian equivalent: pass hermitian_jumps(jumps)"
                except ValueError as error:
                    reason = str(error)
                raise ValueError(f"jumps[{index}] must be Hermitian, and {reason}")
        self._jumps = tuple(frozen(hermitian_part(jump)) for jump in given)
        if ancilla is None:
            ancilla = default_ancilla(len(given))
        if not isinstance(ancilla, Ancilla):
            raise TypeError(f"ancilla must be a circuit.Ancilla, got {type(ancilla).__name__}")
        if len(ancilla.couplings) != len(given):
            raise ValueError(
                f"the ancilla needs one coupling for each of the {len(given)} jumps, "
                f"got {len(ancilla.couplings)} couplings"
            )
        self._ancilla = ancilla

    @property
    def hamiltonian(self) -> Operator:
        return self._hamiltonian

    @property
    def jumps(self) -> tuple[Operator, ...]:
        return self._jumps

    @property
    def ancilla(self) -> Ancilla:
        return self._ancilla

    @property
    def dim(self) -> int:
        return int(self._hamiltonian.shape[0])

    def gate(self, dt: float) -> Gate:
        """U = exp(−iΔt (H⊗1 + 1⊗H_C) − i√Δt Σ J_α⊗K_α). The matrix is built on first use."""
        return _ModelGate(self, real("dt", dt))

    @cached_property
    def limit_jumps(self) -> tuple[Operator, ...]:
        """The jumps g^½ J of the Δt → 0 limit, with g_αβ = ⟨K_α K_β⟩, less any that do nothing.

        They are traceless, since a trace drops out of the dissipator.
        """
        if not self.jumps:
            return ()
        flat = np.array([coupling.ravel() for coupling in self.ancilla.couplings])
        left, sizes, _ = np.linalg.svd(np.hstack([flat.real, flat.imag]), full_matrices=False)
        root = (left * sizes) @ left.T / math.sqrt(self.ancilla.dim)
        # Round-off between orthogonal couplings would mix the jumps, and spoil their sparsity.
        root[abs(root) < 8 * EPS * np.sqrt(np.outer(root.diagonal(), root.diagonal()))] = 0
        mixed = [
            traceless(sum(w * j for w, j in zip(row, self.jumps, strict=True) if w))
            for row in root
            if row.any()
        ]
        return tuple(frozen(jump) for jump in mixed if abs(jump).max() > 0)

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of H's traceless part."""
        energies, vectors = np.linalg.eigh(dense(real_if_possible(traceless(self.hamiltonian))))
        return energies, vectors

    @cached_property
    def _frequency(self) -> float:
        """The bound on 𝓛's oscillation: its numerical range has |Im| below this."""
        return spread(traceless(self.hamiltonian))

    @cached_property
    def _damping(self) -> float:
        """The bound on 𝓛's decay: its numerical range has −Re below this."""
        return sum(spread(jump) ** 2 / 2 for jump in self.limit_jumps)

    @cached_property
    def _rate(self) -> float:
        """The fastest scale in the gate, including those that drop out of the limit."""
        pairs = zip(self.jumps, self.ancilla.couplings, strict=True)
        kicks = sum((spectral_norm(j) * spectral_norm(k)) ** 2 for j, k in pairs)
        return self._frequency + spread(self.ancilla.hamiltonian) + 2 * kicks

    @cached_property
    def _record(self) -> dict[str, Any]:
        return {
            "hamiltonian": describe(self.hamiltonian),
            "jumps": [describe(jump) for jump in self.jumps],
            "couplings": [describe(coupling) for coupling in self.ancilla.couplings],
            "ancilla_hamiltonian": describe(self.ancilla.hamiltonian),
        }

    def __repr__(self) -> str:
        return f"Model(dim={self.dim}, jumps={len(self.jumps)}, ancilla_dim={self.ancilla.dim})"


def as_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a circuit.Model(hamiltonian, jumps), got {type(model).__name__}"
        )
    return model


def _beyond_first_order(angles: Array) -> Array:
    """exp(−iθ) − 1 + iθ, to full relative precision."""
    small = np.clip(angles, -1, 1)
    series = sum((-1) ** n * small ** (2 * n + 3) / math.factorial(2 * n + 3) for n in range(9))
    odd = np.where(abs(angles) < 1, series, angles - np.sin(angles))
    return np.asarray(-2 * np.sin(angles / 2) ** 2 + 1j * odd)


class _ModelGate(Gate):
    """A gate that knows its exponent, and so gives U − 1 without cancellation at any Δt."""

    def __init__(self, model: Model, dt: float) -> None:
        self._model, self._dt = model, dt
        self._dim, self._ancilla_dim = model.dim, model.ancilla.dim
        self._defect = 0.0
        self._basis = shared_eigenbasis([model.ancilla.hamiltonian, *model.ancilla.couplings])
        self._commuting = self._basis is not None

    @property
    def _angle(self) -> float:
        return self._dt * self._model._rate

    @property
    def _record(self) -> dict[str, Any]:
        return {**self._model._record, "dt": self._dt}

    def _rates(self) -> tuple[float, float]:
        turn = self._dt * self._model._frequency
        return min(turn, 1.0), min(self._dt * self._model._damping + turn**2 / 2, 2.0)

    @cached_property
    def _levels(self) -> tuple[Array, Array] | None:
        if not self._closed:
            return None
        energies, vectors = self._model._levels
        return self._dt * energies, vectors

    @property
    def _closed(self) -> bool:
        # Jumps that cancel only in the limit still act at finite Δt, so this is not `limit_jumps`.
        pairs = zip(self._model.jumps, self._model.ancilla.couplings, strict=True)
        return not any(k.any() and largest_entry(traceless(jump)) for jump, k in pairs)

    @cached_property
    def _split(self) -> Split:
        model, dim, d = self._model, self.dim, self.ancilla_dim
        require_memory("the gate", 8.0 * ENTRY_BYTES * dim**2 * (d if self._commuting else d**2))
        h = self._dt * dense(traceless(model.hamiltonian))
        on_system = [h, self._dt * np.eye(dim), *(self._dt**0.5 * dense(j) for j in model.jumps)]
        on_ancilla = [np.eye(d), traceless(model.ancilla.hamiltonian), *model.ancilla.couplings]
        if self._basis is None:
            exponent = sum(map(np.kron, on_ancilla, on_system), np.zeros((1, d * dim, d * dim)))
        else:
            levels = np.einsum("ic,aij,jc->ca", self._basis.conj(), on_ancilla, self._basis).real
            exponent = np.tensordot(levels, on_system, 1)
        angles, vectors = np.linalg.eigh(real_if_possible(exponent))
        rest = (vectors * _beyond_first_order(angles)[:, None, :]) @ dagger(vectors)
        # The couplings are traceless, so their terms of order √Δt are left out of the mean exactly.
        mean = ancilla_mean(rest, dim) - 1j * h
        split = Split(rest - 1j * exponent, mean)
        if self._basis is None:
            return split
        return split.turned(_beyond_first_order(angles[0]) - 1j * angles[0], vectors[0])

    @cached_property
    def _matrix(self) -> Array:
        dim, d, blocks = self.dim, self.ancilla_dim, self._split.blocks
        require_memory("the gate's matrix", 4.0 * ENTRY_BYTES * (dim * d) ** 2)
        if self._basis is None or self._split.basis is None:
            change = blocks.reshape(d, dim, d, dim).transpose(1, 0, 3, 2)
        else:
            blocks = self._split.basis @ blocks @ dagger(self._split.basis)
            change = np.einsum("cij,ac,bc->iajb", blocks, self._basis, self._basis.conj())
        offset = mean_trace(self._model.hamiltonian) + mean_trace(self._model.ancilla.hamiltonian)
        unitary = np.eye(dim * d) + change.reshape(dim * d, dim * d)
        return np.asarray(frozen(np.exp(-1j * self._dt * offset.real) * unitary))
