"""The formula for two replicas, if every stretch is constant: an integral over each in turn.

Each stretch has the paths, the integrand and the quadrature of a constant model. A's paths serve
all the outputs that differ by whole periods, and B's serve every output.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from continuum.dynamics import LimitDynamics, Stretch, Timeline, TwoLevelIntegrand
from continuum.methods._carrying import Carrier, Reused, applications_of
from otoccore.evolution import OperatorPath, Reading, plan_paths
from otoccore.methods import (
    CHANGING,
    OPEN,
    Job,
    Method,
    Run,
    amplification,
    count_nodes,
    needs_two_replicas,
    sample_summand,
)
from otoccore.numerics import Checkpoints, Quadrature
from otoccore.operators import (
    Observable,
    Observables,
    alternating_mean,
    dagger,
    hermitian_part,
    times_each,
)
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    Plan,
    Values,
    Work,
    costs,
    held_bytes,
    product_work,
    scaled,
)


class _Crossing(NamedTuple):
    """Some operators along one stretch, unless it is closed; and their error at its end."""

    paths: list[OperatorPath]
    error: float


class _Piece:
    """One constant 𝓛, in its integrand's basis. Operators enter and leave in the usual one."""

    def __init__(
        self, job: Job[Timeline], dynamics: LimitDynamics, width: float, uses: float
    ) -> None:
        self.bounds = dynamics.bounds
        nodes = count_nodes(dynamics.bounds, np.array([width]))
        self.term = dynamics.summand(replace(job, ends=np.full(int(min(uses, 1e4)), width)))
        self.vectors = self.term.basis.vectors if isinstance(self.term, TwoLevelIntegrand) else None
        self.generators = [
            Reused(x, applications_of(job) * job.operators) for x in self.term.basis.maps
        ]
        self.gain = job.dynamics.bounds.norm_ratio / self.bounds.norm_ratio
        tol = (
            job.tol
            / 16
            / amplification(job.dynamics.bounds, job.length)
            / len(job.dynamics.stretches)
            / self.gain
        )
        reading = Reading(job.operators, nodes, job.hermitian, 1, self.term.work)
        self.plan = functools.lru_cache(8)(
            lambda width: plan_paths(self.bounds, width, tol, reading)
        )
        self.quadrature = Quadrature(
            False, self.bounds.frequency, self.bounds.damping, lambda: 32 * EPS * self.gain
        )

    def _turned(self, x: Array, hermitian: bool, back: bool) -> Array:
        if self.vectors is not None:
            left = self.vectors if back else self.vectors.conj().T
            x = dagger(times_each(left, dagger(times_each(left, x))))
        return np.asarray(hermitian_part(x) if hermitian else x)

    def cross(
        self, operators: Array, sides: Sequence[int], width: float, hermitian: bool
    ) -> tuple[_Crossing, Array]:
        paths = [
            self.plan(width).run(
                Observable(self._turned(x, hermitian, False), 1.0),
                self.generators[side],
                bool(side),
            )
            for x, side in zip(operators, sides, strict=True)
        ]
        ends = [self._turned(path.end(width), hermitian, True) for path in paths]
        error = max(path.truncation + path.rounding(np.array([width]))[0] / 8 for path in paths)
        return _Crossing(paths, self.gain * float(error)), np.array(ends)

    def integral(
        self, a: _Crossing, b: _Crossing, width: float, tol: float
    ) -> tuple[complex, float]:
        panels = self.quadrature.panels(0, width, 0, width, tol)
        found = list(
            self.quadrature.run(panels, partial(sample_summand, self.term, a.paths, b.paths))
        )
        return sum(value for _, value, _ in found), sum(error for _, _, error in found)


def _pairs(job: Job[Timeline]) -> float:
    """The stretches of all the outputs."""
    return float((job.dynamics.last(job.ends) + 1).sum())


class _Solver:
    def __init__(self, job: Job[Timeline]) -> None:
        self.job = job
        self.stretches = job.dynamics.until(job.length)
        self.carriers = [Carrier(job, side) for side in range(3)]
        self.piece = functools.lru_cache(16)(
            lambda term, width: _Piece(job, term, width, _pairs(job))
        )

    def cross(
        self, stretch: Stretch, operators: Array, sides: Sequence[int]
    ) -> tuple[_Crossing, Array]:
        if OPEN in stretch.terms[0].properties:
            piece: _Piece = self.piece(stretch.terms[0], stretch.whole)
            return piece.cross(operators, sides, stretch.width, self.job.hermitian)
        moved = [
            self.carriers[side].across(x, stretch) for x, side in zip(operators, sides, strict=True)
        ]
        return _Crossing([], max(error for _, error in moved) / 8), np.array([x for x, _ in moved])

    def run(self, cases: list[Observables], advance: Advance) -> list[Values]:
        """B is evolved once for all the cases."""
        start = np.array([b.matrix for b in cases[0].b_side])
        errors = np.zeros(len(self.stretches))

        def build(index: int, operators: Array) -> tuple[_Crossing, Array]:
            crossing, end = self.cross(self.stretches[index], operators, [1, 2][-len(start) :])
            errors[index] = crossing.error
            return crossing, end

        b_side = Checkpoints(start, build, _held(self.job)[0], costs.BACKWARD_MARKS)
        return [self._values(x, b_side, errors, scaled(advance, 1 / len(cases))) for x in cases]

    def _values(
        self, x: Observables, b_side: Checkpoints[_Crossing], b_errors: Array, advance: Advance
    ) -> Values:
        job = self.job
        timeline = self.job.dynamics
        lasts = self.job.dynamics.last(self.job.ends)
        start = np.array([a.matrix for a in x.a_side])
        fixed = [b.scaled for b in x.b_side]
        reduced = np.full(len(lasts), alternating_mean([*start], fixed, 2))
        correction = np.zeros(len(lasts), complex)
        error = np.full(len(lasts), 16 * EPS)
        in_paths = np.zeros(len(lasts))
        for group in timeline.sharing(job.ends):
            operators = start
            missed = 0.0
            for done, stretch in enumerate(timeline.until(job.ends[group[-1]])[::-1]):
                a, operators = self.cross(stretch, operators, [0] * len(start))
                missed += a.error
                for index in group[lasts[group] >= done][:: 1 if done % 2 else -1]:
                    if a.paths:
                        piece = self.piece(stretch.terms[0], stretch.whole)
                        tol = 0.7 * job.tol / (lasts[index] + 1)
                        value, lost = piece.integral(
                            a, b_side[lasts[index] - done], stretch.width, tol
                        )
                        correction[index] = correction[index] + value
                        error[index] = error[index] + lost
                    if lasts[index] == done:
                        reduced[index] = alternating_mean([*operators], fixed, 2)
                        in_paths[index] = missed
                    advance(1 / _pairs(job))
        error += amplification(timeline.bounds, job.length) * np.maximum(
            in_paths, np.cumsum(b_errors)[lasts]
        )
        return Values(reduced, correction, error + timeline.error(job), "piecewise quadrature")


def _held(job: Job[Timeline]) -> tuple[int, float]:
    """How many of B's stretches are held, and the bytes in all."""
    kinds = {x.terms: x for x in sorted(job.dynamics.until(job.length), key=lambda x: x.width)}
    widest = max(kinds.values(), key=lambda x: x.total("rate") * x.width)
    each = plan_paths(
        widest.terms[0].bounds,
        widest.width,
        job.tol / 1e4,
        Reading(job.operators, 32, job.hermitian),
    ).bytes
    row = Reading(1, 1, job.hermitian).row(job.dynamics.bounds.dim) * job.sides[1]
    kept = min(
        each, row * (70 + 1.2 * widest.total("rate") * widest.width)
    )  # terms, and room to read
    count = int(np.clip(held_bytes() / kept, 1, len(job.dynamics.stretches)))
    return count, each + kept * count + ENTRY_BYTES * job.dynamics.entries


def _plan(job: Job[Timeline]) -> Plan[Run]:
    timeline = job.dynamics
    bounds = job.dynamics.bounds
    nodes = count_nodes(bounds, job.ends) + 20 * _pairs(job)
    passes = job.operators * (1 + len(timeline.sharing(job.ends)) / 4)
    work = (bounds.work + Work(calls=20)) * (applications_of(job) * passes)
    work += replace(product_work(bounds.dim, 2), calls=0) * nodes + Work(calls=150) * _pairs(job)
    return Plan(
        "piecewise quadrature",
        work * job.cases,
        _held(job)[1],
        lambda *arguments: _Solver(job).run(*arguments),
    )


PIECEWISE = Method(
    name="piecewise quadrature",
    plan=_plan,
    needs=(OPEN, CHANGING),
    lacks=lambda job: needs_two_replicas(job) or "constant pieces" * job.dynamics.driven,
)
