"""The nodes at which the formula's integrand is sampled, and the integral with its error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from otoccore.numerics import gauss_lobatto
from otoccore.runtime import Array
from otoccore.time import Part, Place

_NODES_PER_RADIAN = 0.9  # of the fastest bond; the refinement adds more where this is too few
_FEWEST_NODES = 5
_PANEL_ANGLE = 24.0
_GROWTH = 1.5  # of the nodes, at each refinement
_SITES_AT_ONE_RATE = 4  # the first guess is for an A and a B with so many sites between them


class Panel(NamedTuple):
    """A part of a piece, with Lobatto's nodes.

    Those include both ends, where the integrand of a long string has a narrow peak.
    """

    part: Part
    nodes: int

    @property
    def width(self) -> float:
        return self.part.last - self.part.first

    @property
    def places(self) -> list[Place]:
        inner = self.part.first + self.width * gauss_lobatto(self.nodes)[0][1:-1]
        offsets = [self.part.first, *inner.tolist(), self.part.last]
        return [Place(self.part.number, offset) for offset in offsets]

    @property
    def weights(self) -> Array:
        return np.asarray(self.width * gauss_lobatto(self.nodes)[1])

    def integral(self, values: Array) -> tuple[complex, float]:
        """And its error, which is the size of the integrand's last Legendre coefficients."""
        points = gauss_lobatto(self.nodes)[0]
        coefficients = legendre.legfit(2 * points - 1, values, self.nodes - 1)
        tail = float(abs(coefficients[-2:]).sum())
        return complex(self.weights @ values), self.width * tail


def angle_to_resolve(part: Part, sites: int) -> float:
    """How far the integrand turns. A string on many `sites` turns by the sum of their rates."""
    rate = part.piece.bounds.rate * max(1.0, sites / _SITES_AT_ONE_RATE)
    return (rate + 2 * part.piece.drive_frequency) * (part.last - part.first)


def panels_of(part: Part, sites: int, more_nodes: int) -> Iterator[Panel]:
    """The panels of an open part, after so many refinements."""
    angle = angle_to_resolve(part, sites)
    count = max(1, math.ceil(angle / _PANEL_ANGLE))
    nodes = round((_FEWEST_NODES + _NODES_PER_RADIAN * angle / count) * _GROWTH**more_nodes)
    edges = np.linspace(part.first, part.last, count + 1).tolist()
    for n in range(count):
        yield Panel(part._replace(first=edges[n], last=edges[n + 1]), nodes)
