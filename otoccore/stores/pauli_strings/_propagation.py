"""Taking a list of strings through local maps, and dropping its smallest coefficients.

A map M on a few sites takes the string P = p ⊗ rest to Σ_q M[q, p] q ⊗ rest. Equal strings are then
merged. After each batch of maps, only the largest `limit` of them stay.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from otoccore.runtime import EPS, WITH_STRINGS, Array, require_memory, stop_if_asked
from otoccore.stores._store import Truncation
from otoccore.stores.pauli_strings._map_order import split_off_a_batch
from otoccore.stores.pauli_strings._sparse_maps import MapTable, SparseMap
from otoccore.stores.pauli_strings._string_list import StringList, loops

_BUCKET = 2048  # strings; with what they grow to, they stay in the cache of one core
_LARGEST_BUCKET = 2**18
_SPARE_ROWS = 1.5  # times the limit; a list that grows past it within a batch is cut at once
_ROUNDING = 2 * EPS  # of one map, as a share of the norm

# Within a batch, each map cuts what lies below a floor. That spares most of the work on strings
# that the end of the batch would cut. The floor is a share of the smallest string that was kept.
_FLOOR = 0.5
_SHORT_LIST = 4096  # for a limit below this, time is no concern, and the floor is lower
_SINKING = 0.7  # of the floor, after a batch that leaves a tenth of the limit unused


def bytes_for(count: float, words: int) -> float:
    """The most that a list of so many strings holds: its spare rows, its buckets and a cut."""
    return count * ((_SPARE_ROWS + 1) * 8 * (words + 1) + 16)


@dataclass
class Cut:
    """What one step has cut.

    Attributes:
        norm: that of the list at its time.
        weight, peak, total: of the sizes of the coefficients, the sum of the squares, the largest,
            and the sum.
    """

    norm: float
    weight: float = 0.0
    peak: float = 0.0
    total: float = 0.0


@dataclass
class Propagation:
    """It changes a list in place.

    Attributes:
        floor: as a share of the norm.
        cuts: by the number of their step.
        dropped: a bound on the norm of what was negligible, or was rounded off.
    """

    strings: StringList
    truncation: Truncation
    floor: float
    cuts: dict[int, Cut] = field(default_factory=dict)
    dropped: float = 0.0

    def __post_init__(self) -> None:
        self._norm = self.strings.norm  # it follows decay, and not the cuts

    def _count_cut(self, step: int, weight: float, peak: float, total: float) -> None:
        if weight:
            cut = self.cuts.setdefault(step, Cut(self._norm))
            cut.weight += weight
            cut.peak = max(cut.peak, peak)
            cut.total += total

    def _cut_to_the_limit(self, strings: StringList, step: int) -> None:
        limit = self.truncation.limit
        if not limit or strings.count <= limit:
            return
        sizes = abs(strings.values)
        sizes.partition(strings.count - limit)
        least = float(sizes[-limit])
        ties = np.count_nonzero(sizes[-limit:] == least)
        strings.count, *lost = loops().keep_largest(strings.keys, strings.values, least, ties)
        self._count_cut(step, *lost)
        smallest_kept = least / (self._norm or 1.0)
        self.floor = smallest_kept * _FLOOR * min(1.0, limit / _SHORT_LIST)

    def _make_room(self, strings: StringList, room: int, step: int) -> None:
        """For a list that is too full to take one more bucket."""
        limit = self.truncation.limit
        most = math.ceil(_SPARE_ROWS * limit) + room if limit else math.inf
        if strings.capacity >= most:
            return self._cut_to_the_limit(strings, step)
        capacity = int(min(2 * strings.capacity, most))
        if not limit:
            size = bytes_for(capacity / _SPARE_ROWS, strings.words)
            require_memory("keeping all the Pauli strings", size, WITH_STRINGS)
        strings.reserve(capacity)

    def _room_for(self, batch: Sequence[SparseMap]) -> int:
        """The most strings that one bucket may grow to."""
        if len(batch) == 1 or not self.truncation.limit:
            return _LARGEST_BUCKET
        return min(4 * self.truncation.limit + 2 * _BUCKET, _LARGEST_BUCKET)

    def _through_buckets(self, strings: StringList, batch: Sequence[SparseMap]) -> StringList:
        """It takes out and returns the strings whose buckets would grow too large."""
        sites = sorted({site for x in batch for site in x.sites})
        mask = strings.mask_of(sites)
        table = MapTable.of(batch, {site: place for place, site in enumerate(sites)})
        room = self._room_for(batch)
        growth = max(int(x.blocks.heights.max()) for x in batch)
        bucket_size = min(_BUCKET, _LARGEST_BUCKET // (4 * growth))  # so that one map always fits
        buckets = 1 + strings.count // bucket_size
        takes_all = any(x.blocks.makes_identity or not x.blocks.keeps_identity for x in batch)

        strings.reserve(strings.count + room)
        keys, values, edges = taken = loops().take_out(
            strings.keys, strings.values, mask, takes_all, buckets
        )
        strings.count -= len(values)
        lost: Array = np.zeros((len(batch), 4))
        too_large = np.zeros(buckets, bool)
        done = 0
        while True:
            negligible = math.sqrt(self.truncation.negligible) * self._norm
            least = negligible, max(negligible, self.floor * self._norm)
            target = strings.all_keys, strings.all_values, strings.count
            own = strings.slots_of(sites), mask
            done, strings.count = loops().through_buckets(
                taken, done, own, table, target, room, least, lost, too_large
            )
            if done == buckets:
                break
            self._make_room(strings, room, batch[-1].step)

        for x, (*cut, negligible_total) in zip(batch, lost.tolist(), strict=True):
            self._count_cut(x.step, *cut)
            self.dropped += negligible_total
        return StringList(keys, values, strings.slots).rows(np.repeat(too_large, np.diff(edges)))

    def _through_a_batch(self, strings: StringList, batch: Sequence[SparseMap]) -> None:
        """Strings that would grow too fast take it in two halves, with a cut between them."""
        stop_if_asked()
        rest = self._through_buckets(strings, batch)
        if rest.count:
            assert len(batch) > 1, "a bucket always has room for one map"
            self._through_a_batch(rest, batch[: len(batch) // 2])
            self._through_a_batch(rest, batch[len(batch) // 2 :])
            strings.extend(rest)
        self._cut_to_the_limit(strings, batch[-1].step)

    def _after(self, maps: Sequence[SparseMap]) -> None:
        self.dropped += self._norm * sum(_ROUNDING + x.blocks.rounded_off for x in maps)
        if not all(x.blocks.keeps_norm for x in maps):
            self._norm = self.strings.norm

    def through(self, maps: Sequence[SparseMap]) -> None:
        strings = self.strings
        self._cut_to_the_limit(strings, step=0)  # a new operator may start with too many
        later = maps
        while later:
            renaming, batch, later = split_off_a_batch(later, strings.slots)
            strings.reach(site for x in (*renaming, *batch) for site in x.sites)
            if renaming:
                loops().rename(strings.keys, strings.values, MapTable.of(renaming, strings.slots))
                self._after(renaming)
            if batch:
                self._through_a_batch(strings, batch)
                self._after(batch)
                if strings.count < 0.9 * self.truncation.limit:
                    self.floor *= _SINKING
            strings.leave_empty_sites()
