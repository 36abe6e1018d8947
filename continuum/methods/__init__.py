"""The Lindbladian as a dynamics, the fast forms of its integrand, and the methods of its own."""

from continuum._formula import formula, third_moment
from continuum.methods._choice import LIMIT_METHODS, limit_job, limit_values, run_limit
from continuum.methods._dynamics import LimitDynamics
