"""An operator at every time, or every step, of an evolution.

Errors are in the norm that the evolution contracts. A unital one has a shortcut: the path evolves
only the traceless part, so round-off stops piling up as that part decays.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from otoccore.evolution._bounds import Generator, Rotation
from otoccore.evolution._powers import Powers
from otoccore.kernels import Recurrence
from otoccore.operators import Observable, dagger, dense, mean_trace, pack, traceless
from otoccore.runtime import EPS, Array, batch_length, cached_length, errors_of, slices


def rms_norm(x: Array) -> float:
    return float(np.linalg.norm(x)) / math.sqrt(x.shape[-1])


class OperatorPath:
    """A path is made of segments, and it is cheapest to ask for many positions in one segment."""

    name: str
    truncation = 0.0  # a bound, over the segments made so far
    thread_safe = True  # whether several threads may read the segments that it `holds`
    norm_ratio = 1.0  # the factor of its generator that its errors already hold

    def __init__(self, observable: Observable, noise: float, unital: bool) -> None:
        self.mean = mean_trace(observable.operator) / (observable.norm or 1.0) if unital else 0j
        self.observable = observable
        self.dim = int(observable.operator.shape[0])
        self.batch = batch_length(self.dim)  # the most positions to ask for at once
        self.noise = noise
        self.unital = unital

    @property
    def forms(self) -> tuple[str, ...]:
        """For the record of what ran."""
        return (self.name,)

    @property
    def start(self) -> Array:
        x = self.observable.operator
        return dense((traceless(x) if self.unital else x) / (self.observable.norm or 1.0))

    def locate(self, positions: Array) -> Array:
        """The segment that holds each position."""
        return np.zeros(len(positions))

    def prepare(self, segment: int) -> None:
        """Does now the work that reading this segment would otherwise start with."""

    def holds(self, segment: int) -> bool:
        """Whether preparing the segment leaves the others in place."""
        return True

    def holds_all(self, positions: Array) -> bool:
        """Whether `sweep_together` can read these positions and leave every segment in place."""
        return all(self.holds(int(n)) for n in np.unique(_segments_of(self, positions)))

    def preload(self) -> None:
        """Makes the first segments, as many as can be held."""

    def reach(self, position: float) -> float:
        """How far past `position` the segments can all be in memory together."""
        return math.inf

    def rounding(self, positions: Array) -> Array:
        return self.noise * positions + 16 * EPS

    def errors(self, positions: Array) -> Array:
        """For positions that have been read."""
        return errors_of(series=self.truncation, round_off=self.rounding(positions))

    def read(self, segment: int, positions: Array) -> Array:
        """A row for each position, for `finished`. The next call may overwrite them."""
        raise NotImplementedError

    def _converted(self, rows: Array, packed: bool) -> Array:
        return pack(rows) if packed else rows

    def finished(self, rows: Array, packed: bool = False) -> Array:
        """The operators in these rows; with `packed`, as the real matrices Re X + Im X."""
        stack = self._converted(rows, packed)
        if self.mean:
            np.einsum("nii->ni", stack)[...] += self.mean.real if packed else self.mean
        return stack

    def at(self, segment: int, positions: Array) -> Array:
        """The operators at `positions`. The next call may overwrite them."""
        return self.finished(self.read(segment, positions))

    def packed_at(self, segment: int, positions: Array) -> Array:
        """The same as Re X + Im X, for a caller that leaves them as they are."""
        return self.finished(self.read(segment, positions), packed=True)

    def end(self, position: float) -> Array:
        """The operator at one position, as an array of its own."""
        ((_, (stack,)),) = sweep_together([self], np.array([position]))
        return np.array(stack[0])


class RecurrencePath(OperatorPath):
    """A path whose operators are in the form that its recurrence `step` holds."""

    def __init__(
        self, observable: Observable, step: Recurrence, noise: float, unital: bool
    ) -> None:
        super().__init__(observable, noise, unital)
        self.step = step

    @property
    def forms(self) -> tuple[str, ...]:
        return self.name, self.step.name

    def _converted(self, rows: Array, packed: bool) -> Array:
        if packed and self.step.hermitian:
            return rows
        return super()._converted(self.step.unpacked(rows), packed)


def _segments_of(path: OperatorPath, positions: Array) -> Array:
    """A position on a border is read from the segment that ends there."""
    return path.locate(positions * (1 - 1e-12))


def sweep_together(
    paths: list[OperatorPath], positions: Array, packed: bool = False
) -> Iterator[tuple[slice, list[Array]]]:
    """Each path's operators at sorted `positions`, a few at a time; see `finished`."""
    # Two paths may have different segments, once one of them has settled.
    segments = np.column_stack([_segments_of(path, positions) for path in paths])
    for batch in runs(segments, paths[0].batch):
        held = zip(paths, segments[batch.start], strict=True)
        rows = [path.read(int(segment), positions[batch]) for path, segment in held]
        for part in slices(len(rows[0]), cached_length(paths[0].dim)):
            stacks = [path.finished(x[part], packed) for path, x in zip(paths, rows, strict=True)]
            first = batch.start + part.start
            yield slice(first, first + len(stacks[0])), stacks


def runs(labels: Array, longest: int) -> Iterator[slice]:
    """Slices of at most `longest` rows, within which the rows of `labels` are equal."""
    changes = np.diff(labels, axis=0).reshape(max(len(labels) - 1, 0), labels[:1].size).any(axis=1)
    edges = [0, *(np.flatnonzero(changes) + 1), len(labels)]
    for first, last in itertools.pairwise(edges):
        for start in range(first, last, longest):
            yield slice(start, min(start + longest, last))


class UnitaryPath(OperatorPath):
    """exp(−iθs) X exp(iθs), from the eigenvalues θ and their vectors."""

    name = "eigenvectors"

    def __init__(self, observable: Observable, rotation: Rotation) -> None:
        noise = rotation.noise + 8 * EPS * float(abs(rotation.angles).max())
        super().__init__(observable, noise, unital=True)
        self.angles = rotation.angles
        self.vectors = rotation.vectors.astype(complex)
        self.rotated = dagger(self.vectors) @ self.start @ self.vectors

    def rounding(self, positions: Array) -> Array:
        return super().rounding(positions) + 4 * EPS * math.sqrt(self.dim)

    def read(self, segment: int, positions: Array) -> Array:
        phased = self.vectors * np.exp(-1j * np.multiply.outer(positions, self.angles))[:, None]
        return np.asarray(phased @ self.rotated @ dagger(phased))


class SquaredPath(OperatorPath):
    """For small systems: G as a D²×D² matrix."""

    name = "squared matrix"

    def __init__(self, observable: Observable, generator: Generator, powers: Powers) -> None:
        super().__init__(observable, generator.noise, generator.bounds.unital)
        self.flat = self.start.ravel()
        self.norm_ratio = generator.norm_ratio
        self.powers = powers
        self.probes = np.append(0, self.powers.unit * 2.0 ** np.arange(len(self.powers.levels)))
        self.sizes = np.array([rms_norm(x) for x in self.read(0, self.probes)])
        if not self.unital:  # the norm may grow, and the round-off in the steady state always does
            self.sizes[:] = max(1.0, self.sizes.max())

    def rounding(self, positions: Array) -> Array:
        widths = np.diff(self.probes, append=np.inf)
        spent = np.clip(positions[:, None] - self.probes, 0, widths)
        products = EPS * (8 + len(self.probes)) * max(1.0, self.sizes[0])
        return np.asarray(self.norm_ratio * (self.noise * (spent @ self.sizes) + products))

    def read(self, segment: int, positions: Array) -> Array:
        stack = self.powers.apply(self.flat, positions).reshape(-1, self.dim, self.dim)
        return remove_trace(stack) if self.unital else stack


def remove_trace(stack: Array) -> Array:
    """In place. A unital evolution makes none, so any that is there is round-off."""
    diagonal = np.einsum("...ii->...i", stack)
    diagonal -= diagonal.mean(axis=-1, keepdims=True)
    return stack
