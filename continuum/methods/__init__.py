"""The ways to evaluate the limit's equations, and the choice among them."""

from continuum.methods._choice import limit_cases, limit_route
from continuum.methods._orders import hierarchy_values
from continuum.methods._replicated import replica_values
