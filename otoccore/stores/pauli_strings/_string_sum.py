"""An operator as its largest Pauli strings, and the record of what it has lost."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from otoccore.local import LocalMap, site_metric
from otoccore.operators import Product
from otoccore.runtime import EPS, Array
from otoccore.stores._store import Held, Losses, Sandwich, State, Truncation
from otoccore.stores.pauli_strings._map_order import windows
from otoccore.stores.pauli_strings._propagation import Propagation
from otoccore.stores.pauli_strings._sparse_maps import SparseMap
from otoccore.stores.pauli_strings._string_list import IMAGINARY, StringList
from otoccore.stores.pauli_strings._string_overlap import StringOverlap

_LETTERS = np.arange(4)


def _with_factors(x: StringList, site: int, left: Array | None, right: Array | None) -> StringList:
    """a X c for factors on one site, which take σ_p to Σ_q ⟨a σ_p c σ_q⟩ σ_q."""
    metric = site_metric(2, left, right)
    total = x.rows(np.zeros(x.count, bool))
    for change in range(4):
        images = _LETTERS ^ change
        if (factors := metric[_LETTERS, images]).any():
            total.extend(x.translated({site: (images, factors)}))
    return total.merged()


class StringSum(Held):
    """Its `losses` add the cuts of successive steps as norms.

    Small steps can cut the same string again and again, so that it never grows. The squares of such
    cuts add up to almost nothing, however large the miss is. The maps of one step share no site,
    and so cut different strings, whose squares do add.

    Decay can raise the norm of what was cut, though never past the sum of its coefficients' sizes.

    Attributes:
        cone: the sites that X, or anything that was cut from it, may have reached.
        floor: as in `Propagation`.
    """

    def __init__(self, products: Sequence[Product], length: int, truncation: Truncation) -> None:
        self.length = length
        self.truncation = truncation
        self.strings = StringList.of(products).as_real()
        self.first_norm = self.norm or 1.0
        self.losses = Losses(dropped=EPS * (1 + len(self.sites)))
        self.cone = self.sites
        self.floor = 0.0
        self.apply([])

    @property
    def sites(self) -> set[int]:
        return self.strings.slots.keys() - {IMAGINARY}

    @property
    def norm(self) -> float:
        return self.strings.norm

    @property
    def growth(self) -> float:
        return self.norm / self.first_norm

    @property
    def size(self) -> float:
        return min(1.0, self.growth)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.strings = self.strings.copy()
        return twin

    def _count_losses(self, moved: Propagation, maps: Sequence[SparseMap]) -> None:
        old = self.losses
        cuts = moved.cuts.values()
        bound = old.bound + sum(cut.total for cut in cuts) / self.first_norm
        lost_norm = math.sqrt(old.weight) + sum(cut.weight**0.5 for cut in cuts) / self.first_norm
        if lost_norm:
            lost_norm = min(lost_norm * math.prod(x.blocks.growth for x in maps), bound)
        lost_share = math.sqrt(old.share) + sum(cut.weight**0.5 / cut.norm for cut in cuts)
        self.losses = Losses(
            share=lost_share**2,
            weight=lost_norm**2,
            dropped=old.dropped + moved.dropped / self.first_norm,
            peak=old.peak + sum(cut.peak for cut in cuts) / self.first_norm,
            bound=bound,
        )

    def apply(self, steps: Iterable[Sequence[LocalMap]]) -> None:
        self.cone = self.sites | (self.cone if self.losses.bound else set())
        for maps in windows(steps, self.cone):
            norm_before = self.norm
            moved = Propagation(self.strings, self.truncation, self.floor)
            moved.through(maps)
            self.floor = moved.floor
            self._count_losses(moved, maps)
            if self.truncation.keeps_norm and moved.cuts and (norm := self.norm):
                self.strings.values[...] *= norm_before / norm

    def between(self, sandwich: Sandwich) -> Self:
        start = self.strings.as_complex()
        start.reach(sorted({site for x in itertools.chain(*sandwich) for site in x.factors}))
        total = start.rows(np.zeros(start.count, bool))
        for left, right in itertools.product(*sandwich):
            one = start.copy()
            one.values[...] *= left.coefficient * right.coefficient
            for site in {*left.factors, *right.factors}:
                one = _with_factors(one, site, left.factors.get(site), right.factors.get(site))
            total.extend(one)
            total = total.merged()
        twin = copy.copy(self)
        twin.strings = total.as_real()
        twin.floor = 0.0
        twin.cone = self.cone | start.slots.keys()
        return twin

    def overlap(self, other: Self, state: State | None = None) -> StringOverlap:
        return StringOverlap(self.strings, other.strings, self.length, state or {})

    def shares_by_site(self) -> Array:
        strings = self.strings
        shares = StringList(strings.keys, (strings.values / (self.norm or 1.0)) ** 2, strings.slots)
        found = np.zeros((self.length, 4))
        found[:, 0] = shares.values.sum()
        for site, sums in shares.sums_by_letter().items():
            if site != IMAGINARY:
                found[site - 1] = sums
        return found

    def weights_by_size(self) -> Array:
        strings = self.strings.as_complex()
        return np.bincount(strings.sizes(), abs(strings.values) ** 2, self.length + 1)
