"""The paper's formula, with the cheapest form of its integrand."""

from circuit import Model
from circuit.numerics import Term, two_replica_values
from circuit.operators import Observable, Observables
from circuit.runtime import Advance, Array, Operator, Values
from continuum._lindbladian import Lindbladian
from continuum.routes._integrands import Integrand, TwoLevelIntegrand, two_level_order


def _reordered(operator: Operator, order: Array) -> Operator:
    return operator[order][:, order]


def formula_values(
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
        b_side = (Observable(_reordered(cases[0].b_side[0].operator, order)),)
        a_sides = [(Observable(_reordered(case.a_side[0].operator, order)),) for case in cases]
        cases = [Observables(a_side, b_side, 2) for a_side in a_sides]
    return two_replica_values(Lindbladian(model), term, cases, ends, tol, advance)
