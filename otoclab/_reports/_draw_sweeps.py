"""Plots of sweeps."""

import itertools
from typing import Any

import numpy as np

import continuum
from otoccore.runtime import Array
from otoclab._jobs import Mean, Point, Sweep, asked_column, error_column, point_columns
from otoclab._reports import _canvas as c
from otoclab._reports._draw_cones import draw_cones
from otoclab._reports._draw_sizes import finish_mean_sizes


def _describe(values: dict[str, Any]) -> str:
    return c.plain(", ".join(f"{name} = {value}" for name, value in values.items()))


def _styles(groups: list[dict[str, Any]], ax: Any, canvas: c.Canvas) -> list[dict[str, Any]]:
    """A colour and a label for each curve. Many curves get a colour bar in place of a legend."""
    if len(groups) <= len(c.PALETTE):
        pairs = zip(groups, c.PALETTE, strict=False)
        return [{"color": colour, "label": _describe(group) or None} for group, colour in pairs]
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize

    name = next(
        key
        for key in groups[0]
        if any(g[key] != groups[0][key] for g in groups) or len(groups[0]) == 1
    )
    values = [group[name] for group in groups]
    numeric = all(isinstance(x, int | float) for x in values)
    names = list(dict.fromkeys(map(str, values)))
    x = np.array(values if numeric else [names.index(str(value)) for value in values], dtype=float)
    scale = ScalarMappable(
        (LogNorm if 0 < 100 * x.min() <= x.max() else Normalize)(x.min(), x.max()), "viridis"
    )
    bar = canvas.figure.colorbar(scale, ax=ax, label=c.plain(name))
    if not numeric:
        bar.set_ticks(range(len(names)), labels=[c.plain(text) for text in names], fontsize=7)
    elif (x == x.round()).all() and type(scale.norm) is Normalize:
        c.whole_ticks(bar.ax.yaxis)
    return [{"color": tuple(colour), "label": None} for colour in scale.to_rgba(x)]


def _limits(points: list[Point], quantity: str, canvas: c.Canvas) -> None:
    left, right = canvas.panels(1, 2, (9.0, 3.6))
    name = next(iter(points[0].values))
    numeric = all(isinstance(point.values[name], int | float) for point in points)
    groups: dict[str, tuple[dict[str, Any], list[tuple[Any, continuum.Convergence]]]] = {}
    for point in points:
        x = point.values[name]
        rest = dict(itertools.islice(point.values.items(), 1, None))
        if point.convergence:
            groups.setdefault(str(rest), (rest, []))[1].append(
                (x if numeric else c.plain(x), point.convergence)
            )
    styles = _styles([rest for rest, _ in groups.values()], right, canvas)
    for (_, group), style in zip(groups.values(), styles, strict=True):
        xs, found = zip(*(sorted(group, key=lambda g: g[0]) if numeric else group), strict=True)
        colour = style["color"]
        left.plot(xs, [r.target.real for r in found], **style)
        left.plot(xs, [r.extrapolated.real for r in found], "o", color=colour)
        right.plot(xs, [r.uncertainty + r.target_error or np.nan for r in found], color=colour)
        right.plot(xs, [abs(r.extrapolated - r.target) or np.nan for r in found], "o", color=colour)
    right.set_yscale("log")
    c.finish(
        left,
        c.plain(name),
        f"{quantity}, real part",
        "target (lines), extrapolated circuit (dots)",
    )
    c.finish(right, c.plain(name), "error", "uncertainty (lines), difference (dots)")


def _single_values(column: str, means: list[Mean], labels: list[dict[str, Any]], ax: Any) -> None:
    """One for each point, or for each mean. One whose error is infinite is drawn hollow."""
    name = next(iter(labels[0]), "")
    numeric = len(labels[0]) == 1 and all(isinstance(x[name], int | float) for x in labels)
    places = [x[name] if numeric else _describe(x) for x in labels]
    values = [x.columns[column][0].real for x in means]
    errors = np.array([x.error(column)[0] for x in means])
    is_unknown = np.isinf(errors)
    ax.errorbar(
        places, values, np.where(is_unknown, np.nan, errors), fmt="o", color=c.BLUE, capsize=3
    )
    if is_unknown.any():
        hollow = {"color": c.BLUE, "markerfacecolor": "white", "zorder": 3}
        unknown = np.where(is_unknown, values, np.nan)
        ax.plot(places, unknown, "o", label="not determined", **hollow)
    ax.set_xlabel(c.plain(name) if numeric else "the other keys")


def _axis_label(result: Sweep, fields: list[str]) -> str:
    """Several curves are told apart in the legend."""
    if len(fields) > 1:
        return "real part" if "correlator" in fields else "OTOC, real part"
    return f"{result.curve_in_words(fields[0])}, real part"


def _band(curve: Mean, name: str) -> Array | None:
    """A curve's own error, plus the standard error if it is a mean."""
    own = curve.columns.get(error_column(name))
    parts = [np.where(np.isnan(x), 0, x) for x in (own, curve.stderr.get(name)) if x is not None]
    return np.sum(parts, axis=0) if parts else None


def draw_sweep(result: Sweep, canvas: c.Canvas) -> None:
    points = [point for point in result.points if point.status != "failed"]
    if points and result.job == "lightcone":
        draw_cones(
            result, [(_describe(values) or "mean", cone) for values, cone in result.cones()], canvas
        )
        return
    if points and result.job == "converge" and not result.mean:
        _limits(points, result.in_words(result.quantity), canvas)
        return
    ax = canvas.one()
    title = "" if points else "every point failed"
    curves = [Mean(point.values, 1, 0, point_columns(point), {}) for point in points]
    if result.mean and points:
        curves = [mean for mean in result.means() if mean.size]
        title = c.plain(f"mean over {result.mean} ({curves[0].size} values) ± standard error")
    labels = [{k: v for k, v in curve.values.items() if k != result.mean} for curve in curves]
    if points and result.job == "converge":
        _single_values("extrapolated", curves, labels, ax)
        c.finish(
            ax,
            ax.get_xlabel(),
            f"extrapolated {result.in_words(result.quantity)}, real part",
            title,
        )
        return
    if points and result.job == "calibrate":
        _single_values("rate", curves, labels, ax)
        c.finish(
            ax, ax.get_xlabel(), f"best {c.plain(result.inputs['options']['parameter'])}", title
        )
        return
    if points and result.job == "size":
        for curve, style in zip(curves, _styles(labels, ax, canvas), strict=True):
            rows = curve.columns["size"] == 0
            time, mean = (curve.columns[name][rows] for name in ("time", "mean"))
            error = curve.columns["error"] + np.nan_to_num(curve.stderr.get("mean", 0))
            c.line(ax, time, mean, style.pop("label"), error[rows], **style)
        finish_mean_sizes(ax, canvas, title)
        return
    steps = "steps" in result.inputs.get("study", {})
    names = ["full"]
    for curve, style in zip(curves, _styles(labels, ax, canvas), strict=True):
        present = [x for x in c.CURVES if x in curve.columns]
        names = canvas.look.shown(present, [asked_column(curve.columns)], result.quantity)
        times = curve.columns["time"]
        label = style.pop("label")
        style |= c.step_marks(ax, times) if steps else {}
        for one, dashes in zip(names, itertools.cycle(c.DASHES), strict=False):
            word = "echo" if one == "full" and result.quantity.name == "echo" else one
            own = f"{label}, {word}" if len(names) > 1 and label else label
            c.line(
                ax,
                times,
                curve.columns[one].real,
                own,
                _band(curve, one),
                linestyle=dashes,
                **style,
            )
    c.finish(
        ax,
        "steps $n$" if steps else c.TIME_LABEL,
        _axis_label(result, names),
        title,
    )
