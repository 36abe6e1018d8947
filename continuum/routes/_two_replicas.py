"""The paper's formula, with the cheapest form of its integrand."""

from circuit import Model
from circuit.numerics import Term, early_paths, open_values, plan_otoc
from circuit.operators import Observables, Unit
from circuit.runtime import Advance, Array, Operator, Values, scaled
from continuum._formula import Integrand
from continuum._lindbladian import Lindbladian
from continuum.routes._integrands import TwoLevelIntegrand, two_level_order


def _reordered(operator: Operator, order: Array) -> Operator:
    return operator[order][:, order]


def paper_values(
    model: Model, cases: list[Observables], ends: Array, tol: float, advance: Advance
) -> list[Values]:
    """The paper's formula for cases that differ in A alone. B is evolved once for all of them."""
    term: Term
    order = two_level_order(model, cases)
    if order is None:
        term = Integrand(model)
    else:
        jump = _reordered(model.limit_jumps[0], order)
        model = Model(_reordered(model.hamiltonian, order), [jump])
        term = TwoLevelIntegrand(jump.diagonal().real)
        early = (Unit(_reordered(cases[0].early[0].operator, order)),)
        lates = [(Unit(_reordered(case.late[0].operator, order)),) for case in cases]
        cases = [Observables(late, early, 2) for late in lates]
    flow = Lindbladian(model)
    packed = order is None and all(case.hermitian for case in cases)
    plan = plan_otoc(flow, ends, tol, cases[0].distinct, packed)
    shared = early_paths(flow, plan, cases[0])
    share = scaled(advance, 1 / len(cases))
    return [open_values(flow, plan, term, case, ends, tol, share, shared) for case in cases]
