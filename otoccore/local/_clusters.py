"""A Lindbladian whose terms fall into small clusters of sites that commute with each other.

Then exp(t𝓛) is exactly a product of one small map for each cluster. A layer of gates is such a
Lindbladian, and so is noise on single sites.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otoccore.drives import ModelTerms
from otoccore.local._basis import on_coefficients
from otoccore.local._maps import LocalMap, widened
from otoccore.operators import Map, Sites, dense, is_diagonal, traceless
from otoccore.runtime import EPS, Array, kept

LARGEST_CLUSTER = 16  # states; its map has the square of that many rows


def _states(sites: Sequence[int], dims: Sequence[int]) -> int:
    return math.prod(dims[site - 1] for site in sites)


def exponential(generator: Array) -> Array:
    """exp(G) on coefficients. If G takes the identity to 0, this keeps it without round-off.

    scipy alone can miss by 70 EPS ‖G‖. From a G that is halved to the norm 1, it stays below 2.
    """
    from scipy.linalg import expm

    norm = 1.0 if is_diagonal(generator) else max(1.0, float(np.linalg.norm(generator, 1)))
    halvings = math.ceil(math.log2(norm))
    matrix: Array = expm(generator / 2.0**halvings)
    for _ in range(halvings):
        matrix = matrix @ matrix
    if not generator[:, 0].any():
        matrix[:, 0] = np.eye(len(matrix))[0]
    return matrix


@dataclass(frozen=True, eq=False)
class Cluster:
    """H, in the paper's sign, and some jumps, as matrices on these sorted sites of a chain."""

    dims: tuple[int, ...]
    sites: Sites
    hamiltonian: Array
    jumps: tuple[Array, ...] = ()

    def _generator(self, sign: int) -> Array:
        def lindbladian(x: Array) -> Array:
            """It is written in commutators, so that it takes the identity to exactly 0."""
            total = -1j * sign * (self.hamiltonian @ x - x @ self.hamiltonian)
            for jump in self.jumps:
                adjoint = jump.conj().T
                total += (adjoint @ (x @ jump - jump @ x) + (adjoint @ x - x @ adjoint) @ jump) / 2
            return np.asarray(total)

        return on_coefficients(lindbladian, tuple(self.dims[site - 1] for site in self.sites))

    @cached_property
    def generators(self) -> dict[Map, Array]:
        """𝓛 for A; the same with −H for B; and its adjoint for the state."""
        for_a = self._generator(1)
        for_b = self._generator(-1) if self.hamiltonian.any() else for_a
        if all((jump == jump.conj().T).all() for jump in self.jumps):
            for_a[0] = for_b[0] = 0  # the trace is kept, and not only to round-off
        return {Map.A: for_a, Map.B: for_b, Map.STATE: for_a.T}

    @cached_property
    def strength(self) -> float:
        """Σ ‖L‖²."""
        return sum(float(np.linalg.norm(jump, 2)) ** 2 for jump in self.jumps)

    @cached_property
    def rate(self) -> float:
        """A bound on the norm of each generator, in any of the norms that we use."""
        return float(np.ptp(np.linalg.eigvalsh(self.hamiltonian))) + 2 * self.strength

    def map(self, which: Map, length: float) -> LocalMap:
        return LocalMap(self.sites, exponential(length * self.generators[which]))

    def __add__(self, other: Cluster) -> Cluster:
        sites = tuple(sorted({*self.sites, *other.sites}))
        both = (self, other)
        h = np.add(*(widened(x.hamiltonian, x.sites, sites, self.dims) for x in both))
        jumps = [widened(jump, x.sites, sites, self.dims) for x in both for jump in x.jumps]
        return Cluster(self.dims, sites, h, tuple(jumps))

    def commutes_with(self, other: Cluster) -> bool:
        """False also where that would be costly to find out."""
        if set(self.sites).isdisjoint(other.sites):
            return True
        if all(is_diagonal(x.generators[Map.A]) for x in (self, other)):
            return True
        sites = tuple(sorted({*self.sites, *other.sites}))
        if _states(sites, self.dims) > LARGEST_CLUSTER:
            return False
        sizes = [dim**2 for dim in self.dims]
        for which in (Map.A, Map.B):
            x, y = (widened(c.generators[which], c.sites, sites, sizes) for c in (self, other))
            if abs(x @ y - y @ x).max() > 4 * EPS * abs(x).max() * abs(y).max():
                return False
        return True


@dataclass(frozen=True, eq=False)
class LocalGate:
    """A unitary U on these sorted sites. It stands in a piece of the duration 1, as a cluster does.

    It takes A to U† A U, and both B and the state to U X U†.
    """

    dims: tuple[int, ...]
    sites: Sites
    unitary: Array
    strength = 0.0
    rate = 1.0  # it has no generator, so this counts only in the round-off

    @cached_property
    def _on_a(self) -> Array:
        u = self.unitary
        own_dims = tuple(self.dims[site - 1] for site in self.sites)
        matrix = on_coefficients(lambda x: u.conj().T @ x @ u, own_dims)
        matrix[0] = matrix[:, 0] = np.eye(len(matrix))[0]  # and not only to round-off
        return matrix

    def map(self, which: Map, length: float) -> LocalMap:
        assert length == 1, "a gate acts whole"
        return LocalMap(self.sites, self._on_a if which is Map.A else self._on_a.T)


def _each_term(terms: ModelTerms, sign: int) -> Iterator[Cluster]:
    dims = terms.dims
    for own, matrix in terms.hamiltonian.constant.by_support.items():
        if own:
            sites = tuple(sorted(own))
            h = widened(traceless(dense(matrix)), own, sites, dims)
            yield Cluster(dims, sites, sign * (h + h.conj().T) / 2)
    on_sites: dict[Sites, list[Array]] = {}
    for jump in (x.constant for x in terms.jumps if x.constant.sites):
        matrix = jump.matrix_on(jump.sites)
        hermitian = (matrix == matrix.conj().T).all()  # its trace then drops out
        on_sites.setdefault(jump.sites, []).append(traceless(matrix) if hermitian else matrix)
    for sites, jumps in on_sites.items():
        yield Cluster(dims, sites, np.zeros_like(jumps[0]), tuple(jumps))


class LocalGenerator:
    """The clusters of one constant Lindbladian; or some gates that share no site."""

    def __init__(self, dims: tuple[int, ...], clusters: Sequence[Cluster | LocalGate]) -> None:
        self.dims = dims
        self.clusters = clusters
        self.strength = sum(x.strength for x in clusters)
        self.rate = sum(x.rate for x in clusters)
        self._maps: dict[Any, list[LocalMap]] = {}

    @classmethod
    def of(cls, terms: ModelTerms, sign: int) -> LocalGenerator | None:
        """None if a cluster would be too large. `sign` multiplies H."""
        dims = terms.dims
        supports = [*terms.hamiltonian.constant.supports, *(x.constant.sites for x in terms.jumps)]
        if any(_states(sites, dims) > LARGEST_CLUSTER for sites in supports):
            return None
        clusters: dict[Cluster, None] = {}  # in the order in which they were made
        on_site = defaultdict[int, list[Cluster]](list)
        for new in _each_term(terms, sign):
            # Whatever commutes with each of some clusters commutes with their sum.
            near = dict.fromkeys(x for site in new.sites for x in on_site[site] if x in clusters)
            tied = [x for x in near if not x.commutes_with(new)]
            if _states([*{site for x in (*tied, new) for site in x.sites}], dims) > LARGEST_CLUSTER:
                return None
            for x in tied:
                del clusters[x]
            joined = sum(tied, new)
            clusters[joined] = None
            for site in joined.sites:
                on_site[site].append(joined)
        return cls(dims, sorted(clusters, key=lambda x: x.sites))

    @classmethod
    def of_gates(cls, gates: Mapping[Sites, Array], dims: tuple[int, ...]) -> LocalGenerator | None:
        """None if a gate is too large. The first site of a key is that gate's leftmost factor."""
        if any(len(unitary) > LARGEST_CLUSTER for unitary in gates.values()):
            return None
        found = []
        for own, unitary in gates.items():
            sites = tuple(sorted(own))
            found.append(LocalGate(dims, sites, widened(unitary, own, sites, dims)))
        return cls(dims, sorted(found, key=lambda x: x.sites))

    def maps(self, which: Map, length: float) -> list[LocalMap]:
        """The factors of exp(length × G), for the generator G of this map."""
        if not length:
            return []
        key = which, length
        return kept(self._maps, key, lambda: [x.map(which, length) for x in self.clusters])

    def rounding(self, length: Any) -> Any:
        """The round-off of applying those once, as a share of the operator's mean norm."""
        return EPS * (2 * len(self.clusters) + self.rate * length)
