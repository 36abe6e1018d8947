"""From a problem to a plan on one store. Every refusal comes before any work."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from circuit import Cycle, Layer, Model
from continuum._problem import Problem, Solution, Solver
from continuum.local._effects import Run
from continuum.local._forecast import forecast
from continuum.local._nodes import angle_to_resolve
from continuum.local._refinement import TRUSTED_ERROR, Refined, refined
from continuum.local._request import Request
from continuum.local._runs import run_once
from continuum.local._schedule import Effort, Schedule, require_few_steps
from continuum.local._word import Word, any_is_whole
from otoccore.drives import DrivenTerms
from otoccore.methods import require_a_normalisation
from otoccore.runtime import (
    Array,
    LimitError,
    Plan,
    Work,
    memory_limit,
    one_core,
    progress_bar,
    warn_if_missed,
)
from otoccore.stores import Store

_LARGEST_ERROR_OF_A_RATIO = 0.2  # in the calibration, the first to miss by far had the error 0.39

# It takes the problem's word, and gives the words whose sum with these weights is asked for.
WordSum: TypeAlias = Callable[[Word], Sequence[tuple[float, Word]]]


def _check_the_replicas(problem: Problem, store: Store) -> None:
    who = store.in_refusals
    if problem.replicas > 2:
        raise ValueError(
            f"{who} takes one replica or two, got {problem.replicas}; use a small system"
        )


def _check_the_bath(request: Request) -> None:
    """Without noise, or with one replica, every bath gives the same."""
    who = request.schedule.store.in_refusals
    if request.bath == "fresh" and request.word.b is not None and not request.schedule.closed:
        raise ValueError(
            f"{who} cannot give fresh ancillas; use a small system. It gives only the quantities "
            "with the bath 'echo', 'reduced' or 'scrambling'"
        )


def _check_the_integral(request: Request, system: Model | Cycle) -> None:
    schedule = request.schedule
    who = schedule.store.in_refusals
    if not schedule.store.has_an_integrand:
        raise ValueError(f"{who} cannot give the scrambling bath; use bath='echo' or 'reduced'")
    if system.several_baths:
        raise ValueError(
            f"{who} gives the scrambling bath's formula, which is for one shared bath and not "
            "for separate environments; leave those out, or use bath='echo', which does not "
            "depend on them"
        )
    sites = request.word.longest_strings
    angle = schedule.total(lambda part: 0 if part.piece.closed else angle_to_resolve(part, sites))
    require_few_steps(schedule.store, angle, "nodes for the scrambling bath's integral")


def _check_the_state(request: Request) -> None:
    store = request.schedule.store
    word = request.word
    has_matrices = word.has_a_whole_b_side or any_is_whole(word.a_side)
    if has_matrices and (request.has_an_integral or request.divides_out_a):
        raise ValueError(
            f"with a correlated state or a large matrix, {store.in_refusals} gives neither the "
            "scrambling bath nor the normalised reduced OTOC"
        )
    evolves = request.moves_b or request.has_an_integral
    if evolves and math.prod(map(len, request.evolving_state.values())) > store.most_states:
        raise LimitError(
            f"with a state or with decay, {store.in_refusals} takes up to "
            f"{math.log2(store.most_states):.0f} qubits; use a shorter chain"
        )


def _check(request: Request, system: Model | Cycle) -> None:
    word = request.word
    _check_the_bath(request)
    _check_the_state(request)
    if request.has_an_integral:
        _check_the_integral(request, system)
    if request.divides_out_a:
        for mean, size in zip(word.means_of_a_side, word.a_sizes, strict=True):
            require_a_normalisation(mean, 1e-12 * size, "B")
    elif request.normalised:
        require_a_normalisation(word.mean_of_b_side, 1e-12 * word.b_size)


def _cost(requests: Sequence[Request], most: int) -> tuple[Work, float]:
    """For requests that run in turn."""
    works, sizes = zip(*(forecast(request, most) for request in requests), strict=True)
    return sum(works, Work()), max(sizes)


def _batches(request: Request, most: int) -> list[Request]:
    """Its cases together; or one by one, if only then does the state's cone fit in the memory."""
    cases = request.word.cases
    if len(cases) == 1 or not request.holds_a_state or forecast(request, most)[1] <= memory_limit():
        return [request]
    return [replace(request, word=replace(request.word, cases=[case])) for case in cases]


def _refined(request: Request, most: int, tol: float, progress: bool) -> Refined:
    store = request.schedule.store
    # BLAS's threads only slow the small matrices of a cut.
    threads = one_core if most and not request.has_an_integral else contextlib.nullcontext

    def compute(effort: Effort) -> Run:
        with progress_bar(progress, store.in_words(effort.limit)) as advance, threads():
            return run_once(request, effort, advance)

    found = refined(compute, most, tol, request)
    if request.normalised and not request.closes_with_b:
        # Unless the normalisation is ⟨B(t) B(t)⟩, it can pass through 0. A ratio that is this
        # uncertain then has no bound.
        found.error[found.error > _LARGEST_ERROR_OF_A_RATIO] = np.inf
    return found


def _reach(errors: Array, times: Array, remedy: str, keyword: str) -> str:
    """If an error is too large, it warns, and gives a line for `method`."""
    trusted = np.maximum.accumulate(errors.max(axis=0)) <= TRUSTED_ERROR
    if trusted.all():
        warn_if_missed(errors, TRUSTED_ERROR, remedy)  # for a caller that reports errors itself
        return ""
    if trusted.any():
        reach = f"the curve can be trusted up to t = {times[trusted][-1]:g}"
        cure = f"Later times need {remedy}"
    else:
        reach = "the curve can be trusted at none of these times"
        cure = f"They need {remedy}"
    reason = f"with {keyword} that stands in for tol, and {reach}. {cure}"
    warn_if_missed(errors, TRUSTED_ERROR, reason, stacklevel=6)
    return f"\ncaution: {reach}"


def _solve(
    problem: Problem,
    word: Word,
    terms: list[tuple[float, list[Request]]],
    most: int,
    progress: bool,
) -> Solution:
    """`terms` has each word's weight, and its batches of cases."""
    tol = problem.tol / sum(abs(weight) for weight, _ in terms)
    shape = (sum(len(request.sizes) for request in terms[0][1]), len(problem.times))
    full, reduced = np.zeros((2, *shape), dtype=complex)
    error = np.zeros(shape)
    for weight, batches in terms:
        found = [_refined(request, most, tol, progress) for request in batches]
        sizes = np.concatenate([request.sizes for request in batches])
        full += weight * sizes[:, None] * np.vstack([x.full for x in found])
        reduced += weight * sizes[:, None] * np.vstack([x.reduced for x in found])
        errors = np.where(sizes[:, None], np.vstack([x.error for x in found]), 0.0)
        error += abs(weight) * sizes[:, None] * errors
    sizes *= max(abs(weight) for weight, _ in terms)  # those of the largest term

    store = batches[0].schedule.store
    worst = max(found, key=lambda x: x.error.max())
    method = store.in_words(max(x.effort.limit for x in found))
    relative = np.nan_to_num(error / np.where(sizes, sizes, 1)[:, None], nan=np.inf, posinf=np.inf)
    if store.keyword:
        method += _reach(relative, problem.times, worst.remedy, store.keyword)
    else:
        warn_if_missed(relative, problem.tol, worst.remedy, stacklevel=5)
    return Solution(
        full,
        reduced,
        full - reduced,
        error,
        method,
        batches[0].is_unitary,
        lambda: systems_record(problem) | word.record(),
        TRUSTED_ERROR * sizes if store.keyword else None,
    )


def plan_on(store: Store, problem: Problem, word_sum: WordSum | None = None) -> Plan[Solver]:
    """It raises if the store cannot give the problem at any cost."""
    _check_the_replicas(problem, store)
    schedules = [Schedule(way, problem.times, store, problem.dynamics) for way in problem.ways]
    schedule, way_back = schedules[0], schedules[-1]
    word = Word.of(problem, schedule.dims, store)
    most = problem.limits.get(store.keyword, 0)
    terms = []
    for weight, own in word_sum(word) if word_sum else [(1.0, word)]:
        asked = problem.bath, problem.normalised, problem.wants_reduced, problem.by_size
        request = Request(schedule, way_back, own, *asked)
        _check(request, problem.system)
        terms.append((weight, _batches(request, most)))
    work, size = _cost([request for _, batches in terms for request in batches], most)
    return Plan(store.name, work, size, partial(_solve, problem, word, terms, most))


def _operator_record(operator: DrivenTerms) -> list[dict[str, Any]]:
    return [part.record() for part in operator.parts]


def systems_record(problem: Problem) -> dict[str, Any]:
    record = _system_record(problem.system)
    if problem.backward is None:
        return record
    return record | {"backward": _system_record(problem.backward)}


def _system_record(system: Model | Cycle | Layer) -> dict[str, Any]:
    """What a saved result keeps of a system, from its terms if it has them."""
    if isinstance(system, Layer):
        return system.record
    if isinstance(system, Cycle):
        pieces = [_system_record(x) | {"duration": time} for x, time in system.pieces]
        return {"cycle": pieces} | system.origin
    if system.terms is None or system.own_ancilla:
        return system.record
    return {
        "hamiltonian": _operator_record(system.terms.hamiltonian),
        "jumps": [*map(_operator_record, system.terms.jumps)],
        "convention": system.convention,
    }
