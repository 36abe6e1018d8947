"""How each type of result is drawn."""

from collections.abc import Callable
from typing import Any

from circuit.runtime import Result
from otoclab._reports import _draw_checks as reports
from otoclab._reports import _draw_curves as curves
from otoclab._reports import _draw_figures as figures
from otoclab._reports._canvas import Canvas
from otoclab._reports._storage import type_name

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
