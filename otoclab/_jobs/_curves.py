"""The result of `run`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otoccore.methods import divides_out_a
from otoccore.runtime import (
    OTOC,
    Array,
    Column,
    ComplexArray,
    IntArray,
    Quantity,
    RealArray,
    Rows,
    across,
    curve_table,
)

_MOST_ROWS = 31  # of a grid that the user has not listed


@dataclass(frozen=True, eq=False, repr=False)
class Curves(OTOC):
    """The OTOC against time, from `run`. Each array has one entry for each of `times`.

    Attributes:
        full, reduced, correction, error: the limit with the scrambling bath, or with the `bath`
            "echo" or "reduced". In a gate study they are the circuit's. They are NaN if only the
            sampled circuit fits, or only `fresh`.
        correlator: ⟨A(t) B⟩. Where it is approximate, `correlator_error` is its error.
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

    @property
    def of_gates(self) -> bool:
        """Whether the study has a fixed gate, so that `full` is the circuit's."""
        return "steps" in self.inputs.get("study", {})

    @property
    def on_random_states(self) -> bool:
        """Whether a closed system was sampled, so that `full` is `sampled`."""
        return self.correlator_stderr is not None

    @property
    def quantity(self) -> Quantity:
        """That of `full`. In the limit, fresh ancillas have a field of their own."""
        of_full = "infinite" if self.bath == "fresh" and not self.of_gates else self.bath
        closed = self.inputs.get("closed") or self.on_random_states
        return Quantity.of(self.inputs | {"bath": of_full, "closed": closed})

    @property
    def _has_the_limit(self) -> bool:
        return not np.isnan(self.full).all()

    def _with_error(self, name: str, error_name: str) -> list[Column]:
        values, error = getattr(self, name), getattr(self, error_name)
        if values is None or error is None:
            return []
        return [Column(name, values, error), Column(error_name, error)]

    def _correlator_columns(self) -> list[Column]:
        """An exact one has no stated error, so only its round-off is hidden."""
        approximate = self._with_error("correlator", "correlator_stderr")
        approximate += self._with_error("correlator", "correlator_error")
        size = abs(self.full).max() ** (1 / self.inputs.get("replicas", 2))
        return approximate or [Column("correlator", self.correlator, 1e-12 * size)]

    def _further_columns(self) -> list[Column]:
        found = self._with_error("fresh", "fresh_error")
        if not self.of_gates:
            found += self._with_error("circuit", "circuit_error")
        if not self.on_random_states:
            found += self._with_error("sampled", "sampled_stderr")
        if self.cumulants is not None and self.cumulants_error is not None:
            for n, pair in enumerate(zip(self.cumulants, self.cumulants_error, strict=True), 1):
                found.append(Column(f"cumulant_{n}", *pair))
            found.append(Column("cumulants_error", self.cumulants_error.max(axis=0)))
        return found

    def table_rows(self) -> Rows:
        return across(self.columns())

    def summary(self) -> str:
        columns = [] if self.of_gates else [Column("time", self.times)]
        if self.steps is not None:
            columns.append(Column("steps", self.steps))
        columns += self._columns()
        if further := self._further_columns():
            columns = [x for x in columns if x.name != "correction"] + further
        elif self.quantity.name != "correlator":
            columns += self._correlator_columns()
        columns = [x for x in columns if not np.isnan(x.values).all()]
        lines = [curve_table(columns, np.inf if self.inputs.get("listed_times") else _MOST_ROWS)]
        if (k := self.quantity.replicas) > 2:
            lines.append(f"{k} replicas: each OTOC is ⟨(A(t) B)^{k}⟩")
        if self.fresh is not None and self.quantity.name == "full" and self._has_the_limit:
            lines.append("`fresh` has fresh ancillas, and `full` the scrambling bath")
        if self.quantity.normalised:
            replaced = "B" if divides_out_a(self.inputs.get("bath", ""), k) else "A"
            lines.append(f"normalised: each OTOC is divided by its value with {replaced} = 1")
        if self.seed is not None:
            lines.append(f"seed {self.seed}")
        return "\n".join(filter(None, [*lines, self.note]))
