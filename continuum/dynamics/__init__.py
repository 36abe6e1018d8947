"""A model or a cycle as the methods see it: its pieces, its maps and the formula's integrand."""

from continuum.dynamics._changing import ChangingDynamics, Span, dynamics_between, dynamics_until
from continuum.dynamics._constant import AS_MATRICES, ConstantDynamics, Form, model_of
from continuum.dynamics._fitting import GRID, smooth_pieces
from continuum.dynamics._on_terms import ON_TERMS, TermsDynamics
from continuum.dynamics._two_levels import JumpBasis
