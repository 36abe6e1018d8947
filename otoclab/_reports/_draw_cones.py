"""Light cones as heat maps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from otoccore.runtime import Array
from otoclab._jobs import Lightcone, Sweep
from otoclab._reports import _canvas as c
from otoclab._reports._draw_curves import quantity_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MAPS = 6
_SNAPSHOTS = 4
_SHORT_CHAIN = 30  # sites, which are all shown
_VISIBLE = 1e-3  # of the largest value
_MARGIN = 3  # sites
# By words of a cone's caution, the short form of it for a title.
_CAUTIONS = {
    "one bath": "one bath joins several sites",
    "A decays": "this front may be decay",
    "not neighbours": "the distances may be wrong",
}


def _cautions(cones: list[Lightcone]) -> list[str]:
    text = " ".join(cone.caution for cone in cones)
    return [f"caution: {short}" for words, short in _CAUTIONS.items() if words in text]


def _front(cone: Lightcone) -> str:
    if cone.velocity is None and "the front stops" in cone.message:
        return "the front (dots) stops"
    if cone.velocity is None:
        return "no velocity" + (": use --normalised" if "--normalised" in cone.message else "")
    front = f"front (dots): v = {cone.velocity:.3g} ± {cone.velocity_error:.2g}"
    return "\n".join([front, *_cautions([cone])])


def _noise(cone: Lightcone) -> float:
    """The size below which values are not worth a colour."""
    if cone.trusted_error is None:
        return float(cone.error.max())
    return float(np.median(cone.error[~cone.unconverged])) if not cone.unconverged.all() else 0.0


def _trusted(cone: Lightcone, field: str) -> Array:
    """The values that set the colour scale."""
    values = getattr(cone, field).real
    return np.asarray(values.ravel() if cone.unconverged.all() else values[~cone.unconverged])


def _mark_unconverged(ax: Axes, cone: Lightcone) -> None:
    if not cone.unconverged.any():
        return
    first = np.where(cone.unconverged, cone.times, np.inf).min(axis=1)
    top = ax.get_ylim()[1]
    edges = np.append(cone.sites - 0.5, cone.sites[-1] + 0.5)
    ax.stairs(np.minimum(first, top), edges, baseline=top, fill=True, **c.HATCHED)
    ax.set_ylim(top=top)


def _reached(cones: list[Lightcone]) -> tuple[float, float] | None:
    """The sites to show of a long chain: those that have changed, and a few more on each side."""
    sites = cones[0].sites
    changed: list[int] = []
    for cone in cones:
        farthest = cone.full[np.argmax(cone.distances)]
        visible = abs(cone.full - farthest) > _VISIBLE * abs(cone.full).max()
        changed += cone.sites[visible.any(axis=1)].tolist()
    if len(sites) <= _SHORT_CHAIN or not changed:
        return None
    first = max(min(changed) - _MARGIN, sites[0])
    last = min(max(changed) + _MARGIN, sites[-1])
    return first - 0.5, last + 0.5


def _on_a_grid(cone: Lightcone) -> bool:
    return len(cone.grid) == 2 and int(cone.sites.max()) <= math.prod(cone.grid)


def _snapshots(host: Axes, cone: Lightcone, values: Array, scale: dict[str, Any]) -> None:
    """The lattice at a few times, up to a little after the front's last arrival."""
    host.set_axis_off()
    arrivals = cone.arrival[np.isfinite(cone.arrival)]
    until = 1.25 * arrivals.max() if len(arrivals) == len(cone.sites) else cone.times[-1]
    last = min(max(np.searchsorted(cone.times, until), _SNAPSHOTS), len(cone.times) - 1)
    shown = np.unique(np.linspace(0, last, _SNAPSHOTS + 1)[1:].round().astype(int))
    for n, index in enumerate(shown):
        row, column = divmod(n, 2)
        ax = host.inset_axes((0.52 * column, 0.52 * (1 - row), 0.46, 0.42))
        on_sites = np.full(math.prod(cone.grid), np.nan)
        on_sites[cone.sites - 1] = values[:, index].real
        ax.imshow(on_sites.reshape(cone.grid), **scale)
        ax.set(xticks=[], yticks=[])
        ax.set_title(f"t = {cone.times[index]:.3g}", fontsize=9, pad=3)
        for site in cone.sites if len(on_sites) <= 25 else ():
            down, right = divmod(site - 1, cone.grid[1])
            box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
            ax.text(right, down, str(site), ha="center", va="center", fontsize=7, bbox=box)


def _maps(maps: list[tuple[str, Lightcone, str]], canvas: c.Canvas) -> None:
    """Each is (title, cone, field). They share one colour scale.

    A single cone on a grid gets a further panel, with the lattice of its first field.
    """
    one_cone = all(cone is maps[0][1] for _, cone, _ in maps)
    with_lattice = one_cone and _on_a_grid(maps[0][1])
    rows = 2 if len(maps) > 3 else 1
    columns = -(-len(maps) // rows) + with_lattice
    panels = canvas.panels(rows, columns, (1.6 + 3.3 * columns, 0.5 + 3.4 * rows))
    values = np.concatenate([_trusted(cone, field) for _, cone, field in maps])
    error = max(_noise(cone) for _, cone, _ in maps)
    first = maps[0][1]
    scale = c.colour_scale(values, error)
    steps = "steps" in first.inputs.get("study", {})
    top = float(abs(values).max())
    log = canvas.look.log and abs(values).max() > error
    if log:
        from matplotlib.colors import LogNorm

        scale = {"norm": LogNorm(max(error, 1e-12 * top), top, clip=True), "cmap": "Reds"}

    def shown(cone: Lightcone, field: str) -> Any:
        return np.maximum(abs(getattr(cone, field)), 1e-300) if log else getattr(cone, field)

    reached = _reached([cone for _, cone, _ in maps])
    if with_lattice:
        _snapshots(panels[-1], first, shown(first, maps[0][2]), scale)
    for ax, (title, cone, field) in zip(panels, maps, strict=False):
        mesh = c.heat_map(ax, cone.sites, cone.times, shown(cone, field), scale)
        _mark_unconverged(ax, cone)
        if reached:
            ax.set_xlim(reached)
        if steps:
            c.whole_ticks(ax.yaxis)
        if cone.trusted_error is None and (abs(getattr(cone, field).real) <= cone.error).all():
            text = f"only round-off:\nall within {cone.error.max():.0e} of 0"
            ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
        elif field == "full":
            ax.plot(cone.sites, cone.arrival, "o", color=c.BLACK, mfc="white", ms=4.5)
            title = "; ".join(filter(None, [title, _front(cone)]))
        if cone.unconverged.any():
            title += "\nhatched: not converged"
        c.finish(ax, "site $i$ of $A$", "steps $n$" if steps else c.TIME_LABEL, title)
    for ax in panels[len(maps) :]:
        ax.set_axis_off()
    canvas.figure.colorbar(
        mesh,
        ax=canvas.host or panels,
        label=f"|{quantity_label(first)}|" if log else f"Re {quantity_label(first)}",
    )


def draw_lightcone(result: Lightcone, canvas: c.Canvas) -> None:
    fields = canvas.look.shown(result.curves(), result.named_fields().values(), result.quantity)
    _maps([(result.quantity.name if x == "full" else x, result, x) for x in fields], canvas)


def draw_cones(result: Sweep, cones: list[tuple[str, Lightcone]], canvas: c.Canvas) -> None:
    """A heat map for each of a few cones, or else their velocities."""
    if len(cones) <= _MOST_MAPS:
        options: Any = result.inputs.get("options", {})
        inputs = result.inputs | {"replicas": result.inputs["study"].get("replicas", 2)}
        inputs |= {"bath": options.get("bath"), "normalised": options.get("normalised")}
        inputs |= {
            key: True for key, name in (("quantity", "commutator"), ("c", "c")) if options.get(name)
        }
        field = canvas.look.shown(cones[0][1].curves(), ["full"], result.quantity)[0]
        _maps([(label, replace(cone, inputs=inputs), field) for label, cone in cones], canvas)
        return
    ax = canvas.one()
    found = np.array([(x.velocity, x.velocity_error) for _, x in cones], float)
    ax.errorbar(range(len(cones)), found[:, 0], found[:, 1], fmt="o", color=c.BLUE, capsize=3)
    some = range(0, len(cones), 1 + len(cones) // 20)
    ax.set_xticks(some, [cones[n][0] for n in some], rotation=60, ha="right", fontsize=8)
    title = "\n".join(_cautions([cone for _, cone in cones]))
    c.finish(ax, "", "velocity of the front", title)
