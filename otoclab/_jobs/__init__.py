"""What each command computes, and its result."""

from otoclab._jobs._calibrate import Calibration, calibrate
from otoclab._jobs._depth import FIXED_DT, FIXED_TIME, SIZE, DepthScaling, depth
from otoclab._jobs._figures import FIGURES, Curve, Figure, figure
from otoclab._jobs._grid import Point, Sweep
from otoclab._jobs._run import Curves, check_options, defaults, run, run_cost
from otoclab._jobs._validate import Validation, validate

__all__ = [
    "FIGURES",
    "FIXED_DT",
    "FIXED_TIME",
    "SIZE",
    "Calibration",
    "Curve",
    "Curves",
    "DepthScaling",
    "Figure",
    "Point",
    "Sweep",
    "Validation",
    "calibrate",
    "check_options",
    "defaults",
    "depth",
    "figure",
    "run",
    "run_cost",
    "validate",
]
