"""Expressions that hold drives, such as "Z[i]*Z[i+1] + f*X[i]" with f = "cos(2*t)".

Each part that is a number and holds a drive becomes a symbol. An operator is then a sum of constant
operators, each times a product of symbols, which is QuTiP's list form.
"""

import graphlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from otoccore.expressions._breaks import Switch, breaks_of, switches
from otoccore.expressions._evaluate import Evaluator, evaluated
from otoccore.expressions._scope import RESERVED, Scope
from otoccore.expressions._syntax import ExpressionError, Node, is_name, names_in
from otoccore.runtime import Array

_Symbols: TypeAlias = tuple[int, ...]
_BySymbols: TypeAlias = dict[_Symbols, Any]

_PAIR_WORK = 20  # multiplying the symbols of two terms is as slow as so many products of strings


def _check_calls(evaluator: Evaluator, drives: Mapping[str, str]) -> None:
    """A drive is a number and not a function, so f(…) is a product."""
    for node in evaluator.tree.walk():
        inside = node.children[0] if node.kind == "power" and node.text == "()" else node
        if node.follows not in drives or inside.has_site:
            continue
        name = node.follows
        if inside.is_name("t"):
            evaluator.fail(
                node,
                f"{name}(t) would be the product {name}*t, since a drive is a number and not a "
                f"function; write {name} alone for its value at the time t",
            )
        evaluator.warn(
            node,
            f"{name}(…) is a product, and not the drive {name} at another time. Write {name}*(…) "
            "to keep that, or give a shifted drive an expression of its own",
        )


class _Symbol(NamedTuple):
    """A part of an operator's expression that is a number and holds a drive."""

    evaluator: Evaluator
    node: Node
    indices: dict[str, int]


class Drives:
    """A study's [drives]: numbers that depend on the time t, on parameters, and on each other."""

    def __init__(self, texts: Mapping[str, str], scope: Scope) -> None:
        taken = {*RESERVED, "t", "j", *scope.values, *scope.operators}
        for name in texts:
            if name in taken or not is_name(name):
                raise ValueError(
                    f"{name!r} cannot name a drive: it is built in, is a parameter or an "
                    "operator, or is not one word; choose another name"
                )
        self.texts = texts
        self.description = ", ".join(f"{name} = {text}" for name, text in texts.items())
        self.scope = replace(scope, values={**scope.values, **dict.fromkeys(texts, 0j)})
        timed = replace(self.scope, values={**self.scope.values, "t": 0j})
        needs = {name: texts.keys() & names_in(text, timed.names) for name, text in texts.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise ValueError(
                f"drives depend on each other in a circle: {' → '.join(error.args[1])}"
            ) from None
        self._evaluators = {name: Evaluator(texts[name], timed) for name in order}
        for evaluator in self._evaluators.values():
            _check_calls(evaluator, texts)
        self._last: tuple[float, dict[str, complex]] = (math.nan, {})
        # At made-up values, with which no term vanishes or cancels.
        generic = {name: complex(0.3 + math.sin(n + 1) ** 2 / 2) for n, name in enumerate(texts)}
        self.generic = replace(scope, values={**scope.values, **generic})
        self.symbols: list[_Symbol] = []
        self._numbers: dict[Any, int] = {}
        self._breaks: tuple[Any, Array] = (None, np.empty(0))
        self.at(0.0)

    def at(self, time: float) -> dict[str, complex]:
        """Each drive's value."""
        last_time, found = self._last
        if last_time != time:
            found = {"t": complex(time)}
            for name, evaluator in self._evaluators.items():
                try:
                    found[name] = evaluator.with_values(evaluator.tree, found, {})
                except ExpressionError as error:
                    raise ExpressionError(f"the drive {name}: {error}") from None
            del found["t"]  # elsewhere it can name a parameter
            self._last = time, found
        return found

    def number_of(self, key: Any, symbol: _Symbol) -> int:
        """The symbol's place in `symbols`. Those with one key are the same."""
        if key not in self._numbers:
            self._numbers[key] = len(self.symbols)
            self.symbols.append(symbol)
        return self._numbers[key]

    def _part(self, symbol: _Symbol, timed: bool, node: Node, time: float) -> complex:
        try:
            values = self.at(time) | ({"t": complex(time)} if timed else {})
            return symbol.evaluator.with_values(node, values, symbol.indices)
        except ExpressionError:  # a part of a sum(…), or a fault that the run reports with its time
            return 0j

    def _varies(self, timed: bool, node: Node) -> bool:
        names = {part.text for part in node.walk() if part.kind in ("name", "entry")}
        return (timed and "t" in names) or not names.isdisjoint(self.texts)

    def _switches_of(self, symbol: _Symbol, timed: bool) -> Iterator[Switch]:
        """`timed` says whether t is the time in it."""
        value = partial(self._part, symbol, timed)
        return switches(symbol.node, value, partial(self._varies, timed))

    def _switches(self) -> Iterator[Switch]:
        for evaluator in self._evaluators.values():
            yield from self._switches_of(_Symbol(evaluator, evaluator.tree, {}), timed=True)
        for symbol in self.symbols:
            yield from self._switches_of(symbol, timed=False)

    def breaks_until(self, length: float) -> Array:
        """The times at which some drive or symbol may not be smooth."""
        key = length, len(self.symbols)
        if self._breaks[0] != key:
            self._breaks = key, breaks_of(self._switches(), length)
        return self._breaks[1]


@dataclass(frozen=True)
class _Product:
    """A product of symbols, as a function of the time."""

    drives: Drives
    symbols: _Symbols

    @property
    def text(self) -> str:
        return self.drives.description

    def __call__(self, time: float) -> complex:
        values = self.drives.at(time)
        total = 1 + 0j
        for number in self.symbols:
            evaluator, node, indices = self.drives.symbols[number]
            total *= evaluator.finite(node, evaluator.with_values(node, values, indices))
        return total

    def breaks_until(self, length: float) -> Array:
        return self.drives.breaks_until(length)


class _Algebra:
    """Another algebra's operators, with symbols as their coefficients."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner

    def constant(self, value: complex) -> _BySymbols:
        return {(): self.inner.constant(value)}

    def on_site(self, name: str, site: int | None, own: bool = True) -> _BySymbols:
        return {(): self.inner.on_site(name, site, own)}

    def string(self, site: int) -> _BySymbols:
        return {(): self.inner.string(site)}

    def size(self, x: _BySymbols) -> float:
        return float(sum(map(self.inner.size, x.values())))

    def product_size(self, left: _BySymbols, right: _BySymbols) -> float:
        pairs = itertools.product(left.values(), right.values())
        return float(sum(_PAIR_WORK + self.inner.product_size(x, y) for x, y in pairs))

    def total(self, terms: list[_BySymbols]) -> _BySymbols:
        found: dict[_Symbols, list[Any]] = {}
        for term in terms or [self.constant(0j)]:
            for key, x in term.items():
                found.setdefault(key, []).append(x)
        return {key: self.inner.total(parts) for key, parts in found.items()}

    def product(self, left: _BySymbols, right: _BySymbols) -> _BySymbols:
        pairs = [(first + second, x, y) for first, x in left.items() for second, y in right.items()]
        return self.total([{tuple(sorted(key)): self.inner.product(x, y)} for key, x, y in pairs])

    def is_finite(self, x: _BySymbols) -> bool:
        return all(map(self.inner.is_finite, x.values()))

    def finished(self, x: _BySymbols) -> _BySymbols:
        return {key: self.inner.finished(part) for key, part in x.items()}


def _shape(node: Node) -> Any:
    """The same for the same words, wherever they stand."""
    return node.kind, node.text, tuple(map(_shape, node.children))


class _DrivenEvaluator(Evaluator):
    def __init__(self, text: str, drives: Drives, keep_terms: bool) -> None:
        super().__init__(text, drives.scope, keep_terms)
        self.drives = drives
        self.plain = Evaluator(text, drives.scope, keep_terms)
        self.algebra = _Algebra(self.algebra)
        _check_calls(self, drives.texts)

    def for_comparison(self) -> Evaluator:
        twin = self.plain.for_comparison()
        twin.values = {**twin.values, **self.drives.generic.values}
        twin.indices = self.indices
        return twin

    def varies(self, node: Node) -> bool:
        return any(
            part.text in self.drives.texts and part.kind in ("name", "entry")
            for part in node.walk()
        )

    def value(self, node: Node) -> Any:
        if not self.varies(node) or node.has_site:
            return super().value(node)
        self.spend(node, 10)
        used = {
            name: n for name, n in self.indices.items() if any(x.is_name(name) for x in node.walk())
        }
        key = (_shape(node), *sorted(used.items()))
        number = self.drives.number_of(key, _Symbol(self.plain, node, dict(self.indices)))
        return {(number,): self.algebra.inner.constant(1 + 0j)}

    def scalar(self, node: Node, role: str) -> complex:
        if self.varies(node) and not node.has_site:
            self.fail(node, f"{role} cannot change in time; a drive can only multiply an operator")
        return super().scalar(node, role)

    def finished(self, value: Any) -> Any:
        """An operator, or the list [[X₁, f₁], …]."""
        by_symbols = self.algebra.finished(self.without_overflow(value))
        terms = {key: self.in_final_form(x) for key, x in by_symbols.items()}
        listed = [[x, _Product(self.drives, key)] if key else x for key, x in terms.items()]
        return listed if any(terms) else listed[0]


def evaluate_driven(text: str, drives: Drives, each: bool = False) -> list[Any]:
    """The operator, or with `each` one for every site. It is in list form if it holds a drive."""
    found = evaluated(partial(_DrivenEvaluator, text, drives), each, keep_terms=True)
    return list(found.values()) if each else [found]
