"""Parameters: numbers, lists and disorder, which may be expressions in each other."""

import graphlib
import hashlib
import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

from circuit.operators.expressions._evaluate import Evaluator, evaluate_number
from circuit.operators.expressions._scope import RESERVED, Scope, Value
from circuit.operators.expressions._syntax import (
    DRAWS,
    ExpressionError,
    Names,
    is_name,
    names_in,
    parse,
)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def is_disorder(value: object, parameters: Collection[str]) -> bool:
    if not isinstance(value, str) or not any(draw in value for draw in DRAWS):
        return False
    return any(node.kind == "draw" for node in parse(value, Names(frozenset(parameters))).walk())


def declared_names(parameters: Mapping[str, object], operators: Iterable[str] = ()) -> Names:
    lists = [k for k, v in parameters.items() if _is_list(v) or is_disorder(v, parameters)]
    return Names(frozenset(parameters), frozenset(lists), frozenset(operators))


def _uniform(realisation: int, name: str, site: int, draw: int) -> float:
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
    if not drawn and not _is_list(given):
        return _number(name, given, scope)
    if not scope.sites:
        raise ValueError(f"parameter {name} has a value for each site, so it needs the key 'sites'")
    if not drawn:
        if not 0 < len(given) <= scope.length:
            raise ValueError(
                f"the list {name} has length {len(given)}, but there are {scope.length} sites; "
                "give one value for each site, or for each bond"
            )
        return tuple(_number(name, item, scope) for item in given)
    evaluator, values = Evaluator(given, scope), []
    for site in range(1, scope.length + 1):
        evaluator.uniform = partial(_uniform, scope.realisation, name, site)
        evaluator.indices = {"i": site}
        values.append(evaluator.scalar(evaluator.tree, "this"))
    return tuple(values)


def names_needed(value: Any, names: Names) -> set[str]:
    texts = value if _is_list(value) else [value]
    return {name for text in texts if isinstance(text, str) for name in names_in(text, names)}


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
    scope, needs, drawn = replace(scope, values=values), {}, set()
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
    return scope
