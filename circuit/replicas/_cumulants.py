"""Free cumulants from moments.

    ⟨x₁ … x_n⟩ = Σ_V κ(x_V) Π_gaps ⟨the letters in the gap⟩

where V runs over the subsets that hold the first letter. In a moment, neighbouring A's merge, since
A(t) A(t) = (A²)(t). A constant changes no cumulant of two letters or more, so A and B are centred
first, and most terms then vanish.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from otoccore.operators import (
    Observable,
    Observables,
    hermitian_part,
    largest_entry,
    mean_trace,
    traceless,
)
from otoccore.runtime import (
    EPS,
    Array,
    Bath,
    Column,
    ComplexArray,
    IntArray,
    LimitError,
    RealArray,
    Result,
    Rows,
    across,
    curve_table,
    errors_reported_elsewhere,
    warn_if_missed,
    whole,
)

MAX_ORDER = 8
# The correlator of some observables, and its error, at each time.
Moments: TypeAlias = Callable[[Observables], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, repr=False)
class FreeCumulants(Result):
    """κ(A(t), B, …, A(t), B), from `circuit.free_cumulants` or `continuum.free_cumulants`.

    Attributes:
        values, error: with a first axis for 1 … `order` pairs, and then the shape of the times.
        steps, times: whichever was asked for; the other is None.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> circuit.free_cumulants(circuit.Model(z, [x]).gate(0.1), x, z, [0, 5], order=3).values.shape
    (3, 2)
    """

    values: ComplexArray
    error: RealArray
    steps: IntArray | None = None
    times: RealArray | None = None

    def table_rows(self) -> Rows:
        axis = {"time": self.times} if self.steps is None else {"steps": self.steps}
        for order, (values, errors) in enumerate(zip(self.values, self.error, strict=True), 1):
            for row in across(axis | {"value": np.ravel(values), "error": np.ravel(errors)}):
                yield {"order": order} | row

    def summary(self) -> str:
        axis, points = ("steps", self.steps) if self.times is None else ("time", self.times)
        columns = [Column(axis, np.asarray(points))]
        for order, (values, error) in enumerate(zip(self.values, self.error, strict=True), 1):
            columns.append(Column(f"order {order}", np.asarray(values), error))
        columns.append(Column("error", np.asarray(self.error.max(axis=0))))
        return f"free cumulants\n{curve_table(columns)}"


@dataclass(frozen=True)
class _WithError:
    """A value, and a bound on its error that follows it through sums and products."""

    value: Any
    error: Any = 0.0

    def __add__(self, other: _WithError) -> _WithError:
        return _WithError(self.value + other.value, self.error + other.error)

    def __mul__(self, other: _WithError) -> _WithError:
        product = self.value * other.value
        error = abs(self.value) * other.error + self.error * (abs(other.value) + other.error)
        return _WithError(product, error + 2 * EPS * abs(product))


class _Letter:
    """The powers of a centred operator. They start again if one is a constant, as Z² is."""

    def __init__(self, observable: Observable, highest: int) -> None:
        centred = traceless(observable.operator) / (observable.norm or 1.0)
        self.powers = [centred]
        self.cycle = highest + 1
        self.constant = 1 + 0j
        while len(self.powers) <= highest:
            last = self.powers[-1]
            if largest_entry(traceless(last)) <= 4 * EPS * largest_entry(last):
                self.cycle = len(self.powers)
                self.constant = mean_trace(last)
                break
            power = last @ centred
            self.powers.append(hermitian_part(power) if observable.hermitian else power)


class _Algebra:
    def __init__(self, observables: Observables, order: int, moments: Moments) -> None:
        self.letters = {
            "a": _Letter(observables.a_side[0], order),
            "b": _Letter(observables.b_side[0], order),
        }
        self.moments = moments
        self.known_moments = dict[str, _WithError]()
        self.known = dict[str, _WithError]()

    def moment(self, word: str) -> _WithError:
        word = min((word[n:] + word[:n] for n in range(len(word))), default="")
        for name, letter in self.letters.items():
            if name * letter.cycle in word:
                return _WithError(letter.constant) * self.moment(
                    word.replace(name * letter.cycle, "", 1)
                )
        if word not in self.known_moments:
            runs = [
                self.letters[x].powers[len(list(run)) - 1] for x, run in itertools.groupby(word)
            ]
            if len(runs) > 1:
                found = _WithError(*self.moments(Observables.of_lists(None, runs[::2], runs[1::2])))
            else:
                found = _WithError(mean_trace(runs[0]) if len(word) > 1 else float(not word), EPS)
            self.known_moments[word] = found
        return self.known_moments[word]

    def cumulant(self, word: str) -> _WithError:
        word = min(word[n:] + word[:n] for n in range(len(word)))
        if word not in self.known:
            # For each place, the product over the gaps so far, by the letters of V that end there.
            chosen: list[dict[str, _WithError]] = [{word[0]: _WithError(1.0)}]
            for place in range(1, len(word) + 1):
                chosen.append({})
                for before, found in enumerate(chosen[:place]):
                    gap = word[before + 1 : place]
                    if len(gap) != 1:
                        for letters, weight in found.items():
                            letters += word[place : place + 1]
                            term = weight * self.moment(gap) if gap else weight
                            chosen[place][letters] = (
                                chosen[place].get(letters, _WithError(0.0)) + term
                            )
            lower = [self.cumulant(v) * w for v, w in chosen[-1].items() if 1 < len(v) < len(word)]
            self.known[word] = self.moment(word) + _WithError(-1.0) * sum(lower, _WithError(0.0))
        return self.known[word]


def require_cumulants(unital: bool, bath: Bath) -> None:
    """They rest on a cyclic trace, and on A(t) A(t) = (A²)(t)."""
    if not unital:
        raise ValueError(
            "free cumulants need an ancilla at infinite temperature, so they are not defined here "
            "for a model that decays; ask for its moments, with replicas"
        )
    if bath in ("echo", "reduced"):
        raise ValueError(f"free cumulants are not defined for bath={bath!r}; use 'scrambling'")


def as_order(order: object) -> int:
    count = whole("order", order)
    if count > MAX_ORDER:
        raise LimitError(f"order = {count} is past the limit of {MAX_ORDER} for cumulants")
    return count


def cumulants_of(
    observables: Observables,
    order: int,
    tol: float,
    shape: tuple[int, ...],
    moments: Callable[[Observables, float], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """Values and errors for 1 … `order` pairs. `moments` is also given a tolerance."""
    algebra = _Algebra(
        observables,
        as_order(order),
        lambda x: moments(x, tol / 4 ** (order - x.replicas + 1) / max(1.0, x.scale)),
    )
    with errors_reported_elsewhere() as largest:
        algebra.moment("ab" * order)  # the largest first, so that a refusal comes before the work
        found = [algebra.cumulant("ab" * (n + 1)) for n in range(order)]
    values = np.array([np.broadcast_to(x.value, shape) for x in found], dtype=complex)
    errors = np.array([np.broadcast_to(x.error, shape) for x in found], dtype=float)
    warn_if_missed(errors, tol, f"many moments add up in a cumulant, and {largest.reason}")
    size = observables.a_side[0].norm * observables.b_side[0].norm
    scales = (size ** np.arange(1, order + 1)).reshape(-1, *[1] * len(shape))
    return scales * values, scales * errors
