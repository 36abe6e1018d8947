"""Pauli strings with their coefficients, packed into rows of bits.

A site gets a *slot* of two bits when a string first reaches it. So a string's length follows the
operator's own sites, and not the system's.
"""

from __future__ import annotations

import functools
import importlib
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from otoccore.local import site_coefficients
from otoccore.operators import Product
from otoccore.runtime import EPS, Array, IntArray

SLOTS_IN_A_WORD = 32
_LOW_BITS = np.uint64(0x5555555555555555)
_LETTERS_OF_A_BYTE = (np.arange(256)[:, None] >> np.array([0, 2, 4, 6])) & 3

# Every map is real, and so acts on real and imaginary parts apart. While strings evolve, their
# coefficients are real, and a letter on this extra site stands for the factor i.
IMAGINARY = 0


@functools.cache
def loops() -> Any:
    """The module of compiled loops. The first call loads numba."""
    return importlib.import_module("otoccore.stores.pauli_strings._string_loops")


def words_for(slots: int) -> int:
    return max(1, math.ceil(slots / SLOTS_IN_A_WORD))


def letters_in(factor: Array) -> tuple[IntArray, Array]:
    """The Pauli matrices in a 2×2 matrix, and their coefficients."""
    coefficients = site_coefficients(factor)
    letters = np.flatnonzero(abs(coefficients) > EPS * abs(coefficients).max())
    return letters, coefficients[letters]


def count_strings(products: Iterable[Product]) -> int:
    """How many a sum has, before any of them cancel."""
    return sum(math.prod(len(letters_in(x)[0]) for x in one.factors.values()) for one in products)


def twins_of(keys: Array, mask: Array | None = None) -> IntArray:
    """For each row, the first that equals it; or that agrees with it within a mask."""
    if mask is None:
        mask = ~np.zeros(keys.shape[1], np.uint64)
    twins = np.empty(len(keys), np.int32)
    table = np.empty(4 * len(keys) + 16, np.int32)
    loops().find_twins(keys, mask, table, twins)
    return twins.astype(np.int64)


def sums_by(numbers: IntArray, values: Array, count: int) -> Array:
    """The sum of the complex values that have each number."""
    return np.asarray(
        np.bincount(numbers, values.real, count) + 1j * np.bincount(numbers, values.imag, count)
    )


class StringList:
    """X = Σ value × string, over its first `count` rows. The other rows are room to grow in.

    Attributes:
        slots: that of each site on which a string may have a letter.
    """

    def __init__(self, keys: Array, values: Array, slots: Mapping[int, int]) -> None:
        self.all_keys = keys
        self.all_values = values
        self.count = len(values)
        self.slots = dict(slots)

    @classmethod
    def of(cls, products: Sequence[Product]) -> StringList:
        """With complex values."""
        total = cls(np.zeros((0, 1), np.uint64), np.zeros(0, complex), {})
        total.reach(sorted({site for x in products for site in x.factors}))
        for product in products:
            identity = np.zeros((1, total.words), np.uint64)
            one = cls(identity, np.array([product.coefficient], complex), total.slots)
            for site, factor in product.factors.items():
                letters, coefficients = letters_in(factor)
                keys = one.keys[:, None] | np.array([one.key_of(site, p) for p in letters])
                values = np.outer(one.values, coefficients).ravel()
                one = cls(keys.reshape(-1, total.words), values, total.slots)
            total.extend(one)
        return total.merged()

    @property
    def keys(self) -> Array:
        return self.all_keys[: self.count]

    @property
    def values(self) -> Array:
        return self.all_values[: self.count]

    @property
    def words(self) -> int:
        return int(self.all_keys.shape[1])

    @property
    def capacity(self) -> int:
        return len(self.all_values)

    @property
    def norm(self) -> float:
        return math.sqrt(np.einsum("n,n", self.values.conj(), self.values).real)

    def copy(self) -> StringList:
        return StringList(self.keys.copy(), self.values.copy(), self.slots)

    def rows(self, chosen: Array) -> StringList:
        return StringList(self.keys[chosen], self.values[chosen], self.slots)

    # Its room.

    def reserve(self, capacity: int, words: int = 0) -> None:
        """Makes room for at least so many rows, of at least so many words."""
        if capacity <= self.capacity and words <= self.words:
            return
        capacity = max(capacity, self.capacity)
        keys = np.zeros((capacity, max(words, self.words)), np.uint64)
        keys[: self.count, : self.words] = self.keys
        self.all_keys = keys
        values = np.empty(capacity, self.all_values.dtype)
        values[: self.count] = self.values
        self.all_values = values

    def extend(self, other: StringList) -> None:
        """Adds the rows of a list that has the same slots."""
        count = self.count + other.count
        self.reserve(count)
        self.all_keys[self.count : count] = other.keys
        self.all_values[self.count : count] = other.values
        self.count = count

    # Its sites.

    def reach(self, sites: Iterable[int]) -> None:
        """Gives a slot to each of these sites that has none."""
        taken = set(self.slots.values())
        free = (slot for slot in itertools.count() if slot not in taken)
        for site in sites:
            if site not in self.slots:
                self.slots[site] = next(free)
        self.reserve(0, words_for(1 + max(self.slots.values(), default=0)))

    def leave_empty_sites(self) -> None:
        """Frees the slots in which no string has a letter."""
        bits = int.from_bytes(loops().occupied(self.keys).astype("<u8").tobytes(), "little")
        self.slots = {site: slot for site, slot in self.slots.items() if bits >> 2 * slot & 3}

    def slots_of(self, sites: Iterable[int]) -> IntArray:
        return np.array([self.slots[site] for site in sites], dtype=np.int64)

    def key_of(self, site: int, letter: int) -> Array:
        """That of the string with this one letter."""
        key = np.zeros(self.words, np.uint64)
        word, place = divmod(self.slots[site], SLOTS_IN_A_WORD)
        key[word] = int(letter) << 2 * place
        return key

    def mask_of(self, sites: Iterable[int]) -> Array:
        """The key with both bits set on these sites."""
        mask = np.zeros(self.words, np.uint64)
        for site in sites:
            mask |= self.key_of(site, 3)
        return mask

    def letters_on(self, sites: Collection[int]) -> Array:
        """With the axes (string, site)."""
        word, place = np.divmod(self.slots_of(sites), SLOTS_IN_A_WORD)
        shifted = self.keys[:, word] >> (2 * place).astype(np.uint64)
        return np.ascontiguousarray(shifted & np.uint64(3), np.uint8)

    def sizes(self) -> IntArray:
        """For each string, on how many sites it is not the identity."""
        has_a_letter = (self.keys | self.keys >> np.uint64(1)) & _LOW_BITS
        return np.asarray(np.bitwise_count(has_a_letter).sum(axis=1, dtype=np.int64))

    def sums_by_letter(self) -> dict[int, Array]:
        """For each site, the sum of the values over the strings that have each letter there."""
        by_byte = loops().sums_by_byte(self.keys, self.values)
        has_letter = _LETTERS_OF_A_BYTE[..., None] == np.arange(4)
        by_slot = np.tensordot(by_byte, has_letter, 1).reshape(-1, 4)
        return {site: by_slot[slot] for site, slot in self.slots.items()}

    # New lists with complex values.

    def in_slots_of(self, other: StringList) -> StringList:
        """The other must have a slot for each of this one's sites."""
        keys = np.zeros((self.count, other.words), np.uint64)
        loops().move_slots(self.keys, self.slots_of(self.slots), other.slots_of(self.slots), keys)
        return StringList(keys, self.values, other.slots)

    def translated(self, by_site: Mapping[int, tuple[IntArray, Array]]) -> StringList:
        """On each of these sites, the letter p becomes images[p], times factors[p]."""
        found = self.copy()
        images = np.array([x for x, _ in by_site.values()], np.int64).reshape(-1, 4)
        factors = np.array([x for _, x in by_site.values()], complex).reshape(-1, 4)
        loops().translate(found.keys, found.values, self.slots_of(by_site), images, factors)
        return found

    def merged(self) -> StringList:
        """With each string once, and none whose coefficient is 0."""
        sums = sums_by(twins_of(self.keys), self.values, self.count)
        return StringList(self.keys, sums, self.slots).rows(sums != 0)

    def as_complex(self) -> StringList:
        """From real values, where a letter on the site `IMAGINARY` stands for i."""
        found = StringList(self.keys, self.values.astype(complex), self.slots)
        if IMAGINARY in self.slots:
            found = found.translated({IMAGINARY: (np.zeros(4, int), np.array([1, 1j, 0, 0]))})
            del found.slots[IMAGINARY]
            found = found.merged()
        return found

    def as_real(self) -> StringList:
        """The inverse of `as_complex`."""
        real = StringList(self.keys, self.values.real, self.slots).rows(self.values.real != 0)
        imaginary = StringList(self.keys, self.values.imag, self.slots).rows(self.values.imag != 0)
        if imaginary.count:
            real.reach([IMAGINARY])
            imaginary.reach([IMAGINARY])
            imaginary.keys[...] |= imaginary.key_of(IMAGINARY, 1)
            real.extend(imaginary)
        real.leave_empty_sites()
        return real
