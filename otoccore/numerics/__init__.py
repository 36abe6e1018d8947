"""Quadrature, checkpoints, passes and statistics. Nothing here knows any physics."""

from otoccore.numerics._chebyshev import PROBES, ChebyshevCurve, chebyshev_points, lebesgue_constant
from otoccore.numerics._checkpoints import Checkpoints
from otoccore.numerics._edges import edges_of
from otoccore.numerics._gauss import (
    BoundedRule,
    enough_gauss_nodes,
    gauss_legendre,
    gauss_lobatto,
    gauss_size_from,
)
from otoccore.numerics._passes import Equations, Schedule, at_each_position, has_source, run_passes
from otoccore.numerics._quadrature import Integral, Points, Quadrature
from otoccore.numerics._statistics import mean_and_stderr
