"""A dynamics as pieces of time, the place of each output, and operators that are carried there."""

from otoccore.time._carrier import LAST_DIGITS, Arrival, Carrier, Letter
from otoccore.time._dynamics import (
    CHANGING,
    CLOSED,
    CONSTANT,
    LOCAL,
    ONE_BATH,
    OPEN,
    UNITAL,
    Basis,
    Constant,
    Dynamics,
    Piece,
    Summand,
    SummandUse,
)
from otoccore.time._local_carrier import LocalCarrier, clusters_of
from otoccore.time._timeline import START, Part, Place, Timeline
from otoccore.time._ways_back import Leg, convoy_rows, legs_back
