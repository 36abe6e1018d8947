"""The front: study files, the commands as functions, plots and saved results."""

from otoclab._calibrate import Calibration, calibrate
from otoclab._depth import DepthScaling, depth
from otoclab._figures import Figure, figure
from otoclab._plot import plot
from otoclab._run import Curves, run
from otoclab._storage import load, save
from otoclab._study import Study, study
from otoclab._sweep import Sweep, sweep
from otoclab._validate import Validation, validate

__all__ = [
    "Calibration",
    "Curves",
    "DepthScaling",
    "Figure",
    "Study",
    "Sweep",
    "Validation",
    "calibrate",
    "depth",
    "figure",
    "load",
    "plot",
    "run",
    "save",
    "study",
    "sweep",
    "validate",
]
