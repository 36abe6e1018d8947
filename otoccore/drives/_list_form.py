"""Operators that change in time, X(t) = Σ_m f_m(t) X_m, from QuTiP's list form or a `QobjEvo`."""

import cmath
import numbers
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from otoccore.drives._coefficients import Coefficient, identity_of, is_constant, refuse_feedback
from otoccore.operators import (
    as_operator,
    depends_on_time,
    describe,
    is_list_of_matrices,
    is_pair,
    library_of,
    tensor_factors,
)
from otoccore.runtime import Factors, Operator


@dataclass(frozen=True)
class DrivenOperator:
    """The constant term has the key None."""

    name: str
    terms: dict[Coefficient | None, Operator]

    @property
    def dim(self) -> int:
        return int(next(iter(self.terms.values())).shape[0])

    @property
    def constant(self) -> bool:
        return not any(self.terms)

    def at(self, time: float) -> Operator:
        first, *rest = (x if f is None else f(time) * x for f, x in self.terms.items())
        return sum(rest, first)

    def record(self) -> list[dict[str, Any]]:
        return [
            describe(x) | ({"coefficient": f.label} if f else {}) for f, x in self.terms.items()
        ]


def listed_terms(name: str, value: Any) -> list[tuple[str, Any, Any]]:
    """(place, operator, coefficient) for each term."""
    if hasattr(value, "to_list") and not library_of(value):  # a QobjEvo
        for kind in ("_feedback_functions", "_solver_only_feedback"):
            refuse_feedback(name, getattr(value, kind, {}))
        return listed_terms(name, value.to_list())
    if is_pair(value):
        return [(name, value[0], value[1])]
    if isinstance(value, list | tuple) and (depends_on_time(value) or is_list_of_matrices(value)):
        items = enumerate(value)
        return [term for n, item in items for term in listed_terms(f"{name}[{n}]", item)]
    return [(name, value, 1)]


class OperatorReader:
    """Reads the operators of one model, which share their size, their `args` and their functions.

    `factors` are the QuTiP dims that it has met.
    """

    def __init__(self, args: Mapping[str, Any] | None) -> None:
        if args is not None and not isinstance(args, Mapping):
            raise TypeError(f"args must be a dictionary, got {type(args).__name__}")
        self.args = dict(args or {})
        refuse_feedback("args", self.args)
        self.dim: int | None = None
        self.factors: Factors = ()
        self._coefficients: dict[Hashable, Coefficient] = {}

    def read(self, name: str, value: Any) -> DrivenOperator:
        """Terms that have the same function are added up."""
        terms: dict[Coefficient | None, Operator] = {}
        for place, given, function in listed_terms(name, value):
            operator = self._matrix(place, given)
            if is_constant(function):
                function = function(0)
            if isinstance(function, numbers.Complex) and cmath.isfinite(function):
                key = None
                operator = operator if function == 1 else operator * function
            else:
                key = self._coefficient(place, function)
            terms[key] = terms[key] + operator if key in terms else operator
        return DrivenOperator(name, terms)

    def warn_of_unused_args(self) -> None:
        """A key that nothing takes may be a misspelling of a parameter that kept its default."""
        functions = [coefficient.bound for coefficient in self._coefficients.values()]
        unused = [key for key in self.args if not any(key in f.taken for f in functions)]
        defaults = [name for f in functions for name in f.left_at_default]
        if unused and defaults:
            warnings.warn(
                f"no coefficient takes {unused} from args, while the parameters {defaults} keep "
                "their defaults; make the names agree, or take those keys out",
                stacklevel=6,
            )

    def _matrix(self, place: str, given: Any) -> Operator:
        if callable(given) and depends_on_time(given):
            raise TypeError(
                f"{place} is a function that returns an operator; write it as a list of terms, "
                "[h0, [h1, f]], in which each f(t) returns a number"
            )
        operator = as_operator(place, given, self.dim)
        self.dim = operator.shape[0]
        self.factors = tensor_factors({place: given}, self.factors)
        return operator

    def _coefficient(self, place: str, function: Any) -> Coefficient:
        if not callable(function):
            raise TypeError(
                f"the coefficient of {place} must be a function of the time or a finite number, "
                f"got {type(function).__name__}; QuTiP's strings and arrays work inside a QobjEvo"
            )
        identity = identity_of(function)
        if identity not in self._coefficients:
            self._coefficients[identity] = Coefficient(function, place, self.args)
        return self._coefficients[identity]
