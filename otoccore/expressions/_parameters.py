"""Parameters: numbers, lists and disorder, which may be expressions in each other."""

import graphlib
import hashlib
import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from otoccore.expressions._evaluate import Evaluator, evaluate_number
from otoccore.expressions._scope import RESERVED, Drawn, Scope, Value, wrong_length
from otoccore.expressions._syntax import (
    DRAWS,
    INDICES,
    ExpressionError,
    Names,
    is_name,
    names_in,
    parse,
)
from otoccore.runtime import is_list


def is_disorder(value: object, parameters: Collection[str]) -> bool:
    if not isinstance(value, str) or not any(draw in value for draw in DRAWS):
        return False
    return any(node.kind == "draw" for node in parse(value, Names.of(parameters)).walk())


def declared_names(parameters: Mapping[str, object], operators: Iterable[str] = ()) -> Names:
    lists = [k for k, v in parameters.items() if is_list(v) or is_disorder(v, parameters)]
    return Names.of(parameters, lists, operators)


def _uniform(realisation: int, name: str, site: str, draw: int) -> float:
    """A number in (0, 1) that depends on these four alone, whatever the machine or library."""
    digest = hashlib.sha256(f"{realisation} {name} {site} {draw}".encode()).digest()
    return ((int.from_bytes(digest[:8], "big") >> 12) + 0.5) / 2**52


def _number(name: str, given: object, scope: Scope) -> complex:
    if isinstance(given, str):
        return evaluate_number(given, scope)
    if isinstance(given, bool) or not isinstance(given, numbers.Complex):
        raise TypeError(
            f"parameter {name} must be a number, an expression or a list of them, got {given!r}"
        )
    if not abs(cast(complex, given)) < 1e308:
        raise ValueError(f"parameter {name} must be finite, got {given}")
    return complex(given)


def _value(name: str, given: Any, scope: Scope, drawn: bool) -> Value:
    if not drawn and not is_list(given):
        return _number(name, given, scope)
    if not scope.sites:
        raise ValueError(f"parameter {name} has a value for each site, so it needs the key 'sites'")
    if not drawn:
        return _table(name, given, scope)
    evaluator = Evaluator(given, scope)

    def draw(indices: tuple[int, ...]) -> complex:
        evaluator.uniform = partial(_uniform, scope.realisation, name, ",".join(map(str, indices)))
        names = [x for x in INDICES if x == "i" or x not in scope.values]
        value = evaluator.with_values(evaluator.tree, {}, dict(zip(names, indices, strict=False)))
        return evaluator.finite(evaluator.tree, value)

    several = any(
        node.is_name(*set(INDICES[1:]) - scope.values.keys()) for node in evaluator.tree.walk()
    )
    sums = any(node.kind == "over" for node in evaluator.tree.walk())
    return Drawn.of(draw, 0 if several and not sums else scope.length)


def _table(name: str, given: Any, scope: Scope, depth: int = 1) -> tuple[Any, ...]:
    if not 0 < len(given) <= 2 * scope.length:
        raise ValueError(wrong_length(name, len(given), scope.length))
    if not any(map(is_list, given)):
        return tuple(_number(name, item, scope) for item in given)
    rows = tuple(
        _table(name, row, scope, depth + 1) if is_list(row) and depth < 4 else () for row in given
    )
    if len({np.shape(row) for row in rows}) > 1 or not rows[0]:
        raise ValueError(f"the table {name} must have rows of one length, and at most four indices")
    return rows


def names_needed(value: Any, names: Names) -> set[str]:
    if is_list(value):
        return set().union(*(names_needed(item, names) for item in value))
    return names_in(value, names) if isinstance(value, str) else set()


def with_parameters(scope: Scope, parameters: Mapping[str, object]) -> Scope:
    """The scope with the values of these parameters, which may come in any order."""
    for name in parameters:
        if name in RESERVED or not is_name(name):
            raise ValueError(
                f"{name!r} cannot name a parameter: it is built in, reads as an operator, "
                "or is not one word; choose another name"
            )
    # Each name is known from the start, since it decides how the others are read.
    values: dict[str, Value] = dict.fromkeys(parameters, 0j)
    scope = replace(scope, values=values)
    needs = {}
    drawn = set()
    try:
        for name, given in parameters.items():
            if is_disorder(given, parameters):
                drawn.add(name)
        names = declared_names(parameters)
        values |= dict.fromkeys(names.lists, ())
        for name, given in parameters.items():
            needs[name] = names_needed(given, names) & parameters.keys()
        for name in graphlib.TopologicalSorter(needs).static_order():
            values[name] = _value(name, parameters[name], scope, name in drawn)
    except graphlib.CycleError as error:
        cycle = " → ".join(error.args[1])
        raise ValueError(f"parameters depend on each other in a circle: {cycle}") from None
    except ExpressionError as error:
        raise ExpressionError(f"parameter {name}: {error}") from None
    long = (
        k
        for k, v in values.items()
        if k not in drawn and max(np.shape(v), default=0) > scope.length
    )
    return replace(scope, long=frozenset(long))
