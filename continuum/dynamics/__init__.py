"""A model or a cycle as the methods see it: its pieces, its maps and the formula's integrand."""

from continuum.dynamics._changing import ChangingDynamics, Span
from continuum.dynamics._constant import ConstantDynamics, Form, model_of
from continuum.dynamics._two_levels import JumpBasis
