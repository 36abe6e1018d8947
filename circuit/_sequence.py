"""A different gate at each step. Steps count from 0, at the end where the state is and B acts."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from circuit._gate import Gate, GateTiles
from circuit._gate_ancillas import GateAncilla, all_ancilla_dims, shown_dims
from otoccore.operators import ROUNDED_OFF_SAFETY
from otoccore.runtime import ENTRY_BYTES, Array, Operator, held_bytes


class Steps(NamedTuple):
    """So many steps with one gate; or, with a driven model, each with that at its middle.

    `start` is that of the first step in the first period.
    """

    length: float
    source: Any
    start: float = 0.0
    dt: float = 0.0


class GateSequence(Gate):
    """The parts in turn, and then again. It costs as its widest gate does."""

    constant = False

    def __init__(
        self, parts: Sequence[Steps], record: dict[str, Any], duration: float = 0.0
    ) -> None:
        self._parts = parts
        self._record = record
        self._duration = duration
        self._edges = [0, *itertools.accumulate(part.length for part in parts)]
        self._made: dict[int, Gate] = {}
        self.driven = any(not part.source.constant for part in parts)
        self.period = math.inf if self.driven else self._edges[-1]
        self.kinds = list(dict.fromkeys(self.at(int(edge)) for edge in self._edges[:-1]))
        widest = max(self.kinds, key=lambda gate: (not gate.unital, gate.deviation_products))
        self._dim = widest.dim
        self._set_ancillas([GateAncilla(*pair) for pair in all_ancilla_dims(self.kinds).items()])
        self.unital = widest.unital
        self.factor_entries = widest.factor_entries
        self._widest = widest
        self.sign = widest.sign
        self.commuting = widest.commuting
        self.factors = max(gate.factors for gate in self.kinds)
        self.site_dims = max(gate.site_dims for gate in self.kinds)
        self.defect = max(gate.defect for gate in self.kinds)

    @cached_property
    def ancilla_factor(self) -> Array | None:
        return self._widest.ancilla_factor

    def _locate(self, step: int) -> tuple[Steps, int, int]:
        """The part, the whole periods before, and the step within the part."""
        periods, rest = divmod(step, self._edges[-1])
        index = bisect.bisect_right(self._edges, rest) - 1
        return self._parts[index], int(periods), int(rest - self._edges[index])

    def at(self, step: int) -> Gate:
        part, periods, within = self._locate(step)
        if isinstance(part.source, Gate):
            return part.source
        if step not in self._made:
            time = periods * self._duration + part.start + (within + 0.5) * part.dt
            gate: Gate = part.source.at(time).gate(part.dt)
            if len(self._made) * (ENTRY_BYTES * gate.entries + 3e4) > held_bytes() / 2:
                return gate
            self._made[step] = gate
        return self._made[step]

    def runs(self, depth: int, start: int = 0) -> list[range]:
        found = []
        step = start
        while step < depth:
            part, _, within = self._locate(step)
            stop = min(depth, step + (int(part.length) - within if part.source.constant else 1))
            found.append(range(step, stop))
            step = stop
        return found

    def changes(self, depth: float) -> float:
        each = sum(1 if part.source.constant else min(part.length, depth) for part in self._parts)
        return min(depth, each * max(1, math.ceil(depth / self._edges[-1])))

    def pattern(self) -> list[Operator]:
        return [
            x
            for source in dict.fromkeys(part.source for part in self._parts)
            for x in source.pattern()
        ]

    def restricted(self, states: Array) -> Gate:
        restrict = functools.cache(lambda source: source.restricted(states))
        return GateSequence(
            [part._replace(source=restrict(part.source)) for part in self._parts],
            {},
            self._duration,
        )

    def sample(self, depth: int) -> list[Gate]:
        if not self.driven:
            return list(self.kinds)
        steps = np.linspace(0, max(depth - 1, 0), 5)
        return [*self.kinds, *(self.at(int(step)) for step in steps)]

    @cached_property
    def closed(self) -> bool:
        return all(gate.ancilla_dim == 1 for gate in self.kinds)

    def rounded_off(self, depth: int) -> float:
        shares = [part.source.rounded_off for part in self._parts if not part.source.constant]
        found = [gate.rounded_off(depth) for gate in self.kinds]
        if any(shares):  # it is the same share at every step, of a damping that changes
            damping = max(gate.bounds.damping for gate in self.sample(depth))
            found.append(ROUNDED_OFF_SAFETY * max(shares) * damping)
        return max(found)

    @property
    def record(self) -> dict[str, Any]:
        return self._record

    def _refuse(self) -> NoReturn:
        raise ValueError("this needs one gate, and here each step has its own; take gate.at(step)")

    @cached_property
    def _matrix(self) -> Array:
        self._refuse()

    @cached_property
    def tiles(self) -> GateTiles:
        self._refuse()

    def __repr__(self) -> str:
        return f"Gate(dim={self.dim}, ancilla_dim={shown_dims(self.ancillas)}, one for each step)"
