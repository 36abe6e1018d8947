"""Expressions that hold drives, such as "Z[i]*Z[i+1] + f*X[i]" with f = "cos(2*t)".

Each part that is a number and holds a drive becomes a symbol. An operator is then a sum of constant
operators, each times a product of symbols, which is QuTiP's list form.
"""

import graphlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from circuit.operators.expressions._evaluate import Evaluator
from circuit.operators.expressions._indices import has_site
from circuit.operators.expressions._scope import RESERVED, Scope
from circuit.operators.expressions._syntax import ExpressionError, Node, is_name, names_in

_Symbols: TypeAlias = tuple[int, ...]
_Terms: TypeAlias = dict[_Symbols, Any]


class Drives:
    """A study's [drives]: numbers that depend on the time t, on parameters, and on each other."""

    def __init__(self, texts: Mapping[str, str], scope: Scope) -> None:
        for name in texts:
            if name in (*RESERVED, "t", "j", *scope.values, *scope.operators) or not is_name(name):
                raise ValueError(
                    f"{name!r} cannot name a drive: it is built in, is a parameter or an "
                    "operator, or is not one word; choose another name"
                )
        self.texts, self.scope = (
            texts,
            replace(scope, values={**scope.values, **dict.fromkeys(texts, 0j)}),
        )
        timed = replace(self.scope, values={**self.scope.values, "t": 0j})
        needs = {name: names_in(text, timed.names) & texts.keys() for name, text in texts.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise ValueError(
                f"drives depend on each other in a circle: {' → '.join(error.args[1])}"
            ) from None
        self._evaluators = {name: Evaluator(texts[name], timed) for name in order}
        self._last: tuple[float, dict[str, complex]] = (math.nan, {})
        # At made-up values, with which no term vanishes or cancels.
        generic = {name: complex(0.3 + math.sin(n + 1) ** 2 / 2) for n, name in enumerate(texts)}
        self.generic = replace(scope, values={**scope.values, **generic})
        self.symbols: dict[Any, tuple[Evaluator, Node, dict[str, int]]] = {}
        self.at(0.0)

    def at(self, time: float) -> dict[str, complex]:
        if (last := self._last)[0] != time:
            found = {"t": complex(time)}
            for name, evaluator in self._evaluators.items():
                try:
                    found[name] = evaluator.with_values(evaluator.tree, found, {})
                except ExpressionError as error:
                    raise ExpressionError(f"the drive {name}: {error}") from None
            del found["t"]  # elsewhere it can name a parameter
            last = self._last = time, found
        return last[1]


@dataclass(frozen=True)
class _Product:
    """A product of symbols, as a function of the time."""

    drives: Drives
    symbols: _Symbols
    text: str

    def __call__(self, time: float) -> complex:
        values, known = self.drives.at(time), list(self.drives.symbols.values())
        return complex(
            math.prod(
                x.with_values(node, values, indices)
                for x, node, indices in map(known.__getitem__, self.symbols)
            )
        )


class _Algebra:
    """Another algebra's operators, with symbols as their coefficients."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner

    def constant(self, value: complex) -> _Terms:
        return {(): self.inner.constant(value)}

    def on_site(self, name: str, site: int | None, own: bool = True) -> _Terms:
        return {(): self.inner.on_site(name, site, own)}

    def string(self, site: int) -> _Terms:
        return {(): self.inner.string(site)}

    def size(self, x: _Terms) -> float:
        return float(sum(map(self.inner.size, x.values())))

    def product_size(self, left: _Terms, right: _Terms) -> float:
        return float(
            sum(self.inner.product_size(x, y) for x in left.values() for y in right.values())
        )

    def total(self, terms: list[_Terms]) -> _Terms:
        found: dict[_Symbols, list[Any]] = {}
        for term in terms or [self.constant(0j)]:
            for key, x in term.items():
                found.setdefault(key, []).append(x)
        return {key: self.inner.total(parts) for key, parts in found.items()}

    def product(self, left: _Terms, right: _Terms) -> _Terms:
        pairs = [(first + second, x, y) for first, x in left.items() for second, y in right.items()]
        return self.total([{tuple(sorted(key)): self.inner.product(x, y)} for key, x, y in pairs])

    def is_finite(self, x: _Terms) -> bool:
        return all(map(self.inner.is_finite, x.values()))

    def matrix(self, x: _Terms) -> _Terms:
        return {key: self.inner.matrix(part) for key, part in x.items()}


def _shape(node: Node) -> Any:
    """The same for the same words, wherever they stand."""
    return node.kind, node.text, tuple(map(_shape, node.children))


class _DrivenEvaluator(Evaluator):
    def __init__(self, text: str, drives: Drives) -> None:
        super().__init__(text, drives.scope)
        self.drives, self.plain, self.algebra = (
            drives,
            Evaluator(text, drives.scope),
            _Algebra(self.algebra),
        )

    def varies(self, node: Node) -> bool:
        return any(
            part.text in self.drives.texts and part.kind in ("name", "entry")
            for part in node.walk()
        )

    def value(self, node: Node) -> Any:
        if not self.varies(node) or has_site(node):
            return super().value(node)
        self.spend(node, 10)
        used = {
            name: n for name, n in self.indices.items() if any(x.is_name(name) for x in node.walk())
        }
        key, symbols = (_shape(node), *sorted(used.items())), self.drives.symbols
        symbols.setdefault(key, (self.plain, node, dict(self.indices)))
        return {(list(symbols).index(key),): self.algebra.inner.constant(1 + 0j)}

    def scalar(self, node: Node, role: str) -> complex:
        if self.varies(node) and not has_site(node):
            self.fail(node, f"{role} cannot change in time; a drive can only multiply an operator")
        return super().scalar(node, role)

    def matrix(self, value: Any) -> Any:
        """A matrix, or the list [[X₁, f₁], …]."""
        terms, about = (
            super().matrix(value),
            ", ".join(f"{k} = {v}" for k, v in self.drives.texts.items()),
        )
        listed = [[x, _Product(self.drives, key, about)] if key else x for key, x in terms.items()]
        return listed if any(terms) else listed[0]


def evaluate_driven(text: str, drives: Drives, each: bool = False) -> list[Any]:
    """The operator, or with `each` one for every site. It is in list form if it holds a drive."""
    with np.errstate(over="ignore", invalid="ignore"):
        evaluator = _DrivenEvaluator(text, drives)
        return list(evaluator.each().values()) if each else [evaluator.operator()]
