"""One operator, or some states, at every time: series, squaring, and the choice between them."""

from circuit.evolution._faber import Series, plan_series
from circuit.evolution._generators import Bounds, Generator
from circuit.evolution._hops import DRIVE_DEGREE, Rule, Slope, cross, gauss, hop_rule
from circuit.evolution._paths import (
    OperatorPath,
    SquaredPath,
    UnitaryPath,
    remove_trace,
    rms_norm,
    runs,
    sweep_together,
)
from circuit.evolution._planning import (
    STEP_BY_STEP,
    PathMaker,
    Reading,
    plan_paths,
    relaxation_time,
    unitary_bytes,
)
from circuit.evolution._powers import Powers, squaring_cost
from circuit.evolution._states import EigenPropagator, Propagator, random_states, values_on_states
