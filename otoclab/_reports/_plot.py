"""`plot`, which loads matplotlib only when it is called."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from circuit.runtime import Result
from otoclab._reports._canvas import BLACK, PALETTE, Canvas, plain
from otoclab._reports._kinds import kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _caption(result: Result) -> str:
    """The study, A and B, as far as the result knows them."""
    study = result.inputs.get("study")
    if not study:
        return ""
    if kind_of(result).name == "figure":  # it names its own operators
        return f"study: {'qubit' if cast(Any, result).name == 'qubit' else 'ising'}"
    written = {name: study.get(name) for name in "abcd" if name in study}
    if isinstance(result.inputs.get("a"), str):  # a light cone has its own A and C
        given = written | {"c": None} | result.inputs
        written = {name: given[name] for name in "abcd" if given.get(name) is not None}
    parts = [
        f"{k.upper()} = {v[:30] if isinstance(v, str) else 'a matrix'}" for k, v in written.items()
    ]
    parts += [f"in {study['state']}"] if isinstance(study.get("state"), str) else []
    return plain(f"{Path(study['name']).name}: {', '.join(parts)}")


def _default_labels(results: Sequence[Result]) -> list[str]:
    """Whatever tells the studies apart, or else the results' numbers."""
    studies = [result.inputs.get("study", {}) for result in results]
    flat = [{**study, **study.get("parameters", {}), "parameters": None} for study in studies]
    differing = [key for key in flat[0] if any(other.get(key) != flat[0][key] for other in flat)]
    shown = ["name"] if "name" in differing else differing[:3]
    labels = [
        ", ".join(f"{key} = {str(x.get(key))[:20]}" for key in shown).removeprefix("name = ")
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


def _draw(result: Result, canvas: Canvas, label: str | None, colour: str | None) -> None:
    """Draws the result, and then gives what it added its label and its colour."""
    axes = canvas.made or ([canvas.host] if canvas.host else [])
    old = {id(artist) for ax in axes for artist in (*ax.lines, *ax.collections)}
    kind_of(result).draw(result, canvas)
    for ax in canvas.made if label or colour else ():
        for artist in (x for x in (*ax.lines, *ax.collections) if id(x) not in old):
            if colour:
                artist.set(color=colour)
            if label and not str(artist.get_label()).startswith("_"):
                artist.set_label(f"{plain(label)}: {artist.get_label()}")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize=8.5)


def _name(canvas: Canvas, captions: Iterable[str]) -> None:
    text = "; ".join(filter(None, dict.fromkeys(captions)))
    if text and canvas.host is None:
        canvas.figure.suptitle(text, fontsize=10, wrap=True)
    elif text and canvas.host is not None:
        canvas.host.set_title(f"{text}\n", fontsize=10)


def plot(
    result: Result | Sequence[Result],
    ax: Axes | None = None,
    *,
    label: str | Sequence[str] | None = None,
) -> Axes:
    """Draws any result, or several on top of each other.

    Args:
        result: a result, or a list of them. Each one that is overlaid gets a colour of its own.
        ax: matplotlib axes to draw on. A result with several panels divides up their space.
        label: for the legend; a list of them for a list of results.

    Returns:
        The first axes. Its `.figure` is the whole picture.

    >>> curves = [otoclab.run(otoclab.study("qubit", gamma=g)) for g in (1, 2)]
    >>> otoclab.plot(curves, label=["slow", "fast"]).figure.savefig("overlay.png")
    """
    results = list(result) if isinstance(result, list | tuple) else [cast(Result, result)]
    kinds = [kind_of(x) for x in results]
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

        canvas = Canvas(plt.figure(layout="constrained"))
    else:
        canvas = Canvas(cast(Any, ax.figure), ax)
    overlaid = len(results) > 1 or (ax is not None and bool(ax.lines) and kinds[0].overlays)
    for one, name in zip(results, labels, strict=True):
        _draw(one, canvas, name, _unused_colour(canvas, len(results)) if overlaid else None)
    _name(canvas, map(_caption, results))
    return canvas.first


def render(result: Result) -> Figure:
    """The picture, made without pyplot, so that it needs no screen and leaves no window open."""
    from matplotlib.figure import Figure

    canvas = Canvas(Figure(layout="constrained"))
    _draw(result, canvas, None, None)
    _name(canvas, [_caption(result)])
    return canvas.figure
