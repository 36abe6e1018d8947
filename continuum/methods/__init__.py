"""The Lindbladian as a dynamics, the fast forms of its integrand, and the methods of its own."""

from continuum._formula import formula, third_moment
from continuum.methods._copies import (
    COPIES,
    copies_bounds,
    copies_bytes,
    copies_generator,
    copies_start,
    copies_value,
)
from continuum.methods._dynamics import LimitDynamics
from continuum.methods._replicated import REPLICATED_MATRIX, REPLICATED_STATE
from continuum.methods._two_levels import TwoLevelIntegrand
