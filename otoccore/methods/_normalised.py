"""A correlator divided by its value with every A replaced by 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import matmul

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Observable, Observables, mean_trace
from otoccore.runtime import EPS, Array, Bath, Values, errors_of

_SHARPER = 1e-4  # the echo's normalisation may be very small, so it gets this share of `tol`
_LOOSEST = 1e-10  # and at most this tolerance
_VANISHES = "the normalisation, which is the value with every A replaced by 1, vanishes"


def require_a_normalisation(at_the_start: complex, noise: float) -> None:
    if abs(at_the_start) <= noise:
        raise ValueError(f"{_VANISHES} since the mean of B₁ … B_k is 0; leave out normalised")


def _require_it_to_last(norm: Array, errors: Array, ends: Array) -> None:
    if (lost := abs(norm) <= 10 * errors.sum(axis=-1)).any():
        raise ValueError(
            f"{_VANISHES} within its error at {ends[lost][0]:g}; ask for earlier times"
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
    require_a_normalisation(start, 40 * x.replicas * EPS)
    sharp = min(_SHARPER * tol, _LOOSEST)
    plain: list[Values] = []
    if bath == "echo":
        if x.replicas == 2:  # the same evolution then serves the cases too
            *plain, without_a = compute([*cases, ones], sharp)
        else:
            (without_a,) = compute([ones], sharp)
        norm = without_a.full
        norm_errors = without_a.errors
        _require_it_to_last(norm, norm_errors, ends)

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
