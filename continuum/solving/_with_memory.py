"""A problem whose bath has memory. Each value is the bath's mean of a word."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from continuum._problem import Problem
from continuum.memory import NAME, SMALLER, BathMean, Course, Word, echo_word, word_at
from continuum.solving._on_matrices import OnMatrices
from otoccore.operators import Observables, alternating_mean, mean_product
from otoccore.runtime import How, Plan, Values, errors_of, progress_bar

_SHARE_FOR_A_RATIO = 0.1  # of the tolerance, for each of its two sides


class WithMemory(OnMatrices):
    """The last letter holds the state, and acts at time 0. So it can stand outside the path."""

    @property
    def _length(self) -> float:
        return float(self.problem.times[-1])

    @cached_property
    def _courses(self) -> list[Course]:
        return [Course(way, self._length) for way in self.problem.ways]

    @property
    def _course(self) -> Course:
        return self._courses[0]

    @cached_property
    def _bath(self) -> BathMean:
        spans = self.problem.replicas if self.problem.bath == "echo" else 1
        return BathMean(self.problem.ways, spans * self._length)

    @property
    def _is_reduced(self) -> bool:
        return self.problem.bath == "reduced" or self.problem.replicas == 1

    def _word(self, x: Observables, time: float) -> Word:
        """The whole word, but for its last letter."""
        letters = [letter.matrix for letter in x.letters()[:-1]]
        if self.problem.bath == "echo":
            return echo_word(self._course, self._courses[-1], letters, time)
        return word_at(self._course, [(y, 0.0 if n % 2 else time) for n, y in enumerate(letters)])

    def _forecast(self, cases: list[Observables], tol: float) -> Plan[Any]:
        x = cases[0]
        alone = word_at(self._course, [(x.a_side[0].matrix, self._length)])
        longest = alone if self._is_reduced else self._word(x, self._length)
        return self._bath.plan(longest, tol, self.problem.times, len(cases))

    def _advice(self, x: Observables) -> str:
        return SMALLER

    def _sharpened(self) -> float:
        return _SHARE_FOR_A_RATIO * self.problem.tol

    def _reduced(self, x: Observables, time: float, tol: float) -> tuple[complex, float]:
        """And its error. Each A is replaced by its own mean."""
        words = (word_at(self._course, [(a.matrix, time)]) for a in x.a_side)
        means = [self._bath.of(word, tol / x.replicas) for word in words]
        b_side = [b.scaled for b in x.b_side]
        value = alternating_mean([mean.operator for mean in means], b_side, x.replicas)
        return complex(value), x.replicas * max(mean.error for mean in means)

    def _at(self, x: Observables, time: float, tol: float) -> tuple[complex, complex, float]:
        """(full, reduced, error)."""
        reduced, error = 0j, 0.0
        if self._is_reduced or self.problem.wants_reduced:
            reduced, error = self._reduced(x, time, tol)
        if self._is_reduced:
            return reduced, reduced, error
        mean = self._bath.of(self._word(x, time), tol)
        full = complex(mean_product(mean.operator, x.b_side[-1].matrix))
        return full, reduced, max(error, mean.error)

    def _values(self, cases: list[Observables], tol: float, progress: bool) -> list[Values]:
        self._forecast(cases, tol).require("a bath with memory", SMALLER)
        times = self.problem.times.tolist()
        found = []
        with progress_bar(progress, NAME) as advance:
            for x in cases:
                rows = []
                for time in times:
                    rows.append(self._at(x, time, tol))
                    advance(1 / (len(cases) * len(times)))
                full, reduced, error = map(np.array, zip(*rows, strict=True))
                # Whatever the state, the last letter B has tr|B|/D ≤ 1/gain.
                errors = errors_of(grid=error / x.gain)
                found.append(Values(reduced, full - reduced, errors, How(NAME)))
        return found


def on_matrices(problem: Problem, written: Observables | None = None) -> OnMatrices:
    """The problem with its operators as D×D matrices. `written` is as in `OnMatrices`."""
    return (WithMemory if problem.has_memory else OnMatrices)(problem, written)
