"""What an engine is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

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
    as_replicas,
    as_steps,
    real,
)


@dataclass(frozen=True)
class Job:
    """One `otoc` call. `steps` is sorted, with no repeats."""

    gate: Gate
    steps: IntArray
    replicas: int
    bath: Bath
    tol: float
    operators: int  # how many are held: two, if each side repeats one

    @property
    def period(self) -> int:
        """At most how many replicas differ."""
        return 1 if self.operators == 2 else self.replicas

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


class Scaling(NamedTuple):
    """The powers with which an engine's cost grows."""

    time_in_dim: float
    memory_in_dim: float
    time_in_depth: float  # at fixed Δt
    time_in_refinement: float  # in the depth, at fixed t


@dataclass(frozen=True)
class Engine:
    """Everything that other code may know of an engine.

    `lacks` says what a job would have to be for the engine to take it, or "" if it can.
    `independent` promises that it shares no propagation or quadrature with the formula.
    `scaling` takes the number of replicas. `times_itself` says that the engine stops once the
    operators have relaxed, and so checks the limit on time itself. `run_cases` runs two replicas
    for several A, and evolves B once.
    """

    name: str
    independent: bool
    scaling: Callable[[int], Scaling]
    forecast: Callable[[Job], Forecast]
    run: Callable[[Job, Observables, Advance], Values]
    lacks: Callable[[Job], str] = lambda job: ""
    times_itself: Callable[[Job], bool] = lambda job: False
    run_cases: Callable[[Job, list[Observables], Advance], list[Values]] | None = None


def needs_infinite_bath(job: Job) -> str:
    return "" if job.bath == "infinite" else "bath='infinite'"


def make_job(
    gate: Gate, steps: ArrayLike, replicas: int, bath: object, tol: float, operators: int
) -> Job:
    return Job(
        as_gate(gate),
        np.unique(as_steps(steps)),
        as_replicas(replicas),
        as_bath(bath),
        real("tol", tol, positive=True),
        operators,
    )
