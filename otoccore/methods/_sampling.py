"""The correction's term f(A(s), B(u)) at many points, from the paths of A and B.

A loose job makes its products in single precision, which is twice as fast. Round-off can add up
where many entries are alike, as in a Pauli string, so it is measured: some of the points are also
evaluated in double precision.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otoccore.evolution import Bounds, OperatorPath, runs
from otoccore.numerics import Points
from otoccore.runtime import Array, IntArray, cached_length, costs, forced, shared_cores, slices
from otoccore.time import Summand

SINGLE = "single precision"  # for `forcing`, and for the record of what ran
_SINGLE_ROUNDING = 2.0**-24
_CHECK_EVERY = 23  # points
_SAFETY = 2.0  # on the largest miss that was seen; an integral feels only the mean miss
_SINGLE_RANGE = 1e12  # a rate within this factor of 1 leaves room for underflow and overflow


def _in_single_precision(stack: Array) -> Array:
    return stack.astype(np.complex64 if np.iscomplexobj(stack) else np.float32)


class Precision:
    """That of a job's products. It is single for as long as its round-off stays below `allowed`.

    The term is a rate, and so are `allowed` and `noise`.

    Attributes:
        single: whether the next products are in single precision.
        noise: the error that single precision may have put into a value of the term, so far.
    """

    def __init__(self, bounds: Bounds, allowed: float) -> None:
        self.allowed = allowed
        self.noise = 0.0
        largest_term = 2 * (bounds.damping + bounds.growth)
        self.least_noise = _SINGLE_ROUNDING * largest_term
        in_range = 1 / _SINGLE_RANGE < bounds.damping < _SINGLE_RANGE
        possible = in_range and not bounds.discrete and self.least_noise <= allowed
        self.single = possible and bool(
            forced([SINGLE]) or bounds.dim >= costs.SINGLE_PRECISION_DIM
        )

    @property
    def used(self) -> bool:
        """Whether any value was, or is going to be, from single precision."""
        return self.single or self.noise > 0

    @property
    def forms(self) -> tuple[str, ...]:
        return (SINGLE,) if self.noise else ()

    def accepts(self, misses: Array) -> bool:
        """Whether values with these misses may be kept. If not, the products become double."""
        noise = self.least_noise + _SAFETY * float(misses.max())
        self.single = noise <= self.allowed
        if self.single:
            self.noise = max(self.noise, noise)
        return self.single


class _Batch(NamedTuple):
    """Points that lie in one segment of every path."""

    indices: IntArray
    paths: list[OperatorPath]  # A's and then B's
    segments: list[int]


class Sampler:
    """Calling it gives the term at some points.

    Args:
        term: the function f.
        a_side: the paths of A and C.
        b_sides: those of B and D. There is one list for all outputs, or one for each.
        precision: that of the products.
    """

    def __init__(
        self,
        term: Summand,
        a_side: list[OperatorPath],
        b_sides: list[list[OperatorPath]],
        precision: Precision,
    ) -> None:
        self.term = term
        self.a_side = a_side
        self.b_sides = b_sides
        self.precision = precision
        self.dim = a_side[0].dim
        self.hermitian = all(path.observable.hermitian for path in a_side)
        # A core takes a whole batch, from its operators to its terms: waking a thread is slow.
        paths = itertools.chain(a_side, *b_sides)
        self.threaded = self.dim in costs.CACHED_DIMS and all(x.thread_safe for x in paths)

    def _batches(self, points: Points) -> Iterator[_Batch]:
        """They go forwards in s and backwards in u, for which the checkpoints are made."""
        longest = self.a_side[0].batch
        if self.threaded:
            longest = min(longest, costs.THREAD_BATCH, max(8, math.ceil(len(points.s) / 4)))
        sides = points.outputs if len(self.b_sides) > 1 else np.zeros_like(points.outputs)
        for side in np.unique(sides):
            own = np.flatnonzero(sides == side)
            in_a = [path.locate(points.s_inside[own]) for path in self.a_side]
            in_b = [path.locate(points.u_inside[own]) for path in self.b_sides[side]]
            order = np.lexsort([*in_a, *np.negative(in_b)])  # by B's falling segments, then A's
            segments = np.column_stack(in_a + in_b).astype(int)[order]
            paths = self.a_side + self.b_sides[side]
            for run in runs(segments, longest):
                yield _Batch(own[order[run]], paths, segments[run.start].tolist())

    def _rounds(self, points: Points) -> Iterator[list[_Batch]]:
        """Batches whose segments are all in memory together."""
        ready = list[_Batch]()
        for batch in self._batches(points):
            wanted = list(zip(batch.paths, batch.segments, strict=True))
            if not all(path.holds(segment) for path, segment in wanted):
                yield ready
                ready = []
            for path, segment in wanted:
                path.prepare(segment)  # one product after another, with BLAS's own threads
            ready.append(batch)
        yield ready

    def _operators(self, points: Points, batch: _Batch) -> Iterator[tuple[IntArray, list[Array]]]:
        """A few of the batch's points at a time, with each path's operators there."""
        packed = self.term.packed
        rows = []
        for number, (path, segment) in enumerate(zip(batch.paths, batch.segments, strict=True)):
            positions = points.s if number < len(self.a_side) else points.u
            read = path.packed_at if packed else path.read
            rows.append(read(segment, positions[batch.indices]))
        for part in slices(len(batch.indices), cached_length(self.dim)):
            pairs = zip(batch.paths, rows, strict=True)
            stacks = [x[part] if packed else path.finished(x[part]) for path, x in pairs]
            yield batch.indices[part], stacks

    def _evaluate(self, stacks: list[Array]) -> Array:
        count = len(self.a_side)
        return self.term(stacks[:count], stacks[count:], self.hermitian)

    def __call__(self, points: Points) -> Array:
        values = np.empty(len(points.s), dtype=complex)
        misses = np.zeros(len(points.s))

        def fill(batch: _Batch) -> None:
            for indices, stacks in self._operators(points, batch):
                if not self.precision.single:
                    values[indices] = self._evaluate(stacks)
                    continue
                values[indices] = self._evaluate([_in_single_precision(x) for x in stacks])
                checked = indices % _CHECK_EVERY == 0
                if checked.any():
                    exact = self._evaluate([x[checked] for x in stacks])
                    misses[indices[checked]] = abs(values[indices[checked]] - exact)

        for batches in self._rounds(points):
            if self.threaded:  # threads take the longest first; a streamed path is read in order
                batches.sort(key=lambda batch: len(batch.indices), reverse=True)
            with shared_cores(self.threaded and len(batches) > 1) as each:
                each(fill, batches)
        if self.precision.single and not self.precision.accepts(misses):
            return self(points)
        return values
