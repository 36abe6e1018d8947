"""A model's operators as they were written, if they all have kept their terms."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

from otoccore.drives._coefficients import is_constant
from otoccore.drives._list_form import listed_terms
from otoccore.operators import Terms


class DrivenTerms(NamedTuple):
    """X(t) = `constant` + Σ f(t) X_f, with the pairs (X_f, f) in `driven`."""

    constant: Terms
    driven: tuple[tuple[Terms, Any], ...]

    @property
    def parts(self) -> list[Terms]:
        return [self.constant, *(x for x, _ in self.driven)]


class ModelTerms(NamedTuple):
    hamiltonian: DrivenTerms
    jumps: tuple[DrivenTerms, ...]

    @property
    def dims(self) -> tuple[int, ...]:
        return self.hamiltonian.constant.dims

    @property
    def constant(self) -> bool:
        return not any(x.driven for x in (self.hamiltonian, *self.jumps))


def _driven_terms(value: Any) -> DrivenTerms | None:
    listed = [(x, f) for _, x, f in listed_terms("", value)]
    if not all(isinstance(x, Terms) and x.dims == listed[0][0].dims for x, _ in listed):
        return None
    constants = []
    driven = []
    for operator, function in listed:
        if is_constant(function):
            function = function(0)
        if isinstance(function, numbers.Complex):
            constants.append(operator if function == 1 else operator * function)
        else:
            driven.append((operator, function))
    first, *others = constants or [Terms(listed[0][0].dims)]
    return DrivenTerms(sum(others, first), tuple(driven))


def model_terms(hamiltonian: Any, jumps: Sequence[Any]) -> ModelTerms | None:
    """None if one of the operators is a matrix, or if their sites differ."""
    found: list[DrivenTerms] = []
    for value in (hamiltonian, *jumps):
        operator = None if hasattr(value, "to_list") else _driven_terms(value)
        if operator is None or (found and operator.constant.dims != found[0].constant.dims):
            return None
        found.append(operator)
    return ModelTerms(found[0], tuple(found[1:]))
