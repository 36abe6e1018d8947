"""A path for systems of any size, as a Faber series on each segment."""

import math
import weakref
from functools import partial

import numpy as np

from circuit.numerics._checkpoints import Checkpoints
from circuit.numerics._generators import Generator
from circuit.numerics._paths import OperatorPath, Plan, View, rms_norm
from circuit.operators import Observable, traceless, unpack
from circuit.runtime import CACHE_COLUMNS, EPS, Array, Each, cached_length, in_turn, slices


class _SettledError(Exception):
    """Ends a walk along the checkpoints: the operator no longer changes."""


class SeriesPath(OperatorPath):
    """For any size: a Faber series on each segment, with a few segments held at once.

    A segment is held as rows of real numbers. A Hermitian X needs only half of them: Re X + Im X.
    """

    def __init__(
        self, observable: Observable, generator: Generator, plan: Plan, held: int, marks: int
    ) -> None:
        super().__init__(observable, generator.noise)
        assert plan.series is not None
        self.generator, self.plan, self.series, self.held = generator, plan, plan.series, held
        self.hermitian = observable.hermitian
        self.last = max(1, math.ceil(plan.length / self.series.span * (1 - 1e-14))) - 1
        self.across = self.series.coefficients(np.array([float(self.series.span)]))[0]
        self.directions, self.truncation = self.series.reduce(plan.tol / 4)
        # A strong reference would be a cycle, and keep the segments until a garbage collection.
        self.checkpoints = Checkpoints(
            self.start, partial(SeriesPath._build, weakref.proxy(self)), held, marks
        )
        self.buffer = np.empty(0)
        self.built, self.exposure = 0, 0.0
        self.settled: tuple[float, Array] = (math.inf, self.start)

    def _apply(self, x: Array) -> Array:
        return self.generator.apply(x, self.hermitian)

    def _operators(self, rows: Array, each: Each = in_turn) -> Array:
        shape = (len(rows), *self.start.shape)
        if not self.hermitian:
            return rows.view(complex).reshape(shape)
        packed, stack = rows.reshape(shape), np.empty(shape, dtype=complex)
        parts = slices(len(rows), cached_length(len(self.start)))
        each(lambda part: unpack(packed[part], out=stack[part]), parts)
        return stack

    def _build(self, index: int, x: Array) -> tuple[dict[View, Array], Array]:
        if index == self.built:
            size = rms_norm(x)
            # The evolution contracts both X and G X, so either bounds all that is still to come.
            left = self.plan.length - index * self.series.span
            drift = min(2 * size, rms_norm(self._apply(x)) * left) if index else math.inf
            if drift <= self.plan.tol / 4:
                self.settled = (index, x)
                self.truncation += drift
                raise _SettledError
            self.built += 1
            self.exposure += size
            self.truncation += self.series.tail * size
        with self.plan.scratch() as room:
            rows = room[: len(room) // (1 + self.hermitian)].reshape(self.series.terms, -1)
            for row, term in zip(rows, self.series.polynomials(self._apply, x), strict=True):
                if self.hermitian:
                    np.add(term.real, term.imag, out=row.reshape(x.shape))
                else:
                    row.view(complex)[:] = term.ravel()
            (end,) = self._operators(self.across[None] @ rows)
            return {None: self.directions @ rows}, traceless(end)

    def _basis(self, piece: int, view: View = None) -> Array | None:
        """What spans a piece, or None if the path has settled before it."""
        if piece >= self.settled[0]:
            return None
        try:
            held = self.checkpoints[piece]
        except _SettledError:
            return None
        if view and view not in held:
            parts = slices(len(held[None]), 4)
            held[view] = np.concatenate([view(self._operators(held[None][n])) for n in parts])
        return held[view]

    def prepare(self, piece: int) -> None:
        self._basis(piece)

    def preload(self, view: View) -> None:
        for piece in range(min(self.held, self.last + 1)):
            self._basis(piece, view)

    def locate(self, positions: Array) -> Array:
        return np.minimum(np.floor(positions / self.series.span), min(self.last, self.settled[0]))

    def reach(self, position: float) -> float:
        piece = round(position / self.series.span)
        if piece + self.held > self.last or self._basis(piece) is None:
            return math.inf
        return float((piece + self.held) * self.series.span)

    def rounding(self, positions: Array) -> Array:
        segments = np.minimum(self.exposure, positions / self.series.span + 1)
        amplified = 4 * EPS * float(abs(self.across).sum())
        return np.asarray(segments * (self.noise * self.series.span + amplified) + 16 * EPS)

    def _viewed(self, piece: int, positions: Array, view: View, each: Each) -> Array:
        basis = self._basis(piece, view)
        if basis is None:
            stack = np.tile(self.settled[1], (len(positions), 1, 1))
            return view(stack) if view else stack
        flat = basis.reshape(len(self.directions), -1).view(float)
        size = len(positions) * flat.shape[1]
        if self.buffer.size < size:
            self.buffer = np.empty(size)
        weights = self.series.coefficients(positions - piece * self.series.span) @ self.directions.T
        result = self.buffer[:size].reshape(len(positions), -1)
        each(
            lambda part: np.matmul(weights, flat[:, part], out=result[:, part]),
            slices(flat.shape[1], CACHE_COLUMNS),
        )
        if view is None:
            return self._operators(result, each)
        return result.view(basis.dtype).reshape(-1, *basis.shape[1:])
