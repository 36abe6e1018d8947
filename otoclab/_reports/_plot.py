"""`plot`, which loads matplotlib only when it is called."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from otoccore.runtime import Quantity, Result
from otoclab._jobs import Sweep
from otoclab._reports._canvas import (
    BLACK,
    CORRELATOR_LABEL,
    DASHES,
    LEGEND,
    PALETTE,
    Canvas,
    Look,
    below,
    logarithmic,
    plain,
)
from otoclab._reports._draw_curves import bath_in_words
from otoclab._reports._kinds import kind_of
from otoclab._studies import key_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _caption(result: Result) -> str:
    """The study, A and B, the state and the bath, as far as the result knows them."""
    study = result.inputs.get("study")
    if not study:
        return ""
    if kind_of(result).name == "figure":  # it names its own operators
        return f"study: {'qubit' if cast(Any, result).name == 'qubit' else 'ising'}"
    if kind_of(result).name == "operator_size" or getattr(result, "job", "") == "size":
        b = study["b"][:30] if isinstance(study["b"], str) else "a matrix"
        is_varied = any("b" in map(key_of, point.values) for point in getattr(result, "points", ()))
        return plain(Path(study["name"]).name + ("" if is_varied else f": B = {b}"))
    options = result.inputs | result.inputs.get("options", {})
    if isinstance(result, Sweep):
        options["closed"] = result.quantity.name == "closed"
    varied = {key_of(key) for point in getattr(result, "points", ())[:1] for key in point.values}
    written = {name: study.get(name) for name in "abcd" if name not in varied}
    if isinstance(options.get("a"), str):  # a light cone has its own A and C
        written |= {name: options.get(name) for name in "ac"}
    parts = [
        f"{k.upper()} = {v[:30] if isinstance(v, str) else 'a matrix'}"
        for k, v in written.items()
        if v is not None
    ]
    if "state" not in varied:
        parts.append(_state(study.get("state")))
    if kind_of(result).name not in ("validation", "calibration") and "parameter" not in options:
        parts.append(bath_in_words(options))
    return plain(f"{Path(study['name']).name}: {', '.join(parts)}")


def _state(given: Any) -> str:
    if given is None:
        return "ρ = 1/D"
    if isinstance(given, str):
        return f"{given} state" if given.isalpha() else f"in {given}"
    if "beta" in given:
        return f"thermal state, β = {given['beta']}"
    return f"levels {given['levels']}" if "levels" in given else "a given state"


def _kind_of_otoc(result: Result) -> str:
    quantity = Quantity.of(result.inputs)
    if quantity.name == "correlator" or quantity.commutator:
        return quantity.in_words
    words = ("normalised " if quantity.normalised else "") + bath_in_words(result.inputs)
    has_its_own_key = "replicas" in result.inputs.get("study", {})
    if quantity.replicas > 2 and not has_its_own_key:
        words += f", {quantity.replicas} replicas"
    return words


def _default_labels(results: Sequence[Result]) -> list[str]:
    """Whatever tells the studies apart, or else the results' numbers."""
    studies = [x.inputs.get("study", {}) | {"bath": _kind_of_otoc(x)} for x in results]
    flat = [{**study, **study.get("parameters", {}), "parameters": None} for study in studies]
    differing = [key for key in flat[0] if any(other.get(key) != flat[0][key] for other in flat)]
    shown = ["name"] if "name" in differing else differing[:3]
    labels = [
        ", ".join(f"{key} = {str(x.get(key))[:28]}" for key in shown)
        .removeprefix("name = ")
        .replace("bath = ", "")
        for x in flat
    ]
    return labels if len(set(labels)) == len(labels) else [str(n + 1) for n in range(len(flat))]


def _unused_colour(canvas: Canvas, count: int) -> str:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    axes = canvas.made or ([canvas.host] if canvas.host else [])
    used = {to_hex(line.get_color()) for ax in axes for line in ax.lines}
    spare = colormaps["turbo"](np.arange(count + len(used) + 1) * 0.618 % 1)
    return next((x for x in map(to_hex, [*PALETTE, *spare]) if x not in used), BLACK)


def _draw(
    result: Result, canvas: Canvas, label: str | None, colour: str | None, dashes: Any = None
) -> None:
    """Draws the result, and then gives what it added its label, its colour and its dashes."""
    axes = canvas.made or ([canvas.host] if canvas.host else [])
    old = {id(x) for ax in axes for x in (*ax.lines, *ax.collections)}
    quantities = [ax.get_ylabel() for ax in axes]
    kind_of(result).draw(result, canvas)
    for ax, before in zip(canvas.made, quantities, strict=False):
        if before not in ("", ax.get_ylabel()):
            all_otocs = {CORRELATOR_LABEL, "value"}.isdisjoint([before, ax.get_ylabel()])
            ax.set_ylabel("OTOC" if all_otocs else "value")
    if label or colour:
        for ax in canvas.made:
            new = [x for x in (*ax.lines, *ax.collections) if id(x) not in old]
            named: list[Any] = [x for x in new if not str(x.get_label()).startswith("_")]
            if colour:
                for artist in new:
                    artist.set(color=colour)
            alone = canvas.overlaid and len(named) == 1
            if alone and named[0].get_linestyle() != "None":
                named[0].set_linestyle(dashes)
            if label:
                for artist in named:
                    artist.set_label(
                        plain(label) if alone else f"{plain(label)}: {artist.get_label()}"
                    )
            if ax.get_legend_handles_labels()[0]:
                ax.legend(**LEGEND | below(ax))


def _finish(canvas: Canvas, captions: Iterable[str]) -> None:
    """The title holds what all the captions share; the legend tells the results apart."""
    if canvas.look.log:
        for ax in canvas.made:
            logarithmic(ax)
    first, *others = (re.split("(?<=[:,]) ", f"{x},") for x in captions)
    text = " ".join(part for part in first if all(part in other for other in others)).strip(",:")
    if text and canvas.host is None:
        canvas.figure.suptitle(text, fontsize=10, wrap=True)
    elif text and canvas.host is not None:
        canvas.host.set_title(f"{text}\n", fontsize=10)


def plot(
    result: Result | Sequence[Result],
    ax: Axes | None = None,
    *,
    label: str | Sequence[str] | None = None,
    curves: str | Sequence[str] | None = None,
    log: bool = False,
) -> Axes:
    """Draws any result, or several on top of each other.

    Args:
        result: a result, or a list of them. An overlay shows the main curve of each, in a colour
            and with dashes of its own.
        ax: matplotlib axes to draw on. A result with several panels divides up their space.
        label: for the legend; a list of them for a list of results.
        curves: which to draw, among "full", "reduced", "correction", "correlator", "fresh",
            "circuit" and "sampled". The first also answers to "echo" or "closed", if it is that.
        log: draws absolute values, on a logarithmic axis or colour scale.

    Returns:
        The first axes. Its `.figure` is the whole picture.

    >>> curves = [otoclab.run(otoclab.study("qubit", gamma=g)) for g in (1, 2)]
    >>> otoclab.plot(curves, label=["slow", "fast"]).figure.savefig("overlay.png")
    """
    results = list(result) if isinstance(result, list | tuple) else [cast(Result, result)]
    kinds = [kind_of(x) for x in results]
    look = Look.of(curves, log)
    labels: Sequence[str | None] = [label] if isinstance(label, str) else label or [None]
    if label is None and len(results) > 1:
        labels = _default_labels(results)
    if not results or len(labels) != len(results):
        raise ValueError(
            f"give one label for each result, and at least one result; got {len(labels)} and "
            f"{len(results)}"
        )
    if len(results) > 1 and not all(kind.overlays for kind in kinds):
        raise ValueError("heat maps, sweeps and tables cannot be overlaid; plot them one by one")
    if ax is None:
        import matplotlib.pyplot as plt

        canvas = Canvas(plt.figure(layout="constrained"), None, look)
    else:
        canvas = Canvas(cast(Any, ax.figure), ax, look)
    overlaid = len(results) > 1 or (ax is not None and bool(ax.lines) and kinds[0].overlays)
    canvas.overlaid = len(results) > 1
    for n, (one, name) in enumerate(zip(results, labels, strict=True)):
        dashes = DASHES[n % len(DASHES)]
        _draw(one, canvas, name, _unused_colour(canvas, len(results)) if overlaid else None, dashes)
    _finish(canvas, map(_caption, results))
    return canvas.first


def render(result: Result, look: Look | None = None) -> Figure:
    """The picture, made without pyplot, so that it needs no screen and leaves no window open."""
    from matplotlib.figure import Figure

    canvas = Canvas(Figure(layout="constrained"), None, look)
    _draw(result, canvas, None, None)
    _finish(canvas, [_caption(result)])
    return canvas.figure
