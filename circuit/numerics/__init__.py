"""Series, checkpoints and quadrature. Nothing here knows a model or a gate."""

from circuit.numerics._checkpoints import Checkpoints
from circuit.numerics._convolution import Term, closed_values
from circuit.numerics._faber import Series, plan_series
from circuit.numerics._generators import Bounds
from circuit.numerics._paths import OperatorPath, UnitaryPath
from circuit.numerics._planning import (
    closed_work,
    held_bytes,
    plan_paths,
    timed_path,
    unitary_bytes,
)
from circuit.numerics._powers import Powers, squaring_cost
from circuit.numerics._reading import PATH_TOLERANCE, read_path, two_point
from circuit.numerics._states import EigenPropagator, Propagator
from circuit.numerics._statistics import mean_and_stderr
from circuit.numerics._two_replicas import plan_otoc, two_replica_values

__all__ = [
    "PATH_TOLERANCE",
    "Bounds",
    "Checkpoints",
    "EigenPropagator",
    "OperatorPath",
    "Powers",
    "Propagator",
    "Series",
    "Term",
    "UnitaryPath",
    "closed_values",
    "closed_work",
    "held_bytes",
    "mean_and_stderr",
    "plan_otoc",
    "plan_paths",
    "plan_series",
    "read_path",
    "squaring_cost",
    "timed_path",
    "two_point",
    "two_replica_values",
    "unitary_bytes",
]
