"""The one list of result types: how each is named in files, and drawn."""

from collections.abc import Callable
from typing import Any, NamedTuple

from circuit import SampledOTOC
from circuit.engines import CircuitOTOC, Estimate
from circuit.replicas import FreeCumulants
from continuum import ClosedCorrelator, ContinuumOTOC, Multitime
from continuum.convergence import Convergence
from otoclab._jobs import (
    OTOC,
    Calibration,
    Curves,
    DepthScaling,
    Figure,
    Lightcone,
    OperatorSize,
    Sweep,
    Validation,
)
from otoclab._reports._canvas import Canvas
from otoclab._reports._draw_checks import (
    draw_convergence,
    draw_depth,
    draw_estimate,
    draw_validation,
)
from otoclab._reports._draw_cones import draw_lightcone
from otoclab._reports._draw_curves import (
    draw_calibration,
    draw_cumulants,
    draw_mean,
    draw_multitime,
    draw_otoc,
    draw_run,
    draw_value,
)
from otoclab._reports._draw_figures import draw_figure
from otoclab._reports._draw_sizes import draw_size
from otoclab._reports._draw_sweeps import draw_sweep


class Kind(NamedTuple):
    name: str  # in saved files, so it must never change
    cls: type
    draw: Callable[[Any, Canvas], None]
    overlays: bool = True  # whether its drawing can take one colour, to stand beside others


KINDS = (
    Kind("calibration", Calibration, draw_calibration),
    Kind("circuit_otoc", CircuitOTOC, draw_otoc),
    Kind("closed_correlator", ClosedCorrelator, draw_mean),
    Kind("continuum_otoc", ContinuumOTOC, draw_otoc),
    Kind("convergence", Convergence, draw_convergence),
    Kind("curves", Curves, draw_run),
    Kind("depth_scaling", DepthScaling, draw_depth, overlays=False),
    Kind("estimate", Estimate, draw_estimate, overlays=False),
    Kind("figure", Figure, draw_figure, overlays=False),
    Kind("free_cumulants", FreeCumulants, draw_cumulants),
    Kind("lightcone", Lightcone, draw_lightcone, overlays=False),
    Kind("multitime", Multitime, draw_multitime, overlays=False),
    Kind("operator_size", OperatorSize, draw_size),
    Kind("otoc", OTOC, draw_value),
    Kind("sampled_otoc", SampledOTOC, draw_mean),
    Kind("sweep", Sweep, draw_sweep, overlays=False),
    Kind("validation", Validation, draw_validation, overlays=False),
)


def kind_of(result: object) -> Kind:
    for kind in KINDS:
        if type(result) is kind.cls:
            return kind
    raise TypeError(f"expected a result, such as that of converge, got {type(result).__name__}")
