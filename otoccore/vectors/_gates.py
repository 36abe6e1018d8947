"""Gates on state vectors. Neighbours are fused, so that fewer passes go over the memory."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.local import widened
from otoccore.operators import Sites, is_diagonal
from otoccore.runtime import Array, IntArray, costs, on_all_cores
from otoccore.vectors._action import loops

FUSED_STATES = 16  # a gate on more does more arithmetic than it saves in passes
_MOST_TRIES = 12  # for the sites of one group; on a brick wall, more find nothing better
_CHUNK_ENTRIES = 2048  # two chunks fill the first cache


class VectorGate(NamedTuple):
    """A matrix on some sites, of which the first is its leftmost factor; or just its diagonal."""

    sites: Sites
    matrix: Array

    def adjoint(self) -> VectorGate:
        return VectorGate(self.sites, self.matrix.conj().T)


class _Waiting:
    """Gates that are not yet in a group: for each site, their numbers in turn."""

    def __init__(self, supports: Sequence[Sites]) -> None:
        self.supports = [frozenset(sites) for sites in supports]
        self.on_site = defaultdict[int, deque[int]](deque)
        for number, sites in enumerate(supports):
            for site in sites:
                self.on_site[site].append(number)

    def within(self, sites: frozenset[int]) -> tuple[list[int], set[int]]:
        """The gates that can act next within these sites; and those that then block them."""
        passed = dict.fromkeys(sites, 0)

        def next_on(site: int) -> int | None:
            queue = self.on_site[site]
            return queue[passed[site]] if site in sites and passed[site] < len(queue) else None

        taken: list[int] = []
        while True:
            heads = {number for number in map(next_on, sites) if number is not None}
            ready = [n for n in sorted(heads) if all(next_on(x) == n for x in self.supports[n])]
            if not ready:
                return taken, heads
            taken += ready
            for site in itertools.chain(*(self.supports[n] for n in ready)):
                passed[site] += 1

    def take(self, numbers: list[int]) -> None:
        for site in itertools.chain(*(self.supports[n] for n in numbers)):
            self.on_site[site].popleft()

    def first_beside(self, sites: frozenset[int]) -> int | None:
        """The earliest gate that is next on some other site."""
        return min((x[0] for n, x in self.on_site.items() if x and n not in sites), default=None)


def _best_group(waiting: _Waiting, first: int, dims: Sequence[int], most: int) -> list[int]:
    """It widens the first gate's sites in a few ways, and keeps that which takes the most gates."""
    best: list[int] = []
    tried = [waiting.supports[first]]
    for sites in tried:
        taken, blocking = waiting.within(sites)
        best = max(best, taken, key=len)
        for number in [*sorted(blocking), waiting.first_beside(sites)]:
            wider = sites if number is None else sites | waiting.supports[number]
            fits = math.prod(dims[site - 1] for site in wider) <= most
            if fits and wider not in tried and len(tried) < _MOST_TRIES:
                tried.append(wider)
    return best


def groups_of(
    supports: Sequence[Sites], dims: Sequence[int], most: int = FUSED_STATES
) -> list[tuple[Sites, list[int]]]:
    """(sites, numbers) for groups of these gates, which in turn do what the gates do in turn.

    A group has at most so many states, unless one of its gates has more by itself.
    """
    waiting = _Waiting(supports)
    groups: list[tuple[Sites, list[int]]] = [((), [n]) for n, x in enumerate(supports) if not x]
    while (first := waiting.first_beside(frozenset())) is not None:
        numbers = _best_group(waiting, first, dims, most)
        waiting.take(numbers)
        groups.append((tuple(sorted({site for n in numbers for site in supports[n]})), numbers))
    return groups


def fused_gates(gates: Sequence[VectorGate], dims: Sequence[int]) -> list[VectorGate]:
    """Fewer gates that do the same in turn."""
    found = []
    for sites, numbers in groups_of([gate.sites for gate in gates], dims):
        factors = (widened(gates[n].matrix, gates[n].sites, sites, dims) for n in numbers[::-1])
        product = functools.reduce(np.matmul, factors)
        found.append(VectorGate(sites, product.diagonal() if is_diagonal(product) else product))
    return found


def _places_of(sites: Iterable[int], dims: Sequence[int]) -> IntArray:
    """Where each state of these sites lies in a vector, if all other sites are in the level 0."""
    places = np.zeros(1, dtype=np.int64)
    for site in sites:
        places = np.add.outer(places, math.prod(dims[site:]) * np.arange(dims[site - 1])).ravel()
    return places.astype(np.uint64)


@functools.lru_cache(maxsize=512)
def _places(sites: Sites, dims: tuple[int, ...], vectors: int) -> tuple[IntArray, ...]:
    """Those of `gate_on_chunks`. The columns are the states of the last sites beside the gate's."""
    dims = (vectors, *dims)
    own = [site + 1 for site in sites]
    others = [site for site in range(1, len(dims) + 1) if site not in own]
    columns: list[int] = []
    while others and math.prod(dims[n - 1] for n in (*own, *columns, others[-1])) <= _CHUNK_ENTRIES:
        columns.insert(0, others.pop())
    return tuple(_places_of(x, dims) for x in (others, own, columns))


def apply_gates(gates: Iterable[VectorGate], x: Array, dims: tuple[int, ...]) -> None:
    """In turn and in place, on a contiguous stack with the axes (vector, state)."""
    assert x.shape[1] == math.prod(dims), "the compiled loops check no index"
    assert x.flags.c_contiguous
    for sites, matrix in gates:
        places = _places(sites, dims, len(x))
        loop = loops().phases_on_chunks if matrix.ndim == 1 else loops().gate_on_chunks
        chunks = functools.partial(
            loop, x.reshape(-1), np.array(matrix, x.dtype, order="C"), places
        )
        on_all_cores(chunks, len(places[0]), x.size > costs.CACHE_ENTRIES, uses_blas=True)
