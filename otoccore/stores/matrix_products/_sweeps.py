"""The local maps of one sweep along a chain, and the sweeps that make up a part of the time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary, proxy

import numpy as np

from otoccore.local import Bonds, exponential
from otoccore.operators import Map, Sites
from otoccore.runtime import Array, kept
from otoccore.stores._stepping import steps_over
from otoccore.stores.matrix_products._large_sites import SeriesMap
from otoccore.time import Part, Piece

_KEPT_SWEEPS = 16
_LARGEST_WHOLE_MAP = 25  # states on its sites; the map has the square of that many rows

ChainMap: TypeAlias = Array | SeriesMap

_kept_sweeps = WeakKeyDictionary[Bonds, dict[Any, "Sweep"]]()


class Sweep:
    """A map for some bonds, and for some sites that are on none of them."""

    def __init__(self, map_on: Callable[[Sites], ChainMap | None]) -> None:
        self._map_on = map_on

    def on_bond(self, site: int) -> ChainMap | None:
        """The map on this site and the next."""
        return self._map_on((site, site + 1))

    def on_site(self, site: int) -> ChainMap | None:
        return self._map_on((site,))


def _map_of_a_step(bonds: Bonds, which: Map, areas: Array, sites: Sites) -> ChainMap | None:
    """exp(Σ_m areas_m G_m), for one bond or one site."""
    if sites not in bonds.supports:
        return None
    clusters = bonds.clusters(sites)
    if len(clusters[0].hamiltonian) > _LARGEST_WHOLE_MAP:
        return SeriesMap(clusters, areas, which)
    generators = [cluster.generators[which] for cluster in clusters]
    return exponential(np.tensordot(areas, generators, 1))


def _sweep_of(bonds: Bonds, which: Map, areas: Array) -> Sweep:
    """That of a step in which each weight has this integral. Equal steps share their maps."""

    def new_sweep() -> Sweep:
        return Sweep(cache(partial(_map_of_a_step, proxy(bonds), which, areas)))

    key = which, *(f"{area:.13g}" for area in areas)
    return kept(_kept_sweeps.setdefault(bonds, {}), key, new_sweep, _KEPT_SWEEPS)


def is_exact(piece: Piece) -> bool:
    """Whether a product of the bonds' maps is the piece's whole evolution, for any time."""
    return not piece.driven and not (piece.bonds and piece.bonds.overlap)


def count_steps(part: Part, halvings: int) -> int:
    return 1 if is_exact(part.piece) else steps_over(part, halvings)


def sweeps_through(part: Part, which: Map, halvings: int) -> Iterator[Sweep]:
    """In the order in which they act. A meets the latest first.

    Half a step to one end of the chain, and half a step back, has an error of order Δt².
    """
    bonds = part.piece.bonds
    if bonds is None:
        assert part.piece.local is not None  # a stage of gates
        yield Sweep(dict(part.piece.local.maps(which, part.length)).get)
        return
    if not bonds.supports:
        return
    each_step = part.areas(count_steps(part, halvings))
    for areas in each_step[:: 1 if which.forwards else -1]:
        if bonds.overlap:
            yield from [_sweep_of(bonds, which, areas / 2)] * 2
        else:
            yield _sweep_of(bonds, which, areas)
