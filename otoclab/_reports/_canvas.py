"""Panels, colours and lines shared by every plot."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from otoccore.runtime import Array, Quantity, choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#999999"
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)))
OTOC_LABEL = r"$\langle A(t)\,B\,A(t)\,B\rangle$"
CORRELATOR_LABEL = r"$\langle A(t)\,B\rangle$"
TIME_LABEL = "time $t$"


CURVES = ("full", "reduced", "correction", "correlator", "fresh", "circuit", "sampled")
_CURVE_NAMES = (*CURVES, "echo", "closed")  # the last two are names of `full`
FORMATS = ("png", "pdf", "svg")
HATCHED: dict[str, Any] = {"facecolor": (1, 1, 1, 0.45), "edgecolor": GREY, "hatch": "//"}
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8.5}


@dataclass(frozen=True)
class Look:
    """What a user chooses of a plot. Without `curves`, each kind of result has its usual ones."""

    curves: tuple[str, ...] = ()
    log: bool = False
    format: str = "png"

    @classmethod
    def of(cls, curves: str | Iterable[str] | None, log: bool = False, format: str = "png") -> Look:
        names = curves.split(",") if isinstance(curves, str) else curves or ()
        chosen = tuple(choice("curve", str(name).strip().lower(), _CURVE_NAMES) for name in names)
        return cls(chosen, bool(log), choice("format", str(format).lower().lstrip("."), FORMATS))

    def shown(self, present: Iterable[str], usual: Iterable[str], quantity: Quantity) -> list[str]:
        """The fields to draw. `full` may be asked for by its quantity's name."""
        present = list(present)
        other_name = {} if quantity.name in present else {quantity.name: "full"}
        chosen = [other_name.get(name, name) for name in self.curves]
        for name in set(chosen) - set(present):
            raise ValueError(
                f"this result has no curve {name!r}; choose among {', '.join(present)}"
            )
        return chosen or [name for name in usual if name in present]


class Canvas:
    """A new figure, or the place of a user's axes."""

    def __init__(self, figure: Figure, host: Axes | None = None, look: Look | None = None) -> None:
        self.figure = figure
        self.host = host
        self.look = look or Look()
        self.overlaid = False  # each result then draws only its main curve
        self.made: list[Axes] = []

    @property
    def first(self) -> Axes:
        return self.made[0]

    def panels(
        self, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.0, 4.5)
    ) -> list[Axes]:
        if self.made:  # an overlay
            if len(self.made) < rows * columns:
                raise ValueError("these results have different panels; plot them one by one")
        elif self.host is None:
            self.figure.set_size_inches(size)
            self.made = list(self.figure.subplots(rows, columns, squeeze=False).flat)
        elif rows * columns == 1:
            self.made = [self.host]
        else:
            self.host.set_axis_off()
            width = 1 / columns
            height = 1 / rows
            self.made = [
                self.host.inset_axes(
                    (c * width, 1 - (r + 0.8) * height, 0.75 * width, 0.75 * height)
                )
                for r in range(rows)
                for c in range(columns)
            ]
        return self.made[: rows * columns]

    def one(self) -> Axes:
        return self.panels()[0]


def plain(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def line(
    ax: Axes, x: Array, y: Array, label: str | None, error: Array | None = None, **style: Any
) -> None:
    """The real part with its error band, and the imaginary part dotted where it is visible."""
    order = np.argsort(x, axis=None)
    x = x.ravel()[order]
    y = y.ravel()[order]
    if error is not None:  # an infinite one is drawn wider than the curve
        error = np.where(np.isinf(error), 1 + 2 * np.nanmax(abs(y), initial=0), error)
    noise = 0.0 if error is None else error.ravel()[order]
    if len(x) == 1:
        style.setdefault("marker", "o")
    complex_valued = (abs(y.imag) > 1e-3 * abs(y).max() + 5 * noise).any()
    names = [label and f"{label}, {part}" for part in ("Re", "Im")]
    (drawn,) = ax.plot(x, y.real, label=names[0] if complex_valued else label, **style)
    if complex_valued:
        faint: dict[str, Any] = style | {"color": drawn.get_color(), "alpha": 0.7}
        if faint.get("linestyle") != "none":
            faint["linestyle"] = ":"
        ax.plot(x, y.imag, label=names[1], **faint)
    if error is not None:
        ax.fill_between(x, y.real - noise, y.real + noise, color=drawn.get_color(), alpha=0.2, lw=0)


def finish(ax: Axes, x: str, y: str, title: str = "", **legend: Any) -> None:
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.set_title(title, loc="left", fontsize=10)
    if ax.get_legend_handles_labels()[0] or legend.get("handles"):
        ax.legend(**LEGEND | (legend or below(ax)))


def below(ax: Axes) -> dict[str, Any]:
    """The place of a legend that covers no data: under the axis and its label."""
    from matplotlib.transforms import ScaledTranslation

    labels = ax.get_legend_handles_labels()[1]
    columns = max(
        1,
        min(
            len(labels),
            int(ax.figure.bbox.width / ax.figure.dpi * ax.get_position().width * 13)
            // (6 + max(map(len, labels), default=0)),
        ),
    )
    lowered = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    return {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": lowered,
        "ncols": columns,
    }


def logarithmic(ax: Axes) -> None:
    """Turns a panel of curves against time into their absolute values, on a logarithmic axis."""
    if ax.get_xlabel() in (TIME_LABEL, "steps $n$") and ax.get_yscale() == "linear":
        for drawn in ax.lines:
            drawn.set_ydata(abs(np.asarray(drawn.get_ydata())))
        for band in list(ax.collections):
            band.remove()
        ax.set_yscale("log", nonpositive="mask")
        ax.relim()
        ax.autoscale_view()
        ax.set_ylabel(f"|{ax.get_ylabel()}|")


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


def step_marks(ax: Axes, steps: Array) -> dict[str, Any]:
    """Gives the axes whole ticks, and returns the style of a curve at discrete steps."""
    whole_ticks(ax.xaxis)
    return {"marker": "o", "markersize": 3.5, "markevery": 1 + steps.size // 60}


def colour_scale(values: Array, error: float) -> dict[str, Any]:
    """Positive values are red and negative ones blue. With both signs, zero is white."""
    low = float(values.min())
    high = float(values.max())
    top = max(high, -low)
    if top <= error or (low < -error and high > error):
        top = 1.0 if top <= error else top
        return {"vmin": -top, "vmax": top, "cmap": "RdBu_r"}
    low, high = (low, high) if high - low > 2 * error else sorted((0.0, high))
    return {"vmin": low, "vmax": high, "cmap": "Reds" if high > error else "Blues_r"}


def heat_map(ax: Axes, sites: Array, times: Array, values: Array, scale: dict[str, Any]) -> Any:
    whole_ticks(ax.xaxis)
    return ax.pcolormesh(sites, times, values.real.T, rasterized=True, shading="nearest", **scale)
