"""Whether a sum of products of small matrices vanishes, however many sites its products have."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from otoccore.runtime import Array

_ROUNDING = 1e-13  # the share of the products' norms that counts as nothing
_SHORT = 4  # sites; a product on no more keeps a fair size between any two product states
_TILT = 0.3  # of the states, over a whole product, so that nothing cancels by chance

Factors: TypeAlias = Mapping[int, Array]  # by site
_States: TypeAlias = dict[int, tuple[Array, Array]]  # a bra and a ket on some sites


class _Direction(NamedTuple):
    """A factor as `scale` × `matrix`. All its multiples have the same `key`."""

    scale: complex
    matrix: Array
    key: Hashable

    @classmethod
    def of(cls, factor: Array) -> _Direction:
        sizes = abs(factor).ravel()
        pivot = complex(factor.flat[np.argmax(sizes > 0.9 * sizes.max())])
        scale = pivot / abs(pivot) * float(np.linalg.norm(factor, 2))
        matrix = factor / scale
        return cls(scale, matrix, (matrix.round(14) + 0j).tobytes())


def _like_terms_added(
    products: Iterable[tuple[complex, Factors]],
) -> tuple[list[tuple[complex, Factors]], float]:
    """The products that are left, with factors of norm 1; and the sum of all the norms before."""
    directions: dict[bytes, _Direction] = {}
    totals = defaultdict[Hashable, complex](complex)
    matrices: dict[Hashable, Factors] = {}
    size = 0.0
    for coefficient, factors in products:
        own = {}
        for site, factor in factors.items():
            if (entries := np.asarray(factor, complex).tobytes()) not in directions:
                directions[entries] = _Direction.of(factor)
            own[site] = directions[entries]
        key = frozenset((site, x.key) for site, x in own.items())
        coefficient *= math.prod(x.scale for x in own.values())
        totals[key] += coefficient
        matrices[key] = {site: x.matrix for site, x in own.items()}
        size += abs(coefficient)
    return [(total, matrices[key]) for key, total in totals.items() if total], size


def _random_ket(rng: np.random.Generator, dim: int) -> Array:
    ket: Array = rng.standard_normal(2 * dim).view(complex)
    return np.asarray(ket / np.linalg.norm(ket))


def _states_that_show(factors: Factors, rng: np.random.Generator) -> _States:
    """Between them this product has nearly its whole norm."""
    tilt = _TILT / math.sqrt(len(factors))
    found = {}
    for site, factor in factors.items():
        left, _, right = np.linalg.svd(factor)
        bra = left[:, 0].conj() + tilt * _random_ket(rng, len(factor))
        ket = right[0].conj() + tilt * _random_ket(rng, len(factor))
        found[site] = bra / np.linalg.norm(bra), ket / np.linalg.norm(ket)
    return found


def _element(products: Sequence[tuple[complex, Factors]], own: _States, others: _States) -> complex:
    """The sum's matrix element between product states. In `others`, each bra is its own ket's."""
    overlaps = {site: complex(bra @ ket) for site, (bra, ket) in own.items()}
    total = 0j
    for coefficient, factors in products:
        for site, factor in factors.items():
            bra, ket = own.get(site) or others[site]
            coefficient *= complex(bra @ factor @ ket)
        total += coefficient * math.prod(x for site, x in overlaps.items() if site not in factors)
    return total


def vanishes(products: Iterable[tuple[complex, Factors]]) -> bool:
    """Whether a sum of (coefficient, factors) is 0, up to round-off.

    What does not cancel term by term is looked at between product states. A long product is
    exponentially small in most of those, so each has a pair of its own.
    """
    left, size = _like_terms_added(products)
    allowed = _ROUNDING * size
    if sum(abs(coefficient) for coefficient, _ in left) <= allowed:
        return True
    rng = np.random.default_rng(0)
    dims = {site: len(factor) for _, factors in left for site, factor in factors.items()}
    long = [factors for _, factors in left if len(factors) > _SHORT]
    for shown in [{}, {}, *long]:
        kets = {site: _random_ket(rng, dim) for site, dim in dims.items()}
        others = {site: (ket.conj(), ket) for site, ket in kets.items()}
        own = _states_that_show(shown, rng) if shown else {}
        if abs(_element(left, own, others)) > allowed:
            return False
    return True
