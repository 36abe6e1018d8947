"""The OTOC with A on each site in turn, and the speed of its front."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from circuit.engines import circuit_values
from circuit.operators import Observable, Observables, largest_entry, same
from circuit.operators.expressions import Scope, evaluate_each, evaluate_operator, sums_over_sites
from circuit.runtime import (
    Array,
    Bath,
    ComplexArray,
    IntArray,
    NotGiven,
    Operator,
    RealArray,
    Result,
    as_bath,
    real,
    show,
    text_table,
)
from continuum.choice import limit_values
from otoclab._jobs._run import check_options, time_grid
from otoclab._studies import Study, StudyLike, as_study, located

_POINTS = NotGiven(51)
_FEWEST_DISTANCES = 3  # two for a line, and one more for its uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Lightcone(Result):
    """The OTOC at every site and time, from `lightcone`.

    Attributes:
        sites, distances: where A is, and how far that is from B.
        times: they are steps for a gate study.
        full, reduced, error: of shape (sites, times).
        arrival: when each site's full OTOC first falls below `threshold` times its value for
            commuting operators; NaN if it never does.
        velocity, velocity_error: sites per unit of time, from a straight line through the
            arrivals. They are None if there is no front to fit, and `message` then says why.
        word: the correlator that was computed, with its operators.

    >>> otoclab.lightcone("kicked").arrival[1:]
    array([2., 3., 4., 5.])
    """

    sites: IntArray
    distances: IntArray
    times: RealArray
    full: ComplexArray
    reduced: ComplexArray
    error: RealArray
    threshold: float
    arrival: RealArray
    velocity: float | None
    velocity_error: float | None
    message: str
    word: str = ""

    def summary(self) -> str:
        columns = zip(
            self.sites, self.distances, self.arrival, self.full, self.reduced, strict=True
        )
        rows = [
            [site, far, show(t, 4), show(x[-1], 6), show(y[-1], 6)]
            for site, far, t, x, y in columns
        ]
        table = text_table(["site", "distance", "arrival", "last full", "last reduced"], rows)
        table = f"{self.word}\n\n{table}".lstrip()
        if self.velocity is None:
            return f"{table}\n\nno velocity: {self.message}"
        return (
            f"{table}\n\nvelocity {self.velocity:.4g} ± {self.velocity_error:.2g}, {self.message}"
        )


def _support(operator: Operator, scope: Scope) -> list[int]:
    """The sites on which the operator is not the identity."""
    plain = Scope(scope.sites, dim=scope.dim)
    return [
        site
        for site in range(1, plain.length + 1)
        if any(
            largest_entry(operator @ probe - probe @ operator) > 1e-12 * largest_entry(operator)
            for probe in (evaluate_operator(f"{name}{site}", plain) for name in ("Sx", "Sz"))
        )
    ]


def _distances(sites: Array, study: Study) -> Array:
    """To B's nearest site. On a ring, which includes a gate's ancilla, it is the shorter way."""
    gaps = abs(sites[:, None] - np.array(_support(study.b, study.scope), dtype=int))
    if study.scope.periodic:
        gaps = np.minimum(gaps, study.scope.length + bool(study.gate) - gaps)
    return np.asarray(gaps.min(axis=1) if gaps.size else 0 * sites)


def first_fall(times: Array, ratio: Array, threshold: float, whole_steps: bool) -> float:
    below = np.flatnonzero(ratio < threshold)
    if not below.size or below[0] == 0 or whole_steps:
        return float(times[below[0]]) if below.size else math.nan
    span = [below[0], below[0] - 1]
    return float(np.interp(threshold, ratio[span], times[span]))


def _arrivals(
    times: Array, full: Array, error: Array, distances: Array, threshold: float, whole_steps: bool
) -> Array:
    start, apart = full[:, 0], distances > 0
    # On B's own sites the two may not commute even at the start, so they take the others' value.
    usual = np.where(apart, start, start[apart][0]) if apart.any() else start
    clear = abs(usual) > 100 * error.max(axis=1)
    return np.array(
        [
            first_fall(times, (row / value).real, threshold, whole_steps) if fit else math.nan
            for row, value, fit in zip(full, usual, clear, strict=True)
        ]
    )


def _fit(
    distances: Array, arrival: Array, spacing: float
) -> tuple[float | None, float | None, str]:
    """The line t = t₀ + distance/v. Its error is from the scatter, and from the grid of times."""
    reached = (distances > 0) & np.isfinite(arrival)
    x, t = distances[reached], arrival[reached]
    if len(set(x)) < _FEWEST_DISTANCES:
        return (
            None,
            None,
            (
                f"the front reaches too few sites, at {len(set(x))} of the {_FEWEST_DISTANCES} "
                "distances from B that a fit needs; use a longer time or chain, or a B on one site"
            ),
        )
    x = x - x.mean()
    slope = float(x @ t / (x @ x))
    variance = ((t - t.mean() - slope * x) ** 2).sum() / (len(x) - 2) + spacing**2 / 12
    error = math.sqrt(variance / (x @ x))
    if slope <= 2 * error:
        return None, None, "the arrivals do not grow clearly with distance; use more points"
    return 1 / slope, error / slope**2, f"from the arrivals at {len(x)} sites"


def _moving_c(study: Study) -> str | None:
    """The study's C as an expression in i, or None if C is A."""
    written = study.spec.keys.get("c")
    if study.c is None or same(study.a, study.c):
        return None
    if isinstance(written, str) and sums_over_sites(written, study.scope):
        return written
    raise ValueError(
        f"{study.name}: the study's c stays in one place, so it cannot move with A; give C's "
        "expression in i too, as in --a 'Sm[i]' --c 'Sp[i]'"
    )


def _placed(study: Study, a: str, c: str | None) -> dict[int, list[Operator]]:
    """[A] or [A, C] at each site where they fit."""
    found = []
    for name, text in {"a": a, "c": c}.items():
        with located(name):
            found += [] if text is None else [evaluate_each(text, study.scope)]
    placed = {site: [x[site] for x in found] for site in found[0] if site in found[-1]}
    if not placed:
        raise ValueError(f"a = {a} and c = {c} fit on no site together")
    return placed


def _word(study: Study, a: str, c: str | None) -> str:
    keys = study.spec.keys
    operators = {"A": a, "B": keys["b"], "C": c, "D": keys.get("d")}
    word = f"A(t) B {'C' if c else 'A'}(t) {'D' if 'd' in keys else 'B'}"
    named = [
        f"{name} = {x if isinstance(x, str) else 'a matrix'}"
        for name, x in operators.items()
        if x is not None
    ]
    word = word if study.replicas == 2 else f"(A(t) B)^{study.replicas}"
    return f"⟨{word}⟩ with {', '.join(named)}{', in the state' * ('state' in keys)}"


def lightcone(
    study: StudyLike,
    *,
    a: str = "Z[i]",
    c: str | None = None,
    points: int = _POINTS,
    dt: float | None = None,
    threshold: float = 0.9,
    bath: Bath = "infinite",
    tol: float = 1e-8,
    normalised: bool = False,
    progress: bool = False,
) -> Lightcone:
    """⟨A_i(t) B C_i(t) D⟩ for every site i, with the front's arrival times and its velocity.

    Args:
        study: a `Study`, a name or a path. Its B, D, replicas and state are used, and not its A.
        a: an expression in the site i. The default is Sz[i] where the sites are not qubits.
        c: C's expression in i. By default C is A, or the study's `c` if that is written in i.
        points: how many times, from 0 to the study's. A cycle's default is whole cycles.
        dt: runs the circuit with this time step, in place of the limit.
        threshold: the share of its first value at which the OTOC marks the front.
        bath: "infinite", "fresh", "echo", "reduced", or for the circuit a dimension d_E.
        tol: the error to aim for, for operators of norm 1.
        normalised: divides by the value with every A replaced by 1.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `Lightcone`.

    >>> round(otoclab.lightcone("kicked").velocity, 6)  # a dual-unitary circuit
    1.0
    """
    study, tol = as_study(study), real("tol", tol, positive=True)
    options = {"dt": dt, "bath": bath, "points": points, "samples": None, "seed": None}
    check_options(study.model is None, False, options)
    if not 0 < real("threshold", threshold) < 1:
        raise ValueError(f"threshold must lie between 0 and 1, got {threshold}")
    if study.sites is None or study.scope.dim**study.sites != study.dim:
        raise ValueError(f"{study.name}: a light cone needs a chain; give its sites, and their dim")
    if a == "Z[i]" and study.scope.dim != 2 and "Z" not in study.scope.operators:
        a = "Sz[i]"
    c = _moving_c(study) if c is None else c
    placed = _placed(study, a, c)
    system, bath, (times, steps) = (
        study.gate or study.model_for("this"),
        as_bath(bath),
        time_grid(study, dt, points),
    )
    x = next(iter(placed.values()))
    first = Observables.check(system, x[0], study.b, x[-1] if c else None, study.d, study.replicas)
    first = first.in_state(study.state, system)
    cases = [replace(first, a_side=tuple(map(Observable, x))) for x in placed.values()]
    if steps is None:
        found = limit_values(
            study.model_for("the limit"), cases, times, bath, tol, normalised, progress
        )
    else:
        found = circuit_values(
            study.gate_at(dt), cases, steps, bath, "auto", tol, normalised, progress
        )
    arranged = [x.arranged(times, times, case.scale) for x, case in zip(found, cases, strict=True)]
    full, reduced, _, error = map(np.array, zip(*arranged, strict=True))
    sites = np.array(list(placed))
    distances = _distances(sites, study)
    arrival = _arrivals(times, full, error, distances, threshold, study.gate is not None)
    fit = _fit(distances, arrival, float(np.diff(times).max(initial=0)))
    inputs = {"a": a, "dt": dt, "bath": bath, "tol": tol, "replicas": study.replicas}
    inputs |= {key: value for key, value in {"c": c, "normalised": normalised}.items() if value}
    return study.stamp(
        Lightcone(
            sites,
            distances,
            times,
            full,
            reduced,
            error,
            float(threshold),
            arrival,
            *fit,
            _word(study, a, c),
            inputs=inputs,
        )
    )
