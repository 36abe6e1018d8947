"""The circuit's correlators."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.engines import ENGINES, make_job, select
from circuit.numerics import (
    PATH_TOLERANCE,
    OperatorPath,
    UnitaryPath,
    plan_paths,
    timed_path,
    two_point,
)
from circuit.operators import Observables
from circuit.runtime import (
    ENTRY_BYTES,
    OTOC,
    Bath,
    ComplexArray,
    IntArray,
    OperatorLike,
    announce,
    as_steps,
    progress_bar,
    require_memory,
    warn_if_missed,
)


@dataclass(frozen=True, eq=False, repr=False)
class CircuitOTOC(OTOC):
    """The circuit's OTOC at each of `steps`, and the engine that gave it."""

    steps: IntArray
    engine: str

    def summary(self) -> str:
        return f"circuit OTOC, {self.engine} engine\n{self._table('steps', self.steps)}"


def otoc(
    gate: Gate,
    a: OperatorLike,
    b: OperatorLike,
    steps: ArrayLike,
    *,
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    replicas: int = 2,
    bath: Bath = "infinite",
    engine: str = "auto",
    tol: float = 1e-10,
    progress: bool = False,
) -> CircuitOTOC:
    """⟨A(n) B C(n) D⟩, or ⟨(A(n) B)ᵏ⟩ for k replicas, averaged over the bath.

    C and D default to A and B. `bath` is "infinite", a dimension d_E, or "fresh". `tol` is absolute
    for operators of spectral norm 1, and scales with them; missing it gives an `AccuracyWarning`.
    """
    observables = Observables.check(as_gate(gate), a, b, c, d, replicas)
    wanted = as_steps(steps)
    job = make_job(gate, wanted, replicas, bath, tol, observables.distinct)
    engine, cost = select(job, engine)
    if not ENGINES[engine].times_itself(job):
        announce(f"the {engine} engine", cost.seconds)
    scale = observables.scale
    with progress_bar(progress, f"circuit ({engine})") as advance:
        values = ENGINES[engine].run(job, observables, advance)
    warn_if_missed(
        values.error, job.tol, "round-off grows with depth, and least in the deep engine"
    )
    inputs = {**gate.record, **observables.record(), "bath": job.bath, "tol": job.tol}
    return CircuitOTOC(*values.arranged(job.steps, wanted, scale), wanted, engine, inputs=inputs)


def correlator(
    gate: Gate, a: OperatorLike, b: OperatorLike, steps: ArrayLike, *, progress: bool = False
) -> ComplexArray:
    """⟨A(n) B⟩ = ⟨Mⁿ(A) B⟩, which is the same for every bath.

    It is good to 1e-10 for operators of norm 1, or gives an `AccuracyWarning`.
    """
    observables = Observables.check(as_gate(gate), a, b, replicas=1)
    ends = as_steps(steps).astype(float)
    length, scale = float(ends.max()), observables.scale
    size = plan_paths(gate.bounds, length, PATH_TOLERANCE, 1, ends.size).bytes
    require_memory("the correlator", size + ENTRY_BYTES * gate.entries)
    path: OperatorPath
    if gate.eigenphases is not None:
        path = UnitaryPath(observables.a_side[0], gate.eigenphases, gate.defect)
    else:
        observables = observables.in_basis(gate.blocks.basis)
        plan = plan_paths(gate.channel.bounds, length, PATH_TOLERANCE, 1, ends.size)
        path = timed_path("the correlator", plan, observables.a_side[0], gate.channel)
    return two_point(path, scale * observables.b_side[0].matrix, ends, progress)
