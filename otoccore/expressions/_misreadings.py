"""Forms that follow the rules, but are rarely what was meant. Each gets a warning."""

from collections.abc import Iterator

from otoccore.expressions._syntax import Node

BARE_POWER = (
    "the power is taken on each site, before the sum over i. Write sum((Z[i])^2) to keep that, or "
    "sum(Z[i])^2 for the power of the sum"
)
SECOND_LAP = (
    "the index goes round the ring more than once, so sites count again. For alternate bonds, each "
    "once, write sum(Z[i]*Z[i+1], odd) or sum(Z[i]*Z[i+1], even)"
)
REMAINDER_ZERO = (
    "the index is 0 for one site, and that term is dropped, since sites count from 1. For a ring, "
    "set periodic = true and write Z[i+1], or write Z[i%L+1]"
)
OPEN_DISTANCE = (
    "this is the distance on an open chain. For the shorter way round the ring, write dist(i, j)"
)
LOST_DIRECTION = (
    "the term is not symmetric, and `edges` takes each edge with i < j, so it turns round the edge "
    "{edge}. Write sum(…, directed) to keep each edge's direction"
)


def _is_difference(node: Node) -> bool:
    """i - j or j - i."""
    if node.kind != "sum" or [child.kind for child in node.children] != ["name", "minus"]:
        return False
    first = node.children[0]
    second = node.children[1].children[0]
    return first.is_name("i", "j") and second.is_name("i", "j")


def open_distances(node: Node) -> Iterator[Node]:
    """Each i - j that is used as a distance. An index, a remainder and a sine wrap anyway."""
    if node.kind in ("site", "entry", "modulo") or node.text in ("sin", "cos"):
        return
    if node.kind in ("call", "power", "inverse") and _is_difference(node.children[0]):
        yield node
    for child in node.children:
        yield from open_distances(child)
