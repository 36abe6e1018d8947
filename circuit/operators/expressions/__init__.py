"""Operators from text, such as "Z[i]*Z[i+1] + h*X[i]"."""

from circuit.operators.expressions._drives import Drives, evaluate_driven
from circuit.operators.expressions._evaluate import (
    evaluate_each,
    evaluate_number,
    evaluate_operator,
    sums_over_sites,
)
from circuit.operators.expressions._parameters import declared_names, is_disorder, with_parameters
from circuit.operators.expressions._parity import EVEN, MIXED, ODD, fermion_parity, parity_operator
from circuit.operators.expressions._pauli import pauli
from circuit.operators.expressions._scope import (
    RESERVED,
    Scope,
    as_local_dim,
    as_periodic,
    as_sites,
    checked_operators,
)
from circuit.operators.expressions._syntax import MODES, names_in
