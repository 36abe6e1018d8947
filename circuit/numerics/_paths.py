"""An operator at every time, or every step, of an evolution that contracts its norm.

Errors are in the norm √⟨X†X⟩. A path evolves only the traceless part, so round-off stops piling up
as that part decays.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from circuit.numerics._faber import Series
from circuit.numerics._generators import Generator
from circuit.numerics._powers import Powers
from circuit.operators import Observable, dagger, mean_trace, traceless
from circuit.runtime import EPS, Array, Each, Work, batch_length, in_turn

# A real-linear map from a stack of Hermitian operators to just the numbers that a reader needs.
View: TypeAlias = Callable[[Array], Array] | None


def rms_norm(x: Array) -> float:
    return float(np.linalg.norm(x)) / math.sqrt(len(x))


class OperatorPath:
    """A path is made of pieces, and it is cheapest to ask for many positions in one piece."""

    truncation = 0.0  # a bound, over the pieces made so far

    def __init__(self, observable: Observable, noise: float) -> None:
        self.mean = mean_trace(observable.matrix)
        self.start: Array = traceless(observable.matrix)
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


class UnitaryPath(OperatorPath):
    """exp(−iθs) X exp(iθs), from the eigenvalues θ and their vectors."""

    def __init__(self, observable: Observable, levels: tuple[Array, Array], noise: float) -> None:
        super().__init__(observable, noise + 8 * EPS * float(abs(levels[0]).max()))
        self.angles, self.vectors = levels[0], levels[1].astype(complex)
        self.rotated = dagger(self.vectors) @ self.start @ self.vectors

    def rounding(self, positions: Array) -> Array:
        return super().rounding(positions) + 4 * EPS * math.sqrt(len(self.start))

    def _traceless(self, piece: int, positions: Array) -> Array:
        turned = self.vectors * np.exp(-1j * np.multiply.outer(positions, self.angles))[:, None]
        return np.asarray(turned @ self.rotated @ dagger(turned))


class SquaredPath(OperatorPath):
    """For small systems: G as a D²×D² matrix."""

    def __init__(self, observable: Observable, generator: Generator, length: float) -> None:
        super().__init__(observable, generator.noise)
        self.powers = Powers(generator.matrix(), generator.bounds.discrete, length)
        self.probes = np.append(0, self.powers.unit * 2.0 ** np.arange(len(self.powers.levels)))
        self.sizes = np.array([rms_norm(x) for x in self._traceless(0, self.probes)])

    def rounding(self, positions: Array) -> Array:
        widths = np.diff(self.probes, append=np.inf)
        spent = np.clip(positions[:, None] - self.probes, 0, widths)
        return np.asarray(self.noise * (spent @ self.sizes) + EPS * (8 + len(self.probes)))

    def _traceless(self, piece: int, positions: Array) -> Array:
        dim = len(self.start)
        flat = self.powers.apply(self.start.ravel(), positions)
        flat[:, :: dim + 1] -= flat[:, :: dim + 1].mean(axis=1, keepdims=True)
        return flat.reshape(-1, dim, dim)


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
