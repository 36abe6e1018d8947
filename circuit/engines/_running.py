"""Running a job on an engine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit.engines._choice import ENGINES
from circuit.engines._protocol import GateJob
from circuit.methods import Run
from circuit.operators import Observables
from circuit.runtime import (
    OTOC,
    IntArray,
    Plan,
    Values,
    announce,
    progress_bar,
)


@dataclass(frozen=True, eq=False, repr=False)
class CircuitOTOC(OTOC):
    """The circuit's OTOC, from `circuit.otoc` or `circuit.moment`.

    Attributes:
        full, reduced, correction: complex arrays in the shape of `steps`. The reduced OTOC has
            Mⁿ(A) in place of A(n), and full = reduced + correction.
        error: an estimate that covers each of them.
        steps, engine: the depths, and the engine that ran.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.otoc(gate, x, z, [0, 5], engine="dense").full.shape
    (2,)
    """

    steps: IntArray
    engine: str

    def summary(self) -> str:
        return f"circuit OTOC, {self.engine} engine\n{self._table('steps', self.steps)}"


def run_plan(plan: Plan[Run], cases: list[Observables], progress: bool) -> list[Values]:
    if not ENGINES[plan.name].sees_relaxation:
        announce(f"the {plan.name} engine", plan.seconds)
    with progress_bar(progress, f"circuit ({plan.name})") as advance:
        return plan.run(cases, advance)


def circuit_result(
    job: GateJob, plan: Plan[Run], x: Observables, steps: ArrayLike, progress: bool
) -> CircuitOTOC:
    """The result at `steps`, which are the job's in any shape and order."""
    wanted, scale = np.asarray(steps), x.scale
    (values,) = run_plan(plan, [x], progress)
    inputs = {**job.dynamics.gate.record, **x.record(), "bath": job.bath, "tol": job.tol * x.gain}
    return CircuitOTOC(*values.arranged(job.ends, wanted, scale), wanted, plan.name, inputs=inputs)
