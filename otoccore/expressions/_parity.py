"""Whether an expression is even or odd in the fermions."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.expressions._evaluate import Evaluator
from otoccore.expressions._products import string_of
from otoccore.expressions._scope import Scope
from otoccore.expressions._syntax import Node
from otoccore.operators import Terms, has_a_matrix, largest_entry, vanishes

EVEN = "even"
ODD = "odd"
MIXED = "mixed"


def _counts(node: Node, fermions: set[str]) -> set[int]:
    """The numbers of fermion operators, modulo 2, that its terms can have."""
    parts = [_counts(child, fermions) for child in node.children]
    if node.kind == "site":
        return {int(node.text in fermions)}
    if node.kind == "power":
        return parts[0] | {0}
    if node.kind == "product":
        return {0, 1} if any(len(x) > 1 for x in parts) else {sum(map(sum, parts)) % 2}
    return set().union(*parts) or {0}


def fermion_parity(text: str, scope: Scope, each: bool = False) -> str:
    """From the words if they settle it, and else from what C → −C does to the operator."""
    evaluator = Evaluator(text, scope, keep_terms=not has_a_matrix(scope.dims[: scope.sites]))
    counts = _counts(evaluator.tree, evaluator.fermions)
    if len(counts) == 1:
        return ODD if 1 in counts else EVEN
    found: list[Any] = []
    for sign in (1, -1):
        evaluator.fermion_sign = complex(sign)
        evaluator.work = 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            operators = [*evaluator.each().values()] if each else [evaluator.operator()]
        found.append(operators)
    if evaluator.keep_terms:
        if all(vanishes((x - y).products) for x, y in zip(*found, strict=True)):
            return EVEN
        return (
            ODD if all(vanishes((x + y).products) for x, y in zip(*found, strict=True)) else MIXED
        )
    plain, turned = map(sp.vstack, found)
    odd, even = largest_entry(plain - turned), largest_entry(plain + turned)
    if odd <= 1e-14 * even:
        return EVEN
    return ODD if even <= 1e-14 * odd else MIXED


def parity_operator(scope: Scope) -> Terms:
    """P, the product of Z over the sites of dimension 2."""
    return Terms(scope.dims, [string_of(scope.dims, scope.length)])
