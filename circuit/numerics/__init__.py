"""Series, checkpoints and quadrature. Nothing here knows a model or a gate."""

from circuit.numerics._checkpoints import Checkpoints
from circuit.numerics._collocation import Grid, collocate, plan_grid
from circuit.numerics._convolution import Term, closed_values, count_nodes
from circuit.numerics._faber import Series, plan_series
from circuit.numerics._generators import Bounds
from circuit.numerics._interpolation import interpolated, resolving_times
from circuit.numerics._passes import Schedule, at_each_position, has_source, run_passes
from circuit.numerics._paths import OperatorPath, UnitaryPath, View, rms_norm
from circuit.numerics._planning import closed_work, plan_path, timed_path, unitary_bytes
from circuit.numerics._powers import Powers, squaring_cost
from circuit.numerics._reading import one_replica_values, read_path, two_point
from circuit.numerics._real_form import RealForm, compiled_two_level
from circuit.numerics._recurrence import Recurrence, matrix_recurrence
from circuit.numerics._states import EigenPropagator, Propagator, random_states, values_on_states
from circuit.numerics._statistics import mean_and_stderr
from circuit.numerics._two_replicas import plan_otoc, two_replica_values

__all__ = [
    "Bounds",
    "Checkpoints",
    "EigenPropagator",
    "Grid",
    "OperatorPath",
    "Powers",
    "Propagator",
    "RealForm",
    "Recurrence",
    "Schedule",
    "Series",
    "Term",
    "UnitaryPath",
    "View",
    "at_each_position",
    "closed_values",
    "closed_work",
    "collocate",
    "compiled_two_level",
    "count_nodes",
    "has_source",
    "interpolated",
    "matrix_recurrence",
    "mean_and_stderr",
    "one_replica_values",
    "plan_grid",
    "plan_otoc",
    "plan_path",
    "plan_series",
    "random_states",
    "read_path",
    "resolving_times",
    "rms_norm",
    "run_passes",
    "squaring_cost",
    "timed_path",
    "two_point",
    "two_replica_values",
    "unitary_bytes",
    "values_on_states",
]
