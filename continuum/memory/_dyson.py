"""The equation of a bath with memory, on a grid.

G(x, y) is the bath's mean of all that lies between two points of the path. A point y has a time τ_y
and a direction σ_y. The operators of a chaotic bath are free, so only pairs that do not cross
survive:

    ∂_y G(x, y) = i σ_y G(x, y) H − σ_y ∫ₓʸ dz σ_z Σ_L c(τ_z − τ_y) G(x, z) L† G(z, y) L

with G(x, x) = 1. Across one cell, H acts exactly, and the integrand is linear between the nodes:

    G(x, y + 1) = [G(x, y) + leaving(x, y)] U_y + arriving(x, y + 1)

Each of the two is Σ_z G(x, z) Σ(z, y), with its own weights in Σ(z, y) = Σ_L w(z, y) L† G(z, y) L.
This rule is symmetric, so its error has only even powers of the cells' width.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from otoccore.evolution import runs
from otoccore.runtime import ENTRY_BYTES, Array, IntArray, Work, cores, shared_cores, slices

_COLUMNS_IN_A_BLOCK = 16  # they share their ranges of z; with more, the ranges hold many zeros
_THREADED_DIM = 16  # below it, the threads mostly wait for the interpreter


class Grid(NamedTuple):
    """A path's nodes, and the cells between them.

    Attributes:
        unitaries: U_y, from each node to the next. At an operator, it is that operator.
        left, right: L† and L, with the axes (node, jump, row, column).
        kinds: for each jump, the number of its correlation in `weights`.
        weights: w, with the axes (z, y, kind, part). The four parts are those for arriving and for
            leaving at y; and the same again for z = x, where only the cell after z counts.
    """

    unitaries: Array
    left: Array
    right: Array
    kinds: IntArray
    weights: Array


def _blocks(grid: Grid) -> list[tuple[range, list[slice]]]:
    """Ranges of y, each with the ranges of z that have any weight."""
    nodes = len(grid.weights)
    weighs = np.asarray(grid.weights.any(axis=(2, 3)))
    if weighs.sum() > nodes**2 / 4:
        return [(range(nodes), [slice(0, nodes)])]
    found = []
    for block in slices(nodes, _COLUMNS_IN_A_BLOCK):
        near = np.asarray(weighs[:, block].any(axis=1))
        found.append((range(nodes)[block], [z for z in runs(near, nodes) if near[z.start]]))
    return found


class _Solver:
    """It finds G(x, x + distance) for all x at once, from the shorter distances.

    G(x, ·) is one wide matrix and Σ(·, y) one tall matrix, so that a sum over z is one product.
    """

    def __init__(self, grid: Grid, precision: float) -> None:
        self.grid = grid
        self.precision = precision
        self.nodes, _, self.dim, _ = grid.left.shape
        nodes, dim = self.nodes, self.dim
        self.blocks = _blocks(grid)
        self.sizes = np.linalg.norm(grid.left, 2, axis=(2, 3)).max(axis=0) ** 2  # by jump
        self.g = np.zeros((nodes, dim, nodes, dim), dtype=complex)  # (x, row, z − x, column)
        # Its axes are (y, nodes − (y − z), row, arriving or leaving, column).
        self.sigma = np.zeros((nodes, nodes, dim, 2, dim), dtype=complex)

        # The terms with z = y are G(x, y) L†L.
        losses = self._weighted(self._weights(0, slice(0, nodes)), grid.left @ grid.right)
        self.on_arriving = np.linalg.inv(np.eye(dim) - losses[:, 0])
        self.on_leaving = np.eye(dim) + losses[:, 1]
        self.on_its_way = np.eye(dim) + losses[:, 3]  # by x: G + leaving, at the last distance

    def _weights(self, distance: int, x: slice) -> Array:
        """Those for z = x, with the axes (x, part, jump)."""
        return np.diagonal(self.grid.weights, distance).T[x][..., self.grid.kinds]

    def _weighted(self, weights: Array, by_jump: Array) -> Array:
        """The sums over the jumps, with the axes (x, part, row, column)."""
        if weights.shape[2] == 1:
            return np.asarray(weights[..., None] * by_jump)
        flat = weights @ by_jump.reshape(len(by_jump), -1, self.dim**2)
        return np.asarray(flat.reshape(len(by_jump), -1, self.dim, self.dim))

    def _history(self, distance: int, x: slice) -> Array:
        """Σ G(x, z) Σ(z, y) over x < z < y, with the axes (x, row, arriving or leaving, column)."""
        dim = self.dim
        found = np.zeros((x.stop - x.start, dim, 2 * dim), dtype=complex)
        back = self.nodes - distance
        for columns, ranges in self.blocks:
            first = max(x.start, columns.start - distance)
            last = min(x.stop, columns.stop - distance)
            high = 1
            for z in ranges if first < last else ():
                low = max(high, z.start - (last - 1))
                high = max(low, min(distance, z.stop - first))
                if low < high:
                    g = self.g[first:last, :, low:high]
                    sigma = self.sigma[first + distance : last + distance, back + low : back + high]
                    product = g.reshape(len(g), dim, -1) @ sigma.reshape(len(g), -1, 2 * dim)
                    found[first - x.start : last - x.start] += product
        return found.reshape(-1, dim, 2, dim)

    def step(self, distance: int, x: slice) -> None:
        grid = self.grid
        x = slice(x.start, min(x.stop, self.nodes - distance))
        y = slice(x.start + distance, x.stop + distance)
        history = self._history(distance, x)
        known = self.on_its_way[x] @ grid.unitaries[y.start - 1 : y.stop - 1] + history[:, :, 0]

        # The term with z = x holds G(x, y) itself. Each round gains the factor `gain`.
        weights = self._weights(distance, x)
        gain = float((abs(weights[:, 2]) @ self.sizes).max())
        rounds = math.ceil(math.log(self.precision) / math.log(np.clip(gain, 1e-300, 0.9)))
        g = known @ self.on_arriving[y]
        for _ in range(rounds):
            sandwiches = grid.left[x] @ (g[:, None] @ grid.right[y])
            own = self._weighted(weights[:, 2:3], sandwiches)[:, 0]
            g = (known + own) @ self.on_arriving[y]

        sums = self._weighted(weights, sandwiches)
        self.g[x, :, distance] = g
        self.sigma[y, self.nodes - distance] = sums[:, :2].swapaxes(1, 2)
        self.on_its_way[x] = g @ self.on_leaving[y] + history[:, :, 1] + sums[:, 3]


def along(grid: Grid, precision: float) -> Array:
    """G from the path's start to its end. Each step solves for its own G to this precision."""
    solver = _Solver(grid, precision)
    threads = cores() if solver.dim >= _THREADED_DIM else 1
    with shared_cores(True) as each:
        for distance in range(1, solver.nodes):
            rows = solver.nodes - distance
            each(partial(solver.step, distance), slices(rows, math.ceil(rows / threads)))
    return np.array(solver.g[0, :, -1])


def cost_of(nodes: float, near: float, dim: int, jumps: int, kinds: int) -> tuple[Work, float]:
    """The work and the bytes of `along`, if `near` nodes lie within the memory of each."""
    pairs = nodes**2 / 2
    history = 2 * pairs * min(nodes / 3, near / 2)
    own = pairs * (8 + 8 * jumps)
    traffic = ENTRY_BYTES * dim**2 * (history + 3 * own)
    work = Work(8.0 * dim**3 * (history + own), traffic, 40 * nodes + own / 20)
    return work, ENTRY_BYTES * nodes**2 * (3.0 * dim**2 + 4 * kinds + 8)
