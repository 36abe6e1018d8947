"""The fast ways to a correlator, which serve the `deep` engine and the limit alike."""

from otoccore.methods._chooser import METHODS, after_relaxation, plan_job, require
from otoccore.methods._collocation import WIDEST, Section
from otoccore.methods._convolution import (
    amplification,
    count_nodes,
    needs_two_replicas,
    sample_summand,
)
from otoccore.methods._higher_orders import can_skip_steps, plan_hierarchy, stacks_of
from otoccore.methods._job import (
    CHANGING,
    CLOSED,
    CONSTANT,
    OPEN,
    Basis,
    Dynamics,
    Job,
    Maps,
    Method,
    Run,
    Summand,
    case_by_case,
    declared,
)
from otoccore.methods._normalised import evaluate
from otoccore.methods._reduced import EVOLUTION, LAST_DIGITS, plan_evolution
from otoccore.methods._splitting import IN_BLOCKS, WHOLE, plan_blocks
