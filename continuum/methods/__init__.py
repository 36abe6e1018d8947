"""The methods that serve only the limit, and the list of all that serve it."""

from continuum._formula import formula, third_moment
from continuum.methods._method_list import (
    LIMIT_METHODS,
    advice_for_job,
    apart_from_the_circuit,
    errors_of_model,
    limit_in_state,
    limit_job,
    plan_limit,
    run_limit,
)
