"""Series, checkpoints and quadrature. Nothing here knows a model or a gate."""

from circuit.numerics._checkpoints import Checkpoints
from circuit.numerics._convolution import (
    Term,
    b_side_paths,
    closed_values,
    count_nodes,
    open_values,
    plan_otoc,
)
from circuit.numerics._faber import Series, plan_series
from circuit.numerics._generators import Bounds
from circuit.numerics._paths import OperatorPath, UnitaryPath
from circuit.numerics._planning import make_path, plan_paths, unitary_bytes
from circuit.numerics._powers import Powers, squaring_cost
from circuit.numerics._reading import PATH_TOLERANCE, read_path, two_point
from circuit.numerics._statistics import mean_and_stderr

__all__ = [
    "PATH_TOLERANCE",
    "Bounds",
    "Checkpoints",
    "OperatorPath",
    "Powers",
    "Series",
    "Term",
    "UnitaryPath",
    "b_side_paths",
    "closed_values",
    "count_nodes",
    "make_path",
    "mean_and_stderr",
    "open_values",
    "plan_otoc",
    "plan_paths",
    "plan_series",
    "read_path",
    "squaring_cost",
    "two_point",
    "unitary_bytes",
]
