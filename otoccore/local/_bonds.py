"""A Lindbladian as a sum over its bonds, which are the sets of sites that its terms join."""

from __future__ import annotations

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from otoccore.drives import ModelTerms
from otoccore.local._clusters import Cluster
from otoccore.local._maps import widened
from otoccore.operators import Sites, dense, traceless
from otoccore.runtime import Array

# By their sites, each jump with the real weight of its dissipator.
Jumps: TypeAlias = Mapping[Sites, Sequence[tuple[float, Array]]]


class LocalTerms:
    """A constant model's H and jumps, as matrices on their own sites. `sign` multiplies H."""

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


class Bonds:
    """𝓛 = Σ_m c_m 𝓛_m, for these constant `terms` 𝓛_m and any real weights c_m.

    A site's own terms are shared equally among the bonds that it is on.

    Attributes:
        supports: the sites of each bond, and each site that has terms and is on no bond.
        overlap: whether two bonds share a site. If not, their maps commute.
    """

    def __init__(self, terms: Sequence[LocalTerms]) -> None:
        self.terms = terms
        supports = {sites for term in terms for sites in (*term.hamiltonian, *term.jumps)}
        self._counts = Counter(site for sites in supports if len(sites) > 1 for site in sites)
        self.supports = {x for x in supports if len(x) > 1 or x[0] not in self._counts}
        self.overlap = any(count > 1 for count in self._counts.values())
        self._clusters: dict[Sites, list[Cluster]] = {}

    def _bonds_on(self, site: int) -> int:
        """The number of bonds that the site is on."""
        return self._counts[site]

    def clusters(self, sites: Sites) -> list[Cluster]:
        """Each term's part of one of the `supports`."""
        if sites not in self._clusters:
            shares = {sites: 1.0}
            if len(sites) > 1:
                shares |= {(site,): 1 / self._bonds_on(site) for site in sites}
            self._clusters[sites] = [term.cluster(sites, shares) for term in self.terms]
        return self._clusters[sites]

    @functools.cached_property
    def rate(self) -> float:
        """The fastest rate of any one term on any one bond."""
        return max((x.rate for sites in self.supports for x in self.clusters(sites)), default=0.0)

    def jumps(self, weights: Array, reached: Collection[int]) -> Jumps:
        """The jumps that touch some of the `reached` sites, each with its term's weight."""
        found = defaultdict[Sites, list[tuple[float, Array]]](list)
        for weight, term in zip(weights.tolist(), self.terms, strict=True):
            for sites, own in term.jumps.items():
                if any(site in reached for site in sites):
                    found[sites] += [(weight, jump) for jump in own]
        return dict(found)
