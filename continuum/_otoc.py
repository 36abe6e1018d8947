"""The correlators of the limit Δt → 0."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit import Model
from circuit.numerics import closed_values, closed_work
from circuit.operators import Observables
from circuit.runtime import (
    OTOC,
    Bath,
    OperatorLike,
    RealArray,
    as_bath,
    as_times,
    progress_bar,
    real,
    require_memory,
    require_time,
    warn_if_missed,
)
from continuum._lindbladian import as_model
from continuum.routes import formula_cost, formula_values, replica_values


@dataclass(frozen=True, eq=False, repr=False)
class ContinuumOTOC(OTOC):
    """The limit's OTOC at each of `times`."""

    times: RealArray

    def summary(self) -> str:
        return f"OTOC in the limit dt -> 0\n{self._table('time', self.times)}"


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
    observables = Observables.check(as_model(model), a, b, c, d, replicas)
    wanted, tol, bath = as_times(times), real("tol", tol, positive=True), as_bath(bath)
    if not isinstance(bath, str):
        raise ValueError(
            f"the limit needs bath='infinite' or 'fresh', got {bath}; "
            "for a finite bath use circuit.otoc at a small dt"
        )
    ends = np.unique(wanted)
    advice = "use a smaller system" + (", or two replicas" if replicas > 2 else "")
    require_memory("the formula", formula_cost(model, observables, ends, bath, tol)[0], advice)
    scale = observables.scale
    with progress_bar(progress, "formula") as advance:
        if not model.limit_jumps:
            require_time(
                "the formula", closed_work(model.dim, len(ends), observables.replicas).seconds
            )
            values = closed_values(model.eigensystem, 0.0, observables, ends)
        elif observables.replicas == 2 and bath == "infinite":
            (values,) = formula_values(model, [observables], ends, tol, advance)
        else:
            values = replica_values(model, observables, bath, ends, advance)
    warn_if_missed(values.error, tol, "round-off grows with the time and the fastest rate")
    inputs = {**model.record, **observables.record(), "bath": bath, "tol": tol}
    return ContinuumOTOC(*values.arranged(ends, wanted, scale), wanted, inputs=inputs)
