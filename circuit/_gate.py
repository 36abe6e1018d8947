"""The fixed gate on A⊗C."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from circuit._channel import Channel, Deviation, DeviationInState, ancilla_mean, channel_of
from circuit._gate_ancillas import (
    GateAncilla,
    ancillas_record,
    as_ancillas,
    factor_entries,
    joint_factor,
    shown_dims,
)
from otoccore.evolution import Bounds, Maps
from otoccore.operators import (
    as_hermitian,
    as_operator,
    as_operators,
    dagger,
    dense,
    describe,
    frozen,
    is_diagonal,
    mean_trace,
    multiply,
    real_if_possible,
    restricted,
    spectral_range,
    tensor_factors,
    traceless,
)
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    ON_STATES,
    Array,
    Factors,
    Label,
    Operator,
    OperatorLike,
    Work,
    as_sign,
    product_work,
    require_memory,
)

_UNITARY_TOLERANCE = 1e-10


@dataclass(frozen=True)
class GateTiles:
    """E = U − 1, up to a phase of U and a basis of C, neither of which any correlator sees.

    `change` is one tile on C⊗A, or d_C tiles on A if U is diagonal on C. `mean` is tr_C ρ_C E.
    In the diagonal case A is written in the columns of `basis`, where the first tile is diagonal.
    """

    change: Array
    mean: Array
    basis: Array | None = None

    def inward(self, x: Array) -> Array:
        """Operators on A, written in `basis`."""
        return x if self.basis is None else np.asarray(dagger(self.basis) @ x @ self.basis)

    def outward(self, x: Array) -> Array:
        return x if self.basis is None else np.asarray(self.basis @ x @ dagger(self.basis))

    def in_eigenbasis(self, levels: Array, basis: Array) -> GateTiles:
        """The same E, given the eigenvalues and eigenvectors of its first tile."""
        inverse = dagger(basis)
        others = inverse @ self.change[1:] @ basis
        return GateTiles(
            np.concatenate([[np.diag(levels)], others]), inverse @ self.mean @ basis, basis
        )


def _diagonalise(normal: Array) -> tuple[Array, Array]:
    """Eigenvalues and orthonormal eigenvectors, even where the eigenvalues are degenerate."""
    from scipy.linalg import schur

    triangle, vectors = schur(normal, output="complex")
    return triangle.diagonal(), vectors


def _system_factors(factors: Factors, ancilla_dim: int) -> Factors:
    for cut in range(len(factors) + 1):
        if not factors or math.prod(factors[cut:]) == ancilla_dim:
            return factors[:cut] if cut > 1 else ()
    raise ValueError(
        f"unitary has the QuTiP dims {list(factors)}, whose last factors are not an ancilla of "
        f"dimension {ancilla_dim}; the ancilla must come last in the tensor product"
    )


def convention_record(sign: int) -> dict[str, Any]:
    """The convention for a saved result, unless it is the default."""
    return {} if sign > 0 else {"convention": "textbook"}


class Gate:
    """Any fixed unitary U on A⊗C. For a small Δt, `Model.gate` keeps more digits.

    Args:
        unitary: of shape (D d_C, D d_C), with the ancilla C as the right-hand factor.
        ancilla_dim: d_C; or (d₁, …, d_m) for C = C₁⊗…⊗C_m, where each ancilla has its own bath.
        ancilla_state: ρ_C, as a ket or a density matrix; for several ancillas, a list with one
            for each. The default, which None also gives in that list, is infinite temperature.
        convention: "paper" for A → U A U†, which is the default, or "textbook" for U† A U.

    >>> swap = circuit.pauli("(1 + X1*X2 + Y1*Y2 + Z1*Z2)/2", 2)
    >>> circuit.Gate(swap, ancilla_dim=2)
    Gate(dim=2, ancilla_dim=2)
    """

    constant = True  # whether every step has the same gate
    period: float = 1  # the steps after which the gates repeat
    commuting: bool  # whether the engines take U as diagonal on C, in some basis of each ancilla
    ancillas: tuple[GateAncilla, ...]  # the factors of C
    factor_entries: int  # those of `ancilla_factor`
    labelled = False  # whether the user has named their environments
    sign: int  # −1 for the textbook's convention
    factors: Factors  # those of A
    site_dims: Factors = ()  # as in `Model`
    defect: float  # ‖U†U − 1‖ of a gate that was given as a matrix

    def __init__(
        self,
        unitary: OperatorLike,
        ancilla_dim: int | Sequence[int],
        *,
        ancilla_state: OperatorLike | None = None,
        convention: str | None = None,
    ) -> None:
        self._set_ancillas(as_ancillas(ancilla_dim, ancilla_state))
        d = self.ancilla_dim
        self.sign = as_sign(convention, not self.unital)
        given = as_operator("unitary", unitary)
        size = int(given.shape[0])
        if size % d:
            raise ValueError(
                f"unitary has shape {given.shape}, which is not a multiple of ancilla_dim = {d}"
            )
        self.factors = _system_factors(tensor_factors({"unitary": unitary}), d)
        self.site_dims = self.factors
        require_memory("the gate", 6.0 * ENTRY_BYTES * size**2)
        self._dim = size // d
        self._given: Array = frozen(dense(given))
        with np.errstate(over="ignore", invalid="ignore"):
            residual = np.nan_to_num(dagger(self._given) @ self._given - np.eye(size), nan=1e300)
        self.defect = float(abs(residual).max())
        if self.defect <= _UNITARY_TOLERANCE:
            self.defect = float(abs(np.linalg.eigvalsh(residual)).max()) + EPS
        if self.defect > _UNITARY_TOLERANCE:
            raise ValueError(
                f"the gate must be unitary, but U†U differs from 1 by {self.defect:.2g}; "
                "give it in full precision, or take the unitary factor from scipy.linalg.polar"
            )
        between = self._given.reshape(self._dim, d, self._dim, d).any(axis=(0, 2))
        self.commuting = self.unital and is_diagonal(between)

    def _set_ancillas(self, ancillas: Sequence[GateAncilla]) -> None:
        self.ancillas = tuple(ancillas)
        self._ancilla_dim = math.prod(x.dim for x in ancillas)
        self.factor_entries = factor_entries(ancillas)

    @staticmethod
    def from_exponents(
        exponents: Sequence[OperatorLike],
        ancilla_dim: int | Sequence[int],
        *,
        ancilla_state: OperatorLike | None = None,
        convention: str | None = None,
    ) -> Gate:
        """U = ⋯ exp(−iG₂) exp(−iG₁), for Hermitian G's on A⊗C. The matrix is built on first use."""
        ancillas = as_ancillas(ancilla_dim, ancilla_state)
        has_a_state = any(x.factor is not None for x in ancillas)
        return _GateOfExponents(exponents, ancillas, as_sign(convention, has_a_state))

    @staticmethod
    def like(other: Gate, exponents: Sequence[OperatorLike]) -> Gate:
        """As `from_exponents`, with the ancillas and the convention of another gate."""
        gate = _GateOfExponents(exponents, other.ancillas, other.sign)
        gate.labelled = other.labelled
        gate.site_dims = other.site_dims
        return gate

    def at(self, step: int) -> Gate:
        """The gate of one step. Steps count from 0, at the end where the state is and B acts."""
        return self

    def runs(self, depth: int, start: int = 0) -> list[range]:
        """The steps from `start` up to this depth, in runs that have one gate."""
        return [range(start, depth)] if depth > start else []

    def changes(self, depth: float) -> float:
        """About how often the gate changes up to this depth."""
        return 0

    def sample(self, depth: int) -> list[Gate]:
        """Gates that stand for those up to this depth."""
        return [self]

    def pattern(self) -> list[Operator]:
        """Operators on A that join two basis states wherever the gate does."""
        return [self.unitary.reshape(self.dim, self.ancilla_dim, self.dim, -1).any(axis=(1, 3))]

    def _with_ancilla(self, states: Array) -> Array:
        return np.ravel(np.add.outer(states * self.ancilla_dim, np.arange(self.ancilla_dim)))

    def restricted(self, states: Array) -> Gate:
        """The gate on some basis states of A that it does not join to the others."""
        part = restricted(self.unitary, self._with_ancilla(states))
        dims = [x.dim for x in self.ancillas]
        states_of_c = [None if x.factor is None else x.state for x in self.ancillas]
        return Gate(part, dims, ancilla_state=states_of_c, convention=self.convention)

    @property
    def unitary(self) -> Array:
        return self._matrix

    @property
    def applied(self) -> Array:
        """The U of A → U A U†, which in the textbook's convention is the adjoint of `unitary`."""
        return self.unitary if self.sign > 0 else dagger(self.unitary)

    @property
    def convention(self) -> str:
        return "paper" if self.sign > 0 else "textbook"

    @cached_property
    def unital(self) -> bool:
        """Whether every ancilla is at infinite temperature."""
        return all(x.factor is None for x in self.ancillas)

    @cached_property
    def ancilla_factor(self) -> Array | None:
        """F with ρ_C = F F†, unless that is 1/d_C."""
        return joint_factor(self.ancillas)

    @property
    def ancilla_state(self) -> Array:
        """ρ_C."""
        factor = self.ancilla_factor
        d = self.ancilla_dim
        return np.eye(d) / d if factor is None else factor @ dagger(factor)

    @property
    def ancilla_dim(self) -> int:
        """d_C, of all the ancillas together."""
        return self._ancilla_dim

    @property
    def ancilla_dims(self) -> dict[Label, int]:
        """d_b for each environment."""
        return {x.label: x.dim for x in self.ancillas}

    @property
    def separate_jumps(self) -> dict[Label, Operator]:
        """As in `Model`."""
        return {}

    @property
    def dim(self) -> int:
        """D, the dimension of the system."""
        return self._dim

    @cached_property
    def _matrix(self) -> Array:
        return self._given

    @property
    def angle(self) -> float:
        """The size of one step, which sets its round-off."""
        return 0.0

    def rounded_off(self, depth: int) -> float:
        """How far a step up to this depth changed, where nearly Hermitian jumps were made so."""
        return 0.0

    @property
    def rounding(self) -> float:
        """The round-off that one step adds for each replica, when the engine multiplies by U."""
        return 4 * EPS * (1 + self.angle) + self.defect

    @property
    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the gate."""
        own = {"unitary": describe(self.unitary)}
        return own | ancillas_record(self.ancillas) | convention_record(self.sign)

    @property
    def bounds(self) -> Bounds:
        """The oscillation and decay of one step, well enough to forecast costs."""
        return replace(self.sure_bounds, work=self.channel_work)

    @property
    def kraus_count(self) -> int:
        """The most Kraus operators that M can have."""
        if not self.unital:
            return 1 + self.factor_entries
        return self.ancilla_dim if self.commuting else self.ancilla_dim**2

    @property
    def channel_work(self) -> Work:
        """The cost of one application of M."""
        return product_work(
            self.dim, 1.5 * (1 if self.commuting and self.ancilla_dim == 2 else self.kraus_count)
        )

    @property
    def deviation_products(self) -> float:
        """The D×D products in one δ."""
        d = self.ancilla_dim
        if not self.unital:
            return self.factor_entries * (1.0 + d)
        return 1.5 * (d - 1) if self.commuting else d * d * (0.5 + d)

    @property
    def entries(self) -> float:
        """The entries held for the gate, its Kraus operators and the products with them."""
        whole_gate = 0 if self.unital else 8 * self.ancilla_dim**2
        return (12.0 * self.kraus_count + whole_gate) * self.dim**2

    @property
    def exponents(self) -> list[Operator]:
        """Sparse G₁, G₂, … with `applied` = ⋯ exp(−iG₂) exp(−iG₁), if the gate has such a form.

        They may leave out what acts on the ancilla alone and changes no correlator.
        """
        return []

    @property
    def closed(self) -> bool:
        """Whether the ancilla is known to leave the system alone."""
        return self.ancilla_dim == 1

    @cached_property
    def eigenphases(self) -> tuple[Array, Array] | None:
        """For a closed system, the angles θ and vectors of U = exp(−iθ)."""
        if not self.closed:
            return None
        phases, vectors = _diagonalise(self.applied)
        return -np.angle(phases), vectors

    @cached_property
    def tiles(self) -> GateTiles:
        """U − 1 in the form that the engines multiply by."""
        dim = self.dim
        d = self.ancilla_dim
        unitary = self.applied
        phase = np.exp(-1j * np.angle(unitary.trace()))
        change = (phase * unitary - np.eye(dim * d)).reshape(dim, d, dim, d)
        if not self.commuting:
            tiles = change.transpose(1, 0, 3, 2).reshape(1, dim * d, dim * d)
            return GateTiles(tiles, ancilla_mean(tiles, dim, self.ancilla_factor))
        tiles = np.einsum("icjc->cij", change).copy()
        return GateTiles(tiles, ancilla_mean(tiles, dim)).in_eigenbasis(*_diagonalise(tiles[0]))

    @property
    def blocks(self) -> GateTiles:
        """Another name for `tiles`, which programs may use."""
        return self.tiles

    @cached_property
    def channel(self) -> Channel:
        """X ↦ (M − 1) X, in the basis of `tiles`."""
        noise = self.defect + 4 * EPS * self.angle
        return channel_of(self.tiles.change, self.tiles.mean, noise, self.ancilla_factor)

    @cached_property
    def channels(self) -> Maps[Channel]:
        """Those for A, for B and for the state. At infinite temperature the last two are one."""
        for_a = self.channel
        for_state = self.channel.adjoint()
        if self.unital:
            return Maps(for_a, for_state, for_state)
        change = dagger(self.tiles.change)
        for_b = channel_of(change, dagger(self.tiles.mean), for_a.noise, self.ancilla_factor)
        return Maps(for_a, for_b, for_state)

    @cached_property
    def sure_bounds(self) -> Bounds:
        """Bounds that hold for all three channels. They need the gate to be built."""
        return self.channel.bounds if self.unital else self.channel.bounds | self.channels.b.bounds

    def _deviation(self, change: Array) -> Deviation:
        if self.ancilla_factor is None:
            return Deviation(change, self.dim)
        return DeviationInState(change, self.dim, self.ancilla_factor)

    @cached_property
    def deviation(self) -> Deviation:
        """X ↦ δ, in the basis of `tiles`."""
        return self._deviation(self.tiles.change)

    @cached_property
    def deviation_back(self) -> Deviation:
        """The same with U†, for B."""
        return self._deviation(dagger(self.tiles.change))

    def __repr__(self) -> str:
        return f"Gate(dim={self.dim}, ancilla_dim={shown_dims(self.ancillas)})"


class _GateOfExponents(Gate):
    def __init__(
        self, exponents: Sequence[OperatorLike], ancillas: Sequence[GateAncilla], sign: int
    ) -> None:
        self._set_ancillas(ancillas)
        self.sign = sign
        d = self.ancilla_dim
        given = enumerate(as_operators("gate", exponents))
        self._written = [sp.csr_array(as_hermitian(f"gate[{n}]", x)) for n, x in given]
        # A constant is only a phase, but left in, it would cost the rest its digits.
        self._traceless = [traceless(x) for x in self._written]
        if not self._traceless or self._traceless[0].shape[0] % d:
            raise ValueError(
                f"a gate needs exponents whose size is a multiple of ancilla_dim = {d}"
            )
        self._dim = self._traceless[0].shape[0] // d
        self.factors = ()
        self._spread = sum(float(np.ptp(spectral_range(x, 0))) for x in self._traceless)
        self.defect = 4 * EPS * (self._spread + len(self._traceless) * math.sqrt(self._dim * d))
        self.commuting = self.unital and all(
            (np.subtract(*x.nonzero()) % d == 0).all() for x in self._traceless
        )

    def pattern(self) -> list[Operator]:
        entries = (np.array(x.nonzero()) // self.ancilla_dim for x in self._traceless)
        return [sp.csr_array((np.ones(x.shape[1]), tuple(x)), (self.dim,) * 2) for x in entries]

    def restricted(self, states: Array) -> Gate:
        exponents = [restricted(x, self._with_ancilla(states)) for x in self._traceless]
        return _GateOfExponents(exponents, self.ancillas, self.sign)

    @property
    def exponents(self) -> list[Operator]:
        return self._traceless[:] if self.sign > 0 else [-x for x in reversed(self._traceless)]

    @property
    def record(self) -> dict[str, Any]:
        own = {"exponents": [*map(describe, self._written)]}
        return own | ancillas_record(self.ancillas) | convention_record(self.sign)

    @property
    def bounds(self) -> Bounds:
        return Bounds(
            self.dim,
            True,
            min(self._spread, 1.0),
            min(self._spread**2 / 2, 2.0),
            self.channel_work,
            self.unital,
        )

    @cached_property
    def _matrix(self) -> Array:
        size = self.dim * self.ancilla_dim
        advice = f"use fewer sites; or, for the scrambling bath, {ON_STATES}"
        require_memory("the gate", 8.0 * ENTRY_BYTES * size**2, advice)
        phases = [np.exp(-1j * mean_trace(x).real) for x in self._written]
        unitary = np.prod(phases) * np.eye(size, dtype=complex)
        for exponent in self._traceless:
            angles, vectors = np.linalg.eigh(dense(real_if_possible(exponent)))
            unitary = multiply(
                vectors, np.exp(-1j * angles)[:, None] * multiply(dagger(vectors), unitary)
            )
        return np.asarray(frozen(unitary))


def as_gate(gate: object) -> Gate:
    if not isinstance(gate, Gate):
        remedy = "; call its .gate(dt)" if hasattr(gate, "gate") else ""
        raise TypeError(
            "gate must be model.gate(dt), Gate(unitary, ancilla_dim) or a Cycle of gates, got "
            f"{type(gate).__name__}{remedy}"
        )
    return gate
