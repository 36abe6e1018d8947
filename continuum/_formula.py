"""The OTOC in the limit Δt → 0."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit._checks import as_bath, as_times, real
from circuit._convolution import Term, closed_values, early_paths, open_values, plan_otoc
from circuit._engine import Values
from circuit._limits import require_memory
from circuit._model import Model, as_model
from circuit._observables import Observables, Unit
from circuit._paths import unitary_bytes
from circuit._progress import Advance, progress_bar, scaled
from circuit._results import OTOC, warn_if_missed
from circuit._types import ENTRY_BYTES, Array, Bath, Operator, OperatorLike, RealArray
from continuum._lindblad import Integrand, Lindbladian, Outline, TwoLevelIntegrand, two_level_order
from continuum._replicas import replica_bytes, replica_values


@dataclass(frozen=True, eq=False, repr=False)
class ContinuumOTOC(OTOC):
    """The limit's OTOC at each of `times`."""

    times: RealArray

    def summary(self) -> str:
        return f"OTOC in the limit Δt → 0\n{self._table('time', self.times)}"


def _reordered(operator: Operator, order: Array) -> Operator:
    return operator[order][:, order]


def paper_values(
    model: Model, cases: list[Observables], ends: Array, tol: float, advance: Advance
) -> list[Values]:
    """The paper's formula for cases that differ in A alone. B is evolved once for all of them."""
    term: Term
    order = two_level_order(model, cases)
    if order is None:
        term = Integrand(model)
    else:
        jump = _reordered(model.limit_jumps[0], order)
        model = Model(_reordered(model.hamiltonian, order), [jump])
        term = TwoLevelIntegrand(jump.diagonal().real)
        early = (Unit(_reordered(cases[0].early[0].operator, order)),)
        lates = [(Unit(_reordered(case.late[0].operator, order)),) for case in cases]
        cases = [Observables(late, early, 2) for late in lates]
    flow = Lindbladian(model)
    packed = order is None and all(case.hermitian for case in cases)
    plan = plan_otoc(flow, ends, tol, cases[0].distinct, packed)
    shared = early_paths(flow, plan, cases[0])
    share = scaled(advance, 1 / len(cases))
    return [open_values(flow, plan, term, case, ends, tol, share, shared) for case in cases]


def formula_bytes(
    model: Model, observables: Observables, ends: Array, bath: Bath, tol: float
) -> float:
    """The memory that `otoc` needs."""
    if not model.limit_jumps:
        return unitary_bytes(model.dim, len(ends))
    if observables.replicas != 2 or bath != "infinite":
        return replica_bytes(model, observables.replicas, bath)
    plan = plan_otoc(Outline.of(model), ends, tol, observables.distinct)
    return plan.bytes + ENTRY_BYTES * (10.0 + len(model.jumps)) * model.dim**2


def otoc(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    replicas: int = 2,
    bath: Bath = "infinite",
    tol: float = 1e-10,
    progress: bool = False,
) -> ContinuumOTOC:
    """⟨A(t) B C(t) D⟩ − Σ_α ∫₀ᵗ ds ⟨[A(s), J_α] B(t−s) [C(s), J_α] D(t−s)⟩.

    Here A(s) = e^{s𝓛}A and B(u) = e^{u𝓛†}B; C and D default to A and B. Other `replicas`, and
    `bath="fresh"`, evolve the replicated state instead. `tol` is absolute for operators of spectral
    norm 1, and scales with them; missing it gives an `AccuracyWarning`.
    """
    observables = Observables.check(as_model(model).dim, a, b, c, d, replicas)
    wanted, tol, bath = as_times(times), real("tol", tol, positive=True), as_bath(bath)
    if not isinstance(bath, str):
        raise ValueError(
            f"the limit needs bath='infinite' or 'fresh', got {bath}; "
            "for a finite bath use circuit.otoc at a small dt"
        )
    ends = np.unique(wanted)
    advice = "use a smaller system" + (", or two replicas" if replicas > 2 else "")
    require_memory("the formula", formula_bytes(model, observables, ends, bath, tol), advice)
    scale = observables.scale
    with progress_bar(progress, "formula") as advance:
        if not model.limit_jumps:
            values = closed_values(model._levels, 0.0, observables, ends)
        elif observables.replicas == 2 and bath == "infinite":
            (values,) = paper_values(model, [observables], ends, tol, advance)
        else:
            values = replica_values(model, observables, bath, ends, advance)
    warn_if_missed(values.error, tol, "round-off grows with the time and the fastest rate")
    inputs = {**model._record, **observables.record(), "bath": bath, "tol": tol}
    return ContinuumOTOC(*values.spread(ends, wanted, scale), wanted, inputs=inputs)
