"""A correlator divided by its value with every A replaced by 1.

The reduced OTOC loses A and not B, so it is divided by its value with every B replaced by 1.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import matmul
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Observable, Observables, mean_trace
from otoccore.runtime import EPS, Array, Bath, Values, errors_of

_SHARPER = 1e-4  # the echo's normalisation may be very small, so it gets this share of `tol`
_LOOSEST = 1e-10  # and at most this tolerance

Compute: TypeAlias = Callable[[list[Observables], float], list[Values]]


def divides_out_a(bath: Bath, replicas: int) -> bool:
    """Whether the normalisation is the value with B = 1, which holds the decay of A."""
    return bath == "reduced" and replicas > 1


def sharpened(tol: float) -> float:
    """The tolerance for the two sides of a ratio whose denominator may have decayed."""
    return min(_SHARPER * tol, _LOOSEST)


def _vanishes(replaced: str) -> str:
    return f"the normalisation, which is the value with every {replaced} replaced by 1, vanishes"


def require_a_normalisation(at_the_start: complex, noise: float, replaced: str = "A") -> None:
    kept = "B₁ … B_k" if replaced == "A" else "A₁ … A_k"
    if abs(at_the_start) <= noise:
        raise ValueError(
            f"{_vanishes(replaced)} since the mean of {kept} is 0; leave out normalised"
        )


def _require_it_to_last(norm: Array, errors: Array, ends: Array, replaced: str = "A") -> None:
    if (lost := abs(norm) <= 10 * errors.sum(axis=-1)).any():
        raise ValueError(
            f"{_vanishes(replaced)} within its error at {ends[lost][0]:g}; ask for earlier times"
        )


def _by_the_value_without_b(
    compute: Compute, cases: list[Observables], ends: Array, sharp: float
) -> tuple[list[Values], Array]:
    """As `plain_or_normalised`. Each case has a normalisation of its own."""
    b_side = cases[0].without_b().b_side
    without_b = [replace(x, b_side=b_side) for x in cases]
    for x in without_b:
        letters = [y.operator / (y.norm or 1.0) for y in (*x.per_replica(x.a_side), b_side[-1])]
        require_a_normalisation(mean_trace(reduce(matmul, letters)), 40 * x.replicas * EPS, "B")
    found = []
    for x, values, norm in zip(
        without_b, compute(cases, sharp), compute(without_b, sharp), strict=True
    ):
        _require_it_to_last(norm.full, norm.errors, ends, "B")
        ratio = values.full / norm.full
        least = abs(norm.full) - norm.error
        errors = (values.errors + abs(ratio)[:, None] * norm.errors) / least[:, None]
        found.append(Values(ratio, np.zeros_like(ratio), errors, values.how) * (1 / x.scale))
    return found, np.array([x.scale for x in without_b])


def plain_or_normalised(
    compute: Compute,
    cases: list[Observables],
    ends: Array,
    bath: Bath,
    tol: float,
    normalised: bool,
    sharp: float = 0.0,
) -> tuple[list[Values], Array | float]:
    """Values to be multiplied by each case's scale; and the errors' factor against `tol`.

    `compute` takes cases and a tolerance. The value with A = 1 changes with the time only for the
    echo. A method that cannot afford the `sharpened` tolerance gives its own, as `sharp`.
    """
    x = cases[0]
    sharp = sharp or sharpened(tol)
    if not normalised:
        return compute(cases, tol), x.gain
    if divides_out_a(bath, x.replicas):
        return _by_the_value_without_b(compute, cases, ends, sharp)

    one = Observable(sp.eye_array(x.dim, dtype=complex, format="csr"))
    ones = replace(x, a_side=(one,) * len(x.a_side))
    b_side = [b.operator / (b.norm or 1.0) for b in x.per_replica(x.b_side)]
    start = mean_trace(reduce(matmul, b_side))
    norm = np.full(len(ends), start)
    norm_errors = errors_of(round_off=np.full(len(ends), 4 * x.replicas * EPS))
    require_a_normalisation(start, 40 * x.replicas * EPS)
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
