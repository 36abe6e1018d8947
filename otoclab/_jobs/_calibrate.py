"""The boundary rate at which a small open chain best follows a larger closed one."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import continuum
from otoccore.expressions import as_sites
from otoccore.operators import as_matrix, require_a_matrix, same
from otoccore.runtime import (
    Array,
    ComplexArray,
    Operator,
    RealArray,
    Result,
    as_seed,
    nearest,
    progress_bar,
    real,
    show,
    text_table,
    whole,
)
from otoclab._studies import Builder, Study, StudyLike, as_study

_EXACT_SITES = 10
_SCAN = np.log(2) * np.arange(-4, 5)
_TOL = 1e-6


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(abs(values) ** 2)))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The best boundary rate, from `calibrate`.

    Attributes:
        parameter, rate, at_edge: what was fitted, its value, and whether the search ended there.
        rate_error: the change of rate that moves the full OTOC by `noise`.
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

    def summary(self) -> str:
        rows = [
            [f"full OTOC, {self.sites} open sites", show(self.mismatch_full, 3)],
            [f"reduced OTOC, {self.sites} open sites", show(self.mismatch_reduced, 3)],
            [f"{self.sites} closed sites", show(self.mismatch_closed, 3)],
            ["(sampling noise)", show(self.noise, 2)],
        ]
        edge = "; at the edge of the range searched, so not a minimum" if self.at_edge else ""
        table = text_table(["curve", f"rms distance from {self.large_sites} closed sites"], rows)
        return f"best {self.parameter} = {self.rate:.3g} ± {self.rate_error:.2g}{edge}\n\n{table}"


def _large_chain(study: Study, sites: int) -> list[Operator]:
    """H on more sites, and the study's own A and B, which stay on the same sites."""
    text = study.spec.keys["hamiltonian"]
    if study.sites is None or not isinstance(text, str):
        raise ValueError("calibrate needs the Hamiltonian as an expression, to lengthen the chain")
    if sites <= study.sites:
        raise ValueError(f"the closed chain needs more than the study's {study.sites} sites")
    h = as_matrix(Builder(study.spec.resized(sites)).operator("hamiltonian", text))
    rest = sp.eye_array(math.prod(study.scope.dims_of(sites)[study.sites :]))
    small, a, b = (
        sp.kron(x, rest, "csr")
        for x in (study.constant_model("calibrate").hamiltonian, study.a, study.b)
    )
    if same(h, small):
        raise ValueError("the Hamiltonian does not grow with the chain; write it as a sum over i")
    return [h, a, b]


def _starting_rate(study: Study, parameter: str) -> tuple[str, float]:
    spec = study.spec
    name = spec.resolve(f"parameters.{parameter}")[1]
    rates = spec.used_names("jumps")
    if name not in rates:
        hint = nearest(name, rates) if rates else 'write them as ["sqrt(gamma)*Z[L]"]'
        raise ValueError(f"the jumps have no parameter {parameter!r} to calibrate; {hint}")
    if name in spec.used_names("hamiltonian", "a", "b", "time"):
        raise ValueError(
            f"{name!r} must appear in the jumps alone; give the rate its own parameter"
        )
    if not isinstance(rate := study.scope.values[name], complex):
        raise ValueError(f"{name!r} has a value for each site; calibrate a plain number instead")
    return name, abs(rate) or 1.0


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
        sites: of the closed chain; six more than the study's by default.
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
    from scipy.optimize import minimize_scalar

    study = as_study(study)
    small = study.constant_model("calibrate").hamiltonian
    if study.replicas != 2 or any(x is not None for x in (study.c, study.d, study.state)):
        raise ValueError(
            "calibrate fits ⟨A(t) B A(t) B⟩; remove c, d, replicas and state from the study"
        )
    if study.scope.lattice:
        raise ValueError(f"{study.name}: calibrate makes a chain longer, so it takes no lattice")
    large = as_sites((study.sites or 0) + 6 if sites is None else sites)
    require_a_matrix(study.scope.dims_of(large))
    name, start = _starting_rate(study, parameter)
    span = real("the study's time", study.time, positive=True)
    times = np.linspace(0, span, whole("points", points, 3))
    if samples is None and math.prod(study.scope.dims_of(large)) > 2**_EXACT_SITES:
        samples = 32
    h, a, b = _large_chain(study, large)
    closed = continuum.closed_otoc(small, study.a, study.b, times).mean
    target = continuum.closed_otoc(
        h, a, b, times, samples=samples, seed=as_seed(seed), progress=progress
    )
    tried: dict[float, float] = {}
    with progress_bar(progress, "searching") as advance:

        @functools.cache
        def curves(log_rate: float) -> continuum.ContinuumOTOC:
            model = study.changed(
                **{f"parameters.{name}": start * math.exp(log_rate)}
            ).constant_model("calibrate")
            advance(1 / 18)
            return continuum.otoc(model, study.a, study.b, times, tol=_TOL)

        def mismatch(log_rate: float) -> float:
            return tried.setdefault(float(log_rate), rms(curves(log_rate).full - target.mean))

        lowest = int(np.argmin([mismatch(x) for x in _SCAN]))
        bounds = _SCAN[max(lowest - 1, 0)], _SCAN[min(lowest + 1, len(_SCAN) - 1)]
        minimize_scalar(mismatch, bounds=bounds, method="bounded", options={"xatol": 0.005})
        best = min(tried, key=tried.__getitem__)
        slope = rms(curves(best + 0.05).full - curves(best).full) / 0.05
    noise = rms(target.stderr)
    rate = start * math.exp(best)
    scanned = sorted(tried)
    result = Calibration(
        parameter=name,
        rate=rate,
        rate_error=rate * (0.005 + (noise + rms(curves(best).error)) / slope)
        if slope
        else math.inf,
        at_edge=bool(abs(best) > _SCAN[-1] - 0.02),
        mismatch_full=tried[best],
        mismatch_reduced=rms(curves(best).reduced - target.mean),
        mismatch_closed=rms(closed - target.mean),
        noise=noise,
        sites=study.sites or 0,
        large_sites=large,
        times=times,
        target=target.mean,
        target_stderr=target.stderr,
        full=curves(best).full,
        reduced=curves(best).reduced,
        closed=closed,
        rates=start * np.exp(scanned),
        mismatches=np.array([tried[x] for x in scanned]),
        seed=target.seed,
        inputs={"samples": target.samples},
    )
    return study.stamp(result)
