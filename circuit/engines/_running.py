"""Running a job on an engine."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit.engines._choice import ENGINES, select
from circuit.engines._protocol import Job
from circuit.operators import Observables
from circuit.runtime import OTOC, IntArray, announce, progress_bar


@dataclass(frozen=True, eq=False, repr=False)
class CircuitOTOC(OTOC):
    """The circuit's OTOC at each of `steps`, and the engine that gave it."""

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
