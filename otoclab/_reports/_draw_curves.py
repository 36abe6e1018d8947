"""Plots of correlators against time, or against a swept parameter."""

from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.runtime import Array, Quantity, Result
from otoclab._jobs import OTOC, Calibration, Curves
from otoclab._reports import _canvas as c

_LEGENDS = {"full": "scrambling bath (full)", "fresh": "fresh ancillas"}
_BATHS = {
    "infinite": "scrambling bath",
    "fresh": "fresh ancillas",
    "echo": "echo",
    "reduced": "reduced OTOC",
}
_STYLES: dict[str, dict[str, Any]] = {
    "full": {"color": c.RED},
    "reduced": {"color": c.BLUE, "linestyle": "--"},
    "correction": {"color": c.PURPLE, "linestyle": (0, (3, 1, 1, 1, 1, 1))},
    "correlator": {"color": c.GREY},
    "fresh": {"color": c.GREEN, "linestyle": "-."},
    "circuit": {"color": c.BLACK, "marker": "o", "mfc": "none"},
    "sampled": {"color": c.ORANGE, "marker": "x"},
}


def bath_in_words(inputs: dict[str, Any]) -> str:
    if inputs.get("closed"):
        return "closed"
    bath = inputs.get("bath", "infinite")
    return _BATHS.get(bath, f"bath of dimension {bath}")


def _legend(quantity: Quantity) -> str:
    return _LEGENDS.get(quantity.name, quantity.name)


def quantity_label(result: Result) -> str:
    """For an axis. The legend or the title says which kind of OTOC it is."""
    k = result.inputs.get("replicas", 2)
    if "quantity" in result.inputs:
        return r"$\langle [A(t), B]^\dagger [A(t), B]\rangle$"
    if "a2" in result.inputs or "b2" in result.inputs:
        return rf"$\langle A_1(t)\,B_1 \cdots A_{{{k}}}(t)\,B_{{{k}}}\rangle$"
    if result.inputs.get("normalised"):
        return "normalised echo" if Quantity.of(result.inputs).name == "echo" else "normalised OTOC"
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
    quantity = result.quantity
    present = c.CURVES[:1] if np.isnan(result.reduced).all() else c.CURVES[:3]
    usual = present[:2] if quantity.beside and not canvas.overlaid else ["full"]
    for curve in canvas.look.shown(present, usual, quantity):
        label = _legend(quantity) if curve == "full" else curve
        c.line(ax, x, getattr(result, curve), label, result.error, **_STYLES[curve], **marks)
    c.finish(ax, name, quantity_label(result))


def draw_value(result: OTOC, canvas: c.Canvas) -> None:
    ax = canvas.one()
    for name, values, errors in result.rows():
        label = c.plain(f"A = {name}") if "rows" in result.inputs else _legend(result.quantity)
        c.line(ax, result.times.ravel(), values, label, errors)
    c.finish(ax, c.TIME_LABEL, quantity_label(result))


def draw_multitime(result: continuum.Multitime, canvas: c.Canvas) -> None:
    """A curve against the first time that changes; or for two axes, a map of each part."""
    values = np.squeeze(result.value)
    times = result.times.reshape(-1, *values.shape)
    if values.ndim > 2:
        raise ValueError(f"the times have {values.ndim} axes, and a plot takes one or two")

    def first_to_change(axis: int) -> int:
        return next((n for n, x in enumerate(times) if x.ndim and np.ptp(x, axis).any()), 0)

    if values.ndim < 2:
        n = first_to_change(0)
        ax = canvas.one()
        c.line(ax, times[n], values, "mean of the word", result.error)
        c.finish(ax, f"time $t_{{{n + 1}}}$", "mean")
        return
    down = first_to_change(0)
    others = (n for n, x in enumerate(times) if n != down and np.ptp(x, 1).any())
    across = next(others, down)
    parts = {"real part": values.real}
    if abs(values.imag).max() > result.error.max():
        parts["imaginary part"] = values.imag
    axes = canvas.panels(1, 2, (7.5, 3.3)) if len(parts) > 1 else [canvas.one()]
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        scale = c.colour_scale(part, float(result.error.max()))
        canvas.figure.colorbar(
            ax.pcolormesh(times[across], times[down], part, shading="gouraud", **scale)
        )
        c.finish(ax, f"time $t_{{{across + 1}}}$", f"time $t_{{{down + 1}}}$", title)


def draw_mean(result: circuit.SampledOTOC | continuum.ClosedCorrelator, canvas: c.Canvas) -> None:
    ax = canvas.one()
    x, name, marks = _axis(result, ax)
    label = "exact" if result.samples is None else f"mean of {result.samples} ± standard error"
    if isinstance(result, continuum.ClosedCorrelator):
        label = f"closed, {label}"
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
    present = [
        x
        for x in c.CURVES
        if getattr(result, x) is not None and not np.isnan(getattr(result, x)).all()
    ]
    # What repeats another curve is left out, and an overlay keeps the one that was asked for.
    repeats = []
    if steps:
        repeats.append("circuit")
    if result.on_random_states:
        repeats.append("full")
    if not result.quantity.beside:
        repeats.append("reduced")
    usual = [
        x
        for x in ("full", "reduced", "fresh", "circuit", "sampled")
        if x in present and x not in repeats
    ]
    main = next((x for x in ("circuit", "fresh", "full") if x in usual), "sampled")
    bath = bath_in_words(result.inputs | {"bath": result.bath})
    labels = {
        "full": f"circuit, {bath}" if steps else _legend(result.quantity),
        "fresh": _LEGENDS["fresh"],
        "correlator": c.CORRELATOR_LABEL,
        "circuit": f"circuit, Δt = {result.inputs.get('dt') or 1:g}, {bath}",
        "sampled": f"{'closed' if result.on_random_states else 'sampled'} ± standard error",
    }
    errors = dict.fromkeys(c.CURVES[:3], result.error) | {"sampled": result.sampled_stderr}
    errors |= {"correlator": result.correlator_error, "fresh": result.fresh_error}
    marks: dict[str, Any] = {"linestyle": "none", "markersize": 4, "markevery": 1 + len(t) // 40}
    shown = canvas.look.shown(present, [main] if canvas.overlaid else usual, result.quantity)
    for curve in shown:
        style = _STYLES[curve] | (marks if "marker" in _STYLES[curve] else steps)
        if shown == ["sampled"]:  # with no curve to compare it with, it is the curve
            style |= {"color": c.RED, "marker": "o", "linestyle": "-"}
        c.line(ax, t, getattr(result, curve), labels.get(curve, curve), errors.get(curve), **style)
    c.finish(ax, name, c.CORRELATOR_LABEL if shown == ["correlator"] else quantity_label(result))


def draw_calibration(result: Calibration, canvas: c.Canvas) -> None:
    left, right = canvas.panels(1, 2, (9.0, 3.6))
    t = result.times
    small = f"L = {result.sites}"
    large = f"closed, L = {result.large_sites}"
    c.line(left, t, result.target, large, result.target_stderr, color=c.BLACK)
    c.line(left, t, result.closed, f"closed, {small}", color=c.GREY)
    c.line(left, t, result.full, f"open, {small}, full", color=c.RED, linestyle="--")
    c.line(left, t, result.reduced, f"open, {small}, reduced", color=c.BLUE, linestyle="-.")
    title = f"{result.parameter} = {result.rate:.3g} ± {result.rate_error:.2g}"
    c.finish(left, c.TIME_LABEL, c.OTOC_LABEL, title)
    right.semilogx(result.rates, result.mismatches, "o-", color=c.RED, label="open, full", ms=4)
    right.axhline(result.mismatch_closed, color=c.GREY, label=f"closed, {small}")
    right.axhline(result.noise, color=c.BLACK, linestyle=":", label="sampling noise")
    if result.rate_low is not None and result.rate_high is not None:
        as_well = f"fit about as well: {result.rate_low:.3g} to {result.rate_high:.3g}"
        right.axvspan(result.rate_low, result.rate_high, color=c.RED, alpha=0.15, label=as_well)
    if result.rate_half_window is not None:
        halved = f"best for half the window: {result.rate_half_window:.3g}"
        right.axvline(result.rate_half_window, color=c.BLUE, linestyle="--", label=halved)
    c.finish(right, result.parameter, f"rms distance from L = {result.large_sites}")


def many_colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    if count <= len(c.PALETTE):
        return list(c.PALETTE)
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))
