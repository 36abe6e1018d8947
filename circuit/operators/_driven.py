"""Operators that change in time, X(t) = Σ_m f_m(t) X_m, from QuTiP's list form or a `QobjEvo`."""

import cmath
import inspect
import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from circuit.operators._conversion import (
    as_operator,
    depends_on_time,
    describe,
    is_pair,
    tensor_factors,
)
from circuit.runtime import Factors, Operator


@dataclass(frozen=True)
class Coefficient:
    """A user's f(t), checked at every call. `place` says where it was given."""

    function: Callable[..., Any]
    place: str = field(compare=False)

    def __hash__(self) -> int:
        return 0  # some functions have no hash, and a model has few

    @cached_property
    def _arguments(self) -> tuple[dict[str, Any], ...]:
        """QuTiP's older form is f(t, args)."""
        with suppress(TypeError, ValueError):
            others = list(inspect.signature(self.function).parameters.values())[1:]
            if [x.name for x in others if x.default is x.empty and x.kind < 2] == ["args"]:
                return ({},)
        return ()

    def __call__(self, time: float) -> complex:
        try:
            value = self.function(time, *self._arguments)
        except Exception as error:
            raise ValueError(
                f"{self._at(time)} raised {type(error).__name__}: {error}; it must take the time "
                "alone, and be defined from 0 to the last time"
            ) from error
        value = (
            value.item()
            if isinstance(value, np.ndarray | np.generic) and value.size == 1
            else value
        )
        if not isinstance(value, numbers.Number):
            raise TypeError(f"{self._at(time)} must be one number, got {type(value).__name__}")
        if not cmath.isfinite(number := complex(value)):  # type: ignore[call-overload]
            raise ValueError(f"{self._at(time)} is {value}; it must be finite at every time")
        return complex(number)

    def _at(self, time: float) -> str:
        return f"the coefficient of {self.place} at t = {time:.6g}"

    @property
    def label(self) -> str:
        """What a saved result keeps of it: a study's expression, or a function's name."""
        names = (getattr(self.function, key, "") for key in ("text", "__name__"))
        return str(next(filter(None, names), type(self.function).__name__))


@dataclass(frozen=True)
class DrivenOperator:
    """The constant term has the key None."""

    name: str
    terms: dict[Coefficient | None, Operator]
    factors: Factors = ()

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


def _listed_terms(name: str, value: Any) -> list[tuple[str, Any, Any]]:
    """(place, operator, coefficient) for each term."""
    if hasattr(value, "to_list"):  # a QobjEvo
        return _listed_terms(name, value.to_list())
    if is_pair(value):
        return [(name, value[0], value[1])]
    if not isinstance(value, list | tuple) or not (
        depends_on_time(value) or hasattr(value[0] if value else 0, "dims")
    ):
        return [(name, value, 1)]
    return [term for n, item in enumerate(value) for term in _listed_terms(f"{name}[{n}]", item)]


def as_driven(
    name: str, value: Any, dim: int | None = None, factors: Factors = ()
) -> DrivenOperator:
    """Terms that have the same function are added up."""
    terms: dict[Coefficient | None, Operator] = {}
    for place, given, function in _listed_terms(name, value):
        if callable(given) and depends_on_time(given):
            raise TypeError(
                f"{place} is a function that returns an operator; write it as a list of terms, "
                "[h0, [h1, f]], in which each f(t) returns a number"
            )
        operator, factors = as_operator(place, given, dim), tensor_factors({place: given}, factors)
        dim, key = operator.shape[0], None
        if isinstance(function, numbers.Complex) and cmath.isfinite(function):
            operator = operator * function
        elif callable(function):
            key = Coefficient(function, place)
        else:
            raise TypeError(
                f"the coefficient of {place} must be a function of the time or a finite number, "
                "got "
                f"{type(function).__name__}; QuTiP's strings and arrays work inside a QobjEvo"
            )
        terms[key] = terms[key] + operator if key in terms else operator
    return DrivenOperator(name, terms, factors)
