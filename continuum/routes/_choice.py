"""The routes to the limit, and the choice among them."""

from circuit import Model
from circuit.numerics import closed_work, plan_otoc, unitary_bytes
from circuit.operators import Observables
from circuit.runtime import ENTRY_BYTES, Array, Bath
from continuum._lindbladian import lindblad_bounds
from continuum.routes._integrands import node_work
from continuum.routes._replicated import replica_bytes


def formula_cost(
    model: Model, observables: Observables, ends: Array, bath: Bath, tol: float
) -> tuple[float, float]:
    """The bytes and the seconds that `otoc` needs."""
    if not model.limit_jumps:
        return unitary_bytes(model.dim, len(ends)), closed_work(
            model.dim, len(ends), observables.replicas
        ).seconds
    if observables.replicas != 2 or bath != "infinite":
        return replica_bytes(model, observables.replicas, bath), 0.0
    route = plan_otoc(lindblad_bounds(model), node_work(model), ends, tol, observables.distinct)
    return route.bytes + ENTRY_BYTES * (10.0 + len(model.jumps)) * model.dim**2, route.work.seconds
