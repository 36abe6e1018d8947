"""The store of matrix products: what it refuses, its bonds, and what it costs."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from otoccore.local import Jumps
from otoccore.operators import Map, Product, Sites
from otoccore.runtime import ENTRY_BYTES, Work
from otoccore.stores._store import Load, State, Store, Truncation
from otoccore.stores.matrix_products import _sweeps
from otoccore.stores.matrix_products._cuts import RESOLVED_SHARE
from otoccore.stores.matrix_products._four_traces import four_trace_bytes, sum_over_jumps
from otoccore.stores.matrix_products._matrix_product import MatrixProduct
from otoccore.time import Part, Piece

_FIRST_BOND = 8
_WIDEST_WINDOW = 200  # sites that a front is taken to reach, in forecasts

# For forecasts. On the paper's chain, at the bonds 8 to 32, they err by up to five times.
_CALLS_FOR_A_CUT = 22
_FLOPS_FOR_A_CUT = 20  # times the cube of the rows of a pair of sites
_FLOPS_FOR_A_TRACE = 100  # times χ⁵ d³, on one site of the formula's integrand


class MatrixProducts(Store):
    """For open chains. A site costs χ³ at the bond χ, and the scrambling bath χ⁵."""

    name = "matrix products"
    keyword = "max_bond"
    negligible = RESOLVED_SHARE
    round_off = 1e-11  # that of the factorisations by which it cuts
    most_states = 2**1800  # a state's coefficients have the norm √D, which must be a float

    def check_sites(self, what: str, sites: Sites, dims: Sequence[int]) -> None:
        if len(sites) <= 1 or (len(sites) == 2 and abs(sites[1] - sites[0]) == 1):
            return
        shown = ", ".join(map(str, sites)) if len(sites) <= 6 else f"{min(sites)} to {max(sites)}"
        closes_a_ring = set(sites) == {1, len(dims)}
        raise ValueError(
            f"{what} acts on the sites {shown}, but max_bond needs an open chain whose terms each "
            "touch one site or two neighbours; "
            + (
                "open the ring"
                if closes_a_ring
                else "merge sites into larger ones, or leave it out"
            )
        )

    def check_constant(self, constant: bool) -> None:
        """It takes any drive."""

    def check_piece(self, piece: Piece) -> None:
        """It takes any piece whose terms it takes."""

    def start(
        self,
        products: Sequence[Product],
        dims: tuple[int, ...],
        state: State,
        truncation: Truncation,
    ) -> MatrixProduct:
        return MatrixProduct.of(products, dims, state, truncation)

    def sum_over_jumps(self, word: Sequence[Any], jumps: Jumps) -> complex:
        return sum_over_jumps(word, jumps)

    def limits(self, most: int) -> list[int]:
        bonds = [most // 2, most]
        while bonds[0] // 2 >= _FIRST_BOND:
            bonds.insert(0, bonds[0] // 2)
        return bonds

    def in_words(self, limit: int) -> str:
        return f"{self.name}, bond {limit}"

    def is_exact(self, piece: Piece) -> bool:
        return _sweeps.is_exact(piece)

    def count_steps(self, part: Part, halvings: int) -> int:
        return _sweeps.count_steps(part, halvings)

    def steps(
        self, part: Part, which: Map, halvings: int, within: Collection[int] | None = None
    ) -> Iterator[_sweeps.Sweep]:
        return _sweeps.sweeps_through(part, which, halvings)

    def reached_after(self, part: Part, sites: set[int], length: int) -> set[int]:
        """One sweep can cross the whole chain."""
        return set(range(1, length + 1))

    def likely_after(self, part: Part, sites: set[int], length: int) -> set[int]:
        """A front moves by at most about a site for each radian of the fastest bond."""
        bonds = part.piece.bonds
        if (
            not sites
            or len(sites) >= _WIDEST_WINDOW
            or (bonds and max(map(len, bonds.supports), default=1) == 1)
        ):
            return sites
        distance = (
            1 if self.is_exact(part.piece) else min(math.ceil(part.angle), _WIDEST_WINDOW // 2)
        )
        return set(range(max(1, min(sites) - distance), min(length, max(sites) + distance) + 1))

    def cost(self, load: Load, limit: int) -> tuple[Work, float]:
        dim = max(load.dims)
        sites = max(len(load.sites), 1)
        from_an_end = np.minimum(np.arange(1, sites + 1), np.arange(sites, 0, -1) - 1).clip(max=20)
        bonds = np.minimum(limit, float(dim) ** (2 * from_an_end))
        complex_factor = load.operators + 2 * load.complex_operators

        one_sweep = Work(
            flops=_FLOPS_FOR_A_CUT * complex_factor * ((dim**2 * bonds) ** 3).sum(),
            calls=_CALLS_FOR_A_CUT * load.operators * sites,
        )
        one_overlap = Work(
            flops=32 * dim**2 * (bonds**3).sum(), calls=20 * (sites + len(load.sandwiches))
        )
        work = one_sweep * (2 * load.steps) + one_overlap * load.overlaps

        largest = min(limit, math.prod(load.dims))  # the faint tails beyond the front can fill it
        tensor = ENTRY_BYTES * float(dim * largest) ** 2
        size = tensor * (4 * sites + 6 * dim**2)
        if load.nodes:
            at_a_node = Work(flops=_FLOPS_FOR_A_TRACE * dim**3 * (bonds**5).sum(), calls=20 * sites)
            work += at_a_node * load.nodes
            states = max([dim, *(len(own[0][1]) for own in load.jumps.values())])
            size += four_trace_bytes(largest, states)
        return work, size
