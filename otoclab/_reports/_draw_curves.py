"""Plots of correlators against time, or against a swept parameter."""

import itertools
from typing import Any

import numpy as np

import circuit
import continuum
from circuit.runtime import Array, Result
from otoclab._jobs import Calibration, Curves, Point, Sweep
from otoclab._reports import _canvas as c

_MAX_LEGEND = 12


def _label(result: Result) -> str:
    k = result.inputs.get("replicas", 2)
    if k != 2:
        return c.CORRELATOR_LABEL if k == 1 else rf"$\langle (A(t)\,B)^{{{k}}}\rangle$"
    four = "c" in result.inputs or "d" in result.inputs
    return r"$\langle A(t)\,B\,C(t)\,D\rangle$" if four else c.OTOC_LABEL


def _axis(result: Any) -> tuple[Array, str]:
    return (result.times, c.TIME_LABEL) if hasattr(result, "times") else (result.steps, "steps $n$")


def draw_otoc(result: circuit.CircuitOTOC | continuum.ContinuumOTOC, canvas: c.Canvas) -> None:
    ax, (x, name) = canvas.one(), _axis(result)
    c.line(ax, x, result.full, "full", result.error, color=c.RED)
    c.line(ax, x, result.reduced, "reduced", result.error, color=c.BLUE, linestyle="--")
    c.finish(ax, name, _label(result))


def draw_mean(result: circuit.SampledOTOC | continuum.ClosedCorrelator, canvas: c.Canvas) -> None:
    ax, (x, name) = canvas.one(), _axis(result)
    label = "exact" if result.samples is None else f"mean of {result.samples} ± standard error"
    c.line(ax, x, result.mean, label, result.stderr, color=c.BLACK)
    c.finish(ax, name, _label(result))


def draw_run(result: Curves, canvas: c.Canvas) -> None:
    ax, t = canvas.one(), result.times
    c.line(ax, t, result.full, "scrambling bath (full)", result.error, color=c.RED)
    c.line(ax, t, result.reduced, "reduced", result.error, color=c.BLUE, linestyle="--")
    if result.fresh is not None:
        c.line(ax, t, result.fresh, "fresh ancillas", color=c.GREEN, linestyle="-.")
    marks: dict[str, Any] = {"linestyle": "none", "markersize": 4, "markevery": 1 + len(t) // 40}
    if result.circuit is not None:
        label = f"circuit, Δt = {result.inputs.get('dt', np.nan):g}, bath: {result.bath}"
        c.line(ax, t, result.circuit, label, color=c.BLACK, marker="o", mfc="none", **marks)
    if result.sampled is not None:
        label = "sampled ± standard error"
        c.line(
            ax, t, result.sampled, label, result.sampled_stderr, color=c.ORANGE, marker="x", **marks
        )
    c.finish(ax, c.TIME_LABEL, _label(result))


def draw_calibration(result: Calibration, canvas: c.Canvas) -> None:
    left, right = canvas.panels(1, 2, (9.0, 3.6))
    t, small = result.times, f"L = {result.sites}"
    large = f"closed, L = {result.large_sites}"
    c.line(left, t, result.target, large, result.target_stderr, color=c.BLACK)
    c.line(left, t, result.closed, f"closed, {small}", color=c.GREY)
    c.line(left, t, result.full, f"open, {small}, full", color=c.RED, linestyle="--")
    c.line(left, t, result.reduced, f"open, {small}, reduced", color=c.BLUE, linestyle="-.")
    c.finish(left, c.TIME_LABEL, c.OTOC_LABEL, f"{result.parameter} = {result.rate:.3g}")
    right.semilogx(result.rates, result.mismatches, "o-", color=c.RED, label="open, full", ms=4)
    right.axhline(result.mismatch_closed, color=c.GREY, label=f"closed, {small}")
    right.axhline(result.noise, color=c.BLACK, linestyle=":", label="sampling noise")
    c.finish(right, result.parameter, f"rms distance from L = {result.large_sites}")


def _describe(values: dict[str, Any]) -> str:
    return c.plain(", ".join(f"{name} = {value}" for name, value in values.items()))


def _colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    if count <= len(c.PALETTE):
        return list(c.PALETTE)
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _swept_limits(points: list[Point], canvas: c.Canvas) -> None:
    left, right = canvas.panels(1, 2, (9.0, 3.6))
    name = next(iter(points[0].values))
    numeric = all(isinstance(point.values[name], int | float) for point in points)
    groups: dict[str, list[tuple[Any, continuum.Convergence]]] = {}
    for point in points:
        x, rest = point.values[name], dict(itertools.islice(point.values.items(), 1, None))
        if point.convergence:
            entry = (x if numeric else c.plain(x), point.convergence)
            groups.setdefault(_describe(rest), []).append(entry)
    for (label, group), colour in zip(groups.items(), _colours(len(groups)), strict=False):
        xs, found = zip(*(sorted(group, key=lambda g: g[0]) if numeric else group), strict=True)
        shown = label if len(groups) <= _MAX_LEGEND else None
        left.plot(xs, [r.target.real for r in found], color=colour, label=shown)
        left.plot(xs, [r.extrapolated.real for r in found], "o", color=colour)
        right.plot(xs, [r.uncertainty + r.target_error or np.nan for r in found], color=colour)
        right.plot(xs, [abs(r.extrapolated - r.target) or np.nan for r in found], "o", color=colour)
    right.set_yscale("log")
    c.finish(left, c.plain(name), "OTOC, real part", "target (lines), extrapolated circuit (dots)")
    c.finish(right, c.plain(name), "error", "uncertainty (lines), difference (dots)")


def draw_sweep(result: Sweep, canvas: c.Canvas) -> None:
    points = [point for point in result.points if point.status != "failed"]
    if points and result.job == "converge":
        _swept_limits(points, canvas)
        return
    ax = canvas.one()
    for point, colour in zip(points, _colours(len(points)), strict=False):
        if point.curves:
            label = _describe(point.values) if len(points) <= _MAX_LEGEND else None
            ax.plot(point.curves.times, point.curves.full.real, color=colour, label=label)
    c.finish(ax, c.TIME_LABEL, "full OTOC, real part", "" if points else "every point failed")
