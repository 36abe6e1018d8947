"""The data of the paper's four figures, and measured checks of what it claims from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import circuit
import continuum
from circuit.operators import Observables
from circuit.runtime import (
    Array,
    ComplexArray,
    RealArray,
    Record,
    Result,
    choice,
    progress_bar,
    show,
    text_table,
    whole,
)
from continuum.routes import formula_values
from otoclab._jobs._calibrate import rms
from otoclab._jobs._qubit import closed_forms
from otoclab._studies import Study, study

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
    name: str
    curves: tuple[Curve, ...]
    checks: dict[str, float]
    seed: int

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
    qubit, dt = draft.load("qubit"), 1e-3
    steps = np.arange(0, 601, 60 if draft.quick else 20)
    fine, gate = np.linspace(0, 0.6, 241), qubit.model.gate(dt)
    lines, exact = (closed_forms(**qubit.spec.parameters, t=t) for t in (fine, dt * steps))
    draft.inputs["dt"] = dt
    for label, line in lines.items():
        a, b, forms = circuit.pauli(line.a, 1), circuit.pauli(line.b, 1), exact[label]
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


def _crossing(times: Array, values: Array, level: float = 0.9) -> float:
    """When a curve that starts at 1 first falls below `level`."""
    after = int(np.argmax(values.real < level))
    span = [after, after - 1]
    return float(np.interp(level, values.real[span], times[span])) if after else np.nan


def _spreading(draft: _Draft) -> None:
    sites, times = (5, np.linspace(0, 5, 26)) if draft.quick else (8, np.linspace(0, 8, 81))
    rates, b = (0.5, 2.0), circuit.pauli("Z1", sites)
    every = [circuit.pauli(f"Z{site}", sites) for site in range(1, sites + 1)]
    cases = [Observables.check(None, a, b) for a in every]
    h = draft.load("ising", sites=sites).model.hamiltonian
    draft.inputs["rates"] = list(rates)
    closed = [continuum.closed_otoc(h, a, b, times) for a in every]
    cones = {("unitary", "γ = 0"): [(result.mean, result.error) for result in closed]}
    with progress_bar(draft.progress, "light cones") as advance:
        for rate in rates:
            model = draft.load("ising", sites=sites, gamma=rate).model
            found = formula_values(
                model, cases, times, _TOL, lambda part: advance(part / len(rates))
            )
            cones["reduced", f"γ = {rate:g}"] = [(v.reduced, v.error) for v in found]
            cones["full", f"γ = {rate:g}"] = [(v.reduced + v.correction, v.error) for v in found]
    unitary = np.array([result.mean for result in closed])
    for (quantity, source), cone in cones.items():
        for site, (values, error) in enumerate(cone, 1):
            draft.add((quantity, source, f"Z{site}"), times, values, error)
        grid, name = np.array([values for values, _ in cone]), f"{quantity}, {source}"
        if quantity != "unitary":
            draft.checks[f"{name}: rms distance from unitary"] = rms(grid - unitary)
        for site in (sites - 1, sites):
            draft.checks[f"{name}: Z{site} falls to 0.9 at t"] = _crossing(times, grid[site - 1])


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
    arguments, label = (chain.model, chain.a, chain.b, times), f"open, L = {small}"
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
                *(chain.model.hamiltonian, chain.a, chain.b, times),
                samples=count,
                seed=draft.seed,
                progress=draft.progress,
            )
            add(quantity, source, f"closed, L = {sites}", closed.mean, closed.stderr + closed.error)
    return found


def _freeness(draft: _Draft) -> None:
    times, operator = np.geomspace(0.1, 200, 24 if draft.quick else 45), "(1 + Z[L/2])/2"
    _open_and_closed(draft, operator, times, samples=8)
    chain = draft.load("ising", sites=4 if draft.quick else 8, a=operator, b="1")
    norm = continuum.otoc(chain.model, chain.a, chain.b, times, tol=_TOL, progress=draft.progress)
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


FIGURES: dict[str, Callable[[_Draft], None]] = {
    "qubit": _qubit,
    "spreading": _spreading,
    "freeness": _freeness,
    "boundary": _boundary,
}


def figure(name: str, *, quick: bool = False, seed: int = 0, progress: bool = False) -> Figure:
    """Computes "qubit", "spreading", "freeness" or "boundary". `quick` uses small sizes."""
    draft = _Draft(bool(quick), whole("seed", seed, 0), progress)
    FIGURES[choice("figure", name, FIGURES)](draft)
    inputs = draft.inputs | {"quick": draft.quick}
    return Figure(name, tuple(draft.curves), draft.checks, draft.seed, inputs=inputs)
