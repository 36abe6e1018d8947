"""What an engine is given, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.operators import Observables
from circuit.runtime import (
    EPS,
    Advance,
    Array,
    Bath,
    IntArray,
    Values,
    Work,
    as_bath,
    as_steps,
    real,
    whole,
)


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
        return np.asarray(size * (self.gate.rounding * self.steps + 16 * EPS))


class Forecast(NamedTuple):
    work: Work
    bytes: float
    error: float
    # Set when `auto` should pass over an engine that would still give the right answer.
    unsuited: str = ""


class Engine(Protocol):
    """An engine is a module with these names."""

    ANY_SCHEME: bool  # False: two replicas and the infinite bath only

    def forecast(self, job: Job) -> Forecast: ...

    def run(self, job: Job, observables: Observables, advance: Advance) -> Values: ...


def make_job(
    gate: Gate, steps: ArrayLike, replicas: int, bath: object, tol: float, operators: int
) -> Job:
    return Job(
        as_gate(gate),
        np.unique(as_steps(steps)),
        whole("replicas", replicas),
        as_bath(bath),
        real("tol", tol, positive=True),
        operators,
    )
