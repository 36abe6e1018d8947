"""The replicated state: any bath and any number of replicas, in one pass for all the outputs.

The value at the time t is (■| 𝓣 exp(∫₀ᵗ 𝓡) |•). The closing state (■| starts at time 0, so it can
be carried forwards once, and read against |•) at each output, and for each A. There is no
quadrature.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from circuit.replicas import MAX_REPLICATED, Sectors, bath_sectors, boundaries, count_sectors
from continuum._generator import generator_matrix
from continuum.dynamics import model_of
from continuum.methods._copies import copies_bounds
from continuum.methods._replicated_action import (
    BUILDING,
    SPARSE,
    Shape,
    Step,
    plan_step,
    step_plans,
    transposed_generator,
)
from otoccore.evolution import (
    MOST_TERMS,
    Bounds,
    Powers,
    Series,
    TaylorSeries,
    plan_series,
    shares_to_weights,
    squaring_cost,
)
from otoccore.methods import EVOLUTION, Job, Method, Run
from otoccore.operators import Observables
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    Bath,
    How,
    Operator,
    Plan,
    Values,
    Work,
    costs,
    errors_of,
    kept,
    one_core,
    silent,
    slices,
    stop_if_asked,
)
from otoccore.time import CONSTANT, Constant, Piece

_MATRIX = "replicated matrix"
_STATE = "replicated state"
_TRUNCATION = 1e-17  # in one piece
_MOST_GROWTH = 30.0  # of a segment's round-off; past it, the series is widened
_KEPT = 8  # generators; a random circuit has too many to keep them all


def has_a_formula(job: Job) -> bool:
    """Whether the paper's formula, or a part of it, or the echo gives this correlator."""
    if job.several_baths:
        return False
    return job.uncorrected or job.bath == "echo" or (job.replicas, job.bath) == (2, "infinite")


def _bath(job: Job) -> Bath:
    return "reduced" if job.uncorrected else job.bath


def _carries_reduced(job: Job) -> bool:
    """Whether a sector is added for the reduced OTOC. With several baths it is found apart."""
    return _bath(job) == "infinite" and not job.several_baths


def _sectors(job: Job) -> Sectors:
    """The first gives the full correlator. The reduced one has the last, which nothing joins."""
    sectors = bath_sectors(job.replicas, _bath(job), dict.fromkeys(job.dynamics.environments, 1))
    return sectors.with_reduced() if _carries_reduced(job) else sectors


def _counts(job: Job) -> tuple[int, int]:
    """The numbers of those sectors and of their terms."""
    sectors, terms = count_sectors(job.replicas, _bath(job), len(job.dynamics.environments))
    return (sectors + 1, terms + 1) if _carries_reduced(job) else (sectors, terms)


def _shape(job: Job) -> Shape:
    sectors, _ = _counts(job)
    sectors_of_one_bath, terms_of_one_bath = count_sectors(job.replicas, _bath(job))
    return Shape(job.replicas, sectors, terms_of_one_bath / sectors_of_one_bath)


class _Boundaries:
    """The closing state, which the cases share, and the |•) of each."""

    def __init__(self, job: Job, sectors: Sectors, cases: list[Observables]) -> None:
        self.sectors = len(sectors)
        # The full value is a sum over the first sectors. Any further one is the reduced OTOC.
        self.summed = len(sectors) if job.several_baths else max(1, len(sectors) - 1)
        _, final = boundaries(cases[0])
        initial = np.transpose([boundaries(x)[0] for x in cases])
        present = np.flatnonzero(initial.any(axis=1))
        self.present = present if len(present) < len(initial) / 4 else slice(None)  # what is read
        self.initial = initial[self.present]
        closing = np.zeros((len(sectors), len(final)), dtype=complex)
        closing[0] = final
        closing[self.summed :] = final
        self.closing = closing.ravel()

    @property
    def norm(self) -> float:
        """The largest of a |•) in all its sectors."""
        return math.sqrt(self.sectors) * float(np.linalg.norm(self.initial, axis=0).max())

    def read(self, states: Array) -> Array:
        """For each state, the full values of the cases, and then their reduced ones."""
        tensors = states.reshape(*states.shape[:-1], self.sectors, -1)
        by_sector = tensors[..., self.present] @ self.initial
        full = by_sector[..., : self.summed, :].sum(axis=-2)
        return np.concatenate([full, by_sector[..., -1, :]], axis=-1)


def _by_case(values: Array) -> Iterator[tuple[Array, Array]]:
    """(full, reduced) for each case, from a row of `read` for each output."""
    full, reduced = np.split(values.T, 2)
    return zip(full, reduced, strict=True)


def _bounds(job: Job, one: Bounds) -> Bounds:
    """𝓡 is block triangular, and these bound its diagonal blocks."""
    k = job.replicas
    if job.bath == "fresh":
        return copies_bounds(one, k)
    return replace(one, frequency=k * one.frequency, damping=k * one.damping, growth=k * one.growth)


def _round_off(job: Job, sectors: Sectors) -> Array:
    k = job.replicas
    angles = job.timeline.integral(lambda bounds: k * (bounds.frequency + k * bounds.damping))
    steps = 8 + job.timeline.numbers + angles
    return np.asarray(EPS * max(1, len(sectors) - 1) * job.dynamics.bounds.norm_ratio * steps)


# As a matrix.


def _by_squaring(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    """Each output's row goes through its whole periods, its earlier pieces, and then its own."""
    timeline = job.timeline
    sectors = _sectors(job)
    boundary = _Boundaries(job, sectors, cases)
    closing = boundary.closing
    pieces = timeline.pieces[: timeline.last + 1]
    longest = min(max(piece.duration for piece in pieces), job.length)
    powers = {
        term: Powers(generator_matrix(model_of(term), sectors).T, False, longest)
        for term in dict.fromkeys(piece.terms[0] for piece in pieces)
    }
    periods, positions = np.divmod(timeline.numbers, len(timeline.pieces))
    of_period = None
    if periods[-1]:
        maps = [powers[piece.terms[0]].transposed_map(piece.duration) for piece in pieces]
        change = functools.reduce(np.matmul, maps) - np.eye(len(closing))
        of_period = Powers(change.T, True, periods[-1])

    values = np.empty((len(job.ends), 2 * len(cases)), dtype=complex)
    for part in slices(len(job.ends), 256):
        rows = np.tile(closing, (len(values[part]), 1))
        if of_period:
            rows = of_period.advance(rows, periods[part])
        for position, piece in enumerate(pieces[: positions[part].max() + 1]):
            lengths = np.where(positions[part] == position, timeline.offsets[part], 0.0)
            lengths[positions[part] > position] = piece.duration
            rows = powers[piece.terms[0]].advance(rows, lengths)
        values[part] = boundary.read(rows)
        advance(len(rows) / len(values))
    round_off = _round_off(job, sectors)
    return [Values.with_round_off(*pair, round_off, _MATRIX) for pair in _by_case(values)]


def _plan_squaring(job: Job) -> Plan[Run]:
    timeline = job.timeline
    sectors, terms = _counts(job)
    rows = min(sectors * float(timeline.bounds.dim) ** (2 * job.replicas), 1e30)
    pieces = timeline.pieces[: timeline.last + 1]
    kinds = len({piece.terms for piece in pieces})
    piece, length = timeline.sample[0]
    work, size = squaring_cost(rows, length * _bounds(job, piece.bounds).rate, len(job.ends))
    jumps = len(model_of(piece.terms[0]).limit_jumps)
    work = work * len(pieces) + Work(calls=100 * job.replicas * terms * (1 + jumps)) * kinds
    size *= kinds
    if periods := timeline.last // len(timeline.pieces):
        of_period, held = squaring_cost(rows, periods, len(job.ends))
        work = work * 2 + of_period
        size += held + ENTRY_BYTES * rows**2 * len(pieces)
    return Plan(_MATRIX, work, size, partial(_by_squaring, job))


# As a state.


class _Segment(NamedTuple):
    """The closing state up to the offset `stop`, as a sum of terms with weights."""

    stop: float
    weights: Callable[[Array], Array]  # from offsets, to a row for each
    readings: Array  # each term, read against |•)
    end: Array
    largest: float  # the norm to which its round-off is proportional
    left_out: float  # of the series, as a norm


def _series(job: Job, piece: Piece, length: float, widened: bool = False) -> Series:
    """A `widened` one has an ellipse that stays far from the real eigenvalues."""
    bounds = _bounds(job, piece.bounds)
    if widened:
        bounds = replace(bounds, frequency=bounds.frequency + bounds.damping / 2)
    stiff = bounds.damping > 4 * bounds.frequency
    return plan_series(
        bounds, length, _TRUNCATION, costs.STIFF_TERMS if stiff else costs.REPLICATED_TERMS
    )


def _cost_of_step(job: Job, piece: Piece) -> tuple[Work, float]:
    """The work and the bytes of one term of a series. A drive always takes sparse matrices."""
    models = [model_of(term) for term in piece.terms]
    if piece.driven:
        plans = [step_plans(model, _shape(job))[SPARSE] for model in models]
    else:
        plans = [plan_step(model, _shape(job)) for model in models]
    return sum((plan.work for plan in plans), Work()), sum(plan.bytes for plan in plans)


def _norm_bound(matrix: Operator) -> float:
    sizes = abs(matrix)
    return math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())


class _Stepper:
    """Takes the closing state across one piece after another."""

    def __init__(self, job: Job, sectors: Sectors, read: Callable[[Array], Array]) -> None:
        self.job = job
        self.sectors = sectors
        self.read = read
        self._steps: dict[Constant, Step] = {}
        self._matrices: dict[tuple[Constant, ...], tuple[Operator, Array]] = {}
        self._series: dict[tuple[Constant, float], tuple[Series, Array]] = {}
        self._widened: set[Constant] = set()  # those under which the terms of a series have grown

    def _step(self, piece: Piece) -> Step:
        (term,) = piece.terms
        return plan_step(model_of(term), _shape(self.job)).run(self.sectors)

    def _planned(self, piece: Piece, length: float) -> tuple[Series, Array]:
        series = _series(self.job, piece, length, piece.terms[0] in self._widened)
        return series, series.coefficients(np.array([series.span]))[0]

    def _side_by_side(self, piece: Piece) -> tuple[Operator, Array]:
        """The matrices of a piece's terms as one, and bounds on their norms."""
        matrices = [transposed_generator(model_of(term), self.sectors) for term in piece.terms]
        return sp.hstack(matrices, format="csr"), np.array([*map(_norm_bound, matrices)])

    def _summed(
        self, step: Step, series: Series, across: Array, state: Array
    ) -> tuple[Array, Array, float]:
        """The readings of a segment's terms, the state at its end, and the size of its round-off.

        This is `Series.polynomials`, in two arrays that take turns. 𝓡 has Jordan blocks, which can
        make the terms grow far above the state. What is rounded off the largest then grows as much.
        """
        current = state.copy()
        other = np.zeros_like(state)  # F_{k−1}, which is overwritten with F_{k+1}
        end = np.zeros_like(state)
        readings = []
        first = float(np.linalg.norm(state))
        largest = first
        large = len(state) >= costs.COMPILED_STATE  # BLAS's idle threads would then slow the loop
        for k, weight in enumerate(across.tolist()):
            stop_if_asked()
            with one_core() if large else contextlib.nullcontext():
                readings.append(self.read(current))
            a, b, c = map(float, series.weights(k + 1))
            square = step(current, other, end, (a, b, c, weight))
            largest = max(largest, abs(weight) * math.sqrt(square))
            current, other = other, current
        return np.array(readings), end, largest**2 / (first or 1.0)

    def _constant(
        self, piece: Piece, length: float, state: Array, first: float = 0.0
    ) -> Iterator[_Segment]:
        """For this length from the offset `first`."""
        (term,) = piece.terms
        step = kept(self._steps, term, partial(self._step, piece), _KEPT)
        series, across = kept(self._series, (term, length), partial(self._planned, piece, length))
        for segment in range(max(1, round(length / series.span))):
            readings, end, largest = self._summed(step, series, across, state)
            done = segment * series.span
            start = first + done
            if largest > _MOST_GROWTH * np.linalg.norm(state) and term not in self._widened:
                self._widened.add(term)
                self._series.clear()
                yield from self._constant(piece, length - done, state, start)
                return

            def weights(offsets: Array, start: float = start) -> Array:
                return series.coefficients(offsets - start)

            yield _Segment(
                start + series.span,
                weights,
                readings,
                end,
                largest,
                series.tail * largest,
            )
            state = end

    def _driven(self, piece: Piece, length: float, state: Array) -> Iterator[_Segment]:
        matrix, rates = kept(self._matrices, piece.terms, partial(self._side_by_side, piece), _KEPT)
        polynomials = length * piece.weights_between(0.0, length).T
        series = TaylorSeries(polynomials, rates, length * float(piece.sizes @ rates))
        edges = length * series.segments.edges
        room = np.empty((MOST_TERMS, len(state), 1), dtype=complex)

        def apply(parts: Array, factor: float) -> Array:
            return np.asarray(factor * (matrix @ parts.ravel()))[:, None]

        for segment, (start, stop) in enumerate(itertools.pairwise(edges)):
            size = float(np.linalg.norm(state))
            columns, rest = series.terms(segment, apply, state[:, None], EPS * size, room=room)
            terms = columns[..., 0]

            def weights(
                offsets: Array, start: float = start, stop: float = stop, count: int = len(terms)
            ) -> Array:
                return shares_to_weights((offsets - start) / (stop - start), count)

            state = terms.sum(axis=0)
            yield _Segment(stop, weights, self.read(terms), state, size, rest)

    def segments(self, piece: Piece, length: float, state: Array) -> Iterator[_Segment]:
        """For the first `length` of a piece. The last one holds that end, whatever its rounding."""
        if not length or not piece.bounds.rate:
            still = self.read(state)[None]
            return iter(
                [_Segment(length, lambda at: np.ones((len(at), 1)), still, state, 0.0, 0.0)]
            )
        return (
            self._driven(piece, length, state)
            if piece.driven
            else self._constant(piece, length, state)
        )


def _by_series(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    timeline = job.timeline
    sectors = _sectors(job)
    boundary = _Boundaries(job, sectors, cases)
    state = boundary.closing
    stepper = _Stepper(job, sectors, boundary.read)
    first_norm = float(np.linalg.norm(state)) or 1.0
    values = np.empty((len(job.ends), 2 * len(cases)), dtype=complex)
    sums = np.empty((len(job.ends), 2))
    sizes = left_out = 0.0  # over the segments so far
    for piece, length, waiting in timeline.way_forwards():
        done = 0.0
        for segment in stepper.segments(piece, length, state):
            sizes += segment.largest
            left_out += segment.left_out
            reached = timeline.offsets[waiting] <= segment.stop * (1 + 1e-12)
            if reached.any():
                outputs = waiting[reached]
                values[outputs] = segment.weights(timeline.offsets[outputs]) @ segment.readings
                sums[outputs] = sizes, left_out
                waiting = waiting[~reached]
            state = segment.end
            advance((segment.stop - done) / (job.length or 1.0))
            done = segment.stop

    round_off = 64 * EPS * job.dynamics.bounds.norm_ratio * sums[:, 0] / first_norm
    errors = errors_of(
        round_off=round_off + _round_off(job, sectors),
        series=sums[:, 1] * boundary.norm,
    )
    how = How(_STATE)
    return [Values(reduced, full - reduced, errors, how) for full, reduced in _by_case(values)]


def _plan_series(job: Job) -> Plan[Run]:
    timeline = job.timeline
    sectors, _ = _counts(job)
    state = ENTRY_BYTES * sectors * float(timeline.bounds.dim) ** (2 * job.replicas)
    reading = Work(flops=job.cases * state / 2, traffic=state, calls=10)
    joinings = job.replicas * (2 * job.replicas - 1) * max(1, len(job.dynamics.environments))
    crossing = Work()
    building = Work()
    size = 0.0
    for piece, length in timeline.sample:
        step, held = _cost_of_step(job, piece)
        building += step * BUILDING + Work(calls=600 * joinings * len(piece.terms))
        step += reading
        if piece.driven:
            angle = (2 * _bounds(job, piece.bounds).rate + 4 * piece.drive_frequency) * length + 3
            applications = costs.TAYLOR_PER_RADIAN * angle
            step += Work(traffic=MOST_TERMS / 4 * state, calls=4)
            held += MOST_TERMS * state
        elif length and piece.bounds.rate:
            series = _series(job, piece, length)
            applications = series.terms * math.ceil(length / series.span)
        else:
            applications = 0
        crossing += step * applications + Work(calls=100)
        size = max(size, held)
    kinds = len({piece.terms for piece in timeline.pieces})
    builds = kinds if kinds <= _KEPT else timeline.last + 1
    work = (crossing * (timeline.last + 1) + building * builds) * (1 / len(timeline.sample))
    size = size * min(kinds, _KEPT) + (8 + 2 * job.cases / sectors) * state
    return Plan(_STATE, work, size, partial(_by_series, job))


def _with_reduced(planner: Callable[[Job], Plan[Run]], job: Job) -> Plan[Run]:
    """The planner's plan. With several baths, the reduced OTOC comes from D×D operators."""
    plan = planner(job)
    if not job.several_baths:
        return plan
    apart = EVOLUTION.plan(replace(job, bath="reduced", tol=job.tol / 10))

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        pairs = zip(plan.run(cases, advance), apart.run(cases, silent), strict=True)
        return [Values(y.full, x.full - y.full, x.errors + y.errors, x.how) for x, y in pairs]

    return replace(plan, work=plan.work + apart.work, run=run)


def _lacks(job: Job) -> str:
    """A constant model's formula stays apart from these, so that each checks the other."""
    if CONSTANT in job.dynamics.properties and has_a_formula(job):
        return "three replicas or more, fresh ancillas, several environments, a drive or a cycle"
    if job.replicas > MAX_REPLICATED:
        return "fewer replicas"
    return ""


def _squaring_lacks(job: Job) -> str:
    if any(piece.driven for piece in job.timeline.pieces):
        return "constant pieces"
    return _lacks(job)


REPLICATED_MATRIX = Method(
    name=_MATRIX, plan=partial(_with_reduced, _plan_squaring), lacks=_squaring_lacks
)
REPLICATED_STATE = Method(name=_STATE, plan=partial(_with_reduced, _plan_series), lacks=_lacks)
