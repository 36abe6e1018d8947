"""The result of `converge`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otoccore.runtime import (
    ComplexArray,
    IntArray,
    Quantity,
    RealArray,
    Result,
    Rows,
    across,
    show,
    show_within,
    text_table,
)


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """The circuit at shrinking Δt against a target, from `converge`.

    Attributes:
        steps, dt, values, noise, engines: each run, with its numerical error and its engine.
        target, target_error, against: what it is compared with. `errors` is |values − target|.
        full, reduced: the formula's two values, or None if the target was given as a number.
        order, predicted_order: the measured slope, which is NaN at round-off, and its lower bound.
        extrapolated, uncertainty: the value at Δt = 0, from the circuit alone.
        witness, witness_note: the engine, independent of the formula, that made or confirmed the
            runs, or None; and how.
        verdict, message: "converged", "disagrees" or "inconclusive", and why.

    >>> result = otoclab.study("qubit").converge()
    >>> result.verdict, result.witness
    ('converged', 'dense')
    """

    steps: IntArray
    dt: RealArray
    values: ComplexArray
    target: complex
    errors: RealArray
    order: float
    predicted_order: float
    extrapolated: complex
    uncertainty: float
    verdict: str
    message: str
    against: str
    time: float
    target_error: float
    noise: RealArray
    engines: tuple[str, ...]
    full: complex | None = None
    reduced: complex | None = None
    witness: str | None = None
    witness_note: str = "it was not recorded"

    @property
    def target_name(self) -> str:
        """`against`, with the quantity's own name in place of "full"."""
        return Quantity.of(self.inputs).name if self.against == "full" else self.against

    def table_rows(self) -> Rows:
        columns = {"value": self.values, "error": self.errors, "engine": self.engines}
        return across(self._fields("steps dt") | columns | self._fields("noise"))

    def summary(self) -> str:
        values = [
            show_within(x, noise, 12) for x, noise in zip(self.values, self.noise, strict=True)
        ]
        columns = zip(self.steps, self.dt, values, self.errors, self.engines, strict=True)
        rows = [[n, show(dt, 4), value, show(e, 3), name] for n, dt, value, e, name in columns]
        target = show_within(self.target, self.target_error, 12)
        extrapolated = show_within(self.extrapolated, self.uncertainty, 12)
        order = "none: errors at round-off" if np.isnan(self.order) else f"{self.order:.3f}"
        lines = {
            f"target ({self.target_name})": f"{target} ± {self.target_error:.1e}",
            "extrapolated": f"{extrapolated} ± {self.uncertainty:.1e}",
            "difference": f"{abs(self.extrapolated - self.target):.1e}",
            "order": f"{order} (predicted: at least {self.predicted_order:g})",
            "cross-check": f"{self.witness or 'none'}: {self.witness_note}",
            "verdict": f"{self.verdict}: {self.message}",
        }
        table = text_table(["steps", "dt", "circuit", "error", "engine"], rows)
        return table + "\n\n" + "\n".join(f"{name:17} {text}" for name, text in lines.items())
