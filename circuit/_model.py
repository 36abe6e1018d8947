"""The A–C–E model: a system, its jumps, and the ancilla through which they act."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circuit._ancilla import Ancilla
from circuit._environments import (
    SEPARATE,
    SHARED,
    JointAncilla,
    JumpGroup,
    ancilla_record,
    as_labels,
    jump_groups,
)
from circuit._gate import Gate, convention_record
from circuit._gate_ancillas import shown_dims
from circuit._model_gate import ModelGate, exponent_of
from circuit._sequence import GateSequence, Steps
from otoccore.drives import (
    Drive,
    DrivenOperator,
    ModelTerms,
    OperatorReader,
    as_memories,
    model_terms,
)
from otoccore.operators import (
    checked_hermitian,
    commutator,
    dense,
    describe,
    dissipator_range,
    frozen,
    has_a_matrix,
    has_time_reversal,
    hermitian_groups,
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
from otoccore.runtime import (
    EPS,
    Array,
    Factors,
    Label,
    Operator,
    OperatorLike,
    as_sign,
    as_times,
    costs,
    real,
)

_CIRCUIT = "the circuit at a time step dt, whose bath is scrambled after each step,"


def _as_breaks(breaks: Any) -> Array:
    if breaks is None or (hasattr(breaks, "__len__") and not np.size(breaks)):
        return np.empty(0)
    return as_times(breaks, "breaks").ravel()


def _containers_copied(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [*map(_containers_copied, value)]
    return dict(value) if isinstance(value, Mapping) else value


class _Matrices(NamedTuple):
    """A model's operators as D×D matrices. A driven model has them in `drive`."""

    dim: int
    factors: Factors
    labels: tuple[Label, ...]
    groups: tuple[JumpGroup, ...]
    written_jumps: list[DrivenOperator]
    drive: Drive | None = None
    hamiltonian: Operator = None
    jumps: tuple[Operator, ...] = ()
    given_jumps: tuple[Operator, ...] = ()


def _read_matrices(
    hamiltonian: OperatorLike,
    jumps: list[OperatorLike],
    labels: list[Label],
    ancilla: Ancilla | None,
    args: Mapping[str, Any] | None,
    breaks: Array,
) -> _Matrices:
    reader = OperatorReader(args)
    h = reader.read("hamiltonian", hamiltonian)
    read = [reader.read(f"jumps[{n}]", jump) for n, jump in enumerate(jumps)]
    reader.warn_of_unused_args()
    if not all(x.constant for x in (h, *read)):
        drive = Drive(h, read, labels, ancilla is not None, breaks)
        groups = jump_groups(drive.hermitian, drive.labels, ancilla)
        return _Matrices(h.dim, reader.factors, tuple(drive.labels), groups, read, drive)

    matrix = checked_hermitian("hamiltonian", h.at(0))
    given = tuple(jump.at(0) for jump in read)
    equivalents = hermitian_groups(given, labels) if ancilla is None else {}
    pairs = [(label, jump) for label, own in equivalents.items() for jump in own]
    pairs += [pair for pair in zip(labels, given, strict=True) if pair[0] not in equivalents]
    used_labels = tuple(label for label, _ in pairs)
    used = tuple(frozen(hermitian_part(x) if is_hermitian(x) else x) for _, x in pairs)
    groups = jump_groups(tuple(map(is_hermitian, used)), used_labels, ancilla)
    return _Matrices(h.dim, reader.factors, used_labels, groups, read, None, matrix, used, given)


def _hermitian_jumps(terms: ModelTerms) -> bool:
    return all(jump.constant.hermitian for jump in terms.jumps)


def _sign_matters(terms: ModelTerms) -> bool:
    if not (terms.constant and _hermitian_jumps(terms)):
        return True
    return not has_time_reversal(terms.hamiltonian.constant, [x.constant for x in terms.jumps])


def _require_one_plain_bath(labels: Sequence[Label], own_ancilla: bool) -> None:
    if own_ancilla:
        raise ValueError("a bath with memory meets the system directly; leave out the ancilla")
    if len(set(labels)) > 1:
        raise ValueError(
            "memory is for one bath that all the jumps share, and several baths have no such "
            "equation; leave out environments, or memory"
        )


class Model:
    """A system with 𝓛(A) = −i[H, A] + Σ (L† A L − ½{L†L, A}), and the ancilla of its circuit.

    Args:
        hamiltonian: H, of shape (D, D), which must be Hermitian. A driven one is QuTiP's list
            [h0, [h1, f]], with a function f(t), or a `QobjEvo`. So is a jump that changes.
            If H and the jumps are all `Terms`, the model keeps them in `.terms`, and a large one
            builds its matrices only when a method needs them.
        jumps: the L, of that shape, as QuTiP's `c_ops`. Each carries the square root of its rate.
            A set that has a Hermitian equivalent is replaced by that.
        ancilla: an `Ancilla`, for Hermitian jumps. By default they get the fewest qubits that give
            each a Pauli string, and any other set gets a level for each jump, in the state |0⟩.
        environments: which bath each jump feeds. "shared" is one bath, which joins all their sites
            at once. "separate" is one for each jump. A list gives each jump a label, and jumps with
            one label share a bath. Each bath has its own ancilla, and yours must be their product.
        convention: "paper" for A → U A U†, or "textbook" for U† A U, which has −H in 𝓛. The default
            is the paper's, with a warning if the model decays, is driven or is complex.
        args: QuTiP's `args`, for coefficients that are written f(t, args) or f(t, omega, …).
        breaks: times at which a drive jumps, has a kink, or starts or ends a short pulse; and
            at which a memory c(t) has a narrow peak.
        memory: the correlation c(t) = ⟨V(t) V†(0)⟩ of the bath operator V that a jump L meets, in
            L†⊗V + L⊗V†. It is a time τ, for c = exp(−|t|/τ)/2τ; a function c(t) for t ≥ 0; or one
            of QuTiP's environments. None and 0 are no memory. A list has one for each jump.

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
        environments: str | Sequence[Label] = SHARED,
        convention: str | None = None,
        args: Mapping[str, Any] | None = None,
        breaks: ArrayLike = (),
        memory: Any = None,
    ) -> None:
        written = listed_operators("jumps", jumps)
        self.terms = model_terms(hamiltonian, written)
        self.own_ancilla = ancilla is not None
        self.labelled = not isinstance(environments, str)
        self.separate = not self.labelled and environments == SEPARATE
        self.labels = as_labels(environments, len(written))  # for the jumps as they were given
        if self.terms:  # they may be read later, when the user has changed them
            hamiltonian, written, args = map(_containers_copied, (hamiltonian, written, args))
        self.args = dict(args) if isinstance(args, Mapping) else {}
        self.breaks = _as_breaks(breaks)
        self.memories = as_memories(memory, len(written), self.args)  # for the jumps as given
        if self.has_memory:
            _require_one_plain_bath(self.labels, self.own_ancilla)
        self._read = partial(
            _read_matrices, hamiltonian, written, self.labels, ancilla, args, self.breaks
        )
        self._blocks: dict[bytes, Model] = {}
        if self.terms and self._can_wait(self.terms, convention):
            self._dim = math.prod(self.terms.dims)
            self.factors: Factors = ()
            self._constant = self.terms.constant
            sign_matters = not convention and _sign_matters(self.terms)
        else:
            self._dim = self._matrices.dim
            self.factors = self._matrices.factors
            self._constant = self.drive is None
            sign_matters = not convention and not (
                self.unital and self.constant and has_time_reversal(self.hamiltonian, self.jumps)
            )
        may_be_complex = any(x and x.time is None for x in self.memories)
        sign_matters = sign_matters or (may_be_complex and not convention)
        self.sign = as_sign(convention, sign_matters)
        self.convention_is_known = sign_matters or bool(convention)

    def _can_wait(self, terms: ModelTerms, convention: str | None) -> bool:
        """Whether to build no matrix until a method asks for one.

        Only matrices can check an ancilla, or tell whether jumps have a Hermitian equivalent, on
        which the warning about the convention depends.
        """
        hermitian = terms.hamiltonian.constant.hermitian or bool(terms.hamiltonian.driven)
        if not has_a_matrix(terms.dims):
            if not hermitian:
                raise ValueError("hamiltonian must be Hermitian; add the missing conjugate terms")
            return True
        if math.prod(terms.dims) <= costs.BUILT_AT_ONCE or self.own_ancilla or not hermitian:
            return False
        return bool(convention) or _hermitian_jumps(terms)

    @cached_property
    def _matrices(self) -> _Matrices:
        found = self._read()
        del self._read  # it holds the user's own operators
        return found

    @cached_property
    def drive(self) -> Drive | None:
        return self._matrices.drive

    @property
    def environments(self) -> tuple[Label, ...]:
        """A label for each of `jumps`. Hermitian equivalents give those a new order."""
        return self._matrices.labels

    @property
    def groups(self) -> tuple[JumpGroup, ...]:
        return self._matrices.groups

    @property
    def written_jumps(self) -> list[DrivenOperator]:
        """The jumps as they were given, with their traces and phases, which a memory feels."""
        return self._matrices.written_jumps

    @property
    def has_memory(self) -> bool:
        return any(self.memories)

    def require_no_memory(self, what: str) -> None:
        if self.has_memory:
            raise ValueError(
                f"{what} is for a bath without memory; set memory to 0. With memory, use otoc, "
                "correlator, evolve, multitime, run or lightcone, with no dt"
            )

    @cached_property
    def rounded_off(self) -> float:
        """The share by which the dissipator changed, where nearly Hermitian jumps were made so."""
        if self.drive:
            return self.drive.rounded_off
        shares = [0.0]
        for label in set(self.labels):
            as_given = zip(self.labels, self._matrices.given_jumps, strict=True)
            as_used = zip(self.environments, self.jumps, strict=True)
            given, used = ([x for own, x in pairs if own == label] for pairs in (as_given, as_used))
            shares.append(rounded_off(given, used))
        return max(shares)

    @property
    def constant(self) -> bool:
        """Whether H and the jumps stay the same."""
        return self._constant

    def _require_constant(self) -> None:
        if not self.constant:
            raise ValueError(
                "this needs a model that is constant in time; model.at(t) is the driven one at "
                "one time"
            )

    def with_operators(self, h: Operator, parts: Sequence[Operator]) -> Model:
        """A constant model with this one's ancillas, in which these J_α meet the couplings."""
        self.require_no_memory("a model with other operators")
        labels = {part: group.label for group in self.groups for part in group.parts}
        environments = [labels[part] for part in range(len(labels))]
        model = Model(h, parts, self.ancilla, environments=environments, convention=self.convention)
        model.labelled = self.labelled
        return model

    def at(self, time: float) -> Model:
        """The constant model that holds at this time, with the same ancilla."""
        if self.constant or self.drive is None:
            return self
        h, parts = self.drive.at(real("time", time))
        if self.has_memory:
            jumps = [jump.at(time) for jump in self.written_jumps]
            model = Model(h, jumps, convention=self.convention, memory=self.memories)
        else:
            model = self.with_operators(h, parts)
        model.factors = self.factors
        return model

    def jump_terms(self) -> list[list[Operator]]:
        """For each jump, the constant operators that it is made of."""
        if self.drive is None:
            return [[jump] for jump in self.jumps]
        return [list(jump.terms.values()) for jump in self.drive.jumps]

    @property
    def separate_jumps(self) -> dict[Label, Operator]:
        """With "separate", the jump of each bath that has one; of a drive, its first term."""
        pairs = zip(self.environments, self.jump_terms(), strict=True) if self.separate else ()
        return {label: terms[0] for label, terms in pairs if largest_entry(terms[0])}

    def hamiltonian_parts(self) -> list[Operator]:
        """The constant operators that H is made of, as terms if it has kept them."""
        if self.terms:
            return self.terms.hamiltonian.parts
        return list(self.drive.hamiltonian.terms.values()) if self.drive else [self.hamiltonian]

    def pattern(self) -> list[Operator]:
        """Every operator that H and the jumps are made of."""
        in_h = self.drive.hamiltonian.terms.values() if self.drive else [self.hamiltonian]
        return [*in_h, *(term for terms in self.jump_terms() for term in terms)]

    def restricted(self, states: Array) -> Model:
        """The model on some basis states that it does not join to the others."""
        if (key := states.tobytes()) not in self._blocks:
            if self.drive is None:
                h, *parts = (restricted(x, states) for x in (self.hamiltonian, *self.parts))
                block = self.with_operators(h, parts)
            else:
                block = copy.copy(self)
                drive = self.drive.restricted(states)
                vars(block).update(
                    drive=drive, _dim=len(states), factors=(), _blocks={}, terms=None
                )
            self._blocks[key] = block
        return self._blocks[key]

    @property
    def models(self) -> list[Model]:
        """As in `Cycle`."""
        return [self]

    @property
    def several_baths(self) -> bool:
        """Whether the jumps feed more than one environment."""
        return len(set(self.labels)) > 1

    def pieces_until(self, time: float) -> list[tuple[Model, float, float]]:
        """As in `Cycle`."""
        return [(self, 0.0, time)]

    @property
    def closed(self) -> bool:
        """Whether the limit has no jumps."""
        return not (self.drive.jumps if self.drive else self.limit_jumps)

    @property
    def may_have_jumps(self) -> bool:
        """Unlike `closed`, it builds no matrix."""
        if self.terms is None:
            return self.has_memory or not self.closed
        return any(part.products for jump in self.terms.jumps for part in jump.parts)

    @property
    def hamiltonian(self) -> Operator:
        self._require_constant()
        return self._matrices.hamiltonian

    @property
    def jumps(self) -> tuple[Operator, ...]:
        self._require_constant()
        return self._matrices.jumps

    @cached_property
    def ancilla(self) -> Ancilla:
        """With several environments, it is the tensor product of their ancillas."""
        return self.groups[0].ancilla if len(self.groups) == 1 else JointAncilla(self.groups)

    @property
    def ancilla_dims(self) -> dict[Label, int]:
        """d_b for each environment."""
        return {group.label: group.ancilla.dim for group in self.groups}

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def site_dims(self) -> Factors:
        """The dimension of each site, if terms or QuTiP's objects name them; or else ()."""
        return self.terms.dims if self.terms else self.factors

    @property
    def convention(self) -> str:
        return "paper" if self.sign > 0 else "textbook"

    @property
    def unital(self) -> bool:
        """Whether every ancilla is at infinite temperature."""
        return all(group.ancilla.factor is None for group in self.groups)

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
        self.require_no_memory(_CIRCUIT)
        return exponent_of(self.hamiltonian, self.parts, self.ancilla, real("dt", dt))

    def gate(self, dt: float) -> Gate:
        """U = exp(−iΔt (H⊗1 + 1⊗H_C) − i√Δt Σ J_α⊗K_α). The matrix is built on first use.

        A driven model has a gate for each step, with H and the jumps at the middle of that step.
        """
        self.require_no_memory(_CIRCUIT)
        dt = real("dt", dt)
        if self.constant:
            return ModelGate(self, dt)
        return GateSequence([self.steps(math.inf, 0.0, dt)], {**self.record, "dt": dt})

    def steps(self, count: float, start: float, dt: float) -> Steps:
        """So many steps from the time `start`, as a part of a `GateSequence`."""
        self.require_no_memory(_CIRCUIT)
        if self.constant:
            return Steps(count, ModelGate(self, dt))
        return Steps(count, self, start, dt)

    def _coupled(self, group: JumpGroup) -> list[tuple[Operator, Array]]:
        """(J_α, K_α) for one environment."""
        parts = (self.parts[n] for n in group.parts)
        return list(zip(parts, group.ancilla.couplings, strict=True))

    @cached_property
    def coupled(self) -> list[tuple[Operator, Array]]:
        """(J_α, K_α) for every coupling, with K_α on its own environment's ancilla alone."""
        return [pair for group in self.groups for pair in self._coupled(group)]

    def _limit_jumps(self, group: JumpGroup) -> tuple[Operator, ...]:
        parts = [self.parts[n] for n in group.parts]
        bare = [traceless(j) for j in parts]  # first, or a large trace costs digits
        found = []
        for row in group.ancilla.mixing if parts else ():
            if row.any():
                terms = zip(real_if_possible(row), parts if row.imag.any() else bare, strict=True)
                found.append(sum(weight * part for weight, part in terms if weight))
        return tuple(frozen(jump) for jump in found if largest_entry(jump))

    @cached_property
    def limit_jumps_by_bath(self) -> dict[Label, tuple[Operator, ...]]:
        """The `limit_jumps` of each environment that has any."""
        self._require_constant()
        found = {group.label: self._limit_jumps(group) for group in self.groups}
        return {label: jumps for label, jumps in found.items() if jumps}

    @cached_property
    def limit_jumps(self) -> tuple[Operator, ...]:
        """The jumps of the Δt → 0 limit, less any that do nothing.

        They are g^½ J, with g_αβ = tr(ρ_C K_α K_β), or a set with the same dissipator. Hermitian
        ones are traceless, since their trace drops out.
        """
        return tuple(jump for jumps in self.limit_jumps_by_bath.values() for jump in jumps)

    @cached_property
    def eigensystem(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of H's traceless part."""
        energies, vectors = np.linalg.eigh(dense(real_if_possible(traceless(self.hamiltonian))))
        return energies, vectors

    @cached_property
    def _dissipation(self) -> tuple[float, float, float]:
        """Each bath may join other legs of the replicated state, so their bounds add."""
        each = [dissipator_range(jumps) for jumps in self.limit_jumps_by_bath.values()]
        frequency, damping, growth = np.reshape(each, (-1, 3)).sum(axis=0).tolist()
        return frequency, damping, growth

    def _energy_range(self) -> float:
        """The ranges of terms that share no site add up."""
        self._require_constant()
        if self.terms:
            h = self.terms.hamiltonian.constant
            if sum(map(len, h.supports)) == len(h.sites):
                return sum(spread(traceless(x)) for x in h.by_support.values())
        return spread(traceless(self.hamiltonian))

    @cached_property
    def frequency(self) -> float:
        """The bound on 𝓛's oscillation: its numerical range has |Im| below this."""
        return self._energy_range() + self._dissipation[0]

    @property
    def damping(self) -> float:
        """The bound on 𝓛's decay: its numerical range has −Re below this."""
        return self._dissipation[1]

    @property
    def growth(self) -> float:
        """The bound on Re in 𝓛's numerical range. It is 0 for Hermitian jumps."""
        return self._dissipation[2]

    @cached_property
    def ancilla_drives(self) -> list[Array]:
        """Σ ⟨J_α⟩ K_α on each ancilla: what the jumps' traces do to it, at the rate 1/√Δt."""
        return [
            sum((mean_trace(j).real * k for j, k in self._coupled(x)), 0 * x.ancilla.hamiltonian)
            for x in self.groups
        ]

    @cached_property
    def ancilla_drive(self) -> Array:
        """The sum of those, on the whole ancilla."""
        pairs = zip(self.parts, self.ancilla.couplings, strict=True)
        return sum((mean_trace(j).real * k for j, k in pairs), 0 * self.ancilla.hamiltonian)

    @cached_property
    def drive_acts(self) -> bool:
        """False if that drive commutes with the rest of the gate, and so changes no correlator."""
        ancillas = (group.ancilla for group in self.groups)
        return any(
            largest_entry(commutator(drive, x)) > 16 * EPS * largest_entry(drive) * largest_entry(x)
            for drive, ancilla in zip(self.ancilla_drives, ancillas, strict=True)
            for x in (*ancilla.couplings, ancilla.centred.hamiltonian, ancilla.state)
        )

    @cached_property
    def drive_rate(self) -> float:
        """The square of that drive's size, if it acts."""
        return sum(spectral_norm(x) ** 2 for x in self.ancilla_drives) if self.drive_acts else 0.0

    @cached_property
    def fastest_rate(self) -> float:
        """The fastest scale in the gate, including those that drop out of the limit."""
        kicks = sum((spectral_norm(traceless(j)) * spectral_norm(k)) ** 2 for j, k in self.coupled)
        in_ancillas = sum(spread(group.ancilla.hamiltonian) for group in self.groups)
        return self.frequency + in_ancillas + 2 * (kicks + self.drive_rate)

    @cached_property
    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the model."""
        if self.drive:
            record = self.drive.record
        else:
            record = {"hamiltonian": describe(self.hamiltonian)}
            record["jumps"] = [*map(describe, self.jumps)]
        if self.has_memory:
            record["jumps"] = [jump.record() for jump in self.written_jumps]
            record["memory"] = [x and x.record for x in self.memories]
        if self.labelled or len(self.groups) > 1:
            record["environments"] = list(self.environments)
        if len(self.groups) == 1:
            record |= ancilla_record(self.ancilla)
        else:
            record["ancillas"] = [
                {"environment": group.label} | ancilla_record(group.ancilla)
                for group in self.groups
            ]
        return record | convention_record(self.sign)

    def __repr__(self) -> str:
        driven = "" if self.constant else ", driven"
        driven += ", with memory" if self.has_memory else ""
        if self.terms and not has_a_matrix(self.terms.dims):
            return f"Model(sites={len(self.terms.dims)}, jumps={len(self.labels)}{driven})"
        jumps = len(self.environments)
        dims = shown_dims([group.in_gate for group in self.groups])
        return f"Model(dim={self.dim}, jumps={jumps}, ancilla_dim={dims}{driven})"
