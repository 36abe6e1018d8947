"""A correlator divided by its value with every A replaced by 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Observable, Observables, mean_trace
from otoccore.runtime import EPS, Array, Bath, Values, warn_if_missed


def _refuse_zero(norm: Array, error: Array | float, ends: Array, what: str) -> None:
    if (lost := abs(norm) <= 10 * error).any():
        raise ValueError(
            "the normalisation, which is the value with every A replaced by 1, vanishes "
            + what.format(ends[lost][0])
        )


def _normalised(
    compute: Callable[[list[Observables], float], list[Values]],
    cases: list[Observables],
    ends: Array,
    bath: Bath,
    tol: float,
) -> tuple[list[Values], float]:
    """The ratios, to be multiplied by each case's scale; and the scale of the B's alone.

    `compute` takes cases and a tolerance. Only the echo's normalisation changes with the time.
    """
    x = cases[0]
    ones = replace(x, a_side=(Observable(sp.eye_array(x.dim, dtype=complex, format="csr")),))
    start = mean_trace(
        reduce(matmul, [b.operator / (b.norm or 1.0) for b in x.per_replica(x.b_side)])
    )
    norm = np.full(len(ends), start)
    error = np.full(len(ends), 4 * x.replicas * EPS)
    _refuse_zero(norm, error, ends, "since the mean of B₁ … B_k is 0; leave out normalised")
    if bath == "echo":
        ((reduced, correction, error, _),) = compute([ones], tol * 1e-4)
        norm = reduced + correction
        _refuse_zero(norm, error, ends, "within its error at {:g}; ask for earlier times")
    least = np.minimum(abs(norm), abs(start)) - error
    found = []
    for values in compute(cases, tol * x.gain * float(least.min()) / 2):
        full = (values.reduced + values.correction) / norm
        reduced = values.reduced / start
        missed = (values.error + np.maximum(abs(full), abs(reduced)) * error) / least
        size = ones.scale
        found.append(Values(reduced / size, (full - reduced) / size, missed / size, values.method))
    return found, ones.scale


def evaluate(
    compute: Callable[[list[Observables], float], list[Values]],
    cases: list[Observables],
    ends: Array,
    bath: Bath,
    tol: float,
    normalised: bool,
    advice: str,
) -> list[Values]:
    """The values, normalised if that is asked, and with a warning if they miss `tol`."""
    found, gain = (
        _normalised(compute, cases, ends, bath, tol)
        if normalised
        else (compute(cases, tol), cases[0].gain)
    )
    warn_if_missed(gain * np.array([x.error for x in found]), tol, advice, 6)
    return found
