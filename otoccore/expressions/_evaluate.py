"""The meaning of expressions: a tree to a number or an operator."""

from __future__ import annotations

import cmath
import contextlib
import copy
import math
import re
import statistics
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, TypeAlias

import numpy as np

from otoccore.expressions import _numbers as numbers
from otoccore.expressions._indices import (
    has_bare_index,
    index_names,
    index_table,
    is_bare_power,
    mentions,
    outside_sums,
    terms_of,
)
from otoccore.expressions._lattice import NO_PATH, Lattice
from otoccore.expressions._misreadings import (
    BARE_POWER,
    LOST_DIRECTION,
    OPEN_DISTANCE,
    REMAINDER_ZERO,
    SECOND_LAP,
    open_distances,
)
from otoccore.expressions._products import LARGEST_SITE, ProductAlgebra, TooManyTermsError
from otoccore.expressions._scope import CONSTANTS, Drawn, Scope, SiteUse, wrong_length
from otoccore.expressions._spins import MatrixAlgebra
from otoccore.expressions._strings import PauliAlgebra
from otoccore.expressions._syntax import (
    EDGES,
    FERMIONS,
    FUNCTIONS,
    FURTHER_FUNCTIONS,
    INDICES,
    OVER_EDGES,
    ExpressionError,
    Node,
    fail,
    parse,
)
from otoccore.operators import Terms, nearly_same, require_a_matrix
from otoccore.runtime import Operator, nearest

MAX_EXPONENT = 1000
MAX_WORK = 1_000_000
_MOST_COMPARED_EDGES = 200
_MOST_CHOICES = 4 * MAX_WORK  # of the indices, before a condition picks among them
_TOO_LARGE = "this number is too large to represent"
_Indices: TypeAlias = dict[str, int]


class _Layers(Mapping[str, Any]):
    """Two mappings as one, of which the first wins. Neither is copied, since they can be long."""

    def __init__(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> None:
        self.first = first
        self.second = second

    def get(self, name: str, default: Any = None) -> Any:
        return self.first[name] if name in self.first else self.second.get(name, default)

    def __getitem__(self, name: str) -> Any:
        return self.first[name] if name in self.first else self.second[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.second, **self.first})

    def __len__(self) -> int:
        return len({*self.first, *self.second})


class _OffChainError(Exception):
    """A term does not fit on the chain at this value of i."""


class Evaluator:
    """A value is a complex number, or an operator of `algebra`.

    With `keep_terms`, a finished operator is `Terms` wherever it can be, and otherwise a matrix.
    """

    def __init__(self, text: str, scope: Scope, keep_terms: bool = False) -> None:
        self.keep_terms = keep_terms
        self.text = text
        self.scope = scope
        self.tree = parse(text, scope.names)
        last_site = {"L": scope.sites} if scope.sites else {}
        self.values: Mapping[str, Any] = _Layers(scope.values, CONSTANTS | last_site)
        self.index_names = index_names(self.tree, scope)
        self.fermions = set(FERMIONS) - scope.operators.keys()
        self.majoranas = any(map(self.is_majorana, self.tree.walk()))
        self.fermion_sign = 1 + 0j  # −1 tells the odd part of an operator from the even one
        self.indices: _Indices = {}
        self.uniform: Callable[[int], float] | None = None  # a number in (0, 1) for each draw
        self.work = 0.0
        self.warned = set[str]()
        self.compared = set[int]()  # the places of the sums whose symmetry has been looked at
        self.is_a_comparison = False
        if scope.periodic and scope.length > 2 and "j" in self.index_names:
            for node in open_distances(self.tree):
                self.warn(node, OPEN_DISTANCE)
        self.algebra: Any = self._algebra()

    def _algebra(self) -> Any:
        scope = self.scope
        own = [x for x in self.tree.walk() if x.kind == "site" and x.text in scope.operators]
        if not own and set(scope.dims) <= {2}:
            return PauliAlgebra(scope.length)
        on_sites = all(node.children for node in own)
        if self.keep_terms and on_sites and max(scope.dims) <= LARGEST_SITE:
            return ProductAlgebra(scope)
        if self.tree.has_site or self.keep_terms:
            require_a_matrix(scope.dims[: scope.sites])
        return MatrixAlgebra(scope)

    def fail(self, node: Node, message: str) -> NoReturn:
        fail(self.text, node.place, message)

    def warn(self, node: Node, message: str) -> None:
        """Of what follows the rules, but is rarely what was meant. Each message is given once."""
        if message not in self.warned:
            self.warned.add(message)
            where = f"in {self.text[:80]!r}, at column {node.place + 1}"
            warnings.warn(f"{where}, {message}", stacklevel=2)

    def spend(self, node: Node, work: float) -> None:
        self.work += work
        if self.work > MAX_WORK:
            self.fail(node, f"expanding this takes more than the limit of {MAX_WORK} products")

    def here(self) -> str:
        return "".join(f", at {name} = {value}" for name, value in self.indices.items())

    def lifted(self, value: Any) -> Any:
        """A number as a multiple of the identity."""
        if isinstance(value, complex):
            return self.algebra.constant(self.finite(self.tree, value))
        return value

    def in_final_form(self, operator: Any) -> Operator:
        if isinstance(operator, Terms) and not self.keep_terms:
            return operator.tocsr(ancillas=self.scope.extra)
        return operator

    def finished(self, value: Any) -> Operator:
        return self.in_final_form(self.algebra.finished(self.without_overflow(value)))

    def without_overflow(self, value: Any) -> Any:
        if not self.algebra.is_finite(value := self.lifted(value)):
            self.fail(self.tree, "the result overflows; use smaller numbers")
        return value

    def operator(self) -> Operator:
        """The whole expression, with each term that has a bare i summed over the sites."""
        parts = []
        for term in terms_of(self.tree):
            parts += self.over_sites(term) if has_bare_index(term) else [self.value(term)]
        return self.finished(self.algebra.total([*map(self.lifted, parts)]))

    def each(self) -> dict[int, Operator]:
        """The whole expression at each i where it fits."""
        if not has_bare_index(self.tree) and not all(mentions(self.tree.walk(), x) for x in "ij"):
            self.fail(self.tree, "this needs the site index i, as in Z[i], outside any sum(…)")
        found = self.values_on_chain(self.tree, self.choices(self.tree, ["i"]))
        if not found:
            self.fail(self.tree, "this fits on no site: an index leaves the chain at every i")
        return {place[0]: self.finished(value) for place, value in found.items()}

    def is_majorana(self, node: Node) -> bool:
        return node.kind == "site" and node.text == "Chi" and "Chi" in self.fermions

    def choices(self, term: Node, names: list[str], condition: str = "") -> list[_Indices]:
        """An index runs over the 2L Majoranas if it steps through them one by one."""
        if condition in OVER_EDGES:
            edges = self.scope.edges if condition == EDGES else self.scope.neighbours.directed
            pairs = (dict(zip("ij", edge, strict=True)) for edge in edges)
            fixed = self.indices.keys() & set("ij") - set(names)
            return [self.indices | x for x in pairs if all(x[n] == self.indices[n] for n in fixed)]
        steps = [
            x
            for x in filter(self.is_majorana, term.walk())
            if all(y.kind != "product" for y in x.walk())
        ]
        ends = {
            name: self.last_index(any(mentions(x.walk(), name) for x in steps)) for name in names
        }
        if math.prod(ends.values()) > _MOST_CHOICES:
            self.spend(term, math.inf)
        table = index_table(ends, condition, self.indices)
        if len(names) > 2:  # so that a refusal comes before the work
            self.forecast(
                term,
                [
                    dict(zip(names, row, strict=True))
                    for row in table[:: 1 + len(table) // 20].tolist()
                ],
                len(table),
            )
        return [self.indices | dict(zip(names, row, strict=True)) for row in table.tolist()]

    def forecast(self, term: Node, some: list[_Indices], count: int) -> None:
        work = self.work
        self.values_on_chain(term, [self.indices | x for x in some])
        self.spend(term, (self.work - work) * (count / (len(some) or 1) - 1))
        self.work = work

    def over_sites(self, term: Node) -> list[Any]:
        for part in term.walk():
            if part.kind == "entry" and part.text not in self.values:
                self.name(part)
        if not any(part.kind == "site" and has_bare_index(part) for part in term.walk()):
            self.fail(term, "'i' is the site index, as in Z[i]; write 1j for the imaginary unit")
        for part in outside_sums(term):
            if part.kind == "name" and part.text != "i":
                self.name(part)
            elif part.text == "()" and self.scope.length > 1 and is_bare_power(part):
                self.warn(part, BARE_POWER)
        choices = self.choices(term, ["i"])
        self.refuse_mixed_ranges(term, choices)
        return list(self.values_on_chain(term, choices).values())

    def over(self, node: Node) -> Any:
        """sum(…) runs over the indices in it. Beside another, one that is fixed stays so."""
        (body,) = node.children
        compared = ["i", "j"] if node.text in OVER_EDGES else node.text.split()
        compared = [x for x in compared if x in INDICES]
        for name in set(compared) - set(self.index_names):
            self.fail(node, f"the index {name} is also a parameter; rename the parameter")
        names = [x for x in self.index_names if x in compared or mentions(outside_sums(body), x)]
        names = [x for x in names if x == names[-1] or x not in self.indices]
        if not names or not self.scope.length:
            self.fail(node, "sum(…) needs the key 'sites' and an index, as in sum(Z[i])")
        if node.text in OVER_EDGES and set(names) - set("ij"):
            self.fail(node, "a sum over the edges has only the indices i and j")
        terms = terms_of(body)
        found = []
        for term in terms:
            choices = self.choices(term, names, node.text)
            self.refuse_mixed_ranges(term, choices)
            found.append(self.values_on_chain(term, choices))
        for term, values in zip(terms, found, strict=True):
            if choices and not values and self.scope.length > 1:
                self.fail(term, "this term fits on no site: an index leaves the chain every time")
            if not mentions(term.walk(), *names) and min(map(len, found)) < len(values):
                self.fail(term, "it is ambiguous how often this counts; take it out of the sum")
        if node.text == EDGES:
            self.warn_of_a_lost_direction(node)
        total = self.added(node, [value for values in found for value in values.values()])
        return self.lifted(total) if node.has_site else total

    def for_comparison(self) -> Evaluator:
        """A copy whose values are plain operators, and whose disorder has no direction."""
        twin = copy.copy(self)
        twin.is_a_comparison = True
        return twin

    def on_edge(self, body: Node, edge: Sequence[int]) -> Operator:
        indices = self.indices | dict(zip("ij", edge, strict=True))
        found = [self.values_on_chain(term, [indices]) for term in terms_of(body)]
        values = [self.lifted(value) for own in found for value in own.values()]
        return self.algebra.finished(self.algebra.total([self.lifted(0j), *values]))

    def is_symmetric(self, body: Node, edge: Sequence[int]) -> bool:
        twin = self.for_comparison()
        try:
            return nearly_same(twin.on_edge(body, edge), twin.on_edge(body, edge[::-1]))
        except ExpressionError:  # it has no value the other way round
            return False

    def warn_of_a_lost_direction(self, node: Node) -> None:
        if self.is_a_comparison or node.place in self.compared:
            return
        self.compared.add(node.place)
        turned = self.scope.neighbours.turned
        for edge in turned[:: 1 + len(turned) // _MOST_COMPARED_EDGES]:
            if not self.is_symmetric(node.children[0], edge):
                self.warn(node, LOST_DIRECTION.format(edge=list(edge)))
                return

    def on_chain(self, term: Node, choices: list[_Indices]) -> list[_Indices]:
        """The choices of the indices at which every operator of the term is on the chain."""
        sites = [part for part in outside_sums(term) if part.kind == "site" and part.children]
        outer = self.indices
        work = self.work
        found = []
        for indices in choices:
            self.indices = indices
            with contextlib.suppress(_OffChainError):
                for part in sites:
                    self.place(part)
                found.append(self.indices)
        self.indices = outer
        self.work = work + len(choices) * len(sites) / 10
        return found

    def values_on_chain(self, term: Node, choices: list[_Indices]) -> dict[tuple[int, ...], Any]:
        outer = self.indices
        found = {}
        self.warn_of_a_second_lap(term, choices)
        for indices in self.on_chain(term, choices):
            self.indices = indices
            found[tuple(indices.values())] = self.value(term)
        self.indices = outer
        return found

    def warn_of_a_second_lap(self, term: Node, choices: list[_Indices]) -> None:
        """Z[2*i] goes twice round a ring. With two running indices, that may well be meant."""
        if not self.scope.periodic or not 1 < len(choices) <= self.last_index(self.majoranas):
            return
        outer = self.indices
        work = self.work
        for part in outside_sums(term):
            if part.kind == "site" and part.children:
                reached = []
                for indices in choices:
                    self.indices = indices
                    reached.append(self.scalar(part.children[0], "a site").real)
                if max(reached) - min(reached) >= self.length_for(part):
                    self.warn(part, SECOND_LAP)
        self.indices = outer
        self.work = work

    def indexed(self, node: Node) -> bool:
        return mentions(outside_sums(node), *self.index_names)

    def refuse_mixed_ranges(self, node: Node, choices: list[_Indices]) -> None:
        """In g*(Z[i]*Z[i+1] + X[i]), nothing says whether the last site has its X."""
        parts = [child for child in node.children if child.has_site]
        if node.kind == "sum":
            ranges = {str(self.on_chain(p, choices)) if self.indexed(p) else None for p in parts}
            if len(ranges) > 1:
                self.fail(
                    node,
                    "the terms in this bracket fit on different sites, so the sum over i is "
                    "ambiguous; write them as separate terms, outside the bracket",
                )
        if node.kind == "product":
            parts = [part for part in parts if self.indexed(part)]
        if node.kind == "sum" or (node.kind in ("product", "minus") and len(parts) == 1):
            for part in parts:
                self.refuse_mixed_ranges(part, choices)

    def value(self, node: Node) -> Any:
        self.spend(node, 1)
        try:
            value: Any = getattr(self, node.kind)(node)
        except OverflowError:
            value = complex(math.nan)
        except ZeroDivisionError:
            same = self.indices.get("i", 0) == self.indices.get("j")
            remedy = "; leave out i = j with the condition i<j or i!=j" if same else ""
            self.fail(node, f"division by zero{self.here()}{remedy}")
        if isinstance(value, complex) and (cmath.isnan(value) or math.isinf(value.imag)):
            self.fail(node, _TOO_LARGE)
        return value

    def finite(self, node: Node, value: complex) -> complex:
        """Only a number on the way to a result may overflow."""
        if cmath.isinf(value):
            self.fail(node, _TOO_LARGE)
        return value

    def with_values(self, node: Node, values: Mapping[str, complex], indices: _Indices) -> complex:
        """A number again, at another time."""
        again = object.__new__(type(self))  # a shallow copy, several times quicker than copy.copy
        vars(again).update(vars(self))
        again.values = _Layers(values, self.values)
        again.indices = indices
        again.work = 0.0
        return again.scalar(node, "this")

    def varies(self, node: Node) -> bool:
        """Whether it changes in time."""
        return False

    def scalar(self, node: Node, role: str) -> complex:
        if node.has_site:
            self.fail(node, f"{role} must be a number, not an operator")
        return complex(self.value(node))

    def number(self, node: Node) -> complex:
        if node.text.endswith("j") and "j" in self.values:
            self.fail(node, f"{node.text} is ambiguous beside a parameter j; rename the parameter")
        return complex(node.text)

    def name(self, node: Node) -> complex:
        value = self.indices.get(node.text) or self.values.get(node.text)
        if isinstance(value, tuple):
            self.fail(
                node,
                f"{node.text!r} has a value for each site; write {node.text}[i] for each site's "
                f"own, or {node.text}[1] for one value on all of them",
            )
        if value is not None:
            return complex(value)
        if node.text == "t":
            self.fail(
                node,
                "unknown name 't'; it is the time only under [drives], as in f = \"cos(t)\". Use "
                "f in the hamiltonian or the jumps",
            )
        if node.text in self.index_names[1:] or node.text == "j":
            self.fail(
                node,
                f"unknown name {node.text!r}; as an index it needs a sum, as in sum(Z[i]*Z[j], "
                "i<j)",
            )
        if re.fullmatch(r"(?i)(?:[xyz]|s[xyzpm])(?:_?[il])?", node.text):
            self.fail(node, f"{node.text!r} needs a site, as in Z1, Z[i] or Z[L]")
        if re.fullmatch(r"I[0-9]*", node.text):
            self.fail(node, f"unknown name {node.text!r}; write 1 for the identity, 1j for √−1")
        hint = nearest(
            node.text,
            {*self.values, *FUNCTIONS, *FURTHER_FUNCTIONS, *self.scope.operators} - {"π", "i"},
        )
        if node.kind == "entry":
            hint += " (a matrix of your own goes under [operators], and a list under [parameters])"
        self.fail(node, f"unknown name {node.text!r}; {hint}")

    def length_for(self, node: Node) -> int:
        """The last index of an operator, or of a list."""
        doubled = self.majoranas if node.kind == "entry" else self.is_majorana(node)
        return self.last_index(doubled)

    def last_index(self, majoranas: bool) -> int:
        """A site holds two Majoranas."""
        return 2 * self.scope.length if majoranas else self.scope.length

    def index(self, node: Node, axis: int = 0) -> int:
        """What stands in the square brackets. On a ring, one with a running index wraps around."""
        index = self.scalar(node.children[axis], "a site")
        if index.imag or not index.real.is_integer():
            self.fail(node, f"a site must be a whole number, got {index.real:g}")
        if self.scope.periodic and self.indexed(node.children[axis]):
            return (int(index.real) - 1) % self.length_for(node) + 1
        return int(index.real)

    def place(self, node: Node) -> int:
        index = self.index(node)
        last = self.length_for(node)
        if 1 <= index <= last:
            return index
        if self.indexed(node):
            if index == 0 and node.children[0].kind == "modulo":
                self.warn(node, REMAINDER_ZERO)
            raise _OffChainError
        what = "Majorana" if self.is_majorana(node) else "site"
        self.fail(
            node, f"there is no {what} {index:g}: {what}s count from 1, and the last is {last}"
        )

    def fermion(self, name: str, place: int) -> Any:
        """By Jordan and Wigner. The digit 1 is occupied."""
        site, own = (
            (place, {"C": "A", "Cd": "Ad"}[name])
            if name != "Chi"
            else ((place + 1) // 2, "yx"[place % 2])
        )
        if (dim := self.scope.dims[site - 1]) != 2:
            raise ValueError(
                f"a fermion needs a site of dimension 2, but site {site} has dim = {dim}; a boson "
                "is A[i]"
            )
        operator = self.algebra.product(
            self.algebra.string(site), self.algebra.on_site(own, site, False)
        )
        return (
            operator
            if self.fermion_sign == 1
            else self.algebra.product(self.lifted(self.fermion_sign), operator)
        )

    def site(self, node: Node) -> Any:
        place = self.place(node) if node.children else None
        try:
            odd = node.text in self.fermions
            operator = (
                self.fermion(node.text, place or 1)
                if odd
                else self.algebra.on_site(node.text, place)
            )
        except ValueError as error:
            self.fail(node, str(error))
        if place and node.text not in self.scope.operators:
            self.scope.use.note(node.text, place, self.scope.dims)
        self.spend(node, self.algebra.size(operator) - 1)
        return operator

    def entry(self, node: Node) -> complex:
        """h[i] or J[i,j]. A plain number is the same on every site."""
        values: Any = self.values.get(node.text)
        indices = tuple(self.index(node, axis) for axis in range(len(node.children)))
        if not isinstance(values, tuple):
            return self.name(node)
        drawn = isinstance(values, Drawn)
        shape = list[int]()
        first = values
        while not drawn and isinstance(first, tuple):
            shape = [*shape, len(first)]
            first = first[0]
        if drawn:
            shape = [max(len(values), self.length_for(node))] * min(len(indices), 4)
        elif node.text in self.scope.long and not self.majoranas:
            self.fail(node, wrong_length(node.text, max(shape), self.scope.length))
        size = (
            f"the list {node.text} has length {shape[0]}"
            if len(shape) == 1
            else f"the table {node.text} has shape {tuple(shape)}"
        )
        if len(shape) != len(indices):
            self.fail(node, f"{size}, so it needs {len(shape)} of the indices, not {len(indices)}")
        if not all(1 <= index <= length for index, length in zip(indices, shape, strict=True)):
            written = ",".join(f"{index:g}" for index in indices)
            self.fail(
                node,
                f"{size}, so there is no {node.text}[{written}]{self.here()}; give one value for "
                "each site, counted from 1",
            )
        if isinstance(values, Drawn):
            return complex(values.at(tuple(sorted(indices)) if self.is_a_comparison else indices))
        for index in indices:
            values = values[index - 1]
        return complex(values)

    def extreme(self, node: Node) -> complex:
        values = [self.real(child, f"an argument of {node.text}") for child in node.children]
        return complex(min(values) if node.text == "min" else max(values))

    def draw(self, node: Node) -> complex:
        if self.uniform is None:
            self.fail(node, f'give this a name, as in h = "{node.text}(…)", and read it as h[i]')
        first, second = (self.real(child, f"an argument of {node.text}") for child in node.children)
        if second < (first if node.text == "uniform" else 0):
            self.fail(
                node, "write uniform(low, high) or normal(mean, width); this width is negative"
            )
        places = sorted(part.place for part in self.tree.walk() if part.kind == "draw")
        u = self.uniform(places.index(node.place))
        if node.text == "uniform":
            return complex(first + (second - first) * u)
        return complex(first + second * statistics.NormalDist().inv_cdf(u))

    def real(self, node: Node, role: str) -> float:
        if (value := self.scalar(node, role)).imag:
            self.fail(node, f"{role} must be real")
        return value.real

    def modulo(self, node: Node) -> complex:
        left, right = (self.real(child, "each side of %") for child in node.children)
        return complex(left % right)

    def edges_between(self, node: Node, lattice: Lattice, first: float, second: float) -> int:
        for site in (first, second):
            if not site.is_integer() or not 1 <= site <= lattice.sites:
                self.fail(node, f"there is no site {site:g}{self.here()}, so it has no distance")
        distance = lattice.distance(int(first), int(second))
        if distance == NO_PATH:
            self.fail(node, f"no edges lead from site {first:g} to {second:g}; add one")
        return distance

    def dist(self, node: Node) -> complex:
        first, second = (self.real(child, "an argument of dist") for child in node.children)
        if self.scope.lattice:
            return complex(self.edges_between(node, self.scope.lattice, first, second))
        gap = abs(first - second)
        length = self.scope.length
        return complex(min(gap % length, -gap % length) if self.scope.periodic else gap)

    def call(self, node: Node) -> complex:
        role = f"the argument of {node.text}"
        if node.text == "step":
            return numbers.function("step", complex(self.real(node.children[0], role)))
        argument = self.scalar(node.children[0], role)
        if node.text == "sqrt":
            self.refuse_negative_root(node, argument)
        if node.text == "log" and argument.real <= 0 and not argument.imag:
            self.fail(node, f"log needs a positive number, got {argument.real:g}{self.here()}")
        return numbers.function(node.text, argument)

    def refuse_negative_root(self, node: Node, base: complex) -> None:
        if base.real < 0 and not base.imag:
            self.fail(
                node,
                f"root of the negative number {base.real:g}; a rate must not be negative, "
                "and √−1 is written 1j",
            )

    def added(self, node: Node, terms: list[Any]) -> Any:
        if all(isinstance(term, complex) for term in terms):
            return sum(terms, 0j)
        terms = [self.lifted(term) for term in terms]
        self.spend(node, sum(map(self.algebra.size, terms)))
        return self.algebra.total(terms)

    def sum(self, node: Node) -> Any:
        return self.added(node, [self.value(child) for child in node.children])

    def times(self, node: Node, x: Any, y: Any) -> Any:
        if isinstance(x, complex) and isinstance(y, complex):
            return numbers.product(x, y)
        left = self.lifted(x)
        right = self.lifted(y)
        self.spend(node, self.algebra.product_size(left, right))
        return self.algebra.product(left, right)

    def product(self, node: Node) -> Any:
        total = self.value(node.children[0])
        for child in node.children[1:]:
            if child.kind == "inverse" and isinstance(total, complex) and not self.varies(child):
                divisor = self.scalar(child.children[0], "a divisor")
                total = numbers.quotient(total, divisor)  # 49*(1/49) is not 1
            else:
                total = self.times(child, total, self.value(child))
        return total

    def minus(self, node: Node) -> Any:
        return self.times(node, -1 + 0j, self.value(node.children[0]))

    def inverse(self, node: Node) -> complex:
        return numbers.quotient(1 + 0j, self.scalar(node.children[0], "a divisor"))

    def power(self, node: Node) -> Any:
        base = self.value(node.children[0])
        exponent = self.scalar(node.children[1], "an exponent")
        if abs(exponent) > MAX_EXPONENT:
            self.fail(node, f"the exponent {abs(exponent):g} is past the limit of {MAX_EXPONENT}")
        integer = not exponent.imag and exponent.real.is_integer()
        if isinstance(base, complex):
            if not integer:
                self.refuse_negative_root(node, base)
            return numbers.power(base, exponent)
        if not integer or exponent.real < 0:
            self.fail(node, "the exponent of an operator must be a whole number, 0 or more")
        total: Any = self.algebra.constant(1 + 0j)
        for _ in range(int(exponent.real)):
            total = self.times(node, total, base)
        return total


def evaluate_number(text: str, scope: Scope | None = None) -> complex:
    evaluator = Evaluator(text, scope or Scope())
    return evaluator.finite(evaluator.tree, evaluator.scalar(evaluator.tree, "this"))


def evaluated(evaluator: Callable[[bool], Evaluator], each: bool, keep_terms: bool) -> Any:
    """The operator, or with `each` one by site. `evaluator` makes one, from `keep_terms`."""

    def attempt(keep_terms: bool) -> Any:
        with np.errstate(over="ignore", invalid="ignore"):
            return evaluator(keep_terms).each() if each else evaluator(keep_terms).operator()

    try:
        return attempt(keep_terms)
    except TooManyTermsError:
        return attempt(False)


def evaluate_operator(text: str, scope: Scope, keep_terms: bool = False) -> Operator:
    return evaluated(partial(Evaluator, text, scope), False, keep_terms)


def evaluate_each(text: str, scope: Scope, keep_terms: bool = False) -> dict[int, Operator]:
    """One operator for each site i where the expression fits."""
    return dict(evaluated(partial(Evaluator, text, scope), True, keep_terms))


def named_sites(text: str, scope: Scope) -> list[int]:
    """Those of its built-in operators. A fermion's string does not count."""
    use = SiteUse()
    evaluate_operator(text, replace(scope, use=use), keep_terms=True)
    return sorted(use.named)


def sums_over_sites(text: str, scope: Scope) -> bool:
    """Whether the expression adds up several sites without saying so."""
    return scope.length > 1 and has_bare_index(parse(text, scope.names))
