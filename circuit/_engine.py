"""What an engine is given, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from circuit._gate import Gate
from circuit._limits import Work
from circuit._observables import Observables
from circuit._progress import Advance
from circuit._results import pick
from circuit._types import EPS, Array, Bath, IntArray


@dataclass(frozen=True)
class Job:
    """One `otoc` call. `steps` is sorted, with no repeats."""

    gate: Gate
    steps: IntArray
    replicas: int
    bath: Bath
    tol: float
    operators: int  # how many of A, B, C and D are distinct

    @property
    def depth(self) -> int:
        return int(self.steps[-1])

    def stepping_error(self, sectors: int = 2) -> Array:
        """The round-off at each depth, for an engine that makes no other approximation."""
        size = self.replicas * max(1.0, sectors / 2) ** 0.5
        return np.asarray(size * (self.gate._rounding * self.steps + 16 * EPS))


class Forecast(NamedTuple):
    work: Work
    bytes: float
    error: float
    # Set when `auto` should pass over an engine that would still give the right answer.
    unsuited: str = ""


class Values(NamedTuple):
    """Results for operators of norm 1, at each of the job's steps."""

    reduced: Array
    correction: Array
    error: Array

    def spread(self, ends: Array, wanted: Array, scale: float) -> tuple[Array, Array, Array, Array]:
        """(full, reduced, correction, error), at the user's scale and in the user's order."""
        reduced, correction, error = (pick(part, ends, wanted, scale) for part in self)
        return np.asarray(reduced + correction), reduced, correction, error


class Engine(Protocol):
    """An engine is a module with these names."""

    ANY_SCHEME: bool  # False: two replicas and the infinite bath only

    def forecast(self, job: Job) -> Forecast: ...

    def run(self, job: Job, observables: Observables, advance: Advance) -> Values: ...
