"""How each type of result is drawn."""

from collections.abc import Callable
from typing import Any

from circuit._results import Result
from otoclab._drawing import curves, figures, reports
from otoclab._drawing.canvas import Canvas
from otoclab._storage import type_name

_PAINTERS: dict[str, Callable[[Any, Canvas], None]] = {
    "calibration": curves.calibration,
    "circuit_otoc": curves.otoc,
    "closed_correlator": curves.mean,
    "continuum_otoc": curves.otoc,
    "convergence": reports.convergence,
    "curves": curves.run,
    "depth_scaling": reports.depth,
    "estimate": reports.estimate,
    "figure": figures.figure,
    "sampled_otoc": curves.mean,
    "sweep": curves.sweep,
    "validation": reports.validation,
}


def draw(result: Result, canvas: Canvas) -> None:
    _PAINTERS[type_name(result)](result, canvas)
