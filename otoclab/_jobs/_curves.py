"""The result of `run`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otoccore.runtime import OTOC, Array, ComplexArray, IntArray, RealArray, curve_table


@dataclass(frozen=True, eq=False, repr=False)
class Curves(OTOC):
    """The OTOC against time, from `run`. Each array has one entry for each of `times`.

    Attributes:
        full, reduced, correction, error: the limit with the scrambling bath, or with the `bath`
            "echo" or "reduced". In a gate study they are the circuit's. They are NaN if only the
            sampled circuit fits.
        correlator: ⟨A(t) B⟩. With `max_bond`, `correlator_error` is its error.
        fresh, fresh_error: the limit with fresh ancillas.
        steps, circuit, circuit_error: the exact average of the circuit over its `bath`.
        sampled, sampled_stderr, seed: the mean over drawn circuits, or over random states of a
            closed system. With the latter, `correlator_stderr` is that of `correlator`.
        cumulants, cumulants_error: the free cumulants, with a first axis for their order.
        note: what was left out, and why; and whether one bath joins different sites unasked.

    What was not asked for is None.

    >>> otoclab.run("qubit", points=3).times
    array([0. , 0.1, 0.2])
    """

    times: RealArray
    correlator: ComplexArray
    bath: str = "infinite"
    fresh: ComplexArray | None = None
    fresh_error: RealArray | None = None
    steps: IntArray | None = None
    circuit: ComplexArray | None = None
    circuit_error: RealArray | None = None
    sampled: ComplexArray | None = None
    sampled_stderr: RealArray | None = None
    seed: int | None = None
    correlator_stderr: RealArray | None = None
    cumulants: ComplexArray | None = None
    cumulants_error: RealArray | None = None
    note: str = ""
    correlator_error: RealArray | None = None

    def columns(self) -> dict[str, Array]:
        names = ["steps", "full", "reduced", "correction", "error", "correlator"]
        names += ["fresh", "fresh_error", "circuit", "circuit_error", "sampled", "sampled_stderr"]
        names += ["correlator_stderr", "correlator_error"]
        found = {name: getattr(self, name) for name in names}
        if self.cumulants is not None and self.cumulants_error is not None:
            found |= {f"cumulant_{n}": row for n, row in enumerate(self.cumulants, 1)}
            found["cumulants_error"] = self.cumulants_error.max(axis=0)
        return {"time": self.times} | {k: v for k, v in found.items() if v is not None}

    def summary(self) -> str:
        columns = {name: x for name, x in self.columns().items() if not np.isnan(x).all()}
        of_correlator = ["correlator", "correlator_stderr", "correlator_error"]
        hidden = ["correction", *of_correlator] if len(columns) > 6 else []
        if "steps" in self.inputs.get("study", {}):
            hidden += ["time", "full", "error"]
        columns = {name: x for name, x in columns.items() if name not in hidden}
        seed = "" if self.seed is None else f"seed {self.seed}"
        return "\n".join(
            filter(None, [curve_table(list(columns), list(columns.values())), seed, self.note])
        )
