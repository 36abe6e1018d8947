"""The formula for two replicas, for gates and local noise: Gauss's rule on each noisy piece.

The operators move by local maps, so only the integrand costs D³. Its derivatives have a bound: with
g for the norm of 𝓛, each of the four operators gains a factor g from each. So

    |f⁽ᵐ⁾| ≤ 4 Σ‖L‖² (4g)ᵐ,

which fixes the number of nodes in advance. Weak noise needs three or four.
"""

import functools
import math
from functools import partial
from typing import Any

import numpy as np

from otoccore.local import Coefficients, conversion_work
from otoccore.methods import Job, Method, Run, needs_two_replicas
from otoccore.numerics import BoundedRule, Checkpoints
from otoccore.operators import Map, Observables, alternating_mean
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    How,
    Plan,
    Values,
    Work,
    costs,
    errors_of,
    held_bytes,
    scaled,
)
from otoccore.time import (
    CHANGING,
    LOCAL,
    ONE_BATH,
    OPEN,
    Leg,
    LocalCarrier,
    Piece,
    Summand,
    clusters_of,
    convoy_rows,
    legs_back,
)

_NAME = "local quadrature"
_WIDEST = 16.0  # 4g times a panel's width
_SHARE_OF_TOL = 0.5


def _rule(piece: Piece, length: float, tol: float) -> BoundedRule:
    """That for the first `length` of a piece. It has no panels if there is nothing to integrate."""
    generator = clusters_of(piece)
    if piece.closed or not length:
        return BoundedRule(length, 0, 0, 0.0)
    panels = max(1, math.ceil(4 * generator.rate * length / _WIDEST))
    return BoundedRule.of(length, panels, 4 * generator.rate, 4 * generator.strength, tol)


def _tol_of_a_piece(job: Job) -> float:
    """The noisy pieces up to the last output share the tolerance."""
    pieces = job.timeline.pieces
    share_open = np.mean([not piece.closed for piece in pieces])
    noisy_pieces = 1 + share_open * (job.timeline.last + 1)
    return float(_SHARE_OF_TOL * job.tol / noisy_pieces)


def _summand(job: Job, piece: Piece) -> Summand:
    use = job.summand_use(4.0 * float((job.timeline.numbers + 1).sum()))
    return piece.terms[0].summand(use._replace(may_change_basis=False))


class _Solver:
    """B's way is found once, for all the outputs and cases."""

    def __init__(self, job: Job, x: Observables) -> None:
        self.job = job
        self.timeline = job.timeline
        self.carrier = LocalCarrier(job.timeline)
        self.tol = _tol_of_a_piece(job)
        self.summands: dict[Any, Summand] = {}
        self.b_maps = [which for _, which in x.b_with_maps()]
        start: Any = [self.carrier.start(b) for b in x.b_side]
        self.b_size = max(b.size for b in start)
        starts, at_nodes = _held(job)
        self.b_at_start = Checkpoints(
            start, self._cross_b, starts, min(starts, costs.BACKWARD_MARKS)
        )
        self.b_at_node = functools.lru_cache(at_nodes)(self._b_at_node)

    def summand(self, piece: Piece) -> Summand:
        if piece.terms not in self.summands:
            if len(self.summands) >= 8:
                self.summands.popitem()
            self.summands[piece.terms] = _summand(self.job, piece)
        return self.summands[piece.terms]

    def _moved_b(
        self, start: list[Coefficients], piece: Piece, length: float
    ) -> list[Coefficients]:
        pairs = zip(start, self.b_maps, strict=True)
        return [b.copy().apply(clusters_of(piece).maps(which, length)) for b, which in pairs]

    def _cross_b(self, number: int, start: Any) -> tuple[list[Coefficients], Any]:
        piece = self.timeline.piece(number)
        return start, self._moved_b(start, piece, self.timeline.length(number))

    def _as_stacks(self, piece: Piece, operators: list[Coefficients]) -> list[Array]:
        packed = self.summand(piece).packed
        return [x.packed() if packed else x.matrix() for x in operators]

    def _b_at_node(self, number: int, offset: float) -> list[Array]:
        piece = self.timeline.piece(number)
        moved = self._moved_b(self.b_at_start[number], piece, offset)
        return self._as_stacks(piece, [b.as_stack() for b in moved])

    def _add_integrals(self, leg: Leg, rule: BoundedRule, correction: Array) -> None:
        """Those over one leg, for each output that is still on its way."""
        convoy, number, piece, length = leg
        summand = self.summand(piece)
        for offset, weight in np.transpose(rule.nodes()).tolist():
            maps = clusters_of(piece).maps(Map.A, length - offset)
            stacks = self._as_stacks(piece, [a.copy().apply(maps) for a in convoy.stacks()])
            for lag, travellers in convoy.by_lag.items():
                rows, outputs = np.transpose(travellers)
                a_side = stacks if len(rows) == len(stacks[0]) else [a[rows] for a in stacks]
                b_side = self.b_at_node(number - lag, offset)
                correction[outputs] += weight * summand(a_side, b_side, self.job.hermitian)

    def values(self, x: Observables, advance: Advance) -> Values:
        numbers = self.timeline.numbers
        reduced, correction = np.zeros((2, len(numbers)), dtype=complex)
        quadrature = np.zeros(len(numbers))
        strength = np.zeros(len(numbers))  # ∫ Σ‖L‖²
        b_side = [b.scaled for b in x.b_side]
        starts = [self.carrier.start(a) for a in x.a_side]
        rows = convoy_rows(self.timeline, self.carrier.dims)
        for leg in legs_back(self.timeline, starts, rows):
            convoy, number, piece, length = leg
            outputs = [one.output for lagging in convoy.by_lag.values() for one in lagging]
            rule = _rule(piece, length, self.tol)
            if rule.panels:
                self._add_integrals(leg, rule, correction)
                quadrature[outputs] += rule.error
                strength[outputs] += clusters_of(piece).strength * length
            for row, output in convoy.cross(clusters_of(piece).maps(Map.A, length), number):
                a_side = [a.row(row).matrix() for a in convoy.stacks()]
                reduced[output] = alternating_mean(a_side, b_side, 2)
            advance(len(outputs) / (numbers + 1).sum())

        # Each of the four operators brings its round-off into both terms.
        errors = self.carrier.errors(self.b_size) * (2 + 4 * strength[:, None])
        errors += errors_of(quadrature=quadrature, round_off=16 * EPS * (1 + 4 * strength))
        return Values(reduced, correction, errors, How(_NAME))


def _one_side(job: Job) -> float:
    """The bytes of B's side, as coefficients or as matrices."""
    return ENTRY_BYTES * float(job.dynamics.bounds.dim) ** 2 * job.sides[1]


def _held(job: Job) -> tuple[int, int]:
    """At how many starts of pieces B is kept, and at how many nodes.

    Each gets half of the room. A start is held twice, as a checkpoint and as a result, and a piece
    rarely has more than eight nodes.
    """
    room = held_bytes() / _one_side(job)
    pieces = job.timeline.last + 1
    return int(np.clip(room / 4, 3, pieces + 2)), int(np.clip(room / 2, 1, 8 * pieces))


def _run(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    solver = _Solver(job, cases[0])
    return [solver.values(x, scaled(advance, 1 / len(cases))) for x in cases]


def _plan(job: Job) -> Plan[Run]:
    timeline = job.timeline
    carrier = LocalCarrier(timeline)
    planes = 1 if job.hermitian else 2
    to_a_node = carrier.work(planes, 2) + conversion_work(carrier.dims, planes)
    integrals = float((timeline.numbers + 1).sum())
    work = carrier.work(planes * job.sides[0], timeline.crossings(forwards=False))
    in_sample = Work()
    for piece, length in timeline.sample:
        rule = _rule(piece, length, _tol_of_a_piece(job))
        if rule.panels:
            in_sample += (_summand(job, piece).work + to_a_node) * (rule.panels * rule.size)
    work += in_sample * (integrals / len(timeline.sample))
    work = carrier.with_shared_calls(work)
    starts, at_nodes = _held(job)
    operators = (16 + 3 * job.operators) * convoy_rows(timeline, carrier.dims) + job.sides[0]
    size = _one_side(job) * (2 * starts + at_nodes + operators / job.sides[1])
    return Plan(_NAME, work * job.cases, size, partial(_run, job))


LOCAL_QUADRATURE = Method(
    name=_NAME, plan=_plan, needs=(OPEN, CHANGING, LOCAL, ONE_BATH), lacks=needs_two_replicas
)
