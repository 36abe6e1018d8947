"""The mean of any word with the scrambling bath, at any times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from circuit import Cycle, Model
from continuum._lindbladian import as_system
from continuum.memory import NAME, SMALLER, BathMean, Course, word_at
from continuum.words._evolution import Evolution, Evolved
from continuum.words._folds import Answer, Folds, Times, legs_of
from otoccore.operators import (
    Observable,
    Observables,
    as_operator,
    dense,
    describe,
    mean_product,
    tensor_factors,
)
from otoccore.runtime import (
    CAUSES,
    TIGHT_TOL,
    Column,
    ComplexArray,
    OperatorLike,
    RealArray,
    Result,
    Rows,
    across,
    as_times,
    as_tol,
    curve_table,
    errors_of,
    main_cause,
    progress_bar,
    warn_if_missed,
)

_SHORT_FORMS = {1: "one fold", 2: "two folds"}
_SHARE_FOR_A_SHORT_FORM = 0.25  # of the tolerance, for each evolution and each integral


@dataclass(frozen=True, eq=False, repr=False)
class Multitime(Result):
    """The mean of a word, from `multitime`.

    Attributes:
        value, error: in the shape to which the word's times broadcast.
        times: those of each operator in turn, in that shape.
        method: what ran.

    >>> x = circuit.pauli("X1", 1)
    >>> continuum.multitime(circuit.Model(x), [(x, [1, 2, 3]), (x, 0)]).times.shape
    (2, 3)
    """

    value: ComplexArray
    error: RealArray
    times: RealArray
    method: str

    def table_rows(self) -> Rows:
        times = {f"time {n}": np.ravel(x) for n, x in enumerate(self.times, 1)}
        return across(times | self._fields("value error"))

    def summary(self) -> str:
        columns = [Column(f"t{n}", times) for n, times in enumerate(self.times, 1)]
        columns += [Column("value", self.value, self.error), Column("error", self.error)]
        return f"mean of {len(self.times)} operators: {self.method}\n{curve_table(columns)}"


def _read(system: Model | Cycle, word: Any) -> tuple[list[Observable], RealArray]:
    """The letters, and their times with the letter as the first axis."""
    is_a_list = isinstance(word, list | tuple) and len(word) > 0
    if not is_a_list or not all(isinstance(x, list | tuple) and len(x) == 2 for x in word):
        raise TypeError("word must be a list of (operator, time), as in [(a, 2.0), (b, 0)]")
    named = {f"the operator of word[{n}]": x for n, (x, _) in enumerate(word)}
    tensor_factors(named, system.factors)
    letters = [Observable(as_operator(name, x, system.dim)) for name, x in named.items()]
    times = [as_times(time, f"the time of word[{n}]") for n, (_, time) in enumerate(word)]
    try:
        return letters, np.array(np.broadcast_arrays(*times))
    except ValueError:
        raise ValueError(
            f"the word's times have the shapes {[x.shape for x in times]}, which do not "
            "broadcast; for a map of two times, give one of them as t[:, None]"
        ) from None


def _require_an_equation(system: Model | Cycle, folds: int) -> None:
    """One fold is the same for any baths."""
    if folds > 1 and system.several_baths:
        raise ValueError(
            "a word whose times rise and fall more than once needs one bath that all the jumps "
            "share; leave out environments, or for an OTOC use continuum.otoc"
        )
    if folds > 2 and any(model.own_ancilla for model in system.models):
        raise ValueError(
            "a word whose times rise and fall more than twice takes no ancilla of your own; give "
            "the model's limit_jumps as its jumps"
        )


def _on_a_grid(
    system: Model | Cycle,
    letters: list[Observable],
    state: Evolved,
    words: Sequence[Times],
    tol: float,
) -> Iterator[Answer]:
    length = max(map(max, words))
    course = Course(system, length)
    bath = BathMean([system], length)
    matrices = [letter.matrix for letter in letters]
    paths = [word_at(course, list(zip(matrices, times, strict=True))) for times in words]
    lengths = np.array([abs(np.diff([0, *times, 0])).sum() for times in words])
    bath.plan(paths[lengths.argmax()], tol, lengths).require("the grid of times", SMALLER)

    def answer(times: Times, path: Any) -> Answer:
        mean = bath.of(path, tol)
        value = complex(mean_product(dense(state.operator), mean.operator))
        return times, value, errors_of(grid=mean.error)

    return map(answer, words, paths)


def _by_short_forms(
    system: Model | Cycle,
    letters: list[Observable],
    state: Evolved,
    by_method: dict[str, list[Times]],
    tol: float,
) -> Iterator[Answer]:
    one, two = (by_method.get(name, []) for name in _SHORT_FORMS.values())
    if not one + two:
        return
    evolution = Evolution(system, np.append(0.0, one + two), _SHARE_FOR_A_SHORT_FORM * tol)
    folds = Folds(evolution, letters, state)
    for answers in (folds.with_one_fold(one), folds.with_two_folds(two)):
        for times, value, errors in answers:
            yield times, value, errors + evolution.errors_of_places(max(times), len(letters))


def multitime(
    model: Model | Cycle,
    word: Sequence[tuple[OperatorLike, Any]],
    *,
    state: OperatorLike | None = None,
    tol: float = TIGHT_TOL,
    progress: bool = False,
) -> Multitime:
    """tr ρ O₁(t₁) O₂(t₂) ⋯ with the scrambling bath, with or without memory.

    Without memory, a word whose times rise and fall once costs as much as a correlator, and one
    that does so twice as much as an OTOC. Any other word, and any with memory, takes a grid
    of times.

    Args:
        model, state, progress: as in `otoc`.
        word: a list of (operator, time). A time may be an array, and the arrays broadcast.
        tol: the error to aim for, for operators of norm 1. On a grid, the default is 1e-6.

    Returns:
        A `Multitime`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> word = [(x, 1), (x, 0), (x, [1, 2]), (x, 0)]
    >>> continuum.multitime(circuit.Model(0 * z, [z]), word).value.real.round(6)
    array([-0.054947, -0.007436])
    """
    system = as_system(model)
    letters, times = _read(system, word)
    words = [tuple(x) for x in times.reshape(len(letters), -1).T.tolist()]
    folds = {x: len(legs_of(x)) // 2 for x in words}
    _require_an_equation(system, max(folds.values()))
    by_method: dict[str, list[Times]] = {}
    for x, count in folds.items():
        name = NAME if system.has_memory else _SHORT_FORMS.get(count, NAME)
        by_method.setdefault(name, []).append(x)
    tol = as_tol(tol, NAME in by_method)

    one = Evolved.one(system.dim)
    in_state = Observables((one.observable,), (one.observable,), 1).in_state(state, system)
    first = one._replace(operator=in_state.b_side[-1].operator, size=in_state.gain)
    sources = [_by_short_forms(system, letters, first, by_method, tol)]
    if NAME in by_method:
        sources.append(_on_a_grid(system, letters, first, by_method[NAME], tol))
    values, errors = {}, {}
    with progress_bar(progress, "words") as advance:
        for source in sources:
            for x, value, own_errors in source:
                values[x], errors[x] = value, own_errors
                advance(1 / len(folds))

    shape = times.shape[1:]
    by_cause = np.reshape([errors[x] for x in words], (*shape, len(CAUSES)))
    warn_if_missed(by_cause.sum(axis=-1), tol, main_cause(by_cause))
    scale = math.prod(letter.norm for letter in letters)
    inputs = system.record | {"word": [describe(x.operator) for x in letters], "tol": tol}
    if state is not None:
        inputs["state"] = in_state.record()["state"]
    return Multitime(
        np.asarray(scale * np.reshape([values[x] for x in words], shape), dtype=complex),
        np.asarray(scale * by_cause.sum(axis=-1)),
        times,
        ", ".join(by_method),
        inputs=inputs,
    )
