"""One way of computing, timed at ever larger points of one scan."""

from __future__ import annotations

import math
import statistics
import time
import tracemalloc
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from otoccore.runtime import Bath, TooLargeError, cause_of
from otoclab._studies import Study
from otoclab._timing._exponents import Power, fitted_power
from otoclab._timing._scaling import SIZE, Exponents, Reach, Timing

NOT_VALID = "the study is not valid at that size"
_MINUTE = 60.0
_REPEATS = 3
_RUNS_FOR_A_POINT = _REPEATS + 1  # the first is not timed, and traces the memory
# Tracing slows a small system's run about fivefold, so only its short runs are traced.
_TRACED_DIM = 64
_TRACED_SECONDS = 0.1
# A depth is passed over if it costs less than so many times the last, unless it is far larger.
_NEW_COST = 1.5
_FAR_LARGER = 64
_FIRST_TURN = 1.0  # seconds; a series starts once the others have had so many
_ONE_SLOW_CORE = 3  # its time, over that of the reference machine of the forecasts


class Point(NamedTuple):
    sites: int | None
    steps: int
    dt: float


class Forecast(NamedTuple):
    """`unsuited` is why to pass over this point, though a later one may run."""

    seconds: float
    bytes: float
    unsuited: str = ""


class Outcome(NamedTuple):
    value: complex
    error: float


def _traced(call: Callable[[], Outcome | None]) -> tuple[Outcome | None, float]:
    """With the most bytes that the call has allocated."""
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    held = tracemalloc.get_traced_memory()[0]
    try:
        return call(), float(tracemalloc.get_traced_memory()[1] - held)
    finally:
        if not tracing:
            tracemalloc.stop()


def _processor_time(call: Callable[[], object]) -> float:
    """A call that is too short for the clock is repeated until the clock moves."""
    start = time.process_time()
    calls = 0
    while (seconds := time.process_time() - start) == 0 or not calls:
        call()
        calls += 1
    return seconds / calls


class Series(ABC):
    """Its points come from the cheapest up. `sized` gives the study on so many sites.

    Attributes:
        waiting, done, skipped: the points to come, those that ran, and why others did not.
        spent: the seconds on the wall clock that it has taken.
        is_predictable: whether a forecast can stand in for a point that was not run.
    """

    is_predictable = True

    def __init__(
        self,
        scan: str,
        name: str,
        points: Sequence[Point],
        sized: Callable[[int | None], Study],
        bath: Bath,
    ) -> None:
        self.scan = scan
        self.name = name
        self.sized = sized
        self.bath = bath
        self.points = points
        self.waiting = list(points)
        self.done: list[Timing] = []
        self.skipped: list[str] = []
        self.spent = 0.0
        self._next: Forecast | None = None
        self._last_run: tuple[float, Forecast] | None = None  # its seconds, and its forecast

    @abstractmethod
    def forecast(self, point: Point) -> Forecast:
        """It raises, with the reason, if the point cannot run."""

    @abstractmethod
    def compute(self, point: Point) -> Outcome | None:
        """None if the point must be tried again, with a new forecast."""

    @abstractmethod
    def predicted(self) -> tuple[float, float]:
        """The powers of its time and of its memory, or NaN if there are none."""

    def _skip(self, point: Point, reason: str, start: str = "") -> None:
        where = f"{point.sites} sites" if self.scan == SIZE else f"{point.steps} steps"
        self.skipped.append(f"{self.name}, {self.scan}, {start}{where}: {reason}")

    def stop(self, reason: str) -> None:
        self._skip(self.waiting[0], reason, "from ")
        self.waiting = []

    def _expected(self, forecast: Forecast) -> float:
        """The seconds of one run: the forecast, corrected by the last run on this machine."""
        if self._last_run is None:
            return _ONE_SLOW_CORE * forecast.seconds
        seconds, its_forecast = self._last_run
        return seconds * max(1.0, forecast.seconds / its_forecast.seconds)

    def _forecast_if_valid(self, point: Point) -> Forecast:
        try:
            self.sized(point.sites)
        except ValueError:
            return Forecast(math.inf, math.inf, NOT_VALID)
        return self.forecast(point)

    def _costs_like_the_last(self, point: Point, forecast: Forecast) -> bool:
        if self.scan == SIZE or not self.done or point == self.points[-1]:
            return False
        last = self.done[-1]
        costs_the_same = forecast.seconds < _NEW_COST * last.estimated_seconds
        return costs_the_same and point.steps < _FAR_LARGER * last.steps

    def next_cost(self) -> float:
        """The seconds that its next point will take in all, or infinity if it has none."""
        while self.waiting and self._next is None:
            try:
                forecast = self._forecast_if_valid(self.waiting[0])
            except (ValueError, TooLargeError) as refusal:
                self.stop(cause_of(refusal))
                break
            if forecast.unsuited:
                self._skip(self.waiting.pop(0), forecast.unsuited)
            elif self.is_predictable and self._costs_like_the_last(self.waiting[0], forecast):
                self.waiting.pop(0)
            else:
                self._next = forecast
        if not self.waiting or self._next is None:
            return math.inf
        return _RUNS_FOR_A_POINT * self._expected(self._next)

    def claim(self) -> float:
        """Its seconds in all after its next turn. A first forecast is mostly for loading code."""
        cost = self.next_cost()
        return self.spent + (cost if self._last_run else min(cost, _FIRST_TURN))

    def advance(self) -> None:
        """Measures the point that `next_cost` has forecast."""
        point, forecast = self.waiting[0], self._next
        assert forecast is not None
        self._next = None
        dim = self.sized(point.sites).dim
        call = partial(self.compute, point)
        is_traced = dim >= _TRACED_DIM or self._expected(forecast) < _TRACED_SECONDS
        start = time.process_time()
        try:
            if self._last_run is None:
                call()  # it loads code, which is neither its time nor its memory
                start = time.process_time()
            outcome, peak = _traced(call) if is_traced or self.scan == SIZE else (call(), math.nan)
        except (ValueError, TooLargeError) as refusal:
            return self.stop(cause_of(refusal))
        if outcome is None:
            self._last_run = time.process_time() - start, forecast
            return None
        runs = [_processor_time(call) for _ in range(_REPEATS)]
        timing = Timing(
            self.scan,
            self.name,
            dim,
            point.steps,
            point.dt,
            statistics.median(runs),
            peak,
            forecast.seconds,
            forecast.bytes,
            *outcome,
            seconds_error=statistics.stdev(runs),
            sites=point.sites,
        )
        self._last_run = timing.seconds, forecast
        self.done.append(timing)
        self.waiting.pop(0)
        return None

    def exponents(self) -> Exponents:
        in_time, in_memory = self.predicted()

        def power(field: str, predicted: float) -> Power:
            known = [x for x in self.done if getattr(x, field) > 0]
            spreads = [x.seconds_error if field == "seconds" else 0.0 for x in known]
            costs = [getattr(x, field) for x in known]
            return fitted_power([x.x for x in known], costs, spreads, is_flat=predicted == 0)

        measured, error = power("seconds", in_time)
        return Exponents(
            self.scan,
            self.name,
            measured,
            in_time,
            power("estimated_seconds", in_time).value,
            power("bytes", in_memory).value,
            in_memory,
            power("estimated_bytes", in_memory).value,
            time_error=error,
        )

    def _forecast_reach(self, point: Point) -> tuple[Point, bool]:
        """The last point past this one that should take under a minute, and whether more may."""
        for further in self.points[self.points.index(point) + 1 :]:
            try:
                forecast = self._forecast_if_valid(further)
            except TooLargeError:
                return point, False
            except ValueError:  # the study ends here, and not the minute
                break
            if forecast.unsuited == NOT_VALID:
                continue
            if self._expected(forecast) > _MINUTE:
                return point, False
            point = further
        return point, True

    def reach(self) -> Reach | None:
        """The largest point that takes under a minute: as measured, and past that as forecast."""
        quick = [Point(x.sites, x.steps, x.dt) for x in self.done if x.seconds <= _MINUTE]
        if not quick:
            return None
        point = quick[-1]
        is_least = len(quick) == len(self.done)
        if is_least and self.is_predictable:
            point, is_least = self._forecast_reach(point)
        return Reach(self.scan, self.name, point.steps, point.dt, point.sites, is_least)
