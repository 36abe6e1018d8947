"""The ways to evaluate the limit's equations, and the choice among them."""

from continuum.routes._choice import limit_cases, limit_route
from continuum.routes._orders import hierarchy_values
from continuum.routes._replicated import replica_values

__all__ = ["hierarchy_values", "limit_cases", "limit_route", "replica_values"]
