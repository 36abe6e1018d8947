"""Paths for systems of any size, as a Faber series on each segment."""

import contextlib
import math
import threading
import weakref
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from circuit.evolution._generators import Generator
from circuit.evolution._paths import OperatorPath, Plan, View, rms_norm
from circuit.kernels import compiled_loops
from circuit.numerics import Checkpoints
from circuit.operators import Observable
from circuit.runtime import EPS, Array, on_all_cores, stop_if_asked

_Block: TypeAlias = dict[View, Array]


class _SettledError(Exception):
    """Ends a walk along the checkpoints: the operator no longer changes."""


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), -1).view(float)


class SeriesPath(OperatorPath):
    """The walk from segment to segment. Operators are in the form that the recurrence holds."""

    def __init__(
        self, observable: Observable, generator: Generator, plan: Plan, held: int, marks: int
    ) -> None:
        super().__init__(observable, generator.noise)
        assert plan.series is not None
        self.plan, self.series, self.held = plan, plan.series, held
        self.step = generator.recurrence(observable.hermitian, plan.applications)
        self.last = max(1, math.ceil(plan.length / self.series.span * (1 - 1e-14))) - 1
        self.across = self.series.coefficients(np.array([float(self.series.span)]))[0]
        start = self.step.packed(self.start)
        # A strong reference would be a cycle, and keep the segments until a garbage collection.
        self.checkpoints = Checkpoints(
            start, partial(SeriesPath._build, weakref.proxy(self)), held, marks
        )
        self.buffers: dict[int, Array] = {}
        self.built, self.exposure = 0, 0.0
        self.settled: tuple[float, Array] = (math.inf, start)

    def _unpacked(self, rows: Array) -> Array:
        return self.step.unpacked(rows)

    def _room(self, size: int) -> Array:
        """Each thread's own, used again and again: fresh pages are slow."""
        thread = threading.get_ident()
        if len(self.buffers.get(thread, ())) < size:
            self.buffers.pop(thread, None)
            self.buffers[thread] = np.empty(size)
        return self.buffers[thread][:size]

    def _terms(self, x: Array, held: int) -> Iterator[tuple[int, Array]]:
        """F_k(G) x, `held` of them at a time, each lot with its first k."""
        with self.plan.scratch(held * x.nbytes // 8) as room:
            rows = room.view(x.dtype).reshape(held, *x.shape)
            rows[0] = x
            for k in range(1, self.series.terms):
                stop_if_asked()
                if k % held == 0:
                    yield k - held, rows
                previous = rows[max(k - 2, 0) % held]
                self.step(rows[(k - 1) % held], previous, rows[k % held], *self.series.weights(k))
            first = (self.series.terms - 1) // held * held
            yield first, rows[: self.series.terms - first]

    def _segment(self, index: int, x: Array) -> tuple[_Block, Array]:
        raise NotImplementedError

    def _build(self, index: int, x: Array) -> tuple[_Block, Array]:
        if index == self.built:
            size = rms_norm(x)
            # The evolution contracts both X and G X, so either bounds all that is still to come.
            left = self.plan.length - index * self.series.span
            speed = rms_norm(self.step(x, x, np.empty_like(x), 1, 0, 0)) if index else math.inf
            if index and (drift := min(2 * size, speed * left)) <= self.plan.tol / 4:
                self.settled = (index, x)
                self.truncation += drift
                raise _SettledError
            self.built += 1
            self.exposure += size
            self.truncation += self.series.tail * size
        block, end = self._segment(index, x)
        diagonal = np.einsum("...ii->...i", end)
        diagonal -= diagonal.mean(axis=-1, keepdims=True)
        return block, end

    def block(self, piece: int) -> _Block | None:
        """What is held of a piece, or None if the path has settled before it."""
        with contextlib.suppress(_SettledError):
            return self.checkpoints[piece] if piece < self.settled[0] else None
        return None

    def _constant(self, x: Array, count: int, view: View) -> Array:
        return np.repeat(view(x[None]) if view else x[None], count, axis=0)

    def locate(self, positions: Array) -> Array:
        return np.minimum(np.floor(positions / self.series.span), min(self.last, self.settled[0]))

    def rounding(self, positions: Array) -> Array:
        segments = np.minimum(self.exposure, positions / self.series.span + 1)
        amplified = 4 * EPS * float(abs(self.across).sum())
        return np.asarray(segments * (self.noise * self.series.span + amplified) + 16 * EPS)


class StoredPath(SeriesPath):
    """Holds a few segments' terms, from which any position in them is one short sum."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.directions, self.truncation = self.series.reduce(self.plan.tol / 4)

    def _segment(self, index: int, x: Array) -> tuple[_Block, Array]:
        for _, rows in self._terms(x, self.series.terms):
            basis, end = (
                (weights @ _flat(rows)).view(x.dtype).reshape(-1, *x.shape)
                for weights in (self.directions, self.across)
            )
        return {None: basis}, end[0]

    def _basis(self, piece: int, view: View) -> Array | None:
        held = self.block(piece)
        if held and view and view not in held:
            held[view] = view(held[None])
        return held[view] if held else None

    def prepare(self, piece: int, view: View) -> None:
        self._basis(piece, view)

    def holds(self, piece: int) -> bool:
        return piece >= self.settled[0] or piece in self.checkpoints

    def preload(self, view: View) -> None:
        for piece in range(min(self.held, self.last + 1)):
            self._basis(piece, view)

    def reach(self, position: float) -> float:
        piece = round(position / self.series.span)
        if piece + self.held > self.last or self.block(piece) is None:
            return math.inf
        return float((piece + self.held) * self.series.span)

    def read(self, piece: int, positions: Array, view: View) -> Array:
        basis = self._basis(piece, view)
        if basis is None:
            return self._constant(self.settled[1], len(positions), view)
        weights = self.series.coefficients(positions - piece * self.series.span) @ self.directions.T
        rows = self._room(len(positions) * basis[0].nbytes // 8).reshape(len(positions), -1)
        np.matmul(weights, _flat(basis), out=rows)
        return rows.view(basis.dtype).reshape(len(positions), *basis.shape[1:])


class StreamedPath(SeriesPath):
    """Holds no terms: it runs a segment for each request, and adds up just what was asked for."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.batch = self.plan.batch
        self.request: tuple[int, Array] | None = None

    def _segment(self, index: int, x: Array) -> tuple[_Block, Array]:
        def add(total: Array, weights: Array, rows: Array) -> None:
            task = partial(
                compiled_loops().add_products,
                _flat(total),
                np.ascontiguousarray(weights),
                _flat(rows),
                first == 0,
            )
            on_all_cores(task, total[0].nbytes // 8, True)

        end, found = np.empty_like(x), dict[View, Array]()
        for first, rows in self._terms(x, min(self.plan.held, self.series.terms)):
            lot = slice(first, first + len(rows))
            add(end[None], self.across[None, lot], rows)
            if self.request and self.request[0] == index:
                weights = self.request[1]
                room = self._room(len(weights) * x.nbytes // 8)
                found[None] = room.view(x.dtype).reshape(len(weights), *x.shape)
                add(found[None], weights[:, lot], rows)
        return found, end

    def read(self, piece: int, positions: Array, view: View) -> Array:
        offsets, end = positions - piece * self.series.span, self.checkpoints.start_of(piece + 1)
        if end is not None and (abs(offsets - self.series.span) <= 2 * EPS * positions).all():
            return self._constant(end, len(positions), None)
        self.request = (piece, self.series.coefficients(offsets))
        self.checkpoints.forget()
        found, self.request = self.block(piece), None
        self.checkpoints.forget()
        return (
            self._constant(self.settled[1], len(positions), None) if found is None else found[None]
        )

    def finished(self, rows: Array, view: View) -> Array:
        return super().finished(view(rows) if view else rows, view)
