"""What an engine is: a method for a gate, which users can name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.engines._dynamics import GateDynamics
from circuit.methods import Job, Method
from circuit.operators import Observables
from circuit.runtime import (
    EPS,
    Array,
    Bath,
    as_bath,
    as_steps,
    real,
)

GateJob: TypeAlias = Job[GateDynamics]


class Scaling(NamedTuple):
    """The powers with which an engine's cost grows."""

    time_in_dim: float
    memory_in_dim: float
    time_in_depth: float  # at fixed Δt
    time_in_refinement: float  # in the depth, at fixed t


@dataclass(frozen=True, kw_only=True)
class Engine(Method):
    """`independent` promises that it shares no propagation or quadrature with the formula.

    `scaling` takes the number of replicas. An engine that `sees_relaxation` stops once the
    operators no longer change, and so checks the limit on time itself.
    """

    independent: bool
    scaling: Callable[[int], Scaling]
    sees_relaxation: bool = False


def needs_no_replicated_state(job: GateJob) -> str:
    return (
        ""
        if job.bath in ("infinite", "echo", "reduced")
        else "bath='infinite', 'echo' or 'reduced'"
    )


def stepping_error(job: GateJob, sectors: int = 2) -> Array:
    """The round-off at each depth, for an engine that makes no other approximation."""
    size = job.replicas * max(1.0, sectors / 2) ** 0.5
    return np.asarray(size * (job.dynamics.gate.rounding * job.ends + 16 * EPS))


def bath_for(gate: Gate, given: object) -> Bath:
    bath = as_bath(given)
    if isinstance(bath, int) and not gate.unital:
        raise ValueError(
            "a finite Haar-random bath is at infinite temperature, so it cannot hand the ancilla "
            "back in another state, as decay needs; use bath='infinite', 'fresh' or 'echo'"
        )
    return bath


def gate_job(
    gate: Gate, cases: list[Observables], steps: ArrayLike, bath: object, tol: float
) -> GateJob:
    tol = real("tol", tol, positive=True)
    return Job.of(GateDynamics(as_gate(gate)), cases, as_steps(steps), bath_for(gate, bath), tol)
