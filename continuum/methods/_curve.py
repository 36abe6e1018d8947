"""The formula's curve on a dense grid of times, for half of the nodes or fewer.

The correction at a time t is an integral along the line s + u = t. A careful line resolves its
integrand, and so knows its own error. A quick line takes Gauss's rule, which needs half as many
nodes and knows nothing. So the curve as a whole checks its quick lines:

1. The reduced OTOC costs no dense product. It shows at how many Chebyshev points to put lines.
2. A few careful lines show how many nodes a quick line of each length needs.
3. Neighbouring quick lines get different rules, so their misses do not form a smooth curve. They
   show as a floor in the Chebyshev coefficients, and that floor is the error's estimate.
4. A miss that all the rules share shows at the careful lines, which the curve must predict.
5. A peak between two lines, or two neighbours that miss alike, can hide from the last coefficients.
   So the curve must also predict a few lines with large rules, put where it is roughest.

If a check fails, or if quick lines would save nothing, every line is a careful one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from continuum.methods._interpolation import (
    EVERY_TIME,
    at_every_time,
    curve_through,
    first_degree,
    first_job,
    node_times,
    nodes_and_probes,
    plan_interpolated,
    probe_times,
)
from otoccore.methods import (
    QUADRATURE,
    Convolution,
    Job,
    Run,
    count_nodes,
    plan_convolutions,
    with_values,
)
from otoccore.numerics import (
    ChebyshevCurve,
    Integral,
    enough_gauss_nodes,
    gauss_size_from,
    lebesgue_constant,
)
from otoccore.runtime import (
    EPS,
    Advance,
    Array,
    IntArray,
    Plan,
    Values,
    errors_of,
    forced,
    scaled,
    silent,
)

QUICK_LINES = "quick lines"  # for `forcing`, and for the record of what ran
CAREFUL_LINES = "careful lines"
_QUICK_COST = 0.5  # about the nodes of a quick line, over those of a careful one
_MOST_LINES_PER_OUTPUT = 4  # on a coarser grid, quick lines are not even costed
_LARGER = 1.2  # the nodes of a rule that is to miss far less than its neighbours, over theirs
_SAFETY = 4.0  # on the miss where the curve is roughest, which should be about the largest
_FEW_MORE_LINES = 0.2  # as a share; on 8-site chains, a curve that fell short lacked at most 7%
_CAREFUL_SHARES = np.array([0.0557, 0.2082, 0.5279, 1.0])  # of the range, in no simple ratio

# The shares of the tolerance.
_SHARE_FOR_REDUCED = 0.1
_SHARE_FOR_DEGREE = 0.3  # the tail that the reduced OTOC may have at the correction's degree
_SHARE_FOR_A_LINE = 0.02  # the error's estimate is 16 times a sum over the lines' misses
_LEAST_ERROR = 0.4  # that is stated, however small the checks come out


def _careful_times(job: Job) -> Array:
    return np.asarray(job.ends[0] + _CAREFUL_SHARES * np.ptp(job.ends)).clip(max=job.length)


def _least_degree(job: Job) -> int:
    """The reduced OTOC can be flat where the correction is not, so the rates set a least degree.

    With fewer lines, a narrow revival could fall between them all, or a bump could die out before
    the second. That line lies 2.5/degree² of the way along the range.
    """
    bounds = job.dynamics.bounds
    span = float(np.ptp(job.ends))
    for_revivals = bounds.frequency * span / 6
    for_bumps = 2 * math.sqrt(bounds.damping * span)
    return math.ceil(12 + max(for_revivals, for_bumps))


def _careful_nodes(job: Job, times: Array) -> float:
    return count_nodes(job.dynamics.bounds, job.tol, times)


def _quick_nodes(job: Job, degree: int) -> float:
    """Roughly those of a whole curve of this degree."""
    quick = _QUICK_COST * _careful_nodes(job, node_times(job, degree))
    return quick + _careful_nodes(job, _careful_times(job))


def _pays(job: Job, nodes: float) -> bool:
    """Whether so many nodes are fewer than careful lines would take."""
    return bool(forced([QUICK_LINES])) or nodes < _careful_nodes(job, first_job(job).ends)


def _reduced_curve(job: Job, convolution: Convolution) -> tuple[ChebyshevCurve, float] | None:
    """The reduced OTOC and what it leaves unresolved; or None if that takes too many times."""
    degree = first_degree(job)
    while True:
        times, nodes, probes = nodes_and_probes(job, degree)
        values = convolution.reduced(times)
        curve = curve_through(job, values[nodes])
        unresolved = curve.unresolved(probe_times(job), values[probes])
        if unresolved <= _SHARE_FOR_REDUCED * job.tol:
            return curve, unresolved
        break_even = len(job.ends) / _QUICK_COST  # quick lines that cost as much as every output
        if degree > min(break_even, 3 * first_degree(job)):
            return None
        degree = math.ceil(1.5 * degree)


def _nodes_wanted(job: Job, degree: int, needed: Array, times: Array) -> Array:
    """On the lines at these times, given the nodes `needed` on the careful lines.

    The careful lines can all be flat, so there are also least numbers. Their factors, like those
    in `_least_degree`, are empirical, and `benchmarks/curve_families.py` tests them.
    """
    bounds = job.dynamics.bounds
    # Under damping, the nodes that a line needs grow as the root of its length.
    roots = np.sqrt([0, *_careful_times(job)])
    learnt = np.interp(np.sqrt(times), roots, [3, *needed])
    # A curve that needs many lines has narrow peaks, and so may the integrand along each line.
    for_peaks = times * max(0.4 * degree / job.length, bounds.frequency / 12)
    for_decay = np.sqrt(bounds.damping * times)  # the first node is then within a decay time
    return np.asarray(np.maximum(learnt, 3 + np.maximum(for_peaks, for_decay)))


def _sizes(job: Job, degree: int, needed: Array) -> IntArray:
    """The rule for each line. One in five is clearly larger, and so hardly misses at all."""
    wanted = _nodes_wanted(job, degree, needed, node_times(job, degree))
    # Rules that differed in a regular pattern would leave their misses in a few coefficients. So
    # each line draws a lot between 0 and 1, the same in every run.
    lines = np.arange(degree + 1)
    lots = lines**2 * math.sqrt(2) % 1
    high_lot = lots > 0.5
    larger = (lines + high_lot) % 5 == 0  # every fifth line, or the one before it
    wanted[larger] = _LARGER * wanted[larger] + 1
    return gauss_size_from(wanted, one_further=high_lot)


def _miss_where_roughest(
    job: Job, convolution: Convolution, curve: ChebyshevCurve, needed: Array
) -> float:
    times = curve.roughest_times()
    wanted = _nodes_wanted(job, curve.degree, needed, times)
    values, _ = convolution.by_gauss(times, gauss_size_from(_LARGER * wanted + 2), silent)
    return curve.miss(times, values)


def _nodes_needed(job: Job, lines: list[list[Integral]]) -> Array:
    """By Gauss's rule, on each of the careful lines."""
    pairs = zip(lines, _careful_times(job), strict=True)
    tol = _SHARE_FOR_A_LINE * job.tol
    return np.array([enough_gauss_nodes(line, end, tol) for line, end in pairs])


class _Correction(NamedTuple):
    """A curve, the round-off in its lines, and by how much it can magnify their errors."""

    curve: ChebyshevCurve
    round_off: float
    gain: float


def _correction_curves(
    job: Job, convolution: Convolution, degree: int, needed: Array, advance: Advance
) -> Iterator[_Correction]:
    """The correction at this degree; then with a few more lines, with twice as many, and so on.

    They end once more lines would not pay, or would not help.
    """
    sizes = _sizes(job, degree, needed)
    if not _pays(job, sizes.sum()):
        return
    at_nodes, round_off = convolution.by_gauss(node_times(job, degree), sizes, advance)
    while True:
        curve = curve_through(job, at_nodes)
        gain = lebesgue_constant(curve.degree + 1)
        yield _Correction(curve, round_off, gain)
        if not curve.still_falling:
            return

        times = node_times(job, 2 * curve.degree)[1::2]
        few = curve.spread_gaps(math.ceil(_FEW_MORE_LINES * curve.degree))
        wanted = _nodes_wanted(job, curve.degree + len(few), needed, times[few])
        at_few, further = convolution.by_gauss(
            times[few], gauss_size_from(_LARGER * wanted + 1), silent
        )
        round_off = max(round_off, further)
        extended = curve.extended(times[few], at_few)
        # The added terms interpolate the old curve's misses, and so magnify its errors again.
        yield _Correction(extended, round_off, gain * (1 + lebesgue_constant(len(few))))

        sizes = _sizes(job, 2 * curve.degree, needed)[1::2]
        if not _pays(job, sizes.sum()):
            return
        between, further = convolution.by_gauss(times, sizes, silent)
        at_nodes = np.insert(at_nodes, np.arange(1, len(at_nodes)), between)
        round_off = max(round_off, further)


def _from_quick_lines(job: Job, convolution: Convolution, advance: Advance) -> Values | None:
    """The job's values, or None if quick lines do not pay or do not meet the tolerance."""
    found = _reduced_curve(job, convolution)
    if found is None:
        return None
    reduced, reduced_error = found
    degree = max(_least_degree(job), reduced.least_degree(_SHARE_FOR_DEGREE * job.tol))
    if not _pays(job, _quick_nodes(job, degree)):
        return None

    careful_times = _careful_times(job)
    careful, lines = convolution.careful(careful_times, job.tol, scaled(advance, 0.1))
    needed = _nodes_needed(job, lines)
    if careful.error.max() > job.tol or not np.isfinite(needed).all():
        return None

    curves = _correction_curves(job, convolution, degree, needed, scaled(advance, 0.9))
    for correction, round_off, gain in curves:
        unresolved = correction.unresolved(careful_times, careful.correction)
        if unresolved > job.tol:
            continue
        where_roughest = _SAFETY * _miss_where_roughest(job, convolution, correction, needed)
        count = max(reduced.degree, correction.degree) + 1
        in_lines = convolution.errors(job.ends[-1:]) + errors_of(round_off=round_off)
        errors = max(gain, lebesgue_constant(count)) * in_lines + errors_of(
            quadrature=max(unresolved, where_roughest, _LEAST_ERROR * job.tol),
            interpolation=reduced_error,
            round_off=4 * EPS * count,
        )
        if errors.sum() <= job.tol:
            forms = (*convolution.how.forms, QUICK_LINES)
            how = replace(convolution.how, forms=forms, interpolated_from=correction.degree + 1)
            every_error = np.tile(errors, (len(job.ends), 1))
            return Values(reduced(job.ends)[0], correction(job.ends)[0], every_error, how)
    return None


def _values(job: Job, convolution: Convolution, advance: Advance) -> Values:
    def carefully(fewer: Job) -> list[Values]:
        return [convolution.careful(fewer.ends, fewer.tol, advance)[0]]

    return _from_quick_lines(job, convolution, advance) or at_every_time(job, carefully)[0]


def _plan(job: Job) -> Plan[Run]:
    too_coarse = first_degree(job) > _MOST_LINES_PER_OUTPUT * len(job.ends)
    if too_coarse or forced([CAREFUL_LINES, EVERY_TIME]):
        return plan_interpolated(QUADRATURE, 1, job)
    if not _pays(job, _quick_nodes(job, _least_degree(job))):
        return plan_interpolated(QUADRATURE, 1, job)

    lines = first_job(job).ends
    likely_degree = (_least_degree(job) + first_degree(job)) // 2
    saving = min(1.0, _quick_nodes(job, likely_degree) / _careful_nodes(job, lines))
    sharper = replace(job, ends=lines, tol=job.tol / lebesgue_constant(first_degree(job)))
    plan = plan_convolutions(sharper, lambda ends: saving * _careful_nodes(job, ends))
    return with_values(plan, partial(_values, job))


CURVE = replace(QUADRATURE, plan=_plan)
