"""The ancillas C₁ … C_m of a gate. Each has a bath of its own, which its label names."""

import functools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from otoccore.operators import ancilla_factor, dagger, describe, parallel
from otoccore.runtime import ENTRY_BYTES, Array, Label, Operator, require_memory, whole


class GateAncilla(NamedTuple):
    """`factor` is F with ρ_b = F F†, or None at infinite temperature."""

    label: Label
    dim: int
    factor: Array | None = None

    @property
    def state(self) -> Array:
        """ρ_b."""
        if self.factor is None:
            return np.eye(self.dim) / self.dim
        return np.asarray(self.factor @ dagger(self.factor))


def as_ancillas(dims: Any, states: Any) -> tuple[GateAncilla, ...]:
    """From a gate's `ancilla_dim` and `ancilla_state`. Their labels are 1, 2, …"""
    if not isinstance(dims, tuple | list) and np.ndim(dims) == 0:
        dim = whole("ancilla_dim", dims)
        return (GateAncilla(1, dim, ancilla_factor(states, dim)),)
    if not len(dims):
        raise ValueError("ancilla_dim is empty; give 1 for a gate that has no ancilla")
    if states is None:
        states = [None] * len(dims)
    if not isinstance(states, tuple | list) or len(states) != len(dims):
        raise ValueError(
            f"ancilla_state must be a list with a state for each of the {len(dims)} ancillas, "
            "since each bath hands back its own; None stands for infinite temperature"
        )
    found = []
    for n, (given, state) in enumerate(zip(dims, states, strict=True)):
        dim = whole(f"ancilla_dim[{n}]", given)
        try:
            found.append(GateAncilla(n + 1, dim, ancilla_factor(state, dim)))
        except ValueError as error:
            raise ValueError(f"ancilla_state[{n}]: {error}") from None
    return tuple(found)


def factor_entries(ancillas: Sequence[GateAncilla]) -> int:
    """Those of `joint_factor`, without building it."""
    return math.prod(x.dim**2 if x.factor is None else x.factor.size for x in ancillas)


def joint_factor(ancillas: Sequence[GateAncilla]) -> Array | None:
    """F with ρ₁⊗…⊗ρ_m = F F†, or None if they are all at infinite temperature."""
    if all(x.factor is None for x in ancillas):
        return None
    entries = min(factor_entries(ancillas), 10**60)
    require_memory("the circuit's ancilla", 2.0 * ENTRY_BYTES * entries, "use fewer environments")
    factors: list[Any] = [
        np.eye(x.dim) / math.sqrt(x.dim) if x.factor is None else x.factor for x in ancillas
    ]
    return np.asarray(functools.reduce(np.kron, factors))


def shown_dims(ancillas: Sequence[GateAncilla]) -> int | tuple[int, ...]:
    """As `ancilla_dim` is written."""
    dims = tuple(x.dim for x in ancillas)
    return dims if len(dims) > 1 else dims[0]


def ancillas_record(ancillas: Sequence[GateAncilla]) -> dict[str, Any]:
    """What a saved result keeps of them. States at infinite temperature are left out."""
    dims = [x.dim for x in ancillas]
    states = [None if x.factor is None else describe(x.state) for x in ancillas]
    several = len(ancillas) > 1
    record: dict[str, Any] = {"ancilla_dim": dims if several else dims[0]}
    if any(states):
        record["ancilla_state"] = states if several else states[0]
    return record


class _Piece(Protocol):
    """A model or a gate. `labelled` says whether the user has named its environments."""

    labelled: bool

    @property
    def ancilla_dims(self) -> dict[Label, int]: ...
    @property
    def separate_jumps(self) -> dict[Label, Operator]: ...


def _open(pieces: Iterable[_Piece]) -> list[tuple[int, _Piece]]:
    """The pieces that meet a bath, with their numbers."""
    return [(n, x) for n, x in enumerate(pieces) if math.prod(x.ancilla_dims.values()) > 1]


def all_ancilla_dims(pieces: Iterable[_Piece]) -> dict[Label, int]:
    """The environments that the pieces meet, each with its largest ancilla."""
    found: dict[Label, int] = {}
    for _, piece in _open(pieces):
        for label, dim in piece.ancilla_dims.items():
            found[label] = max(dim, found.get(label, 1))
    return found or {1: 1}


def _warn_of_other_jumps(pieces: Sequence[_Piece]) -> None:
    """With "separate", the n-th jumps of all the pieces feed one bath. They should be alike."""
    first: dict[Label, Operator] = {}
    for piece in dict.fromkeys(pieces):
        for label, jump in piece.separate_jumps.items():
            if not parallel(first.setdefault(label, jump), jump):
                warnings.warn(
                    f'with environments = "separate", jumps[{int(label) - 1}] of every piece feeds '
                    "one bath, but it is another operator in each. Give the jumps labels, to say "
                    'which of them share a bath; in a study, "site" does that too',
                    stacklevel=4,
                )
                return


def require_labels_throughout(models: Sequence[_Piece]) -> None:
    """A bath that has no name must not be taken for the one that is named 1."""
    opened = _open(models)
    named = [n for n, model in opened if model.labelled]
    unnamed = [n for n, model in opened if not model.labelled]
    if named and unnamed:
        raise ValueError(
            f"pieces[{named[0]}] has labels for its environments, and pieces[{unnamed[0]}] does "
            "not say which of them it meets; give its jumps labels too"
        )


def require_matching_baths(pieces: Sequence[_Piece]) -> None:
    """A bath lasts through a whole cycle. A piece that gives no labels must meet every one."""
    labels = list(all_ancilla_dims(pieces))
    for n, piece in _open(pieces):
        if not piece.labelled and len(piece.ancilla_dims) < len(labels):
            raise ValueError(
                f"the pieces have the environments {labels}, and pieces[{n}] does not say which "
                "of them it meets. Give every model a label for each jump, as in environments = "
                '["left", "right"]; or give every gate the same number of ancillas, with the '
                "dimension 1 for any that it leaves alone"
            )
    _warn_of_other_jumps(pieces)
