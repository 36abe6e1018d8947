"""The path of an operator under a drive, as Taylor's series on each segment."""

import weakref
from collections.abc import Sequence
from functools import partial

import numpy as np

from otoccore.evolution._bounds import Bounds, Generator
from otoccore.evolution._paths import RecurrencePath, remove_trace, rms_norm
from otoccore.evolution._taylor import TaylorSeries, sum_of
from otoccore.numerics import Checkpoints
from otoccore.operators import Observable
from otoccore.runtime import EPS, Array, costs


def shares_to_weights(shares: Array, count: int) -> Array:
    """The weights θʲ of so many Taylor terms, as a row for each share θ of their segment."""
    return np.asarray(shares[:, None] ** np.arange(count))


class TaylorPath(RecurrencePath):
    """Holds a few segments' terms, from which any position in them is one short sum.

    Args:
        observable: the operator at position 0.
        generators: the G_m in G = Σ_m c_m(s) G_m.
        bounds: those of G.
        series: its segments and weights, in units of the length.
        length: the last position.
        tol: what the series may leave out, in all.
        held: how many segments to keep.
    """

    name = "Taylor series"

    def __init__(
        self,
        observable: Observable,
        generators: Sequence[Generator],
        bounds: Bounds,
        series: TaylorSeries,
        length: float,
        tol: float,
        held: int,
    ) -> None:
        applications = costs.TAYLOR_PER_RADIAN * 4 * len(series) * len(generators)
        steps = [
            generator.recurrence(observable.hermitian, applications) for generator in generators
        ]
        super().__init__(observable, steps[0], EPS * bounds.rate, bounds.unital)
        start = self.step.packed(self.start)
        self.apply = sum_of(steps, start)
        self.series = series
        self.edges = length * series.segments.edges
        self.tiny = max(tol / len(series), EPS / 100)
        self.held = held
        self.built = 0
        self.largest = 0.0
        self.cancelled = 0.0  # the sum of the sizes of all the terms so far
        # A strong reference would be a cycle, and keep the segments until a garbage collection.
        build = partial(TaylorPath._build, weakref.proxy(self))
        marks = costs.BACKWARD_MARKS if held > 1 else costs.FORWARD_MARKS
        self.checkpoints = Checkpoints(start, build, held, marks)

    def _build(self, segment: int, x: Array) -> tuple[Array, Array]:
        terms, rest = self.series.terms(segment, self.apply, x, self.tiny)
        if segment == self.built:
            self.built += 1
            self.truncation += rest
            self.largest = max(self.largest, rms_norm(x))
            self.cancelled += rms_norm(terms)
        end = terms.sum(axis=0)
        return terms, remove_trace(end) if self.unital else end

    def locate(self, positions: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], positions, side="right")

    def prepare(self, segment: int) -> None:
        self.checkpoints[segment]

    def holds(self, segment: int) -> bool:
        return segment in self.checkpoints

    def preload(self) -> None:
        self.prepare(min(self.held, len(self.series)) - 1)

    def rounding(self, positions: Array) -> Array:
        in_terms = 2 * EPS * self.cancelled
        return np.asarray(in_terms + self.largest * (self.noise * positions + 16 * EPS))

    def read(self, segment: int, positions: Array) -> Array:
        terms = self.checkpoints[segment]
        start, stop = self.edges[segment : segment + 2]
        weights = shares_to_weights((positions - start) / (stop - start), len(terms))
        rows = weights @ terms.reshape(len(terms), -1).view(float)
        return np.asarray(rows.view(terms.dtype).reshape(len(positions), *terms.shape[1:]))
