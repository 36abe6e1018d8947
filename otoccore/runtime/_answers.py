"""What a method answers: values, their errors, and a record of what ran."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otoccore.runtime._errors import errors_of, main_cause, warn_if_missed
from otoccore.runtime._types import Array


def pick(values: Array, ends: Array, wanted: Array, scale: float = 1.0) -> Array:
    """Values found at the sorted `ends`, in the shape and order that the user wanted."""
    return np.asarray(scale * values[np.searchsorted(ends, wanted)])


@dataclass(frozen=True)
class How:
    """What ran. Its text is the `method` of a result."""

    method: str
    forms: tuple[str, ...] = ()  # of the integrand, the paths and the kernel
    interpolated_from: int = 0  # times
    relaxed_after: int = 0  # periods of a cycle
    block_sizes: tuple[int, ...] = ()  # those of a conserved charge

    @property
    def blocks(self) -> str:
        count = len(self.block_sizes)
        if not count:
            return ""
        noun = "block" if count == 1 else "blocks"
        return f"{count} {noun} of up to {max(self.block_sizes)} states"

    def __str__(self) -> str:
        words = [self.method, *self.forms]
        if self.interpolated_from:
            words.append(f"interpolated from {self.interpolated_from} times")
        if self.relaxed_after:
            words.append(f"relaxed after {self.relaxed_after} periods")
        if self.block_sizes:
            words.append(f"in {self.blocks}")
        return ", ".join(words)


@dataclass(frozen=True)
class Values:
    """A correlator for operators of norm 1, at each of a job's sorted ends."""

    reduced: Array
    correction: Array
    errors: Array  # with the axes (end, cause)
    how: How

    @classmethod
    def with_round_off(cls, full: Array, reduced: Array, round_off: Array, method: str) -> Values:
        """For a method that makes no other approximation."""
        return cls(reduced, full - reduced, errors_of(round_off=round_off), How(method))

    @property
    def full(self) -> Array:
        return np.asarray(self.reduced + self.correction)

    @property
    def error(self) -> Array:
        return np.asarray(self.errors.sum(axis=-1))

    def __getitem__(self, indices: Array) -> Values:
        return Values(
            self.reduced[indices], self.correction[indices], self.errors[indices], self.how
        )

    def __add__(self, other: Values) -> Values:
        return Values(
            self.reduced + other.reduced,
            self.correction + other.correction,
            self.errors + other.errors,
            self.how,
        )

    def __mul__(self, weight: float) -> Values:
        return Values(
            weight * self.reduced, weight * self.correction, weight * self.errors, self.how
        )

    @staticmethod
    def joined(parts: list[Values]) -> Values:
        """The ends of each part in turn."""
        return Values(
            np.concatenate([part.reduced for part in parts]),
            np.concatenate([part.correction for part in parts]),
            np.concatenate([part.errors for part in parts]),
            parts[0].how,
        )

    def with_further(self, errors: Array) -> Values:
        return replace(self, errors=self.errors + errors)

    def arranged(
        self, ends: Array, wanted: Array, scale: float
    ) -> tuple[Array, Array, Array, Array]:
        """(full, reduced, correction, error), at the user's scale and in the user's order."""
        reduced = pick(self.reduced, ends, wanted, scale)
        correction = pick(self.correction, ends, wanted, scale)
        error = pick(self.error, ends, wanted, scale)
        return np.asarray(reduced + correction), reduced, correction, error


def warn_if_any_missed(
    found: list[Values], tol: float, gain: Array | float, hint: str = ""
) -> None:
    """`gain` takes their errors to the scale of `tol`. It may be one number for each."""
    errors = np.reshape(gain, (-1, 1, 1)) * np.array([values.errors for values in found])
    warn_if_missed(errors.sum(axis=-1), tol, main_cause(errors) + hint, stacklevel=6)
