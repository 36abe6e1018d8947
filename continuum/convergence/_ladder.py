"""The circuit at Δt = t/n for a growing list of n."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from circuit.engines import (
    DENSE,
    ENGINES,
    CircuitOTOC,
    gate_job,
    one_depth,
    select,
)
from continuum.convergence._cutting import EvenCutting, PieceCutting, Roughness
from continuum.convergence._extrapolate import RESOLVED_STEP, Limit, limit_of, local_order
from continuum.convergence._witness import Witness, confirm, literal_plan
from otoccore.methods import Job, Run
from otoccore.operators import Observables
from otoccore.runtime import (
    MAX_STEPS,
    Array,
    Bath,
    Plan,
    TooLargeError,
    announce,
    choice,
    costs,
)

_FIRST_RUNGS = 4
_MAX_RUNGS = 24
_WIDE_RATIO = 512  # the third rung is then so fine that the extrapolation hardly moves it


class Ladder:
    """The rungs run so far, in order of decreasing Δt."""

    def __init__(
        self,
        cutting: EvenCutting | PieceCutting,
        observables: Observables,
        engine: str,
        tol: float,
        bath: Bath,
    ) -> None:
        self.cutting = cutting
        self.observables = observables
        self.time = cutting.time
        self.tol = tol
        self.bath = bath
        self.engine = choice("engine", engine, ["auto", *ENGINES])
        self.powers = cutting.powers
        self.units = cutting.units
        self.rungs: list[CircuitOTOC] = []
        self.fewest = _FIRST_RUNGS  # before a verdict is sought
        self.witness = Witness(None, "")
        self.roughness = Roughness()  # that of the last rung
        self.rough = False  # whether it is most of that rung's error
        self._confirmed = False

    def _job(self, steps: int) -> Job:
        return gate_job(self.cutting.gate(steps), [self.observables], steps, self.bath, self.tol)

    def _select(self, job: Job) -> Plan[Run]:
        """A literal engine is independent of the formula, so take one wherever it is quick."""
        if self.engine != "auto":
            return select(job, self.engine)
        in_one_sector = self.observables.dim ** (2 * job.replicas)
        if in_one_sector <= 100 and not job.several_baths:
            paper = select(job, DENSE.name)
            if paper.error <= job.tol:
                return paper
        chosen = select(job, "auto")
        literal = literal_plan(job, job.tol)
        quick = literal and literal.seconds <= max(costs.LITERAL_SECONDS, 1.5 * chosen.seconds)
        return literal if literal and quick else chosen

    def seconds(self, steps: int) -> float:
        """The forecast for one rung. It raises if the rung cannot be run."""
        return self._select(self._job(steps)).seconds

    def add(self, steps: int, progress: bool) -> None:
        job = self._job(steps)
        plan = self._select(job)
        rung = one_depth(job, plan, self.observables, progress)
        self.roughness = self.cutting.roughness(steps)
        from_edges = job.sensitivity * self.observables.scale * self.roughness.angle
        self.rough = bool(from_edges > rung.error)
        self.rungs.append(replace(rung, error=rung.error + from_edges))
        if ENGINES[plan.name].independent and not rung.blocks:
            if not self.witness.note:
                self.witness = Witness(plan.name, "")
        elif not (self._confirmed or self.witness.mismatch):
            allowed = max(costs.WITNESS_SECONDS, 3 * min(plan.seconds, costs.FIRST_RUNGS_SECONDS))
            self.witness = confirm(job, self.observables, rung, allowed, progress)
            # A plan that is unsuited has taken every step, so its series have not been seen yet.
            self._confirmed = not plan.unsuited

    def column(self, field: str) -> Array:
        return np.array([getattr(rung, field) for rung in self.rungs])

    @property
    def may_hide_modes(self) -> bool:
        """A mode exp(−Γt) is wrong by a factor while Γ² t Δt is large, and others can hide it."""
        return self.cutting.decay**2 > int(self.rungs[-1].steps) / 4

    def limit(self) -> Limit:
        spacing = 1 / self.column("steps")
        values = self.column("full")
        noise = self.column("error")
        limit = limit_of(spacing, values, noise, self.powers, self.units * spacing)
        return (
            Limit(limit.value, 3 * limit.uncertainty, *limit[2:]) if self.may_hide_modes else limit
        )

    def order(self, target: complex, error: float) -> float:
        errors = abs(self.column("full") - target)
        return local_order(1 / self.column("steps"), errors, self.column("error") + error)

    def settled(self) -> bool:
        """Whether the slope has reached a power that the error can have, or is lost in noise."""
        order = self.order(*self.limit()[:2])
        if math.isnan(order) or self.rungs[-1].steps >= self.cutting.patience:
            return True
        lowest, spacing = self.powers
        return abs(order - max(lowest, spacing * round(order / spacing))) < 0.02

    def candidates(self) -> Iterator[int]:
        """Depths to try, from the model's own time scales, for as long as they are affordable."""
        units = self.units
        if units > MAX_STEPS / 1e4:
            raise ValueError(
                f"the time is {units:.1e} times the model's fastest time scale, which needs more "
                f"than {MAX_STEPS:.0e} steps; use a shorter time"
            )
        first = 2 ** math.ceil(math.log2(max(8, 2 * units)))
        ratio = 2 ** (1 / self.powers[1])
        summed = self.bath == "infinite" and self.observables.replicas == 2
        flat = (summed or self.bath in ("echo", "reduced")) and (
            self.engine == "auto" or not ENGINES[self.engine].independent
        )
        in_pieces = isinstance(self.cutting, PieceCutting)
        if in_pieces or self._job(first).several_baths:
            flat = False
        if flat and self.seconds(first) > costs.COSTLY_RUNG_SECONDS:
            # Any depth costs the same, but the witness pays for each step of the first rung. So
            # that rung is the shortest on which `deep` skips steps, as it does on the others.
            plans = (
                (n, self._select(self._job(n)))
                for n in (first * 5 // 8, first * 3 // 4, first * 7 // 8)
            )
            first = next(
                (n for n, x in plans if not (ENGINES[x.name].independent or x.unsuited)), first
            )
            ratio = _WIDE_RATIO if ratio == 2 and first < 1e9 else ratio**2
            self.fewest = 3 if ratio == _WIDE_RATIO else _FIRST_RUNGS
        elif not (flat or in_pieces) and self.seconds(first) * ratio**7 > costs.LADDER_SECONDS:
            # Every step costs, so start coarse, climb slowly, and extrapolate to a high order.
            first = max(6, math.ceil(units / RESOLVED_STEP))
            ratio = ratio ** (1 / 2)
        depths: Iterator[int] = (round(first * ratio**rung) for rung in range(_MAX_RUNGS))
        if isinstance(self.cutting, PieceCutting):
            depths = itertools.islice(self.cutting.depths(), _MAX_RUNGS)
        opening = list(itertools.islice(depths, self.fewest))
        spent = sum(map(self.seconds, opening))
        if not flat and spent > costs.FIRST_RUNGS_SECONDS:
            raise TooLargeError(
                f"the fewest useful runs, of {opening} steps, would take about "
                f"{spent / 3600:.2g} hours; use a smaller system, a shorter time, two replicas, "
                "or give steps to run it regardless"
            )
        allowed = math.inf if flat else max(costs.LADDER_SECONDS, 4 * spent)
        announce("the circuit", 1.5 * spent if flat else spent)
        yield from opening
        for steps in itertools.takewhile(lambda n: n <= MAX_STEPS, depths):
            spent += self.seconds(steps)
            if spent > allowed:
                return
            yield steps
