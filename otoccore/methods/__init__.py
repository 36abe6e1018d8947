"""The fast ways to a correlator, which serve the `deep` engine and the limit alike."""

from otoccore.methods._chooser import METHODS, plan_job
from otoccore.methods._convolution import (
    QUADRATURE,
    Convolution,
    amplification,
    count_nodes,
    kick,
    needs_two_replicas,
    plan_convolutions,
    with_values,
)
from otoccore.methods._doubling import DOUBLING
from otoccore.methods._echo import ECHO
from otoccore.methods._higher_orders import HIERARCHY, can_skip_steps
from otoccore.methods._job import EXACT_REVERSAL, Backward, Job, Method, Run, case_by_case
from otoccore.methods._normalised import (
    divides_out_a,
    plain_or_normalised,
    require_a_normalisation,
    sharpened,
)
from otoccore.methods._reduced import EVOLUTION, plan_evolution
from otoccore.methods._relaxation import after_relaxation
from otoccore.methods._sampling import Precision, Sampler
from otoccore.methods._splitting import WHOLE, plan_blocks
from otoccore.methods._way_back import require_a_way_back, require_an_echo
