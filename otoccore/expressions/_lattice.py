"""Which sites are neighbours: a chain, a grid, or any graph."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.runtime import IntArray, Operator, is_list, whole

NO_PATH = -1  # the distance between sites that no edges join


def as_grid(grid: Any) -> tuple[int, ...]:
    if not is_list(grid) or not len(grid):
        raise ValueError(f"grid must give the rows and the columns, as in [3, 4]; got {grid!r}")
    return tuple(whole("each length of the grid", length) for length in grid)


@dataclass(frozen=True)
class Lattice:
    """Sites count from 1. `grid` is () for a graph.

    Attributes:
        edges: each pair (i, j) once, with i < j.
        directed: each pair as it was given. Those of a grid point forwards, so a ring has (L, 1).
    """

    sites: int
    edges: tuple[tuple[int, int], ...]
    grid: tuple[int, ...] = ()
    directed: tuple[tuple[int, int], ...] = ()
    _from_site: dict[int, IntArray] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def _of_pairs(
        cls, sites: int, pairs: Iterable[Sequence[int]], grid: tuple[int, ...] = ()
    ) -> Lattice:
        directed = {(first, second) for first, second in pairs if first != second}
        edges = {(min(pair), max(pair)) for pair in directed}
        return cls(sites, tuple(sorted(edges)), grid, tuple(sorted(directed)))

    @property
    def turned(self) -> list[tuple[int, int]]:
        """The directed edges that `edges` has the other way round."""
        return [(first, second) for first, second in self.directed if first > second]

    @classmethod
    def of_grid(cls, grid: tuple[int, ...], periodic: bool) -> Lattice:
        """Numbered row by row. A chain is a grid with one length."""
        numbers = 1 + np.arange(math.prod(grid)).reshape(grid)
        pairs = []
        for axis in range(len(grid)):
            lines = np.moveaxis(numbers, axis, 0)
            both = np.stack([lines, np.roll(lines, -1, axis=0)], axis=-1)
            pairs += (both if periodic and len(lines) > 2 else both[:-1]).reshape(-1, 2).tolist()
        return cls._of_pairs(numbers.size, pairs, grid)

    @classmethod
    def of_edges(cls, edges: Any, sites: int) -> Lattice:
        """An edge may be given either way round, and more than once."""
        if isinstance(edges, str) or not isinstance(edges, Iterable):
            raise ValueError(
                f"edges must list pairs of sites, as in [[1, 2], [2, 3]]; got {edges!r}"
            )
        pairs = []
        for n, edge in enumerate(edges):
            if not is_list(edge) or len(edge) != 2:
                raise ValueError(f"edges[{n}] must be a pair of sites, as in [1, 2]; got {edge!r}")
            pair = [whole(f"a site of edges[{n}]", site, -(10**9)) for site in edge]
            for site in pair:
                if not 1 <= site <= sites:
                    raise ValueError(
                        f"edges[{n}] = {pair} leads to the site {site}, which is not there: sites "
                        f"count from 1, and the last is {sites}"
                    )
            if pair[0] == pair[1]:
                raise ValueError(f"edges[{n}] = {pair} joins a site to itself; leave it out")
            pairs.append(pair)
        return cls._of_pairs(sites, pairs)

    @cached_property
    def _adjacency(self) -> Operator:
        first, second = np.reshape(self.edges, (-1, 2)).astype(np.int32).T - 1
        return sp.csr_array((np.ones(len(first)), (first, second)), shape=(self.sites,) * 2)

    def distances(self, sources: Sequence[int]) -> IntArray:
        """For each site, the fewest edges that lead from it to one of the sources."""
        from scipy.sparse.csgraph import dijkstra

        starts = np.subtract(sources, 1)
        found = dijkstra(self._adjacency, directed=False, indices=starts, min_only=True)
        return np.where(np.isfinite(found), found, NO_PATH).astype(np.int64)

    def distance(self, first: int, second: int) -> int:
        if first not in self._from_site:
            self._from_site[first] = self.distances([first])
        return int(self._from_site[first][second - 1])


def as_lattice(sites: int | None, grid: Any, edges: Any, periodic: bool) -> Lattice | None:
    """From what a user gives. It is None for a chain."""
    if grid is not None and edges is not None:
        raise ValueError("grid and edges both say which sites are neighbours; give only one")
    if grid is not None:
        grid = as_grid(grid)
        if sites != math.prod(grid):
            raise ValueError(
                f"grid = {list(grid)} has {math.prod(grid)} sites, but sites = {sites}; leave out "
                "sites, or make the two agree"
            )
        return Lattice.of_grid(grid, periodic)
    if edges is None:
        return None
    if sites is None:
        raise ValueError("edges needs the number of sites too, as in sites = 4")
    return Lattice.of_edges(edges, sites)
