"""The ways to evaluate the averaged circuit, one a file, and the choice among them."""

from circuit.engines._dense import DENSE
from circuit.engines._engine import bath_for, gate_job
from circuit.engines._engine_list import ENGINES, engine_plans, estimate, select
from circuit.engines._estimate import Cost, Estimate
from circuit.engines._gate_dynamics import gate_of
from circuit.engines._running import (
    CircuitOTOC,
    circuit_in_state,
    circuit_result,
    circuit_values,
    one_depth,
)
