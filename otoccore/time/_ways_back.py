"""A's ways back from the outputs to time 0.

Outputs that are whole periods apart share one way. Where the pieces never repeat, each output has a
way of its own. But all those ways meet the same maps, so a small system takes many as one stack.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self

from otoccore.runtime import IntArray, slices
from otoccore.time._dynamics import Piece
from otoccore.time._timeline import Timeline

_MOST_WAITING = 64  # maps or steps, which wait so that those of several pieces can be fused
_STACKED_ENTRIES = 2**15  # the quickest power of two for Haar layers on 5 sites


class Stackable(Protocol):
    """An operator that can travel in a convoy. Alone in its stack, it need not be `joined`."""

    def copy(self) -> Self: ...
    def apply(self, steps: Iterable[Any], /) -> object: ...
    def as_stack(self) -> Self: ...
    def joined(self, other: Self) -> Self: ...


class Traveller(NamedTuple):
    """An output, and the row of the stack that holds its A."""

    row: int
    output: int


class Convoy:
    """Stacks of the A side, with a row for each group of outputs that are whole periods apart.

    Attributes:
        by_lag: the outputs still on their way, by how many pieces they lie before the latest of
            their group. One with the lag m is in its piece n − m when the convoy is in piece n.
    """

    def __init__(self, starts: Sequence[Stackable], group: IntArray, lags: IntArray) -> None:
        self._stacks = [x.copy().as_stack() for x in starts]
        self._waiting: list[Any] = []
        self._rows = 1
        self.by_lag = defaultdict[int, list[Traveller]](list)
        for lag, output in zip(lags.tolist(), group.tolist(), strict=True):
            self.by_lag[lag].append(Traveller(0, output))

    def stacks(self) -> list[Any]:
        """Where they are now. They are overwritten as the convoy moves on."""
        for stack in self._stacks:
            stack.apply(self._waiting)
        self._waiting = []
        return self._stacks

    def cross(self, maps: Iterable[Any], number: int) -> list[Traveller]:
        """Goes through the piece with this number, and gives the outputs that reach time 0."""
        self._waiting += maps
        if len(self._waiting) > _MOST_WAITING:
            self.stacks()
        return self.by_lag.pop(number, [])

    def take_in(self, other: Convoy) -> None:
        """Adds the one row of another convoy, which has reached the same place."""
        self._stacks = [x.joined(y) for x, y in zip(self.stacks(), other.stacks(), strict=True)]
        for lag, travellers in other.by_lag.items():
            self.by_lag[lag] += [Traveller(self._rows, x.output) for x in travellers]
        self._rows += 1


class Leg(NamedTuple):
    """A convoy that is about to go back through the first `length` of a piece."""

    convoy: Convoy
    number: int
    piece: Piece
    length: float


def convoy_rows(timeline: Timeline, dims: Sequence[int]) -> int:
    """How many ways back are taken together."""
    return max(1, min(len(timeline.sharing), _STACKED_ENTRIES // math.prod(dims) ** 2))


def _legs_of(
    timeline: Timeline, starts: Sequence[Stackable], groups: list[IntArray]
) -> Iterator[Leg]:
    """Each group crosses its own last piece alone, and then joins those from later pieces."""
    starting = defaultdict[int, list[IntArray]](list)
    for group in groups:
        starting[int(timeline.numbers[group[-1]])].append(group)
    convoy = None
    for number in range(max(starting), -1, -1):
        piece = timeline.piece(number)
        if convoy:
            yield Leg(convoy, number, piece, piece.duration)
        for group in starting.get(number, ()):
            newcomer = Convoy(starts, group, number - timeline.numbers[group])
            yield Leg(newcomer, number, piece, float(timeline.offsets[group[0]]))
            if convoy:
                convoy.take_in(newcomer)
            else:
                convoy = newcomer


def legs_back(timeline: Timeline, starts: Sequence[Stackable], rows: int) -> Iterator[Leg]:
    """Every leg of the ways back, with so many `rows` in a convoy.

    The reader must `cross` each leg before it asks for the next.
    """
    groups = sorted(timeline.sharing, key=lambda group: timeline.numbers[group[-1]])
    for part in slices(len(groups), rows):
        yield from _legs_of(timeline, starts, groups[part])
