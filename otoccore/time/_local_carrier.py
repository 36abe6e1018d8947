"""The round-off and the cost of carrying coefficients through pieces that are all local."""

import math
from dataclasses import replace

import numpy as np

from otoccore.local import Coefficients, LocalGenerator, passes_work
from otoccore.operators import Observable
from otoccore.runtime import EPS, Array, Work, errors_of
from otoccore.time._dynamics import Piece
from otoccore.time._timeline import Timeline
from otoccore.time._ways_back import convoy_rows


def clusters_of(piece: Piece) -> LocalGenerator:
    """For a dynamics that has declared itself local."""
    assert piece.local is not None
    return piece.local


class LocalCarrier:
    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.dims = clusters_of(timeline.piece(0)).dims

    def start(self, x: Observable) -> Coefficients:
        """The operator, with the norm 1."""
        return Coefficients.of(x.operator / (x.norm or 1.0), self.dims, x.hermitian)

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
