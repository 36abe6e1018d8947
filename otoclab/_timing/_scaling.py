"""The measured costs, as a result."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from circuit.engines import ENGINES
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
FIXED_ERROR = "time at fixed error"
SIZE = "size"
STEPS_FOR_A_SIZE = 64  # of the engines
TARGET_ERROR = 0.01  # of the stores and the samplers, for operators of norm 1


def _on(sites: int | None) -> str:
    return f" on {sites} site{'s' * (sites > 1)}" if sites else ""


def _decimals(number: float) -> str:
    return "-" if math.isnan(number) else f"{number:z.2f}"


def _amount(number: float) -> str:
    return f"{number:.5g}" if number < 1e5 else f"{number:.1e}"


@dataclass(frozen=True, eq=False)
class Timing(Record):
    """One point. `seconds` is the median processor time of its runs, on one core.

    `bytes` is NaN for a long run of a small system, which tracing would slow too much.
    """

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
    seconds_error: float = 0.0
    sites: int | None = None

    @property
    def x(self) -> int:
        return self.dim if self.scan == SIZE else self.steps


@dataclass(frozen=True, eq=False)
class Exponents(Record):
    """Powers of the depth, or of D: measured, from the algorithm, and from the forecasts.

    One that the measurements have not reached is NaN.
    """

    scan: str
    engine: str
    time: float
    time_predicted: float
    time_estimated: float
    memory: float
    memory_predicted: float
    memory_estimated: float
    time_error: float = math.nan

    def in_words(self) -> str:
        measured = "not reached" if math.isnan(self.time) else f"{self.time:z.2f}"
        measured += "" if math.isnan(self.time_error) else f" ± {max(self.time_error, 0.01):.2f}"
        return measured + ("" if math.isnan(self.time_predicted) else f" ({self.time_predicted:g})")


@dataclass(frozen=True, eq=False)
class Reach(Record):
    """The largest point of a scan that takes under a minute. With `is_least`, more may fit."""

    scan: str
    engine: str
    steps: int
    dt: float
    sites: int | None
    is_least: bool

    def in_words(self) -> str:
        amounts = {SIZE: self.sites or 0, FIXED_ERROR: self.steps * self.dt}
        amount = _amount(amounts.get(self.scan, self.steps))
        return f"{amount} or more" if self.is_least else amount


@dataclass(frozen=True, eq=False, repr=False)
class DepthScaling(Result):
    """Each engine's measured cost, from `depth`.

    Attributes:
        timings: each run's seconds and bytes, beside their forecasts.
        exponents: the fitted powers of the depth and of D, beside the predicted ones.
        reaches: the largest depth and size that take each engine under a minute.
        skipped: what did not fit, or would have overrun the budget.
        agree, compared, largest_difference: whether the engines met within their errors, and in
            how many pairs of runs. With none to compare, `agree` is false.

    It prints as a short answer, and `details()` gives every run.

    >>> otoclab.depth("qubit", budget=0.5).agree
    True
    """

    timings: tuple[Timing, ...]
    exponents: tuple[Exponents, ...]
    skipped: tuple[str, ...]
    agree: bool
    compared: int
    largest_difference: float
    reaches: tuple[Reach, ...] = ()

    def table_rows(self) -> Rows:
        return map(vars, self.timings)

    @property
    def _in_depth(self) -> str:
        """The scan that compares the engines. A fixed gate has only the other."""
        return FIXED_TIME if any(x.scan == FIXED_TIME for x in self.timings) else FIXED_DT

    def fastest(self) -> dict[int, str]:
        """By depth, the engine that took the least time, at fixed t if the study has a Δt.

        Between its own points, an engine's time is interpolated.
        """
        runs = [x for x in self.timings if x.scan == self._in_depth]
        depths = sorted({x.steps for x in runs})
        log_times = {}
        for name in dict.fromkeys(x.engine for x in runs):
            steps, seconds = np.log([(x.steps, x.seconds) for x in runs if x.engine == name]).T
            log_times[name] = np.interp(np.log(depths), steps, seconds, left=np.inf, right=np.inf)
        return {n: min(log_times, key=lambda x: log_times[x][i]) for i, n in enumerate(depths)}

    def _fastest_at(self, engine: str) -> str:
        ranges = []
        for name, group in itertools.groupby(self.fastest().items(), key=lambda pair: pair[1]):
            depths = [_amount(steps) for steps, _ in group]
            if name == engine:
                ranges.append(" to ".join(dict.fromkeys([depths[0], depths[-1]])))
        return ", ".join(ranges) or "-"

    def _power(self, engine: str, scan: str) -> str:
        own = (x for x in self.exponents if (x.engine, x.scan) == (engine, scan))
        return next((x.in_words() for x in own), "-")

    def _reach(self, engine: str, scan: str) -> str:
        own = (x for x in self.reaches if (x.engine, x.scan) == (engine, scan))
        return next((x.in_words() for x in own), "-")

    def _of_the_engines(self) -> list[str]:
        scans = (FIXED_DT, FIXED_TIME, SIZE)
        powers = [[name, *(self._power(name, scan) for scan in scans)] for name in ENGINES]
        reaches = [
            [
                name,
                self._fastest_at(name),
                self._reach(name, self._in_depth),
                self._reach(name, SIZE),
            ]
            for name in ENGINES
        ]
        of_powers = ["engine", "power of the depth at fixed dt", "at fixed t", "power of D"]
        of_reaches = [
            "engine",
            f"fastest at the {self._in_depth}",
            "depth in a minute",
            f"sites in a minute, at the depth {STEPS_FOR_A_SIZE}",
        ]
        return [text_table(of_powers, powers), text_table(of_reaches, reaches)]

    def _of_the_limit(self) -> str:
        runs = [x for x in self.timings if x.engine not in ENGINES]
        rows = [
            [x, self._power(x, FIXED_ERROR), self._reach(x, FIXED_ERROR), self._reach(x, SIZE)]
            for x in dict.fromkeys(x.engine for x in runs)
        ]
        sites = next((x.sites for x in runs if x.scan == FIXED_ERROR), None)
        header = [
            f"the limit, to the error {TARGET_ERROR:g}",
            f"power of t{_on(sites)}",
            "t in a minute",
            "sites in a minute",
        ]
        return text_table(header, rows) if rows else ""

    def _check(self) -> str:
        if not self.compared:
            return "no two engines ran the same point, so they were not compared"
        verdict = "agree within their errors" if self.agree else "DISAGREE"
        difference = show(self.largest_difference, 2)
        return f"the engines {verdict}: {self.compared} pairs, largest difference {difference}"

    def summary(self) -> str:
        if not self.timings and self.skipped:
            return f"nothing could be timed; --full gives every cause, such as\n{self.skipped[-1]}"
        sites = self.inputs.get("sites")
        where = f", and depths{_on(sites)}" if sites else ""
        title = f"processor time on one core{where}; predictions in brackets; more with --full"
        tables = "\n\n".join(filter(None, [*self._of_the_engines(), self._of_the_limit()]))
        return f"{title}\n{tables}\n{self._check()}"

    def details(self) -> str:
        """Every run beside its forecast, the powers of the memory too, and what was skipped."""
        runs = []
        for x in self.timings:
            seconds = [show(x.seconds, 3), show(x.seconds_error, 1), show(x.estimated_seconds, 3)]
            memory = [
                "-" if math.isnan(x.bytes) else show_bytes(x.bytes),
                show_bytes(x.estimated_bytes),
            ]
            runs.append([x.scan, x.engine, x.dim, x.steps, *seconds, *memory])
        fits = []
        for fit in self.exponents:
            others = (fit.time_estimated, fit.memory, fit.memory_predicted, fit.memory_estimated)
            fits.append([fit.scan, fit.engine, fit.in_words(), *map(_decimals, others)])
        of_runs = ["scan", "engine", "D", "steps", "seconds", "±", "forecast seconds"]
        of_runs += ["memory", "forecast memory"]
        of_fits = ["scan", "engine", "power of the time", "of its forecast"]
        of_fits += ["power of the memory", "predicted", "of its forecast"]
        skipped = "\n".join(f"skipped: {line}" for line in self.skipped)
        parts = [text_table(of_runs, runs), text_table(of_fits, fits), skipped]
        return "\n\n".join(filter(None, parts))
