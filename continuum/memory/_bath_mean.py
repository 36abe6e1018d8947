"""The bath's mean of a word: G on ever finer grids, extrapolated to cells of no width.

The errors are estimates. `benchmarks/memory_families.py` tests them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from circuit import Cycle, Model
from continuum.memory._correlation import Correlation, require_a_spectrum
from continuum.memory._dyson import along
from continuum.memory._grids import Grids
from continuum.memory._word_paths import Pass, Word
from otoccore.drives import Memory
from otoccore.runtime import EPS, Array, Plan, Work, memory_limit

NAME = "grid of times"
SMALLER = "use a smaller system, a shorter time or a larger tol"

LEVELS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 40, 52, 64, 80, 104, 128, 160, 208, 256)
_FEWEST_LEVELS = 4
_POWER_OF_THE_COST = 2.5  # in the time; it is 3 within one memory, and 2 long after
# Those of the cells' width in the error. A memory that is shorter than a cell brings odd ones too.
_POWERS = ((2, 4, 6, 8, 10, 12), (2, 4, 1, 6, 3, 8))
_SAFETY = 1.5  # on the last change of the extrapolated G
_STEEPEST_FALL = 40.0  # of that change from one level to the next; a steeper one is chance
_FOR_A_SHORT_MEMORY = 0.5  # on what the extrapolation leaves of `missed_by_lines`

# The shares of the tolerance.
_SHARE_FOR_THE_REACH = 0.1
_SHARE_FOR_A_STEP = 0.01

# No level is run that is forecast to take longer than both of these.
_PATIENCE_SECONDS = 10.0
_PATIENCE_OVER_THE_FORECAST = 20.0
_SETTLING = 4.0  # where `tol` is out of reach, we stop at this multiple of the least error


class Mean(NamedTuple):
    """G from the path's start to its end, its error in the spectral norm, and the last nodes."""

    operator: Array
    error: float
    nodes: int = 0


def _extrapolation(levels: Sequence[int], powers: Sequence[int]) -> Array:
    """A weight for each level. Those of the finest cancel these powers of the width."""
    count = min(len(levels), len(powers) + 1)
    widths = levels[-count] / np.array(levels[-count:])
    matrix = widths ** np.array([0, *powers[: count - 1]])[:, None]
    return np.append(np.zeros(len(levels) - count), np.linalg.solve(matrix, np.eye(count)[0]))


def _from_within_a_cell(grids: Grids, levels: Sequence[int], powers: Sequence[int]) -> float:
    """What c holds within one cell leaves an error that shrinks too slowly to show as a change."""
    missed = np.array([grids.missed_by_lines(level) for level in levels])
    return _FOR_A_SHORT_MEMORY * float(abs(_extrapolation(levels, powers) @ missed).sum())


def _extrapolated(grids: Grids, found: list[Array], powers: Sequence[int]) -> Mean:
    """From G at the first few `LEVELS`."""
    levels = LEVELS[: len(found)]
    weights = [_extrapolation(levels[: len(found) - n], powers) for n in range(3)]
    last, before, earlier = (np.tensordot(x, found[: len(x)], 1) for x in weights)
    changes = np.linalg.norm([last - before, before - earlier], 2, axis=(1, 2))
    error = _SAFETY * max(changes[0], changes[1] / _STEEPEST_FALL)

    error += _from_within_a_cell(grids, levels, powers)
    nodes = round(grids.nodes(levels[-1]))
    round_off = 16 * EPS * nodes * float(abs(weights[0]).sum())
    return Mean(last, error + grids.left_out + round_off, nodes)


class _Aim(NamedTuple):
    """The error to stop at, and how many of the `LEVELS` that is likely to take, and may take."""

    error: float
    likely: int
    most: int


def _aim(grids: Grids, tol: float) -> _Aim:
    """That is `tol`, unless the memory is too short for any grid that can be afforded."""
    # On the paper's chain, each further level was seen to gain about one digit.
    likely = max(_FEWEST_LEVELS, round(2 - math.log10(max(tol, 1e-11))))
    costs = [grids.cost(level) for level in LEVELS]
    patience = max(_PATIENCE_SECONDS, _PATIENCE_OVER_THE_FORECAST * costs[likely - 1][0].seconds)
    most = sum(size <= memory_limit() and work.seconds <= patience for work, size in costs)
    if most < likely:  # the job is refused
        return _Aim(tol, likely, likely)
    floors = []
    for count in range(likely, most + 1):
        floors.append(min(_from_within_a_cell(grids, LEVELS[:count], x) for x in _POWERS))
        if floors[-1] <= tol / 2:
            return _Aim(tol, count, most)
    error = _SETTLING * min(floors)
    return _Aim(error, likely + int(np.argmax(np.array(floors) <= error / 2)), most)


class BathMean:
    """The means of words with letters of norm 1, in the bath of some systems.

    Args:
        systems: the one, or those of an echo's two ways.
        length: the longest time on the bath's clock.
    """

    def __init__(self, systems: Sequence[Model | Cycle], length: float) -> None:
        breaks = np.unique([t for system in systems for x in system.models for t in x.breaks])

        @functools.cache
        def correlation(memory: Memory) -> Correlation:
            return Correlation(memory, length, breaks if memory.time is None else breaks[:0])

        with_memory = (x for system in systems for x in system.models if x.has_memory and length)
        memories = next((model.memories for model in with_memory), ())
        self.baths = {n: correlation(memory) for n, memory in enumerate(memories) if memory}
        for c in dict.fromkeys(self.baths.values()):
            require_a_spectrum(c)

    def _grids(self, word: Word, tol: float) -> Grids:
        return Grids(word, self.baths, _SHARE_FOR_THE_REACH * tol)

    def plan(self, longest: Word, tol: float, times: Array, cases: int = 1) -> Plan[None]:
        """The forecast for a word at each of these times, given that at the last of them."""
        if not longest.stretches:
            return Plan(NAME, Work(), 0.0, None)
        grids = self._grids(longest, tol)
        works, sizes = zip(*map(grids.cost, LEVELS[: _aim(grids, tol).likely]), strict=True)
        words = cases * float(((times / times.max()) ** _POWER_OF_THE_COST).sum())
        return Plan(NAME, sum(works, Work()) * words, sizes[-1], None)

    def of(self, word: Word, tol: float) -> Mean:
        """It stops short of `tol` if the next grid would not fit, or take far too long."""
        if not word.stretches:
            factors = [x for x in word.path() if not isinstance(x, Pass)]
            return Mean(functools.reduce(np.matmul, factors), 4 * EPS * len(factors))
        grids = self._grids(word, tol)
        aim = _aim(grids, tol)
        precision = max(_SHARE_FOR_A_STEP * min(tol, 1e-3), EPS)
        found: list[Array] = []
        best = Mean(np.empty(0), math.inf)
        for level in LEVELS[: aim.most]:
            before, grid, after = grids.at(level)
            found.append(before @ along(grid, precision) @ after)
            if len(found) < _FEWEST_LEVELS:
                continue
            last = min((_extrapolated(grids, found, x) for x in _POWERS), key=lambda x: x.error)
            only_round_off_is_left = last.error > best.error and best.error < 1e-10
            if only_round_off_is_left:
                break
            best = last._replace(error=last.error + precision)
            if best.error <= aim.error:
                break
        return best
