"""Passes whose sources come from each other, solved at the Gauss nodes of pieces of the time.

Every path is held at the nodes. There each source is known, and between them it is their
polynomial. The error is estimated by solving with two numbers of nodes. A small system's outputs
are solved as one stack, in which the pieces have a width for each output.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from otoccore.evolution import DRIVE_DEGREE, Bounds, Rule, Slope, cross, gauss, hop_rule
from otoccore.kernels import Recurrence
from otoccore.methods._job import OPEN, Dynamics, Job
from otoccore.numerics import Schedule, at_each_position, has_source, run_passes
from otoccore.operators import Observables
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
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
)

WIDEST = 40.0  # the fastest rate times a piece's width
_DRIVE_ANGLE = 24.0  # gives hops so short that the Taylor series of a weight falls quickly
_FINE_STEP = 0.2  # the largest ‖G‖ at which Newton's series converges in a hop's terms
_MORE_NODES = 1.25
_MOST_NODES = 52
_ATTEMPTS = 8
_SAFETY = 4.0  # times the difference between two solutions, of which the finer is returned


@dataclass(frozen=True)
class Section:
    """A stretch of the time on which G = Σ_m c_m G_m, cut into equal pieces.

    `width` is a number, or one for each output of a stack. `weights` takes shares of the width,
    counted from the end at which A acts, to the c_m, with the axes (*stack, m, share). Without it,
    G is constant. `angle` bounds the fastest rate times the width.
    """

    terms: tuple[Dynamics, ...]
    width: Array
    angle: float
    weights: Callable[[Array], Array] | None = None
    pieces: int = 1
    nodes: int = 1

    @property
    def bounds(self) -> Bounds:
        return self.terms[0].bounds

    @property
    def usable(self) -> bool:
        """Steps must be short and many, or a polynomial through them is ill-conditioned."""
        enough = self.pieces * self.nodes * max(2, self.nodes / 6)
        return not self.bounds.discrete or (
            self.bounds.rate <= _FINE_STEP and bool(self.width >= enough)
        )

    def with_nodes(self, job: Job[Any]) -> "Section":
        """A first guess. In a large system little weight lies near the fastest frequency."""
        room = memory_limit() / (_state_bytes(job) * (job.passes + 4))
        pieces = max(1, math.ceil(self.angle / (WIDEST if room > 2 * _MOST_NODES else WIDEST / 4)))
        digits = min(max(-math.log10(job.tol), 4), 13)
        angle = self.angle / pieces
        slope = (0.1 if self.bounds.dim < 32 else 0.0) + 0.08 + 0.015 * digits
        return replace(
            self, pieces=pieces, nodes=math.ceil(3 + digits / 2 + slope * angle + angle**0.5)
        )

    def finer(self) -> "Section":
        nodes = math.ceil(_MORE_NODES * self.nodes)
        if nodes <= _MOST_NODES:
            return replace(self, nodes=nodes)
        return replace(self, pieces=2 * self.pieces, nodes=math.ceil(0.7 * self.nodes))

    @property
    def rule(self) -> Rule:
        steps = float(self.width) / self.pieces if self.bounds.discrete else math.inf
        angle = max(self.angle / self.pieces, _DRIVE_ANGLE if self.weights else 0)
        return hop_rule(self.nodes, math.ceil(angle), steps)

    @property
    def unit(self) -> Array:
        """The time that is 1 in the `rule`."""
        return np.ones(()) if self.bounds.discrete else np.asarray(self.width / self.pieces)

    def at_nodes(self, piece: int, nodes: int) -> Array:
        """The c_m at so many Gauss nodes of a piece, times the unit."""
        shares = (piece + (1 + gauss(nodes)[0]) / 2) / self.pieces
        return self.unit[..., None, None] * (
            self.weights(shares) if self.weights else np.ones((1, nodes))
        )

    def slope(self, piece: int, steps: list[Recurrence], forwards: bool) -> Slope:
        rates = np.array([term.bounds.rate for term in self.terms])
        weights = self.unit[..., None, None]
        if self.weights:
            values = self.at_nodes(piece, DRIVE_DEGREE + 1)[..., :: 1 if forwards else -1]
            weights = values @ hop_rule(DRIVE_DEGREE + 1, 1).to_legendre.T
        return Slope(steps, rates, weights)


def _state_bytes(job: Job[Any]) -> float:
    return ENTRY_BYTES * float(job.dynamics.bounds.dim) ** 2 * job.repeats_after


def _schedule(job: Job[Any], grid: list[Section]) -> Schedule:
    states = held_bytes() / _state_bytes(job) / job.passes / grid[0].width.size
    held = max(1, int(0.7 * states / max(x.nodes for x in grid)))
    return Schedule(sum(x.pieces for x in grid), held, int(np.clip(0.15 * states, 4, 64)))


def grid_cost(job: Job[Any], grid: list[Section]) -> tuple[Work, float]:
    """The work of the two solutions, and the bytes."""
    fine = [x.finer() for x in grid]
    dim = job.dynamics.bounds.dim
    stack = grid[0].width.size
    schedule = _schedule(job, fine)
    work = Work(calls=3000)
    size = float(dim) ** 2
    for coarse, finer in zip(grid, fine, strict=True):
        for dynamics in coarse.terms:
            term = Work(8 * size**2, 0, 3) if dim <= costs.MATRIX_DIM else dynamics.bounds.work
            term = term + Work(4 * coarse.nodes * size, 4 * ENTRY_BYTES * size)
            node = dynamics.source_cost(job)[0] + term * (12.0 * job.passes * job.repeats_after)
            node = replace(node * stack, calls=node.calls)
            work += node * (
                coarse.pieces * (coarse.nodes + finer.nodes) * schedule.reruns(job.passes)
            )
    nodes = max(x.nodes for x in fine)
    states = schedule.states(nodes) * job.passes + 4 * nodes + 2 * job.passes**2 + 30
    states = (
        states * stack * (1.8 if dim in costs.CACHED_DIMS else 1) + job.dynamics.source_cost(job)[1]
    )
    return work, states * _state_bytes(job) + ENTRY_BYTES * job.dynamics.entries


class _Solution(NamedTuple):
    parts: list[Array]  # for each section, the sum over each piece
    boundary: Array  # what is added to the parts, and the reduced value
    ends: list[Array]
    truncation: float  # of the series, summed over the passes


class _Solver:
    """States have the axes (*stack, replica, D, D), and paths one more in front, for the nodes."""

    def __init__(self, job: Job[Any], x: Observables) -> None:
        self.job = job
        self.equations_of = functools.cache(lambda term: term.equations(x, job.cyclic))

    def _weighted(
        self, name: str, section: Section, piece: int, paths: list[Array], *index: int
    ) -> Array:
        """The source or the density at the nodes. Each is linear in the dissipator."""
        flat = [x.reshape(-1, *x.shape[-3:]) for x in paths]
        front = paths[0].shape[:-3]
        weights = np.moveaxis(section.at_nodes(piece, section.nodes), (-2, -1), (0, 1))
        total: list[Array] = []
        for weight, term in zip(weights, section.terms, strict=True):
            if OPEN in term.properties or (not total and term is section.terms[-1]):
                found = at_each_position(
                    partial(getattr(self.equations_of(term), name), *index), flat
                )
                found *= weight.reshape(-1, *[1] * (found.ndim - 1))
                total.append(found.reshape(*front, *found.shape[1:]))
        return np.asarray(sum(total[1:], total[0]))

    def __call__(self, grid: list[Section], advance: Advance) -> _Solution:
        job = self.job
        equations = self.equations_of(grid[0].terms[0])
        stack = grid[0].width.shape
        blocks = [(n, piece) for n, section in enumerate(grid) for piece in range(section.pieces)]
        hops = sum(len(x.rule.lands) * x.pieces for x in grid) * job.passes
        sensitivity = cancellation(job.replicas) * job.dynamics.bounds.norm_ratio
        tiny = max(min(job.tol, 1e-7) / 4 / sensitivity / hops, EPS / 10)
        parts = [np.zeros((section.pieces, *stack), dtype=complex) for section in grid]
        left_out = np.zeros((job.passes, len(blocks), job.repeats_after))

        @functools.cache
        def step(term: Dynamics, side: int) -> Recurrence:
            generator = self.equations_of(term).generator(side)
            return cast(
                Recurrence,
                generator.recurrence(equations.hermitian, 12.0 * hops * job.repeats_after),
            )

        def over(index: int, block: int, state: Array, earlier: list[Array]) -> tuple[Array, Array]:
            n, piece = blocks[block]
            forwards = equations.forwards[index]
            source = None
            section = grid[n]
            way = slice(None, None, 1 if forwards else -1)
            slope = section.slope(
                piece, [step(term, index % 2) for term in section.terms], forwards
            )
            if has_source(index):
                source = self._weighted("source", section, piece, earlier, index)[way]
            end = np.empty((*stack, *state.shape[-3:]), dtype=complex)
            path = np.empty((section.nodes, *end.shape), dtype=complex)
            end[:] = state
            for r in range(end.shape[-3]):
                push = None if source is None else source[..., r, :, :]
                path[way, ..., r, :, :], end[..., r, :, :], left_out[index, block, r] = cross(
                    slope, section.rule, end[..., r, :, :], push, tiny
                )
            advance(1 / (len(blocks) * job.passes))
            return path, end

        def measure(block: int, paths: list[Array]) -> None:
            n, piece = blocks[block]
            if job.cyclic:
                parts[n][piece] = grid[n].rule.weights @ self._weighted(
                    "density", grid[n], piece, paths
                )

        ends = run_passes(equations, _schedule(job, grid), over, measure)
        boundary = [equations.boundary([x[index] for x in ends]) for index in np.ndindex(stack)]
        return _Solution(parts, np.reshape(boundary, (*stack, 2)), ends, left_out.max(axis=2).sum())


def _moved(job: Job[Any], old: _Solution, new: _Solution) -> Array:
    """Parts are compared one by one, so that their changes cannot cancel by chance."""
    moved = abs(new.boundary - old.boundary).sum(axis=-1)
    for before, after in zip(old.parts, new.parts, strict=True):
        moved += abs(after.reshape(len(before), -1, *before.shape[1:]).sum(axis=1) - before).sum(
            axis=0
        )
    dim = job.dynamics.bounds.dim
    ends = (
        np.linalg.norm(np.subtract(new.ends, old.ends), axis=(-2, -1)).max(axis=(0, -1)) / dim**0.5
    )
    # A closed loop is stationary in the paths.
    return np.asarray(moved + ends / (dim if job.cyclic else 1))


def collocate(job: Job[Any], x: Observables, grid: list[Section], advance: Advance) -> Array:
    """[full, reduced, error], in the stack's shape. The grid is refined until it meets `tol`."""
    solve = _Solver(job, x)
    bounds = job.dynamics.bounds
    solutions = dict[int, _Solution]()
    noise = 16 * EPS * sum(section.pieces * section.nodes for section in grid) ** 0.5
    noise += sum(
        float(x.width) * x.terms[0].maps.a.noise if bounds.discrete else EPS * x.angle for x in grid
    )
    sensitivity = cancellation(job.replicas) * bounds.norm_ratio
    grids = ([section.finer() for section in grid], grid)

    def solve_one(part: slice) -> None:
        solutions[part.start] = solve(grids[part.start], scaled(advance, 0.5))

    # The hops follow one another, so two cores do best with one solution each.
    with shared_cores(bounds.dim in costs.CACHED_DIMS and cores() < 4) as each:
        each(solve_one, slices(2, 1))
    old = solutions.pop(1)
    for _ in range(_ATTEMPTS):
        grid = [section.finer() for section in grid]
        new = solutions.pop(0, None) or solve(grid, silent)
        old, moved = new, _moved(job, old, new)
        error = _SAFETY * moved + sensitivity * (noise + new.truncation)
        if ((error <= job.tol) | (moved <= sensitivity * noise)).all() or not grid[
            0
        ].finer().usable:
            break
    full = old.boundary[..., 0] + sum(part.sum(axis=0) for part in old.parts)
    return np.array([full, old.boundary[..., 1], error])
