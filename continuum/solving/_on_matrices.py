"""A problem by the methods that hold its operators as D×D matrices."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from continuum._problem import Problem, Solution, Solver
from continuum.dynamics import dynamics_until
from continuum.methods import advice_for_job, errors_of_model, plan_limit, run_limit
from otoccore.methods import Backward, Job, plain_or_normalised, sharpened
from otoccore.operators import Observables
from otoccore.runtime import Array, Plan, Values, require_memory, warn_if_any_missed
from otoccore.time import Dynamics


class OnMatrices:
    """`written` gives the word, where the problem's cases cannot, as for three different A's."""

    def __init__(self, problem: Problem, written: Observables | None = None) -> None:
        self.problem = problem
        system = problem.system
        if written is None:
            a, c = [*problem.cases[0], None][:2]
            written = Observables.check(system, a, problem.b, c, problem.d, problem.replicas)
        self.written = written

    @cached_property
    def _dynamics(self) -> tuple[Dynamics, Array]:
        return dynamics_until(self.problem.system, self.problem.times)

    @cached_property
    def _backward(self) -> Backward | None:
        if self.problem.backward is None:
            return None
        return Backward(*dynamics_until(self.problem.backward, self.problem.times))

    def _job(self, cases: list[Observables], tol: float) -> Job:
        dynamics, ends = self._dynamics
        job = Job.of(dynamics, cases, ends, self.problem.bath, tol, self._backward)
        return replace(job, wants_reduced=self.problem.wants_reduced)

    def _each_case(self, first: Observables) -> list[Observables]:
        return first.for_each(self.problem.system, self.problem.cases)

    @cached_property
    def _before_the_state(self) -> Observables | None:
        return self.written.before_state(self.problem.state, self.problem.system)

    def _forecast(self, cases: list[Observables], tol: float) -> Plan[Any]:
        return plan_limit(self._job(cases, tol))

    def _advice(self, x: Observables) -> str:
        """What to do if the job is too large."""
        return advice_for_job(self._job([x], 1.0))

    def _values(self, cases: list[Observables], tol: float, progress: bool) -> list[Values]:
        job = self._job(cases, tol)
        found = run_limit(job, cases, progress)
        for system, way in zip(self.problem.ways, job.ways, strict=True):
            found = [values.with_further(errors_of_model(system, way)) for values in found]
        return found

    def _sharpened(self) -> float:
        """The tolerance for the two sides of a ratio."""
        return sharpened(self.problem.tol)

    @cached_property
    def _cases(self) -> list[Observables]:
        """A job that would not fit is refused before a large state is built."""
        if stand_in := self._before_the_state:
            size = self._forecast([stand_in], 1.0).bytes
            require_memory("the formula", size, self._advice(stand_in))
        return self._each_case(self.written.in_state(self.problem.state, self.problem.system))

    def plan(self) -> Plan[Solver]:
        """It has the name of the method that is likely to run."""
        stand_in = self._before_the_state
        cases = self._each_case(stand_in) if stand_in else self._cases
        best = self._forecast(cases, self.problem.tol)
        return Plan(best.name, best.work, best.bytes, self.solve)

    def _record(self) -> dict[str, Any]:
        backward = self.problem.backward
        record = self.problem.system.record | self._cases[0].record()
        return record if backward is None else record | {"backward": backward.record}

    def solve(self, progress: bool) -> Solution:
        """It warns if the values miss the tolerance."""
        problem = self.problem
        found, gain = plain_or_normalised(
            partial(self._values, progress=progress),
            self._cases,
            problem.times,
            problem.bath,
            problem.tol,
            problem.normalised,
            self._sharpened(),
        )
        warn_if_any_missed(found, problem.tol, gain)
        is_unitary = problem.system.closed and problem.backward is None
        return Solution.of(found, self._cases, is_unitary, self._record)
