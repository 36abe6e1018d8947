"""One operator, or some states, at every time: series, squaring, and the choice between them."""

from circuit.evolution._faber import Series, plan_series
from circuit.evolution._generators import Bounds, Generator
from circuit.evolution._paths import (
    OperatorPath,
    Plan,
    SquaredPath,
    UnitaryPath,
    View,
    rms_norm,
    runs,
)
from circuit.evolution._planning import (
    Reading,
    closed_work,
    make_path,
    plan_path,
    plan_paths,
    relaxation_time,
    timed_path,
    unitary_bytes,
)
from circuit.evolution._powers import Powers, squaring_cost
from circuit.evolution._states import EigenPropagator, Propagator, random_states, values_on_states
