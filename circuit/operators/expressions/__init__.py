"""Operators from text, such as "Z[i]*Z[i+1] + h*X[i]"."""

from circuit.operators.expressions._pauli import (
    RESERVED,
    as_sites,
    evaluate_number,
    evaluate_operator,
    evaluate_parameters,
    pauli,
)
from circuit.operators.expressions._syntax import names_in

__all__ = [
    "RESERVED",
    "as_sites",
    "evaluate_number",
    "evaluate_operator",
    "evaluate_parameters",
    "names_in",
    "pauli",
]
