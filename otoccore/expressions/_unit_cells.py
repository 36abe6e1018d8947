"""The named lattices in two dimensions, each as the sites and the bonds of one unit cell."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from otoccore.runtime import choice


class Bond(NamedTuple):
    """From a site of one cell, to a site of the cell that lies so far down and to the right.

    Attributes:
        first, second: those sites, counted from 0 within their cells.
        own_class: that of the bond. If it joins like sites, every second one takes the next class.
    """

    first: int
    second: int
    down: int
    right: int
    own_class: int


class UnitCell(NamedTuple):
    sites: int
    bonds: list[Bond]

    def edges(self, rows: int, columns: int, periodic: bool) -> Iterator[tuple[int, int, int]]:
        """(site, site, class) for so many cells, which are numbered row by row."""

        def site(row: int, column: int, within: int) -> int:
            return 1 + self.sites * (row % rows * columns + column % columns) + within

        for bond, row, column in itertools.product(self.bonds, range(rows), range(columns)):
            to_row, to_column = row + bond.down, column + bond.right
            if periodic or (to_row < rows and 0 <= to_column < columns):
                along = row if bond.down else column
                own_class = bond.own_class + (along % 2 if bond.first == bond.second else 0)
                yield site(row, column, bond.first), site(to_row, to_column, bond.second), own_class


SQUARE = "square"
UNIT_CELLS = {
    "triangular": UnitCell(1, [Bond(0, 0, 0, 1, 0), Bond(0, 0, 1, 0, 2), Bond(0, 0, 1, 1, 4)]),
    "honeycomb": UnitCell(2, [Bond(0, 1, 0, 0, 0), Bond(1, 0, 0, 1, 1), Bond(1, 0, 1, 0, 2)]),
    "kagome": UnitCell(
        3,
        [
            Bond(0, 1, 0, 0, 0),
            Bond(1, 0, 0, 1, 1),
            Bond(0, 2, 0, 0, 2),
            Bond(2, 0, 1, 0, 3),
            Bond(1, 2, 0, 0, 4),
            Bond(2, 1, 1, -1, 5),
        ],
    ),
    # The honeycomb of the sites 0 and 2, with one more site on each of its bonds.
    "heavy-hex": UnitCell(
        5,
        [
            Bond(0, 1, 0, 0, 0),
            Bond(2, 3, 0, 0, 0),
            Bond(1, 2, 0, 0, 1),
            Bond(4, 0, 1, 0, 1),
            Bond(2, 4, 0, 0, 2),
            Bond(3, 0, 0, 1, 2),
        ],
    ),
}


def as_lattice_name(name: object) -> str:
    """None stands for the square lattice."""
    if isinstance(name, str):
        name = name.strip().lower().replace("_", "-").replace(" ", "-").replace("é", "e")
    return SQUARE if name is None else choice("lattice", name, [SQUARE, *UNIT_CELLS])
