"""Terms that do not commute, as small steps of local maps.

The terms on each set of sites stay a map of their own, which mixes few strings. They fall into
classes in which no two share a site. A step takes half of each class in turn, and then the other
halves backwards, which has an error of order Δt².
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from otoccore.expressions import disjoint_classes
from otoccore.local import Bonds, LocalMap, exponential
from otoccore.operators import Map, Sites
from otoccore.runtime import Array, kept
from otoccore.time import Part

_KEPT_STEPS = 16


class _Classes:
    """The terms of one piece, with the maps of its last few steps."""

    def __init__(self, bonds: Bonds) -> None:
        supports = {sites for term in bonds.terms for sites in (*term.hamiltonian, *term.jumps)}
        self.classes = disjoint_classes(sorted(supports, key=lambda sites: (len(sites), sites)))
        self.clusters = {
            sites: [term.cluster(sites, {sites: 1.0}) for term in bonds.terms] for sites in supports
        }
        self._steps: dict[Any, list[list[LocalMap]]] = {}

    def _maps(self, supports: list[Sites], which: Map, areas: Array) -> list[LocalMap]:
        """exp(Σ_m areas_m G_m) on each. A uniform lattice has only a few different ones."""
        made: dict[bytes, Array] = {}
        found = []
        for sites in supports:
            generators = [cluster.generators[which] for cluster in self.clusters[sites]]
            exponent = np.tensordot(areas, generators, 1)
            if (key := exponent.tobytes()) not in made:
                made[key] = exponential(exponent)
            found.append(LocalMap(sites, made[key]))
        return found

    def one_step(self, which: Map, areas: Array) -> list[list[LocalMap]]:
        def new_step() -> list[list[LocalMap]]:
            *outer, middle = self.classes
            halves = [self._maps(supports, which, areas / 2) for supports in outer]
            return [*halves, self._maps(middle, which, areas), *reversed(halves)]

        key = which, *(f"{area:.13g}" for area in areas)
        return kept(self._steps, key, new_step, _KEPT_STEPS)


_kept_classes = WeakKeyDictionary[Bonds, _Classes]()


def small_steps(part: Part, which: Map, count: int) -> Iterator[list[LocalMap]]:
    """The maps of each class, for so many steps, in the order in which they act."""
    bonds = part.piece.bonds
    assert bonds is not None
    if not bonds.supports:
        return
    if bonds not in _kept_classes:
        _kept_classes[bonds] = _Classes(bonds)
    for areas in part.areas(count)[:: 1 if which.forwards else -1]:
        yield from _kept_classes[bonds].one_step(which, areas)


def grown(part: Part, sites: set[int], distance: float = math.inf) -> set[int]:
    """These sites, and those that up to so many of the part's terms lead to."""
    assert part.piece.bonds is not None
    supports = part.piece.bonds.supports
    while distance > 0:
        wider = sites.union(*(x for x in supports if not sites.isdisjoint(x)))
        if wider == sites:
            break
        sites = wider
        distance -= 1
    return sites
