"""A problem's words, with letters of norm 1; and what turns their means into its values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from continuum._problem import Problem
from continuum.sampling._register import dims_of, read_operator, record_of
from otoccore.methods import divides_out_a
from otoccore.operators import Terms, is_hermitian, nearly_same
from otoccore.runtime import Operator
from otoccore.vectors import norm_bound


def _is_hermitian(x: Operator) -> bool:
    return x.hermitian if isinstance(x, Terms) else is_hermitian(x)


class Asked:
    """Equal letters are one object.

    Attributes:
        words: A₁, B₁, …, A_k, B_k for each case. If they are normalised, their denominators follow.
        sizes: for each case, the factor that gives its value the user's scale.
        real: whether every value is sure to be real.
    """

    def __init__(self, problem: Problem) -> None:
        self.replicas = k = problem.replicas
        self._system = problem.system
        self._written: dict[int, tuple[Operator, float]] = {}  # by the id of each letter
        self.b, self.d = self._pair("b", problem.b, "d", problem.d)
        self.cases = [self._pair("a", a, "c", c[0] if c else None) for a, *c in problem.cases]

        self.words = [self._word(case, (self.b, self.d)) for case in self.cases]
        a_sizes = np.array([self._size(word[::2]) for word in self.words])
        b_size = self._size(self.words[0][1::2])
        self.divides_out_a = problem.normalised and divides_out_a(problem.bath, k)
        ones = (Terms(dims_of(problem.system)) + 1,) * 2
        if self.divides_out_a:
            self.words += [self._word(case, ones) for case in self.cases]
            self.sizes = np.full(len(self.cases), b_size)
        elif problem.normalised:
            self.words.append(self._word(ones, (self.b, self.d)))
            self.sizes = a_sizes
        else:
            self.sizes = a_sizes * b_size
        pairs = [*self.cases, (self.b, self.d)]
        self.real = problem.state is None and all(x is y and _is_hermitian(x) for x, y in pairs)

    def _letter(self, written: Operator) -> Operator:
        norm = norm_bound(written)
        letter = written / (norm or 1.0)
        self._written[id(letter)] = written, norm
        return letter

    def _pair(self, name: str, given: Any, partner: str, other: Any) -> tuple[Operator, Operator]:
        first = read_operator(name, given, self._system)
        second = first if other is None else read_operator(partner, other, self._system)
        letter = self._letter(first)
        same = second is first or nearly_same(first, second)
        return letter, letter if same else self._letter(second)

    def _word(self, a_side: tuple[Operator, ...], b_side: tuple[Operator, ...]) -> list[Operator]:
        return [side[r % 2] for r in range(self.replicas) for side in (a_side, b_side)]

    def _size(self, letters: list[Operator]) -> float:
        return math.prod(self._written[id(letter)][1] for letter in letters)

    @property
    def a_side(self) -> list[Operator]:
        return [letter for case in self.cases for letter in case]

    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the first case and of the B's."""
        a, c = self.cases[0]
        named = {"a": a, "b": self.b}
        named |= {name: x for name, x, y in (("c", c, a), ("d", self.d, self.b)) if x is not y}
        return {name: record_of(self._written[id(x)][0]) for name, x in named.items()}
