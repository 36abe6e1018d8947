"""The front: `otoc`, study files, the commands as functions, plots and saved results."""

from otoclab import _shadowing  # noqa: F401

# isort: split
from otoccore import runtime as _runtime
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
    calibrate,
    depth,
    figure,
    lightcone,
    otoc,
    run,
    size,
    validate,
)
from otoclab._reports import load, plot, save
from otoclab._studies import Study, study
from otoclab._sweeps import sweep

__all__ = [
    "OTOC",
    "Calibration",
    "Curves",
    "DepthScaling",
    "Figure",
    "Lightcone",
    "OperatorSize",
    "Study",
    "Sweep",
    "Validation",
    "calibrate",
    "depth",
    "figure",
    "lightcone",
    "load",
    "otoc",
    "plot",
    "run",
    "save",
    "size",
    "study",
    "sweep",
    "validate",
]


__version__ = _runtime.version_of("otoclab")
