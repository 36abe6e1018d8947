"""Cutting a part of the time into equal steps, for the stores that take steps."""

import math

from otoccore.stores._store import STEP_ANGLE
from otoccore.time import Part


def steps_over(part: Part, halvings: int) -> int:
    """How many it takes, when the coarsest step is halved so often."""
    return int(max(1, math.ceil(part.angle / STEP_ANGLE)) * 2**halvings)
