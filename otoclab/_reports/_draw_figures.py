"""The paper's four figures, and our own three."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from otoclab._jobs import Curve, Figure
from otoclab._reports import _canvas as c

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TWO_PANELS = (7.0, 3.3)
_CHAIN_STYLES: dict[str, dict[str, Any]] = {
    "small": {"color": c.GREY, "zorder": 1},
    "large": {"color": c.BLACK, "zorder": 2},
    "open": {"color": c.RED, "linestyle": "--", "zorder": 3},
    "reduced": {"color": c.BLUE, "linestyle": "-.", "zorder": 3},
}
_NORM_STYLES: dict[str, dict[str, Any]] = {
    "open": {"color": c.PURPLE},
    "reduced": {"color": c.GREEN, "linestyle": "-."},
}
_LIMIT_STYLES: dict[str, dict[str, Any]] = {
    "formula": {"color": c.RED, "linestyle": "--", "zorder": 3},
    "fresh": {"color": c.GREEN, "linestyle": "-."},
    "reduced": {"color": c.BLUE, "linestyle": "-."},
}
_QUBIT_COLOURS = (c.BLUE, c.SKY, c.GREEN, c.ORANGE)


def _qubit(result: Figure, canvas: c.Canvas) -> None:
    from matplotlib.lines import Line2D

    left, right = canvas.panels(1, 2, _TWO_PANELS)
    labels = dict.fromkeys(curve.label for curve in result.curves)
    colours = dict(zip(labels, _QUBIT_COLOURS, strict=True))
    for curve in result.curves:
        ax = left if curve.quantity == "correlator" else right
        reduced = curve.quantity == "reduced"
        style: dict[str, Any] = {"linestyle": "--" if reduced else "-", "linewidth": 1.2}
        if curve.source == "circuit":
            style = {"linestyle": "none", "marker": "o" if reduced else "D", "markersize": 2.8}
            style["markerfacecolor"] = "white" if reduced else None
        elif ax is left:
            style["label"] = f"A, B = {curve.label}"
        ax.plot(curve.times, curve.values.real, color=colours[curve.label], **style)
    keys = [
        Line2D([], [], color=c.BLACK, marker="D", ms=3, label="full"),
        Line2D([], [], color=c.BLACK, marker="o", ms=3, mfc="white", ls="--", label="reduced"),
    ]
    c.finish(left, c.TIME_LABEL, f"Re {c.CORRELATOR_LABEL}", "(a) lines: closed forms", loc="best")
    title = f"(b) markers: circuit, Δt = {result.inputs['dt']:g}"
    c.finish(right, c.TIME_LABEL, f"Re {c.OTOC_LABEL}", title, handles=keys, loc="center right")


def _spreading(result: Figure, canvas: c.Canvas) -> None:
    cones: dict[tuple[str, str], list[Curve]] = {}
    for curve in result.curves:
        cones.setdefault((curve.quantity, curve.source), []).append(curve)
    panels = canvas.panels(2, 3, (7.0, 4.8))
    for place, letter, ((quantity, source), curves) in zip(
        (0, 1, 4, 2, 5), "abcbc", cones.items(), strict=True
    ):
        ax = panels[place]
        sites = np.arange(1, len(curves) + 1)
        mesh = c.heat_map(
            ax,
            sites,
            curves[0].times,
            np.array([x.values for x in curves]),
            c.colour_scale(np.array([-1, 1]), 0),
        )
        ax.set_xticks(sites)
        c.finish(ax, "site $i$", c.TIME_LABEL, f"({letter}) {quantity}, {source}")
    panels[3].set_axis_off()
    bar = panels[3].inset_axes((0.3, 0.0, 0.1, 1.0))
    canvas.figure.colorbar(mesh, cax=bar, label=r"$\langle Z_i(t)\,Z_1\,Z_i(t)\,Z_1\rangle$")


def _chains(result: Figure, left: Axes, right: Axes, relative: bool = False) -> None:
    """With `relative`, each curve less that of the large closed chain."""
    large = {curve.quantity: curve.values for curve in result.curves if curve.source == "large"}
    for curve in result.curves:
        style = (_NORM_STYLES if curve.quantity == "norm" else _CHAIN_STYLES)[curve.source]
        ax = right if curve.quantity == "otoc" else left
        values = (curve.values - large[curve.quantity] if relative else curve.values).real
        c.line(ax, curve.times, values, None if relative else curve.label, curve.error, **style)


def _freeness(result: Figure, canvas: c.Canvas) -> None:
    left, right = canvas.panels(1, 2, _TWO_PANELS)
    _chains(result, left, right)
    for ax, top, bottom in ((left, 1, 4), (left, 1, 2), (right, 3, 16), (right, 1, 8)):
        ax.axhline(top / bottom, color=c.BLACK, linestyle=":", linewidth=0.8, zorder=0)
        place = ax.get_yaxis_transform()
        ax.text(1.01, top / bottom, f"{top}/{bottom}", transform=place, va="center", fontsize=9)
        ax.set_xscale("log")
    title = r"$A = B = (1 + Z_{L/2})/2$"
    placing = {"loc": "upper right", "bbox_to_anchor": (1.02, 0.95), "fontsize": 7.5}
    c.finish(left, c.TIME_LABEL, c.CORRELATOR_LABEL, f"(a) {title}", **placing)
    c.finish(right, c.TIME_LABEL, c.OTOC_LABEL, "(b) open chain at γ = 1", **placing)


def _boundary(result: Figure, canvas: c.Canvas) -> None:
    left, right, *below = canvas.panels(2, 2, (7.0, 5.4))
    _chains(result, left, right)
    _chains(result, below[0], below[1], relative=True)
    c.finish(left, c.TIME_LABEL, c.CORRELATOR_LABEL, "(a) $A = B = Z_1$", loc="best")
    c.finish(right, c.TIME_LABEL, c.OTOC_LABEL, "(b) open chain at γ = 1", loc="best")
    for ax, title in zip(below, ("(c) correlator", "(d) OTOC"), strict=True):
        c.finish(ax, c.TIME_LABEL, "difference", f"{title}, less the large chain's")


def _hierarchy(result: Figure, canvas: c.Canvas) -> None:
    from matplotlib.lines import Line2D

    left, right = canvas.panels(1, 2, (7.5, 3.6))
    colours = dict(zip(dict.fromkeys(x.label for x in result.curves), c.PALETTE, strict=False))
    styles = {"full": "-", "reduced": "--", "free": ":"}
    for curve in result.curves:
        colour = colours[curve.label]
        values = curve.values.real
        if curve.quantity == "cumulant":
            right.plot(
                curve.times, values / values[0], "o-", ms=2.5, color=colour, label=curve.label
            )
        else:
            marker = "o" if curve.source == "full" else ""
            left.plot(
                curve.times, values, marker + styles[curve.source], ms=2.5, lw=1.2, color=colour
            )
    right.axhline(0, color=c.GREY, linewidth=0.8, zorder=0)
    keys = [Line2D([], [], color=c.BLACK, ls=style, label=name) for name, style in styles.items()]
    moments = r"$\langle (A(t)\,B)^k\rangle$"
    c.finish(left, c.TIME_LABEL, moments, r"(a) $A = B = (1 + Y_L)/2$", handles=keys, loc="best")
    c.finish(
        right,
        c.TIME_LABEL,
        "free cumulant / its first value",
        "(b) ours, not the paper's",
        loc="best",
    )


def _eth(result: Figure, canvas: c.Canvas) -> None:
    from matplotlib import colormaps

    left, right = canvas.panels(1, 2, (7.5, 3.9))
    widths = np.array(result.inputs["widths"])
    shades = iter(colormaps["Greys"](np.linspace(0.35, 1, len(widths))))
    for curve in result.curves:
        if curve.source == "closed":
            left.plot(curve.times, curve.values.real, color=next(shades), lw=1, label=curve.label)
            continue
        style = _LIMIT_STYLES[curve.label]
        left.plot(curve.times, curve.values.real, label=curve.label, **style)
        distances = [result.checks[f"W = {x:g}: rms distance from {curve.label}"] for x in widths]
        right.loglog(widths, distances, marker="o", ms=4, label=curve.label, **style)
    last = result.checks[f"W = {widths[-1]:g}: rms distance from formula"]
    right.loglog(widths, last * widths[-1] / widths, ":", color=c.GREY, label="∝ 1/W")
    right.set_xticks(widths, [f"{x:g}" for x in widths])
    right.set_xticks([], minor=True)
    title = f"(a) closed, with a bath of {result.inputs['levels']} levels"
    c.finish(left, c.TIME_LABEL, c.OTOC_LABEL, title, loc="upper right", ncols=2)
    title = "(b) distance from each open OTOC"
    c.finish(right, "width of the band $W$", "rms distance", title, loc="lower left")


def _memory(result: Figure, canvas: c.Canvas) -> None:
    left, right = canvas.panels(1, 2, (7.5, 3.7))
    taus = np.array(result.inputs["memories"])
    labels = [f"τ = {tau:g}" for tau in taus]
    colours = dict(zip(labels, c.PALETTE, strict=False)) | {"formula": c.BLACK}
    for curve in result.curves:
        values, colour = curve.values.real, colours[curve.label]
        if curve.source == "drawn":
            left.errorbar(curve.times, values, curve.error, fmt="o", ms=3, color=colour)
        else:
            style = "--" if curve.label == "formula" else "-"
            left.plot(curve.times, values, style, lw=1.2, color=colour, label=curve.label)
    distances = [result.checks[f"{x}: rms distance from the formula"] for x in labels]
    right.loglog(taus, distances, "o-", ms=4, color=c.BLACK, label="with memory")
    right.loglog(taus[:3], distances[0] * taus[:3] / taus[0], ":", color=c.GREY, label="∝ τ")
    title = f"(a) points: drawn baths of {result.inputs['levels']} levels"
    c.finish(left, c.TIME_LABEL, c.OTOC_LABEL, title, loc="best", ncols=2)
    c.finish(right, "memory τ", "rms distance", "(b) distance from the formula", loc="best")


_PAINTERS = {
    "qubit": _qubit,
    "spreading": _spreading,
    "freeness": _freeness,
    "boundary": _boundary,
    "hierarchy": _hierarchy,
    "eth": _eth,
    "memory": _memory,
}


def draw_figure(result: Figure, canvas: c.Canvas) -> None:
    _PAINTERS[result.name](result, canvas)
