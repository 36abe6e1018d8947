"""Which sites are neighbours: a chain, a grid of unit cells, or any graph."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from otoccore.expressions._unit_cells import SQUARE, UNIT_CELLS, as_lattice_name
from otoccore.runtime import IntArray, Operator, is_list, whole

NO_PATH = -1  # the distance between sites that no edges join

Edge: TypeAlias = tuple[int, int]
Support = TypeVar("Support", bound=tuple[int, ...])


def as_grid(grid: Any) -> tuple[int, ...]:
    if not is_list(grid) or not len(grid):
        raise ValueError(f"grid must give the rows and the columns, as in [3, 4]; got {grid!r}")
    return tuple(whole("each length of the grid", length) for length in grid)


def sites_in(grid: tuple[int, ...], name: Any) -> int:
    """How many a grid of this lattice's cells has."""
    name = as_lattice_name(name)
    return math.prod(grid) * (1 if name == SQUARE else UNIT_CELLS[name].sites)


def disjoint_classes(supports: Iterable[Support]) -> list[list[Support]]:
    """Each set of sites goes into the first class in which it shares no site with another."""
    classes: list[list[Support]] = []
    classes_on = defaultdict[int, set[int]](set)
    for sites in supports:
        taken = set[int]().union(*(classes_on[site] for site in sites))
        number = next(n for n in itertools.count() if n not in taken)
        if number == len(classes):
            classes.append([])
        classes[number].append(sites)
        for site in sites:
            classes_on[site].add(number)
    return classes


def _square_bonds(grid: tuple[int, ...], periodic: bool) -> Iterator[tuple[int, int, int]]:
    """(site, site, class), in any number of dimensions. Each direction has two classes."""
    numbers = 1 + np.arange(math.prod(grid)).reshape(grid)
    for direction, axis in enumerate(reversed(range(len(grid)))):
        lines = np.moveaxis(numbers, axis, 0).reshape(grid[axis], -1).tolist()
        for n in range(len(lines) if periodic else len(lines) - 1):
            for first, second in zip(lines[n], lines[(n + 1) % len(lines)], strict=True):
                yield first, second, 2 * direction + n % 2


@dataclass(frozen=True)
class Lattice:
    """Sites and their edges, from `lattice`. Sites count from 1.

    Attributes:
        sites: how many there are.
        edges: each pair (i, j) once, with i < j.
        classes: the edges, in sets in which no two share a site. Each set can be a layer of gates.
        grid: its rows and columns, if each cell is one site; and otherwise ().
        directed: each pair as it was given. Those of a grid point forwards, so a ring has (L, 1).

    >>> circuit.lattice("square", (2, 3)).classes
    (((1, 2), (4, 5)), ((2, 3), (5, 6)), ((1, 4), (2, 5), (3, 6)))
    """

    sites: int
    edges: tuple[Edge, ...]
    grid: tuple[int, ...] = ()
    directed: tuple[Edge, ...] = field(default=(), repr=False)
    _class_of: Mapping[Edge, int] = field(default_factory=dict, compare=False, repr=False)
    _from_site: dict[int, IntArray] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def _of_pairs(cls, sites: int, pairs: Iterable[Sequence[int]]) -> Lattice:
        directed = {(first, second) for first, second in pairs}
        edges = {(min(pair), max(pair)) for pair in directed}
        return cls(sites, tuple(sorted(edges)), (), tuple(sorted(directed)))

    @classmethod
    def _of_bonds(
        cls, sites: int, bonds: Iterable[tuple[int, int, int]], grid: tuple[int, ...]
    ) -> Lattice:
        """From (site, site, class). Around a short ring a bond can come twice, and counts once."""
        class_of: dict[Edge, int] = {}
        directed = []
        for first, second, own_class in bonds:
            edge = min(first, second), max(first, second)
            if first != second and edge not in class_of:
                class_of[edge] = own_class
                directed.append((first, second))
        return cls(sites, tuple(sorted(class_of)), grid, tuple(sorted(directed)), class_of)

    @cached_property
    def classes(self) -> tuple[tuple[Edge, ...], ...]:
        """Those of a graph, and those that close a ring of odd length, go wherever they fit."""
        by_class = defaultdict[int, list[Edge]](list)
        taken = set[tuple[int, int]]()  # (class, site)
        for edge, number in self._class_of.items():
            if taken.isdisjoint((number, site) for site in edge):
                by_class[number].append(edge)
                taken.update((number, site) for site in edge)
        placed = set(itertools.chain(*by_class.values()))
        others = disjoint_classes(edge for edge in self.edges if edge not in placed)
        found = [by_class[number] for number in sorted(by_class)] + others
        return tuple(tuple(sorted(edges)) for edges in found)

    @property
    def turned(self) -> list[tuple[int, int]]:
        """The directed edges that `edges` has the other way round."""
        return [(first, second) for first, second in self.directed if first > second]

    @classmethod
    def of_grid(cls, grid: tuple[int, ...], periodic: bool, name: str = SQUARE) -> Lattice:
        """Numbered row by row. A chain is a square grid with one length."""
        if name == SQUARE:
            return cls._of_bonds(math.prod(grid), _square_bonds(grid, periodic), grid)
        if len(grid) != 2:
            raise ValueError(
                f"a {name} lattice needs the rows and the columns of its cells, as in "
                f"grid = [3, 4]; got {list(grid)}"
            )
        cell = UNIT_CELLS[name]
        bonds = cell.edges(grid[0], grid[1], periodic)
        return cls._of_bonds(sites_in(grid, name), bonds, grid if cell.sites == 1 else ())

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


def _require_a_grid(grid: Any, name: Any) -> None:
    if grid is None and name is not None:
        raise ValueError(
            f"a {as_lattice_name(name)} lattice needs a grid of its cells, as in grid = [3, 4]"
        )


def count_sites(grid: Any, name: Any) -> int | None:
    """From what a user gives, if that says it. `name` may be a `Lattice`."""
    if isinstance(name, Lattice):
        return name.sites
    _require_a_grid(grid, name)
    return None if grid is None else sites_in(as_grid(grid), name)


def as_lattice(
    sites: int | None, grid: Any, edges: Any, periodic: bool, name: Any = None
) -> Lattice | None:
    """From what a user gives. It is None for a chain."""
    if grid is not None and edges is not None:
        raise ValueError("grid and edges both say which sites are neighbours; give only one")
    if isinstance(name, Lattice):
        if grid is not None or edges is not None or periodic or sites != name.sites:
            raise ValueError("a Lattice is complete; leave out sites, grid, edges and periodic")
        return name
    _require_a_grid(grid, name)
    if grid is not None:
        grid = as_grid(grid)
        if sites != sites_in(grid, name):
            raise ValueError(
                f"grid = {list(grid)} has {sites_in(grid, name)} sites, but sites = {sites}; leave "
                "out sites, or make the two agree"
            )
        return Lattice.of_grid(grid, periodic, as_lattice_name(name))
    if edges is None:
        return None
    if sites is None:
        raise ValueError("edges needs the number of sites too, as in sites = 4")
    return Lattice.of_edges(edges, sites)
