"""A chain's Lindbladian as a sum over its bonds, and the local maps of one step in time."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from otoccore.drives import ModelTerms
from otoccore.local import Cluster, exponential, widened
from otoccore.operators import Map, Sites, dense, traceless
from otoccore.runtime import Array, kept
from otoccore.stores.matrix_products._four_traces import Jumps
from otoccore.stores.matrix_products._large_sites import SeriesMap

_KEPT_STEPS = 16
_LARGEST_WHOLE_MAP = 25  # states on its sites; the map has the square of that many rows


def _require_neighbours(what: str, sites: Sites, length: int) -> None:
    if len(sites) <= 1 or (len(sites) == 2 and abs(sites[1] - sites[0]) == 1):
        return
    shown = ", ".join(map(str, sites)) if len(sites) <= 6 else f"{min(sites)} to {max(sites)}"
    closes_a_ring = set(sites) == {1, length}
    raise ValueError(
        f"{what} acts on the sites {shown}, but max_bond needs an open chain whose terms each "
        "touch one site or two neighbours; "
        + ("open the ring" if closes_a_ring else "merge sites into larger ones, or leave it out")
    )


def require_an_open_chain(terms: ModelTerms, hamiltonian: str) -> None:
    """`hamiltonian` is what to call a term of H, in a refusal."""
    length = len(terms.dims)
    for part in terms.hamiltonian.parts:
        for sites in part.supports:
            _require_neighbours(hamiltonian, sites, length)
    for n, jump in enumerate(terms.jumps):
        sites = tuple(sorted({site for part in jump.parts for site in part.sites}))
        _require_neighbours(f"jumps[{n}]", sites, length)


class ChainLindbladian:
    """A constant model's H and jumps, as matrices on one site or two. `sign` multiplies H."""

    def __init__(self, terms: ModelTerms, sign: int) -> None:
        self.dims = terms.dims
        self.hamiltonian: dict[Sites, Array] = {}
        for own, matrix in terms.hamiltonian.constant.by_support.items():
            if sites := tuple(sorted(own)):
                term = sign * widened(dense(matrix), own, sites, self.dims)
                self.hamiltonian[sites] = self.hamiltonian.get(sites, 0) + term
        self.jumps = defaultdict[Sites, list[Array]](list)
        for jump in (x.constant for x in terms.jumps if x.constant.sites):
            if (matrix := jump.matrix_on(jump.sites)).any():
                self.jumps[jump.sites].append(matrix)

    @functools.cached_property
    def has_hermitian_jumps(self) -> bool:
        return all((x == x.conj().T).all() for own in self.jumps.values() for x in own)

    def cluster(self, sites: Sites, shares: dict[Sites, float]) -> Cluster:
        """On these sites, the given share of the terms on each of some supports."""
        size = math.prod(self.dims[site - 1] for site in sites)
        h = np.zeros((size, size), dtype=complex)
        jumps = []
        for own, share in shares.items():
            if own in self.hamiltonian:
                h += share * widened(self.hamiltonian[own], own, sites, self.dims)
            for jump in self.jumps.get(own, ()):
                jumps.append(share**0.5 * widened(jump, own, sites, self.dims))
        h = traceless(h)
        return Cluster(self.dims, sites, (h + h.conj().T) / 2, tuple(jumps))


class Step:
    """exp(Σ_m areas_m G_m) for each bond, and for each site that is on no coupled bond."""

    def __init__(self, bonds: Bonds, areas: Array, which: Map) -> None:
        self.bonds = bonds
        self.areas = areas
        self.which = which
        self._maps: dict[Sites, Array | SeriesMap] = {}

    def _new_map(self, sites: Sites) -> Array | SeriesMap:
        clusters = self.bonds.clusters(sites)
        if len(clusters[0].hamiltonian) > _LARGEST_WHOLE_MAP:
            return SeriesMap(clusters, self.areas, self.which)
        generators = [cluster.generators[self.which] for cluster in clusters]
        return exponential(np.tensordot(self.areas, generators, 1))

    def _map(self, sites: Sites) -> Array | SeriesMap:
        if sites not in self._maps:
            self._maps[sites] = self._new_map(sites)
        return self._maps[sites]

    def on_bond(self, site: int) -> Array | SeriesMap | None:
        """The map on this site and the next."""
        return self._map((site, site + 1)) if site in self.bonds.coupled else None

    def on_site(self, site: int) -> Array | SeriesMap | None:
        return self._map((site,)) if site in self.bonds.alone else None


class Bonds:
    """𝓛 = Σ_m c_m 𝓛_m, for these constant `terms` 𝓛_m and any real weights c_m.

    A site's own terms are shared equally among the coupled bonds that it is on.

    Attributes:
        coupled: the sites that a term joins to the next.
        alone: those that have terms of their own, and are on no coupled bond.
        overlap: whether two coupled bonds share a site. If not, their maps commute.
    """

    def __init__(self, terms: Sequence[ChainLindbladian]) -> None:
        self.terms = terms
        supports = {sites for term in terms for sites in (*term.hamiltonian, *term.jumps)}
        self.coupled = {sites[0] for sites in supports if len(sites) == 2}
        self.alone = {x[0] for x in supports if len(x) == 1 and not self._bonds_on(x[0])}
        self.overlap = any(n + 1 in self.coupled for n in self.coupled)
        self._clusters: dict[Sites, list[Cluster]] = {}
        self._steps: dict[Any, Step] = {}

    def _bonds_on(self, site: int) -> int:
        """On how many coupled bonds it is."""
        return (site - 1 in self.coupled) + (site in self.coupled)

    def clusters(self, sites: Sites) -> list[Cluster]:
        """Each term's part of a bond, or of a site that is alone."""
        if sites not in self._clusters:
            shares = {sites: 1.0}
            if len(sites) == 2:
                shares |= {(site,): 1 / self._bonds_on(site) for site in sites}
            self._clusters[sites] = [term.cluster(sites, shares) for term in self.terms]
        return self._clusters[sites]

    @functools.cached_property
    def rate(self) -> float:
        """The fastest of any one term on any one bond."""
        places: list[Sites] = [(n, n + 1) for n in self.coupled]
        places += [(n,) for n in self.alone]
        return max((x.rate for sites in places for x in self.clusters(sites)), default=0.0)

    def step(self, which: Map, areas: Array) -> Step:
        """The maps of a step in which each weight c_m has this integral."""
        key = which, *(f"{area:.13g}" for area in areas)
        return kept(self._steps, key, lambda: Step(self, areas, which), _KEPT_STEPS)

    def jumps(self, weights: Array, first: int, last: int) -> Jumps:
        """Those that touch the sites from `first` to `last`, each with its term's weight."""
        found = defaultdict[Sites, list[tuple[float, Array]]](list)
        for weight, term in zip(weights.tolist(), self.terms, strict=True):
            for sites, own in term.jumps.items():
                if sites[-1] >= first and sites[0] <= last:
                    found[sites] += [(weight, jump) for jump in own]
        return dict(found)
