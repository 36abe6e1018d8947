"""The choice of how to solve a problem: in a store, on state vectors, or with D×D matrices."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial

from circuit import Cycle
from continuum._problem import Problem, Sampling, Solution, Solver
from continuum.local import WordSum, commutator_words, plan_on
from continuum.sampling import VECTORS, exact_plan_on_vectors, plan_by_sampling
from continuum.solving._with_memory import on_matrices
from otoccore.operators import has_a_matrix, require_a_matrix
from otoccore.runtime import (
    WITH_A_LIMIT,
    WITH_SAMPLES,
    Plan,
    TooLargeError,
    announce,
    choose,
    costs,
    forced,
    is_a_default,
    is_forcing,
    is_heard,
    remark,
    require_memory,
    require_time,
    show_seconds,
)
from otoccore.stores import STORES, Store, selected_store

# What the methods on matrices take at the least, for each different piece. Timed on 3 to 8 qubits.
_SECONDS_FOR_A_PIECE = 0.005
_SECONDS_FOR_AN_ENTRY = 2e-8
_LARGEST_COMPARED_DIM = 2**12  # past it, even planning on matrices takes seconds
_COMPARED_SECONDS = 10.0  # a store that was asked for and takes longer is compared with the rest

_ADVISED_SAMPLES = 100
_MOST_SITES_TO_ADVISE = 100  # on more, finding out would delay a refusal by many seconds

_REFUSALS = (ValueError, TypeError, TooLargeError)


def _exact_stores(problem: Problem) -> list[Store]:
    """Those worth a plan. A small system without gates is quicker on matrices."""
    stores = [store for store in STORES if not store.keyword and not problem.has_memory]
    if is_forcing() and _has_matrices(problem):
        return [store for store in stores if forced([store.name])]
    has_gates = isinstance(problem.system, Cycle) and problem.system.layers
    return stores if has_gates or problem.system.dim >= costs.LOCAL_DIM else []


def _on_vectors(problem: Problem) -> Plan[Solver] | None:
    """The exact plan on state vectors, if there is one and it is worth making."""
    if problem.by_size:
        return None
    if is_forcing() and _has_matrices(problem):
        return exact_plan_on_vectors(problem) if forced([VECTORS]) else None
    return exact_plan_on_vectors(problem) if problem.system.dim >= costs.LOCAL_DIM else None


def _beats_any_matrices(plan: Plan[Solver], problem: Problem) -> bool:
    """Whether it is so quick that a plan on matrices would be a waste of time."""
    system = problem.system
    pieces = len(system.pieces) if isinstance(system, Cycle) else 1
    entries = float(min(system.dim, 2**20)) ** 2
    least = pieces * (_SECONDS_FOR_A_PIECE + _SECONDS_FOR_AN_ENTRY * entries)
    return not plan.obstacle and (plan.seconds <= least or is_forcing())


def _has_matrices(problem: Problem) -> bool:
    return has_a_matrix(problem.system.site_dims)


def _advice(problem: Problem, first: str, word_sum: WordSum | None, reason: str = "") -> str:
    """It names a store's keyword only if that would be accepted.

    If one is refused for the same `reason` as the exact stores, the input has a fault.
    """
    found = [first]
    for keyword, advice in WITH_A_LIMIT.items():
        try:
            plan_on_selected(replace(problem, limits={keyword: 2}), word_sum)
        except _REFUSALS as refusal:
            if str(refusal) == reason:
                raise refusal from None
        else:
            found.append(advice)
    return "; or ".join(found)


def _guarded(plan: Plan[Solver], problem: Problem, word_sum: WordSum | None) -> Plan[Solver]:
    """A store's plan, which is refused when it is run if it breaks a limit."""

    def run(progress: bool) -> Solution:
        advice = _advice(problem, "use a shorter time", word_sum) if plan.obstacle else ""
        plan.require(f"holding the sites that are reached as {plan.name}", advice)
        return plan.run(progress)

    return replace(plan, run=run)


def exact_store_plan(problem: Problem, word_sum: WordSum | None = None) -> Plan[Solver] | None:
    """The best on vectors, or on a store that keeps everything; or None if they all refuse.

    A refusal may be for a fault of the input. The methods on matrices then name that fault. Where
    there are no matrices, this raises with the first store's reason.
    """
    plans: list[Plan[Solver]] = []
    reasons = []
    for store in _exact_stores(problem):
        if any(not x.obstacle and x.seconds < store.least_seconds for x in plans):
            continue
        try:
            plans.append(_guarded(plan_on(store, problem, word_sum), problem, word_sum))
        except _REFUSALS as refusal:
            reasons.append(str(refusal))
    with contextlib.suppress(*_REFUSALS):
        if word_sum is None and (on_vectors := _on_vectors(problem)):
            plans.append(_guarded(on_vectors, problem, None))
    if reasons and not plans and not _has_matrices(problem):
        advice = _advice(problem, "use fewer sites", word_sum, reasons[0])
        cause = f"It cannot be followed on its cone alone, since {reasons[0]}"
        require_a_matrix(problem.system.site_dims, f"{advice}. {cause}")
    return choose(plans) if plans else None


def _with_the_matrices(on_a_store: Plan[Solver] | None, problem: Problem) -> Plan[Solver]:
    """The best plan that is exact."""
    if on_a_store is None:
        return on_matrices(problem).plan()
    if _beats_any_matrices(on_a_store, problem) or not _has_matrices(problem):
        return on_a_store
    return choose([on_a_store, on_matrices(problem).plan()])


def _remark_on_a_faster_way(plan: Plan[Solver], problem: Problem, keyword: str) -> None:
    """It says so if a long, approximate run could be exact in less time."""
    if plan.seconds < _COMPARED_SECONDS or not is_heard() or problem.by_size:
        return
    exact = replace(problem, limits={})
    with contextlib.suppress(*_REFUSALS):
        best = exact_store_plan(exact)
        if problem.system.dim <= _LARGEST_COMPARED_DIM:
            best = _with_the_matrices(best, exact)
        if best and not best.obstacle and best.seconds < plan.seconds:
            exact_time, own_time = (show_seconds(max(x.seconds, 2)) for x in (best, plan))
            remark(
                f"without {keyword} the values are exact, and take about {exact_time} in place of "
                f"up to {own_time}"
            )


def plan_on_selected(problem: Problem, word_sum: WordSum | None = None) -> Plan[Solver]:
    """That on the store which the problem's `limits` select."""
    store = selected_store(problem.limits)
    plan = plan_on(store, problem, word_sum)

    def run(progress: bool) -> Solution:
        require_memory(f"the store of {store.name}", plan.bytes, f"use a smaller {store.keyword}")
        announce(f"the run by {store.name}", plan.seconds)  # it may meet `tol` much sooner
        _remark_on_a_faster_way(plan, problem, store.keyword)
        return plan.run(progress)

    return replace(plan, run=run)


def _by_sampling(problem: Problem) -> Plan[Solver]:
    plan = plan_by_sampling(problem)

    def run(progress: bool) -> Solution:
        require_memory(f"one sample by {plan.name}", plan.bytes, "use fewer sites")
        if is_a_default(problem.tol):
            require_time(f"sampling by {plan.name}", plan.seconds, "use fewer samples or times")
        else:
            announce(f"sampling by {plan.name}", plan.seconds)  # it may meet `tol` much sooner
        return plan.run(progress)

    return replace(plan, run=run)


def can_sample(problem: Problem) -> bool:
    """Whether the same problem would be accepted with `samples`."""
    if problem.has_memory or problem.limits or problem.sampling:
        return False
    if len(problem.system.site_dims) > _MOST_SITES_TO_ADVISE:
        return False
    try:
        plan = plan_by_sampling(replace(problem, sampling=Sampling(_ADVISED_SAMPLES, 0)))
    except _REFUSALS:
        return False
    return not plan.obstacle


def best_plan(problem: Problem) -> Plan[Solver]:
    """That which the user selected, or else the fastest that is exact."""
    if problem.sampling:
        return _by_sampling(problem)
    if problem.limits:
        return plan_on_selected(problem)
    return _with_the_matrices(exact_store_plan(problem), problem)


def _solve_exactly(problem: Problem, progress: bool) -> Solution:
    """Where no store is a rival, the matrices need no forecast."""
    if on_a_store := exact_store_plan(problem):
        return _with_the_matrices(on_a_store, problem).run(progress)
    return on_matrices(problem).solve(progress)


def solve(problem: Problem, progress: bool = False) -> Solution:
    """By the `best_plan`. A problem that is too large is told of `samples`, if they would serve."""
    if problem.sampling or problem.limits:
        return best_plan(problem).run(progress)
    try:
        return _solve_exactly(problem, progress)
    except TooLargeError as refusal:
        if can_sample(problem):
            raise type(refusal)(f"{refusal}. Or {WITH_SAMPLES}") from None
        raise


def needs_a_store(problem: Problem) -> bool:
    """Whether the user has selected one, or the system is too large to have matrices."""
    return bool(problem.limits) or not _has_matrices(problem)


def solve_commutator(problem: Problem, progress: bool) -> Solution:
    """The squared commutator of the problem's A's and B, for one that `needs_a_store`."""
    words = partial(commutator_words, of_evolved_b=problem.normalised and problem.bath == "echo")
    plan = plan_on_selected(problem, words) if problem.limits else exact_store_plan(problem, words)
    assert plan is not None
    found = plan.run(progress)
    full, reduced = found.full.real + 0j, found.reduced.real + 0j
    return found._replace(full=full, reduced=reduced, correction=full - reduced)
