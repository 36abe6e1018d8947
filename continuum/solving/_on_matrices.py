"""A problem by the methods that hold its operators as D×D matrices."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from continuum._problem import Problem, Solution, Solver
from continuum.dynamics import dynamics_until
from continuum.methods import advice_for_job, errors_of_model, plan_limit, run_limit
from otoccore.methods import Job, plain_or_normalised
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

    def _job(self, cases: list[Observables], tol: float) -> Job:
        dynamics, ends = self._dynamics
        job = Job.of(dynamics, cases, ends, self.problem.bath, tol)
        return replace(job, wants_reduced=self.problem.wants_reduced)

    def _each_case(self, first: Observables) -> list[Observables]:
        return first.for_each(self.problem.system, self.problem.cases)

    @cached_property
    def _before_the_state(self) -> Observables | None:
        return self.written.before_state(self.problem.state, self.problem.system)

    @cached_property
    def _cases(self) -> list[Observables]:
        """A job that would not fit is refused before a large state is built."""
        if self._before_the_state:
            job = self._job([self._before_the_state], 1.0)
            require_memory("the formula", plan_limit(job).bytes, advice_for_job(job))
        return self._each_case(self.written.in_state(self.problem.state, self.problem.system))

    def plan(self) -> Plan[Solver]:
        """It has the name of the method that is likely to run."""
        stand_in = self._before_the_state
        cases = self._each_case(stand_in) if stand_in else self._cases
        best = plan_limit(self._job(cases, self.problem.tol))
        return Plan(best.name, best.work, best.bytes, self.solve)

    def _record(self) -> dict[str, Any]:
        return self.problem.system.record | self._cases[0].record()

    def solve(self, progress: bool) -> Solution:
        """It warns if the values miss the tolerance."""
        problem = self.problem

        def compute(cases: list[Observables], tol: float) -> list[Values]:
            job = self._job(cases, tol)
            from_input = errors_of_model(problem.system, job)
            return [values.with_further(from_input) for values in run_limit(job, cases, progress)]

        times = problem.times
        found, gain = plain_or_normalised(
            compute, self._cases, times, problem.bath, problem.tol, problem.normalised
        )
        warn_if_any_missed(found, problem.tol, gain)
        return Solution.of(found, self._cases, problem.system.closed, self._record)
