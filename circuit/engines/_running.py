"""Running a job on an engine."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate
from circuit.engines._engine import GateJob, gate_job
from circuit.engines._engine_list import ENGINES, select
from otoccore.methods import IN_BLOCKS, Run, evaluate
from otoccore.operators import Observables
from otoccore.runtime import (
    OTOC,
    Array,
    Bath,
    IntArray,
    Plan,
    Values,
    announce,
    progress_bar,
    real,
)


@dataclass(frozen=True, eq=False, repr=False)
class CircuitOTOC(OTOC):
    """The circuit's OTOC, from `circuit.otoc` or `circuit.moment`.

    Attributes:
        full, reduced, correction: complex arrays in the shape of `steps`. The reduced OTOC has
            Mⁿ(A) in place of A(n), and full = reduced + correction.
        error: an estimate that covers each of them.
        steps, engine: the depths, and the engine that ran.
        blocks: the blocks of a conserved charge that it ran on, if it found any.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.otoc(gate, x, z, [0, 5], engine="dense").full.shape
    (2,)
    """

    steps: IntArray
    engine: str
    blocks: str = ""

    def summary(self) -> str:
        blocks = self.blocks and IN_BLOCKS + self.blocks
        return f"circuit OTOC, {self.engine} engine{blocks}\n{self._table('steps', self.steps)}"


def run_plan(plan: Plan[Run], cases: list[Observables], progress: bool) -> list[Values]:
    if not ENGINES[plan.name].sees_relaxation:
        announce(f"the {plan.name} engine", plan.seconds)
    with progress_bar(progress, f"circuit ({plan.name})") as advance:
        found = plan.run(cases, advance)
    return [
        Values(*x[:3], plan.name + x.method[x.method.rfind(IN_BLOCKS) :] * (IN_BLOCKS in x.method))
        for x in found
    ]


def circuit_values(
    gate: Gate,
    cases: list[Observables],
    steps: Array,
    bath: Bath,
    engine: str,
    tol: float,
    normalised: bool,
    progress: bool,
) -> list[Values]:
    """For cases that differ in A alone, at the sorted depths. Their `method` names the engine."""

    def compute(cases: list[Observables], tol: float) -> list[Values]:
        return run_plan(select(gate_job(gate, cases, steps, bath, tol), engine), cases, progress)

    advice = "round-off grows with depth, and least in the deep engine"
    return evaluate(
        compute, cases, np.unique(steps), bath, real("tol", tol, positive=True), normalised, advice
    )


def circuit_result(
    gate: Gate, x: Observables, values: Values, steps: ArrayLike, inputs: dict[str, Any]
) -> CircuitOTOC:
    """The result at `steps`, in any shape and order."""
    wanted = np.asarray(steps)
    inputs = {**gate.record, **x.record(), **inputs}
    engine, _, blocks = values.method.partition(IN_BLOCKS)
    return CircuitOTOC(
        *values.arranged(np.unique(wanted), wanted, x.scale), wanted, engine, blocks, inputs=inputs
    )


def one_depth(job: GateJob, plan: Plan[Run], x: Observables, progress: bool) -> CircuitOTOC:
    """For a job with one depth, whose plan is chosen already."""
    return circuit_result(job.dynamics.gate, x, run_plan(plan, [x], progress)[0], job.depth, {})
