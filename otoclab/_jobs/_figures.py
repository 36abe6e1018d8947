"""The data of the paper's four figures and of our own, with measured checks of their claims."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.runtime import (
    Array,
    Bath,
    ComplexArray,
    RealArray,
    Record,
    Result,
    Rows,
    across,
    announce,
    announcing,
    choice,
    show,
    text_table,
    whole,
)
from otoclab._jobs._calibrate import rms
from otoclab._jobs._front import first_fall
from otoclab._jobs._lightcone import lightcone
from otoclab._studies import Study, study
from otoclab._validation import Band, closed_forms, drawn_otoc

_TOL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Record):
    """`quantity` is what is plotted, `source` how it was found, and `label` its legend entry."""

    quantity: str
    source: str
    label: str
    times: RealArray
    values: ComplexArray
    error: RealArray


@dataclass(frozen=True, eq=False, repr=False)
class Figure(Result):
    """The data of a figure, from `figure`.

    Attributes:
        name, seed: as they were given.
        curves: each with its `quantity`, `source`, `label`, `times`, `values` and `error`.
        checks: what was measured of the figure's claims, by name.

    >>> otoclab.figure("qubit", quick=True).curves[0].quantity
    'correlator'
    """

    name: str
    curves: tuple[Curve, ...]
    checks: dict[str, float]
    seed: int

    def table_rows(self) -> Rows:
        for curve in self.curves:
            names = {"quantity": curve.quantity, "source": curve.source, "label": curve.label}
            for row in across({"time": curve.times, "value": curve.values, "error": curve.error}):
                yield names | row

    def summary(self) -> str:
        rows = [[name, show(value, 3)] for name, value in self.checks.items()]
        return text_table([f"figure {self.name}", "measured"], rows)


@dataclass
class _Draft:
    quick: bool
    seed: int
    progress: bool
    curves: list[Curve] = field(default_factory=list)
    checks: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)

    def add(self, names: tuple[str, str, str], times: Array, values: Array, error: Any) -> Array:
        errors = np.broadcast_to(error, times.shape).astype(float)
        self.curves.append(Curve(*names, times, values.astype(complex), errors))
        return values

    def load(self, name: str, **overrides: Any) -> Study:
        loaded = study(name, **overrides)
        self.inputs.setdefault("study", loaded.spec.record())
        return loaded


def _qubit(draft: _Draft) -> None:
    qubit = draft.load("qubit")
    dt = 1e-3
    steps = np.arange(0, 601, 60 if draft.quick else 20)
    fine = np.linspace(0, 0.6, 241)
    gate = qubit.constant_model("a figure").gate(dt)
    lines, exact = (closed_forms(**qubit.spec.parameters, t=t) for t in (fine, dt * steps))
    draft.inputs["dt"] = dt
    for label, line in lines.items():
        a = circuit.pauli(line.a, 1)
        b = circuit.pauli(line.b, 1)
        forms = exact[label]
        result = circuit.otoc(gate, a, b, steps, engine="dense")
        for quantity, curve, expected, marks in (
            (
                "correlator",
                line.correlator,
                forms.correlator,
                circuit.correlator(gate, a, b, steps),
            ),
            ("full", line.reduced + line.correction, forms.reduced + forms.correction, result.full),
            ("reduced", line.reduced, forms.reduced, result.reduced),
        ):
            draft.add((quantity, "closed form", label), fine, curve, 0)
            draft.add((quantity, "circuit", label), dt * steps, marks, result.error)
            name = f"largest |circuit − closed form|, {quantity}"
            draft.checks[name] = max(draft.checks.get(name, 0), float(abs(marks - expected).max()))
        if label == "Z, 1":
            draft.checks["largest |full − 1| for Z, 1"] = float(abs(result.full - 1).max())
        if label == "Z, Z":
            draft.checks["lowest full OTOC for Z, Z"] = float(result.full.real.min())


def _spreading(draft: _Draft) -> None:
    sites, time, points = (5, 5, 26) if draft.quick else (8, 8, 81)
    draft.load("ising", sites=sites)
    draft.inputs["rates"] = rates = [0.5, 2.0]
    cones = {
        rate: lightcone(
            study("ising", sites=sites, time=time, gamma=rate),
            points=points,
            tol=_TOL,
            progress=draft.progress,
        )
        for rate in (0, *rates)
    }
    for rate, cone in cones.items():
        for quantity in ("reduced", "full") if rate else ("unitary",):
            grid = cone.curves().get(quantity, cone.full)
            source = f"γ = {rate:g}"
            for site, values, error in zip(cone.sites, grid, cone.error, strict=True):
                draft.add((quantity, source, f"Z{site}"), cone.times, values, error)
            name = f"{quantity}, {source}"
            if rate:
                draft.checks[f"{name}: rms distance from unitary"] = rms(grid - cones[0].full)
            for site in (sites - 1, sites):
                arrival = first_fall(cone.times, grid[site - 1].real, cone.threshold, False)
                draft.checks[f"{name}: Z{site} falls to 0.9 at t"] = arrival


def _open_and_closed(
    draft: _Draft, operator: str, times: Array, samples: int
) -> dict[tuple[str, str], Array]:
    """Correlators and OTOCs of one open chain and two closed ones, with A = B = `operator`."""
    small, large, samples = (4, 8, 16) if draft.quick else (8, 14, samples)
    draft.inputs["samples"] = samples
    found = {}

    def add(quantity: str, source: str, label: str, values: Array, error: Any) -> None:
        found[quantity, source] = draft.add((quantity, source, label), times, values, error)

    chain = draft.load("ising", sites=small, a=operator, b=operator)
    arguments = (chain.constant_model("a figure"), chain.a, chain.b, times)
    label = f"open, L = {small}"
    result = continuum.otoc(*arguments, tol=_TOL, progress=draft.progress)
    correlator = continuum.correlator(*arguments, progress=draft.progress)
    add("correlator", "open", label, correlator, 1e-10)
    add("otoc", "open", f"{label}, full", result.full, result.error)
    add("otoc", "reduced", f"{label}, reduced", result.reduced, result.error)
    for source, sites, count in (("small", small, None), ("large", large, samples)):
        chain = draft.load("ising", sites=sites, a=operator, b=operator)
        for quantity, function in (
            ("correlator", continuum.closed_correlator),
            ("otoc", continuum.closed_otoc),
        ):
            closed = function(
                *(chain.constant_model("a figure").hamiltonian, chain.a, chain.b, times),
                samples=count,
                seed=draft.seed,
                progress=draft.progress,
            )
            add(quantity, source, f"closed, L = {sites}", closed.mean, closed.stderr + closed.error)
    return found


def _freeness(draft: _Draft) -> None:
    times = np.geomspace(0.1, 200, 24 if draft.quick else 45)
    operator = "(1 + Z[L/2])/2"
    _open_and_closed(draft, operator, times, samples=8)
    chain = draft.load("ising", sites=4 if draft.quick else 8, a=operator, b="1")
    norm = continuum.otoc(
        chain.constant_model("a figure"), chain.a, chain.b, times, tol=_TOL, progress=draft.progress
    )
    draft.add(("norm", "open", "⟨A(t) A(t)⟩, full"), times, norm.full, norm.error)
    draft.add(("norm", "reduced", "⟨A(t) A(t)⟩, reduced"), times, norm.reduced, norm.error)
    for curve in draft.curves:
        name = f"{curve.quantity}, {curve.label}"
        if curve.source in ("open", "reduced"):
            draft.checks[f"{name}: at t = 200"] = float(curve.values[-1].real)
        else:
            draft.checks[f"{name}: mean over t ≥ 100"] = float(
                curve.values[times >= 100].real.mean()
            )
    draft.checks["largest standard error"] = max(float(c.error.max()) for c in draft.curves)


def _boundary(draft: _Draft) -> None:
    times = np.linspace(0, 10, 41) if draft.quick else np.linspace(0, 25, 101)
    found = _open_and_closed(draft, "Z1", times, samples=16)
    for curve in draft.curves:
        name = f"{curve.quantity}, {curve.label}"
        if curve.source == "large":
            draft.checks[f"{name}: rms standard error"] = rms(curve.error)
        else:
            distance = rms(curve.values - found[curve.quantity, "large"])
            draft.checks[f"{name}: rms distance from the large chain"] = distance


def _hierarchy(draft: _Draft) -> None:
    """Y has no overlap with the energy, so these projectors become free within a short time."""
    sites, count = (4, 9) if draft.quick else (8, 21)
    chain = draft.load("ising", sites=sites, a="(1 + Y[L])/2", b="(1 + Y[L])/2")
    times = 4 * np.linspace(0, 1, count) ** 1.6
    arguments = (chain.constant_model("a figure"), chain.a, chain.b, times)
    options: dict[str, Any] = {"tol": 1e-5, "progress": draft.progress}
    cumulants = continuum.free_cumulants(*arguments, order=4, **options)
    for k in range(1, 5):
        result = continuum.otoc(*arguments, replicas=k, **options)
        label = f"k = {k}"
        free = np.full(count, continuum.free_limit(chain.a, chain.b, k))
        draft.add(("moment", "full", label), times, result.full, result.error)
        draft.add(("moment", "reduced", label), times, result.reduced, result.error)
        draft.add(("moment", "free", label), times, free, 0)
        draft.add(
            ("cumulant", "full", label), times, cumulants.values[k - 1], cumulants.error[k - 1]
        )
        for name, values in (("full", result.full), ("reduced", result.reduced)):
            draft.checks[f"{label}: {name} less the free value, at t = 4"] = float(
                (values - free)[-1].real
            )
        fall = cumulants.values[k - 1, -1] / cumulants.values[k - 1, 0]
        draft.checks[f"{label}: the cumulant at t = 4 over that at 0"] = float(fall.real)


def _with_a_bath(
    h: Array, jumps: list[Array], width: float, levels: int, rng: np.random.Generator
) -> Array:
    """H⊗1 + 1⊗H_E + λ Σ J⊗V, where H_E has evenly spaced levels in a band of this width W.

    Each V is a random symmetric matrix with ⟨V²⟩ = 1. With λ² = W/2π, the golden rule gives each
    jump the rate 1.
    """
    energies = width * ((np.arange(levels) + 0.5) / levels - 0.5)
    total = np.kron(h, np.eye(levels)) + np.kron(np.eye(len(h)), np.diag(energies))
    for jump in jumps:
        draw = rng.standard_normal((levels, levels))
        coupling = draw + draw.T
        coupling *= np.sqrt(levels) / np.linalg.norm(coupling)
        total += np.sqrt(width / (2 * np.pi)) * np.kron(jump, coupling)
    return np.asarray(total)


def _eth(draft: _Draft) -> None:
    """A qubit and a random-matrix bath, as one closed system, against the three open OTOCs."""
    levels = 120 if draft.quick else 800
    widths = [12.5, 25, 50] if draft.quick else [12.5, 25, 50, 100, 200]
    times = np.linspace(0, 1.5, 31)
    texts = {"hamiltonian": "0.7*X1 + 0.4*Z1", "a": "X1", "b": "X1"}
    jump_texts = ["0.8*Z1", "0.5*Y1"]
    draft.inputs |= texts | {"jumps": jump_texts, "levels": levels, "widths": widths}
    h, a, b = (circuit.pauli(text, 1).toarray() for text in texts.values())
    jumps = [circuit.pauli(text, 1).toarray() for text in jump_texts]

    limits = {}
    baths: dict[str, Bath] = {"formula": "infinite", "fresh": "fresh", "reduced": "reduced"}
    for name, bath in baths.items():
        result = continuum.otoc(circuit.Model(h, jumps, convention="paper"), a, b, times, bath=bath)
        limits[name] = draft.add(("otoc", "open", name), times, result.full, result.error)

    distances = []
    for width in widths:
        whole_h = _with_a_bath(h, jumps, width, levels, np.random.default_rng(draft.seed))
        whole_a, whole_b = (np.kron(x, np.eye(levels)) for x in (a, b))
        closed = continuum.closed_otoc(whole_h, whole_a, whole_b, times, convention="paper")
        label = f"W = {width:g}"
        draft.add(("otoc", "closed", label), times, closed.mean, closed.error)
        for name, limit in limits.items():
            draft.checks[f"{label}: rms distance from {name}"] = rms(closed.mean - limit)
        distances.append(rms(closed.mean - limits["formula"]))
    for width, order in zip(widths, -np.diff(np.log2(distances)), strict=False):
        draft.checks[f"order in 1/W, from W = {width:g} to {2 * width:g}"] = float(order)


def _lorentzian(tau: float, omega: Array) -> Array:
    """The spectrum of exp(−|t|/τ)/2τ."""
    return np.asarray(1 / (1 + (omega * tau) ** 2))


def _memory(draft: _Draft) -> None:
    """A qubit whose bath has the memory τ, beside drawn baths that have the same spectrum."""
    taus = [0.1, 0.5] if draft.quick else [0.03, 0.1, 0.3, 1.0, 3.0]
    times = np.linspace(0, 2, 9 if draft.quick else 41)
    marked = times[2::3] if draft.quick else times[4::4]
    levels, draws = (200, 2) if draft.quick else (600, 6)
    texts = {"hamiltonian": "0.9*Z1 + 0.4*X1", "jump": "0.8*Z1", "a": "X1", "b": "Y1"}
    draft.inputs |= texts | {"memories": taus, "levels": levels, "draws": draws}
    h, jump, a, b = (circuit.pauli(text, 1).toarray() for text in texts.values())

    def curve(tau: float, label: str) -> Array:
        model = circuit.Model(h, [jump], memory=tau, convention="textbook")
        result = continuum.otoc(model, a, b, times, tol=1e-3, progress=draft.progress)
        return draft.add(("otoc", "open", label), times, result.full, result.error)

    formula = curve(0, "formula")
    for tau in taus:
        label = f"τ = {tau:g}"
        values = curve(tau, label)
        draft.checks[f"{label}: rms distance from the formula"] = rms(values - formula)
        band = Band(levels, 15 + 8 / tau)
        jumps = [(jump, partial(_lorentzian, tau))]
        mean, stderr = drawn_otoc(h, jumps, [a, b, a, b], marked, band, draws, draft.seed)
        draft.add(("otoc", "drawn", label), marked, mean, stderr)
        distance = rms(mean - values[np.isin(times, marked)])
        draft.checks[f"{label}: rms distance of the drawn baths"] = distance
        draft.checks[f"{label}: their rms standard error"] = rms(stderr)


FIGURES: dict[str, Callable[[_Draft], None]] = {
    "qubit": _qubit,
    "spreading": _spreading,
    "freeness": _freeness,
    "boundary": _boundary,
    "hierarchy": _hierarchy,
    "eth": _eth,
    "memory": _memory,
}
# At full size.
_SECONDS = {
    "spreading": 70,
    "freeness": 300,
    "boundary": 250,
    "hierarchy": 200,
    "eth": 180,
    "memory": 200,
}


def figure(name: str, *, quick: bool = False, seed: int = 0, progress: bool = False) -> Figure:
    """Computes one of the paper's figures, or of our own. `plot` draws it.

    Args:
        name: "qubit", "spreading", "freeness", "boundary", "hierarchy", "eth" or "memory".
        quick: whether to use small systems, and take seconds.
        seed: for the random states of the closed chains, or the baths of "eth" and "memory".
        progress: whether to draw a bar on a terminal.

    Returns:
        A `Figure`.

    >>> otoclab.figure("qubit", quick=True).checks["largest |full − 1| for Z, 1"] < 1e-12
    True
    """
    draft = _Draft(bool(quick), whole("seed", seed, 0), progress)
    announce("the figure", 0 if quick else _SECONDS.get(choice("figure", name, FIGURES), 0))
    with announcing(None):
        FIGURES[choice("figure", name, FIGURES)](draft)
    inputs = draft.inputs | {"quick": draft.quick}
    return Figure(name, tuple(draft.curves), draft.checks, draft.seed, inputs=inputs)
