"""Plots of correlators against time, or against a swept parameter."""

from typing import Any

import numpy as np

import circuit
import continuum
from circuit.runtime import Array, Result
from otoclab._jobs import Calibration, Curves
from otoclab._reports import _canvas as c

_FULL = {"infinite": "scrambling bath (full)", "echo": "echo", "reduced": "reduced alone"}


def quantity_label(result: Result) -> str:
    k = result.inputs.get("replicas", 2)
    if "quantity" in result.inputs:
        return r"$\langle [A(t), B]^\dagger [A(t), B]\rangle$"
    if "a2" in result.inputs or "b2" in result.inputs:
        return rf"$\langle A_1(t)\,B_1 \cdots A_{{{k}}}(t)\,B_{{{k}}}\rangle$"
    if k != 2:
        return c.CORRELATOR_LABEL if k == 1 else rf"$\langle (A(t)\,B)^{{{k}}}\rangle$"
    four = "c" in result.inputs or "d" in result.inputs or "d" in result.inputs.get("study", {})
    return r"$\langle A(t)\,B\,C(t)\,D\rangle$" if four else c.OTOC_LABEL


def _axis(result: Any, ax: Any) -> tuple[Array, str, dict[str, Any]]:
    """The positions, their name, and the style that marks discrete steps."""
    if getattr(result, "times", None) is None or "steps" in result.inputs.get("study", {}):
        return result.steps, "steps $n$", c.step_marks(ax, result.steps)
    return result.times, c.TIME_LABEL, {}


def draw_otoc(result: circuit.CircuitOTOC | continuum.ContinuumOTOC, canvas: c.Canvas) -> None:
    ax = canvas.one()
    x, name, marks = _axis(result, ax)
    c.line(ax, x, result.full, "full", result.error, color=c.RED, **marks)
    c.line(ax, x, result.reduced, "reduced", result.error, color=c.BLUE, linestyle="--", **marks)
    c.finish(ax, name, quantity_label(result))


def draw_mean(result: circuit.SampledOTOC | continuum.ClosedCorrelator, canvas: c.Canvas) -> None:
    ax = canvas.one()
    x, name, marks = _axis(result, ax)
    label = "exact" if result.samples is None else f"mean of {result.samples} ± standard error"
    c.line(ax, x, result.mean, label, result.stderr, color=c.BLACK, **marks)
    c.finish(ax, name, quantity_label(result))


def _cumulants(result: Any, ax: Any, values: Array, error: Array) -> None:
    x, name, marks = _axis(result, ax)
    ax.axhline(0, color=c.GREY, linewidth=0.8)
    for n, colour in enumerate(many_colours(len(values))[: len(values)]):
        c.line(
            ax,
            x,
            np.asarray(values[n]),
            f"order {n + 1}",
            np.asarray(error[n]),
            color=colour,
            **marks,
        )
    c.finish(ax, name, "free cumulant")


def draw_cumulants(result: circuit.FreeCumulants, canvas: c.Canvas) -> None:
    _cumulants(result, canvas.one(), result.values, result.error)


def draw_run(result: Curves, canvas: c.Canvas) -> None:
    if result.cumulants is None or result.cumulants_error is None:
        ax = canvas.one()
    else:
        ax, right = canvas.panels(1, 2, (9.5, 4.0))
        _cumulants(result, right, result.cumulants, result.cumulants_error)
    t, name, steps = _axis(result, ax)
    if not np.isnan(result.full).all() and result.correlator_stderr is None:
        label = (
            f"circuit, bath: {result.bath}" if steps else _FULL.get(result.bath, _FULL["infinite"])
        )
        c.line(ax, t, result.full, label, result.error, color=c.RED, **steps)
        c.line(
            ax, t, result.reduced, "reduced", result.error, color=c.BLUE, linestyle="--", **steps
        )
    if result.fresh is not None:
        c.line(ax, t, result.fresh, "fresh ancillas", color=c.GREEN, linestyle="-.")
    marks: dict[str, Any] = {"linestyle": "none", "markersize": 4, "markevery": 1 + len(t) // 40}
    if result.circuit is not None and not steps:
        label = f"circuit, Δt = {result.inputs.get('dt', np.nan):g}, bath: {result.bath}"
        c.line(ax, t, result.circuit, label, color=c.BLACK, marker="o", mfc="none", **marks)
    if result.sampled is not None:
        label = "sampled ± standard error"
        c.line(
            ax, t, result.sampled, label, result.sampled_stderr, color=c.ORANGE, marker="x", **marks
        )
    c.finish(ax, name, quantity_label(result))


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


def many_colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    if count <= len(c.PALETTE):
        return list(c.PALETTE)
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))
