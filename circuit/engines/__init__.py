"""The ways to evaluate the averaged circuit, one a file, and the choice among them."""

from circuit.engines._choice import ENGINES, estimate, select
from circuit.engines._dense import DENSE
from circuit.engines._estimate import Cost, Estimate
from circuit.engines._protocol import make_job

__all__ = ["DENSE", "ENGINES", "Cost", "Estimate", "estimate", "make_job", "select"]
