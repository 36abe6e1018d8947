"""M_νσ as a product of maps on separate sets of legs, each a sum of chains of small matrices.

Each ancilla's indices close into loops. A *knot* is a set of legs that such loops join: with one
ancilla it is one loop. Its legs are put in a row. A tie between two neighbours is a bond of the
chain. Every other tie is cut, and the knot's map is a sum over *branches*, one for each set of
values of the cut ties.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from circuit._folding import sheet_of
from circuit._gate_ancillas import GateAncilla
from circuit.replicas import Sector, loops, loops_begun, ties
from otoccore.runtime import Array


class Leg(NamedTuple):
    """`ties` numbers the sheet's indices of the ancillas. `states` are the ρ_b that it holds."""

    backward: bool
    ties: tuple[int, ...]
    states: tuple[int, ...]


Knot: TypeAlias = tuple[Leg, ...]


def _diagonal_ties(outgoing: Sector, incoming: Sector) -> list[tuple[int, ...]]:
    """As `ties`, for a gate that is diagonal on C. A whole loop then has one index."""
    legs = 2 * len(outgoing[0])
    numbers = np.empty((legs, len(outgoing)), dtype=int)
    for b, pair in enumerate(zip(outgoing, incoming, strict=True)):
        for loop in loops(*pair):
            numbers[loop, b] = b * legs + loop[0]
    return [*map(tuple, numbers.tolist())]


class Knots:
    """Those of one gate.

    Args:
        tiles: U on C⊗A, as one tile; or, with `diagonal`, its tiles U_c on A. The caller has
            divided out U₀, so that the first is the identity.
        diagonal: whether U is diagonal on C.
        ancillas: the factors of C.
    """

    def __init__(self, tiles: Array, diagonal: bool, ancillas: Sequence[GateAncilla]) -> None:
        self.diagonal = diagonal
        self.ancillas = ancillas
        dims = [x.dim for x in ancillas]
        if diagonal:
            dim = tiles.shape[-1]
            self.u = tiles.transpose(1, 2, 0).reshape(dim, dim, *dims)
        else:
            d = math.prod(dims)
            dim = tiles.shape[-1] // d
            on_system_first = tiles.reshape(d, dim, d, dim).transpose(1, 3, 0, 2)
            self.u = on_system_first.reshape(dim, dim, *dims, *dims)

    def _sizes(self, legs: Sequence[Leg]) -> dict[int, int]:
        """The number of values that each tie takes."""
        shape = self.u.shape[2:]
        return {tie: size for leg in legs for tie, size in zip(leg.ties, shape, strict=True)}

    def _rows(self, legs: Sequence[Leg]) -> Iterator[list[int]]:
        """The legs of each knot. The next in a row is the one with the widest bond to the last."""
        sizes = self._sizes(legs)

        def bond(p: int, q: int) -> int:
            return math.prod(sizes[tie] for tie in legs[p].ties if tie in legs[q].ties)

        left = list(range(len(legs)))
        while left:
            row = [left.pop(0)]
            met = set(legs[row[0]].ties)
            while joined := [p for p in left if met.intersection(legs[p].ties)]:
                following = max(joined, key=functools.partial(bond, row[-1]))
                row.append(following)
                left.remove(following)
                met.update(legs[following].ties)
            yield row

    def of(self, outgoing: Sector, incoming: Sector) -> tuple[list[int], list[Knot]]:
        """The legs in the order of M_νσ's knots, and those knots.

        Each knot numbers its ties from 0, so that knots which act alike are equal.
        """
        tied = (_diagonal_ties if self.diagonal else ties)(outgoing, incoming)
        legs = []
        for p, begun in enumerate(loops_begun(outgoing, incoming)):
            states = tuple(b for b in begun if self.ancillas[b].factor is not None)
            legs.append(Leg(p % 2 == 1, tied[p], states))
        order = []
        knots = []
        for row in self._rows(legs):
            own = list(self._sizes([legs[p] for p in row]))
            order += row
            knots.append(
                tuple(legs[p]._replace(ties=tuple(map(own.index, legs[p].ties))) for p in row)
            )
        return order, knots

    def _bonds(self, knot: Knot) -> list[list[int]]:
        """The ties that are kept before each leg, and after the last.

        A pair of legs keeps none, since its branches cost no more, and need less memory.
        """
        if self.diagonal or len(knot) == 2:
            return [[] for _ in range(len(knot) + 1)]
        pairs = itertools.pairwise(knot)
        return [[], *([tie for tie in x.ties if tie in y.ties] for x, y in pairs), []]

    def branches(self, knot: Knot) -> list[list[Array]]:
        """Chains of sheets with the indices (bond, new leg, bond, old leg). Zeros are left out.

        For a diagonal gate so is the first branch, which is the identity.
        """
        sizes = self._sizes(knot)
        bonds = self._bonds(knot)
        cut = [tie for tie in sizes if not any(tie in bond for bond in bonds)]
        dim = len(self.u)
        tables = []  # for each leg, its cut ties, and its sheet with those in front
        for leg, (before, after) in zip(knot, itertools.pairwise(bonds), strict=True):
            own_cut = [tie for tie in leg.ties if tie in cut]
            axes = ["new", "old", *leg.ties]
            wanted = [*own_cut, *before, "new", *after, "old"]
            sheet = sheet_of(self.u, leg.backward, self.ancillas, leg.states)
            sheet = np.ascontiguousarray(sheet.transpose([*map(axes.index, wanted)]))
            width = math.prod(sizes[tie] for tie in before)
            shape = (*(sizes[tie] for tie in own_cut), width, dim, -1, dim)
            tables.append((own_cut, sheet.reshape(shape)))
        found = []
        for values in itertools.product(*(range(sizes[tie]) for tie in cut)):
            value_of = dict(zip(cut, values, strict=True))
            found.append([sheet[tuple(value_of[tie] for tie in own)] for own, sheet in tables])
        if self.diagonal:
            return found[1:]
        return [branch for branch in found if all(sheet.any() for sheet in branch)]
