"""Carries operators through a timeline, by any of the three maps.

B and the state go forwards, so one path serves every output. A goes back from each output to 0.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from otoccore.evolution import (
    MOST_TERMS,
    Bounds,
    Generator,
    LocalPath,
    OperatorPath,
    PathMaker,
    Reading,
    TaylorPath,
    TaylorSeries,
    UnitaryPath,
    plan_local_paths,
    plan_paths,
    series_work,
    sweep_together,
    unitary_bytes,
)
from otoccore.kernels import Recurrence
from otoccore.operators import Map, Observable, hermitian_part
from otoccore.runtime import (
    EPS,
    Array,
    IntArray,
    Plan,
    Work,
    choose,
    costs,
    errors_of,
    held_bytes,
    kept,
    product_work,
)
from otoccore.time._dynamics import Basis, Piece
from otoccore.time._timeline import START, Timeline

LAST_DIGITS = 1e-14
_NO_ERRORS = errors_of(round_off=0.0)

Letter: TypeAlias = tuple[Observable, Map]


class Arrival(NamedTuple):
    """Some operators at some of the outputs."""

    outputs: IntArray
    stacks: list[Array]  # one for each operator; the next arrival may overwrite them
    errors: Array  # for each output, the largest among the operators


class _Reused:
    """A generator that serves `uses` paths. It builds its kernel once, for all of them."""

    def __init__(self, generator: Generator, uses: float) -> None:
        self.generator = generator
        self.uses = uses
        self.bounds = generator.bounds
        self.noise = generator.noise
        self.norm_ratio = generator.norm_ratio
        self.matrix = generator.matrix
        self._kernels: dict[bool, Recurrence] = {}

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        if hermitian not in self._kernels:
            self._kernels[hermitian] = self.generator.recurrence(
                hermitian, applications * self.uses
            )
        return self._kernels[hermitian]


class Carrier:
    """Follows operators of norm 1 through each piece by the cheapest kind of path.

    Args:
        timeline: the pieces and the outputs.
        reading: how the paths in one piece will be read.
        tol: the truncation allowed in one piece.

    Attributes:
        forms: those of the last path that it made, for the record of what ran.
    """

    def __init__(self, timeline: Timeline, reading: Reading, tol: float = LAST_DIGITS) -> None:
        self.timeline = timeline
        self.reading = reading
        self.tol = tol
        self.forms: tuple[str, ...] = ()
        self._generators: dict[Any, Generator] = {}
        self._plans: dict[Any, Plan[PathMaker]] = {}
        self._series: dict[Any, TaylorSeries] = {}

    @classmethod
    def for_outputs(
        cls, timeline: Timeline, paths: int, packed: bool, tol: float = LAST_DIGITS
    ) -> "Carrier":
        """For so many operators at once, which are read at the outputs alone."""
        outputs = math.ceil(len(timeline.ends) / (timeline.last + 1))
        tol = tol if timeline.uniform else max(tol / (timeline.last + 1), LAST_DIGITS / 10)
        return cls(timeline, Reading(paths, outputs, packed), tol)

    # A subclass can carry other objects than the system's operators, through these five.

    keeps_hermitian = True
    takes_local_maps = True

    def bounds_of(self, bounds: Bounds) -> Bounds:
        """The bounds for what is carried, given those for the system's operators."""
        return bounds

    def generator_of(self, term: Any, which: Map) -> Generator:
        generator: Generator = term.maps.of(which)
        return generator

    def rotates(self, piece: Piece) -> bool:
        """Whether one diagonalisation serves the piece."""
        return piece.closed and not piece.driven

    # One piece.

    @cached_property
    def _uses(self) -> float:
        return self.timeline.crossings(forwards=False)

    def _generator(self, term: Any, which: Map) -> Generator:
        def make() -> Generator:
            return _Reused(self.generator_of(term, which), self._uses)

        return kept(self._generators, (term, which), make)

    def _constant_plan(self, piece: Piece, length: float) -> Plan[PathMaker]:
        def make() -> Plan[PathMaker]:
            return plan_paths(self.bounds_of(piece.bounds), length, self.tol, self.reading)

        return kept(self._plans, (piece.terms, length), make)

    def _taylor_series(self, piece: Piece, length: float, which: Map) -> TaylorSeries:
        def make() -> TaylorSeries:
            if which.forwards:
                weights = piece.weights_between(0.0, length)
            else:
                weights = piece.weights_between(length, 0.0)
            rates = np.array([self.bounds_of(term.bounds).rate for term in piece.terms])
            return TaylorSeries(length * weights.T, rates, length * float(piece.sizes @ rates))

        return kept(self._series, (piece, length, which.forwards), make)

    def _taylor_segments_held(self, dim: int) -> int:
        """A quadrature comes back to a segment, and other readers do not."""
        each = MOST_TERMS * self.reading.operator_bytes(dim) * self.reading.paths
        return max(2, int(held_bytes() / 2 / each)) if self.reading.lines else 1

    def path(
        self, letter: Letter, piece: Piece, length: float, basis: Basis | None = None
    ) -> OperatorPath:
        """An operator's path through the first `length` of a piece, in its map's direction.

        Args:
            letter: the operator at position 0 of the path, and its map.
            piece, length: for A, position 0 is at the offset `length`.
            basis: in a constant piece, the one that the operator is in, if not the usual one.
        """
        x, which = letter
        path: OperatorPath
        if piece.local and self._piece_plan(piece, length).name == LocalPath.name:
            path = LocalPath(x, piece.local, which)
        elif self.rotates(piece):
            path = UnitaryPath(x, piece.terms[0].rotation.of(which))
        elif piece.driven and length:
            bounds = self.bounds_of(piece.bounds)
            generators = [self._generator(term, which) for term in piece.terms]
            series = self._taylor_series(piece, length, which)
            held = self._taylor_segments_held(bounds.dim)
            tol = self.tol / bounds.norm_ratio
            path = TaylorPath(x, generators, bounds, series, length, tol, held)
        else:
            generator = self._generator(basis or piece.terms[0], which)
            read_backwards = bool(self.reading.lines) and which.forwards
            path = self._constant_plan(piece, length).run(x, generator, read_backwards)
        self.forms = path.forms
        return path

    def errors(self, path: OperatorPath, which: Map, positions: Array) -> Array:
        """Those of a path that has been read, in the norm that the whole evolution contracts.

        A later piece that decays can enlarge an error by its `norm_ratio`. A path's errors hold the
        ratio of its own piece already.
        """
        ratio = self.bounds_of(self.timeline.bounds).norm_ratio
        if which is Map.STATE and not isinstance(path, UnitaryPath):
            ratio = 1.0  # its errors already follow the size of the state
        return np.asarray(path.errors(positions) * max(1.0, ratio / path.norm_ratio))

    def _errors(self, paths: list[OperatorPath], letters: Sequence[Letter], at: Array) -> Array:
        pairs = zip(paths, letters, strict=True)
        each = np.array([self.errors(path, which, at) for path, (_, which) in pairs])
        return np.asarray(each.max(axis=0))

    def ends(
        self, paths: list[OperatorPath], letters: Sequence[Letter], length: float
    ) -> tuple[list[Letter], Array]:
        """The letters at the end of their paths, and the errors that those add."""
        moved = []
        for path, (x, which) in zip(paths, letters, strict=True):
            end = path.end(length)
            if x.hermitian and self.keeps_hermitian:
                end = hermitian_part(end)  # so that the next path can be packed too
            moved.append((Observable(end, 1.0), which))
        return moved, self._errors(paths, letters, np.array([length]))[0]

    def across(
        self, letters: Sequence[Letter], piece: Piece, length: float
    ) -> tuple[list[Letter], Array]:
        """The letters after the first `length` of a piece, and the errors that this adds."""
        if not length or not piece.bounds.rate:
            return list(letters), _NO_ERRORS
        return self.ends([self.path(x, piece, length) for x in letters], letters, length)

    # The whole time.

    def to_outputs(self, letters: Sequence[Letter]) -> Iterator[Arrival]:
        """The operators at every output, each once. Unless time is uniform, they go one way."""
        if self.timeline.uniform or all(which.forwards for _, which in letters):
            return self.forwards(letters)
        return self._backwards(letters)

    def forwards(self, letters: Sequence[Letter], packed: bool = False) -> Iterator[Arrival]:
        """The same for maps that go forwards. `packed` gives Hermitian ones as Re X + Im X."""
        timeline = self.timeline
        errors = _NO_ERRORS
        for number, (piece, length, outputs) in enumerate(timeline.way_forwards()):
            paths = [self.path(letter, piece, length) for letter in letters]
            offsets = timeline.offsets[outputs]
            for part, stacks in sweep_together(paths, offsets, packed):
                added = self._errors(paths, letters, offsets[part])
                yield Arrival(outputs[part], stacks, errors + added)
            if number < timeline.last:
                letters, added = self.ends(paths, letters, length)
                errors = errors + added

    def _backwards(self, start: Sequence[Letter]) -> Iterator[Arrival]:
        for group in self.timeline.sharing:
            letters = start
            errors = errors_of(round_off=4 * EPS)
            for piece, length, arrived in self.timeline.way_back(group):
                letters, added = self.across(letters, piece, length)
                errors = errors + added
                for output in arrived:
                    stacks = [x.matrix[None] for x, _ in letters]
                    yield Arrival(np.array([output]), stacks, errors[None])

    def to_output(self, x: Array, which: Map, output: int) -> tuple[Array, Array]:
        """One operator at one output, and its errors."""
        letters = [(Observable(x, 1.0), which)]
        errors = _NO_ERRORS
        for part in self.timeline.parts(START, self.timeline.places[output], which.forwards):
            letters, added = self.across(letters, part.piece, part.length)
            errors = errors + added
        return letters[0][0].matrix, errors

    # Forecasts.

    def _piece_plan(self, piece: Piece, length: float) -> Plan[Any]:
        """A quadrature reads an open piece at many nodes, which a series does better."""
        whole = self._plan_with_matrices(piece, length)
        integrated = self.reading.lines and not piece.closed
        if not piece.local or not self.takes_local_maps or integrated:
            return whole
        reading = replace(self.reading, outputs=1) if self.reading.lines else self.reading
        local = plan_local_paths(piece.local, reading)
        if self.rotates(piece) and not self.timeline.uniform:  # each piece has its eigenvectors
            whole = replace(whole, work=whole.work + product_work(piece.bounds.dim, 4))
        return choose([whole, local])

    def _plan_with_matrices(self, piece: Piece, length: float) -> Plan[Any]:
        bounds = self.bounds_of(piece.bounds)
        reading = self.reading
        if self.rotates(piece):
            work = product_work(bounds.dim, 2 + 2 * reading.outputs) + Work(calls=30)
            size = unitary_bytes(bounds.dim, int(reading.outputs)) * max(1, reading.paths / 2)
            return Plan(UnitaryPath.name, work * reading.paths, size, None)
        if not piece.driven:
            return self._constant_plan(piece, length)
        # The numbers from here on were fitted to timings, and to peaks of memory.
        angle = (bounds.rate + 4 * piece.drive_frequency) * length + 3
        operator = reading.operator_bytes(bounds.dim)
        if bounds.dim < costs.COMPILED_DIM:  # all the terms are then one product
            bounds = replace(bounds, work=replace(bounds.work, calls=0))
        bounds = replace(bounds, work=bounds.work + Work(traffic=MOST_TERMS / 8 * operator))
        work = series_work(bounds, reading, costs.TAYLOR_PER_RADIAN * angle, MOST_TERMS)
        segments = min(angle / 3 + 1, self._taylor_segments_held(bounds.dim) + 1)
        held = MOST_TERMS * segments + min(angle, costs.BACKWARD_MARKS) + 2 * len(piece.terms) + 12
        return Plan(TaylorPath.name, work * reading.paths, held * operator * reading.paths, None)

    def plan(self, crossings: float) -> Plan["Carrier"]:
        """The cost of carrying its operators across so many pieces. Its name is that of a path."""
        plans = [self._piece_plan(*crossing) for crossing in self.timeline.sample]
        work = sum((plan.work for plan in plans), Work()) * (crossings / len(plans))
        size = max(plan.bytes for plan in plans)
        return Plan(plans[0].name, work, size, self, takes_every_step=plans[0].takes_every_step)
