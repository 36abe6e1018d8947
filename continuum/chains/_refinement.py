"""Doubling the bond and halving the time step, and the error that their changes show.

The errors are estimates. `benchmarks/calibration.py` tests them against the exact methods.
"""

from __future__ import annotations

import functools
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

    One site alone is not enough, since two curves can cross there.
    """
    found = np.maximum(abs(first.full - second.full), abs(first.reduced - second.reduced)).max(
        axis=0
    )
    for (case, output), probe in first.probes.items():
        by_site = abs(probe - second.probes[case, output]).sum(axis=1)
        found[output] = max(found[output], by_site.max())
    return np.asarray(np.maximum.accumulate(np.nan_to_num(found, nan=np.inf)))


def truncation_error(run: Run, with_half_the_bond: Run) -> Array:
    """It is 0 at the times up to which everything has fitted in the bond."""
    cut = np.maximum.accumulate(run.cut)
    return np.where(cut > 0, _PER_CHANGE * change(run, with_half_the_bond) + _PER_CUT * cut, 0.0)


def refined(compute: Callable[[Effort], Run], most: int, tol: float, needs_steps: bool) -> Refined:
    """With a bond of up to `most`. The time step is refined until its error is not the largest."""
    negligible = float(np.clip(tol / 1000, 3e-7, 1e-5)) ** 2
    run_with = functools.cache(lambda bond, halvings: compute(Effort(bond, halvings, negligible)))
    bonds = _bonds(most)
    place = 0
    halvings = 0
    last_excess = math.inf
    while True:
        bond = bonds[place]
        run = run_with(bond, halvings)
        fits = not run.cut.any()
        if not fits and place == 0:
            place += 1
            continue
        smaller = bond if fits else bonds[place - 1]
        truncation = truncation_error(run, run_with(smaller, halvings))
        if truncation.max() > tol / 2 and bond < most:
            place += 1
            continue
        full, reduced = run.full, run.reduced
        stepping = np.zeros_like(truncation)
        if not needs_steps:
            break

        # The step's error is measured with the smaller bond, which costs an eighth or less.
        finer = run_with(smaller, halvings + 1)
        stepping = _PER_STEP_CHANGE * change(run_with(smaller, halvings), finer)
        if fits and not finer.cut.any():  # nothing else differs, so the error of order Δt² cancels
            full = finer.full + (finer.full - run.full) / 3
            reduced = finer.reduced + (finer.reduced - run.reduced) / 3
            stepping = stepping / 4
        # Where the truncation is large, it also changes with the step, and no step cures that.
        curable = float(stepping[truncation <= TRUSTED_ERROR].max(initial=0))
        excess = curable / max(tol / 2, _FINEST, min(truncation.max(), TRUSTED_ERROR / 5))
        if not 1 < excess < last_excess / 2 or halvings == _MOST_HALVINGS:
            break
        last_excess = excess
        halvings = min(halvings + math.ceil(math.log(excess, 4)), _MOST_HALVINGS)

    dropped = 2 * np.sqrt(run.negligible) + _ROUND_OFF
    error = truncation + stepping + dropped + run.quadrature
    causes = {"a larger max_bond": truncation.max(), "a rotating frame": stepping.max()}
    effort = Effort(bond, halvings, negligible)
    return Refined(full, reduced, error, effort, max(causes, key=causes.__getitem__))
