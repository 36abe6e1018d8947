"""Carries an operator's coefficients through a timeline whose pieces are all local."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otoccore.local import Coefficients, LocalGenerator, LocalMap, passes_work
from otoccore.operators import Map, Observable
from otoccore.runtime import EPS, Array, Work, errors_of
from otoccore.time._dynamics import Piece
from otoccore.time._timeline import Timeline
from otoccore.time._ways_back import MOST_WAITING, convoy_rows, legs_back


def clusters_of(piece: Piece) -> LocalGenerator:
    """For a dynamics that has declared itself local."""
    assert piece.local is not None
    return piece.local


class LocalCarrier:
    """What it yields is overwritten when the next is asked for."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.dims = clusters_of(timeline.piece(0)).dims

    def start(self, x: Observable) -> Coefficients:
        """The operator, with the norm 1."""
        return Coefficients.of(x.operator / (x.norm or 1.0), self.dims, x.hermitian)

    def forwards(self, x: Coefficients, which: Map) -> Iterator[tuple[int, Coefficients]]:
        """B or the state, at each output."""
        timeline = self.timeline
        everything = np.arange(len(timeline.ends))
        waiting: list[LocalMap] = []
        for number in range(timeline.last + 1):
            piece = timeline.piece(number)
            done = 0.0
            for output in sorted(
                everything[timeline.outputs_in(number)], key=timeline.offsets.item
            ):
                offset = float(timeline.offsets[output])
                yield output, x.apply(waiting + clusters_of(piece).maps(which, offset - done))
                waiting = []
                done = offset
            if number < timeline.last:
                waiting += clusters_of(piece).maps(which, piece.duration - done)
            if len(waiting) > MOST_WAITING:
                x.apply(waiting)
                waiting = []

    def backwards(self, start: Coefficients) -> Iterator[tuple[int, Coefficients]]:
        """A at time 0, from each output."""
        if self.timeline.uniform:
            yield from self.forwards(start.copy(), Map.A)
            return
        for convoy, number, piece, length in legs_back(self.timeline, [start]):
            for row, output in convoy.cross(clusters_of(piece).maps(Map.A, length), number):
                yield output, convoy.stacks()[0].row(row)

    def errors(self, size: float) -> Array:
        """Those of one operator at each output, if its mean norm starts from `size`.

        With decay the mean norm of an error can grow, but by no more than √D.
        """
        timeline = self.timeline
        clusters = max(len(clusters_of(piece).clusters) for piece in timeline.pieces)
        applications = timeline.numbers + np.arange(1, len(timeline.ends) + 1)
        angles = timeline.integral(lambda bounds: bounds.rate)
        rounding = EPS * (2 * clusters * applications + angles + 4 * len(self.dims))
        growth = np.exp(timeline.integral(lambda bounds: bounds.growth).clip(max=50))
        gain = np.minimum(max(1.0, size) * growth, timeline.bounds.norm_ratio)
        return errors_of(round_off=gain * rounding)

    def work(self, planes: int, crossings: float) -> Work:
        """For one operator across so many pieces. About every second map is fused with another."""
        maps = np.mean([len(clusters_of(piece).clusters) for piece, _ in self.timeline.sample])
        fusing = Work(calls=40 * float(maps) * crossings)
        return passes_work(math.prod(self.dims), planes, float(maps) * crossings / 2) + fusing

    def with_shared_calls(self, work: Work) -> Work:
        """Work that is done on every way back, given that a convoy makes each call only once.

        Each way also takes its first piece alone.
        """
        timeline = self.timeline
        first_pieces = len(timeline.sharing) / timeline.crossings(forwards=False)
        share = min(1.0, 1 / convoy_rows(timeline, self.dims) + first_pieces)
        return replace(work, calls=work.calls * share)
