"""The boundary rate at which a small open chain best follows a larger closed one."""

import functools
import math
from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy.sparse as sp

import continuum
from circuit.operators import same
from circuit.operators.expressions import as_sites
from circuit.runtime import (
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
    """Each mismatch is a root-mean-square distance from `target`, the large closed chain.

    `noise` is the same mean of the target's standard error, and bounds the error of each mismatch.
    `rate_error` is the change of rate that moves the full OTOC by that much.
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
    h = Builder(study.spec.override({"sites": sites})).operator("hamiltonian", text, sites)
    rest = sp.eye_array(2 ** (sites - study.sites))
    small, a, b = (sp.kron(x, rest, "csr") for x in (study.model.hamiltonian, study.a, study.b))
    if same(h, small):
        raise ValueError("the Hamiltonian does not grow with the chain; write it as a sum over i")
    return [h, a, b]


def _starting_rate(study: Study, parameter: str) -> tuple[str, float]:
    spec = study.spec
    name, rates = spec.resolve(f"parameters.{parameter}")[1], spec.used_names("jumps")
    if name not in rates:
        hint = nearest(name, rates) if rates else 'write them as ["sqrt(gamma)*Z[L]"]'
        raise ValueError(f"the jumps have no parameter {parameter!r} to calibrate; {hint}")
    if name in spec.used_names("hamiltonian", "a", "b", "time"):
        raise ValueError(
            f"{name!r} must appear in the jumps alone; give the rate its own parameter"
        )
    return name, abs(cast(complex, Builder(spec).scope.values[name])) or 1.0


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
    """Fits `parameter` to a closed chain of `sites` sites, by default six more than the study's.

    The search covers 1/16 to 16 times the study's value. The closed chain is exact up to 10 sites,
    and from `samples` random states (32 by default) beyond, or whenever `samples` is given.
    """
    from scipy.optimize import minimize_scalar

    study = as_study(study)
    if study.replicas != 2 or study.c is not None or study.d is not None:
        raise ValueError("calibrate fits ⟨A(t) B A(t) B⟩; remove c, d and replicas from the study")
    large = as_sites((study.sites or 0) + 6 if sites is None else sites)
    name, start = _starting_rate(study, parameter)
    span = real("the study's time", study.time, positive=True)
    times = np.linspace(0, span, whole("points", points, 3))
    if samples is None and large > _EXACT_SITES:
        samples = 32
    h, a, b = _large_chain(study, large)
    closed = continuum.closed_otoc(study.model.hamiltonian, study.a, study.b, times).mean
    target = continuum.closed_otoc(
        h, a, b, times, samples=samples, seed=as_seed(seed), progress=progress
    )
    tried: dict[float, float] = {}
    with progress_bar(progress, "searching") as advance:

        @functools.cache
        def curves(log_rate: float) -> continuum.ContinuumOTOC:
            model = study.changed(**{f"parameters.{name}": start * math.exp(log_rate)}).model
            advance(1 / 18)
            return continuum.otoc(model, study.a, study.b, times, tol=_TOL)

        def mismatch(log_rate: float) -> float:
            return tried.setdefault(float(log_rate), rms(curves(log_rate).full - target.mean))

        lowest = int(np.argmin([mismatch(x) for x in _SCAN]))
        bounds = _SCAN[max(lowest - 1, 0)], _SCAN[min(lowest + 1, len(_SCAN) - 1)]
        minimize_scalar(mismatch, bounds=bounds, method="bounded", options={"xatol": 0.005})
        best = min(tried, key=tried.__getitem__)
        slope = rms(curves(best + 0.05).full - curves(best).full) / 0.05
    noise, rate = rms(target.stderr), start * math.exp(best)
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
