"""State vectors: how operators, gates and evolutions act on them, with no D×D matrix."""

from otoccore.vectors._action import Action, action_work
from otoccore.vectors._flows import TAYLOR_TERMS_PER_RADIAN, Flow, squared_norm
from otoccore.vectors._gates import FUSED_STATES, VectorGate, apply_gates, fused_gates, groups_of
from otoccore.vectors._propagators import EigenPropagator, Propagator, chebyshev_terms
from otoccore.vectors._sums import adjoint_of, entries_in_a_row, identity_like, norm_bound, range_of
