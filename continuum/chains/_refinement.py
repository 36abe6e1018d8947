"""Doubling the bond and halving the time step, and the error that their changes show.

The errors are estimates. `benchmarks/calibration.py` tests them against the exact methods.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from continuum.chains._chain_runs import Run
from continuum.chains._schedule import Effort
from otoccore.runtime import Array

TRUSTED_ERROR = 0.05
_FIRST_BOND = 8
_PER_CHANGE = 1.5  # the truncation's error, for each unit of change from half the bond
_PER_CUT = 1.0  # and for each unit of squared norm that was cut
_PER_STEP_CHANGE = 2.0  # a step's error is 4/3 of the change from halving it, once that is small
_FINEST = 1e-4  # the time step is not refined for a smaller error than this
_MOST_HALVINGS = 5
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
        found[output] = max(found[output], by_site.max())
    for (case, output), by_node in first.integrands.items():
        other = second.integrands[case, output]
        if len(other) == len(by_node):  # a finer step has more nodes
            found[output] = max(found[output], abs(by_node - other).sum())
    return np.asarray(np.maximum.accumulate(np.nan_to_num(found, nan=np.inf)))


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
    run_with: Callable[[int], Run], bonds: list[int], least: int, tol: float
) -> _Rung:
    """From the bond `least` on, until the truncation takes no more than half of `tol`."""
    for half, bond in itertools.pairwise([0, *bonds]):
        if bond < least:
            continue
        run = run_with(bond)
        if not run.cut.any():
            return _Rung(bond, bond, run, np.zeros_like(run.cut))
        if half:
            rung = _Rung(bond, half, run, truncation_error(run, run_with(half)))
            if rung.truncation.max() <= tol / 2:
                break
    return rung


def _with_step_error(rung: _Rung, coarse: Run, fine: Run) -> tuple[Array, Array, Array]:
    """(full, reduced, the time step's error), from two runs that differ only in their steps."""
    error = _PER_STEP_CHANGE * change(coarse, fine)
    if rung.run.cut.any() or fine.cut.any():
        return rung.run.full, rung.run.reduced, error
    # Nothing was cut, so the error of order Δt² can be cancelled.
    full = fine.full + (fine.full - coarse.full) / 3
    reduced = fine.reduced + (fine.reduced - coarse.reduced) / 3
    return full, reduced, error / 4


def _step_excess(stepping: Array, truncation: Array, tol: float) -> float:
    """How many times too large the step's error is.

    Where the truncation is large, it also changes with the step, and no step cures that.
    """
    curable = float(stepping[truncation <= TRUSTED_ERROR].max(initial=0))
    beside_truncation = min(float(truncation.max()), TRUSTED_ERROR / 5)
    return curable / max(tol / 2, _FINEST, beside_truncation)


def refined(compute: Callable[[Effort], Run], most: int, tol: float, needs_steps: bool) -> Refined:
    """With a bond of up to `most`. The time step is refined until its error is not the largest."""
    negligible = float(np.clip(tol / 1000, 3e-7, 1e-5)) ** 2
    run_with = functools.cache(lambda halvings, bond: compute(Effort(bond, halvings, negligible)))
    bonds = _bonds(most)
    bond = bonds[0]
    halvings = 0
    last_excess = math.inf
    while True:
        rung = _double_the_bond(functools.partial(run_with, halvings), bonds, bond, tol)
        bond = rung.bond
        if not needs_steps:
            full, reduced, stepping = rung.run.full, rung.run.reduced, 0 * rung.truncation
            break
        # The step's error is measured with the smaller bond, which costs an eighth or less.
        coarse = run_with(halvings, rung.smaller)
        fine = run_with(halvings + 1, rung.smaller)
        full, reduced, stepping = _with_step_error(rung, coarse, fine)
        excess = _step_excess(stepping, rung.truncation, tol)
        still_falls = excess < last_excess / 2
        if excess <= 1 or not still_falls or halvings == _MOST_HALVINGS:
            break
        last_excess = excess
        halvings = min(halvings + math.ceil(math.log(excess, 4)), _MOST_HALVINGS)

    dropped = 2 * np.sqrt(rung.run.negligible) + _ROUND_OFF
    error = rung.truncation + stepping + dropped + rung.run.quadrature
    causes = {"a larger max_bond": rung.truncation.max(), "a rotating frame": stepping.max()}
    effort = Effort(bond, halvings, negligible)
    return Refined(full, reduced, error, effort, max(causes, key=causes.__getitem__))
