"""The measured costs, as a result."""

from __future__ import annotations

from dataclasses import dataclass

from otoccore.runtime import (
    Record,
    Result,
    Rows,
    show,
    show_bytes,
    text_table,
)

FIXED_DT = "depth at fixed dt"
FIXED_TIME = "depth at fixed t"
SIZE = "size"


@dataclass(frozen=True, eq=False)
class Timing(Record):
    scan: str
    engine: str
    dim: int
    steps: int
    dt: float
    seconds: float
    bytes: float
    estimated_seconds: float
    estimated_bytes: float
    value: complex
    error: float

    @property
    def x(self) -> int:
        return self.dim if self.scan == SIZE else self.steps


@dataclass(frozen=True, eq=False)
class Exponents(Record):
    """Powers of the depth, or of D: measured, from the algorithm, and from `circuit.estimate`."""

    scan: str
    engine: str
    time: float
    time_predicted: float
    time_estimated: float
    memory: float
    memory_predicted: float
    memory_estimated: float


@dataclass(frozen=True, eq=False, repr=False)
class DepthScaling(Result):
    """Each engine's measured cost, from `depth`.

    Attributes:
        timings: each run's seconds and bytes, beside their forecasts.
        exponents: the fitted powers of the depth and of D, beside the predicted ones.
        skipped: what did not fit, or would have overrun the budget.
        agree, compared, largest_difference: whether the engines met within their errors, and in
            how many pairs of runs. With none to compare, `agree` is false.

    >>> otoclab.depth("qubit", budget=0.5).agree
    True
    """

    timings: tuple[Timing, ...]
    exponents: tuple[Exponents, ...]
    skipped: tuple[str, ...]
    agree: bool
    compared: int
    largest_difference: float

    def table_rows(self) -> Rows:
        return map(vars, self.timings)

    def summary(self) -> str:
        runs = [
            [
                *(
                    t.scan,
                    t.engine,
                    t.dim,
                    t.steps,
                    show(t.seconds, 3),
                    show(t.estimated_seconds, 3),
                ),
                *map(show_bytes, (t.bytes, t.estimated_bytes)),
            ]
            for t in self.timings
        ]
        fits = [
            [e.scan, e.engine, *(f"{x:.2f}" for x in list(vars(e).values())[2:])]
            for e in self.exponents
        ]
        three = ["predicted", "estimate"]
        verdict = "agree within their errors" if self.agree else "DISAGREE"
        check = f"the engines {verdict}: {self.compared} pairs, largest difference "
        parts = [
            text_table(
                ["scan", "engine", "D", "steps", "seconds", "estimate", "memory", "estimate"], runs
            ),
            text_table(["exponents", "engine", "time", *three, "memory", *three], fits),
            "\n".join(f"skipped: {line}" for line in self.skipped),
            check + show(self.largest_difference, 2)
            if self.compared
            else "no two engines ran alike",
        ]
        return "\n\n".join(filter(None, parts))
