"""An operator at every time, or every step, of an evolution that contracts its norm.

Errors are in the norm √⟨X†X⟩. A path evolves only the traceless part, so round-off stops piling up
as that part decays.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from circuit.evolution._faber import Series
from circuit.evolution._generators import Generator
from circuit.evolution._powers import Powers
from circuit.operators import Observable, dagger, dense, mean_trace, pack, traceless
from circuit.runtime import EPS, Array, Work, batch_length, cached_length, slices

# A real-linear map from a stack of packed Hermitian operators to just the numbers that a reader
# needs.
View: TypeAlias = Callable[[Array], Array] | None


def rms_norm(x: Array) -> float:
    return float(np.linalg.norm(x)) / math.sqrt(x.shape[-1])


class OperatorPath:
    """A path is made of pieces, and it is cheapest to ask for many positions in one piece."""

    truncation = 0.0  # a bound, over the pieces made so far

    def __init__(self, observable: Observable, noise: float) -> None:
        self.mean = mean_trace(observable.operator) / (observable.norm or 1.0)
        self.observable, self.dim = observable, int(observable.operator.shape[0])
        self.batch = batch_length(self.dim)  # the most positions to ask for at once
        self.noise = noise

    @property
    def start(self) -> Array:
        return dense(traceless(self.observable.operator) / (self.observable.norm or 1.0))

    def locate(self, positions: Array) -> Array:
        """The piece that holds each position."""
        return np.zeros(len(positions))

    def prepare(self, piece: int, view: View) -> None:
        """Does now the work that reading this piece would otherwise start with."""

    def holds(self, piece: int) -> bool:
        """Whether preparing the piece leaves the others in place. Threads may then read it."""
        return True

    def preload(self, view: View) -> None:
        """Makes the first pieces, as many as can be held, and this view of them."""

    def reach(self, position: float) -> float:
        """How far past `position` the pieces can all be in memory together."""
        return math.inf

    def rounding(self, positions: Array) -> Array:
        return self.noise * positions + 16 * EPS

    def _traceless(self, piece: int, positions: Array) -> Array:
        raise NotImplementedError

    def read(self, piece: int, positions: Array, view: View) -> Array:
        """A row for each position, for `finished`. The next call may overwrite them."""
        stack = self._traceless(piece, positions)
        return view(pack(stack)) if view else stack

    def _unpacked(self, rows: Array) -> Array:
        return rows

    def finished(self, rows: Array, view: View) -> Array:
        stack = rows if view else self._unpacked(rows)
        if self.mean and view:
            return np.asarray(stack + view(np.eye(self.dim)[None] * self.mean.real))
        if self.mean:
            np.einsum("nii->ni", stack)[...] += self.mean
        return stack

    def at(self, piece: int, positions: Array) -> Array:
        """The operators at `positions`. The next call may overwrite them."""
        return self.finished(self.read(piece, positions, None), None)

    def sweep(self, positions: Array) -> Iterator[tuple[slice, Array]]:
        """The operators at sorted `positions`, a few at a time."""
        pieces = self.locate(positions * (1 - 1e-12))
        for batch in runs(pieces, self.batch):
            rows = self.read(int(pieces[batch.start]), positions[batch], None)
            for part in slices(len(rows), cached_length(self.dim)):
                stack, first = self.finished(rows[part], None), batch.start + part.start
                yield slice(first, first + len(stack)), stack


def runs(labels: Array, longest: int) -> Iterator[slice]:
    """Slices of at most `longest` rows, within which the rows of `labels` are equal."""
    changes = np.diff(labels, axis=0).reshape(max(len(labels) - 1, 0), labels[:1].size).any(axis=1)
    edges = [0, *(np.flatnonzero(changes) + 1), len(labels)]
    for first, last in itertools.pairwise(edges):
        for start in range(first, last, longest):
            yield slice(start, min(start + longest, last))


class UnitaryPath(OperatorPath):
    """exp(−iθs) X exp(iθs), from the eigenvalues θ and their vectors."""

    def __init__(self, observable: Observable, levels: tuple[Array, Array], noise: float) -> None:
        super().__init__(observable, noise + 8 * EPS * float(abs(levels[0]).max()))
        self.angles, self.vectors = levels[0], levels[1].astype(complex)
        self.rotated = dagger(self.vectors) @ self.start @ self.vectors

    def rounding(self, positions: Array) -> Array:
        return super().rounding(positions) + 4 * EPS * math.sqrt(self.dim)

    def _traceless(self, piece: int, positions: Array) -> Array:
        turned = self.vectors * np.exp(-1j * np.multiply.outer(positions, self.angles))[:, None]
        return np.asarray(turned @ self.rotated @ dagger(turned))


class SquaredPath(OperatorPath):
    """For small systems: G as a D²×D² matrix."""

    def __init__(self, observable: Observable, generator: Generator, length: float) -> None:
        super().__init__(observable, generator.noise)
        self.flat = self.start.ravel()
        self.powers = Powers(generator.matrix(), generator.bounds.discrete, length)
        self.probes = np.append(0, self.powers.unit * 2.0 ** np.arange(len(self.powers.levels)))
        self.sizes = np.array([rms_norm(x) for x in self._traceless(0, self.probes)])

    def rounding(self, positions: Array) -> Array:
        widths = np.diff(self.probes, append=np.inf)
        spent = np.clip(positions[:, None] - self.probes, 0, widths)
        return np.asarray(self.noise * (spent @ self.sizes) + EPS * (8 + len(self.probes)))

    def _traceless(self, piece: int, positions: Array) -> Array:
        dim = self.dim
        flat = self.powers.apply(self.flat, positions)
        flat[:, :: dim + 1] -= flat[:, :: dim + 1].mean(axis=1, keepdims=True)
        return flat.reshape(-1, dim, dim)


@dataclass(frozen=True)
class Plan:
    """How to make paths of one length, and what they cost together. No `series` means squaring."""

    dim: int
    length: float
    tol: float
    series: Series | None
    held: int  # segments; or terms, if the series is streamed
    work: Work
    bytes: float
    batch: int = 0  # if the series is streamed, the most positions that one run of it serves
    applications: float = 0.0  # of the generator, over all the paths
    _spare: list[Array] = field(default_factory=list)

    @contextmanager
    def scratch(self, size: int) -> Iterator[Array]:
        """Room for one segment's terms, lent to each path in turn: fresh pages are slow."""
        room = np.empty(0)
        with contextlib.suppress(IndexError):
            room = self._spare.pop()
        room = room if room.size >= size else np.empty(size)
        yield room[:size]
        self._spare.append(room)
