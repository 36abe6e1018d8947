"""The boundary rate at which a small open chain best follows a larger closed one."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.expressions import as_sites
from otoccore.operators import require_a_matrix
from otoccore.runtime import (
    ENTRY_BYTES,
    Array,
    ComplexArray,
    LimitError,
    Operator,
    RealArray,
    Result,
    Rows,
    across,
    as_seed,
    nearest,
    progress_bar,
    real,
    show,
    text_table,
    whole,
)
from otoclab._jobs._closed_chain import Margins, closed_chain, margins_for
from otoclab._jobs._rate_search import RateSearch, at_edge
from otoclab._jobs._run import MAX_POINTS, run_cost
from otoclab._studies import Spec, Study, StudyLike, as_study

_EXACT_SITES = 10
_TOL = 1e-6
_AS_WELL = 1.1  # a mismatch up to this many times the least is "about as good"; a convention
_CURVES = 32  # about how many the searches take, for the bar
# Measured on the paper's chain: its sparse operators on 16 to 20 sites, and its exact trace on 10.
_BYTES_PER_STATE_AND_SITE = 300
_MATRICES_OF_A_TRACE = 20


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(abs(values) ** 2)))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The best boundary rate, from `calibrate`.

    Attributes:
        parameter, rate, at_edge: what was fitted, its value, and whether the search ended there.
        rate_error: the distance to the furthest of `rate_low`, `rate_high` and `rate_half_window`.
            It is infinite if the rates that fit reach the edge of the search.
        rate_low, rate_high: the ends of the range of rates that fit about as well.
        mismatch_allowed: the most in that range: 1.1 times the least, plus `noise`.
        rate_half_window: the best rate for the first half of the times. It is `rate` if they cannot
            tell the two apart.
        added_left, added_right: the closed chain's sites before the study's first, and after its
            last.
        mismatch_full, mismatch_reduced, mismatch_closed: root-mean-square distances from `target`.
        noise: the same mean of `target_stderr`, which bounds the error of each mismatch.
        times, target, full, reduced, closed: the curves of the large chain and of the small one.
        rates, mismatches: the search.

    >>> otoclab.calibrate(otoclab.study("ising", sites=2, a="Z1"), sites=4, points=5).large_sites
    4
    """

    parameter: str
    rate: float
    rate_error: float
    at_edge: bool
    mismatch_full: float
    mismatch_reduced: float
    mismatch_closed: float
    noise: float
    sites: int
    large_sites: int
    times: RealArray
    target: ComplexArray
    target_stderr: RealArray
    full: ComplexArray
    reduced: ComplexArray
    closed: ComplexArray
    rates: RealArray
    mismatches: RealArray
    seed: int | None
    rate_low: float | None = None
    rate_high: float | None = None
    mismatch_allowed: float | None = None
    rate_half_window: float | None = None
    added_left: int | None = None
    added_right: int | None = None

    def _spread(self) -> list[str]:
        """What makes up the error, if the result holds it."""
        if self.rate_low is None:
            return []
        unbounded = "; the search went no further" if math.isinf(self.rate_error) else ""
        return [
            f"rates from {self.rate_low:.3g} to {self.rate_high:.3g} fit about as well{unbounded}",
            f"with half the time window, the best is {self.rate_half_window:.3g}",
            f"sites added: {self.added_left} on the left, {self.added_right} on the right",
        ]

    def table_rows(self) -> Rows:
        curves = self._fields("target target_stderr full reduced closed")
        return across({"time": self.times} | curves)

    def summary(self) -> str:
        rows = [
            [f"full OTOC, {self.sites} open sites", show(self.mismatch_full, 3)],
            [f"reduced OTOC, {self.sites} open sites", show(self.mismatch_reduced, 3)],
            [f"{self.sites} closed sites", show(self.mismatch_closed, 3)],
            ["(sampling noise)", show(self.noise, 2)],
        ]
        edge = "; at the edge of the range searched, so not a minimum" if self.at_edge else ""
        table = text_table(["curve", f"rms distance from {self.large_sites} closed sites"], rows)
        best = f"best {self.parameter} = {self.rate:.3g} ± {self.rate_error:.2g}{edge}"
        return "\n".join([best, *self._spread(), "", table])


def _times(study: Study, points: int) -> RealArray:
    if whole("points", points, 3) > MAX_POINTS:
        raise LimitError(
            f"points = {points} is past the limit of {MAX_POINTS}; a few dozen are enough for a fit"
        )
    return np.linspace(0, real("the study's time", study.time, positive=True), points)


def _names_in(spec: Spec, of_the_jumps: bool) -> set[str]:
    """Those that the jumps use; or else those of the rest, which the fit must not change."""
    pieces = [
        {key: value for key, value in piece.items() if (key == "jumps") == of_the_jumps}
        for piece in spec.keys.get("cycle", ())
    ]
    noise = [key for key in spec.keys if key.startswith("noise.")]
    keys = ["jumps"] if of_the_jumps else ["hamiltonian", "a", "b", "time", *noise]
    return replace(spec, keys=spec.keys | {"cycle": pieces}).used_names("cycle", *keys)


def _check_the_system(study: Study) -> None:
    model = study.model_for("calibrate")
    if not all(piece.constant for piece in model.models):
        raise ValueError(
            f"{study.name}: calibrate needs a model that is constant in time, or a cycle of such "
            "models and layers; write the drive as a cycle"
        )
    if study.replicas != 2 or any(x is not None for x in (study.c, study.d, study.state)):
        raise ValueError(
            "calibrate fits ⟨A(t) B A(t) B⟩; remove c, d, replicas and state from the study"
        )
    if study.scope.lattice:
        raise ValueError(f"{study.name}: calibrate makes a chain longer, so it takes no lattice")
    tables = study.spec.keys.get("cycle", [study.spec.keys])
    is_written = all(isinstance(x.get("hamiltonian", ""), str) for x in tables)
    if study.sites is None or not is_written or "circuit" in study.spec.keys:
        raise ValueError("calibrate needs the Hamiltonian as an expression, to lengthen the chain")


def _closed_otoc(
    chain: tuple[Any, Operator, Operator],
    times: RealArray,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> continuum.ClosedCorrelator:
    system, a, b = chain
    seed = None if samples is None else seed
    options: Any = {"samples": samples, "seed": seed, "progress": progress}
    if isinstance(system, circuit.Model):
        h = system.hamiltonian
        return continuum.closed_otoc(h, a, b, times, convention=system.convention, **options)
    found = continuum.otoc(system, a, b, times, **options)
    stderr = found.error if samples else np.zeros(len(times))
    return continuum.ClosedCorrelator(found.full, stderr, found.error, times, samples, seed)


def _starting_rate(study: Study, parameter: str) -> tuple[str, float]:
    spec = study.spec
    name = spec.resolve(f"parameters.{parameter}")[1]
    rates = _names_in(spec, of_the_jumps=True)
    if name not in rates:
        hint = nearest(name, rates) if rates else 'write them as ["sqrt(gamma)*Z[L]"]'
        raise ValueError(f"the jumps have no parameter {parameter!r} to calibrate; {hint}")
    if name in _names_in(spec, of_the_jumps=False):
        raise ValueError(
            f"{name!r} must appear in the jumps alone; give the rate its own parameter"
        )
    if not isinstance(rate := study.scope.values[name], complex):
        raise ValueError(f"{name!r} has a value for each site; calibrate a plain number instead")
    return name, abs(rate) or 1.0


def _closed_sites(study: Study, sites: int | None) -> int:
    large = as_sites(study.scope.length + 6 if sites is None else sites)
    advice = "give the closed chain fewer sites, with sites (--sites)"
    require_a_matrix(study.scope.dims_of(large), advice)
    return large


def calibration_cost(
    study: Study, sites: int | None, samples: int | None, points: int
) -> tuple[float, float]:
    """Roughly, the bytes of the closed chain and the search, and the seconds of the search."""
    held, seconds = run_cost(study, None, "infinite", points, _TOL)
    large = _closed_sites(study, sites)
    dim = math.prod(study.scope.dims_of(large))
    held += _BYTES_PER_STATE_AND_SITE * dim * large
    if samples is None and dim <= 2**_EXACT_SITES:
        held += _MATRICES_OF_A_TRACE * ENTRY_BYTES * dim**2
    return held, _CURVES * seconds


def calibrate(
    study: StudyLike,
    *,
    sites: int | None = None,
    parameter: str = "gamma",
    samples: int | None = None,
    seed: int | None = 0,
    points: int = 41,
    progress: bool = False,
) -> Calibration:
    """The rate at which the study's open chain best follows the OTOC of a longer closed one.

    Args:
        study: a `Study`, a name or a path.
        sites: of the closed chain; six more than the study's by default. The new sites go at each
            end that has a bath.
        parameter: the rate. The search covers 1/16 to 16 times its value in the study.
        samples, seed: random states for the closed chain. Past 1024 states it takes 32 by itself.
        points: how many times, from 0 to the study's.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `Calibration`.

    >>> fit = otoclab.calibrate(otoclab.study("ising", sites=3, a="Z1"), sites=6, points=11)
    >>> fit.mismatch_full < fit.mismatch_closed
    True
    """
    study = as_study(study)
    study.require_the_papers_bath("calibrate")
    _check_the_system(study)
    times = _times(study, points)
    large = _closed_sites(study, sites)
    name, start = _starting_rate(study, parameter)
    if samples is None and math.prod(study.scope.dims_of(large)) > 2**_EXACT_SITES:
        samples = 32

    def at_rate(log_rate: float) -> Study:
        return study.changed(**{f"parameters.{name}": rate_of(log_rate)})

    def rate_of(log_rate: float) -> float:
        return start * math.exp(log_rate)

    margins = margins_for(at_rate(0), at_rate(1), large)  # the study's own rate may be 0
    longer = closed_chain(study, margins)
    closed = _closed_otoc(closed_chain(study, Margins(0, 0)), times).mean
    target = _closed_otoc(longer, times, samples=samples, seed=as_seed(seed), progress=progress)
    noise = rms(target.stderr)
    first_half = slice((len(times) + 1) // 2)
    with progress_bar(progress, "searching") as advance:

        @functools.cache
        def curves(log_rate: float) -> continuum.ContinuumOTOC:
            advance(1 / _CURVES)
            return continuum.otoc(at_rate(log_rate).model, study.a, study.b, times, tol=_TOL)

        def mismatch(window: slice, log_rate: float) -> float:
            return rms((curves(log_rate).full - target.mean)[window])

        search = RateSearch(functools.partial(mismatch, slice(None)))
        best = search.best()
        allowed = _AS_WELL * search.mismatch(best) + noise + _TOL
        low, high = search.within(allowed)

        early = RateSearch(functools.partial(mismatch, first_half))
        early_best = early.best()
        if early.mismatch(best) <= early.mismatch(early_best) + _TOL:
            early_best = best  # the bath has not yet been felt
    error = max(abs(rate_of(x) - rate_of(best)) for x in (low, high, early_best))
    scanned = sorted(search.tried)
    result = Calibration(
        parameter=name,
        rate=rate_of(best),
        rate_error=math.inf if at_edge(low) or at_edge(high) else error,
        at_edge=at_edge(best),
        mismatch_full=search.mismatch(best),
        mismatch_reduced=rms(curves(best).reduced - target.mean),
        mismatch_closed=rms(closed - target.mean),
        noise=noise,
        sites=study.scope.length,
        large_sites=large,
        times=times,
        target=target.mean,
        target_stderr=target.stderr,
        full=curves(best).full,
        reduced=curves(best).reduced,
        closed=closed,
        rates=start * np.exp(scanned),
        mismatches=np.array([search.tried[x] for x in scanned]),
        seed=target.seed,
        rate_low=rate_of(low),
        rate_high=rate_of(high),
        mismatch_allowed=allowed,
        rate_half_window=rate_of(early_best),
        added_left=margins.left,
        added_right=margins.right,
        inputs={"samples": target.samples},
    )
    return study.stamp(result)
