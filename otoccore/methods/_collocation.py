"""Passes whose sources come from each other, solved at the Gauss nodes of panels of the time.

Every path is held at the nodes. There each source is known, and between them it is their
polynomial. The error is estimated by solving with two numbers of nodes. A small system's outputs
are solved as one stack, in which the panels have a width for each output.

A grid is a list of `Panels`, one for each piece. A state has the axes (*stack, replica, D, D), and
a path has one more in front, for the nodes.
"""

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from otoccore.evolution import TaylorSeries
from otoccore.kernels import Recurrence
from otoccore.methods._job import Job
from otoccore.methods._panels import Panels, schedule_of
from otoccore.numerics import Equations, at_each_position, has_source, run_passes
from otoccore.operators import Observables
from otoccore.runtime import (
    EPS,
    Advance,
    Array,
    cancellation,
    cores,
    costs,
    errors_of,
    scaled,
    shared_cores,
    silent,
    slices,
)
from otoccore.time import OPEN, Constant

_ATTEMPTS = 8
_SAFETY = 4.0  # times the difference between two solutions, of which the finer is returned


class _Solution(NamedTuple):
    sums: list[Array]  # for each piece, the sum of the density over each panel
    boundary: Array  # what is added to those
    reduced: Array
    ends: list[Array]  # the state with which each pass ends
    truncation: float  # of the series, summed over the passes


def _sensitivity(job: Job) -> float:
    """How far the moment can move for each unit of error in a path."""
    return cancellation(job.replicas) * job.dynamics.bounds.norm_ratio


class _Solver:
    """All the passes on one grid."""

    def __init__(
        self, job: Job, equations_of: Callable[[Constant], Equations], grid: list[Panels]
    ) -> None:
        self.job = job
        self.equations_of = equations_of
        self.equations = equations_of(grid[0].piece.terms[0])
        self.grid = grid
        self.stack = grid[0].length.shape
        self.panels = [(n, panel) for n, own in enumerate(grid) for panel in range(own.count)]
        segments = sum(own.count * (own.nodes + 1) + own.angle / 4 for own in grid)
        self.segments = segments * job.passes
        self.tiny = max(min(job.tol, 1e-7) / 4 / _sensitivity(job) / self.segments, EPS / 10)
        self.sums = [np.zeros((own.count, *self.stack), dtype=complex) for own in grid]
        self.left_out = np.zeros((job.passes, len(self.panels), job.repeats_after))
        self._steps: dict[tuple[Constant, int], Recurrence] = {}
        self._constant_series: tuple[int, TaylorSeries] | None = None

    def _step(self, term: Constant, index: int) -> Recurrence:
        """The generator of a pass. Every second pass has the same one."""
        key = term, index % 2
        if key not in self._steps:
            applications = 12.0 * self.segments * self.job.repeats_after
            generator = self.equations_of(term).generator(index % 2)
            self._steps[key] = generator.recurrence(self.equations.hermitian, applications)
        return self._steps[key]

    def _series(self, n: int, panel: int, from_late_end: bool) -> TaylorSeries:
        """A constant piece has one for all its panels."""
        if self.grid[n].piece.driven:
            return self.grid[n].series(panel, from_late_end)
        if self._constant_series is None or self._constant_series[0] != n:
            self._constant_series = n, self.grid[n].series(panel, from_late_end)
        return self._constant_series[1]

    def _over_terms(
        self, function: Callable[[Equations, list[Array]], Array], chunk: int, paths: list[Array]
    ) -> Array:
        """Σ_m c_m × the function of term m, at the nodes. It must be linear in the dissipator."""
        n, panel = self.panels[chunk]
        terms = self.grid[n].piece.terms
        weights = self.grid[n].term_weights(panel)
        flat = [x.reshape(-1, *x.shape[-3:]) for x in paths]
        with_jumps = [m for m, term in enumerate(terms) if OPEN in term.properties]
        parts = []
        for m in with_jumps or [0]:  # a closed term gives zeros, in the right shape
            part = at_each_position(partial(function, self.equations_of(terms[m])), flat)
            part *= weights[m].reshape(-1, *[1] * (part.ndim - 1))
            parts.append(part.reshape(*weights[m].shape, *part.shape[1:]))
        return np.asarray(sum(parts[1:], parts[0]))

    def _cross(
        self, advance: Advance, index: int, chunk: int, state: Array, earlier: list[Array]
    ) -> tuple[Array, Array]:
        """One pass across one panel: its path there, and its state after."""
        n, panel = self.panels[chunk]
        from_late_end = self.equations.forwards[index]
        nodes_in_order = slice(None) if from_late_end else slice(None, None, -1)
        series = self._series(n, panel, from_late_end)
        steps = [self._step(term, index) for term in self.grid[n].piece.terms]
        source = None
        if has_source(index):
            source = self._over_terms(lambda own, paths: own.source(index, paths), chunk, earlier)

        end = np.empty((*self.stack, *state.shape[-3:]), dtype=complex)
        end[:] = state
        path = np.empty((self.grid[n].nodes, *end.shape), dtype=complex)
        for r in range(end.shape[-3]):
            own_source = None if source is None else source[nodes_in_order, ..., r, :, :]
            at_nodes, after, rest = series.to_nodes(steps, end[..., r, :, :], own_source, self.tiny)
            path[nodes_in_order, ..., r, :, :] = at_nodes
            end[..., r, :, :] = after
            self.left_out[index, chunk, r] = rest
        advance(1 / (len(self.panels) * self.job.passes))
        return path, end

    def _measure(self, chunk: int, paths: list[Array]) -> None:
        if self.job.cyclic:  # an open word has no density
            n, panel = self.panels[chunk]
            density = self._over_terms(lambda own, paths: own.density(paths), chunk, paths)
            self.sums[n][panel] = self.grid[n].node_weights @ density

    def __call__(self, advance: Advance) -> _Solution:
        nodes = max(own.nodes for own in self.grid)
        schedule = schedule_of(self.job, len(self.panels), nodes, math.prod(self.stack))
        ends = run_passes(self.equations, schedule, partial(self._cross, advance), self._measure)
        boundary = np.empty(self.stack, dtype=complex)
        reduced = np.empty(self.stack, dtype=complex)
        for output in np.ndindex(self.stack):
            boundary[output], reduced[output] = self.equations.boundary([x[output] for x in ends])
        return _Solution(self.sums, boundary, reduced, ends, self.left_out.max(axis=2).sum())


def _difference(job: Job, coarse: _Solution, fine: _Solution) -> Array:
    """Panels are compared one by one, so that their changes cannot cancel by chance."""
    total = abs(fine.boundary - coarse.boundary) + abs(fine.reduced - coarse.reduced)
    for before, after in zip(coarse.sums, fine.sums, strict=True):
        on_coarse_panels = after.reshape(len(before), -1, *before.shape[1:]).sum(axis=1)
        total += abs(on_coarse_panels - before).sum(axis=0)
    dim = job.dynamics.bounds.dim
    norms = np.linalg.norm(np.subtract(fine.ends, coarse.ends), axis=(-2, -1)) / math.sqrt(dim)
    in_paths = norms.max(axis=(0, -1))
    if job.cyclic:  # a closed loop is stationary in the paths
        in_paths /= dim
    return np.asarray(total + in_paths)


def _round_off(grid: list[Panels]) -> float:
    """That of one path."""
    total = 16 * EPS * math.sqrt(sum(panels.count * panels.nodes for panels in grid))
    for panels in grid:
        if panels.piece.bounds.discrete:
            total += float(panels.length) * panels.piece.terms[0].maps.a.noise
        else:
            total += EPS * panels.angle
    return total


def collocate(
    job: Job, x: Observables, grid: list[Panels], advance: Advance
) -> tuple[Array, Array, Array]:
    """(full, reduced, errors), in the stack's shape. The grid is refined until it meets `tol`."""
    equations_of = functools.cache(lambda term: term.equations(x, job.cyclic))
    round_off = _sensitivity(job) * _round_off(grid)
    grids = [[panels.finer() for panels in grid], grid]
    solutions: dict[int, _Solution] = {}

    def solve(which: slice) -> None:
        solutions[which.start] = _Solver(job, equations_of, grids[which.start])(
            scaled(advance, 0.5)
        )

    # The segments follow one another, so two cores do best with one solution each.
    with shared_cores(job.dynamics.bounds.dim in costs.CACHED_DIMS and cores() < 4) as each:
        each(solve, slices(2, 1))
    fine = solutions.pop(0)
    coarse = solutions.pop(1)
    grid = grids[0]
    for attempt in range(1, _ATTEMPTS + 1):
        difference = _difference(job, coarse, fine)
        errors = errors_of(
            quadrature=_SAFETY * difference,
            series=_sensitivity(job) * fine.truncation,
            round_off=round_off,
        )
        settled = (errors.sum(axis=-1) <= job.tol) | (difference <= round_off)
        grid = [panels.finer() for panels in grid]
        if settled.all() or not grid[0].usable or attempt == _ATTEMPTS:
            break
        coarse = fine
        fine = _Solver(job, equations_of, grid)(silent)
    full = fine.boundary + sum(sums.sum(axis=0) for sums in fine.sums)
    return full, fine.reduced, errors
