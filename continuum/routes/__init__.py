"""The ways to evaluate the limit's equations, and the choice among them."""

from continuum.routes._choice import limit_route
from continuum.routes._two_replicas import formula_values

__all__ = ["formula_values", "limit_route"]
