"""What an expression can refer to: the chain, the parameters and the user's operators."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import scipy.sparse as sp

from circuit.operators._conversion import as_operator
from circuit.operators.expressions._syntax import DRAWS, FUNCTIONS, Names, is_name
from circuit.runtime import LimitError, Operator, whole

MAX_SITES = 20
MAX_DIM = 2**MAX_SITES
CONSTANTS = {"pi": math.pi, "π": math.pi}
RESERVED = (*CONSTANTS, *FUNCTIONS, "i", "L")
Value: TypeAlias = complex | tuple[complex, ...]


@dataclass(frozen=True)
class Scope:
    """`extra` counts sites past `L`: the ancilla of a gate is site L + 1."""

    sites: int | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    periodic: bool = False
    dim: int = 2
    operators: Mapping[str, Operator] = field(default_factory=dict)
    extra: int = 0
    realisation: int = 0

    @property
    def length(self) -> int:
        return (self.sites or 0) + self.extra

    @property
    def names(self) -> Names:
        lists = frozenset(k for k, value in self.values.items() if isinstance(value, tuple))
        return Names(frozenset(self.values), lists, frozenset(self.operators))


def as_sites(sites: object, name: str = "sites") -> int:
    count = whole(name, sites)
    if count > MAX_SITES:
        raise LimitError(f"{name} = {count} is too large: the limit is {MAX_SITES} sites")
    return count


def as_local_dim(dim: object, sites: int) -> int:
    size = whole("dim", dim, 2)
    if size**sites > MAX_DIM:
        raise LimitError(
            f"{sites} sites of dim = {size} are past the limit of 2^{MAX_SITES} states"
        )
    return size


def as_periodic(value: object) -> bool:
    words = {"true": True, "false": False, "1": True, "0": False}
    if str(value).strip().lower() not in words:
        raise ValueError(f"periodic must be true or false, got {value!r}")
    return words[str(value).strip().lower()]


def checked_operators(
    given: Mapping[str, Any], scope: Scope, parameters: Collection[str]
) -> dict[str, Operator]:
    """The user's matrices, each of one site's size or of the whole system's."""
    if not isinstance(given, Mapping):
        raise TypeError(f"operators must map names to matrices, got {type(given).__name__}")
    found, size = {}, scope.dim ** (scope.sites or 1)
    for name, value in given.items():
        if not is_name(name) or name in (*RESERVED, *parameters, "j", "sum", "abs", *DRAWS):
            raise ValueError(
                f"{name!r} cannot name an operator: it is built in, is a parameter, reads as an "
                "operator on a site, or is not one word; choose another name"
            )
        found[name] = sp.csr_array(as_operator(f"the operator {name}", value))
        if found[name].shape[0] not in (scope.dim, size, size * scope.dim**scope.extra):
            raise ValueError(
                f"the operator {name} has shape {found[name].shape}, but one site has dimension "
                f"{scope.dim} and the system {size}; give either size, or change dim or sites"
            )
    return found
