"""Which indices an expression runs over, and the values that they take."""

from collections.abc import Mapping, Sequence
from operator import ge, gt, le, lt, ne
from typing import Any

import numpy as np

from otoccore.expressions._scope import Scope
from otoccore.expressions._syntax import INDICES, PARITIES, Node
from otoccore.runtime import Array

_COMPARE: dict[str, Any] = {"<": lt, ">": gt, "<=": le, ">=": ge, "!=": ne}


def outside_sums(node: Node) -> list[Node]:
    found = [node]
    for part in found:
        found.extend(() if part.kind == "over" else part.children)
    return found


def mentions(nodes: list[Node], *names: str) -> bool:
    return any(part.is_name(*names) for part in nodes)


def has_bare_index(node: Node) -> bool:
    """Whether it has an i that no sum(…) encloses."""
    return mentions(outside_sums(node), "i")


def terms_of(node: Node) -> Sequence[Node]:
    return node.children if node.kind == "sum" else [node]


def is_bare_power(power: Node) -> bool:
    return any(n.kind == "site" and has_bare_index(n) for n in outside_sums(power.children[0]))


def index_names(tree: Node, scope: Scope) -> tuple[str, ...]:
    """A parameter wins. k and l count only in a condition, or alone in square brackets.

    So a parameter k that was left out is still an error, and never a further sum.
    """
    nodes = tree.walk()
    named = {word for node in nodes if node.kind == "over" for word in node.text.split()}
    named |= {
        x.text
        for node in nodes
        if node.kind in ("site", "entry")
        for x in node.children
        if x.kind == "name"
    }
    return tuple(
        x for x in INDICES if x in {"i", "j", *named} and (x == "i" or x not in scope.values)
    )


def index_table(ends: Mapping[str, int], condition: str, fixed: Mapping[str, int]) -> Array:
    """A row for each choice of the indices, from 1 to their ends, that meets the condition."""
    table = 1 + np.indices(tuple(ends.values()), dtype=np.int16).reshape(len(ends), -1)
    if condition in PARITIES:
        return np.asarray(table[:, table[0] % 2 == PARITIES[condition]].T)
    values = {**fixed, **dict(zip(ends, table, strict=True))}
    words = condition.split()
    kept = np.ones(table.shape[1], dtype=bool)
    for left, sign, right in zip(words[::2], words[1::2], words[2::2], strict=False):
        kept &= _COMPARE[sign](values[left], values[right])
    return np.asarray(table[:, kept].T)
