"""A word's path on ever finer grids. Every pass has the same times, so each kink lies on a node."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuum.memory._correlation import Correlation, weights_without_memory
from continuum.memory._course import Stretch
from continuum.memory._dyson import Grid, cost_of
from continuum.memory._word_paths import Pass, Word
from otoccore.operators import dagger
from otoccore.runtime import Array, IntArray, Work

# In a cell of the level 1, H may turn by the first, and the jumps may act for the second. Found on
# the paper's chain, as the coarsest cells whose second level still helps the extrapolation.
_ANGLE = 12.0
_DECAY = 3.0
_NODES_BESIDE_A_BAND = 150  # for forecasts: the blocks of the history reach past the memory


class Grids:
    """At the level m, each stretch has m times as many cells as at the level 1.

    Args:
        word: it must take some time.
        baths: the correlation of each jump that has a memory, by its place in the list.
        negligible: by how much leaving out the end of a memory may change G.

    Attributes:
        gains: for each correlation, the most that G changes for each unit of a change in ∫|c|.
        reaches: for each, the time after which it is left out.
        left_out: a bound on what that changes, and what the polynomials miss.
        rate: the fastest at which G changes.
        width: that of the widest cell at the level 1.
    """

    def __init__(self, word: Word, baths: Mapping[int, Correlation], negligible: float) -> None:
        self.word = word
        self.baths = baths
        self.correlations = list(dict.fromkeys(baths.values()))
        self.stretches = word.stretches
        self.path = list(word.path())
        self.passes = [x for x in self.path if isinstance(x, Pass)]
        self.length = sum(self.stretches[x.number].length for x in self.passes)
        self.turns = self.length / word.length  # how often the path meets each time, on average
        self.most_without = max(len(self._without_memory(x)) for x in self.stretches)

        strengths = (max(self._strength(x, c) for x in self.stretches) for c in self.correlations)
        self.gains = [strength * self.length * self.turns for strength in strengths]
        self._missed: dict[int, Array] = {}

        rates = np.array([(x.frequency, self._decay_rate(x)) for x in self.stretches])
        lengths = np.array([x.length for x in self.stretches])
        self.counts = np.ceil(rates @ [1 / _ANGLE, 1 / _DECAY] * lengths).clip(1)
        self.rate = float(lengths @ rates.sum(axis=1) / word.length)
        self.width = float((lengths / self.counts).max())

        self.reaches = []
        self.left_out = 0.0
        for c, gain in zip(self.correlations, self.gains, strict=True):
            reach, tail = c.reach(negligible / (len(self.correlations) * gain or 1.0))
            reach = max(reach, self.width)
            pays = reach < word.length / 2
            self.reaches.append(reach if pays else word.length)
            self.left_out += gain * (c.missed + (tail if pays else 0.0))

    def missed_by_lines(self, level: int) -> Array:
        """For each correlation, about how much G changes by taking the integrand as linear."""
        if level not in self._missed:
            found = []
            for c, gain, reach in zip(self.correlations, self.gains, self.reaches, strict=True):
                cells = max(1, int(reach / self.width))
                missed = c.missed_by_lines(cells * self.width, cells * level)
                found.append(gain * self.rate**2 * missed)
            self._missed[level] = np.array(found)
        return self._missed[level]

    def _without_memory(self, stretch: Stretch) -> list[int]:
        return [n for n, memory in enumerate(stretch.model.memories) if memory is None]

    def _strength(self, stretch: Stretch, c: Correlation) -> float:
        own = (
            n for n, memory in enumerate(stretch.model.memories) if memory and self.baths[n] is c
        )
        return float(sum(stretch.sizes[n] ** 2 for n in own))

    def _decay_rate(self, stretch: Stretch) -> float:
        """The Γ at which the jumps act. In the time 1/Γ, they feel only a part of their memory."""
        at_once = float((stretch.sizes[self._without_memory(stretch)] ** 2).sum())
        strengths = [(c, self._strength(stretch, c)) for c in self.correlations]

        def within(time: float) -> float:
            return at_once + sum(2 * strength * c.area_up_to(time) for c, strength in strengths)

        time = self.word.length
        while time * within(time) > 2:
            time /= 1.5
        return within(time)

    def nodes(self, level: int) -> float:
        return float(sum(self.counts[x.number] * level + 1 for x in self.passes))

    def cost(self, level: int) -> tuple[Work, float]:
        nodes = self.nodes(level)
        near = nodes * min(1.0, 2 * max(self.reaches, default=0.0) / self.word.length)
        near += _NODES_BESIDE_A_BAND
        jumps = (len(self.baths) + self.most_without) * (3 if self.word.holds_a_state else 1)
        return cost_of(nodes, near, self.stretches[0].model.dim, jumps, len(self.correlations) + 1)

    def _jumps(self, stretch: Stretch, cells: int) -> Array:
        """With the axes (node, jump, row, column). Those with memory come first."""
        model = stretch.model
        shape = cells + 1, max(1, len(self.baths) + self.most_without), model.dim, model.dim
        found = np.zeros(shape, dtype=complex)
        for slot, number in enumerate(self.baths if model.has_memory else ()):
            found[:, slot] = stretch.jump(number, cells)
        for slot, number in enumerate(self._without_memory(stretch), len(self.baths)):
            found[:, slot] = stretch.jump(number, cells)
        return found

    def _tables(self, widths: Array) -> list[Array]:
        """The weights of each correlation, and then those of no memory if any jump has none."""
        found = [c.weights(widths, x) for c, x in zip(self.correlations, self.reaches, strict=True)]
        if self.stretches[0].model.convention == "paper":
            found = [table.conj() for table in found]
        return found + ([weights_without_memory(widths)] if self.most_without or not found else [])

    def at(self, level: int) -> tuple[Array, Grid, Array]:
        """The operator before the path's first node, the grid, and the operator after its last."""
        counts = (level * self.counts).astype(int)
        firsts = np.cumsum(counts) - counts
        pairs = list(zip(self.stretches, counts.tolist(), strict=True))
        unitaries = [stretch.unitaries(count) for stretch, count in pairs]
        jumps = [self._jumps(stretch, count) for stretch, count in pairs]
        widths = np.repeat([stretch.length / count for stretch, count in pairs], counts)

        # Each pass is led by a cell that takes no time, and holds the operators before it.
        one = between = np.eye(self.stretches[0].model.dim, dtype=complex)
        factors, at_nodes, cells, directions = [], [], [], []
        for item in self.path:
            if not isinstance(item, Pass):
                between = between @ item
                continue
            n, direction = item
            factors += [
                between[None],
                dagger(unitaries[n]) if direction > 0 else unitaries[n][::-1],
            ]
            at_nodes.append(jumps[n][::direction])
            cells += [0, *range(firsts[n], firsts[n] + counts[n])[::direction]]
            directions += [0, *[direction] * counts[n]]
            between = one

        tables = self._tables(widths)
        kinds = [self.correlations.index(c) for c in self.baths.values()]
        kinds += [len(tables) - 1] * (at_nodes[0].shape[1] - len(kinds))
        right = np.concatenate(at_nodes)
        path = np.array(cells[1:]), np.array(directions[1:])
        weights = np.stack([_along_the_path(table, *path) for table in tables], axis=2)
        first, *rest = factors
        left = np.ascontiguousarray(dagger(right))
        grid = Grid(np.concatenate(rest), left, right, np.array(kinds), weights)
        if self.word.holds_a_state:
            grid = _across_a_state(grid, np.append(path[1], 1) < 0)
        return first[0], grid, between


def _along_the_path(table: Array, cells: IntArray, directions: IntArray) -> Array:
    """`Grid.weights` for one correlation, from its table for the cells of the time.

    A path's cell has its number among those, and its direction σ, which is 0 if it takes no time.
    """
    count = len(cells)
    for_earlier_z = table.transpose(1, 0, 3, 2).conj()  # since c(−s) = c(s)*
    whole = table + for_earlier_z
    signs = -np.triu(np.outer(directions, directions), 1)
    found = np.zeros((count + 1, count + 1, 4), dtype=complex)
    for z_end, y_end in np.ndindex(2, 2):
        a, b = (np.where(directions < 0, 1 - end, end) for end in (z_end, y_end))
        weights = signs * whole[cells[:, None], cells, a[:, None], b]
        # Within one cell, z lies before y on the path.
        in_one_cell = np.where(
            directions > 0, for_earlier_z[cells, cells, a, b], table[cells, cells, a, b]
        )
        np.fill_diagonal(weights, -abs(directions) * in_one_cell)
        corner = found[z_end : count + z_end, y_end : count + y_end]
        part = 0 if y_end else 1  # the path arrives at a cell's end, and leaves from its start
        corner[..., part] += weights
        if not z_end:  # the parts for z = x count only the cell that starts at z
            corner[..., 2 + part] += weights
    return found


def _across_a_state(grid: Grid, falls: Array) -> Grid:
    """A pair that spans the state has the other order, L ρ L†, and the correlation c(τ_y − τ_z).

    `falls` marks the nodes before the state that lead a cell. The next node is the last before it.
    """
    before = (np.arange(len(falls)) <= np.flatnonzero(falls).max() + 1)[:, None, None, None]
    after = ~before
    left = np.hstack([grid.left * before, grid.left * after, grid.right * before])
    right = np.hstack([grid.right * before, grid.right * after, grid.left * after])
    kinds = np.concatenate([grid.kinds, grid.kinds, grid.kinds + grid.weights.shape[2]])
    weights = np.concatenate([grid.weights, grid.weights.conj()], axis=2)
    return Grid(grid.unitaries, left, right, kinds, weights)
