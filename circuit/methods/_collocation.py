"""dx/ds = G x + S(s), or x(m + 1) = x(m) + G x(m) + S(m), for passes whose S comes from each other.

The time is cut into pieces, and every path is held at the Gauss nodes of each. There S is known,
and between them it is their polynomial. Taylor's series then carries x from node to node:

    x(s + h) = Σ_j T_j,    T_{j+1} = h/(j + 1) (G T_j + S_j),    S_j = hʲ/j! dʲS/dsʲ

For steps, Newton's series does the same with differences, and h − j in place of h. It gives x a
meaning between whole steps, so the nodes are those of Gauss's rule for sums. The error is estimated
by solving with two numbers of nodes.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from circuit.evolution import Bounds, rms_norm
from circuit.kernels import Recurrence
from circuit.methods._protocol import CONSTANT, OPEN, Job, Method, Run, case_by_case
from circuit.numerics import Equations, Schedule, at_each_position, has_source, run_passes
from circuit.operators import Observables, alternating_mean
from circuit.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    Plan,
    Values,
    Work,
    cancellation,
    cores,
    costs,
    held_bytes,
    memory_limit,
    scaled,
    shared_cores,
    silent,
    slices,
    stop_if_asked,
)

_WIDEST = 40.0  # the fastest rate times a piece's width
_HOP = 4.0  # the same for a hop; cancellation in its series costs a factor of e to this power
_TERMS = 32  # the most in a hop: 4³²/32! is below round-off
_AT_ONCE = 8  # source terms from one product; a usual hop needs twice as many
_FINE_STEP = 0.2  # the largest ‖G‖ at which Newton's series converges within those
_MORE_NODES, _MOST_NODES, _ATTEMPTS = 1.25, 52, 8
_SAFETY = 4.0  # times the difference between two solutions, of which the finer is returned


def _gauss(nodes: int, points: float) -> tuple[Array, Array]:
    """Nodes in (−1, 1) and weights that add up to 1, for a mean over so many equidistant points."""
    k = np.arange(1, nodes)
    links = k * np.sqrt((1 - (k / points) ** 2) / (4 * k**2 - 1))
    x, vectors = np.linalg.eigh(np.diag(links, -1))
    return x, vectors[0] ** 2


class _Hop(NamedTuple):
    factors: Array  # h/(j + 1)
    sources: Array  # from the Legendre coefficients of S to each S_j
    tails: Array  # a bound on all the terms that follow from T_{j+1}, over its norm
    node: int | None  # where it lands


class _Piece(NamedTuple):
    hops: list[_Hop]
    weights: Array  # of the nodes
    to_legendre: Array  # from values at the nodes to coefficients


def _piece(nodes: int, width: float, rate: float, discrete: bool) -> _Piece:
    legendre = np.polynomial.legendre
    x, weights = _gauss(nodes, width if discrete else math.inf)
    centre, order = (width - discrete) / 2, np.arange(_TERMS)
    change = term = np.pad(legendre.legder(np.eye(nodes)), ((0, 1), (0, 0))) * (2 / width)
    slope = change
    for n in range(2, nodes * discrete):  # a difference is e^{d/ds} − 1
        term = term @ slope / n
        change = change + term
    hops = []
    for node, (low, high) in enumerate(itertools.pairwise([0, *(centre + x * width / 2), width])):
        count = max(1, math.ceil(rate * (high - low) / _HOP))
        factors = ((high - low) / count - discrete * order) / (order + 1)
        tails = np.zeros(_TERMS)
        for j in reversed(range(_TERMS - 1)):
            tails[j] = rate * abs(factors[j + 1]) * (1 + tails[j + 1])
        for n in range(count):
            rows = [
                legendre.legvander(
                    2 * (low + (high - low) * n / count - centre) / width, nodes - 1
                )[0]
            ]
            for factor in factors[:-1]:
                rows.append(factor * rows[-1] @ change)
            landed = n == count - 1 and node < nodes
            hops.append(_Hop(factors, np.array(rows), tails, node if landed else None))
    return _Piece(hops, width * weights, np.linalg.inv(legendre.legvander(x, nodes - 1)))


def _cross(
    step: Recurrence, piece: _Piece, x: Array, source: Array | None, tiny: float
) -> tuple[Array, Array, float]:
    """One operator across one piece: its values at the nodes and at the end, and their error.

    Small terms do not end a series, since a source can start at a high power. It ends when a bound
    on all the rest, from the last term and from the source terms still to come, is below `tiny`.
    """
    x, landed, error = step.packed(x), [], 0.0
    terms, sizes = np.empty((2, *x.shape), x.dtype), np.zeros(len(piece.weights))
    if source is not None:
        source = piece.to_legendre @ step.packed(source).reshape(len(source), -1).view(float)
        sizes = np.sqrt(np.einsum("ij,ij->i", source, source) / x.shape[-1])
    for hop in piece.hops:
        stop_if_asked()
        term, x, pushes = x, x.copy(), terms[:0]
        pushed = abs(hop.factors) * (abs(hop.sources) @ sizes) * (1 + hop.tails)
        to_come = np.append(np.cumsum(pushed[:0:-1])[::-1], 0)
        for j, factor in enumerate(hop.factors):
            if source is not None and j % _AT_ONCE == 0:
                pushes = (
                    (hop.sources[j : j + _AT_ONCE] @ source).view(x.dtype).reshape(-1, *x.shape)
                )
            push = term if source is None else pushes[j % _AT_ONCE]
            term = step(term, push, terms[j % 2], factor, 0.0, factor * (source is not None))
            x += term
            rest = to_come[j]
            if rest < tiny:
                rest += hop.tails[j] * math.sqrt(np.vdot(term, term).real / x.shape[-1])
            if rest < tiny:
                break
        error += rest
        if hop.node is not None:
            landed.append(x)
    return step.unpacked(np.array(landed)), step.unpacked(x), error


@dataclass(frozen=True)
class Grid:
    """How `passes` stacks of `period` operators are solved over `length`."""

    bounds: Bounds
    length: float
    passes: int
    period: int
    pieces: int
    nodes: int

    @property
    def width(self) -> float:
        return self.length / self.pieces

    @property
    def usable(self) -> bool:
        """Steps must be short and many, or a polynomial through them is ill-conditioned."""
        return not self.bounds.discrete or (
            self.bounds.rate <= _FINE_STEP and self.width >= self.nodes * max(2, self.nodes / 6)
        )

    @property
    def state_bytes(self) -> float:
        return ENTRY_BYTES * float(self.bounds.dim) ** 2 * self.period

    @property
    def schedule(self) -> Schedule:
        states = held_bytes() / self.state_bytes / self.passes
        return Schedule(
            self.pieces, max(1, int(0.7 * states / self.nodes)), int(np.clip(0.15 * states, 4, 64))
        )

    def finer(self) -> "Grid":
        nodes = math.ceil(_MORE_NODES * self.nodes)
        if nodes <= _MOST_NODES:
            return replace(self, nodes=nodes)
        return replace(self, pieces=2 * self.pieces, nodes=math.ceil(0.7 * self.nodes))

    def cost(self, node: Work) -> tuple[Work, float]:
        """The work of the two solutions and the bytes, if one node's sources cost `node`."""
        fine, size = self.finer(), float(self.bounds.dim) ** 2
        term = Work(8 * size**2, 0, 3) if self.bounds.dim <= costs.MATRIX_DIM else self.bounds.work
        term = term + Work(4 * self.nodes * size, 4 * ENTRY_BYTES * size)
        nodes = self.pieces * (self.nodes + fine.nodes) * fine.schedule.repeats(self.passes)
        work = (node + term * (14.0 * self.passes * self.period)) * nodes + Work(calls=9000)
        states = (
            fine.schedule.states(fine.nodes) * self.passes
            + 4 * fine.nodes
            + 2 * self.passes**2
            + 30
        )
        return work, states * self.state_bytes * (
            1.8 if self.bounds.dim in costs.CACHED_DIMS else 1
        )


def plan_grid(job: Job[Any], length: float) -> Grid:
    bounds, passes, period = job.dynamics.bounds, job.passes, job.period
    angle = bounds.rate * length
    room = memory_limit() / (ENTRY_BYTES * float(bounds.dim) ** 2 * period * (passes + 4))
    pieces = max(1, math.ceil(angle / (_WIDEST if room > 2 * _MOST_NODES else _WIDEST / 4)))
    digits = float(np.clip(-math.log10(job.tol), 4, 13))
    # A first guess. In a large system little weight lies near the fastest frequency.
    slope = (0.1 if bounds.dim < 32 else 0.0) + 0.08 + 0.015 * digits
    nodes = math.ceil(3 + digits / 2 + slope * angle / pieces + (angle / pieces) ** 0.5)
    return Grid(bounds, length, passes, period, pieces, nodes)


class _Solution(NamedTuple):
    parts: Array  # the sum over each piece
    boundary: complex
    reduced: complex
    ends: list[Array]
    truncation: float  # of the series, summed over the passes


def _solve(equations: Equations, grid: Grid, tol: float, advance: Advance) -> _Solution:
    rule = _piece(grid.nodes, grid.width, grid.bounds.rate, grid.bounds.discrete)
    hops = len(rule.hops) * grid.pieces * grid.passes
    applications = 14.0 * hops * grid.period
    steps = {
        forwards: equations.generator(index).recurrence(equations.hermitian, applications)
        for index, forwards in enumerate(equations.forwards[:2])
    }
    tiny = max(
        min(tol, 1e-7) / 4 / cancellation(equations.k) / grid.bounds.stretch / hops, EPS / 10
    )
    parts = np.zeros(grid.pieces, dtype=complex)
    left_out = np.zeros((grid.passes, grid.pieces, grid.period))

    def cross(index: int, piece: int, state: Array, earlier: list[Array]) -> tuple[Array, Array]:
        forwards, source = equations.forwards[index], None
        way = slice(None, None, 1 if forwards else -1)
        if has_source(index):
            source = at_each_position(partial(equations.source, index), earlier)[way]
        path, end = np.empty((grid.nodes, *state.shape), dtype=complex), np.empty_like(state)
        for n, x in enumerate(state):
            path[way, n], end[n], left_out[index, piece, n] = _cross(
                steps[forwards], rule, x, None if source is None else source[:, n], tiny
            )
        advance(1 / (grid.pieces * grid.passes))
        return path, end

    def measure(piece: int, paths: list[Array]) -> None:
        parts[piece] = rule.weights @ at_each_position(equations.density, paths)

    ends = run_passes(equations, grid.schedule, cross, measure)
    return _Solution(parts, *equations.boundary(ends), ends, left_out.max(axis=2).sum())


def collocate(
    equations: Equations, grid: Grid, tol: float, advance: Advance
) -> tuple[complex, complex, float]:
    """(full, reduced, error). The grid is refined until `tol`, or round-off, is reached."""
    k, stretch = equations.k, grid.bounds.stretch
    noise = (
        equations.generator(0).noise * grid.length + 16 * EPS * (grid.pieces * grid.nodes) ** 0.5
    )
    rounding, error = noise * cancellation(k) * stretch, math.inf
    grids, solutions = (grid.finer(), grid), dict[int, _Solution]()

    def solve(part: slice) -> None:
        solutions[part.start] = _solve(equations, grids[part.start], tol, scaled(advance, 0.5))

    # The hops follow one another, so two cores do best with one solution each.
    with shared_cores(grid.bounds.dim in costs.CACHED_DIMS and cores() < 4) as each:
        each(solve, slices(2, 1))
    old = solutions.pop(1)
    for _ in range(_ATTEMPTS):
        grid = grid.finer()
        new = solutions.pop(0, None) or _solve(equations, grid, tol, silent)
        # Parts are compared one by one, so that their changes cannot cancel by chance.
        moved = abs(new.parts.reshape(len(old.parts), -1).sum(axis=1) - old.parts).sum()
        moved += abs(new.boundary - old.boundary) + abs(new.reduced - old.reduced)
        moved += (
            max(
                rms_norm(x - y)
                for pair in zip(new.ends, old.ends, strict=True)
                for x, y in zip(*pair, strict=True)
            )
            / (grid.bounds.dim if grid.passes == k else 1)  # a closed loop is stationary in them
        )
        old, error = new, _SAFETY * moved + rounding + cancellation(k) * stretch * new.truncation
        if error <= tol or moved <= rounding or not grid.finer().usable:
            break
    return old.boundary + old.parts.sum(), old.reduced, error


def _run(job: Job[Any], x: Observables, advance: Advance) -> Values:
    """The higher orders depend on the final time, so each time is solved on its own."""
    equations, found = job.dynamics.equations(x, job.cyclic), []
    for end in job.ends.tolist():
        if end:
            share = scaled(advance, end / job.ends.sum())
            found.append(collocate(equations, plan_grid(job, end), job.tol, share))
        else:
            a, b = x.stacks()
            start = complex(alternating_mean([*a], [*b], x.replicas))
            found.append((start, start, 16 * x.replicas * EPS))
    full, reduced, error = np.array(found).T
    return Values(reduced, full - reduced, error.real, "hierarchy")


def _plan(job: Job[Any]) -> Plan[Run]:
    grid, (node, scratch) = plan_grid(job, job.length), job.dynamics.source_cost(job)
    work, size = grid.cost(node)
    size += ENTRY_BYTES * job.dynamics.entries + scratch * grid.state_bytes
    # A solution's cost is not quite proportional to its length.
    solutions = float((0.2 + 0.8 * job.ends / (job.length or 1.0)).sum()) * job.cases
    return Plan("hierarchy", work * solutions, size, case_by_case(partial(_run, job)))


def can_skip_steps(job: Job[Any], length: float) -> bool:
    """The hierarchy cannot, if the steps are too few or too coarse."""
    return plan_grid(job, length).finer().finer().usable


def _lacks(job: Job[Any]) -> str:
    if job.replicas < 3 or job.bath != "infinite":
        return "three replicas or more, and bath='infinite'"
    return "" if can_skip_steps(job, job.length) else "many short steps"


HIERARCHY = Method(
    name="hierarchy",
    plan=_plan,
    needs=(OPEN, CONSTANT),
    lacks=_lacks,
    costly_outputs=lambda job: True,
)
