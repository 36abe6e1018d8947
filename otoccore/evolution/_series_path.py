"""Paths for systems of any size, as a Faber series on each segment."""

import contextlib
import math
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from otoccore.evolution._bounds import Generator
from otoccore.evolution._faber import Series, reduced_series
from otoccore.evolution._paths import RecurrencePath, remove_trace, rms_norm
from otoccore.kernels import COMPILED, choose_kernel, compiled_loops
from otoccore.numerics import Checkpoints
from otoccore.operators import Observable
from otoccore.runtime import EPS, Array, on_all_cores, stop_if_asked


@dataclass(frozen=True)
class Layout:
    """How series paths of one length share out the memory."""

    series: Series
    length: float
    tol: float
    applications: float  # of the generator, over all the paths
    held: int  # segments; or terms, if the series is streamed
    batch: int = 0  # if the series is streamed, the most positions that one run of it serves
    _spare: list[Array] = field(default_factory=list)

    @contextlib.contextmanager
    def scratch(self, size: int) -> Iterator[Array]:
        """Room for one segment's terms, lent to each path in turn: fresh pages are slow."""
        room = np.empty(0)
        with contextlib.suppress(IndexError):
            room = self._spare.pop()
        room = room if room.size >= size else np.empty(size)
        yield room[:size]
        self._spare.append(room)


class _SettledError(Exception):
    """Ends a walk along the checkpoints: the operator no longer changes."""


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), -1).view(float)


class SeriesPath(RecurrencePath):
    """The walk from segment to segment."""

    def __init__(
        self, observable: Observable, generator: Generator, layout: Layout, held: int, marks: int
    ) -> None:
        step = generator.recurrence(observable.hermitian, layout.applications)
        super().__init__(observable, step, generator.noise, generator.bounds.unital)
        self.layout = layout
        self.series = layout.series
        self.held = held
        self.norm_ratio = generator.norm_ratio
        self.last = max(1, math.ceil(layout.length / self.series.span * (1 - 1e-14))) - 1
        self.across = self.series.coefficients(np.array([float(self.series.span)]))[0]
        start = self.step.packed(self.start)
        # A strong reference would be a cycle, and keep the segments until a garbage collection.
        self.checkpoints = Checkpoints(
            start, partial(SeriesPath._build, weakref.proxy(self)), held, marks
        )
        self.buffers: dict[int, Array] = {}
        self.built = 0
        self.exposure = 0.0
        self.largest = 1.0
        self.settled_from: float = math.inf  # the segment from which the operator stays as it is
        self.settled = start

    def _room(self, size: int) -> Array:
        """Each thread's own, used again and again: fresh pages are slow."""
        thread = threading.get_ident()
        if thread not in self.buffers or len(self.buffers[thread]) < size:
            self.buffers.pop(thread, None)
            self.buffers[thread] = np.empty(size)
        return self.buffers[thread][:size]

    def _terms(self, x: Array, held: int) -> Iterator[tuple[int, Array]]:
        """F_k(G) x, `held` of them at a time, each lot with its first k."""
        with self.layout.scratch(held * x.nbytes // 8) as room:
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

    def _run_segment(self, index: int, x: Array) -> tuple[Array, Array]:
        """What is kept of a segment that starts at x, and its end."""
        raise NotImplementedError

    def _build(self, index: int, x: Array) -> tuple[Array, Array]:
        if index == self.built:
            size = rms_norm(x)
            left = self.layout.length - index * self.series.span
            # The evolution contracts G X, which so bounds all that is still to come. If it is
            # unital, it contracts the traceless X too.
            speed = rms_norm(self.step(x, x, np.empty_like(x), 1, 0, 0)) if index else math.inf
            drift = min(2 * size if self.unital else math.inf, speed * left)
            if index and drift <= self.layout.tol / 4:
                self.settled_from = index
                self.settled = x
                self.truncation += self.norm_ratio * drift
                raise _SettledError
            self.built += 1
            self.exposure += size
            self.largest = max(self.largest, size)
            self.truncation += self.norm_ratio * self.series.tail * size
        kept, end = self._run_segment(index, x)
        return kept, remove_trace(end) if self.unital else end

    def held_terms(self, segment: int) -> Array | None:
        """What is held of a segment, or None if the path has settled before it."""
        with contextlib.suppress(_SettledError):
            return self.checkpoints[segment] if segment < self.settled_from else None
        return None

    def locate(self, positions: Array) -> Array:
        return np.minimum(np.floor(positions / self.series.span), min(self.last, self.settled_from))

    def rounding(self, positions: Array) -> Array:
        segments = np.minimum(self.exposure, self.largest * (positions / self.series.span + 1))
        each = self.noise * self.series.span + 4 * EPS * float(abs(self.across).sum())
        return np.asarray(self.norm_ratio * (segments * each + 16 * EPS * self.largest))


class StoredPath(SeriesPath):
    """Holds a few segments' terms, from which any position in them is one short sum."""

    name = "stored series"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.reduced = reduced_series(self.series, self.layout.tol / 4)
        self.truncation = self.reduced.error * (1 if self.unital else math.sqrt(self.dim))
        self._last_read: dict[int, tuple[tuple[int, bytes], Array]] = {}  # for each thread

    def _run_segment(self, index: int, x: Array) -> tuple[Array, Array]:
        weights = np.vstack([self.reduced.directions, self.across])
        for _, rows in self._terms(x, self.series.terms):
            combined = (weights @ _flat(rows)).view(x.dtype).reshape(-1, *x.shape)
        return combined[:-1], combined[-1].copy()  # a checkpoint must not keep the rest alive

    def prepare(self, segment: int) -> None:
        self.held_terms(segment)

    def holds(self, segment: int) -> bool:
        return segment >= self.settled_from or segment in self.checkpoints

    def preload(self) -> None:
        for segment in range(min(self.held, self.last + 1)):
            self.held_terms(segment)

    def reach(self, position: float) -> float:
        segment = round(position / self.series.span)
        if segment + self.held > self.last or self.held_terms(segment) is None:
            return math.inf
        return float((segment + self.held) * self.series.span)

    def packed_at(self, segment: int, positions: Array) -> Array:
        """The integrals over a cycle's pieces have the same nodes, again and again."""
        thread = threading.get_ident()
        request = segment, positions.tobytes()
        if thread not in self._last_read or self._last_read[thread][0] != request:
            self._last_read[thread] = request, super().packed_at(segment, positions)
        return self._last_read[thread][1]

    def read(self, segment: int, positions: Array) -> Array:
        self._last_read.pop(threading.get_ident(), None)
        basis = self.held_terms(segment)
        if basis is None:
            return np.repeat(self.settled[None], len(positions), axis=0)
        weights = self.reduced.weights(positions - segment * self.series.span)
        rows = self._room(len(positions) * basis[0].nbytes // 8).reshape(len(positions), -1)
        np.matmul(weights, _flat(basis), out=rows)
        return rows.view(basis.dtype).reshape(len(positions), *basis.shape[1:])


def add_products(total: Array, weights: Array, rows: Array, fresh: bool, kernel: str) -> None:
    """total += weights @ rows, or total = … if `fresh`. The compiled form needs no temporary."""
    if kernel != COMPILED:
        total[:] = weights @ rows + (0 if fresh else total)
    else:
        task = partial(compiled_loops().add_products, total, weights.copy(), rows, fresh)
        on_all_cores(task, total.shape[1], True)


class StreamedPath(SeriesPath):
    """Holds no terms: it runs a segment for each request, and adds up just what was asked for."""

    name = "streamed series"
    thread_safe = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.batch = self.layout.batch
        self.kernel = choose_kernel([COMPILED], self.dim, math.inf)  # only large jobs are streamed
        self.request: tuple[int, Array] | None = None

    def _run_segment(self, index: int, x: Array) -> tuple[Array, Array]:
        weights = self.request[1] if self.request and self.request[0] == index else np.empty((0, 0))
        room = self._room(len(weights) * x.nbytes // 8)
        end = np.empty_like(x)
        found = room.view(x.dtype).reshape(len(weights), *x.shape)
        for first, rows in self._terms(x, min(self.layout.held, self.series.terms)):
            lot = slice(first, first + len(rows))
            add_products(
                _flat(end[None]), self.across[None, lot], _flat(rows), first == 0, self.kernel
            )
            if len(weights):
                add_products(_flat(found), weights[:, lot], _flat(rows), first == 0, self.kernel)
        return found, end

    def read(self, segment: int, positions: Array) -> Array:
        offsets = positions - segment * self.series.span
        end = self.checkpoints.start_of(segment + 1)
        if end is not None and (abs(offsets - self.series.span) <= 2 * EPS * positions).all():
            return np.repeat(end[None], len(positions), axis=0)
        self.request = (segment, self.series.coefficients(offsets))
        self.checkpoints.forget()
        found = self.held_terms(segment)
        self.request = None
        self.checkpoints.forget()
        return np.repeat(self.settled[None], len(positions), axis=0) if found is None else found
