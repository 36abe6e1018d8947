"""Checks of numbers, names, steps and times."""

from __future__ import annotations

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from otoccore.runtime._limits import LimitError
from otoccore.runtime._types import BATHS, Array, Bath, IntArray, Label, RealArray

MAX_REPLICAS = 12
MAX_STEPS = 10**15  # below 2**53, so that every step is an exact float


def nearest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest valid one, or all of them."""
    by_fold = {option.casefold(): option for option in valid}
    close = difflib.get_close_matches(name[:100].casefold(), by_fold, n=1, cutoff=0.5)
    if close:
        return f"did you mean {by_fold[close[0]]!r}?"
    return "use one of " + ", ".join(sorted(by_fold.values()))


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    options = list(valid)
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(f"unknown {name} {value!r}; {nearest(str(value), options)}")


def real(name: str, value: object, *, positive: bool = False) -> float:
    """A finite real number that is not negative."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    if number < 0 or (positive and number == 0):
        raise ValueError(f"{name} must be {'positive' if positive else '0 or more'}, got {value}")
    return number


def whole(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    number = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return number


def as_label(name: str, value: object) -> Label:
    """The name of an environment."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a label, which is a whole number or a text, got {value!r}")
    return int(value)


def _nonnegative(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(values)
    except ValueError:
        raise ValueError(f"{name} must be a number or a regular sequence of numbers") from None
    if array.dtype.kind == "O" and all(type(v) in (int, float) for v in array.flat):
        array = np.array([real(name, v) for v in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or a sequence of them, got {values!r}")
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one value")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, got {array.min()}")
    return array


def as_times(times: ArrayLike, name: str = "times") -> RealArray:
    return _nonnegative(name, times).astype(float)


def as_steps(steps: ArrayLike) -> IntArray:
    array = _nonnegative("steps", steps)
    fractional = array != np.floor(array)
    if fractional.any():
        raise ValueError(
            f"steps must be whole numbers, got {float(array[fractional][0])!r}; "
            "to turn a time into steps, use circuit.steps_for(time, dt)"
        )
    if float(array.max()) > MAX_STEPS:
        raise ValueError(f"steps must be at most {MAX_STEPS:.0e}, got {array.max():.3g}")
    return array.astype(np.int64)


def steps_for(time: float, dt: float) -> int:
    """The depth n with n Δt = t. A time that is no multiple of Δt is an error, and never rounded.

    Args:
        time, dt: t and Δt.

    Returns:
        A whole number.

    >>> circuit.steps_for(0.3, dt=0.1)
    3
    """
    time = real("time", time)
    dt = real("dt", dt, positive=True)
    ratio = time / dt
    if ratio > MAX_STEPS:
        raise ValueError(f"time / dt is {ratio:.3g} steps, above {MAX_STEPS:.0e}; use a larger dt")
    steps = round(ratio)
    if abs(ratio - steps) > min(1e-14 * ratio, 0.25):
        count = max(steps, 1)
        raise ValueError(
            f"time {time!r} is not a multiple of dt {dt!r} ({ratio:.15g} steps); "
            f"use dt = {time / count!r} or time = {count * dt:.15g}"
        )
    return steps


def as_bath(bath: object) -> Bath:
    """The scrambling bath comes back as "infinite", which is its name in saved files."""
    if isinstance(bath, str):
        if bath in ("scrambling", "infinite"):
            return "infinite"
        if bath in BATHS:
            return cast(Bath, bath)
        raise ValueError(f"bath must be one of {list(BATHS)}, or a whole number d_E, got {bath!r}")
    return whole("bath", bath)


def as_seed(seed: object) -> int:
    """The given seed, or a new one that is small enough for any JSON reader."""
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    return whole("seed", seed, 0)


def as_replicas(replicas: object) -> int:
    k = whole("replicas", replicas)
    if k > MAX_REPLICAS:
        raise LimitError(f"replicas={k} is too large: the limit is {MAX_REPLICAS} replicas")
    return k


def as_sign(convention: object, matters: bool) -> int:
    """1 for A → U A U†, and −1 for U† A U. Where the choice `matters`, silence gets a warning."""
    if convention is None and matters:
        warnings.warn(
            "with decay or a drive, or a complex H or jump, the sign convention changes the "
            'values. This is the paper\'s, A → U A U†. Say convention="paper" to keep it, or '
            'convention="textbook" for U† A U, as in QuTiP\'s correlation functions',
            stacklevel=3,
        )
    name = (
        "paper" if convention is None else choice("convention", convention, ["paper", "textbook"])
    )
    return 1 if name == "paper" else -1


class NotGiven(int):
    """A default that can be told from the same number, given by the user."""


class _NotGivenTolerance(float):
    """As `NotGiven`."""


TIGHT_TOL: float = _NotGivenTolerance(1e-10)
CONE_TOL: float = _NotGivenTolerance(1e-8)
_TOL_ON_A_GRID = 1e-6


def is_a_default(tol: float) -> bool:
    return isinstance(tol, _NotGivenTolerance)


def as_tol(tol: float, on_a_grid: bool) -> float:
    """The default is looser for a job on a grid of times, as one with memory is."""
    if is_a_default(tol):
        return _TOL_ON_A_GRID if on_a_grid else tol
    return real("tol", tol, positive=True)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
