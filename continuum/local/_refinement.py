"""Doubling the bond, halving the time step and adding nodes, and the error that their changes show.

The errors are estimates. `benchmarks/calibration.py` tests them against the exact methods.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from continuum.local._runs import Run
from continuum.local._schedule import Effort, Schedule
from otoccore.runtime import EPS, Array
from otoccore.stores.matrix_products import RESOLVED_SHARE

TRUSTED_ERROR = 0.05
_FIRST_BOND = 8
_PER_CHANGE = 1.5  # the truncation's error, for each unit of change from half the bond
_PER_CUT = 1.0  # and for each unit of `Run.cut`
_PER_STEP_CHANGE = 2.0  # a step's error is 4/3 of the change from halving it, once that is small
_FINEST = 1e-4  # the time step is not refined for a smaller error than this
_MOST_HALVINGS = 5
_MOST_MORE_NODES = 6
_LEAST_NEGLIGIBLE = 1e-28  # of the squared norm; below it lies round-off
_ROUND_OFF = 1e-11


class Refined(NamedTuple):
    """For operators of norm 1, with the axes (case, output)."""

    full: Array
    reduced: Array
    error: Array
    effort: Effort
    remedy: str


def _bonds(most: int) -> list[int]:
    """Each is twice the one before, and there are at least two."""
    found = [most // 2, most]
    while found[0] // 2 >= _FIRST_BOND:
        found.insert(0, found[0] // 2)
    return found


def change(first: Run, second: Run) -> Array:
    """By output: the largest on any site, at that time or before.

    One value alone is not enough, since two curves can cross there. For the same reason, the
    changes at an integral's nodes are added without their signs.
    """
    found = np.maximum(abs(first.full - second.full), abs(first.reduced - second.reduced)).max(
        axis=0
    )
    for (case, output), probe in first.probes.items():
        by_site = abs(probe - second.probes[case, output]).sum(axis=1)
        found[output] = np.maximum(found[output], by_site.max())
    for (case, output), by_node in first.integrands.items():
        by_node = abs(by_node - second.integrands[case, output])
        found[output] = np.maximum(found[output], by_node.sum())
    return np.asarray(np.maximum.accumulate(np.nan_to_num(found, nan=np.inf, posinf=np.inf)))


def truncation_error(run: Run, with_half_the_bond: Run) -> Array:
    """It is 0 at the times up to which everything has fitted in the bond."""
    cut = np.maximum.accumulate(run.cut)
    return np.where(cut > 0, _PER_CHANGE * change(run, with_half_the_bond) + _PER_CUT * cut, 0.0)


class _Rung(NamedTuple):
    """A run, and the `smaller` bond that it is compared with: its own, if nothing was cut."""

    bond: int
    smaller: int
    run: Run
    truncation: Array


def _double_the_bond(
    run_with: Callable[[Effort], Run], least: Effort, bonds: list[int], tol: float
) -> _Rung:
    """From the bond of `least` on, until the truncation takes no more than half of `tol`."""
    for half, bond in itertools.pairwise([0, *bonds]):
        if bond < least.bond:
            continue
        run = run_with(least._replace(bond=bond))
        if not run.cut.any():
            return _Rung(bond, bond, run, np.zeros_like(run.cut))
        if half:
            with_half = run_with(least._replace(bond=half))
            rung = _Rung(bond, half, run, truncation_error(run, with_half))
            if rung.truncation.max() <= tol / 2:
                break
    return rung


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
    run_with: Callable[[Effort], Run], effort: Effort, rung: _Rung, schedule: Schedule
) -> tuple[Array, Array, Array]:
    """(full, reduced, the time step's error), from runs that differ only in their steps.

    Truncation blurs the difference of the runs. Where that blur is below an eighth of the step's
    error, the term of order Δt² is extrapolated away. A quarter of the error is then kept for the
    higher orders, and twice the blur is added, because the extrapolation magnifies it by 4/3.
    """
    coarse = run_with(effort)
    fine = run_with(effort._replace(halvings=effort.halvings + 1))
    blur = rung.truncation + np.maximum.accumulate(fine.cut + fine.dropped + coarse.dropped)
    from_halving = change(coarse, fine)
    if schedule.has_sparse_outputs:  # among dense ones, a value's neighbours show the change
        from_halving = np.fmax(from_halving, _change_at_a_third_step(run_with, effort, blur))
    error = _PER_STEP_CHANGE * from_halving
    clear = blur < error / 8
    full = rung.run.full + np.where(clear, 4 / 3 * (fine.full - coarse.full), 0)
    reduced = rung.run.reduced + np.where(clear, 4 / 3 * (fine.reduced - coarse.reduced), 0)
    return full, reduced, np.where(clear, error / 4 + 2 * blur, error)


def _part_with_an_unmeasured_step(rung: _Rung, with_smaller_bond: Run) -> Array:
    """The step was tested at the smaller bond, and so not on what that bond cuts off the operator.

    So the whole change between the two bonds counts, and a larger `max_bond` is the cure. Where
    the larger bond has cut too, the truncation holds it already.
    """
    return np.where(rung.truncation == 0, change(rung.run, with_smaller_bond), 0.0)


def _excess(error: Array, truncation: Array, tol: float) -> float:
    """How many times too large a part of the error is, at the times that the bond allows.

    It may always take half of `tol`. It may also be as large as the truncation, up to a fifth of
    `TRUSTED_ERROR`: more would shorten the time for which the curve is trusted.
    """
    largest = float(error[truncation <= TRUSTED_ERROR].max(initial=0))
    beside_truncation = min(float(truncation.max()), TRUSTED_ERROR / 5)
    return largest / max(tol / 2, _FINEST, beside_truncation)


def _dropped_error(run: Run) -> Array:
    """It is infinite where a value has underflowed."""
    finite = np.isfinite(run.dropped) & np.isfinite(run.full).all(axis=0)
    return np.where(finite, run.dropped + _ROUND_OFF, np.inf)


def refined(compute: Callable[[Effort], Run], most: int, tol: float, schedule: Schedule) -> Refined:
    """With a bond of up to `most`.

    What counts as negligible, the integral's nodes and the time step are refined until none of
    them makes the largest error.
    """
    run_with = functools.cache(compute)
    bonds = _bonds(most)
    effort = Effort(bonds[0], 0, RESOLVED_SHARE)
    last_excess = math.inf
    while True:
        rung = _double_the_bond(run_with, effort, bonds, tol)
        effort = effort._replace(bond=rung.bond)
        dropped = _dropped_error(rung.run)
        excess = min(_excess(dropped, rung.truncation, tol), 1 / EPS)
        if excess > 1 and effort.negligible > _LEAST_NEGLIGIBLE:
            # The threshold is a squared norm, and we aim ten times below what is needed.
            smaller = effort.negligible / (10 * excess) ** 2
            effort = effort._replace(negligible=max(smaller, _LEAST_NEGLIGIBLE))
            continue

        full, reduced, stepping = rung.run.full, rung.run.reduced, np.zeros_like(dropped)
        # The step's error is measured with the smaller bond, which costs an eighth or less.
        coarse = effort._replace(bond=rung.smaller)
        if not schedule.exact:
            full, reduced, stepping = _with_step_error(run_with, coarse, rung, schedule)

        # The errors of the steps make the integrand rough, and more nodes would not cure that.
        quadrature = rung.run.quadrature.max(axis=0)
        excess = _excess(quadrature - stepping, rung.truncation + dropped, tol)
        if excess > 1 and effort.more_nodes < _MOST_MORE_NODES:
            effort = effort._replace(more_nodes=effort.more_nodes + 1)
            continue

        excess = _excess(stepping, rung.truncation + dropped, tol)
        halving_helps = excess < last_excess / 2
        if excess <= 1 or not halving_helps or effort.halvings == _MOST_HALVINGS:
            break
        last_excess = excess
        halvings = effort.halvings + math.ceil(math.log(min(excess, 1 / EPS), 4))  # each gains 4
        effort = effort._replace(halvings=min(halvings, _MOST_HALVINGS))

    truncation = rung.truncation
    if not schedule.exact:
        truncation = truncation + _part_with_an_unmeasured_step(rung, run_with(coarse))
    error = truncation + stepping + dropped + rung.run.quadrature + schedule.error
    causes = {
        "a larger max_bond": truncation.max(),
        "a rotating frame": max(stepping.max(), quadrature.max()),
        "longer pulses, whose edges the rounding of a time does not blur": schedule.error.max(),
    }
    if effort.negligible == _LEAST_NEGLIGIBLE:
        causes = {"less noise: the normalisation is lost in round-off": dropped.max()} | causes
    return Refined(full, reduced, error, effort, max(causes, key=causes.__getitem__))
