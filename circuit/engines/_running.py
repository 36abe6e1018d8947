"""Running a job on an engine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate
from circuit.engines._deep import DEEP
from circuit.engines._engine import gate_job
from circuit.engines._engine_list import ENGINES, select
from circuit.engines._gate_dynamics import gate_of
from otoccore.methods import Job, Run, plain_or_normalised
from otoccore.operators import Observables
from otoccore.runtime import (
    OTOC,
    Array,
    Bath,
    How,
    IntArray,
    Plan,
    Rows,
    Values,
    announce,
    as_steps,
    closed_record,
    errors_of,
    progress_bar,
    real,
    warn_if_any_missed,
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

    def table_rows(self) -> Rows:
        return self._rows_against("steps", self.steps)

    def summary(self) -> str:
        blocks = f", in {self.blocks}" if self.blocks else ""
        table = self._table("steps", self.steps)
        return f"{self.quantity.in_words} of the circuit, {self.engine} engine{blocks}\n{table}"


def run_plan(plan: Plan[Run], cases: list[Observables], progress: bool) -> list[Values]:
    """An engine's plan. The record names the engine, whichever method that ran."""
    if plan.in_blocks or not ENGINES[plan.name].sees_relaxation:
        announce(f"the {plan.name} engine", plan.seconds)
    with progress_bar(progress, f"circuit ({plan.name})") as advance:
        found = plan.run(cases, advance)
    return [replace(x, how=How(plan.name, block_sizes=x.how.block_sizes)) for x in found]


def circuit_in_state(
    gate: Gate, x: Observables, state: Any, steps: ArrayLike, bath: Bath, engine: str
) -> Observables:
    """`x.in_state`. A job that would not fit is refused before a large state is built."""
    if forecast := x.before_state(state, gate):
        job = gate_job(gate, [forecast], as_steps(steps), bath, 1.0)
        select(replace(job, wants_reduced=False), engine)
    return x.in_state(state, gate)


def circuit_values(
    gate: Gate,
    cases: list[Observables],
    steps: Array,
    bath: Bath,
    engine: str,
    tol: float,
    normalised: bool,
    progress: bool,
    wants_reduced: bool = True,
    backward: Gate | None = None,
) -> list[Values]:
    """For cases that differ in A alone, at the sorted depths. It warns if they miss `tol`."""

    def compute(cases: list[Observables], tol: float) -> list[Values]:
        job = replace(
            gate_job(gate, cases, steps, bath, tol, backward), wants_reduced=wants_reduced
        )
        found = run_plan(select(job, engine), cases, progress)
        rounded_off = max(gate_of(way).rounded_off(job.depth) for way in job.ways)
        from_input = errors_of(input=job.sensitivity * rounded_off * job.ends)
        return [values.with_further(from_input) for values in found]

    tol = real("tol", tol, positive=True)
    found, gain = plain_or_normalised(compute, cases, np.unique(steps), bath, tol, normalised)
    has_no_better = found[0].how.method == DEEP.name or backward is not None
    hint = "" if has_no_better else "; the deep engine has the least round-off"
    warn_if_any_missed(found, tol, gain, hint)
    return found


def circuit_result(
    gate: Gate, x: Observables, values: Values, steps: ArrayLike, inputs: dict[str, Any]
) -> CircuitOTOC:
    """The result at `steps`, in any shape and order."""
    wanted = np.asarray(steps)
    arrays = values.arranged(np.unique(wanted), wanted, x.scale)
    inputs = {
        **gate.record,
        **closed_record(gate.closed and "backward" not in inputs),
        **x.record(),
        **inputs,
    }
    return CircuitOTOC(*arrays, wanted, values.how.method, values.how.blocks, inputs=inputs)


def one_depth(job: Job, plan: Plan[Run], x: Observables, progress: bool) -> CircuitOTOC:
    """For a job with one depth, whose plan is chosen already."""
    return circuit_result(gate_of(job), x, run_plan(plan, [x], progress)[0], job.depth, {})
