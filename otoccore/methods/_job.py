"""What a method is asked, and what a method is."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from otoccore.operators import Blocks, Map, Observables, count_entries
from otoccore.runtime import Advance, Array, Bath, IntArray, Plan, Values, costs, scaled
from otoccore.time import (
    CLOSED,
    ONE_BATH,
    UNITAL,
    Constant,
    Dynamics,
    SummandUse,
    Timeline,
)

EXACT_REVERSAL = "an exact reversal"


class Backward(NamedTuple):
    """The dynamics that an echo reverses, and the outputs' times on its clock."""

    dynamics: Dynamics
    ends: Array


@dataclass(frozen=True)
class Job:
    """A correlator, as far as its cost depends on it. The operators come when it is run.

    Attributes:
        dynamics: the gate or the model.
        ends: the sorted times or depths of the outputs.
        replicas, bath: as in `otoc`.
        tol: the error to aim for, for operators of norm 1.
        sides: how many A's and how many B's are held.
        equal_letters: whether all the A's are the same, and all the B's but the last.
        hermitian: whether all the operators are.
        a_density: the largest share of an A's entries that are not 0.
        cases: how many sets of operators there are. They differ in the A's alone.
        active: a time after which no operator changes.
        blocks: those that the dynamics and the operators conserve together.
        wants_reduced: if not, a method may skip that part, and give the whole as the correction.
        backward: the echo's own way back, if that is not the exact reverse of the way there.
    """

    dynamics: Dynamics
    ends: Array
    replicas: int
    bath: Bath
    tol: float
    sides: tuple[int, int] = (1, 1)
    equal_letters: bool = True
    hermitian: bool = False
    a_density: float = 1.0
    cases: int = 1
    active: float = math.inf
    blocks: Blocks | None = None
    wants_reduced: bool = True
    backward: Backward | None = None

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        cases: list[Observables],
        ends: Array,
        bath: Bath,
        tol: float,
        backward: Backward | None = None,
    ) -> Job:
        """`tol` is for the operators as they were given, before a state was put in."""
        x = cases[0]
        worth_splitting = x.dim > costs.REPLICATED_BLOCK
        entries = max(count_entries(a.operator) for case in cases for a in case.a_side)
        ways = [dynamics, backward.dynamics] if backward else [dynamics]
        pattern = (operator for way in ways for operator in way.pattern())
        return cls(
            dynamics,
            np.unique(ends).astype(float),
            x.replicas,
            bath,
            tol / x.gain,
            sides=(len(x.a_side), len(x.b_side)),
            equal_letters=all(case.equal_letters for case in cases),
            hermitian=all(case.hermitian for case in cases),
            a_density=entries / x.dim**2,
            cases=len(cases),
            blocks=Blocks.of(pattern, cases) if worth_splitting else None,
            backward=backward,
        )

    @property
    def sensitivity(self) -> int:
        """How far the correlator can move for each radian by which the evolution is off."""
        return self.replicas * (self.replicas + 1)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.dynamics, self.ends, self.tol / 50 / self.sensitivity)

    @cached_property
    def way_back(self) -> Job:
        """The job whose dynamics moves the B's of an echo."""
        if self.backward is None:
            return self
        return replace(
            self, dynamics=self.backward.dynamics, ends=self.backward.ends, backward=None
        )

    def moving(self, which: Map) -> Job:
        """The job whose dynamics has this map."""
        return self.way_back if which is Map.B else self

    @property
    def ways(self) -> list[Job]:
        """This job, and that of its way back if it has its own."""
        return [self, self.way_back] if self.backward else [self]

    @property
    def constant(self) -> Constant:
        """The dynamics, for a method that needs it to be constant."""
        assert isinstance(self.dynamics, Constant)
        return self.dynamics

    @property
    def uncorrected(self) -> bool:
        """Whether the correlator is the reduced one, whatever the bath."""
        is_unitary = CLOSED in self.dynamics.properties and not self.backward
        return is_unitary or self.replicas == 1 or self.bath == "reduced"

    @property
    def several_baths(self) -> bool:
        """Whether the correlator depends on which of several baths each jump feeds."""
        if self.uncorrected or self.bath in ("fresh", "echo"):
            return False
        return ONE_BATH not in self.dynamics.properties

    def summand_use(self, nodes: float) -> SummandUse:
        return SummandUse(self.sides, self.hermitian, nodes * self.cases, self.length, self.tol)

    @property
    def operators(self) -> int:
        return sum(self.sides)

    @property
    def cyclic(self) -> bool:
        """Whether the hierarchy takes the word as a closed loop, which halves its orders.

        That needs a trace. And if only the last B differs, the open word is the cheaper one.
        """
        only_the_last = self.equal_letters and self.operators > 2 and self.replicas > 2
        return UNITAL in self.dynamics.properties and not only_the_last

    @property
    def passes(self) -> int:
        """Those of the hierarchy."""
        return self.replicas if self.cyclic else 2 * self.replicas - 1

    @property
    def repeats_after(self) -> int:
        """The word repeats after this many replicas, so the hierarchy holds only that many."""
        all_alike = self.operators == 2 if self.cyclic else self.equal_letters
        return 1 if all_alike else self.replicas

    @property
    def length(self) -> float:
        return float(self.ends[-1])

    @property
    def depth(self) -> int:
        return int(self.ends[-1])

    @cached_property
    def steps(self) -> IntArray:
        return self.ends.astype(np.int64)


# It takes the sets of operators and a report of progress, and gives the values for each set.
Run: TypeAlias = Callable[[list[Observables], Advance], list[Values]]


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to compute a correlator.

    Attributes:
        name: that in its plans, and in the record of what ran.
        plan: takes a job that it does not miss anything of, and gives its cost and what to run.
        needs: the properties of the dynamics that it rests on.
        lacks: takes a job, and says what else that would have to be; or "" if it can be run.
        takes_a_way_back: whether it can give an echo whose reversal is not exact.
    """

    name: str
    plan: Callable[[Job], Plan[Run]]
    needs: tuple[str, ...] = ()
    lacks: Callable[[Job], str] = lambda job: ""
    takes_a_way_back: bool = False

    def missing(self, job: Job) -> str:
        """What the job would need for this method, or "" if nothing."""
        if job.backward and not self.takes_a_way_back:
            return EXACT_REVERSAL
        for need in self.needs:
            if need not in job.dynamics.properties:
                return need
        return self.lacks(job)


def case_by_case(run: Callable[[Observables, Advance], Values]) -> Run:
    """For a method in which the cases share no work."""
    return lambda cases, advance: [run(x, scaled(advance, 1 / len(cases))) for x in cases]
