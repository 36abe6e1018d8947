"""The circuit at shrinking Δt against the limit: ladder, extrapolation and verdict."""

from continuum.convergence._converge import converge
from continuum.convergence._convergence import Convergence
from continuum.convergence._extrapolate import richardson_weights
from continuum.convergence._verdict import SHARP
