"""One operator, or some states, at every time: series, squaring, and the choice between them."""

from otoccore.evolution._bounds import Bounds, Generator
from otoccore.evolution._faber import Series, plan_series
from otoccore.evolution._paths import (
    OperatorPath,
    SquaredPath,
    UnitaryPath,
    remove_trace,
    rms_norm,
    runs,
    sweep_together,
)
from otoccore.evolution._planning import (
    STEP_BY_STEP,
    PathMaker,
    Reading,
    plan_paths,
    relaxation_time,
    unitary_bytes,
)
from otoccore.evolution._powers import Powers, squaring_cost
from otoccore.evolution._propagators import (
    EigenPropagator,
    Propagator,
    random_states,
    values_on_states,
)
from otoccore.evolution._taylor import DRIVE_DEGREE, Rule, Slope, cross, gauss, hop_rule
