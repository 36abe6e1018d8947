"""Cutting a part of the time into equal steps, for the stores that take steps."""

import math

import numpy as np

from otoccore.runtime import Array
from otoccore.stores._store import STEP_ANGLE
from otoccore.time import Part


def steps_over(part: Part, halvings: int) -> int:
    """How many it takes, when the coarsest step is halved so often."""
    return int(max(1, math.ceil(part.angle / STEP_ANGLE)) * 2**halvings)


def areas_of_steps(part: Part, steps: int) -> Array:
    """The integrals of the piece's weights, with a row for each step."""
    length = part.length / steps
    if not part.piece.driven:
        return np.full((steps, 1), length)
    edges = np.linspace(part.first, part.last, steps + 1)
    means = part.piece.weights_between(edges[:-1], edges[1:])[:, 0]
    return np.asarray(length * means)
