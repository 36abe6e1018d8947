"""The reduced OTOC and its correction from paths, in discrete or continuous time.

The correction sums a term f(A(s), B(u)) over s + u = t. A goes forwards once, a window at a time,
and each window serves every output that reaches it.
"""

import math
from functools import partial

import numpy as np

from otoccore.evolution import (
    Bounds,
    OperatorPath,
    Reading,
    plan_paths,
    rms_norm,
)
from otoccore.methods._job import Job, Method, Run
from otoccore.methods._reduced import reduced_values, until_relaxed
from otoccore.methods._sampling import sample_summand
from otoccore.numerics import Quadrature
from otoccore.operators import Observables, traceless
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
    scaled,
    shared_cores,
    slices,
)
from otoccore.time import CONSTANT, OPEN, Summand

_NAME = "quadrature"
_GROUP = 12  # outputs integrated together; each group learns its node count from the last


def amplification(bounds: Bounds, length: float) -> float:
    """How much an error in each path can move the OTOC, summed over the four.

    In a unital evolution Σ∫‖[A(s), J]‖² ds ≤ ‖A‖², so by Cauchy–Schwarz this grows only as the root
    of the length. In any other, an error in the state is weighed by the whole integral.
    """
    return 8 * (
        1 + (math.sqrt(2 * bounds.damping * length) if bounds.unital else _kick(bounds) * length)
    )


def _kick(bounds: Bounds) -> float:
    """A bound on Σ‖[L, X]‖² for ‖X‖ = 1."""
    return 4 * (bounds.damping + bounds.growth)


def _expected_share(dim: int) -> float:
    """Past 8 sites the bound on the frequency goes on growing, but the nodes needed do not."""
    return 8 / max(8, math.log2(dim))


def count_nodes(bounds: Bounds, ends: Array) -> float:
    """Roughly how many terms the quadrature will evaluate."""
    nodes = (
        24
        + 0.45 * _expected_share(bounds.dim) * bounds.frequency * ends
        + 40 * np.log1p(bounds.damping * ends / 10)
    )
    return float((np.minimum(nodes, ends) if bounds.discrete else nodes).sum())


def _ceiling(a_side: list[OperatorPath], bounds: Bounds, low: float, high: float) -> float:
    """A bound on the sum of the terms between two positions of A."""
    ends = [(path.end(low), path.end(high)) for path in a_side]
    if bounds.unital:  # Σ∫‖δ‖² is the loss of ‖A‖²
        return max(rms_norm(first) ** 2 - rms_norm(last) ** 2 for first, last in ends)
    # Only A's distance from a constant has a δ, and in the spectral norm that never grows.
    distance = bounds.norm_ratio * max(rms_norm(traceless(first)) for first, _ in ends)
    return _kick(bounds) * (high - low) * distance**2


def _values(
    job: Job,
    term: Summand,
    x: Observables,
    a_side: list[OperatorPath],
    b_side: list[OperatorPath],
    advance: Advance,
) -> Values:
    paths = a_side + b_side
    bounds = job.dynamics.bounds
    ends = job.ends
    tol = job.tol
    # The paths are independent, so each can start on a core of its own.
    if bounds.dim in costs.CACHED_DIMS:
        with shared_cores(True) as each:
            each(lambda n: paths[n.start].preload(), slices(len(paths), 1))

    def noise() -> float:
        return 16 * EPS + max(float(path.rounding(ends[-1:])[0]) for path in paths) / 4

    quadrature = Quadrature(
        bounds.discrete,
        bounds.frequency,
        bounds.damping,
        noise,
        partial(_ceiling, a_side, bounds),
        _expected_share(bounds.dim),
    )
    reduced, correction = np.zeros((2, len(ends)), dtype=complex)
    error = np.zeros(len(ends))
    low = 0.0
    done = 0
    while done < len(ends):
        high = min(path.reach(low) for path in a_side)
        for first in range(done, len(ends), _GROUP):
            panels = []
            for index, end in enumerate(ends[first : first + _GROUP], first):
                if end > low:
                    share = 0.8 * (min(high, end) - low) / end
                    panels += quadrature.panels(index, end, low, high, tol * share)
            for index, value, missed in quadrature.run(
                panels, partial(sample_summand, term, a_side, b_side)
            ):
                correction[index] += value
                error[index] += missed
            advance(sum(panel.width for panel in panels) / (ends.sum() or 1.0))
        reached = int(np.searchsorted(ends, high, side="right"))
        reduced[done:reached] = reduced_values(a_side, x, ends[done:reached])
        low = high
        done = reached
    errors = errors_of(
        quadrature=error,
        series=amplification(bounds, job.length) * max(path.truncation for path in paths),
        round_off=2 * sum(path.rounding(ends) for path in paths) / len(paths),
    )
    return Values(reduced, correction, errors, How(_NAME, (term.name, *a_side[0].forms)))


def _plan(job: Job) -> Plan[Run]:
    bounds = job.dynamics.bounds
    term = job.constant.summand(job.summand_use(count_nodes(bounds, job.ends)))
    nodes = count_nodes(bounds, np.minimum(job.ends, job.active))
    reading = Reading(job.operators, nodes, job.hermitian, len(job.ends), term.work)
    paths = plan_paths(bounds, job.length, job.tol / 8 / amplification(bounds, job.length), reading)

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        """B is evolved once for all the cases."""
        maps = term.basis.maps
        letters = term.basis.in_own_basis(cases[0]).b_with_maps()
        b_side = [paths.run(b, maps.of(which), backwards=True) for b, which in letters]
        share = scaled(advance, 1 / len(cases))
        return [
            _values(job, term, x, [paths.run(a, maps.a) for a in x.a_side], b_side, share)
            for x in map(term.basis.in_own_basis, cases)
        ]

    work = until_relaxed(paths, job).work + term.work * nodes + Work(calls=60 * len(job.ends))
    others = job.cases - 1 + (0 if job.hermitian else 6)  # operators held beside the paths
    size = paths.bytes + ENTRY_BYTES * (job.dynamics.entries + others * float(bounds.dim) ** 2)
    return Plan(_NAME, work * job.cases, size, run, takes_every_step=paths.takes_every_step)


def needs_two_replicas(job: Job) -> str:
    if job.replicas == 2 and job.bath == "infinite":
        return ""
    return "two replicas and bath='infinite'"


QUADRATURE = Method(name=_NAME, plan=_plan, needs=(OPEN, CONSTANT), lacks=needs_two_replicas)
