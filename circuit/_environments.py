"""Several environments: which bath each jump feeds, and the ancilla of each group of jumps."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from circuit._ancilla import Ancilla, ancilla_for
from circuit._gate_ancillas import GateAncilla, joint_factor
from otoccore.operators import describe, input_precision, largest_entry, traceless
from otoccore.runtime import ENTRY_BYTES, Array, Label, as_label, choice, require_memory

SHARED = "shared"
SEPARATE = "separate"


def as_labels(environments: Any, jumps: int) -> list[Label]:
    """One for each jump. "shared" gives 1, 1, …, and "separate" gives 1, 2, …"""
    if isinstance(environments, str):
        if environments == "site":
            raise ValueError(
                'environments = "site" is for a study, since a Model does not know its sites; '
                "give each jump's site as its label"
            )
        shared = choice("environments", environments, [SHARED, SEPARATE]) == SHARED
        return [1 if shared else n + 1 for n in range(jumps)]
    is_list = isinstance(environments, Sequence) or np.ndim(environments) == 1
    if not is_list or isinstance(environments, bytes):
        raise TypeError(
            f"environments must be {SHARED!r}, {SEPARATE!r} or a list with a label for each jump, "
            f"got {environments!r}"
        )
    if len(environments) != jumps:
        raise ValueError(
            f"environments has {len(environments)} labels, but there are {jumps} jumps; give one "
            "for each jump, and the same label to jumps that feed one bath"
        )
    return [as_label(f"environments[{n}]", x) for n, x in enumerate(environments)]


class JumpGroup(NamedTuple):
    """The jumps of one environment. `parts` are the places of their J_α among the model's."""

    label: Label
    ancilla: Ancilla
    parts: tuple[int, ...]

    @property
    def in_gate(self) -> GateAncilla:
        return GateAncilla(self.label, self.ancilla.dim, self.ancilla.factor)


def ancilla_record(ancilla: Ancilla) -> dict[str, Any]:
    """What a saved result keeps of an ancilla. A state at infinite temperature is left out."""
    record: dict[str, Any] = {
        "couplings": [describe(coupling) for coupling in ancilla.couplings],
        "ancilla_hamiltonian": describe(ancilla.hamiltonian),
    }
    if ancilla.factor is not None:
        record["ancilla_state"] = describe(ancilla.state)
    return record


class JointAncilla(Ancilla):
    """C = C₁⊗…⊗C_m. Its matrices are built on first use, since the limit needs none of them."""

    def __init__(self, groups: Sequence[JumpGroup]) -> None:
        self.groups = tuple(groups)
        self._dims = [group.ancilla.dim for group in groups]
        self.count = sum(len(group.parts) for group in groups)

    def _on_all(self, b: int, x: Array) -> Array:
        """1⊗…⊗x⊗…⊗1, with x on C_b."""
        size = ENTRY_BYTES * (self.count + 4) * min(self.dim, 10**30) ** 2
        require_memory("the circuit's ancilla", float(size), "use fewer environments, or the limit")
        before = np.eye(math.prod(self._dims[:b]))
        after = np.eye(math.prod(self._dims[b + 1 :]))
        return np.kron(np.kron(before, x), after)

    @property
    def dim(self) -> int:
        return math.prod(self._dims)

    @cached_property
    def factor(self) -> Array | None:  # type: ignore[override]
        return joint_factor([group.in_gate for group in self.groups])

    @cached_property
    def couplings(self) -> tuple[Array, ...]:
        placed = {
            part: self._on_all(b, coupling)
            for b, group in enumerate(self.groups)
            for part, coupling in zip(group.parts, group.ancilla.couplings, strict=True)
        }
        return tuple(placed[part] for part in range(self.count))

    @cached_property
    def hamiltonian(self) -> Array:
        each = (self._on_all(b, group.ancilla.hamiltonian) for b, group in enumerate(self.groups))
        return np.asarray(functools.reduce(np.add, each))

    @cached_property
    def centred(self) -> Ancilla:
        return JointAncilla([x._replace(ancilla=x.ancilla.centred) for x in self.groups])

    def __repr__(self) -> str:
        return f"Ancilla(dim={self.dim}, couplings={self.count})"


def _on_factors(x: Array, size: int) -> tuple[Array, Array]:
    """The means of x over all but its first factor, of this size; and over that factor."""
    rest = len(x) // size
    legs = x.reshape(size, rest, size, rest)
    return np.einsum("ajbj->ab", legs) / rest, np.einsum("jajb->ab", legs) / size


def _split(ancilla: Ancilla, first: list[bool], size: int) -> tuple[Ancilla, Ancilla] | None:
    """The two factors, if one of this size stands in front and has the couplings marked `first`."""
    ones = np.eye(size), np.eye(ancilla.dim // size)

    def differ(x: Array, y: Array) -> bool:
        return largest_entry(x - y) > max(1e-13, 16 * input_precision(x)) * largest_entry(x)

    couplings: tuple[list[Array], list[Array]] = [], []
    for coupling, is_first in zip(ancilla.couplings, first, strict=True):
        left, right = _on_factors(coupling, size)
        if differ(coupling, np.kron(left, ones[1]) if is_first else np.kron(ones[0], right)):
            return None
        couplings[0 if is_first else 1].append(left if is_first else right)

    h = traceless(ancilla.hamiltonian)
    h_left, h_right = _on_factors(h, size)
    if differ(h, np.kron(h_left, ones[1]) + np.kron(ones[0], h_right)):
        return None
    h_left, _ = _on_factors(ancilla.hamiltonian, size)  # the first factor keeps the trace

    rho_left, rho_right = (x / np.trace(x) for x in _on_factors(ancilla.state, size))
    if differ(ancilla.state, np.kron(rho_left, rho_right)):
        return None
    return (
        Ancilla(couplings[0], h_left, state=rho_left),
        Ancilla(couplings[1], h_right, state=rho_right),
    )


def _factors(ancilla: Ancilla, labels: list[Label]) -> dict[Label, Ancilla]:
    """The user's ancilla as a tensor product, in its order. `labels` are those of its couplings."""
    if len(set(labels)) == 1:
        return {labels[0]: ancilla}
    for size in (n for n in range(1, ancilla.dim + 1) if ancilla.dim % n == 0):
        for label in dict.fromkeys(labels):
            if halves := _split(ancilla, [x == label for x in labels], size):
                first, rest = halves
                return {label: first} | _factors(rest, [x for x in labels if x != label])
    raise ValueError(
        f"the ancilla does not factorise among the environments {[*dict.fromkeys(labels)]}. Each "
        "needs a tensor factor of its own, on which its couplings act, as Z⊗1 and 1⊗Z do; H_C must "
        "be a sum over those factors, and the state a product. A factor of several qubits must "
        "have them side by side. Or leave out the ancilla"
    )


def jump_groups(
    hermitian: Sequence[bool], labels: Sequence[Label], given: Ancilla | None
) -> tuple[JumpGroup, ...]:
    """The groups of jumps with these labels, in the order of their ancillas' factors.

    Args:
        hermitian: for each jump, whether it is. Any other has two parts, and so two couplings.
        labels: one for each jump.
        given: the user's ancilla, for all the groups together.
    """
    jumps = list(zip(labels, hermitian, strict=True))
    of_parts = [label for label, one_part in jumps for _ in range(1 if one_part else 2)]
    parts = {label: tuple(n for n, x in enumerate(of_parts) if x == label) for label in labels}
    if len(parts) <= 1:
        label = labels[0] if labels else 1
        return (JumpGroup(label, ancilla_for(tuple(hermitian), given), parts.get(label, ())),)
    # `Model.with_operators` hands back a model's own ancilla, whose factors are known.
    known = given.groups if isinstance(given, JointAncilla) and all(hermitian) else ()
    if {group.label: group.parts for group in known} == parts:
        return known
    if given is None:
        kinds = {label: tuple(x for own, x in jumps if own == label) for label in parts}
        ancillas = {label: ancilla_for(kinds[label], None) for label in parts}
    else:
        ancillas = _factors(ancilla_for(tuple(hermitian), given), of_parts)
    return tuple(JumpGroup(label, ancilla, parts[label]) for label, ancilla in ancillas.items())
