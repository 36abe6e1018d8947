"""An operator's coefficients as a matrix product, c_P = T₁[p₁] T₂[p₂] ⋯ T_L[p_L].

Only a window of sites has tensors. Outside it the operator is the identity, which costs nothing.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from otoccore.local import LocalMap, site_coefficients
from otoccore.operators import Product, real_if_possible
from otoccore.runtime import EPS, Array, stop_if_asked
from otoccore.stores._store import Held, Losses, State, Truncation
from otoccore.stores.matrix_products._cuts import RESOLVED_SHARE, left_singular
from otoccore.stores.matrix_products._large_sites import SeriesMap
from otoccore.stores.matrix_products._overlaps import ChainOverlap
from otoccore.stores.matrix_products._sweeps import Sweep


class MatrixProduct(Held):
    """X = `norm` × the product of `tensors`, each with the axes (left bond, σ, right bond).

    One end of the window is the *centre*. Every other tensor is an isometry towards it, so that a
    cut at the centre is the best one. A sweep takes the centre to the other end.
    """

    norm = 1.0

    def __init__(
        self, dims: Sequence[int], tensors: dict[int, Array], is_state: bool, truncation: Truncation
    ) -> None:
        self.truncation = truncation
        self.is_state = is_state
        self.dims = dims
        self.tensors = tensors
        self.losses = Losses()
        self._dropped_in_this_sweep = 0.0  # as a share of the squared norm
        self._centre_on_the_last_site()
        self._first_norm = self.norm

    def _centre_on_the_last_site(self) -> None:
        self._ahead = 1  # the direction of the next sweep: 1 to the right, and −1 to the left
        for site in range(self.first, self.last):
            self._move_centre(site)
        self._normalise(self.last)
        self._ahead = -1

    @classmethod
    def of(
        cls,
        products: Sequence[Product],
        dims: Sequence[int],
        elsewhere: State,
        truncation: Truncation,
    ) -> MatrixProduct:
        """A short sum. `elsewhere` gives a state's factor to the sites where a product has none."""
        products = products or [Product(0j, {})]
        sites = {*elsewhere, *(site for x in products for site in x.factors)} or {1}
        tensors = {}
        for site in range(min(sites), max(sites) + 1):
            default = elsewhere.get(site, np.eye(dims[site - 1]))
            vectors = [site_coefficients(x.factors.get(site, default)) for x in products]
            tensors[site] = np.einsum("lp,lr->lpr", vectors, np.eye(len(products)))
        weights = [x.coefficient for x in products]
        tensors[min(sites)] = np.tensordot(weights, tensors[min(sites)], 1)[None]
        tensors[max(sites)] = tensors[max(sites)].sum(axis=2, keepdims=True)
        if not any(x.imag.any() for x in tensors.values()):
            tensors = {site: real_if_possible(x) for site, x in tensors.items()}
        return cls(dims, tensors, bool(elsewhere), truncation)

    @property
    def first(self) -> int:
        return min(self.tensors)

    @property
    def last(self) -> int:
        return max(self.tensors)

    @property
    def sites(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def size(self) -> float:
        """How much has not decayed. A state's norm falls as it mixes, and that is no decay."""
        if self.is_state:
            return 1.0
        return min(1.0, self.norm / (self._first_norm or 1.0))

    def tensor(self, site: int) -> Array:
        """That of any site. Outside the window it is the identity's."""
        if site in self.tensors:
            return self.tensors[site]
        return np.eye(1, self.dims[site - 1] ** 2)[..., None]

    def copy(self) -> Self:
        """No tensor is ever changed in place, so the two may share them."""
        twin = copy.copy(self)
        twin.tensors = dict(self.tensors)
        return twin

    def scaled(self, factor: float) -> Self:
        twin = self.copy()
        twin.norm *= factor
        return twin

    def overlap(self, other: Self, state: State | None = None) -> ChainOverlap:
        return ChainOverlap(self, other, state)

    def shares_by_site(self) -> Array:
        unit = self.copy()
        unit.norm = 1.0
        adjoint = unit.copy()  # the basis is Hermitian, so it has the conjugate coefficients
        adjoint.tensors = {site: x.conj() for site, x in self.tensors.items()}
        return ChainOverlap(adjoint, unit).by_site()

    def weights_by_size(self) -> Array:
        by_size: Array = np.ones((1, 1, 1))  # X† with X on the sites so far, for each size there
        for site in self.sites:
            tensor = self.tensors[site]
            half = np.tensordot(by_size, tensor, 1)  # (size, bond of X†, σ, bond of X)
            of_identity, of_the_rest = (
                np.tensordot(tensor[:, part].conj(), half[:, :, part], ((0, 1), (1, 2)))
                for part in (slice(1), slice(1, None))
            )
            by_size = np.zeros((len(half) + 1, tensor.shape[2], tensor.shape[2]), half.dtype)
            by_size[:-1] += of_identity.swapaxes(0, 1)
            by_size[1:] += of_the_rest.swapaxes(0, 1)
        found = np.zeros(len(self.dims) + 1)
        found[: len(by_size)] = self.norm**2 * by_size.real.ravel().clip(0)
        return found

    # During a sweep, a tensor's axes are read as (behind, σ, ahead).

    def _get(self, site: int) -> Array:
        return self.tensor(site) if self._ahead > 0 else self.tensor(site).T

    def _set(self, site: int, tensor: Array) -> None:
        self.tensors[site] = tensor if self._ahead > 0 else tensor.T

    def _normalise(self, centre: int) -> None:
        size = float(np.linalg.norm(self.tensors[centre].ravel()))
        self.norm *= size
        self.tensors[centre] = self.tensors[centre] / (size or 1.0)

    def _move_centre(self, site: int) -> None:
        tensor = self._get(site)
        isometry, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
        self._set(site, isometry.reshape(*tensor.shape[:2], -1))
        self._set(site + self._ahead, np.tensordot(rest, self._get(site + self._ahead), 1))
        self._normalise(site + self._ahead)

    def _pair(self, site: int, bond_map: Array | SeriesMap) -> Array:
        """The map on this site and the one ahead, with the axes (behind, σ, σ, ahead)."""
        pair = np.tensordot(self._get(site), self._get(site + self._ahead), 1)
        left_site_first = (0, 1, 2, 3) if self._ahead > 0 else (0, 2, 1, 3)
        pair = pair.transpose(left_site_first)
        moved = bond_map @ pair.reshape(pair.shape[0], -1, pair.shape[3])
        return np.asarray(moved.reshape(pair.shape).transpose(left_site_first))

    def _is_negligible(self, part: Array, pair: Array) -> bool:
        """If it is, it counts as lost."""
        share = float(np.linalg.norm(part.ravel()) / (np.linalg.norm(pair.ravel()) or 1.0)) ** 2
        if share <= self.truncation.negligible:
            self._dropped_in_this_sweep += share
        return share <= self.truncation.negligible

    def _split(self, site: int, pair: Array) -> None:
        """Cuts the pair's bond, and leaves the centre ahead."""
        behind, first, second, ahead = pair.shape
        matrix = pair.reshape(behind * first, second * ahead)
        old_rows = self._get(site + self._ahead).reshape(-1, second * ahead)
        bond, negligible, _ = self.truncation
        weights, vectors = left_singular(matrix, old_rows, bond, negligible)
        # Entry n is the share of the squared norm that is lost with the first n weights.
        lost_share = np.append(0, np.cumsum(weights)) / (weights.sum() or 1.0)
        # The number of weights that are dropped as negligible. At least one stays.
        spare = int(np.count_nonzero(lost_share[1:-1] < negligible))
        count = min(len(weights) - spare, bond)
        cut = float(lost_share[len(weights) - count] - lost_share[spare])
        self._dropped_in_this_sweep += float(lost_share[spare])
        if negligible >= RESOLVED_SHARE:
            # Round-off in M M† turns a singular vector by about EPS / (its share of the norm).
            least_share = max(float(lost_share[1]), RESOLVED_SHARE)
            self._dropped_in_this_sweep += EPS if spare else EPS**2 / least_share
        self.losses += Losses(share=cut, weight=cut * self.size**2)

        isometry = np.ascontiguousarray(vectors[:, -count:])
        self._set(site, isometry.reshape(behind, first, count))
        self._set(site + self._ahead, (isometry.conj().T @ matrix).reshape(count, second, ahead))
        self._normalise(site + self._ahead)

    def _bond_map(self, maps: Sweep, site: int) -> Array | SeriesMap | None:
        """That between this site and the one ahead."""
        return maps.on_bond(min(site, site + self._ahead))

    def _widen_behind(self, centre: int, maps: Sweep) -> None:
        """A sweep begins on the bond into the window. Earlier ones act on the identity."""
        outside = centre - self._ahead
        if (bond_map := self._bond_map(maps, outside)) is None:
            return
        pair = self._pair(outside, bond_map)
        if self._is_negligible(pair[:, 1:], pair):
            self._set(centre, pair[:, 0])
        else:
            self._split(outside, pair)

    def _sweep(self, maps: Sweep) -> None:
        """Applies the maps in turn, from the centre's end of the chain to the other."""
        stop_if_asked()
        size_before = self.size
        self._dropped_in_this_sweep = EPS**2
        site = self.first if self._ahead > 0 else self.last
        self._widen_behind(site, maps)
        while True:
            if (site_map := maps.on_site(site)) is not None:
                self._set(site, site_map @ self._get(site))
            at_the_edge = site + self._ahead not in self.tensors
            bond_map = self._bond_map(maps, site)
            if bond_map is None and at_the_edge:
                break
            if bond_map is None:
                self._move_centre(site)
            else:
                pair = self._pair(site, bond_map)
                if at_the_edge and self._is_negligible(pair[:, :, 1:], pair):
                    self._set(site, pair[:, :, 0])
                    break
                self._split(site, pair)
            site += self._ahead
        self._normalise(site)
        self._ahead = -self._ahead
        self.losses += Losses(dropped=size_before * math.sqrt(self._dropped_in_this_sweep))
        if self.truncation.keeps_norm:
            self.norm = self._first_norm

    def apply(self, steps: Iterable[Sweep]) -> None:
        for maps in steps:
            self._sweep(maps)

    def act(self, local_map: LocalMap) -> None:
        ends = (self.first, self.last, *local_map.sites)
        self.tensors = {site: self.tensor(site) for site in range(min(ends), max(ends) + 1)}
        self._centre_on_the_last_site()
        self._sweep(Sweep({local_map.sites: local_map.matrix}.get))
