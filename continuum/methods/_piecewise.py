"""The formula for two replicas, for a drive or a cycle: an integral over each piece in turn.

Each piece has the paths, the integrand and the quadrature of a constant model. Under a drive the
integrand is Σ_m c_m times that of each term. A's paths serve all the outputs that are whole periods
apart, and B's serve every output.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from continuum.dynamics import JumpBasis
from otoccore.evolution import MOST_TERMS, OperatorPath, Reading
from otoccore.methods import (
    Job,
    Method,
    Precision,
    Run,
    Sampler,
    amplification,
    count_nodes,
    needs_two_replicas,
)
from otoccore.numerics import Checkpoints, Points, Quadrature
from otoccore.operators import Observable, Observables, alternating_mean
from otoccore.runtime import (
    CAUSES,
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    How,
    IntArray,
    Plan,
    Values,
    Work,
    costs,
    errors_of,
    held_bytes,
    product_work,
    scaled,
    slices,
)
from otoccore.time import CHANGING, ONE_BATH, OPEN, Carrier, Constant, Letter, Piece, Summand

_NAME = "piecewise quadrature"
# `amplification` takes a path's truncation at its worst, 16 times or so. Round-off counts twice.
_SHARES = errors_of(series=1.0, round_off=1 / 8)
_SHARE_FOR_INTEGRALS = 0.7  # of the tolerance
_SHARE_FOR_SINGLE = 0.15


class _Crossing(NamedTuple):
    """The paths of some operators in one piece, unless it is closed; and the errors they add."""

    paths: list[OperatorPath]
    errors: Array


def _integrals(job: Job) -> float:
    """Each output needs one over every piece up to its own."""
    return float((job.timeline.numbers + 1).sum())


def _nodes(job: Job) -> float:
    sample = job.timeline.sample
    each = [count_nodes(piece.bounds, job.tol, np.array([length])) for piece, length in sample]
    return float(np.mean(each)) * _integrals(job)


def _amplification(job: Job) -> float:
    """It grows with the integral of the damping, so a short, strong pulse adds little."""
    length = job.length or 1.0
    mean = replace(
        job.dynamics.bounds,
        damping=job.timeline.integral(lambda bounds: bounds.damping)[-1] / length,
        growth=job.timeline.integral(lambda bounds: bounds.growth)[-1] / length,
    )
    return amplification(mean, job.length)


def _carrier(job: Job) -> Carrier:
    timeline = job.timeline
    tol = job.tol / 16 / _amplification(job) / (timeline.last + 1)
    nodes = _nodes(job) / _integrals(job)
    reading = Reading(job.operators, nodes, job.hermitian, 1, product_work(timeline.bounds.dim, 1))
    return Carrier(timeline, reading, tol / timeline.bounds.norm_ratio)


class _Solver:
    """B's paths are made once, for all the cases."""

    def __init__(self, job: Job, carrier: Carrier, b_side: list[Letter]) -> None:
        self.job = job
        self.timeline = job.timeline
        self.carrier = carrier
        self.integrals = _integrals(job)
        self.amplification = _amplification(job)
        self.summand = functools.lru_cache(16)(partial(_summand, job))
        self.quadrature = functools.lru_cache(256)(partial(_quadrature, job))
        self.precision = Precision(
            job.dynamics.bounds, _SHARE_FOR_SINGLE * job.tol / (job.length or 1.0)
        )
        self.b_maps = [which for _, which in b_side]
        self.b_errors = np.zeros((self.timeline.last + 1, len(CAUSES)))  # what each piece adds
        start = np.array([b.matrix for b, _ in b_side])
        held, _ = _held(job, carrier)
        self.b_side = Checkpoints(start, self._cross_b, held, costs.BACKWARD_MARKS)
        # The cores share the nodes of several outputs, if that keeps no further piece in memory.
        self.outputs_at_once = len(job.ends) if held > self.timeline.last else 1

    def _cross(
        self, letters: Sequence[Letter], piece: Piece, length: float
    ) -> tuple[_Crossing, list[Letter]]:
        """Operators enter and leave in the usual basis. Their paths are in the integrand's."""
        if piece.closed or not length:
            after, errors = self.carrier.across(letters, piece, length)
            return _Crossing([], errors), after
        basis = None if piece.driven else self.summand(piece.terms[0], True).basis
        if isinstance(basis, JumpBasis):
            letters = [(Observable(basis.inward(x.matrix), 1.0), which) for x, which in letters]
        paths = [self.carrier.path(letter, piece, length, basis) for letter in letters]
        after, errors = self.carrier.ends(paths, letters, length)
        if isinstance(basis, JumpBasis):
            after = [(Observable(basis.outward(x.matrix), 1.0), which) for x, which in after]
        return _Crossing(paths, errors), after

    def _cross_b(self, number: int, start: Array) -> tuple[_Crossing, Array]:
        letters = [(Observable(x, 1.0), which) for x, which in zip(start, self.b_maps, strict=True)]
        piece = self.timeline.piece(number)
        crossing, after = self._cross(letters, piece, self.timeline.length(number))
        self.b_errors[number] = crossing.errors
        return crossing, np.array([x.matrix for x, _ in after])

    def _integrand(
        self, piece: Piece, a: _Crossing, b_sides: list[list[OperatorPath]], points: Points
    ) -> Array:
        """At positions (s, u) of A's and B's paths. B's is the offset in the piece."""
        if not piece.driven:
            term = self.summand(piece.terms[0], True)
            return Sampler(term, a.paths, b_sides, self.precision)(points)
        total = np.zeros(len(points.u), dtype=complex)
        for part, weights in zip(piece.terms, piece.weights_at(points.u).T, strict=True):
            if OPEN in part.properties:
                term = self.summand(part, False)
                total += weights * Sampler(term, a.paths, b_sides, self.precision)(points)
        return total

    def _add_integrals(
        self, a: _Crossing, crossed: int, length: float, outputs: IntArray, found: Values
    ) -> None:
        """Those over the first `length` of the piece that lies `crossed` before each output's."""
        numbers = self.timeline.numbers[outputs]
        b_sides = [self.b_side[int(number) - crossed].paths for number in numbers]
        piece = self.timeline.piece(int(numbers[0]) - crossed)
        quadrature = self.quadrature(piece)
        panels = []
        for index, number in enumerate(numbers):
            tol = _SHARE_FOR_INTEGRALS * self.job.tol / (number + 1)
            panels += quadrature.panels(index, length, 0, length, tol)
        for integral in quadrature.run(panels, partial(self._integrand, piece, a, b_sides)):
            output = outputs[integral.panel.output]
            found.correction[output] += integral.value
            found.errors[output] += errors_of(quadrature=integral.error)

    def _back_from(self, group: IntArray, x: Observables, found: Values, advance: Advance) -> None:
        """Fills in the outputs of one group that shares A's way back."""
        numbers = self.timeline.numbers
        gain = self.amplification * _SHARES
        b_side = [b.scaled for b in x.b_side]
        letters = x.a_with_maps()
        a_errors = np.zeros(len(CAUSES))
        for crossed, (piece, length, arrived) in enumerate(self.timeline.way_back(group)):
            a, letters = self._cross(letters, piece, length)
            a_errors += a.errors
            on_the_way = group[numbers[group] >= crossed]
            if crossed % 2:  # to and fro, so that B's pieces that are held serve again
                on_the_way = on_the_way[::-1]
            if a.paths:
                for part in slices(len(on_the_way), self.outputs_at_once):
                    self._add_integrals(a, crossed, length, on_the_way[part], found)
            for output in arrived:
                found.reduced[output] = alternating_mean([a.matrix for a, _ in letters], b_side, 2)
                b_errors = self.b_errors[: numbers[output] + 1].sum(axis=0)
                found.errors[output] += gain * np.maximum(a_errors, b_errors)
            advance(len(on_the_way) / self.integrals)

    def values(self, x: Observables, advance: Advance) -> Values:
        outputs = len(self.job.ends)
        reduced, correction = np.zeros((2, outputs), dtype=complex)
        found = Values(
            reduced, correction, errors_of(round_off=np.full(outputs, 16 * EPS)), How(_NAME)
        )
        for group in self.timeline.sharing:
            self._back_from(group, x, found, advance)
        from_single = errors_of(round_off=self.precision.noise * self.job.ends)
        return replace(found.with_further(from_single), how=How(_NAME, self.precision.forms))


def _summand(job: Job, term: Constant, may_change_basis: bool) -> Summand:
    return term.summand(job.summand_use(_nodes(job))._replace(may_change_basis=may_change_basis))


def _quadrature(job: Job, piece: Piece) -> Quadrature:
    frequency = piece.bounds.frequency + piece.drive_frequency
    noise = 32 * EPS * job.dynamics.bounds.norm_ratio / piece.bounds.norm_ratio
    return Quadrature(False, frequency, piece.bounds.damping, lambda: noise)


def _held(job: Job, carrier: Carrier) -> tuple[int, float]:
    """In how many pieces B's paths are held, and the bytes in all."""
    one_piece = carrier.plan(1).bytes
    piece, length = job.timeline.sample[0]
    if piece.driven:
        terms = MOST_TERMS * (3 + piece.angle(length) / 2)
    else:
        terms = 2 * costs.SERIES_OVERHEAD + 1.2 * piece.angle(length)  # with room to read them
    operator = carrier.reading.operator_bytes(piece.bounds.dim)
    kept = min(one_piece, terms * operator * job.sides[1])
    count = int(np.clip(held_bytes() / kept, 1, job.timeline.last + 1))
    return count, one_piece + kept * count + ENTRY_BYTES * job.dynamics.entries


def _run(job: Job, carrier: Carrier, cases: list[Observables], advance: Advance) -> list[Values]:
    solver = _Solver(job, carrier, cases[0].b_with_maps())
    return [solver.values(x, scaled(advance, 1 / len(cases))) for x in cases]


def _plan(job: Job) -> Plan[Run]:
    timeline = job.timeline
    carrier = _carrier(job)
    held, size = _held(job, carrier)
    # The carrier's forecast is for A and B together. B is evolved again where it is not held.
    b_crossings = timeline.crossings(forwards=True) if held > timeline.last else _integrals(job) / 2
    work = carrier.plan((timeline.crossings(forwards=False) + b_crossings) / 2).work
    work += replace(product_work(timeline.bounds.dim, 2), calls=1) * _nodes(job)
    work += Work(calls=300) * _integrals(job)
    return Plan(_NAME, work * job.cases, size, partial(_run, job, carrier))


PIECEWISE = Method(
    name=_NAME, plan=_plan, needs=(OPEN, CHANGING, ONE_BATH), lacks=needs_two_replicas
)
