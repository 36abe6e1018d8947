"""The A–C–E model: a system, its jumps, and the ancilla through which they act."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from circuit._ancilla import Ancilla, default_ancilla
from circuit._gate import Gate
from circuit._jumps import hermitian_jumps
from circuit._model_gate import ModelGate, exponent_of
from circuit.operators import (
    as_hermitian,
    as_operators,
    commutator,
    dense,
    describe,
    frozen,
    hermitian_part,
    is_hermitian,
    largest_entry,
    listed_operators,
    mean_trace,
    real_if_possible,
    shared_factors,
    spectral_norm,
    spread,
    tensor_factors,
    traceless,
)
from circuit.runtime import EPS, Array, Operator, OperatorLike, real


class Model:
    """A system with 𝓛(A) = −i[H, A] + Σ (J A J − ½{J², A}), and the ancilla of its circuit.

    Args:
        hamiltonian: H, of shape (D, D): Hermitian, and constant in time.
        jumps: Hermitian operators of that shape. Each carries the square root of its rate.
        ancilla: an `Ancilla`. The default is the fewest qubits that give each jump a Pauli string.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> model = circuit.Model(3 * z, jumps=[0.5 * x])
    >>> model.gate(dt=0.01).unitary.shape
    (4, 4)
    """

    def __init__(
        self,
        hamiltonian: OperatorLike,
        jumps: Iterable[OperatorLike] = (),
        ancilla: Ancilla | None = None,
    ) -> None:
        self._hamiltonian = as_hermitian("hamiltonian", hamiltonian)
        jumps = listed_operators("jumps", jumps)
        given = as_operators("jumps", jumps, self.dim)
        self.factors = shared_factors("jumps", jumps, tensor_factors({"hamiltonian": hamiltonian}))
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

    def exponent(self, dt: float) -> Operator:
        """G = Δt (H⊗1 + 1⊗H_C) + √Δt Σ J_α⊗K_α, as a sparse matrix. The gate is exp(−iG)."""
        return exponent_of(self.hamiltonian, self.jumps, self.ancilla, real("dt", dt))

    def gate(self, dt: float) -> Gate:
        """U = exp(−iΔt (H⊗1 + 1⊗H_C) − i√Δt Σ J_α⊗K_α). The matrix is built on first use."""
        return ModelGate(self, real("dt", dt))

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
        bare = [traceless(jump) for jump in self.jumps]  # first, or a large trace costs digits
        mixed = [
            sum(w * j for w, j in zip(row, bare, strict=True) if w) for row in root if row.any()
        ]
        return tuple(frozen(jump) for jump in mixed if largest_entry(jump))

    @cached_property
    def eigensystem(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of H's traceless part."""
        energies, vectors = np.linalg.eigh(dense(real_if_possible(traceless(self.hamiltonian))))
        return energies, vectors

    @cached_property
    def frequency(self) -> float:
        """The bound on 𝓛's oscillation: its numerical range has |Im| below this."""
        return spread(traceless(self.hamiltonian))

    @cached_property
    def damping(self) -> float:
        """The bound on 𝓛's decay: its numerical range has −Re below this."""
        return sum(spread(jump) ** 2 / 2 for jump in self.limit_jumps)

    @cached_property
    def ancilla_drive(self) -> Array:
        """Σ ⟨J_α⟩ K_α: what the jumps' traces do to the ancilla alone, at the rate 1/√Δt."""
        pairs = zip(self.jumps, self.ancilla.couplings, strict=True)
        return sum((mean_trace(j).real * k for j, k in pairs), 0 * self.ancilla.hamiltonian)

    @cached_property
    def drive_acts(self) -> bool:
        """False if that drive commutes with the rest of the gate, and so changes no correlator."""
        drive = self.ancilla_drive
        return any(
            largest_entry(commutator(drive, x)) > 16 * EPS * largest_entry(drive) * largest_entry(x)
            for x in (*self.ancilla.couplings, self.ancilla.centred.hamiltonian)
        )

    @cached_property
    def fastest_rate(self) -> float:
        """The fastest scale in the gate, including those that drop out of the limit."""
        pairs = zip(self.jumps, self.ancilla.couplings, strict=True)
        kicks = sum((spectral_norm(traceless(j)) * spectral_norm(k)) ** 2 for j, k in pairs)
        kicks += self.drive_acts * spectral_norm(self.ancilla_drive) ** 2
        return self.frequency + spread(self.ancilla.hamiltonian) + 2 * kicks

    @cached_property
    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the model."""
        return {
            "hamiltonian": describe(self.hamiltonian),
            "jumps": [describe(jump) for jump in self.jumps],
            "couplings": [describe(coupling) for coupling in self.ancilla.couplings],
            "ancilla_hamiltonian": describe(self.ancilla.hamiltonian),
        }

    def __repr__(self) -> str:
        return f"Model(dim={self.dim}, jumps={len(self.jumps)}, ancilla_dim={self.ancilla.dim})"
