"""The compiled loops on lists of strings. Importing this file loads numba.

A string is a row of `keys`: 64-bit words, with two bits for the letter in each *slot*. The letters
0 to 3 are 1, X, Y and Z. The loops that apply maps read them from a `MapTable`.
"""

from typing import Any

import numpy as np

from otoccore.kernels import compiled
from otoccore.runtime import Array, IntArray
from otoccore.stores.pauli_strings._sparse_maps import NO_PLACE

_u = np.uint64
_GOLDEN = _u(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, whose multiples scatter well
_EMPTY = -1
_CHUNK = 1024  # strings that stay in the cache while they meet several maps


# One string.


@compiled
def _letter(keys: Array, row: int, slot: int) -> Any:
    return (keys[_u(row), _u(slot >> 5)] >> _u(2 * (slot & 31))) & _u(3)


@compiled
def _flip(keys: Array, row: int, slot: int, change: Any) -> None:
    """The letter becomes its exclusive or with `change`."""
    keys[_u(row), _u(slot >> 5)] ^= _u(change) << _u(2 * (slot & 31))


@compiled
def _hash(keys: Array, row: int, mask: Array) -> Any:
    """32 bits, from the letters within the mask."""
    found = _u(0)
    for word in range(len(mask)):
        found = (found ^ (keys[row, word] & mask[word])) * _GOLDEN
        found ^= found >> _u(29)
    return (found * _GOLDEN) >> _u(32)


@compiled
def _agree(keys: Array, row: int, other: int, mask: Array) -> bool:
    difference = _u(0)
    for word in range(len(mask)):
        difference |= (keys[row, word] ^ keys[other, word]) & mask[word]
    return bool(difference == 0)


@compiled
def _places_for(count: int) -> int:
    """The size of a hash table: a power of two, with more than half of its places empty."""
    places = 16
    while places <= 2 * count:
        places *= 2
    return places


# Rows of a list.


@compiled
def find_twins(keys: Array, mask: Array, table: Array, twins: Array) -> None:
    """For each row, `twins` gets the first row that agrees with it within the mask."""
    last = _places_for(len(keys)) - 1
    table[: last + 1] = _EMPTY
    for row in range(len(keys)):
        place = np.int64(_hash(keys, row, mask)) & last
        while table[place] != _EMPTY and not _agree(keys, row, table[place], mask):
            place = (place + 1) & last
        if table[place] == _EMPTY:
            table[place] = row
        twins[row] = table[place]


@compiled
def occupied(keys: Array) -> Array:
    """The bits that are set in any row."""
    found = np.zeros(keys.shape[1], np.uint64)
    for row in range(len(keys)):
        for word in range(keys.shape[1]):
            found[word] |= keys[row, word]
    return found


@compiled
def keep_largest(keys: Array, values: Array, least: float, ties: int) -> Any:
    """Moves to the front the rows above `least`, and so many that equal it.

    It returns their number; and of the others, the squared norm, the largest size and their sum.
    """
    count = 0
    weight = peak = total = 0.0
    for row in range(len(values)):
        size = abs(values[row])
        if size == least:
            ties -= 1
        if size < least or (size == least and ties < 0):
            weight += size**2
            peak = max(peak, size)
            total += size
            continue
        values[count] = values[row]
        for word in range(keys.shape[1]):
            keys[count, word] = keys[row, word]
        count += 1
    return count, weight, peak, total


@compiled
def take_out(
    keys: Array, values: Array, mask: Array, takes_all: bool, buckets: int
) -> tuple[Array, Array, IntArray]:
    """Takes out the rows that have a letter within the mask. The others move to the front.

    It returns their keys and values in buckets, and the buckets' edges. Rows that agree outside the
    mask are in one bucket.
    """
    outside = ~mask
    bucket_of = np.empty(len(values), np.int32)
    edges = np.zeros(buckets + 1, np.int64)
    for row in range(len(values)):
        within = _u(takes_all)
        for word in range(len(mask)):
            within |= keys[row, word] & mask[word]
        bucket_of[row] = _EMPTY
        if within:
            bucket_of[row] = (_hash(keys, row, outside) * _u(buckets)) >> _u(32)
            edges[bucket_of[row] + 1] += 1
    for bucket in range(buckets):
        edges[bucket + 1] += edges[bucket]

    taken_keys = np.empty((edges[-1], len(mask)), np.uint64)
    taken_values = np.empty(edges[-1])
    next_row = edges.copy()
    left = 0
    for row in range(len(values)):
        bucket = bucket_of[row]
        if bucket == _EMPTY:
            values[left] = values[row]
            for word in range(len(mask)):
                keys[left, word] = keys[row, word]
            left += 1
        else:
            taken_values[next_row[bucket]] = values[row]
            for word in range(len(mask)):
                taken_keys[next_row[bucket], word] = keys[row, word]
            next_row[bucket] += 1
    return taken_keys, taken_values, edges


# Maps that take each string to one string.


@compiled
def rename(keys: Array, values: Array, table: Any) -> None:
    """Applies the maps in turn, and in place. The table's places are slots."""
    for first in range(0, len(values), _CHUNK):
        for number in range(len(table.widths)):
            width = table.widths[number]
            offset = table.offsets[number]
            for row in range(first, min(first + _CHUNK, len(values))):
                word = np.int64(0)
                for n in range(width):
                    word |= np.int64(_letter(keys, row, table.places[number, n])) << (2 * n)
                values[row] *= table.factors[offset + word]
                change = word ^ table.images[offset + word]
                for n in range(width):
                    _flip(keys, row, table.places[number, n], (change >> (2 * n)) & 3)


# Maps that mix strings. They act on one bucket at a time, whose strings have *short* keys: the
# low 32 bits hold the letters on the maps' sites, and the high ones the row that has the rest.


@compiled
def _word_of(short: Any, shifts: Any) -> Any:
    """The letters on one map's sites. A site that the map does not have reads bits that are 0."""
    word = (short >> shifts[0]) & _u(3)
    word |= ((short >> shifts[1]) & _u(3)) << _u(2)
    if shifts[2] != _u(2 * NO_PLACE):
        word |= ((short >> shifts[2]) & _u(3)) << _u(4)
        word |= ((short >> shifts[3]) & _u(3)) << _u(6)
    return word


@compiled
def _spread(word: int, places: IntArray) -> Any:
    """The inverse of `_word_of`."""
    short = 0
    for n in range(len(places)):
        short |= ((word >> (2 * n)) & 3) << (2 * places[n])
    return _u(short)


@compiled
def _for_short_keys(table: Any) -> tuple[Array, Array]:
    """The bits that change from each word to its image, and from that image to each of its rows."""
    to_image = np.empty(len(table.images), np.uint64)
    to_row = np.empty(len(table.rows), np.uint64)
    for number in range(len(table.widths)):
        for word in range(4 ** table.widths[number]):
            at = table.offsets[number] + word
            to_image[at] = _spread(word ^ table.images[at], table.places[number])
            for entry in range(table.starts[at], table.starts[at + 1]):
                to_row[entry] = _spread(table.images[at] ^ table.rows[entry], table.places[number])
    return to_image, to_row


@compiled
def _through_one_map(
    table: Any,
    changes: tuple[Array, Array],
    number: int,
    work: Any,
    count: int,
    least: tuple[float, float],
    lost: Array,
) -> int:
    """It returns the new count of the bucket's strings, or −1 if they do not fit in `work`.

    Indices are unsigned, which spares the compiler a test for each.
    """
    shorts, values, mixed_shorts, mixed_values, earlier, latest, hashed, sums = work
    to_image, to_row = changes
    factors, mixes, starts, entries = table.factors, table.mixes, table.starts, table.entries
    places = table.places[number]
    shifts = (_u(2 * places[0]), _u(2 * places[1]), _u(2 * places[2]), _u(2 * places[3]))
    offset = _u(table.offsets[number])
    one = _u(1)

    # A string that is alone in its block is renamed. The others are set aside.
    kept = mixed = _u(0)
    for n in range(_u(count)):
        short, value = shorts[n], values[n]
        at = offset + _word_of(short, shifts)
        shorts[kept] = short ^ to_image[at]
        values[kept] = value * factors[at]
        mixed_shorts[mixed] = short
        mixed_values[mixed] = value
        mixed += _u(mixes[at])
        kept += one - _u(mixes[at])

    # Strings that differ only within one block form a group, as a chain from its `latest` member.
    # Until the groups are known, the free end of `shorts` holds their keys.
    last = _u(_places_for(int(2 * np.int64(mixed))) - 1)
    hashed[: last + one] = _EMPTY
    groups = _u(0)
    for n in range(mixed):
        key = mixed_shorts[n] ^ to_image[offset + _word_of(mixed_shorts[n], shifts)]
        place = ((key * _GOLDEN) >> _u(40)) & last
        while hashed[place] != _EMPTY and shorts[kept + _u(hashed[place])] != key:
            place = (place + one) & last
        if hashed[place] == _EMPTY:
            hashed[place] = groups
            shorts[kept + groups] = key
            latest[groups] = _EMPTY
            groups += one
        earlier[n] = latest[_u(hashed[place])]
        latest[_u(hashed[place])] = n

    # Each group is multiplied by its block.
    negligible, floor = least
    cut_weight = cut_peak = cut_total = negligible_total = 0.0
    for group in range(groups):
        member = _u(latest[group])
        at = offset + _word_of(mixed_shorts[member], shifts)
        key = mixed_shorts[member] ^ to_image[at]
        first = _u(starts[at])
        height = _u(starts[at + one]) - first
        if kept + height > _u(len(values)):
            return -1
        for n in range(height):
            sums[n] = entries[first + n] * mixed_values[member]
        while earlier[member] != _EMPTY:
            member = _u(earlier[member])
            start = _u(starts[offset + _word_of(mixed_shorts[member], shifts)])
            for n in range(height):
                sums[n] += entries[start + n] * mixed_values[member]
        for n in range(height):
            size = abs(sums[n])
            shorts[kept] = key ^ to_row[first + n]
            values[kept] = sums[n]
            kept += _u(size > floor)
            tiny = size * (size <= negligible)  # products, since the processor cannot guess these
            cut = size * (size <= floor) - tiny
            negligible_total += tiny
            cut_total += cut
            cut_weight += cut * cut
            cut_peak = max(cut_peak, cut)
    lost[number, 0] = cut_weight
    lost[number, 1] = cut_peak
    lost[number, 2] = cut_total
    lost[number, 3] = negligible_total
    return int(np.int64(kept))


@compiled
def through_buckets(
    taken: tuple[Array, Array, IntArray],
    first_bucket: int,
    sites: tuple[IntArray, Array],
    table: Any,
    target: tuple[Array, Array, int],
    room: int,
    least: tuple[float, float],
    lost: Array,
    too_large: Array,
) -> tuple[int, int]:
    """Takes each bucket through all the maps, and adds its strings to the target.

    Args:
        taken: as `take_out` gives it.
        first_bucket: where to start.
        sites: the slots on which the maps act, and their mask. The table's places count in those.
        target: the keys, the values and the count of a list.
        room: the most strings that a bucket may grow to. A larger one is marked in `too_large`.
        least: coefficients up to the first are negligible, and those up to the second are cut.
        lost: for each map, what it cuts, as `keep_largest` gives that; and the sum of the sizes
            that it drops as negligible.

    Returns:
        The first bucket that did not fit in the target, or else their number; and the new count.
    """
    keys, values, edges = taken
    slots, mask = sites
    new_keys, new_values, new_count = target
    outside = ~mask
    shorts, mixed_shorts = np.empty(room + 1, np.uint64), np.empty(room + 1, np.uint64)
    own_values, mixed_values = np.empty(room), np.empty(room + 1)
    earlier, latest = np.empty(room, np.int32), np.empty(room, np.int32)
    hashed = np.empty(_places_for(2 * room), np.int32)
    work = shorts, own_values, mixed_shorts, mixed_values, earlier, latest, hashed, np.empty(256)
    twins = np.empty(room, np.int32)
    own_lost = np.empty_like(lost)
    changes = _for_short_keys(table)

    for bucket in range(first_bucket, len(edges) - 1):
        first = edges[bucket]
        count = edges[bucket + 1] - first
        if count > room:
            too_large[bucket] = True
            continue
        find_twins(keys[first : first + count], outside, hashed, twins)
        for n in range(count):
            short = _u(twins[n]) << _u(32)
            for place in range(len(slots)):
                short |= _letter(keys, first + n, slots[place]) << _u(2 * place)
            shorts[n] = short
            own_values[n] = values[first + n]

        for number in range(len(lost)):
            count = _through_one_map(table, changes, number, work, count, least, own_lost)
            if count < 0:
                break
        if count < 0:
            too_large[bucket] = True
            continue
        if new_count + count > len(new_values):
            return bucket, new_count

        for n in range(count):
            with_the_rest = first + np.int64(shorts[n] >> _u(32))
            for word in range(len(mask)):
                new_keys[new_count, word] = keys[with_the_rest, word] & outside[word]
            for place in range(len(slots)):
                _flip(new_keys, new_count, slots[place], (shorts[n] >> _u(2 * place)) & _u(3))
            new_values[new_count] = own_values[n]
            new_count += 1
        for number in range(len(lost)):
            lost[number, 0] += own_lost[number, 0]
            lost[number, 1] = max(lost[number, 1], own_lost[number, 1])
            lost[number, 2] += own_lost[number, 2]
            lost[number, 3] += own_lost[number, 3]
    return len(edges) - 1, new_count


# Traces.


@compiled
def move_slots(keys: Array, old: IntArray, new: IntArray, moved: Array) -> None:
    """`moved`, which starts as zeros, gets the letters of the old slots in the new ones."""
    for row in range(len(keys)):
        for n in range(len(old)):
            _flip(moved, row, new[n], _letter(keys, row, old[n]))


@compiled
def translate(
    keys: Array, values: Array, slots: IntArray, images: IntArray, factors: Array
) -> None:
    """In place, the letter p in the n-th slot becomes images[n, p], times factors[n, p]."""
    for row in range(len(keys)):
        for n in range(len(slots)):
            letter = np.int64(_letter(keys, row, slots[n]))
            values[row] *= factors[n, letter]
            _flip(keys, row, slots[n], letter ^ images[n, letter])


@compiled
def sums_by_byte(keys: Array, values: Array) -> Array:
    """The sum of the values over the rows with each byte, with the axes (word, byte, its value)."""
    found = np.zeros((keys.shape[1], 8, 256), values.dtype)
    for row in range(len(keys)):
        for word in range(keys.shape[1]):
            for byte in range(8):
                found[word, byte, (keys[row, word] >> _u(8 * byte)) & _u(255)] += values[row]
    return found


@compiled
def sum_over_pairs(
    x: tuple[Array, Array, IntArray], y: tuple[Array, Array, IntArray], metrics: Array
) -> complex:
    """Σ x_P y_Q Π_n metrics[n, p_n, q_n], over the pairs within each group.

    Each side has its letters, with the axes (string, n); its values; and the edges of its groups.
    """
    x_letters, x_values, x_edges = x
    y_letters, y_values, y_edges = y
    total = 0j
    for group in range(len(x_edges) - 1):
        for p in range(x_edges[group], x_edges[group + 1]):
            row_total = 0j
            for q in range(y_edges[group], y_edges[group + 1]):
                term = y_values[q]
                for n in range(len(metrics)):
                    term *= metrics[n, x_letters[p, n], y_letters[q, n]]
                row_total += term
            total += x_values[p] * row_total
    return total
