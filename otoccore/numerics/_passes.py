"""Passes that run forwards and backwards in turn, each reading all the earlier ones.

If all their values fit in memory, each pass runs once. If not, the chunks are split into parts,
each pass keeps only the value with which it enters each part, and a part's earlier passes are run
again when they are needed. This is bookkeeping: it propagates nothing itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from otoccore.runtime import Array, cached_length, costs, shared_cores, slices


class Equations(Protocol):
    """A linear equation with a source for each pass, and a value made from them all.

    A pass's state is a stack of operators. `earlier` and `paths` have one more axis in front, for
    the positions. `ends` are the states with which the passes finish.
    """

    k: int  # the replicas
    forwards: list[bool]  # whether each pass starts at A's end, which is the first position
    hermitian: bool  # whether every state is

    def generator(self, index: int) -> Any:
        """That of pass `index`, without its source."""

    def start(self, index: int, ends: list[Array]) -> Array:
        """The state with which a pass starts, given the ends of the earlier ones."""

    def source(self, index: int, earlier: list[Array]) -> Array:
        """That of a pass at each position, given the earlier passes there."""

    def density(self, paths: list[Array]) -> Array:
        """What each position adds to the value, given all the passes there."""

    def boundary(self, ends: list[Array]) -> tuple[complex, complex]:
        """What is added to the sum of the density, and the reduced value."""


def has_source(index: int) -> bool:
    """The first pass in each direction is the plain evolution."""
    return index >= 2


def at_each_position(function: Callable[[list[Array]], Array], paths: list[Array]) -> Array:
    """The function, on a few positions at a time so that its products stay in the cache."""
    dim = paths[0].shape[-1]
    results = {}
    parts = slices(len(paths[0]), max(1, cached_length(dim) // paths[0].shape[1]))

    def fill(part: slice) -> None:
        results[part.start] = function([path[part] for path in paths])

    with shared_cores(dim in costs.CACHED_DIMS and len(parts) > 1) as each:
        each(fill, parts)
    return np.concatenate([results.pop(part.start) for part in parts])


@dataclass(frozen=True)
class Schedule:
    """`held` chunks of every pass fit in memory, and a longer run of them is cut into `parts`."""

    chunks: int
    held: int
    parts: int

    def reruns(self, passes: int) -> float:
        """Roughly how often the work is done. The passes that run most often are cheap."""
        levels = math.log(max(self.chunks / self.held, 1)) / math.log(self.parts)
        return float((1 + passes / 5) ** math.ceil(levels))

    def states(self, chunk: int) -> float:
        """The most states of one pass that are held, if a chunk has this many."""
        levels = math.log(max(self.chunks / self.held, 1)) / math.log(self.parts)
        return min(self.chunks, self.held) * chunk + math.ceil(levels) * self.parts


def run_passes(
    equations: Equations,
    schedule: Schedule,
    cross: Callable[[int, int, Array, list[Array]], tuple[Array, Array]],
    measure: Callable[[int, list[Array]], object],
) -> list[Array]:
    """Returns the state with which each pass ends, and calls `measure` once on each chunk.

    `cross(pass, chunk, state, earlier)` gives the pass's path in the chunk, and its state after.
    """

    def solve(
        chunks: range, start: Callable[[int, list[Array]], Array], count: int, last: bool
    ) -> list[Array]:
        all_held = len(chunks) <= schedule.held
        size = 1 if all_held else max(schedule.held, -(-len(chunks) // schedule.parts))
        parts = [chunks[n : n + size] for n in range(0, len(chunks), size)]
        kept: dict[range, list[Array]] = {part: [] for part in parts}  # paths, or else entry states
        ends: list[Array] = []
        for index in range(count):
            state = start(index, ends)
            final = last and index == count - 1
            for part in parts if equations.forwards[index] else parts[::-1]:
                if all_held:
                    path, state = cross(index, part[0], state, kept[part])
                    kept[part].append(path)
                    if final:
                        measure(part[0], kept.pop(part))
                else:
                    kept[part].append(state)
                    state = solve(part, partial(_entry, kept[part]), index + 1, final)[-1]
            ends.append(state)
        return ends

    return solve(range(schedule.chunks), equations.start, len(equations.forwards), True)


def _entry(states: list[Array], index: int, ends: list[Array]) -> Array:
    return states[index]
