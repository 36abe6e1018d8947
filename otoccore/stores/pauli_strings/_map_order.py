"""The order in which maps act on a list of strings.

A pass over a long list is slow, since the list does not fit in the cache. So maps that lie within a
few sites form a *batch*. Strings that differ elsewhere never meet in it. The list is cut into small
buckets by those other letters, and each bucket goes through the whole batch at once.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from otoccore.local import LocalMap
from otoccore.stores.pauli_strings._sparse_maps import SparseMap

# The quickest for kicked Ising circuits and Haar-random gates on 7×7 and 10×10 qubits.
_SITES_IN_A_BATCH = 12
_MAPS_IN_A_BATCH = 32
_MAPS_IN_A_WINDOW = 256  # among which batches are looked for


class Split(NamedTuple):
    """Some maps in a new order, which does the same. Those of `renaming` mix no strings."""

    renaming: list[SparseMap]
    batch: list[SparseMap]
    later: list[SparseMap]


def windows(steps: Iterable[Sequence[LocalMap]], reached: set[int]) -> Iterator[list[SparseMap]]:
    """The maps that can change an operator on the sites `reached`, some whole steps at a time.

    Their sites are added to that set.
    """
    window: list[SparseMap] = []
    for number, step in enumerate(steps):
        for x in step:
            if not (reached.isdisjoint(x.sites) and x.keeps_identity):
                reached.update(x.sites)
                window.append(SparseMap.of(x, number))
        if len(window) >= _MAPS_IN_A_WINDOW:
            yield window
            window = []
    yield window


def split_off_a_batch(maps: Iterable[SparseMap], sites: Iterable[int]) -> Split:
    """For an operator on these sites. A map may pass those with which it shares no site."""
    found = Split([], [], [])
    reached = set(sites)
    in_the_batch: set[int] = set()
    waiting: set[int] = set()
    for x in maps:
        may_act = waiting.isdisjoint(x.sites)
        if may_act and x.blocks.keeps_identity and reached.isdisjoint(x.sites):
            continue
        fits = len(in_the_batch.union(x.sites)) <= _SITES_IN_A_BATCH
        if may_act and not x.mixes and in_the_batch.isdisjoint(x.sites):
            found.renaming.append(x)
            reached.update(x.sites)
        elif may_act and fits and len(found.batch) < _MAPS_IN_A_BATCH:
            found.batch.append(x)
            in_the_batch.update(x.sites)
            reached.update(x.sites)
        else:
            found.later.append(x)
            waiting.update(x.sites)
    return found
