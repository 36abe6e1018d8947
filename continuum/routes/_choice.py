"""The routes to the limit, and the choice among them."""

from circuit import Model
from circuit.numerics import plan_otoc, unitary_bytes
from circuit.operators import Observables
from circuit.runtime import ENTRY_BYTES, Array, Bath
from continuum._lindbladian import lindblad_bounds
from continuum.routes._integrands import node_work
from continuum.routes._replicated import replica_bytes


def formula_bytes(
    model: Model, observables: Observables, ends: Array, bath: Bath, tol: float
) -> float:
    """The memory that `otoc` needs."""
    if not model.limit_jumps:
        return unitary_bytes(model.dim, len(ends))
    if observables.replicas != 2 or bath != "infinite":
        return replica_bytes(model, observables.replicas, bath)
    plan = plan_otoc(lindblad_bounds(model), node_work(model), ends, tol, observables.distinct)
    return plan.bytes + ENTRY_BYTES * (10.0 + len(model.jumps)) * model.dim**2
