"""The edges of parts that follow one another in time."""

from collections.abc import Sequence

import numpy as np

from otoccore.runtime import Array


def edges_of(durations: Sequence[float] | Array) -> Array:
    """0 and the running sums, each good to one rounding, however many parts there are."""
    added = np.asarray(durations, dtype=float)
    sums = np.cumsum(added)
    before = np.append(0, sums[:-1])
    # What each addition rounded off, by Knuth's two-sum.
    taken = sums - before
    lost = (before - (sums - taken)) + (added - taken)
    return np.append(0, sums + np.cumsum(lost))
