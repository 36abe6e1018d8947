"""The meaning of Pauli expressions: a tree to a number or an operator."""

import cmath
import graphlib
import math
import numbers
import re
from collections.abc import Mapping
from typing import NoReturn, cast

from circuit.operators.expressions import _strings
from circuit.operators.expressions._strings import Strings
from circuit.operators.expressions._syntax import (
    FUNCTIONS,
    ExpressionError,
    Node,
    fail,
    is_name,
    names_in,
    parse,
)
from circuit.runtime import LimitError, Operator, nearest, whole

MAX_SITES = 20
MAX_EXPONENT = 1000
MAX_WORK = 1_000_000

_CONSTANTS = {"pi": math.pi, "π": math.pi}
RESERVED = (*_CONSTANTS, *FUNCTIONS, "i", "L")


class _OffChainError(Exception):
    """A term does not fit on the chain at this value of i."""


def _has_site(node: Node) -> bool:
    return any(part.kind == "site" for part in node.walk())


def _has_index(node: Node) -> bool:
    return any(part.kind == "name" and part.text == "i" for part in node.walk())


def _as_strings(value: complex | Strings) -> Strings:
    return value if isinstance(value, dict) else _strings.constant(value)


class _Evaluator:
    def __init__(self, text: str, sites: int | None, values: Mapping[str, complex]) -> None:
        self.text = text
        self.sites = sites or 0
        self.values = {**_CONSTANTS, **values, **({"L": sites} if sites else {})}
        self.work = 0

    def fail(self, node: Node, message: str) -> NoReturn:
        fail(self.text, node.place, message)

    def spend(self, node: Node, work: int) -> None:
        self.work += work
        if self.work > MAX_WORK:
            self.fail(node, f"expanding this takes more than the limit of {MAX_WORK} products")

    def operator(self, tree: Node) -> Strings:
        total: Strings = {}
        for term in tree.children if tree.kind == "sum" else [tree]:
            for part in self.over_sites(term) if _has_index(term) else [self.value(term)]:
                _strings.accumulate(total, _as_strings(part))
        if not math.isfinite(sum(abs(v.real) + abs(v.imag) for v in total.values())):
            self.fail(tree, "the result overflows; use smaller numbers")
        return total

    def over_sites(self, term: Node) -> list[complex | Strings]:
        if not any(part.kind == "site" and _has_index(part) for part in term.walk()):
            self.fail(term, "'i' is the site index, as in Z[i]; write 1j for the imaginary unit")
        for part in term.walk():
            if part.kind == "name" and part.text != "i":
                self.name(part)
        self.refuse_mixed_ranges(term)
        return list(self.where_it_fits(term).values())

    def where_it_fits(self, term: Node) -> dict[int, complex | Strings]:
        found = {}
        for site in range(1, self.sites + 1):
            self.values["i"] = site
            try:
                found[site] = self.value(term)
            except _OffChainError:
                continue
        del self.values["i"]
        return found

    def refuse_mixed_ranges(self, node: Node) -> None:
        """In g*(Z[i]*Z[i+1] + X[i]), nothing says whether the last site has its X."""
        parts = [child for child in node.children if _has_site(child)]
        if node.kind == "sum":
            ranges = {tuple(self.where_it_fits(p)) if _has_index(p) else None for p in parts}
            if len(ranges) > 1:
                self.fail(
                    node,
                    "the terms in this bracket fit on different sites, so the sum over i is "
                    "ambiguous; write them as separate terms, outside the bracket",
                )
        if node.kind == "product":
            parts = [part for part in parts if _has_index(part)]
        if node.kind == "sum" or (node.kind in ("product", "minus") and len(parts) == 1):
            for part in parts:
                self.refuse_mixed_ranges(part)

    def value(self, node: Node) -> complex | Strings:
        self.spend(node, 1)
        try:
            value: complex | Strings = getattr(self, node.kind)(node)
        except OverflowError:
            value = math.inf
        except ZeroDivisionError:
            self.fail(node, "division by zero")
        if not isinstance(value, dict) and not cmath.isfinite(value):
            self.fail(node, "this number is too large to represent")
        return value

    def scalar(self, node: Node, role: str) -> complex:
        if _has_site(node):
            self.fail(node, f"{role} must be a number, not an operator")
        value = self.value(node)
        assert not isinstance(value, dict)
        return complex(value)

    def number(self, node: Node) -> complex:
        if node.text.endswith("j") and "j" in self.values:
            self.fail(node, f"{node.text} is ambiguous beside a parameter j; rename the parameter")
        return complex(node.text)

    def name(self, node: Node) -> complex:
        if node.text in self.values:
            return complex(self.values[node.text])
        if re.fullmatch(r"(?i)(?:[xyz]|s[pm])(?:_?[il])?", node.text):
            self.fail(node, f"{node.text!r} needs a site, as in Z1, Z[i] or Z[L]")
        if re.fullmatch(r"I[0-9]*", node.text):
            self.fail(node, f"unknown name {node.text!r}; write 1 for the identity, 1j for √−1")
        hint = nearest(node.text, {*self.values, *FUNCTIONS} - {"π", "i"})
        self.fail(node, f"unknown name {node.text!r}; {hint}")

    def site(self, node: Node) -> Strings:
        index = self.scalar(node.children[0], "a site")
        if index.imag or not index.real.is_integer():
            self.fail(node, f"a site must be a whole number, got {index.real:g}")
        if not 1 <= index.real <= self.sites:
            if _has_index(node):
                raise _OffChainError
            self.fail(
                node,
                f"there is no site {index.real:g}: sites count from 1, and the last is "
                f"{self.sites}",
            )
        return _strings.on_site(node.text, int(index.real), self.sites)

    def call(self, node: Node) -> complex:
        argument = self.scalar(node.children[0], f"the argument of {node.text}")
        if node.text == "sqrt":
            self.refuse_negative_root(node, argument)
        return complex(getattr(cmath, node.text)(argument))

    def refuse_negative_root(self, node: Node, base: complex) -> None:
        if base.real < 0 and not base.imag:
            self.fail(
                node,
                f"root of the negative number {base.real:g}; a rate must not be negative, "
                "and √−1 is written 1j",
            )

    def sum(self, node: Node) -> complex | Strings:
        terms = [self.value(child) for child in node.children]
        total: Strings = {}
        for term in map(_as_strings, terms):
            self.spend(node, len(term))
            _strings.accumulate(total, term)
        return total if any(isinstance(term, dict) for term in terms) else total[0, 0]

    def times(self, node: Node, x: complex | Strings, y: complex | Strings) -> complex | Strings:
        if not isinstance(x, dict) and not isinstance(y, dict):
            return x * y
        left, right = _as_strings(x), _as_strings(y)
        self.spend(node, len(left) * len(right))
        return _strings.product(left, right)

    def product(self, node: Node) -> complex | Strings:
        total = self.value(node.children[0])
        for child in node.children[1:]:
            total = self.times(child, total, self.value(child))
        return total

    def minus(self, node: Node) -> complex | Strings:
        return self.times(node, -1 + 0j, self.value(node.children[0]))

    def inverse(self, node: Node) -> complex:
        return 1 / self.scalar(node.children[0], "a divisor")

    def power(self, node: Node) -> complex | Strings:
        base = self.value(node.children[0])
        exponent = self.scalar(node.children[1], "an exponent")
        if abs(exponent) > MAX_EXPONENT:
            self.fail(node, f"the exponent {abs(exponent):g} is past the limit of {MAX_EXPONENT}")
        integer = not exponent.imag and exponent.real.is_integer()
        if not isinstance(base, dict):
            if not integer:
                self.refuse_negative_root(node, base)
            if base.imag or exponent.imag:
                return complex(base**exponent)
            return complex(base.real**exponent.real)
        if not integer or exponent.real < 0:
            self.fail(node, "the exponent of an operator must be a whole number, 0 or more")
        total: complex | Strings = _strings.constant(1)
        for _ in range(int(exponent.real)):
            total = self.times(node, total, base)
        return total


def as_sites(sites: object, name: str = "sites") -> int:
    count = whole(name, sites)
    if count > MAX_SITES:
        raise LimitError(f"{name} = {count} is too large: the limit is {MAX_SITES} sites")
    return count


def evaluate_number(text: str, sites: int | None, values: Mapping[str, complex]) -> complex:
    return _Evaluator(text, sites, values).scalar(parse(text), "this")


def evaluate_operator(text: str, sites: int, values: Mapping[str, complex]) -> Operator:
    return _strings.matrix(_Evaluator(text, sites, values).operator(parse(text)), sites)


def evaluate_parameters(parameters: Mapping[str, object], sites: int | None) -> dict[str, complex]:
    """The values of parameters: numbers, or expressions in each other, in any order."""
    values: dict[str, complex] = {}
    texts: dict[str, str] = {}
    for name, given in parameters.items():
        if name in RESERVED or not is_name(name):
            raise ValueError(
                f"{name!r} cannot name a parameter: it is built in, reads as an operator, "
                "or is not one word; choose another name"
            )
        if isinstance(given, str):
            texts[name] = given
        elif isinstance(given, bool) or not isinstance(given, numbers.Complex):
            raise TypeError(f"parameter {name} must be a number or an expression, got {given!r}")
        elif not abs(cast(complex, given)) < 1e308:
            raise ValueError(f"parameter {name} must be finite, got {given}")
        else:
            values[name] = complex(given)
    try:
        needs = {}
        for name, text in texts.items():
            needs[name] = names_in(text) & texts.keys()
        for name in graphlib.TopologicalSorter(needs).static_order():
            values[name] = evaluate_number(texts[name], sites, values)
    except graphlib.CycleError as error:
        cycle = " → ".join(error.args[1])
        raise ValueError(f"parameters depend on each other in a circle: {cycle}") from None
    except ExpressionError as error:
        raise ExpressionError(f"parameter {name}: {error}") from None
    return values


def pauli(expression: str, sites: int, **parameters: complex | str) -> Operator:
    """The sparse matrix of a Pauli expression on `sites` qubits, site 1 leftmost.

    A term that contains `i` is summed over every site where it fits, and `L` is the last site:
    `pauli("Z[i] Z[i+1] + h X[i]", sites=4, h=0.5)`.
    """
    sites = as_sites(sites)
    return evaluate_operator(expression, sites, evaluate_parameters(parameters, sites))
