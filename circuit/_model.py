"""The A–C–E model: a system, its jumps, and the ancilla through which they act."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit._ancilla import Ancilla, ancilla_for
from circuit._gate import Gate, convention_record
from circuit._model_gate import ModelGate, exponent_of
from circuit._sequence import GateSequence, Steps
from otoccore.drives import Drive, OperatorReader
from otoccore.operators import (
    checked_hermitian,
    commutator,
    dense,
    describe,
    dissipator_range,
    frozen,
    hermitian_jumps,
    hermitian_part,
    is_hermitian,
    largest_entry,
    listed_operators,
    mean_trace,
    real_if_possible,
    restricted,
    rounded_off,
    spectral_norm,
    spread,
    traceless,
)
from otoccore.runtime import EPS, Array, Operator, OperatorLike, as_sign, as_times, real


def _as_breaks(breaks: Any) -> Array:
    if breaks is None or (hasattr(breaks, "__len__") and not np.size(breaks)):
        return np.empty(0)
    return as_times(breaks, "breaks").ravel()


class Model:
    """A system with 𝓛(A) = −i[H, A] + Σ (L† A L − ½{L†L, A}), and the ancilla of its circuit.

    Args:
        hamiltonian: H, of shape (D, D), which must be Hermitian. A driven one is QuTiP's list
            [h0, [h1, f]], with a function f(t), or a `QobjEvo`. So is a jump that changes.
        jumps: the L, of that shape, as QuTiP's `c_ops`. Each carries the square root of its rate.
            A set that has a Hermitian equivalent is replaced by that.
        ancilla: an `Ancilla`, for Hermitian jumps. By default they get the fewest qubits that give
            each a Pauli string, and any other set gets a level for each jump, in the state |0⟩.
        convention: "paper" for A → U A U†, or "textbook" for U† A U, which has −H in 𝓛. The default
            is the paper's, with a warning if the model decays or is driven.
        args: QuTiP's `args`, for coefficients that are written f(t, args) or f(t, omega, …).
        breaks: times at which a drive jumps, has a kink, or starts or ends a short pulse.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> model = circuit.Model(3 * z, jumps=[0.5 * x])
    >>> model.gate(dt=0.01).unitary.shape
    (4, 4)
    """

    def __init__(
        self,
        hamiltonian: OperatorLike,
        jumps: Iterable[OperatorLike] | None = (),
        ancilla: Ancilla | None = None,
        *,
        convention: str | None = None,
        args: Mapping[str, Any] | None = None,
        breaks: ArrayLike = (),
    ) -> None:
        reader = OperatorReader(args)
        h = reader.read("hamiltonian", hamiltonian)
        listed = enumerate(listed_operators("jumps", jumps))
        given = [reader.read(f"jumps[{n}]", jump) for n, jump in listed]
        reader.warn_of_unused_args()
        known_breaks = _as_breaks(breaks)
        self.factors = reader.factors
        self._dim = h.dim
        self.drive: Drive | None = None
        if h.constant and all(jump.constant for jump in given):
            self._set_constant(h.at(0), [jump.at(0) for jump in given], ancilla)
        else:
            self.drive = Drive(h, given, ancilla is not None, known_breaks)
            self._ancilla = ancilla_for(self.drive.hermitian, ancilla)
        self._blocks: dict[bytes, Model] = {}
        sign_matters = not (self.unital and self.constant)
        self.sign = as_sign(convention, sign_matters)
        self.convention_is_known = sign_matters or bool(convention)

    def _set_constant(self, h: Operator, jumps: list[Operator], ancilla: Ancilla | None) -> None:
        self._hamiltonian = checked_hermitian("hamiltonian", h)
        self._given_jumps = jumps
        if ancilla is None and not all(map(is_hermitian, jumps)):
            with contextlib.suppress(ValueError):
                jumps = hermitian_jumps(jumps)
        hermitian = tuple(map(is_hermitian, jumps))
        self._ancilla = ancilla_for(hermitian, ancilla)
        self._jumps = tuple(
            frozen(hermitian_part(jump) if is_own_adjoint else jump)
            for jump, is_own_adjoint in zip(jumps, hermitian, strict=True)
        )

    @cached_property
    def rounded_off(self) -> float:
        """The share by which the dissipator changed, where nearly Hermitian jumps were made so."""
        if self.drive:
            return self.drive.rounded_off
        return rounded_off(self._given_jumps, self._jumps)

    @property
    def constant(self) -> bool:
        """Whether H and the jumps stay the same."""
        return self.drive is None

    def _require_constant(self) -> None:
        if self.drive:
            raise ValueError(
                "this needs a model that is constant in time; model.at(t) is the driven one at "
                "one time"
            )

    def at(self, time: float) -> Model:
        """The constant model that holds at this time, with the same ancilla."""
        if self.drive is None:
            return self
        model = Model(*self.drive.at(real("time", time)), self.ancilla, convention=self.convention)
        model.factors = self.factors
        return model

    def pattern(self) -> list[Operator]:
        """Every operator that H and the jumps are made of."""
        if self.drive is None:
            return [self.hamiltonian, *self.jumps]
        return [
            term for x in (self.drive.hamiltonian, *self.drive.jumps) for term in x.terms.values()
        ]

    def restricted(self, states: Array) -> Model:
        """The model on some basis states that it does not join to the others."""
        if (key := states.tobytes()) not in self._blocks:
            if self.drive is None:
                h, *parts = (restricted(x, states) for x in (self.hamiltonian, *self.parts))
                block = Model(h, parts, self.ancilla, convention=self.convention)
            else:
                block = copy.copy(self)
                drive = self.drive.restricted(states)
                vars(block).update(drive=drive, _dim=len(states), factors=(), _blocks={})
            self._blocks[key] = block
        return self._blocks[key]

    def pieces_until(self, time: float) -> list[tuple[Model, float, float]]:
        """As in `Cycle`."""
        return [(self, 0.0, time)]

    @property
    def closed(self) -> bool:
        """Whether the limit has no jumps."""
        return not (self.drive.jumps if self.drive else self.limit_jumps)

    @property
    def hamiltonian(self) -> Operator:
        self._require_constant()
        return self._hamiltonian

    @property
    def jumps(self) -> tuple[Operator, ...]:
        self._require_constant()
        return self._jumps

    @property
    def ancilla(self) -> Ancilla:
        return self._ancilla

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def convention(self) -> str:
        return "paper" if self.sign > 0 else "textbook"

    @property
    def unital(self) -> bool:
        """Whether the ancilla is at infinite temperature."""
        return self.ancilla.factor is None

    @cached_property
    def parts(self) -> tuple[Operator, ...]:
        """The Hermitian J_α, one for each coupling: the jumps, or the two parts of L = J + i J′."""
        return tuple(
            part
            for x in self.jumps
            for part in ([x] if is_hermitian(x) else [hermitian_part(x), hermitian_part(x / 1j)])
        )

    def exponent(self, dt: float) -> Operator:
        """G = Δt (H⊗1 + 1⊗H_C) + √Δt Σ J_α⊗K_α, as a sparse matrix. The gate is exp(−iG)."""
        return exponent_of(self.hamiltonian, self.parts, self.ancilla, real("dt", dt))

    def gate(self, dt: float) -> Gate:
        """U = exp(−iΔt (H⊗1 + 1⊗H_C) − i√Δt Σ J_α⊗K_α). The matrix is built on first use.

        A driven model has a gate for each step, with H and the jumps at the middle of that step.
        """
        dt = real("dt", dt)
        if self.constant:
            return ModelGate(self, dt)
        return GateSequence([self.steps(math.inf, 0.0, dt)], {**self.record, "dt": dt})

    def steps(self, count: float, start: float, dt: float) -> Steps:
        """So many steps from the time `start`, as a part of a `GateSequence`."""
        if self.constant:
            return Steps(count, ModelGate(self, dt))
        return Steps(count, self, start, dt)

    @cached_property
    def limit_jumps(self) -> tuple[Operator, ...]:
        """The jumps of the Δt → 0 limit, less any that do nothing.

        They are g^½ J, with g_αβ = tr(ρ_C K_α K_β), or a set with the same dissipator. Hermitian
        ones are traceless, since their trace drops out.
        """
        bare = [traceless(j) for j in self.parts]  # first, or a large trace costs digits
        found = []
        if self.parts:
            for row in self.ancilla.mixing:
                if row.any():
                    terms = zip(
                        real_if_possible(row), self.parts if row.imag.any() else bare, strict=True
                    )
                    found.append(sum(weight * part for weight, part in terms if weight))
        return tuple(frozen(jump) for jump in found if largest_entry(jump))

    @cached_property
    def eigensystem(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of H's traceless part."""
        energies, vectors = np.linalg.eigh(dense(real_if_possible(traceless(self.hamiltonian))))
        return energies, vectors

    @cached_property
    def _dissipation(self) -> tuple[float, float, float]:
        return dissipator_range(self.limit_jumps)

    @cached_property
    def frequency(self) -> float:
        """The bound on 𝓛's oscillation: its numerical range has |Im| below this."""
        return spread(traceless(self.hamiltonian)) + self._dissipation[0]

    @property
    def damping(self) -> float:
        """The bound on 𝓛's decay: its numerical range has −Re below this."""
        return self._dissipation[1]

    @property
    def growth(self) -> float:
        """The bound on Re in 𝓛's numerical range. It is 0 for Hermitian jumps."""
        return self._dissipation[2]

    @cached_property
    def ancilla_drive(self) -> Array:
        """Σ ⟨J_α⟩ K_α: what the jumps' traces do to the ancilla alone, at the rate 1/√Δt."""
        pairs = zip(self.parts, self.ancilla.couplings, strict=True)
        return sum((mean_trace(j).real * k for j, k in pairs), 0 * self.ancilla.hamiltonian)

    @cached_property
    def drive_acts(self) -> bool:
        """False if that drive commutes with the rest of the gate, and so changes no correlator."""
        drive = self.ancilla_drive
        return any(
            largest_entry(commutator(drive, x)) > 16 * EPS * largest_entry(drive) * largest_entry(x)
            for x in (*self.ancilla.couplings, self.ancilla.centred.hamiltonian, self.ancilla.state)
        )

    @cached_property
    def fastest_rate(self) -> float:
        """The fastest scale in the gate, including those that drop out of the limit."""
        pairs = zip(self.parts, self.ancilla.couplings, strict=True)
        kicks = sum((spectral_norm(traceless(j)) * spectral_norm(k)) ** 2 for j, k in pairs)
        if self.drive_acts:
            kicks += spectral_norm(self.ancilla_drive) ** 2
        return self.frequency + spread(self.ancilla.hamiltonian) + 2 * kicks

    @cached_property
    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the model."""
        return (
            {
                **(
                    self.drive.record
                    if self.drive
                    else {
                        "hamiltonian": describe(self.hamiltonian),
                        "jumps": [*map(describe, self.jumps)],
                    }
                ),
                "couplings": [describe(coupling) for coupling in self.ancilla.couplings],
                "ancilla_hamiltonian": describe(self.ancilla.hamiltonian),
            }
            | ({} if self.unital else {"ancilla_state": describe(self.ancilla.state)})
            | convention_record(self.sign)
        )

    def __repr__(self) -> str:
        jumps = len((self.drive or self).jumps)
        driven = "" if self.constant else ", driven"
        return f"Model(dim={self.dim}, jumps={jumps}, ancilla_dim={self.ancilla.dim}{driven})"
