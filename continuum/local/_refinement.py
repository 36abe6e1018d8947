"""Raising what a store keeps, halving the step and adding nodes; and the error that this shows.

The errors are estimates. `benchmarks/calibration.py` tests them against the exact methods.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from continuum.local._effects import Run
from continuum.local._request import Request
from continuum.local._schedule import Effort
from otoccore.runtime import CAUSES, EPS, Array
from otoccore.stores import Store

TRUSTED_ERROR = 0.05
# The next three were fitted to 600 chains of `benchmarks/calibration.py`, and then raised until the
# campaign's structured models passed too.
_PER_CHANGE = 0.75  # the truncation's error, for each unit of change from half the limit
_PER_STEP_CHANGE = 1.6  # a step's error is 4/3 of the change from halving it, once that is small
_SHARE_OF_THE_WORST_SITE = 0.1  # of its change, which is added to that of the values
_CRUDE_LIMIT = 9  # below this one, half the limit holds so little that the share must be larger
_SHARE_IN_A_BOUND = 2.0  # with this share, no model has been seen to miss by more than the change
_FINEST = 1e-4  # a store that cuts does not refine its steps and nodes for a smaller error
_MOST_HALVINGS = 5
_MOST_MORE_NODES = 6
_LEAST_NEGLIGIBLE = 1e-28  # of the squared norm; below it lies round-off


class Refined(NamedTuple):
    """For operators of norm 1, with the axes (case, output)."""

    full: Array
    reduced: Array
    error: Array
    effort: Effort
    remedy: str


def change(first: Run, second: Run, share: float = _SHARE_OF_THE_WORST_SITE) -> Array:
    """By output: the largest change of the values, at that time or before.

    Two curves can cross at a value, and two limits can both be blind to its site. So a share of the
    largest change on any site is added. For the same reason, the changes at an integral's nodes are
    added without their signs.
    """
    each = np.maximum(abs(first.full - second.full), abs(first.reduced - second.reduced))
    of_values = each.max(axis=0)
    for (case, output), by_node in first.integrands.items():
        by_node = abs(by_node - second.integrands[case, output])
        of_values[output] = np.maximum(of_values[output], by_node.sum())
    of_worst_site = np.zeros_like(of_values)
    for (case, output), probe in first.probes.items():
        by_site = abs(probe - second.probes[case, output]).sum(axis=1)
        of_worst_site[output] = np.maximum(of_worst_site[output], by_site.max())
    found = of_values + share * of_worst_site
    return np.asarray(np.maximum.accumulate(np.nan_to_num(found, nan=np.inf, posinf=np.inf)))


def truncation_error(run: Run, with_half: Run, share: float) -> Array:
    """It is 0 at the times up to which everything has fitted in the limit."""
    cut = np.maximum.accumulate(run.cut)
    return np.where(cut > 0, _PER_CHANGE * change(run, with_half, share) + cut, 0.0)


class _AtALimit(NamedTuple):
    """A run, and the `smaller` limit that it is compared with: its own, if nothing was cut.

    `truncation` estimates the error of its values, and `worst_truncation` that on any site.
    """

    limit: int
    smaller: int
    run: Run
    truncation: Array
    worst_truncation: Array


def _raise_the_limit(
    run_with: Callable[[Effort], Run], least: Effort, limits: list[int], tol: float
) -> _AtALimit:
    """From the limit of `least` on, until the truncation takes no more than half of `tol`."""
    for half, limit in itertools.pairwise([0, *limits]):
        if limit < least.limit:
            continue
        run = run_with(least._replace(limit=limit))
        if not run.cut.any():
            return _AtALimit(limit, limit, run, np.zeros_like(run.cut), np.zeros_like(run.cut))
        if half:
            with_half = run_with(least._replace(limit=half))
            share = _SHARE_OF_THE_WORST_SITE * max(1.0, _CRUDE_LIMIT / limit) ** 2
            errors = (truncation_error(run, with_half, x) for x in (share, _SHARE_IN_A_BOUND))
            best = _AtALimit(limit, half, run, *errors)
            if best.truncation.max() <= tol / 2:
                break
    return best


def _change_at_a_third_step(
    run_with: Callable[[Effort], Run], coarse: Effort, blur: Array
) -> Array:
    """The change from halving the step of `coarse`, as another pair of steps predicts it.

    Two runs can agree by chance, as on the two sides of a peak. Each halving should change the
    values a quarter as much as the last. Up to `blur` of a change may come from the truncation.
    """

    def run(further_halvings: int) -> Run:
        return run_with(coarse._replace(halvings=coarse.halvings + further_halvings))

    if coarse.halvings:
        return change(run(-1), run(0)) / 4
    return np.asarray(4 * (change(run(1), run(2)) - np.minimum(blur, 1.0)))


def _with_step_error(
    run_with: Callable[[Effort], Run], effort: Effort, best: _AtALimit, request: Request
) -> tuple[Array, Array, Array]:
    """(full, reduced, the time step's error), from runs that differ only in their steps.

    Truncation blurs the difference of the runs. Where that blur is below an eighth of the step's
    error, the term of order Δt² is extrapolated away. A quarter of the error is then kept for the
    higher orders, and twice the blur is added, because the extrapolation magnifies it by 4/3.
    """
    coarse = run_with(effort)
    fine = run_with(effort._replace(halvings=effort.halvings + 1))
    blur = np.maximum.accumulate(fine.cut + fine.dropped + coarse.dropped) + best.worst_truncation
    from_halving = change(coarse, fine)
    # Among dense outputs, a value's neighbours show the change.
    if any(schedule.has_sparse_outputs for schedule in request.schedules):
        from_halving = np.fmax(from_halving, _change_at_a_third_step(run_with, effort, blur))
    error = _PER_STEP_CHANGE * from_halving
    clear = blur < error / 8
    full = best.run.full + np.where(clear, 4 / 3 * (fine.full - coarse.full), 0)
    reduced = best.run.reduced + np.where(clear, 4 / 3 * (fine.reduced - coarse.reduced), 0)
    return full, reduced, np.where(clear, error / 4 + 2 * blur, error)


def _part_with_an_unmeasured_step(best: _AtALimit, with_smaller: Run) -> Array:
    """The step was tested at the smaller limit, and so not on what that cuts off the operator.

    So the whole change between the two limits counts, and a larger limit is the cure. Where the
    larger one has cut too, the truncation holds that change already.
    """
    return np.where(best.truncation == 0, change(best.run, with_smaller), 0.0)


def _excess(error: Array, truncation: Array, tol: float) -> float:
    """How many times too large a part of the error is, at the times that the limit allows.

    It may always take half of `tol`. It may also be as large as the truncation, up to a fifth of
    `TRUSTED_ERROR`: more would shorten the time for which the curve is trusted.
    """
    largest = float(error[truncation <= TRUSTED_ERROR].max(initial=0))
    beside_truncation = min(float(truncation.max()), TRUSTED_ERROR / 5)
    return largest / max(tol / 2, beside_truncation)


def _dropped_error(run: Run, store: Store) -> Array:
    """It is infinite where a value has underflowed."""
    finite = np.isfinite(run.dropped) & np.isfinite(run.full).all(axis=0)
    return np.where(finite, run.dropped + store.round_off, np.inf)


def _exact_cause(quadrature: Array, error: Array) -> str:
    """What makes the largest error of a store that keeps everything."""
    cause = "quadrature" if quadrature.max() > error.max() / 2 else "round_off"
    return f"most of it is {CAUSES[cause]}"


def refined(compute: Callable[[Effort], Run], most: int, tol: float, request: Request) -> Refined:
    """With a limit of up to `most`.

    What counts as negligible, the integral's nodes and the time step are refined until none of
    them makes the largest error.
    """
    run_with = functools.cache(compute)
    store = request.schedule.store
    limits = store.limits(most)
    effort = Effort(limits[0], 0, store.negligible)
    aim = max(tol, 2 * _FINEST) if store.keyword else tol  # for all but the truncation
    last_excess = math.inf
    while True:
        best = _raise_the_limit(run_with, effort, limits, tol)
        effort = effort._replace(limit=best.limit)
        dropped = _dropped_error(best.run, store)
        excess = min(_excess(dropped, best.truncation, aim), 1 / EPS)
        if excess > 1 and effort.negligible > _LEAST_NEGLIGIBLE:
            # The threshold is a squared norm, and we aim ten times below what is needed.
            smaller = effort.negligible / (10 * excess) ** 2
            effort = effort._replace(negligible=max(smaller, _LEAST_NEGLIGIBLE))
            continue

        full, reduced, stepping = best.run.full, best.run.reduced, np.zeros_like(dropped)
        # The step's error is measured with the smaller limit, which costs an eighth or less.
        coarse = effort._replace(limit=best.smaller)
        if not request.exact:
            full, reduced, stepping = _with_step_error(run_with, coarse, best, request)

        # The errors of the steps make the integrand rough, and more nodes would not cure that.
        quadrature = best.run.quadrature.max(axis=0)
        excess = _excess(quadrature - stepping, best.truncation + dropped, aim)
        if excess > 1 and effort.more_nodes < _MOST_MORE_NODES:
            effort = effort._replace(more_nodes=effort.more_nodes + 1)
            continue

        excess = _excess(stepping, best.truncation + dropped, aim)
        halving_helps = excess < last_excess / 2
        if excess <= 1 or not halving_helps or effort.halvings == _MOST_HALVINGS:
            break
        last_excess = excess
        halvings = effort.halvings + math.ceil(math.log(min(excess, 1 / EPS), 4))  # each gains 4
        effort = effort._replace(halvings=min(halvings, _MOST_HALVINGS))

    truncation = best.truncation
    if not request.exact:
        truncation = truncation + _part_with_an_unmeasured_step(best, run_with(coarse))
    in_places = np.sum([schedule.error for schedule in request.schedules], axis=0)
    error = truncation + stepping + dropped + best.run.quadrature + in_places
    causes = {
        f"a larger {store.keyword}": truncation.max(),
        "a rotating frame": max(stepping.max(), quadrature.max()),
        "longer pulses, whose edges the rounding of a time does not blur": in_places.max(),
    }
    if not store.keyword:
        return Refined(full, reduced, error, effort, _exact_cause(quadrature, error))
    is_emptied = store.bounds_its_cuts and np.isinf(truncation).any()  # by its cuts, not by noise
    if effort.negligible <= _LEAST_NEGLIGIBLE and not is_emptied:
        causes = {"less noise: the normalisation is lost in round-off": dropped.max()} | causes
    return Refined(full, reduced, error, effort, max(causes, key=causes.__getitem__))
