"""A chain's Lindbladian as a sum over its bonds, and the local maps of one step in time."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from otoccore.chains._four_traces import Jumps
from otoccore.chains._large_sites import SeriesMap
from otoccore.drives import Coefficient, DrivenTerms, ModelTerms, identity_of
from otoccore.local import Cluster, widened
from otoccore.numerics import gauss_legendre
from otoccore.operators import Map, Sites, dense, traceless
from otoccore.runtime import Array, kept

_SAMPLES = 2048  # a drive is sampled at three points in each of so many parts of the whole time
_HERMITIAN_TOLERANCE = 1e-9
_KEPT_STEPS = 16
_MOST_PEAKS = 8  # times at which a driven bond's rate is looked at
_LARGEST_WHOLE_MAP = 25  # states on its sites; the map has the square of that many rows

# X(t) = Σ v_m(t) X_m on some sites, as pairs (m, X_m). The constant term has v_0 = 1.
_Sum: TypeAlias = list[tuple[int, Array]]


class _Samples(NamedTuple):
    """The v_m during some time, with a row for each sample, and weights that add up to 1."""

    values: Array
    weights: Array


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


class Step:
    """exp(length × G) for each bond's G, and for each site that is on no coupled bond."""

    def __init__(self, bonds: Bonds, samples: _Samples, which: Map, length: float) -> None:
        self.bonds = bonds
        self.samples = samples
        self.which = which
        self.length = length
        self._maps: dict[Sites, Array | SeriesMap] = {}

    def _map(self, sites: Sites) -> Array | SeriesMap:
        if sites not in self._maps:
            cluster = self.bonds.cluster(sites, self.samples)
            if len(cluster.hamiltonian) <= _LARGEST_WHOLE_MAP:
                self._maps[sites] = cluster.map(self.which, self.length).matrix
            else:
                self._maps[sites] = SeriesMap(cluster, self.which, self.length)
        return self._maps[sites]

    def on_bond(self, site: int) -> Array | SeriesMap | None:
        """The map on this site and the next."""
        return self._map((site, site + 1)) if site in self.bonds.coupled else None

    def on_site(self, site: int) -> Array | SeriesMap | None:
        return self._map((site,)) if site in self.bonds.alone else None


class Bonds:
    """A site's own terms are shared equally among the coupled bonds that it is on.

    Args:
        terms, args: the model's operators, and the arguments of their coefficients.
        sign: it multiplies H.
        total: the whole time, which sets how finely a drive is sampled.
        hamiltonian: what to call a term of H, in a refusal.

    Attributes:
        coupled: the sites that a term joins to the next.
        alone: those that have terms of their own, and are on no coupled bond.
        exact: whether a product of the bonds' maps is the whole evolution, for any time.
    """

    def __init__(
        self,
        terms: ModelTerms,
        args: Mapping[str, Any],
        sign: int,
        total: float,
        hamiltonian: str = "a term of the hamiltonian",
    ) -> None:
        self.dims = terms.dims
        self.sign = sign
        self.args = args
        self.spacing = total / _SAMPLES
        self.coefficients: dict[Any, Coefficient] = {}
        self._hamiltonian = defaultdict[Sites, _Sum](list)
        self._jumps = defaultdict[Sites, list[_Sum]](list)
        for m, part in self._numbered("hamiltonian", terms.hamiltonian):
            for sites in part.supports:
                _require_neighbours(hamiltonian, sites, len(self.dims))
            for own, matrix in part.by_support.items():
                if sites := tuple(sorted(own)):
                    self._hamiltonian[sites].append(
                        (m, widened(dense(matrix), own, sites, self.dims))
                    )
        for n, jump in enumerate(terms.jumps):
            sites = tuple(sorted({site for part in jump.parts for site in part.sites}))
            _require_neighbours(f"jumps[{n}]", sites, len(self.dims))
            if sites:
                parts = self._numbered(f"jumps[{n}]", jump)
                self._jumps[sites].append([(m, x.matrix_on(sites)) for m, x in parts])

        supports = {*self._hamiltonian, *self._jumps}
        self.coupled = {sites[0] for sites in supports if len(sites) == 2}
        self.alone = {x[0] for x in supports if len(x) == 1 and not self._shares(x[0])}
        self.exact = not self.coefficients and not any(n + 1 in self.coupled for n in self.coupled)
        self._constant = _Samples(np.ones((1, 1)), np.ones(1))
        self._clusters: dict[Sites, Cluster] = {}
        self._steps: dict[Any, Step] = {}

    def _numbered(self, place: str, operator: DrivenTerms) -> list[tuple[int, Any]]:
        found = [(0, operator.constant)] if operator.constant.products else []
        for part, function in operator.driven:
            if (key := identity_of(function)) not in self.coefficients:
                self.coefficients[key] = Coefficient(function, place, self.args)
            found.append((1 + list(self.coefficients).index(key), part))
        return found

    def _shares(self, site: int) -> int:
        """On how many coupled bonds it is."""
        return (site - 1 in self.coupled) + (site in self.coupled)

    @functools.cached_property
    def closed(self) -> bool:
        return not any(x.any() for own in self._jumps.values() for jump in own for _, x in jump)

    @functools.cached_property
    def keeps_identity(self) -> bool:
        """Whether the state's map is sure to, as it does for Hermitian jumps."""
        jumps = [jump for own in self._jumps.values() for jump in own]
        return all(len(x) == 1 and (x[0][1] == x[0][1].conj().T).all() for x in jumps)

    @property
    def widest_jump(self) -> int:
        """The most states that a jump acts on."""
        sizes = (math.prod(self.dims[site - 1] for site in sites) for sites in self._jumps)
        return max(sizes, default=1)

    def _values(self, times: Sequence[float]) -> Array:
        return np.array([[1, *(f(t) for f in self.coefficients.values())] for t in times], complex)

    def _samples(self, start: float, stop: float) -> _Samples:
        """A mean over all of a step, so that a pulse within it has its whole area."""
        if not self.coefficients:
            return self._constant
        parts = max(1, math.ceil((stop - start) / self.spacing))
        points, weights = gauss_legendre(3)
        times = start + (stop - start) / parts * np.add.outer(np.arange(parts), points)
        return _Samples(self._values(times.ravel().tolist()), np.tile(weights, parts) / parts)

    def _mean_hamiltonian(self, sites: Sites, samples: _Samples) -> Array:
        size = math.prod(self.dims[site - 1] for site in sites)
        total = np.zeros((size, size), dtype=complex)
        for m, matrix in self._hamiltonian.get(sites, ()):
            total += (samples.weights @ samples.values[:, m]) * matrix
        return total

    def _mean_jumps(self, sites: Sites, samples: _Samples) -> list[Array]:
        """A few constant jumps whose dissipator is the mean of those at the samples.

        For the jumps Σ_m W_sm X_m it depends on W†W alone, and W = QR has W†W = R†R.
        """
        found = []
        for jump in self._jumps.get(sites, ()):
            numbers, matrices = zip(*jump, strict=True)
            weighted = np.sqrt(samples.weights)[:, None] * samples.values[:, numbers]
            if len(jump) == 1:
                found.append(np.linalg.norm(weighted) * matrices[0])
            else:
                found += list(np.tensordot(np.linalg.qr(weighted, mode="r"), matrices, 1))
        return found

    def cluster(self, sites: Sites, samples: _Samples) -> Cluster:
        """The mean Lindbladian of a bond, or of a site that is alone."""
        if sites in self._clusters:
            return self._clusters[sites]
        h = self._mean_hamiltonian(sites, samples)
        jumps = self._mean_jumps(sites, samples)
        for site in sites if len(sites) == 2 else ():
            share = 1 / self._shares(site)
            own = (site,)
            h += share * widened(self._mean_hamiltonian(own, samples), own, sites, self.dims)
            for jump in self._mean_jumps(own, samples):
                jumps.append(share**0.5 * widened(jump, own, sites, self.dims))
        h = self.sign * traceless(h)
        cluster = Cluster(self.dims, sites, (h + h.conj().T) / 2, tuple(jumps))
        if not self.coefficients:
            self._clusters[sites] = cluster
        return cluster

    def require_hermitian(self, hamiltonian: DrivenTerms, start: float, stop: float) -> None:
        """At some times in this span. H is seen through its means in a few product states."""
        parts = self._numbered("hamiltonian", hamiltonian)
        for time in np.linspace(start, stop, 19)[1:-1].tolist() if hamiltonian.driven else ():
            (values,) = self._values([time])
            # A row for each product in H, and a column for each state.
            means = np.concatenate([values[m] * part.samples() for m, part in parts])
            if (abs(means.sum(axis=0).imag) > _HERMITIAN_TOLERANCE * abs(means).sum(axis=0)).any():
                raise ValueError(
                    f"hamiltonian must be Hermitian, but at t = {time:.6g} it is not; give each "
                    "term [X, f] its conjugate [X†, f*], or a real coefficient"
                )

    def rate(self, start: float, stop: float) -> float:
        """The fastest of any one bond during this time, with the drive's own frequency."""
        places: list[Sites] = [(n, n + 1) for n in self.coupled]
        places += [(n,) for n in self.alone]
        samples = self._samples(start, stop)
        if not self.coefficients:
            return max((self.cluster(x, samples).rate for x in places), default=0.0)
        peaks = samples.values[np.unique(abs(samples.values).argmax(axis=0))]  # of each v_m
        some_peaks = peaks[:: 1 + len(peaks) // _MOST_PEAKS]
        at_peaks = [_Samples(row[None], np.ones(1)) for row in some_peaks]
        rates = (self.cluster(x, y).rate for x, y in itertools.product(places, at_peaks))

        # cos ωt travels 2ω/π times its height in a unit of time, so this is a little above ω.
        heights = abs(samples.values).max(axis=0)
        travelled = abs(np.diff(samples.values, axis=0)).sum(axis=0) / np.where(heights, heights, 1)
        frequency = 2 * float(travelled.max()) / (stop - start)
        return max(rates, default=0.0) + frequency

    def step(self, which: Map, start: float, stop: float, share: float) -> Step:
        """This share of the evolution from `start` to `stop`."""
        length = share * (stop - start)
        if self.coefficients:
            return Step(self, self._samples(start, stop), which, length)
        key = which, f"{length:.13g}"
        return kept(
            self._steps, key, lambda: Step(self, self._constant, which, length), _KEPT_STEPS
        )

    def jumps_at(self, time: float, first: int, last: int) -> Jumps:
        """Those that touch the sites from `first` to `last`."""
        (values,) = self._values([time])
        return {
            sites: [np.sum([values[m] * x for m, x in jump], axis=0) for jump in own]
            for sites, own in self._jumps.items()
            if sites[-1] >= first and sites[0] <= last
        }
