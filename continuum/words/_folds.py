"""The short forms for a word whose times rise and fall once or twice, without memory.

R is the state, with the letters that it has passed. With one fold the quantum regression theorem is
exact, and the value is the trace of R at the peak. With two, let A and C come down from the peaks,
and B go up from the valley between them. Each takes in the letters that it passes, and the value is

    tr(R A B C) at the valley + Σ_L ∫ dτ tr(R [L†, A] B [C, L]), from there to the lower peak.

Between two of the word's times, that is the paper's formula, and the same methods give it.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from continuum.methods import errors_of_model, run_limit
from continuum.words._evolution import Evolution, Evolved
from otoccore.operators import Map, Observable, Observables, dense, four_point, mean_trace, same
from otoccore.runtime import Array

Times: TypeAlias = tuple[float, ...]  # one for each letter
Answer: TypeAlias = tuple[Times, complex, Array]  # a word's times, its value and its errors


def legs_of(times: Times) -> list[range]:
    """The letters on each way up and each way down, in turn. A turning letter ends its leg."""
    ends = []
    rising = True
    for n, (before, time) in enumerate(itertools.pairwise((0.0, *times))):
        if time < before if rising else time > before:
            ends.append(n)
            rising = not rising
    ends += [len(times)] * (2 if rising else 1)
    return list(itertools.starmap(range, itertools.pairwise([0, *ends])))


class _Event(NamedTuple):
    """The letters that multiply an operator at one time, from the left and from the right."""

    time: float
    left: tuple[int, ...]
    right: tuple[int, ...]


def _events(times: Times, left: range, right: range) -> list[_Event]:
    """For the operator that lies between two legs, in the order of time."""
    return [
        _Event(time, *(tuple(n for n in leg if times[n] == time) for leg in (left, right)))
        for time in sorted({times[n] for n in (*left, *right)})
    ]


class Folds:
    """Words with these letters, in the state `first`, which is D ρ."""

    def __init__(self, evolution: Evolution, letters: Sequence[Observable], first: Evolved) -> None:
        self.evolution = evolution
        self.letters = letters
        self.first = first

    def _after(self, x: Evolved, event: _Event) -> Evolved:
        return x.between(*([self.letters[n] for n in side] for side in (event.left, event.right)))

    def _onwards(
        self, r: Evolved, now: float, words: dict[Times, list[_Event]]
    ) -> Iterator[Answer]:
        """The words share their events so far, and so R. Each has a list of those to come."""
        by_time = defaultdict[float, dict[_Event, dict[Times, list[_Event]]]](dict)
        for times, events in words.items():
            if events:
                by_time[events[0].time].setdefault(events[0], {})[times] = events[1:]
            else:
                yield times, mean_trace(r.operator), r.errors
        if not by_time:
            return
        for time, later in self.evolution.carried(r, Map.STATE, now, sorted(by_time)):
            for event, own in by_time[time].items():
                yield from self._onwards(self._after(later, event), time, own)

    def with_one_fold(self, words: Sequence[Times]) -> Iterator[Answer]:
        events = {times: _events(times, *reversed(legs_of(times))) for times in words}
        return self._onwards(self.first, 0.0, events)

    def _strand(self, which: Map, events: list[_Event], cuts: list[float]) -> dict[float, Evolved]:
        """The operator between two legs, at each of the sorted `cuts`, with its letters there."""
        at = {event.time: event for event in events}
        if which is Map.A:
            stops = sorted({*cuts, *(time for time in at if time > cuts[0])}, reverse=True)
        else:
            stops = sorted({*cuts, *(time for time in at if time < cuts[-1])})
        x = self.first if which is Map.STATE else Evolved.one(self.evolution.system.dim)
        now = 0.0 if which is Map.STATE else stops[0]
        found = {}
        for time in stops:
            ((_, x),) = self.evolution.carried(x, which, min(now, time), [max(now, time)])
            found[time] = x = self._after(x, at[time]) if time in at else x
            now = time
        return found

    def _formula(
        self, word: list[Evolved], start: float, stops: list[float]
    ) -> tuple[Array, Array, Array]:
        """(reduced, correction, errors) for A, B, C and R, from `start` to each stop."""
        a, b, c, r = (x.observable for x in word)
        system = self.evolution.system
        b_is_last = system.unital and r.norm == 1 and same(b.operator, r.operator)
        a_side = (a,) if same(a.operator, c.operator) else (a, c)
        x = Observables(a_side, (b,) if b_is_last else (b, r), 2, r.norm)
        errors = np.tile(sum(y.errors for y in word), (len(stops), 1))
        job = self.evolution.job(x, start, stops, "infinite")
        if job is None:
            mean = four_point(*([dense(y.operator) for y in side] for side in ((a, c), (b, r))))
            return np.full(len(stops), mean), np.zeros(len(stops)), errors
        (found,) = run_limit(job, [x], progress=False)
        errors += r.norm * found.errors + errors_of_model(system, job)
        return r.norm * found.reduced, r.norm * found.correction, errors

    def _with_two_folds(self, words: list[Times]) -> Iterator[Answer]:
        """They are one word; or they differ only in the one time of both peaks, and are sorted."""
        times = words[0]
        up, down, up_again, down_again = legs_of(times)
        valley, top = times[down[-1]], _lower_peak(times)
        cuts = sorted({time for time in times if valley <= time <= top})
        a = self._strand(Map.A, _events(times, up, down), cuts[1:])
        c = self._strand(Map.A, _events(times, up_again, down_again), cuts[1:])
        b = self._strand(Map.B, _events(times, down, up_again), cuts[:-1])
        r = self._strand(Map.STATE, _events(times, down_again, up), cuts[:-1])
        values: Array | float = 0.0
        errors: Array | float = 0.0
        for start, stop in itertools.pairwise(cuts):
            stops = [_lower_peak(x) for x in words] if len(words) > 1 else [stop]
            word = [a[stop], b[start], c[stop], r[start]]
            reduced, correction, own_errors = self._formula(word, start, stops)
            values = values + correction + (reduced if start == valley else 0)
            errors = errors + own_errors
        return zip(words, np.asarray(values).tolist(), np.asarray(errors), strict=True)

    def with_two_folds(self, words: Sequence[Times]) -> Iterator[Answer]:
        curves = defaultdict[Times, list[Times]](list)
        for times in sorted(words, key=max):
            curves[_curve_of(times)].append(times)
        return itertools.chain.from_iterable(map(self._with_two_folds, curves.values()))


def _lower_peak(times: Times) -> float:
    up, _, up_again, _ = legs_of(times)
    return min(times[up[-1]], times[up_again[-1]])


def _curve_of(times: Times) -> Times:
    """It is the same for words that are one OTOC at different times, and so share their work."""
    top = max(times)
    valley = times[legs_of(times)[1][-1]]
    if _lower_peak(times) < top or any(valley < time < top for time in times):
        return times
    return tuple(np.inf if time == top else time for time in times)
