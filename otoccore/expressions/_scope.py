"""What an expression can refer to: the chain, the parameters and the user's operators."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from otoccore.expressions._lattice import Lattice
from otoccore.expressions._syntax import DRAWS, FERMIONS, FUNCTIONS, MODES, Names, is_name
from otoccore.operators import MATRIX_DIM, as_operator
from otoccore.runtime import LimitError, Operator, whole

MAX_SITES = 10_000
CONSTANTS = {"pi": math.pi, "π": math.pi}
RESERVED = (*CONSTANTS, *FUNCTIONS, "i", "L")
Value: TypeAlias = complex | tuple[Any, ...]  # a number, a list, or a table of lists


class Drawn(tuple[complex, ...]):
    """Disorder: a draw for each site, and for any other indices once they are asked for."""

    draw: Callable[[tuple[int, ...]], complex]
    others: dict[tuple[int, ...], complex]

    @classmethod
    def of(cls, draw: Callable[[tuple[int, ...]], complex], sites: int) -> "Drawn":
        found = cls(draw((site,)) for site in range(1, sites + 1))
        found.draw = draw
        found.others = {}
        return found

    def at(self, indices: tuple[int, ...]) -> complex:
        if len(indices) == 1 and indices[0] <= len(self):
            return self[indices[0] - 1]
        if indices not in self.others:
            self.others[indices] = self.draw(indices)
        return self.others[indices]

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)


def wrong_length(name: str, length: int, sites: int) -> str:
    return (
        f"the list {name} has length {length}, but there are {sites} sites; "
        "give one value for each site, or for each bond"
    )


@dataclass(frozen=True)
class SiteUse:
    """The sites on which expressions have put each kind of built-in operator so far."""

    fermions: set[int] = field(default_factory=set)
    spins: set[int] = field(default_factory=set)  # of dimension 2
    bosons: set[int] = field(default_factory=set)  # of a larger dimension
    named: set[int] = field(default_factory=set)  # with a built-in operator of any kind

    def note(self, name: str, place: int, dims: tuple[int, ...]) -> None:
        place = (place + 1) // 2 if name == "Chi" else place
        self.named.add(place)
        if name in FERMIONS:
            self.fermions.add(place)
        elif dims[place - 1] > 2 and name in MODES:
            self.bosons.add(place)
        elif dims[place - 1] == 2 and name != "N":
            self.spins.add(place)


@dataclass(frozen=True)
class Scope:
    """`extra` counts sites past `L`: the ancilla of a gate is site L + 1."""

    sites: int | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    periodic: bool = False
    dim: int | tuple[int, ...] = 2
    operators: Mapping[str, Operator] = field(default_factory=dict)
    extra: int = 0
    realisation: int = 0
    # Lists that are too long for the sites, but not for Majoranas.
    long: frozenset[str] = frozenset()
    use: SiteUse = field(default_factory=SiteUse, compare=False)
    lattice: Lattice | None = None  # if the sites are not a chain

    @property
    def length(self) -> int:
        return (self.sites or 0) + self.extra

    def dims_of(self, sites: int) -> tuple[int, ...]:
        """The dimensions of so many sites. Past a list's end they are qubits."""
        return (
            (self.dim,) * sites if isinstance(self.dim, int) else (*self.dim, *[2] * sites)[:sites]
        )

    @cached_property
    def neighbours(self) -> Lattice:
        """The lattice, or else the chain as one."""
        return self.lattice or Lattice.of_grid((self.length,), self.periodic)

    @property
    def edges(self) -> tuple[tuple[int, int], ...]:
        return self.neighbours.edges

    @cached_property
    def dims(self) -> tuple[int, ...]:
        return self.dims_of(self.length)

    @cached_property
    def names(self) -> Names:
        lists = frozenset(k for k, value in self.values.items() if isinstance(value, tuple))
        return Names.of(self.values, lists, self.operators)


def as_sites(sites: object, name: str = "sites") -> int:
    count = whole(name, sites)
    if count > MAX_SITES:
        raise LimitError(f"{name} = {count} is too large: the limit is {MAX_SITES} sites")
    return count


def as_local_dim(dim: Any, sites: int, extra: int = 0) -> int | tuple[int, ...]:
    """One dimension, or one for each site. A gate's list may have one more, for its ancilla."""
    if isinstance(dim, list | tuple | np.ndarray) and np.ndim(dim):
        sizes = tuple(whole("dim", size, 2) for size in dim)
        if len(sizes) not in (sites, sites + extra):
            raise ValueError(
                f"dim has {len(sizes)} entries, but there are {sites} sites; give one for each "
                "site, or one number"
            )
        return tuple(map(_within_limit, sizes))
    return _within_limit(whole("dim", dim, 2))


def _within_limit(dim: int) -> int:
    if dim > MATRIX_DIM:
        raise LimitError(f"a site of dim = {dim} is past the limit of {MATRIX_DIM} states")
    return dim


def as_switch(name: str, value: object) -> bool:
    words = {"true": True, "false": False, "1": True, "0": False}
    if str(value).strip().lower() not in words:
        raise ValueError(f"{name} must be true or false, got {value!r}")
    return words[str(value).strip().lower()]


def as_periodic(value: object) -> bool:
    return as_switch("periodic", value)


def _shown(states: int) -> str:
    return str(states) if states <= MATRIX_DIM else "is too large for a matrix"


def checked_operators(
    given: Mapping[str, Any], scope: Scope, parameters: Collection[str]
) -> dict[str, Operator]:
    """The user's matrices, each of one site's size or of the whole system's."""
    if not isinstance(given, Mapping):
        raise TypeError(f"operators must map names to matrices, got {type(given).__name__}")
    found = {}
    dims = scope.dims_of((scope.sites or 1) + scope.extra)
    size = math.prod(dims[: scope.sites or 1])
    for name, value in given.items():
        if not is_name(name) or name in (*RESERVED, *parameters, "j", "sum", "abs", *DRAWS):
            raise ValueError(
                f"{name!r} cannot name an operator: it is built in, is a parameter, reads as an "
                "operator on a site, or is not one word; choose another name"
            )
        found[name] = sp.csr_array(as_operator(f"the operator {name}", value))
        if found[name].shape[0] not in (*dims, size, math.prod(dims)):
            raise ValueError(
                f"the operator {name} has shape {found[name].shape}, but one site has dimension "
                f"{scope.dim} and the system {_shown(size)}; give either size, or change dim or "
                "sites"
            )
    return found
