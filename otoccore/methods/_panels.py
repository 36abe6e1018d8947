"""The panels on which the hierarchy is solved: how many, with how many nodes, and at what cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otoccore.evolution import TaylorSeries, gauss_rule
from otoccore.methods._job import Job
from otoccore.numerics import Schedule
from otoccore.runtime import ENTRY_BYTES, Array, Work, costs, held_bytes, memory_limit
from otoccore.time import Piece

WIDEST = 40.0  # the fastest rate times a panel's width
_FINE_STEP = 0.2  # the largest ‖G‖ at which Newton's series converges in a segment's terms
_MORE_NODES = 1.25
_MOST_NODES = 52
_TERMS_PER_NODE = 12.0


@dataclass(frozen=True)
class Panels:
    """The first `length` of a piece, cut into equal panels that each have so many Gauss nodes.

    Panels and nodes count from the late end, where A starts. For a stack of outputs, `length` has
    one entry for each.
    """

    piece: Piece
    length: Array
    count: int
    nodes: int

    @classmethod
    def guessed(cls, job: Job, piece: Piece, length: Array) -> Panels:
        """A first guess. In a large system little weight lies near the fastest frequency."""
        angle = piece.angle(float(length.max()))
        nodes_that_fit = memory_limit() / (_state_bytes(job) * (job.passes + 4))
        widest = WIDEST if nodes_that_fit > 2 * _MOST_NODES else WIDEST / 4
        count = max(1, math.ceil(angle / widest))
        angle /= count
        digits = min(max(-math.log10(job.tol), 4), 13)
        per_radian = 0.08 + 0.015 * digits + (0.1 if piece.bounds.dim < 32 else 0.0)
        nodes = math.ceil(3 + digits / 2 + per_radian * angle + math.sqrt(angle))
        return cls(piece, length, count, nodes)

    def finer(self) -> Panels:
        nodes = math.ceil(_MORE_NODES * self.nodes)
        if nodes <= _MOST_NODES:
            return replace(self, nodes=nodes)
        return replace(self, count=2 * self.count, nodes=math.ceil(0.7 * self.nodes))

    @property
    def angle(self) -> float:
        """The fastest rate times the whole length."""
        return self.piece.angle(float(self.length.max()))

    @property
    def steps(self) -> float:
        """Those in one panel. In continuous time they are infinitely many."""
        return float(self.length) / self.count if self.piece.bounds.discrete else math.inf

    @property
    def usable(self) -> bool:
        """Steps must be short and many, or a polynomial through them is ill-conditioned."""
        if not self.piece.bounds.discrete:
            return True
        fewest_steps = self.nodes * max(2, self.nodes / 6)
        return self.piece.bounds.rate <= _FINE_STEP and self.steps >= fewest_steps

    @property
    def unit(self) -> Array:
        """The time that is 1 in a panel's series: one step, or else the panel's width."""
        return np.ones(()) if self.piece.bounds.discrete else np.asarray(self.length / self.count)

    @property
    def node_weights(self) -> Array:
        """From values at a panel's nodes to their sum or integral, in that unit."""
        weights = gauss_rule(self.nodes, self.steps).weights
        return self.steps * weights if self.piece.bounds.discrete else weights

    def _offsets(self, panels: Array | float) -> Array:
        """The offsets in the piece that lie so many panels from the late end."""
        return np.asarray(np.multiply.outer(self.length, 1 - np.divide(panels, self.count)))

    def term_weights(self, panel: int) -> Array:
        """The c_m at a panel's nodes, times the unit, with the axes (m, node, *stack)."""
        offsets = self._offsets(panel + (1 + gauss_rule(self.nodes).nodes) / 2)
        weights = self.unit[..., None, None] * self.piece.weights_at(offsets)
        return np.moveaxis(weights, (-1, -2), (0, 1))

    def series(self, panel: int, from_late_end: bool) -> TaylorSeries:
        """That which carries an operator across a panel, from node to node."""
        weights = self.unit[..., None, None]
        if self.piece.driven:
            late = self._offsets(panel)
            early = self._offsets(panel + 1)
            if from_late_end:
                polynomials = self.piece.weights_between(late, early)
            else:
                polynomials = self.piece.weights_between(early, late)
            weights = weights * polynomials.swapaxes(-1, -2)
        rates = np.array([term.bounds.rate for term in self.piece.terms])
        return TaylorSeries(weights, rates, self.angle / self.count, self.nodes, self.steps)


def _state_bytes(job: Job) -> float:
    return ENTRY_BYTES * float(job.dynamics.bounds.dim) ** 2 * job.repeats_after


def schedule_of(job: Job, panels: int, nodes: int, stack: int) -> Schedule:
    """For so many panels in all, each with at most so many nodes, and a stack of that size."""
    states = held_bytes() / _state_bytes(job) / job.passes / stack
    held = max(1, int(0.7 * states / nodes))
    return Schedule(panels, held, int(np.clip(0.15 * states, 4, 64)))


def _node_work(job: Job, panels: Panels) -> Work:
    """That of all the passes at one node."""
    dim = panels.piece.bounds.dim
    entries = float(dim) ** 2
    total = Work()
    for term in panels.piece.terms:
        application = Work(8 * entries**2, 0, 3) if dim <= costs.MATRIX_DIM else term.bounds.work
        application += Work(4 * panels.nodes * entries, 4 * ENTRY_BYTES * entries)
        sources, _ = term.source_cost(job.passes, job.repeats_after)
        total += sources + application * (_TERMS_PER_NODE * job.passes * job.repeats_after)
    return replace(total * panels.length.size, calls=total.calls)


def forecast(job: Job, counted: Sequence[tuple[Panels, float]]) -> tuple[Work, float]:
    """The work of two solutions and their bytes, on a grid that has each of these so many times."""
    first = counted[0][0]
    nodes = max(panels.finer().nodes for panels, _ in counted)
    count = math.ceil(sum(panels.finer().count * times for panels, times in counted))
    schedule = schedule_of(job, count, nodes, first.length.size)

    work = Work(calls=3000)
    for panels, times in counted:
        both_solutions = panels.count * (panels.nodes + panels.finer().nodes)
        work += _node_work(job, panels) * (times * both_solutions * schedule.reruns(job.passes))
        work += Work(calls=300 * job.passes * panels.count * times)

    states = schedule.states(nodes) * job.passes + 4 * nodes + 2 * job.passes**2 + 30
    states *= first.length.size
    if job.dynamics.bounds.dim in costs.CACHED_DIMS:
        states *= 1.8  # the two solutions run side by side
    states += first.piece.terms[0].source_cost(job.passes, job.repeats_after)[1]
    return work, states * _state_bytes(job) + ENTRY_BYTES * job.dynamics.entries
