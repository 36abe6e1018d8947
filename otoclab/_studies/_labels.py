"""A study's `environments` and `memory`, with an entry for each of its jumps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from otoccore.expressions import Drives, Scope, evaluate_number, names_in
from otoccore.operators import support
from otoccore.runtime import Label
from otoclab._studies._fermions import matrices_of

_AS_A_DRIVE = "c_of_t"  # the name under which a memory's expression is evaluated
_NO_SITE = 0  # the label of jumps that do nothing, as at the rate 0


class WrittenJump(NamedTuple):
    """One jump, from the entry of `jumps` with this number. `{ each = … }` gives several."""

    entry: int
    operator: Any
    odd: bool  # in the fermions


def _site_of(jump: WrittenJump, dims: Sequence[int]) -> int:
    if jump.odd:
        raise ValueError(
            f"jumps[{jump.entry}] is odd in the fermions, so it has a Jordan–Wigner string and no "
            "one site; give labels, with one label for all the odd jumps"
        )
    terms = matrices_of(jump.operator)
    if terms[0].shape[0] != math.prod(dims):
        raise ValueError('"site" needs to know the sites; give `sites` and their `dim`, or labels')
    sites = sorted({site for term in terms for site in support(term, dims)})
    if len(sites) > 1:
        raise ValueError(
            f'"site" needs each jump to act on one site, but jumps[{jump.entry}] acts on the sites '
            f'{sites}. Give a label for each jump, or "separate"; for a jump on each site, write '
            "{ each = … }"
        )
    return sites[0] if sites else _NO_SITE


def _listed(given: list[Any], jumps: list[WrittenJump], entries: int, noun: str) -> list[Any]:
    if len(given) == len(jumps):
        return given
    if len(given) == entries:
        return [given[jump.entry] for jump in jumps]
    or_entries = "" if entries == len(jumps) else f", or for each of the list's {entries} entries"
    raise ValueError(
        f"it has {len(given)} {noun}s, but there are {len(jumps)} jumps; give a {noun} for each "
        f"jump{or_entries}"
    )


def environments_of(
    given: str | list[Label], jumps: list[WrittenJump], entries: int, dims: Sequence[int]
) -> str | list[Label]:
    """As `circuit.Model` takes them.

    Args:
        given: the key's value.
        jumps, entries: the jumps, and how many entries of `jumps` they came from.
        dims: those of the sites, or none if the study does not give them.
    """
    if given == "site":
        return [_site_of(jump, dims) for jump in jumps]
    return given if isinstance(given, str) else _listed(given, jumps, entries, "label")


def odd_labels(environments: str | list[Label], jumps: list[WrittenJump]) -> set[Label]:
    """The environments that take or give fermions."""
    odd = [n for n, jump in enumerate(jumps) if jump.odd]
    if isinstance(environments, list):
        return {environments[n] for n in odd}
    return {n + 1 if environments == "separate" else 1 for n in odd}


class _Correlation:
    """c(t), from an expression. Two with the same `meaning` are the same function."""

    def __init__(self, text: str, names: set[str], scope: Scope) -> None:
        self.text = text
        self.meaning = text, repr([scope.values.get(name) for name in sorted(names)])
        self._drives = Drives({_AS_A_DRIVE: text}, scope)

    def __call__(self, time: float) -> complex:
        return self._drives.at(time)[_AS_A_DRIVE]


def _one_memory(given: Any, scope: Scope) -> Any:
    if not isinstance(given, str):
        return given
    names = names_in(given, replace(scope, values={**scope.values, "t": 0j}).names)
    if "t" not in names:
        time = evaluate_number(given, scope)
        return time if time.imag else time.real
    if "t" in scope.values:
        raise ValueError("t is the time here, and also a parameter; rename the parameter")
    return _Correlation(given, names, scope)


def memory_of(given: Any, jumps: list[WrittenJump], entries: int, scope: Scope) -> Any:
    """As `circuit.Model` takes it. The other arguments are as in `environments_of`."""
    if not isinstance(given, list):
        return _one_memory(given, scope)
    return _listed([_one_memory(x, scope) for x in given], jumps, entries, "value")
