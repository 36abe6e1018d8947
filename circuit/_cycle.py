"""Pieces in the order of time, repeated: models with durations, layers, or gates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from circuit._gate import Gate
from circuit._gate_ancillas import require_labels_throughout, require_matching_baths
from circuit._layer import Layer
from circuit._model import Model
from circuit._sequence import GateSequence, Steps
from otoccore.numerics import edges_of
from otoccore.runtime import (
    TIME_ROUNDING,
    Array,
    Factors,
    LimitError,
    Operator,
    as_sign,
    real,
    steps_for,
    whole,
)

MAX_PIECES = 10**6


def _require_alike(pieces: Sequence[Model | Gate]) -> Factors:
    """The QuTiP dims that the pieces share."""
    first = pieces[0]
    factors = max(piece.factors for piece in pieces)
    for n, piece in enumerate(pieces):
        if piece.dim != first.dim or piece.factors not in ((), factors):
            raise ValueError(
                f"pieces[{n}] acts on {piece.factors or piece.dim} states, but others on "
                f"{factors or first.dim}; every piece must act on the same system"
            )
        if piece.sign != first.sign:
            raise ValueError(
                f"pieces[{n}] has the convention {piece.convention!r}, but pieces[0] has "
                f"{first.convention!r}; give every piece the same one"
            )
    return factors


def _timed(n: int, piece: Any) -> tuple[Model | Layer, float]:
    if isinstance(piece, Layer):
        return piece, 1.0
    is_a_pair = isinstance(piece, tuple | list) and len(piece) == 2
    if not is_a_pair or not isinstance(piece[0], Model | Layer):
        raise TypeError(
            f"pieces[{n}] must be (model, duration) or a layer, got {type(piece).__name__}; a "
            "cycle holds either models or gates, and layers count as models"
        )
    return piece[0], real(f"the duration of pieces[{n}]", piece[1], positive=True)


def _need_matching(models: Sequence[Model]) -> bool:
    """Not if they all name their baths, or all have the one shared bath. That needs no matrix."""
    with_jumps = [model for model in dict.fromkeys(models) if model.labels]
    if len(with_jumps) < 2 or all(model.labelled for model in with_jumps):
        return False
    return any(model.labelled or model.separate for model in with_jumps)


class Cycle:
    """Pieces in the order of time, repeated. It goes wherever a model, or a gate, goes.

    The first piece starts at time 0, where the state is and B acts. A driven piece reads the time
    from there too. A list that is as long as the run never repeats, which gives a random circuit.

    Args:
        pieces: a list of (model, duration) and of layers, or a list of gates. Their ancillas may
            differ. A bath lasts through all the pieces, and those that use one label meet the same
            bath. Pieces with `memory` must list their jumps alike.
            A layer lasts for the time 1, unless it is given a duration too.
        repeats: if not, a time past the end of the list is refused.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> turn = circuit.Model(x, convention="textbook")
    >>> noise = circuit.Model(0 * z, [0.5 * z], convention="textbook")
    >>> circuit.Cycle([(turn, 0.5), (noise, 1)]).period
    1.5
    """

    constant = False
    period: float
    file = ""  # the name of the OpenQASM file that it was read from

    def __new__(cls, pieces: Any = (), **options: Any) -> Cycle:
        gates = isinstance(pieces, Sequence) and len(pieces) > 0 and isinstance(pieces[0], Gate)
        return super().__new__(_GateCycle if gates else cls)

    def __init__(
        self,
        pieces: Sequence[tuple[Model | Layer, float] | Layer] | Sequence[Gate],
        *,
        repeats: bool = True,
    ) -> None:
        if not isinstance(pieces, Sequence) or not pieces:
            raise TypeError(
                "pieces must be a list of (model, duration), of layers or of gates, and not empty"
            )
        self.pieces: list[Any] = [_timed(n, piece) for n, piece in enumerate(pieces)]
        self.repeats = repeats
        self._models: list[Model] = [x.noise if isinstance(x, Layer) else x for x, _ in self.pieces]
        self.factors = _require_alike(self._models)
        if _need_matching(self._models):
            require_matching_baths(self._models)
            require_labels_throughout(self._models)
        self.require_one_bath_with_memory(self.models)
        self.sign = self._models[0].sign
        self._edges: list[float] = edges_of([duration for _, duration in self.pieces]).tolist()
        self.period = self._edges[-1]
        if len(pieces) > 1 and not any(x.convention_is_known for x in self._models):
            as_sign(None, True)

    @property
    def models(self) -> list[Model]:
        """Each different model of the pieces. That of a layer is its noise."""
        return list(dict.fromkeys(self._models))

    @property
    def several_baths(self) -> bool:
        """Whether the jumps of all the pieces together feed more than one environment."""
        return len({label for model in self.models for label in model.labels}) > 1

    @property
    def layers(self) -> list[Layer]:
        """The pieces that are layers."""
        return [piece for piece, _ in self.pieces if isinstance(piece, Layer)]

    @property
    def dim(self) -> int:
        return self._models[0].dim

    @cached_property
    def site_dims(self) -> Factors:
        """As in `Model`."""
        return max(model.site_dims for model in self._models)

    @property
    def convention(self) -> str:
        return self._models[0].convention

    @cached_property
    def unital(self) -> bool:
        """Whether every ancilla is at infinite temperature."""
        return all(model.unital for model in self._models)

    @property
    def rounded_off(self) -> float:
        """As in `Model`."""
        return max(model.rounded_off for model in self._models)

    @property
    def closed(self) -> bool:
        return all(model.closed for model in self._models)

    @property
    def has_memory(self) -> bool:
        return any(model.has_memory for model in self.models)

    @staticmethod
    def require_one_bath_with_memory(models: Sequence[Model]) -> None:
        """A jump meets one bath operator in all of these models, by its place in the list."""
        keys = {tuple(x and x.key for x in model.memories) for model in models if model.has_memory}
        if len(keys) > 1:
            raise ValueError(
                "a jump with memory meets the same bath throughout, by its place in the list, "
                "so every model that has memory must list as many jumps, with the same memory "
                "and its same args for each; write 0*L for a jump that is off"
            )
        labels = {label for model in models for label in model.labels}
        if keys and (len(labels) > 1 or any(model.own_ancilla for model in models)):
            raise ValueError(
                "memory is for one bath that all the jumps share, with no ancilla of your own; "
                "leave out environments and ancilla, or memory"
            )

    def require_no_memory(self, what: str) -> None:
        for model in self.models:
            model.require_no_memory(what)

    def require_length(self, time: float) -> None:
        """Refuses a time that takes too many pieces."""
        pieces = np.ceil(time / self.period) * len(self.pieces)
        if not self.repeats and time > self.period * (1 + 1e-12):
            raise ValueError(
                f"this cycle ends at t = {self.period:g} and does not repeat, so it has no time "
                f"{time:g}; make it longer, as a study does with a longer `time`"
            )
        if pieces > MAX_PIECES:
            raise LimitError(
                f"this time takes {pieces:.3g} pieces of the cycle, and the limit is {MAX_PIECES}; "
                "use a shorter time"
            )

    def one_period(self) -> list[tuple[Any, float, float]]:
        """(model, start, duration) for each piece of the first period."""
        starts = zip(self.pieces, self._edges, strict=False)
        return [(model, start, duration) for (model, duration), start in starts]

    def pieces_until(self, time: float) -> list[tuple[Any, float, float]]:
        """(model, start, duration) for the first piece, and each that starts before this time.

        A piece that starts within a few roundings of the time counts only if it ends as near.
        """
        self.require_length(time)
        slack = TIME_ROUNDING * time
        first, *later = (
            (model, period * self.period + start, duration)
            for period in range(math.floor((time + slack) / self.period) + 1)
            for model, start, duration in self.one_period()
        )
        return [first] + [
            (model, start, duration)
            for model, start, duration in later
            if start < time - slack or start + duration <= time + slack
        ]

    def at(self, time: float) -> Any:
        """The constant model that holds at this time."""
        index = np.searchsorted(self._edges, real("time", time) % self.period, side="right") - 1
        return self._models[index].at(time)

    def pattern(self) -> list[Operator]:
        """As in `Model`."""
        of_gates = [model for layer in self.layers for model in layer.generators]
        return [x for model in (*self.models, *of_gates) for x in model.pattern()]

    def restricted(self, states: Array) -> Any:
        """As in `Model`."""
        if self.layers:
            raise ValueError("a layer acts on sites, so it cannot be restricted to some states")
        return Cycle([(model.restricted(states), duration) for model, duration in self.pieces])

    def gate(self, dt: float) -> Gate:
        """A gate for each step. Δt must cut every piece into whole steps."""
        counts = []
        for n, (_, duration) in enumerate(self.pieces):
            try:
                counts.append(steps_for(duration, dt))
            except ValueError as error:
                raise ValueError(f"dt must cut pieces[{n}] into whole steps: {error}") from None
        return self.cut(counts)

    def cut(self, steps: Sequence[int]) -> Gate:
        """A gate for each step, with so many equal steps in each piece."""
        parts = []
        made = dict[Any, list[Steps]]()
        for (model, duration), start, count in zip(
            self.pieces, self._edges[:-1], steps, strict=True
        ):
            dt = duration / whole("steps", count)
            same = model, count, f"{duration:.14g}"  # its gates are then built once
            if isinstance(model, Layer):
                made[same] = made.get(same) or model.steps(count, dt)
            elif same not in made or not model.constant:
                made[same] = [model.steps(count, start, dt)]
            parts += made[same]
        return GateSequence(parts, self.record | {"steps": [*map(int, steps)]}, self.period)

    @property
    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the cycle."""
        pieces = [model.record | {"duration": duration} for model, duration in self.pieces]
        return {"cycle": pieces} | self.origin

    @property
    def origin(self) -> dict[str, Any]:
        """The entry of a saved result that names its file, if it has one."""
        return {"circuit_file": self.file} if self.file else {}

    def __repr__(self) -> str:
        return f"Cycle(dim={self.dim}, pieces={len(self.pieces)}, period={self.period:g})"


class _GateCycle(GateSequence, Cycle):  # type: ignore[misc]
    def __init__(self, pieces: Sequence[Gate], *, repeats: bool = True) -> None:
        if not repeats:
            raise ValueError("a cycle of gates always repeats; leave out repeats")
        for n, piece in enumerate(pieces):
            if not isinstance(piece, Gate) or not piece.constant:
                raise TypeError(
                    f"pieces[{n}] must be one constant gate, as pieces[0] is; got {piece!r}"
                )
        self.pieces = list(pieces)
        _require_alike(pieces)
        require_matching_baths(pieces)
        super().__init__([Steps(1, gate) for gate in pieces], {})

    @cached_property
    def record(self) -> dict[str, Any]:
        records = {gate: gate.record for gate in self.kinds}
        return {"cycle": [records[gate] for gate in self.pieces]}

    @property
    def layers(self) -> list[Layer]:
        return []

    def gate(self, dt: float) -> Gate:
        raise ValueError("a cycle of gates has no time step; pass the cycle itself as the gate")

    __repr__ = Cycle.__repr__
