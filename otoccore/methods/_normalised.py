"""A correlator divided by its value with every A replaced by 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Observable, Observables, mean_trace
from otoccore.runtime import EPS, Array, Bath, Values, errors_of

# The echo's normalisation may be very small, so its tolerance is a small share of `tol`, with a
# cap.
_SHARPER = 1e-4
_LOOSEST = 1e-10  # the cap


def _refuse_zero(norm: Array, errors: Array, ends: Array, what: str) -> None:
    if (lost := abs(norm) <= 10 * errors.sum(axis=-1)).any():
        raise ValueError(
            "the normalisation, which is the value with every A replaced by 1, vanishes "
            + what.format(ends[lost][0])
        )


def plain_or_normalised(
    compute: Callable[[list[Observables], float], list[Values]],
    cases: list[Observables],
    ends: Array,
    bath: Bath,
    tol: float,
    normalised: bool,
) -> tuple[list[Values], float]:
    """Values to be multiplied by each case's scale; and the errors' factor against `tol`.

    `compute` takes cases and a tolerance. Only the echo's normalisation changes with the time.
    """
    x = cases[0]
    if not normalised:
        return compute(cases, tol), x.gain

    one = Observable(sp.eye_array(x.dim, dtype=complex, format="csr"))
    ones = replace(x, a_side=(one,) * len(x.a_side))
    b_side = [b.operator / (b.norm or 1.0) for b in x.per_replica(x.b_side)]
    start = mean_trace(reduce(matmul, b_side))
    norm = np.full(len(ends), start)
    norm_errors = errors_of(round_off=np.full(len(ends), 4 * x.replicas * EPS))
    _refuse_zero(norm, norm_errors, ends, "since the mean of B₁ … B_k is 0; leave out normalised")
    sharp = min(_SHARPER * tol, _LOOSEST)
    plain: list[Values] = []
    if bath == "echo":
        if x.replicas == 2:  # the same evolution then serves the cases too
            *plain, without_a = compute([*cases, ones], sharp)
        else:
            (without_a,) = compute([ones], sharp)
        norm = without_a.full
        norm_errors = without_a.errors
        _refuse_zero(norm, norm_errors, ends, "within its error at {:g}; ask for earlier times")

    least = np.minimum(abs(norm), abs(start)) - norm_errors.sum(axis=-1)
    needed = tol * x.gain * float(least.min()) / 2
    reached = x.gain * max((values.error.max() for values in plain), default=0.0)
    too_coarse = needed < min(sharp, reached)  # the division magnifies what the first run left
    if not plain or too_coarse:
        plain = compute(cases, needed)
    found = []
    for values in plain:
        full = values.full / norm
        reduced = values.reduced / start
        largest = np.maximum(abs(full), abs(reduced))
        errors = (values.errors + largest[:, None] * norm_errors) / least[:, None]
        found.append(Values(reduced, full - reduced, errors, values.how) * (1 / ones.scale))
    return found, ones.scale
