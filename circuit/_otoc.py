"""The circuit's correlators."""

from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.engines import CircuitOTOC, make_job, run_job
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
    Bath,
    ComplexArray,
    OperatorLike,
    as_steps,
    require_memory,
    warn_if_missed,
)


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
    result = run_job(job, observables, wanted, engine, progress)
    advice = "round-off grows with depth, and least in the deep engine"
    warn_if_missed(result.error / (observables.scale or 1.0), job.tol, advice)
    return result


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
