"""`plot`, which loads matplotlib only when it is called."""

from typing import TYPE_CHECKING, Any

from circuit.runtime import Result
from otoclab._reports._canvas import Canvas
from otoclab._reports._kinds import kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(result: Result, ax: "Axes | None" = None) -> "Axes":
    """Draws any result, and returns its first axes; `.figure` is the whole picture.

    A result with several panels divides up the space of a given `ax`.
    """
    kind = kind_of(result)

    if ax is None:
        import matplotlib.pyplot as plt

        canvas = Canvas(plt.figure(layout="constrained"))
    else:
        host: Any = ax.figure
        canvas = Canvas(host, ax)
    kind.draw(result, canvas)
    return canvas.first


def render(result: Result) -> "Figure":
    """The picture, made without pyplot, so that it needs no screen and leaves no window open."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    kind_of(result).draw(result, Canvas(figure))
    return figure
