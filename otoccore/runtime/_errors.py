"""The parts of an error estimate, and the warning that names the largest.

An array of `errors` has one more axis than the values, with an entry for each of the `CAUSES`.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from otoccore.runtime._types import Array

CAUSES = {
    "round_off": "round-off, which grows with the length of the evolution and its fastest rate",
    "series": "the truncation of a series for the evolution",
    "quadrature": "the quadrature over the time, which could not be refined further",
    "interpolation": "the interpolation between times; ask for fewer of them",
    "drive": "the polynomials that follow the drive, which is noisy, or so steep that the rounding "
    "of a time matters; give it in double precision, or give its pulses as pieces of a cycle",
    "grid": "the grid of times, since a finer one would take too much memory or time; use a larger "
    "tol or a shorter time, or set a very short memory to 0",
    "input": "what was rounded off the jumps to make them Hermitian; give them in double precision",
}


class AccuracyWarning(UserWarning):
    """A tolerance could not be met. The result's `.error` says what was reached.

    >>> import warnings
    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = continuum.otoc(circuit.Model(z, [x]), x, z, 1.0, tol=1e-20)
    >>> caught[0].category is circuit.AccuracyWarning
    True
    """


def errors_of(**parts: Array | float) -> Array:
    """The errors that have these parts, as in `errors_of(round_off=…, series=…)`."""
    errors = np.zeros((*np.broadcast_shapes(*map(np.shape, parts.values())), len(CAUSES)))
    for cause, part in parts.items():
        errors[..., list(CAUSES).index(cause)] = part
    return errors


def main_cause(errors: Array) -> str:
    """In words, the largest part of the largest error."""
    rows = errors.reshape(-1, len(CAUSES))
    worst = rows[rows.sum(axis=1).argmax()]
    return f"most of it is {list(CAUSES.values())[worst.argmax()]}"


@dataclass
class Unreported:
    """The largest error that got no warning of its own, and the reason for it."""

    error: float = 0.0
    reason: str = ""


_UNREPORTED = ContextVar[Unreported | None]("unreported", default=None)


@contextmanager
def errors_reported_elsewhere() -> Iterator[Unreported]:
    """No `AccuracyWarning` inside, in this thread alone. The caller passes each `.error` on."""
    unreported = Unreported()
    token = _UNREPORTED.set(unreported)
    try:
        yield unreported
    finally:
        _UNREPORTED.reset(token)


def warn_if_missed(error: Array | float, tol: float, reason: str, stacklevel: int = 3) -> None:
    worst = float(np.max(error))
    if unreported := _UNREPORTED.get():
        if worst >= unreported.error:
            unreported.error = worst
            unreported.reason = reason
    elif not worst <= tol:
        message = f"the estimated error {worst:.1e} is above the tolerance {tol:.1e}; {reason}"
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def cancellation(k: int) -> float:
    """How much larger the round-off of the k-th moment is than that of one path."""
    return float(k * 2 ** max(0, k / 2 - 1))
