"""`pauli`: an operator from an expression."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from otoccore.expressions._evaluate import evaluate_operator
from otoccore.expressions._parameters import (
    declared_names,
    is_disorder,
    names_needed,
    with_parameters,
)
from otoccore.expressions._scope import (
    RESERVED,
    Scope,
    as_local_dim,
    as_periodic,
    as_sites,
    checked_operators,
)
from otoccore.expressions._syntax import ExpressionError, names_in
from otoccore.runtime import NotGiven, Operator, nearest, whole

_QUBIT = NotGiven(2)


def pauli(
    expression: str,
    sites: int,
    *,
    periodic: Any = False,
    dim: Any = _QUBIT,
    operators: Any = None,
    **parameters: Any,
) -> Operator:
    """The sparse matrix of an expression on a chain, with site 1 as the leftmost factor.

    Args:
        expression: such as "Z[i]*Z[i+1] + h[i]*X[i] + g*sum(Z[i]*Z[j]/abs(i-j), i<j)". A term
            with a bare i is summed over every site where it fits, and L is the last site.
        sites: the length of the chain.
        periodic: whether an index with i or j wraps around.
        dim: the dimension of one site, or a list of them. Sx, Sy, Sz, Sp and Sm are the spin
            (dim − 1)/2, and A, Ad and N a boson. On qubits, C and Cd are fermions, and Chi the
            2L Majoranas.
        operators: your own matrices by name, each (dim, dim) or of the whole system's shape.
        parameters: numbers, lists, tables, expressions in each other, or "uniform(low, high)" and
            "normal(mean, width)", which are seeded by the keyword `realisation`.

    Returns:
        A complex sparse array of shape (dim**sites, dim**sites).

    >>> circuit.pauli("Z[i]*Z[i+1] + h[i]*Z[i]", sites=2, h=[0.5, 0]).diagonal().real
    array([ 1.5, -0.5, -1.5,  0.5])
    """
    sites = as_sites(sites)
    settings = {"periodic": periodic, "dim": dim, "operators": operators}
    unset = {"periodic": False, "dim": _QUBIT, "operators": None}
    given = parameters | {k: v for k, v in settings.items() if v is not unset[k]}
    own = operators if isinstance(operators, Mapping) else {}
    with contextlib.suppress(ExpressionError):  # it is reported below, with its parameter's name
        names = declared_names(given, own)
        used = names_in(expression, names)
        for _ in given:
            used |= {
                name for key in used & given.keys() for name in names_needed(given[key], names)
            }
        # A keyword that the expression uses is a parameter, whatever it is called.
        parameters = {k: v for k, v in given.items() if k in used or k not in settings}
        settings |= {k: unset[k] for k in used & settings.keys()}
        drawn = any(is_disorder(given[name], given) for name in used & given.keys())
        for name in sorted(parameters.keys() - used - ({"realisation"} if drawn else set())):
            hint = nearest(name, [*used - set(RESERVED), *settings])
            warnings.warn(f"pauli does not use the keyword {name!r}; {hint}", stacklevel=2)
        seed = parameters.get("realisation", 0) if drawn and "realisation" not in used else 0
        settings["realisation"] = whole("realisation", seed, 0)
    scope = Scope(
        sites,
        periodic=as_periodic(settings["periodic"]),
        dim=as_local_dim(settings["dim"], sites),
        realisation=settings.get("realisation", 0),
    )
    own = checked_operators(
        {} if settings["operators"] is None else settings["operators"], scope, parameters
    )
    return evaluate_operator(expression, replace(with_parameters(scope, parameters), operators=own))
