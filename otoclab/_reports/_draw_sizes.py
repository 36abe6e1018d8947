"""The size of an operator: its mean against time, and its distribution as a heat map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from otoccore.runtime import Array
from otoclab._jobs import OperatorSize
from otoclab._reports import _canvas as c

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 1e-4  # the least share that is shown
_MARGIN = 2  # sizes


def _distribution(ax: Axes, result: OperatorSize, canvas: c.Canvas) -> None:
    from matplotlib.colors import LogNorm

    times, first = np.unique(result.times, return_index=True)
    weights = result.weights.reshape(result.times.size, -1)[first]
    shares = np.nan_to_num(weights / weights.sum(axis=1, keepdims=True))
    largest = np.flatnonzero(shares.max(axis=0) > _VISIBLE).max(initial=0)
    shown: Array = shares[:, : largest + 1 + _MARGIN]
    scale: dict[str, Any] = {"vmin": 0, "vmax": 1}
    if canvas.look.log:
        scale = {"norm": LogNorm(_VISIBLE, 1, clip=True)}
        shown = shown.clip(_VISIBLE)
    elif len(shown) > 1:  # at the start one size has it all, which would leave the rest pale
        scale["vmax"] = float(np.median(shown.max(axis=1))) or 1.0
    mesh = c.heat_map(ax, np.arange(shown.shape[1]), times, shown.T, scale | {"cmap": "Reds"})
    title = ""
    if result.unconverged.any():
        bottom, top = ax.get_ylim()
        first_lost = result.times[result.unconverged].min()
        last_kept = times[times < first_lost].max(initial=2 * bottom - first_lost)
        ax.axhspan((last_kept + first_lost) / 2, top, **c.HATCHED)
        title = "hatched: not converged"
    extend = "max" if scale.get("vmax", 1) < shown.max() else "neither"
    canvas.figure.colorbar(mesh, ax=ax, label="share of the weight", extend=extend)
    c.finish(ax, "size", c.TIME_LABEL, title)


def finish_mean_sizes(ax: Axes, canvas: c.Canvas, title: str = "") -> None:
    if not canvas.look.log:  # a wide error would flatten the curves
        ax.set_ylim(0, 1.3 * max(np.nanmax(line.get_ydata(), initial=1) for line in ax.lines))
    c.finish(ax, c.TIME_LABEL, "mean size of $B(t)$", title)


def draw_size(result: OperatorSize, canvas: c.Canvas) -> None:
    """An overlay has the mean alone."""
    if canvas.look.curves:
        raise ValueError("the plot of a size has no curves to choose among; leave out curves")
    if canvas.overlaid:
        ax = canvas.one()
    else:
        ax, beside = canvas.panels(1, 2, (9.0, 3.8))
        _distribution(beside, result, canvas)
    c.line(ax, result.times, result.mean, "mean size" if canvas.overlaid else None, result.error)
    finish_mean_sizes(ax, canvas)
