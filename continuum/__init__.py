"""The Δt → 0 side: the Lindbladian, the formula, convergence to it, and closed systems."""

from continuum import _shadowing  # noqa: F401
from continuum._closed import ClosedCorrelator, closed_correlator, closed_otoc
from continuum._commutator import squared_commutator
from continuum._evolve import correlator, evolve
from continuum._free import free_limit
from continuum._generator import generator
from continuum._moments import free_cumulants, moment
from continuum._otoc import ContinuumOTOC, otoc
from continuum._steady import steady_state
from continuum.convergence import Convergence, converge
from continuum.words import Multitime, multitime

# isort: split


__all__ = [
    "ClosedCorrelator",
    "ContinuumOTOC",
    "Convergence",
    "Multitime",
    "closed_correlator",
    "closed_otoc",
    "converge",
    "correlator",
    "evolve",
    "free_cumulants",
    "free_limit",
    "generator",
    "moment",
    "multitime",
    "otoc",
    "squared_commutator",
    "steady_state",
]
