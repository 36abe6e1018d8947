"""The place of each output among the pieces: the one step in which times are compared.

A place is the number of a piece, counted through all the periods, and an offset in it. A time that
is a few roundings away from the nearest end of a piece is taken to mean that end. Outputs that are
as near to being whole periods apart get one offset, so that they can share their work.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otoccore.evolution import Bounds, runs
from otoccore.numerics import edges_of
from otoccore.runtime import EPS, TIME_ROUNDING, Array, IntArray, errors_of
from otoccore.time._dynamics import Dynamics, Piece

_BLUR = 2 * EPS  # the share of a time by which its distance from an edge is uncertain
_MOST_SHIFT = 1e-9  # of a time, however loose the tolerance
_SAMPLED_PIECES = 8


class Place(NamedTuple):
    """The number of a piece, and an offset in it."""

    number: int
    offset: float


START = Place(0, 0.0)


class Part(NamedTuple):
    """The part of one piece that lies between two offsets."""

    number: int
    piece: Piece
    first: float
    last: float

    @property
    def length(self) -> float:
        return self.last - self.first

    @property
    def angle(self) -> float:
        return self.piece.angle(self.length)

    def areas(self, steps: int) -> Array:
        """The integrals of the piece's weights, with a row for each of so many equal steps."""
        length = self.length / steps
        if not self.piece.driven:
            return np.full((steps, 1), length)
        edges = np.linspace(self.first, self.last, steps + 1)
        means = self.piece.weights_between(edges[:-1], edges[1:])[:, 0]
        return np.asarray(length * means)


def _shared_offsets(positions: IntArray, offsets: Array, slack: Array) -> Array:
    """Each offset, or the nearest earlier one at its position in the period if that is as good."""
    known: dict[int, list[float]] = {}
    shared = []
    for position, offset, allowed in zip(positions.tolist(), offsets.tolist(), slack, strict=True):
        others = known.setdefault(position, [])
        index = bisect.bisect(others, offset)
        neighbours = others[max(index - 1, 0) : index + 1]
        nearest = min(neighbours, key=lambda other: abs(other - offset), default=np.inf)
        if abs(nearest - offset) > allowed:
            others.insert(index, offset)
            nearest = offset
        shared.append(nearest)
    return np.array(shared)


def _angle_of_pieces(edges: Array, angles: Array, starts: Array, stops: Array) -> Array:
    """That of the pieces that lie wholly between two times. Rounding blurs their two ends."""
    turned = np.append(0, np.cumsum(angles))
    first = np.searchsorted(edges, starts).clip(max=len(angles))
    last = np.maximum(np.searchsorted(edges, stops, "right") - 1, first)
    return np.asarray(turned[last] - turned[first])


class Timeline:
    """The pieces of a dynamics, and where in them each of some sorted times lies.

    Args:
        dynamics: it must reach the last time.
        ends: the times, or the depths.
        allowed_angle: how far a time may be moved to be placed, times the fastest rate.

    Attributes:
        numbers, offsets: the place of each output.
        misplaced: for each output, the angle by which its place may be off.
    """

    def __init__(self, dynamics: Dynamics, ends: Array, allowed_angle: float) -> None:
        self.pieces: Sequence[Piece] = dynamics.pieces
        self.periodic = dynamics.periodic
        self.bounds = dynamics.bounds
        self.ends = ends
        self.numbers: IntArray = np.zeros(len(ends), dtype=np.int64)
        self.offsets = ends
        self.misplaced = np.zeros(len(ends))
        if len(self.pieces) > 1 or self.periodic:
            allowed = np.minimum(allowed_angle / (self.bounds.rate or 1e-300), _MOST_SHIFT * ends)
            self._place(TIME_ROUNDING * ends + allowed)

    def _place(self, slack: Array) -> None:
        count = len(self.pieces)
        durations = np.array([piece.duration for piece in self.pieces])
        rates = np.array([piece.bounds.rate for piece in self.pieces])
        edges = edges_of(durations)
        periods = np.zeros(len(self.ends))
        within = self.ends
        if self.periodic:
            # A time near a whole period is then in the middle of three periods.
            periods, within = np.divmod(self.ends, edges[-1])
            periods -= 1
            edges = np.concatenate([edges[:-1] - edges[-1], edges, edges[1:] + edges[-1]])
            durations = np.tile(durations, 3)
            rates = np.tile(rates, 3)

        inside = (np.searchsorted(edges, within, "right") - 1).clip(0, len(durations) - 1)
        after_start = within - edges[inside]
        before_end = edges[inside + 1] - within
        distance = np.minimum(after_start, before_end)
        on_edge = (distance <= slack) & (self.ends > 0)
        positions = np.where(on_edge & (after_start < before_end), inside - 1, inside)
        self.numbers = periods.astype(np.int64) * count + positions

        offsets = after_start
        if self.periodic:
            offsets = _shared_offsets(inside % count, after_start, np.where(on_edge, np.inf, slack))
        self.offsets = np.where(on_edge, durations[positions], offsets)

        blur = _BLUR * self.ends
        off_edge = self.bounds.rate * (distance - TIME_ROUNDING * self.ends).clip(0)
        in_piece = rates[inside] * (abs(self.offsets - after_start) + blur)
        self.misplaced = np.where(on_edge, off_edge, in_piece)
        self.misplaced += _angle_of_pieces(edges, rates * durations, within - blur, within + blur)

    def piece(self, number: int) -> Piece:
        return self.pieces[number % len(self.pieces)]

    @cached_property
    def last(self) -> int:
        """The number of the last piece that holds an output."""
        return int(self.numbers[-1])

    @cached_property
    def uniform(self) -> bool:
        """Whether one generator holds up to the last output, so that time has no direction."""
        return self.last == 0 and not self.pieces[0].driven

    @cached_property
    def places(self) -> list[Place]:
        """Those of the outputs, in order. Where a rounding has swapped two, they get one place."""
        places = map(Place, self.numbers.tolist(), self.offsets.tolist())
        return list(itertools.accumulate(places, max))

    def parts(self, start: Place, stop: Place, forwards: bool = True) -> Iterator[Part]:
        """The parts of the pieces between two places, from the earlier or from the later."""
        numbers = range(start.number, stop.number + 1)
        for number in numbers if forwards else reversed(numbers):
            piece = self.piece(number)
            first = start.offset if number == start.number else 0.0
            last = stop.offset if number == stop.number else piece.duration
            if last > first:
                yield Part(number, piece, first, last)

    def length(self, number: int) -> float:
        """How much of a piece lies before the last output."""
        if number == self.last:
            return float(self.offsets[self.outputs_in(number)].max())
        return self.piece(number).duration

    def outputs_in(self, number: int) -> slice:
        return slice(*self.numbers.searchsorted([number, number + 1]))

    def way_forwards(self) -> Iterator[tuple[Piece, float, IntArray]]:
        """(piece, length, outputs) up to the last output. Those in a piece are sorted by offset."""
        everything = np.arange(len(self.ends))
        for number in range(self.last + 1):
            outputs = everything[self.outputs_in(number)]
            by_offset = np.argsort(self.offsets[outputs], kind="stable")
            yield self.piece(number), self.length(number), outputs[by_offset]

    @cached_property
    def sharing(self) -> list[IntArray]:
        """The outputs, in groups that are whole periods apart.

        A meets the same pieces on its way back from each, so one path serves a group.
        """
        phases = np.column_stack([self.numbers % len(self.pieces), self.offsets])
        order = np.lexsort(phases.T)
        return [order[group] for group in runs(phases[order], len(order))]

    def way_back(self, group: IntArray) -> Iterator[tuple[Piece, float, IntArray]]:
        """(piece, length, outputs) on A's way back, for one of the groups in `sharing`.

        The outputs are those for which A has reached time 0 once it has crossed that piece. For an
        output in the piece number n, that is so after its own piece and n others.
        """
        numbers = self.numbers[group]
        latest = int(numbers[-1])
        for crossed in range(latest + 1):
            piece = self.piece(latest - crossed)
            length = piece.duration if crossed else float(self.offsets[group[0]])
            yield piece, length, group[slice(*numbers.searchsorted([crossed, crossed + 1]))]

    def crossings(self, forwards: bool) -> float:
        """How many pieces an operator crosses, for all the outputs."""
        if forwards or self.uniform:
            return self.last + 1.0
        return float(sum(self.numbers[group[-1]] + 1 for group in self.sharing))

    @cached_property
    def sample(self) -> list[tuple[Piece, float]]:
        """A few (piece, length) that stand for all, in forecasts. The costliest is the first."""
        count = min(self.last + 1, len(self.pieces))
        angles = [self.piece(n).bounds.rate * self.length(n) for n in range(count)]
        by_cost = np.argsort(angles)[::-1]
        ranks = np.linspace(0, count - 1, min(count, _SAMPLED_PIECES)).round().astype(int)
        return [(self.piece(n), self.length(n)) for n in by_cost[ranks].tolist()]

    def _before_own_piece(self, each: Array) -> Array:
        """For each output, the sum of a number over the pieces before its own."""
        periods, positions = np.divmod(self.numbers, len(self.pieces))
        before = np.append(0, np.cumsum(each))
        return np.asarray(before[positions] + (periods * before[-1] if self.periodic else 0))

    def integral(self, rate: Callable[[Bounds], float]) -> Array:
        """That of some rate of the pieces, up to each output."""
        rates = np.array([rate(piece.bounds) for piece in self.pieces])
        durations = np.minimum([piece.duration for piece in self.pieces], self.ends[-1])
        own = rates[self.numbers % len(rates)] * self.offsets
        return np.asarray(self._before_own_piece(rates * durations) + own)

    def errors(self) -> Array:
        """How far the pieces and places are from the true ones, as an angle for each output."""
        missed = np.array([piece.missed for piece in self.pieces])
        own = np.where(self.ends > 0, missed[self.numbers % len(missed)], 0)
        return errors_of(
            drive=self._before_own_piece(missed) + own,
            round_off=EPS * self.integral(lambda x: x.rate) + self.misplaced,
        )
