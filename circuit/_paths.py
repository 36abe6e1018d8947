"""An operator at every time, or every step, of an evolution that contracts its norm.

Errors are in the norm √⟨X†X⟩. A path evolves only the traceless part, so round-off stops piling up
as that part decays.
"""

import itertools
import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from circuit._faber import Series, plan_series
from circuit._limits import Work, memory_limit
from circuit._observables import Unit
from circuit._operators import dagger, mean_trace, traceless, unpack
from circuit._powers import Powers, squaring_cost
from circuit._tape import Tape
from circuit._threads import CACHED_DIMS, Each, in_turn, slices
from circuit._types import ENTRY_BYTES, EPS, Array

_CACHE_BYTES = 2.0**31
_MAX_SEGMENTS_HELD = 6
_MARKS, _FORWARD_MARKS = 24, 3  # checkpoints of a path that is read backwards, and of any other
_COLUMNS = 2**13
_TERMS, _STIFF_TERMS = 112, 320
_REDUCED = 0.75  # a segment's size after `Series.reduce`, with a view, as a share of its terms

# A real-linear map from a stack of Hermitian operators to just the numbers that a reader needs.
View: TypeAlias = Callable[[Array], Array] | None


class Shape(Protocol):
    """What planning needs to know of a generator G: 𝓛, or M − 1 if `discrete`."""

    @property
    def dim(self) -> int: ...
    @property
    def discrete(self) -> bool: ...
    @property
    def frequency(self) -> float: ...
    @property
    def damping(self) -> float: ...
    @property
    def work(self) -> Work: ...


class Flow(Shape, Protocol):
    @property
    def noise(self) -> float:
        """The round-off in G, as a rate."""

    def apply(self, x: Array, hermitian: bool) -> Array: ...
    def matrix(self) -> Array: ...
    def adjoint(self) -> "Flow": ...


def _size(x: Array) -> float:
    return float(np.linalg.norm(x)) / math.sqrt(len(x))


def batch_length(dim: int) -> int:
    """How many operators to ask of a path at once."""
    return int(np.clip(2**22 // dim**2, 4, 256))


def cached_length(dim: int) -> int:
    """How many operators to work on at once, so that they stay in the cache."""
    return max(1, 2**14 // dim**2)


class Path:
    """A path is made of pieces, and it is cheapest to ask for many positions in one piece."""

    truncation = 0.0  # a bound, over the pieces made so far

    def __init__(self, unit: Unit, noise: float) -> None:
        self.mean = mean_trace(unit.matrix)
        self.start: Array = traceless(unit.matrix)
        self.noise = noise

    def locate(self, positions: Array) -> Array:
        """The piece that holds each position."""
        return np.zeros(len(positions))

    def prepare(self, piece: int) -> None:
        """Does now the work that reading this piece would otherwise start with."""

    def preload(self, view: View) -> None:
        """Makes the first pieces, as many as can be held, and this view of them."""

    def reach(self, position: float) -> float:
        """How far past `position` the pieces can all be in memory together."""
        return math.inf

    def rounding(self, positions: Array) -> Array:
        return self.noise * positions + 16 * EPS

    def _traceless(self, piece: int, positions: Array) -> Array:
        raise NotImplementedError

    def _viewed(self, piece: int, positions: Array, view: View, each: Each) -> Array:
        stack = self._traceless(piece, positions)
        return view(stack) if view else stack

    def at(self, piece: int, positions: Array, view: View = None, each: Each = in_turn) -> Array:
        """The operators at `positions`, or a view of them. The next call may overwrite them."""
        stack = self._viewed(piece, positions, view, each)
        if self.mean:
            one = np.eye(len(self.start), dtype=complex)[None] * self.mean
            stack += view(one) if view else one
        return stack

    def sweep(self, positions: Array) -> Iterator[tuple[slice, Array]]:
        """The operators at sorted `positions`, in batches."""
        pieces = self.locate(positions * (1 - 1e-12))
        for batch in runs(pieces, batch_length(len(self.start))):
            yield batch, self.at(int(pieces[batch.start]), positions[batch])


def runs(labels: Array, longest: int) -> Iterator[slice]:
    """Slices of at most `longest` rows, within which the rows of `labels` are equal."""
    changes = np.diff(labels, axis=0).reshape(max(len(labels) - 1, 0), labels[:1].size).any(axis=1)
    edges = [0, *(np.flatnonzero(changes) + 1), len(labels)]
    for first, last in itertools.pairwise(edges):
        for start in range(first, last, longest):
            yield slice(start, min(start + longest, last))


def unitary_bytes(dim: int, outputs: int) -> float:
    """The memory for reading correlators from up to two `UnitaryPath`s."""
    return ENTRY_BYTES * float(dim) ** 2 * (10 + 2 * min(batch_length(dim), outputs))


class UnitaryPath(Path):
    """exp(−iθs) X exp(iθs), from the eigenvalues θ and their vectors."""

    def __init__(self, unit: Unit, levels: tuple[Array, Array], noise: float) -> None:
        super().__init__(unit, noise + 8 * EPS * float(abs(levels[0]).max()))
        self.angles, self.vectors = levels[0], levels[1].astype(complex)
        self.rotated = dagger(self.vectors) @ self.start @ self.vectors

    def rounding(self, positions: Array) -> Array:
        return super().rounding(positions) + 4 * EPS * math.sqrt(len(self.start))

    def _traceless(self, piece: int, positions: Array) -> Array:
        turned = self.vectors * np.exp(-1j * np.multiply.outer(positions, self.angles))[:, None]
        return np.asarray(turned @ self.rotated @ dagger(turned))


class SquaredPath(Path):
    """For small systems: G as a D²×D² matrix."""

    def __init__(self, unit: Unit, flow: Flow, length: float) -> None:
        super().__init__(unit, flow.noise)
        self.powers = Powers(flow.matrix(), flow.discrete, length)
        self.probes = np.append(0, self.powers.unit * 2.0 ** np.arange(len(self.powers.levels)))
        self.sizes = np.array([_size(x) for x in self._traceless(0, self.probes)])

    def rounding(self, positions: Array) -> Array:
        widths = np.diff(self.probes, append=np.inf)
        spent = np.clip(positions[:, None] - self.probes, 0, widths)
        return np.asarray(self.noise * (spent @ self.sizes) + EPS * (8 + len(self.probes)))

    def _traceless(self, piece: int, positions: Array) -> Array:
        dim = len(self.start)
        flat = self.powers.apply(self.start.ravel(), positions)
        flat[:, :: dim + 1] -= flat[:, :: dim + 1].mean(axis=1, keepdims=True)
        return flat.reshape(-1, dim, dim)


class _SettledError(Exception):
    """Ends a walk along the tape: the operator no longer changes."""


class SeriesPath(Path):
    """For any size: a Faber series on each segment, with a few segments held at once.

    A segment is held as rows of real numbers. A Hermitian X needs only half of them: Re X + Im X.
    """

    def __init__(self, unit: Unit, flow: Flow, plan: "Plan", held: int, marks: int) -> None:
        super().__init__(unit, flow.noise)
        assert plan.series is not None
        self.flow, self.plan, self.series, self.held = flow, plan, plan.series, held
        self.hermitian = unit.hermitian
        self.last = max(1, math.ceil(plan.length / self.series.span * (1 - 1e-14))) - 1
        self.across = self.series.coefficients(np.array([float(self.series.span)]))[0]
        self.directions, self.truncation = self.series.reduce(plan.tol / 4)
        # A strong reference would be a cycle, and keep the segments until a garbage collection.
        self.tape = Tape(self.start, partial(SeriesPath._build, weakref.proxy(self)), held, marks)
        self.buffer = np.empty(0)
        self.built, self.exposure = 0, 0.0
        self.settled: tuple[float, Array] = (math.inf, self.start)

    def _apply(self, x: Array) -> Array:
        return self.flow.apply(x, self.hermitian)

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
            size = _size(x)
            # The evolution contracts both X and G X, so either bounds all that is still to come.
            left = self.plan.length - index * self.series.span
            drift = min(2 * size, _size(self._apply(x)) * left) if index else math.inf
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
            held = self.tape[piece]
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
            slices(flat.shape[1], _COLUMNS),
        )
        if view is None:
            return self._operators(result, each)
        return result.view(basis.dtype).reshape(-1, *basis.shape[1:])


@dataclass(frozen=True)
class Plan:
    """How to make paths of one length, and what they cost together. No `series` means squaring."""

    dim: int
    length: float
    tol: float
    series: Series | None
    held: int
    work: Work
    bytes: float
    _spare: list[Array] = field(default_factory=list)

    @contextmanager
    def scratch(self) -> Iterator[Array]:
        """Room for one segment's terms, lent to each path in turn: fresh pages are slow."""
        assert self.series is not None
        try:
            room = self._spare.pop()
        except IndexError:
            room = np.empty(2 * self.series.terms * self.dim**2)
        yield room
        self._spare.append(room)

    def path(self, unit: Unit, flow: Flow, backwards: bool = False) -> Path:
        """A path that is read `backwards` needs checkpoints, and room for one more segment."""
        if self.series is None:
            return SquaredPath(unit, flow, self.length)
        return SeriesPath(
            unit, flow, self, self.held + backwards, _MARKS if backwards else _FORWARD_MARKS
        )


def plan_paths(
    shape: Shape, length: float, tol: float, paths: int, outputs: float, packed: bool = False
) -> Plan:
    """The cheaper way to follow `paths` operators, and to read each at `outputs` positions.

    `packed` promises that they are Hermitian and read without views, and so take half the room.
    """
    operator = ENTRY_BYTES * float(shape.dim) ** 2
    budget = min(_CACHE_BYTES, memory_limit() / 2)
    row = operator / 2 if packed else operator
    room = budget / row

    def series_of(terms: float) -> Series:
        # One segment in full, and at least 1½ reduced segments for each path, must fit.
        terms = int(max(24, min(terms, room / (1 + 1.5 * _REDUCED * paths))))
        return plan_series(shape.frequency, shape.damping, shape.discrete, length, tol / 2, terms)

    series = series_of(_TERMS)
    if shape.damping > 4 * shape.frequency and series.span < length:
        series = series_of(_STIFF_TERMS)  # here the span grows as the square of the terms
    segments = math.ceil(length / series.span)
    reduced = series.terms * (1 if series.is_stepping else _REDUCED)
    held = int(np.clip((room - series.terms) / (reduced * paths) - 0.5, 1, _MAX_SEGMENTS_HELD))
    applications = segments * series.terms * (1 if segments <= held + 1 else 1.5)
    reading = Work(4 * reduced * shape.dim**2, 2 * operator, 1) * outputs
    work = ((shape.work + Work(0, 6 * operator, 6)) * applications + reading) * paths
    kept = min(held + 0.5, segments) * reduced
    marks = min(segments, (_MARKS + _FORWARD_MARKS) / 2) + 4
    buffers = operator * min(batch_length(shape.dim), outputs) * paths * 2
    scratch = series.terms * (paths if shape.dim in CACHED_DIMS else 1)
    size = row * (kept * paths + scratch) + operator * marks * paths + buffers
    plan = Plan(shape.dim, length, tol, series, held, work + Work(calls=800) * paths, size)
    units = length if shape.discrete else length * (shape.frequency + shape.damping)
    work, size = squaring_cost(shape.dim**2, units, outputs)
    if size * paths <= budget and (work * paths).seconds < plan.work.seconds:
        return Plan(shape.dim, length, tol, None, 0, work * paths, size * paths + buffers)
    return plan
