"""A word O₁(t₁) O₂(t₂) ⋯ as a path through time: from 0 to t₁, on to t₂, and at last back to 0."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from continuum.memory._course import Course, Kick, Step, Stretch, reversed_steps
from otoccore.operators import dagger
from otoccore.runtime import Array


class Pass(NamedTuple):
    """The path's way through the stretch with this number. `direction` is +1 where time rises."""

    number: int
    direction: int


class Word(NamedTuple):
    """Operators at the ends of some spans of time.

    Attributes:
        spans: the steps in each. They follow one another on the bath's clock.
        letters: (operator, n) for an operator that acts after the first n spans.
        holds_a_state: whether the path starts at the last time, and its one letter is a state at 0.
    """

    spans: Sequence[Sequence[Step]]
    letters: Sequence[tuple[Array, int]]
    holds_a_state: bool = False

    @property
    def stretches(self) -> list[Stretch]:
        return [step for span in self.spans for step in span if isinstance(step, Stretch)]

    @property
    def length(self) -> float:
        """On the bath's clock."""
        return sum(stretch.length for stretch in self.stretches)

    def path(self) -> Iterator[Pass | Array]:
        """In the order of the product: the passes, and the operators and gates between them."""
        numbers = itertools.count()
        spans = [[x if isinstance(x, Kick) else next(numbers) for x in span] for span in self.spans]
        here = end = len(spans) if self.holds_a_state else 0
        for letter, there in [*self.letters, (None, end)]:
            for step in itertools.chain(*spans[here:there]):
                yield dagger(step.unitary) if isinstance(step, Kick) else Pass(step, 1)
            for step in reversed([*itertools.chain(*spans[there:here])]):
                yield step.unitary if isinstance(step, Kick) else Pass(step, -1)
            if letter is not None:
                yield letter
            here = there


def word_at(course: Course, letters: Sequence[tuple[Array, float]]) -> Word:
    """O₁(t₁) O₂(t₂) ⋯, from each operator and its time."""
    times = sorted({0.0, *(time for _, time in letters)})
    spans = [course.between(*pair) for pair in itertools.pairwise(times)]
    return Word(spans, [(x, times.index(time)) for x, time in letters])


def echo_word(forwards: Course, backwards: Course, letters: Sequence[Array], time: float) -> Word:
    """A₁(t) B₁(2t) A₂(3t) ⋯ B_{k−1}(2t) A_k(t). H is reversed at each t, and the bath runs on."""
    ways = [forwards.between(0, time), reversed_steps(backwards.between(0, time))]
    k = (len(letters) + 1) // 2
    after = [*range(1, k + 1), *range(k - 1, 0, -1)]
    return Word([ways[n % 2] for n in range(k)], list(zip(letters, after, strict=True)))


def state_word(course: Course, state: Array, time: float) -> Word:
    """ρ(t), for which tr ρ(t) A = tr ρ A(t). It is the same closed path, cut at A in place of ρ."""
    return Word([course.between(0, time)], [(state, 0)], holds_a_state=True)
