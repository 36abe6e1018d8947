"""Plots of errors and costs."""

import itertools
from typing import Any, cast

import numpy as np

import circuit
import continuum
from circuit.engines import ENGINES
from otoccore.runtime import Array, Quantity
from otoclab._jobs import FIXED_DT, FIXED_ERROR, FIXED_TIME, SIZE, DepthScaling, Validation
from otoclab._reports import _canvas as c

_FLOOR = 1e-17  # where an exact zero is drawn on a logarithmic axis


def _approach(result: continuum.Convergence, ax: Any, x: Array, inset: bool) -> None:
    """The values themselves: they meet the formula, and miss the reduced OTOC."""
    ax.plot(
        x, result.values.real, "o", color=c.BLUE, label="circuit", ms=3 if inset else 6, zorder=3
    )
    ax.plot(0, result.extrapolated.real, "*", color=c.BLACK, label="extrapolated", ms=9, zorder=4)
    lines = {"formula": (result.full, c.RED, "-"), "reduced OTOC": (result.reduced, c.GREEN, "--")}
    quantity = Quantity.of(result.inputs)
    if not quantity.beside:
        del lines["reduced OTOC"]
    if result.full is None:
        lines = {"target": (result.target, c.RED, "-")}
    for label, (value, colour, style) in lines.items():
        ax.axhline((value or 0j).real, color=colour, linestyle=style, label=label)
    ax.locator_params(nbins=2 if inset else 5)
    if inset:
        ax.tick_params(labelsize=6)
    else:
        words = "OTOC" if quantity.name == "full" else quantity.in_words
        c.finish(ax, "Δt" if result.time else "1 / steps", f"{words}, real part")


def draw_convergence(result: continuum.Convergence, canvas: c.Canvas) -> None:
    ax, *beside = canvas.panels(1, 1 if canvas.host else 2, (9.5, 4.0))
    x = result.dt if result.time else 1 / result.steps
    if not beside:  # a user's axes stay one panel
        beside = [
            cast(Any, ax.child_axes[0]) if ax.child_axes else ax.inset_axes((0.12, 0.3, 0.3, 0.3))
        ]
    _approach(result, beside[0], x, inset=canvas.host is not None)
    floor = max(_FLOOR * abs(result.target), result.noise.min() / 1e3) or _FLOOR
    errors = np.maximum(result.errors, floor)
    order = "at round-off" if np.isnan(result.order) else f"measured order {result.order:.3f}"
    ax.loglog(x, errors, "o", color=c.BLUE, label=f"circuit, {order}", zorder=3)
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    slope = errors[-1] * (x / x[-1]) ** result.predicted_order
    ax.loglog(x, slope, color=c.GREY, label=f"predicted slope {result.predicted_order:g}")
    miss = max(abs(result.extrapolated - result.target), floor)
    ax.axhline(miss, color=c.RED, label=f"extrapolated to Δt = 0: {miss:.1e}")
    if 0 < result.uncertainty < np.inf:
        label = f"its uncertainty: {result.uncertainty:.1e}"
        ax.axhline(result.uncertainty, color=c.RED, linestyle="--", label=label)
    title = f"{result.verdict}, against the {result.target_name} value at t = {result.time:g}"
    c.finish(ax, "Δt" if result.time else "1 / steps", "|circuit − target|", title)


def draw_validation(result: Validation, canvas: c.Canvas) -> None:
    rows = [row for row in result.rows if row.outcome != "skipped"]
    (ax,) = canvas.panels(size=(7.0, 1.5 + 0.2 * len(rows)))
    y = np.arange(len(rows))
    residuals = np.maximum([row.residual for row in rows], _FLOOR)
    ax.plot([row.tolerance for row in rows], y, "|", color=c.BLACK, ms=9, label="tolerance")
    for outcome, colour, marker in (("passed", c.BLUE, "o"), ("failed", c.RED, "X")):
        chosen = np.array([row.outcome == outcome for row in rows], dtype=bool)
        if chosen.any():
            ax.plot(residuals[chosen], y[chosen], marker, color=colour, label=outcome)
    ax.set_xlim(_FLOOR / 3, max(1.0, 3 * np.nan_to_num(residuals).max(initial=0)))
    ax.set_xscale("log")
    ax.set_yticks(y, [c.plain(f"{row.model}: {row.identity}") for row in rows], fontsize=8)
    ax.invert_yaxis()
    c.finish(ax, "residual", "", loc="lower left", bbox_to_anchor=(0, 1), ncols=3)


def _timings(ax: Any, result: DepthScaling, scan: str, field: str) -> None:
    """Each method keeps its colour and its marker from panel to panel."""
    names = dict.fromkeys([*ENGINES, *(t.engine for t in result.timings)])
    styles = zip(names, itertools.cycle(c.PALETTE), "os^Dv<>PX", strict=False)
    for name, colour, marker in styles:
        if runs := [t for t in result.timings if (t.scan, t.engine) == (scan, name)]:
            x = [t.steps * t.dt if scan == FIXED_ERROR else float(t.x) for t in runs]
            measured = [getattr(t, field) for t in runs]
            ax.loglog(x, measured, marker + "-", color=colour, ms=4, label=name)
            if name in ENGINES:
                ax.loglog(x, [getattr(t, f"estimated_{field}") for t in runs], ":", color=colour)
    if scan == SIZE and ax.lines:
        ax.set_xscale("log", base=2)
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def draw_depth(result: DepthScaling, canvas: c.Canvas) -> None:
    scans = {FIXED_DT: "steps, at fixed Δt", FIXED_TIME: "steps, at fixed t", SIZE: "dimension D"}
    if any(t.scan == FIXED_ERROR for t in result.timings):
        scans[FIXED_ERROR] = "time, at a fixed error"
    panels = canvas.panels(2, len(scans), (3.3 * len(scans), 6.2))
    for column, (scan, x_label) in enumerate(scans.items()):
        above, below = panels[column], panels[len(scans) + column]
        _timings(above, result, scan, "seconds")
        _timings(below, result, scan, "bytes")
        c.finish(above, x_label, "processor time (s)", "" if column else "dotted: forecast")
        c.finish(below, x_label, "peak memory (bytes)")
        if legend := above.get_legend():  # the panel below has the same
            legend.remove()


def draw_estimate(result: circuit.Estimate, canvas: c.Canvas) -> None:
    panels = canvas.panels(1, 2, (8.0, 3.2))
    colours = [c.BLUE if cost.fits else c.GREY for cost in result.values()]
    for ax, field in zip(panels, ("operations", "bytes"), strict=True):
        sizes = np.clip([getattr(cost, field) for cost in result.values()], 1, 1e60)
        ax.bar(range(len(result)), sizes, color=colours, log=True, tick_label=list(result))
        c.finish(ax, "engine (grey: does not fit)", field)
