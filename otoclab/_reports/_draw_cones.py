"""Light cones as heat maps."""

from dataclasses import replace
from typing import Any

import numpy as np

from otoclab._jobs import Lightcone, Sweep
from otoclab._reports import _canvas as c
from otoclab._reports._draw_curves import quantity_label

_MOST_MAPS = 6
_CAUTION = "caution: one bath joins several sites"


def _front(cone: Lightcone) -> str:
    if cone.velocity is None:
        return "no velocity"
    front = f"front (dots): v = {cone.velocity:.3g} ± {cone.velocity_error:.2g}"
    return f"{front}\n{_CAUTION}" if cone.caution else front


def _maps(maps: list[tuple[str, Lightcone, str]], canvas: c.Canvas) -> None:
    """Each is (title, cone, field). They share one colour scale."""
    rows = 2 if len(maps) > 3 else 1
    columns = -(-len(maps) // rows)
    panels = canvas.panels(rows, columns, (1.6 + 3.3 * columns, 0.5 + 3.4 * rows))
    values = np.concatenate([getattr(cone, field).real.ravel() for _, cone, field in maps])
    error = max(float(cone.error.max()) for _, cone, _ in maps)
    first = maps[0][1]
    scale = c.colour_scale(values, error)
    steps = "steps" in first.inputs.get("study", {})
    top = float(abs(values).max())
    log = canvas.look.log and abs(values).max() > error
    if log:
        from matplotlib.colors import LogNorm

        scale = {"norm": LogNorm(max(error, 1e-12 * top), top, clip=True), "cmap": "Reds"}
    for ax, (title, cone, field) in zip(panels, maps, strict=False):
        shown = np.maximum(abs(getattr(cone, field)), 1e-300) if log else getattr(cone, field)
        mesh = c.heat_map(ax, cone.sites, cone.times, shown, scale)
        if steps:
            c.whole_ticks(ax.yaxis)
        if (abs(getattr(cone, field).real) <= cone.error).all():
            text = f"only round-off:\nall within {cone.error.max():.0e} of 0"
            ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
        elif field == "full":
            ax.plot(cone.sites, cone.arrival, "o", color=c.BLACK, mfc="white", ms=4.5)
            title = "; ".join(filter(None, [title, _front(cone)]))
        c.finish(ax, "site $i$ of $A$", "steps $n$" if steps else c.TIME_LABEL, title)
    for ax in panels[len(maps) :]:
        ax.set_axis_off()
    canvas.figure.colorbar(
        mesh,
        ax=canvas.host or panels,
        label=f"|{quantity_label(first)}|" if log else f"Re {quantity_label(first)}",
    )


def draw_lightcone(result: Lightcone, canvas: c.Canvas) -> None:
    names = canvas.look.shown(result.curves(), result.curves())
    _maps([(name, result, name) for name in names], canvas)


def draw_cones(result: Sweep, cones: list[tuple[str, Lightcone]], canvas: c.Canvas) -> None:
    """A heat map for each of a few cones, or else their velocities."""
    if len(cones) <= _MOST_MAPS:
        options: Any = result.inputs.get("options", {})
        inputs = result.inputs | {"replicas": result.inputs["study"].get("replicas", 2)}
        inputs |= {
            key: True for key, name in (("quantity", "commutator"), ("c", "c")) if options.get(name)
        }
        field = canvas.look.shown(cones[0][1].curves(), ["full"])[0]
        _maps([(label, replace(cone, inputs=inputs), field) for label, cone in cones], canvas)
        return
    ax = canvas.one()
    found = np.array([(x.velocity, x.velocity_error) for _, x in cones], float)
    ax.errorbar(range(len(cones)), found[:, 0], found[:, 1], fmt="o", color=c.BLUE, capsize=3)
    some = range(0, len(cones), 1 + len(cones) // 20)
    ax.set_xticks(some, [cones[n][0] for n in some], rotation=60, ha="right", fontsize=8)
    title = _CAUTION if any(cone.caution for _, cone in cones) else ""
    c.finish(ax, "", "velocity of the front", title)
