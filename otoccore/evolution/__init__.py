"""One operator, or some states, at every time: series, squaring, and the choice between them."""

from otoccore.evolution._bounds import Bounds, Generator, Maps, Rotation
from otoccore.evolution._faber import Series, plan_series
from otoccore.evolution._local_path import LocalPath, plan_local_paths
from otoccore.evolution._paths import (
    OperatorPath,
    SquaredPath,
    UnitaryPath,
    remove_trace,
    rms_norm,
    runs,
    sweep_together,
)
from otoccore.evolution._planning import PathMaker, Reading, plan_paths, series_work, unitary_bytes
from otoccore.evolution._powers import Powers, squaring_cost
from otoccore.evolution._series_path import SeriesPath
from otoccore.evolution._taylor import DRIVE_DEGREE, MOST_TERMS, TaylorSeries, gauss_rule
from otoccore.evolution._taylor_path import TaylorPath, shares_to_weights
