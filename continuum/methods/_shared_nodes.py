"""The formula for a small system over a long time, at evenly spaced outputs.

The correction at the time t is the integral of f(A(s), B(u)) along the line s + u = t. Cut the time
into equal panels, so that every output lies on an edge. All the lines then meet A and B at the same
Gauss nodes, and each operator is read only once.

With g for the norm of 𝓛, each of the four operators gains a factor g from each derivative. That
fixes the number of nodes in advance. It is more than a large system needs, whose operators have
next to no weight near the fastest frequency.
"""

import math
from functools import partial

import numpy as np

from otoccore.evolution import OperatorPath, PathMaker, Reading, plan_paths, sweep_together
from otoccore.methods import Job, Method, Run, amplification, kick, needs_two_replicas
from otoccore.numerics import BoundedRule
from otoccore.operators import Observables, alternating_mean
from otoccore.runtime import (
    ENTRY_BYTES,
    TIME_ROUNDING,
    Advance,
    Array,
    How,
    IntArray,
    Plan,
    Values,
    Work,
    cached_length,
    costs,
    errors_of,
    forced,
    held_bytes,
    slices,
)
from otoccore.time import CONSTANT, ONE_BATH, OPEN, Summand

_NAME = "shared nodes"
_WIDEST = 600.0  # 4g times a panel's width. Wider panels save few nodes, and their rules are slow.
_MOST_SPACINGS = 10**6
# With fewer outputs, or a smaller g times the last time, sharing gained at most 0.1 seconds.
_FEWEST_OUTPUTS = 8
_LEAST_ANGLE = 300.0
_ROUND_OFF_SAFETY = 8.0  # on one path's; squared matrices have missed by five times that
_SHARE_FOR_SERIES = 0.125  # of the tolerance
_SHARE_FOR_THE_RULE = 0.01


def _least_spacing(ends: Array) -> float:
    """The least distance between two times, or from 0."""
    return float(np.diff(np.union1d(0, ends)).min(initial=math.inf))


def _in_spacings(ends: Array) -> IntArray:
    """Each time as a multiple of that distance."""
    return np.asarray(np.rint(ends / _least_spacing(ends)), dtype=np.int64)


def _off_the_grid(ends: Array) -> Array:
    """How far each time lies from that multiple."""
    counts = _in_spacings(ends)
    return np.asarray(abs(ends - ends[-1] * (counts / counts[-1])))


def _rule(job: Job) -> BoundedRule:
    """The rule for the longest line.

    The bound g holds for the norm √⟨X†X⟩. Each of the four operators' spectral norms is at most √D
    times that, which gives the factor D².
    """
    bounds = job.dynamics.bounds
    spacings = int(_in_spacings(job.ends)[-1])
    panels = spacings * max(1, math.ceil(4 * bounds.rate * job.length / spacings / _WIDEST))
    largest = kick(bounds) * bounds.dim**2
    tol = _SHARE_FOR_THE_RULE * job.tol
    return BoundedRule.of(job.length, panels, 4 * bounds.rate, largest, tol)


def _read(path: OperatorPath, positions: Array, packed: bool = False) -> Array:
    """The operator at all these sorted positions, as one stack."""
    return np.concatenate([np.array(x) for _, (x,) in sweep_together([path], positions, packed)])


def _run(
    job: Job, term: Summand, make_path: PathMaker, cases: list[Observables], advance: Advance
) -> list[Values]:
    bounds = job.dynamics.bounds
    maps = term.basis.maps
    cases = [term.basis.in_own_basis(x) for x in cases]
    rule = _rule(job)
    nodes, weights = rule.nodes()
    counts = _in_spacings(job.ends)
    on_each_line = counts * (len(nodes) // counts[-1])
    b_paths = [make_path(b, maps.of(which)) for b, which in cases[0].b_with_maps()]
    b_falling = [_read(path, nodes, term.packed)[::-1] for path in b_paths]

    def correction(a_rising: list[Array], count: int) -> tuple[complex, float]:
        """The sum over the first `count` nodes, and the sum of its terms' sizes."""
        b_on_line = [b[len(nodes) - count :] for b in b_falling]
        terms = weights[:count].astype(complex)
        for part in slices(count, cached_length(bounds.dim)):
            a_side = [a[:count][part] for a in a_rising]
            b_side = [b[part] for b in b_on_line]
            terms[part] *= term(a_side, b_side, job.hermitian)
        advance(count / on_each_line.sum() / len(cases))
        return complex(terms.sum()), float(abs(terms).sum())

    def values(x: Observables) -> Values:
        a_paths = [make_path(a, maps.a) for a in x.a_side]
        a_rising = [_read(path, nodes, term.packed) for path in a_paths]
        lines = [correction(a_rising, count) for count in on_each_line.tolist()]
        corrections, sizes = map(np.array, zip(*lines, strict=True))
        at_outputs = [_read(path, job.ends) for path in a_paths]
        reduced = alternating_mean(at_outputs, [b.scaled for b in x.b_side], 2)
        paths = a_paths + b_paths
        in_paths = np.max([path.rounding(job.ends) for path in paths], axis=0)
        in_times = job.sensitivity * bounds.rate * _off_the_grid(job.ends)
        errors = errors_of(
            quadrature=rule.error,
            series=amplification(bounds, job.length) * max(path.truncation for path in paths),
            round_off=_ROUND_OFF_SAFETY * in_paths * (1 + sizes) + in_times,
        )
        return Values(reduced, corrections, errors, How(_NAME, (term.name, *a_paths[0].forms)))

    return [values(x) for x in cases]


def _plan(job: Job) -> Plan[Run]:
    bounds = job.dynamics.bounds
    rule = _rule(job)
    nodes = rule.panels * rule.size
    on_all_lines = nodes * float(job.ends.sum()) / job.length
    term = job.constant.summand(job.summand_use(on_all_lines))
    tol = _SHARE_FOR_SERIES * job.tol / amplification(bounds, job.length)
    paths = plan_paths(bounds, job.length, tol, Reading(job.operators, nodes, job.hermitian))
    work = paths.work + term.work * on_all_lines + Work(calls=30 * len(job.ends))
    size = ENTRY_BYTES * float(bounds.dim) ** 2 * nodes * (job.operators + 1)
    unsuited = "its nodes take too much memory" if size > held_bytes() / 4 else ""
    run = partial(_run, job, term, paths.run)
    return Plan(_NAME, work * job.cases, size + paths.bytes, run, unsuited=unsuited)


def _lacks(job: Job) -> str:
    bounds = job.dynamics.bounds
    if bounds.dim >= costs.COMPILED_DIM:
        return f"D < {costs.COMPILED_DIM}"
    long_curve = len(job.ends) >= _FEWEST_OUTPUTS and job.length * bounds.rate >= _LEAST_ANGLE
    if not (long_curve or forced([_NAME])):
        return "a long curve"
    few_spacings = 0 < job.length <= _MOST_SPACINGS * _least_spacing(job.ends)
    if not few_spacings or (_off_the_grid(job.ends) > TIME_ROUNDING * job.ends).any():
        return "evenly spaced times"
    return needs_two_replicas(job)


SHARED_NODES = Method(name=_NAME, plan=_plan, needs=(OPEN, CONSTANT, ONE_BATH), lacks=_lacks)
