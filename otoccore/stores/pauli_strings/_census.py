"""A forecast of how many strings an operator grows to, from a sample that is followed plainly.

Whenever the sample outgrows its size, a random part is dropped, and each string that stays counts
for more. Strings that would merge with dropped ones, or cancel, are counted all the same. So the
forecast errs on the high side.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.local import LocalMap
from otoccore.operators import Product
from otoccore.runtime import Array
from otoccore.stores.pauli_strings._sparse_maps import SparseMap
from otoccore.stores.pauli_strings._string_list import letters_in

_SAMPLE = 512


class Census(NamedTuple):
    """The most strings at any time; and the sum over the maps of the strings that meet each."""

    most: float
    visits: float


def _first_strings(products: Sequence[Product], length: int) -> Array:
    """A row of letters for each string, with a column for each site's number."""
    rows = []
    for product in products:
        for letters in itertools.product(*(letters_in(x)[0] for x in product.factors.values())):
            rows.append(np.zeros(length + 1, np.uint8))
            rows[-1][[*product.factors]] = letters
    return np.array(rows, np.uint8).reshape(-1, length + 1)


def _after(strings: Array, x: SparseMap) -> Array:
    """Each string that the map can make of these, once."""
    sites = list(x.sites)
    shifts = 2 * np.arange(len(sites))[::-1]
    words = (strings[:, sites] << shifts).sum(axis=1)
    if not x.mixes:
        strings[:, sites] = x.blocks.images[words, None] >> shifts & 3
        return strings
    columns = np.repeat(np.arange(len(x.blocks.heights)), x.blocks.heights)
    leads_to = np.zeros((len(x.blocks.heights),) * 2, bool)
    leads_to[columns, x.blocks.rows] = x.blocks.entries != 0
    parents, new_words = np.nonzero(leads_to[words])
    found = strings[parents]
    found[:, sites] = new_words[:, None] >> shifts & 3
    as_one_item = found.view(f"V{found.shape[1]}").ravel()
    return np.asarray(found[np.unique(as_one_item, return_index=True)[1]])


def census(
    products: Sequence[Product], length: int, steps: Iterable[Sequence[LocalMap]], most: float
) -> Census | None:
    """None as soon as the strings pass `most`."""
    rng = np.random.default_rng(0)
    strings = _first_strings(products, length)
    weight = 1.0
    found = Census(len(strings), 0.0)
    for step in steps:
        reached = np.asarray(strings.any(axis=0))
        for x in step:
            if x.keeps_identity and not reached[list(x.sites)].any():
                continue
            strings = _after(strings, SparseMap.of(x, 0))
            reached[list(x.sites)] = True
            count = weight * len(strings)
            if count > most:
                return None
            found = Census(max(found.most, count), found.visits + count)
            if len(strings) > _SAMPLE:
                weight *= len(strings) / (_SAMPLE // 2)
                strings = rng.permutation(strings)[: _SAMPLE // 2]
    return found
