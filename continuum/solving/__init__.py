"""From a problem to its solution: the choice of how to hold its operators."""

from continuum._problem import (
    Problem,
    Sampling,
    Solution,
    Solver,
    Spread,
    as_limit_bath,
    refuse_beside_memory,
    require_the_same_pieces,
)
from continuum.solving._choice import (
    best_plan,
    can_sample,
    exact_store_plan,
    needs_a_store,
    plan_on_selected,
    solve,
    solve_commutator,
)
from continuum.solving._with_memory import on_matrices
