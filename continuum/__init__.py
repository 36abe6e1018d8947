"""The Δt → 0 side: the Lindbladian, the formula, convergence to it, and closed systems."""

from continuum._closed import ClosedCorrelator, closed_correlator, closed_otoc
from continuum._converge import Convergence, converge
from continuum._evolve import correlator, evolve
from continuum._formula import ContinuumOTOC, otoc
from continuum._free import free_limit
from continuum._generator import generator

__all__ = [
    "ClosedCorrelator",
    "ContinuumOTOC",
    "Convergence",
    "closed_correlator",
    "closed_otoc",
    "converge",
    "correlator",
    "evolve",
    "free_limit",
    "generator",
    "otoc",
]
