"""The ways to evaluate the limit's equations, and the choice among them."""

from continuum.routes._choice import formula_cost
from continuum.routes._replicated import replica_values
from continuum.routes._two_replicas import formula_values

__all__ = ["formula_cost", "formula_values", "replica_values"]
