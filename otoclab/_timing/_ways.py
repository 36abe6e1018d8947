"""The two kinds of series: an engine of the circuit, and a store or a sampler of the limit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import circuit
from circuit.engines import ENGINES
from continuum.local import plan_on
from continuum.sampling import plan_by_sampling
from continuum.solving import Sampling, Solver
from otoccore.methods import WHOLE
from otoccore.runtime import Plan, TooLargeError, errors_reported_elsewhere, forcing
from otoccore.stores import STORES
from otoclab._studies import Study
from otoclab._timing._scaling import FIXED_DT, SIZE, TARGET_ERROR
from otoclab._timing._series import Forecast, Outcome, Point, Series

SAMPLING = "sampling"
OF_THE_LIMIT = [*(store.name for store in STORES), SAMPLING]
# By a method's keyword: its first value, and its factor whenever the error is too large.
_EFFORTS = {"max_bond": (8, 2), "max_strings": (1024, 4), "samples": (16, 4)}


def gate_for(study: Study, dt: float) -> circuit.Gate:
    """Each piece of a cycle is cut into whole steps, which are as near to Δt as they can be."""
    if isinstance(study.model, circuit.Cycle):
        return study.model.cut([max(1, round(time / dt)) for _, time in study.model.pieces])
    return study.gate_at(dt)


class OfTheCircuit(Series):
    def forecast(self, point: Point) -> Forecast:
        study = self.sized(point.sites)
        options: Any = study.options | {"bath": self.bath}
        cost = circuit.estimate(gate_for(study, point.dt), point.steps, **options).get(self.name)
        if cost is None:
            raise ValueError("it cannot take this bath, several environments, or gates that change")
        if not cost.fits:
            raise TooLargeError(cost.note)
        return Forecast(cost.seconds, cost.bytes, cost.note)

    def compute(self, point: Point) -> Outcome:
        study = self.sized(point.sites)
        options: Any = study.options | {"bath": self.bath, "engine": self.name}
        gate = gate_for(study, point.dt)
        with forcing(WHOLE):  # the powers of D are those of the engine, and not of the blocks
            found = circuit.otoc(gate, study.a, study.b, point.steps, **options)
        return Outcome(complex(found.full), float(found.error))

    def predicted(self) -> tuple[float, float]:
        first = self.done[0]
        study = self.sized(first.sites)
        powers = ENGINES[self.name].scaling(study.replicas)
        if self.scan == SIZE:
            return float(powers.time_in_dim), float(powers.memory_in_dim)
        if not gate_for(study, first.dt).constant:  # gates that change are applied one by one
            return 1.0, 0.0
        in_time = powers.time_in_depth if self.scan == FIXED_DT else powers.time_in_refinement
        return float(in_time), 0.0


class OfTheLimit(Series):
    """A point is the time steps × Δt. Each is run with the least effort that meets the error."""

    def __init__(self, *arguments: Any) -> None:
        """They are those of any series."""
        super().__init__(*arguments)
        self.store = next((store for store in STORES if store.name == self.name), None)
        self.keyword = self.store.keyword if self.store else "samples"
        self.effort, self.growth = _EFFORTS.get(self.keyword, (0, 1))
        self.is_predictable = not self.keyword  # no forecast knows the effort that is needed

    def _plan(self, point: Point) -> Plan[Solver]:
        study = self.sized(point.sites)
        times = np.array([point.steps * point.dt])
        options: Any = {"bath": self.bath, "tol": TARGET_ERROR, "wants_reduced": False}
        if self.store is None:
            sampling = Sampling(self.effort, seed=0)
            return plan_by_sampling(study.problem(times, sampling=sampling, **options))
        options |= {self.keyword: self.effort} if self.keyword else {}
        return plan_on(self.store, study.problem(times, **options))

    def forecast(self, point: Point) -> Forecast:
        plan = self._plan(point)
        if plan.obstacle:
            raise TooLargeError(plan.obstacle)
        return Forecast(plan.seconds, plan.bytes)

    def compute(self, point: Point) -> Outcome | None:
        with errors_reported_elsewhere() as largest:
            found = self._plan(point).run(False)
        if largest.error <= TARGET_ERROR:
            return Outcome(complex(found.full[0, 0]), float(found.error[0, 0]))
        if not self.keyword:
            raise ValueError(f"its error is {largest.error:.1g}")
        self.effort *= self.growth
        return None

    def predicted(self) -> tuple[float, float]:
        """Their cost follows the cone and the effort, and so is no fixed power."""
        return math.nan, math.nan
