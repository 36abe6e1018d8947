"""A gate as it was read: a matrix, or the gates that define it. It has no sites yet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otoccore.operators import Sites
from otoccore.runtime import Array, LimitError

MAX_GATES = 100_000
MAX_NESTING = 64  # definitions inside each other
WIDEST_GATE = 4  # qubits; a wider gate is taken apart into those that define it
WIDEST_MATRIX = 10  # qubits, for a gate that is not taken apart


def require_few_gates(count: int) -> None:
    if count > MAX_GATES:
        raise LimitError(
            f"the circuit has more than {MAX_GATES} gates, which is the limit; give one period of "
            "it, since a cycle repeats"
        )


def require_a_small_definition(name: str, size: int, depth: int) -> None:
    if size > MAX_GATES:
        raise LimitError(
            f"the gate {name} stands for more than {MAX_GATES} gates, which is the limit; give one "
            "period of the circuit, since a cycle repeats"
        )
    if depth > MAX_NESTING:
        raise LimitError(
            f"gates are nested more than {MAX_NESTING} deep at {name}, which is the limit; write "
            "some of them out"
        )


class Placed(NamedTuple):
    """A gate on some sites. Inside a definition they count that gate's qubits, from 1."""

    gate: Unitary
    sites: Sites

    def parts(self) -> Iterator[Placed]:
        for gate, own in self.gate.parts or ():
            yield Placed(gate, tuple(self.sites[n - 1] for n in own))

    def written_out(self, in_pairs: bool = False) -> Iterator[Placed]:
        """The gates that stay whole. `in_pairs` takes apart all it can on three or more qubits."""
        can_split = self.gate.parts is not None and len(self.sites) > 2
        if not self.gate.whole or (in_pairs and can_split):
            for part in self.parts():
                yield from part.written_out(in_pairs)
        elif self.sites:  # or it is a global phase
            yield self


class Unitary:
    """A gate whose first qubit is its leftmost factor. Definitions share their parts.

    Args:
        qubits: how many it has.
        matrix: by default, the product of the parts.
        parts: the gates that define it, in the order in which they act.
        whole: whether it is one gate of a layer, and not its parts.
        size: how many gates it stands for, if that is more than its parts show.

    Attributes:
        name: Qiskit's, if it is an instruction of such a circuit. A device knows its gates by that.
        wait: the length and the unit of such a circuit's delay.
    """

    name = ""
    wait: tuple[Any, str] | None = None

    def __init__(
        self,
        qubits: int,
        matrix: Array | None = None,
        parts: Iterable[Placed] | None = None,
        *,
        whole: bool = True,
        size: int = 1,
    ) -> None:
        self.qubits = qubits
        self.parts = None if parts is None else tuple(parts)
        self.whole = whole
        self._given = matrix
        inner = [part.gate for part in self.parts or ()]
        self.size: int = max(size, sum(gate.size for gate in inner))
        self.depth: int = max((gate.depth + 1 for gate in inner), default=0)
        # How many gates on several qubits it has, when it is written out.
        self.joins: int = int(qubits > 1) if parts is None else sum(x.joins for x in inner)

    @cached_property
    def matrix(self) -> Array:
        if self._given is not None:
            return self._given
        dim = 2**self.qubits
        total: Array = np.eye(dim, dtype=complex).reshape(*(2,) * self.qubits, dim)
        for part in self.parts or ():
            total = _applied(part, total)
        return total.reshape(dim, dim)


def _applied(placed: Placed, tensor: Array) -> Array:
    """The gate times a matrix that has an axis for each qubit of its rows."""
    if placed.gate.qubits > WIDEST_GATE and placed.gate.parts is not None:
        for part in placed.parts():
            tensor = _applied(part, tensor)
        return tensor
    axes = [site - 1 for site in placed.sites]
    moved = np.moveaxis(tensor, axes, range(len(axes)))
    product = placed.gate.matrix @ moved.reshape(2 ** len(axes), -1)
    return np.moveaxis(product.reshape(moved.shape), range(len(axes)), axes)


IDLE = Unitary(1, np.eye(2, dtype=complex))
