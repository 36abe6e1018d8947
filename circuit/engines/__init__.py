"""The ways to evaluate the averaged circuit, one a file, and the choice among them."""

from circuit.engines._choice import ENGINES, estimate, select, survey_engines
from circuit.engines._dense import DENSE
from circuit.engines._estimate import Cost, Estimate
from circuit.engines._protocol import Job, make_job
from circuit.engines._running import CircuitOTOC, run_cases, run_job
