"""What each command computes, and its result."""

from otoclab._jobs._calibrate import Calibration, calibrate, calibration_cost
from otoclab._jobs._curves import Curves
from otoclab._jobs._figures import FIGURES, Curve, Figure, figure
from otoclab._jobs._front import Lightcone
from otoclab._jobs._grid import (
    Mean,
    Point,
    Sweep,
    asked_column,
    error_column,
    point_columns,
    with_varied,
)
from otoclab._jobs._lightcone import (
    as_moving_a,
    check_cone_options,
    lightcone,
    warn_of_unused_in_a_cone,
)
from otoclab._jobs._otoc import OTOC, otoc
from otoclab._jobs._run import MAX_POINTS, check_options, defaults, run, run_cost, samples_the_limit
from otoclab._jobs._size import OperatorSize, size
from otoclab._jobs._too_large import check_limits, vector_bytes
from otoclab._timing import FIXED_DT, FIXED_ERROR, FIXED_TIME, SIZE, DepthScaling, depth
from otoclab._validation import Validation, validate
