"""Quadrature, checkpoints, passes and statistics. Nothing here knows any physics."""

from circuit.numerics._checkpoints import Checkpoints
from circuit.numerics._passes import Equations, Schedule, at_each_position, has_source, run_passes
from circuit.numerics._quadrature import Quadrature
from circuit.numerics._statistics import mean_and_stderr
