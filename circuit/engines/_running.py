"""Running a job on an engine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit.engines._choice import ENGINES, select
from circuit.engines._protocol import Job
from circuit.operators import Observables
from circuit.runtime import (
    OTOC,
    Advance,
    IntArray,
    Values,
    announce,
    memory_limit,
    progress_bar,
    require_time,
    scaled,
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


def run_job(
    job: Job, observables: Observables, steps: ArrayLike, engine: str, progress: bool
) -> CircuitOTOC:
    """The result at `steps`, which are the job's in any shape and order."""
    engine, cost = select(job, engine)
    if not ENGINES[engine].times_itself(job):
        announce(f"the {engine} engine", cost.seconds)
    wanted, scale = np.asarray(steps), observables.scale
    with progress_bar(progress, f"circuit ({engine})") as advance:
        values = ENGINES[engine].run(job, observables, advance)
    inputs = {
        **job.gate.record,
        **observables.record(),
        "bath": job.bath,
        "tol": job.tol * observables.gain,
    }
    return CircuitOTOC(*values.arranged(job.steps, wanted, scale), wanted, engine, inputs=inputs)


def run_cases(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    """The job for cases that differ in A alone, on the engine that `auto` takes."""
    name, cost = select(job, "auto")
    engine = ENGINES[name]
    if not engine.times_itself(job):
        require_time(f"the {name} engine", cost.seconds * len(cases))
    together = cost.bytes * (1 + len(cases)) / 2 <= memory_limit()
    if engine.run_cases and job.replicas == 2 and together:
        return engine.run_cases(job, cases, advance)
    return [engine.run(job, case, scaled(advance, 1 / len(cases))) for case in cases]
