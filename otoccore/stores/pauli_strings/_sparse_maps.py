"""A local map as the blocks of Pauli words that it mixes, and a table of such maps for the loops.

A *word* is the letters on a map's sites, as a number with two bits for each. A Clifford gate and
Pauli noise leave every word alone in its block. A rotation has blocks of two.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.local import LocalMap
from otoccore.operators import Sites
from otoccore.runtime import EPS, Array, IntArray

MOST_SITES = 4
NO_PLACE = 15  # in a short key, the place whose bits are always 0
_ROUND_OFF = 16 * EPS  # of a column's largest entry; a product of a few Clifford gates leaves less


class Blocks(NamedTuple):
    """The arrays have an entry for each word that goes in, unless it says otherwise.

    Attributes:
        mixes: 0 if the word is alone in its block, and otherwise 1.
        images, factors: what a lone word becomes. The image of any other is its block's first word.
        heights: how many words come out of its block.
        rows, entries: for each word in turn, the words that come out of its block, and its
            coefficient in each.
        rounded_off: the norm of the entries that were taken for 0.
        keeps_identity, keeps_norm: whether the map does.
        makes_identity: whether another word leads to the identity, as decay makes it.
        growth: the most by which the map can then raise an observable's norm; and otherwise 1.
    """

    mixes: IntArray
    images: IntArray
    factors: Array
    heights: IntArray
    rows: IntArray
    entries: Array
    rounded_off: float
    keeps_identity: bool
    keeps_norm: bool
    makes_identity: bool
    growth: float


def _joined_columns(pattern: Array) -> Array:
    """Whether a chain of shared rows leads from one column to another."""
    joined = np.sign(pattern.T @ pattern + np.eye(len(pattern)))
    while ((further := np.sign(joined @ joined)) != joined).any():
        joined = further
    return np.asarray(joined)


@functools.lru_cache(maxsize=256)
def _blocks_of(matrix_bytes: bytes) -> Blocks:
    given = np.frombuffer(matrix_bytes)
    given = given.reshape(math.isqrt(len(given)), -1)
    matrix = np.where(abs(given) > _ROUND_OFF * abs(given).max(axis=0), given, 0.0)
    pattern = np.sign(abs(matrix))
    joined = _joined_columns(pattern)
    in_its_block = (pattern @ joined > 0).T  # with the axes (word that goes in, that comes out)
    heights = in_its_block.sum(axis=1)
    alone = (heights == 1) & (joined.sum(axis=0) == 1)
    makes_identity = bool(matrix[0, 1:].any())
    return Blocks(
        mixes=(~alone).astype(np.int64),
        images=np.where(alone, pattern.argmax(axis=0), joined.argmax(axis=0)),
        factors=matrix.sum(axis=0),
        heights=heights,
        rows=np.nonzero(in_its_block)[1],
        entries=matrix.T[in_its_block],
        rounded_off=float(np.linalg.norm(given - matrix, 2)),
        keeps_identity=LocalMap((), matrix).keeps_identity,
        keeps_norm=bool(abs(matrix.T @ matrix - np.eye(len(matrix))).max() < 1e-9),
        makes_identity=makes_identity,
        growth=float(np.linalg.norm(matrix, 2)) if makes_identity else 1.0,
    )


class SparseMap(NamedTuple):
    """`step` is the number of the step that it belongs to. `mixes` is whether any word does."""

    sites: Sites
    blocks: Blocks
    mixes: bool
    step: int

    @classmethod
    def of(cls, local_map: LocalMap, step: int) -> SparseMap:
        blocks = _blocks_of(np.ascontiguousarray(local_map.matrix, float).tobytes())
        return cls(local_map.sites, blocks, bool(blocks.mixes.any()), step)


class MapTable(NamedTuple):
    """Several maps, with the arrays of their `Blocks` one after another.

    Attributes:
        widths: each map's number of sites.
        places: where its sites are, from the last one, whose letter has a word's lowest bits.
        offsets: where its words start.
        starts: where each word's `rows` and `entries` start.
    """

    widths: IntArray
    places: IntArray
    offsets: IntArray
    mixes: IntArray
    images: IntArray
    factors: Array
    starts: IntArray
    rows: IntArray
    entries: Array

    @classmethod
    def of(cls, maps: Sequence[SparseMap], place_of: Mapping[int, int]) -> MapTable:
        widths = np.array([len(x.sites) for x in maps])
        places = np.full((len(maps), MOST_SITES), NO_PLACE)
        for row, x in zip(places, maps, strict=True):
            row[: len(x.sites)] = [place_of[site] for site in reversed(x.sites)]

        def joined(name: str) -> Array:
            return np.concatenate([getattr(x.blocks, name) for x in maps])

        return cls(
            widths,
            places,
            offsets=np.cumsum(4**widths) - 4**widths,
            mixes=joined("mixes"),
            images=joined("images"),
            factors=joined("factors"),
            starts=np.append(0, np.cumsum(joined("heights"))),
            rows=joined("rows"),
            entries=joined("entries"),
        )
