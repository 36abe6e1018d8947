"""The reduced OTOC and its correction from paths, in discrete or continuous time.

The correction sums a term f(A(s), B(u)) over s + u = t. A goes forwards once, a window at a time,
and each window serves every output that reaches it.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from otoccore.evolution import (
    Bounds,
    OperatorPath,
    Reading,
    plan_paths,
    rms_norm,
    runs,
)
from otoccore.methods._job import Job, Method, Run
from otoccore.methods._reduced import reduced_values, until_relaxed
from otoccore.methods._sampling import Precision, Sampler
from otoccore.numerics import Integral, Points, Quadrature, gauss_legendre
from otoccore.operators import Observables, traceless
from otoccore.runtime import (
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
    scaled,
    shared_cores,
    slices,
)
from otoccore.time import CONSTANT, ONE_BATH, OPEN, Summand

_NAME = "quadrature"
_GROUP = 12  # outputs integrated together; each group learns its node count from the last
_POINTS_AT_ONCE = 1000  # between two reports of progress

# The shares of the tolerance.
_SHARE_FOR_SERIES = 0.125
_SHARE_FOR_SUMS = 0.8
_SHARE_FOR_SINGLE = 0.3  # it comes out of that for the sums


def amplification(bounds: Bounds, length: float) -> float:
    """How much an error in each path can move the OTOC, summed over the four.

    In a unital evolution Σ∫‖[A(s), J]‖² ds ≤ ‖A‖², so by Cauchy–Schwarz this grows only as the root
    of the length. In any other, an error in the state is weighed by the whole integral.
    """
    return 8 * (
        1 + (math.sqrt(2 * bounds.damping * length) if bounds.unital else kick(bounds) * length)
    )


def kick(bounds: Bounds) -> float:
    """A bound on Σ‖[L, X]‖² for ‖X‖ = 1."""
    return 4 * (bounds.damping + bounds.growth)


def _expected_share(dim: int) -> float:
    """Past 8 sites the bound on the frequency goes on growing, but the nodes needed do not."""
    return 8 / max(8, math.log2(dim))


def count_nodes(bounds: Bounds, tol: float, ends: Array) -> float:
    """Roughly how many terms the quadrature will evaluate."""
    digits = -math.log10(np.clip(tol, 1e-8, 1e-2))
    per_radian = 0.45 * _expected_share(bounds.dim) * (digits + 4) / 12
    nodes = 24 + per_radian * bounds.frequency * ends + 40 * np.log1p(bounds.damping * ends / 10)
    return float((np.minimum(nodes, ends) if bounds.discrete else nodes).sum())


def _ceiling(a_side: list[OperatorPath], bounds: Bounds, low: float, high: float) -> float:
    """A bound on the sum of the terms between two positions of A."""
    ends = [(path.end(low), path.end(high)) for path in a_side]
    if bounds.unital:  # Σ∫‖δ‖² is the loss of ‖A‖²
        return max(rms_norm(first) ** 2 - rms_norm(last) ** 2 for first, last in ends)
    # Only A's distance from a constant has a δ, and in the spectral norm that never grows.
    distance = bounds.norm_ratio * max(rms_norm(traceless(first)) for first, _ in ends)
    return kick(bounds) * (high - low) * distance**2


class Convolution:
    """The paths of one case, and the sums along lines s + u = t that are made of them."""

    def __init__(
        self,
        job: Job,
        term: Summand,
        x: Observables,
        a_side: list[OperatorPath],
        b_side: list[OperatorPath],
    ) -> None:
        self.job = job
        self.bounds = job.dynamics.bounds
        self.x = x
        self.a_side = a_side
        self.paths = a_side + b_side
        self.precision = Precision(self.bounds, _SHARE_FOR_SINGLE * job.tol / (job.length or 1.0))
        self.sampler = Sampler(term, a_side, [b_side], self.precision)
        # The paths are independent, so each can start on a core of its own.
        if self.bounds.dim in costs.CACHED_DIMS:
            with shared_cores(True) as each:
                each(lambda path: path.preload(), self.paths)

    @property
    def how(self) -> How:
        forms = (self.sampler.term.name, *self.a_side[0].forms, *self.precision.forms)
        return How(_NAME, forms)

    def noise(self) -> float:
        """The relative round-off in the term."""
        last = self.job.ends[-1:]
        return 16 * EPS + max(float(path.rounding(last)[0]) for path in self.paths) / 4

    def errors(self, ends: Array) -> Array:
        """Those of the paths and the products, once they have been used."""
        truncation = max(path.truncation for path in self.paths)
        in_paths = 2 * sum(path.rounding(ends) for path in self.paths) / len(self.paths)
        return errors_of(
            series=amplification(self.bounds, self.job.length) * truncation,
            round_off=in_paths + self.precision.noise * ends,
        )

    def reduced(self, ends: Array) -> Array:
        values = np.empty(len(ends), dtype=complex)

        def fill(part: slice) -> None:
            values[part] = reduced_values(self.a_side, self.x, ends[part])

        if not self.sampler.threaded or not all(path.holds_all(ends) for path in self.a_side):
            return reduced_values(self.a_side, self.x, ends)
        with shared_cores(len(ends) > 1) as each:
            each(fill, list(runs(self.a_side[0].locate(ends), costs.THREAD_BATCH)))
        return values

    def _windows(self, last: float) -> Iterator[tuple[float, float]]:
        """Ranges of s in which A's segments are all in memory together."""
        low = 0.0
        while True:
            high = min(path.reach(low) for path in self.a_side)
            yield low, high
            if high >= last:
                return
            low = high

    def careful(
        self, ends: Array, tol: float, advance: Advance
    ) -> tuple[Values, list[list[Integral]]]:
        """The values at these sorted ends, each line with an error of its own; and their parts."""
        bounds = self.bounds
        quadrature = Quadrature(
            bounds.discrete,
            bounds.frequency,
            bounds.damping,
            self.noise,
            partial(_ceiling, self.a_side, bounds),
            _expected_share(bounds.dim),
        )
        for_panels = tol * _SHARE_FOR_SUMS
        if self.precision.used:
            for_panels -= tol * _SHARE_FOR_SINGLE
        lines: list[list[Integral]] = [[] for _ in ends]
        reduced = np.zeros(len(ends), dtype=complex)
        done = 0
        for low, high in self._windows(ends[-1]):
            for first in range(done, len(ends), _GROUP):
                panels = []
                for index, end in enumerate(ends[first : first + _GROUP], first):
                    if end > low:
                        share = (min(high, end) - low) / end
                        panels += quadrature.panels(index, end, low, high, for_panels * share)
                for integral in quadrature.run(panels, self.sampler):
                    lines[integral.panel.output].append(integral)
                advance(sum(panel.width for panel in panels) / (ends.sum() or 1.0))
            reached = int(np.searchsorted(ends, high, side="right"))
            reduced[done:reached] = self.reduced(ends[done:reached])
            done = reached
        correction = np.array([sum(x.value for x in line) for line in lines], dtype=complex)
        missed = np.array([sum(x.error for x in line) for line in lines], dtype=float)
        errors = self.errors(ends) + errors_of(quadrature=missed)
        return Values(reduced, correction, errors, self.how), lines

    def by_gauss(self, ends: Array, sizes: IntArray, advance: Advance) -> tuple[Array, float]:
        """The corrections from Gauss's rules of these sizes, and a bound on their round-off.

        Nothing here tells whether the rules were large enough.
        """
        rules = [gauss_legendre(size) for size in sizes]
        line = np.repeat(np.arange(len(ends)), sizes)
        s = ends[line] * np.concatenate([nodes for nodes, _ in rules])
        u = ends[line] * np.concatenate([nodes[::-1] for nodes, _ in rules])
        terms = ends[line] * np.concatenate([weights for _, weights in rules]).astype(complex)
        for low, high in self._windows(ends[-1]):
            inside = np.flatnonzero((s >= low) & (s < high))
            inside = inside[np.argsort(-u[inside], kind="stable")]
            for part in slices(len(inside), _POINTS_AT_ONCE):
                now = inside[part]
                # Gauss's nodes lie inside the line, so they need no nudge off its ends.
                points = Points(s[now], u[now], s_inside=s[now], u_inside=u[now], outputs=line[now])
                terms[now] *= self.sampler(points)
                advance(len(now) / len(s))
        starts = np.cumsum(sizes) - sizes
        round_off = self.noise() * float(np.add.reduceat(abs(terms), starts).max())
        return np.add.reduceat(terms, starts), round_off


# It takes the cases, and gives the convolution of each in turn.
Convolutions: TypeAlias = Callable[[list[Observables]], Iterator[Convolution]]


def plan_convolutions(job: Job, nodes: Callable[[Array], float]) -> Plan[Convolutions]:
    """For a job that takes `nodes(ends)` values of the term. B is evolved once for all cases."""
    bounds = job.dynamics.bounds
    term = job.constant.summand(job.summand_use(nodes(job.ends)))
    active_nodes = nodes(np.minimum(job.ends, job.active))
    reading = Reading(job.operators, active_nodes, job.hermitian, len(job.ends), term.work)
    tol = _SHARE_FOR_SERIES * job.tol / amplification(bounds, job.length)
    paths = plan_paths(bounds, job.length, tol, reading)

    def run(cases: list[Observables]) -> Iterator[Convolution]:
        maps = term.basis.maps
        letters = term.basis.in_own_basis(cases[0]).b_with_maps()
        b_side = [paths.run(b, maps.of(which), backwards=True) for b, which in letters]
        for x in map(term.basis.in_own_basis, cases):
            yield Convolution(job, term, x, [paths.run(a, maps.a) for a in x.a_side], b_side)

    work = until_relaxed(paths, job).work + term.work * active_nodes
    work += Work(calls=60 * len(job.ends))
    others = job.cases - 1 + (0 if job.hermitian else 6)  # operators held beside the paths
    size = paths.bytes + ENTRY_BYTES * (job.dynamics.entries + others * float(bounds.dim) ** 2)
    return Plan(_NAME, work * job.cases, size, run, takes_every_step=paths.takes_every_step)


def with_values(
    plan: Plan[Convolutions], values: Callable[[Convolution, Advance], Values]
) -> Plan[Run]:
    """The plan that takes the `values` of each convolution, and frees it before the next."""

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        share = scaled(advance, 1 / len(cases))
        convolutions = plan.run(cases)
        return [values(next(convolutions), share) for _ in cases]

    return Plan(plan.name, plan.work, plan.bytes, run, takes_every_step=plan.takes_every_step)


def _plan(job: Job) -> Plan[Run]:
    def values(convolution: Convolution, advance: Advance) -> Values:
        return convolution.careful(job.ends, job.tol, advance)[0]

    nodes = partial(count_nodes, job.dynamics.bounds, job.tol)
    return with_values(plan_convolutions(job, nodes), values)


def needs_two_replicas(job: Job) -> str:
    if job.replicas == 2 and job.bath == "infinite":
        return ""
    return "two replicas and bath='scrambling'"


QUADRATURE = Method(
    name=_NAME, plan=_plan, needs=(OPEN, CONSTANT, ONE_BATH), lacks=needs_two_replicas
)
