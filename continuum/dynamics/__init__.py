"""A model or a cycle as the methods see it: its pieces, its maps and the formula's integrand."""

from continuum.dynamics._changing import Stretch, Timeline
from continuum.dynamics._constant import LimitDynamics
from continuum.dynamics._two_levels import TwoLevelIntegrand
