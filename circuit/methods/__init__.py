"""The fast ways to a correlator, which serve the `deep` engine and the limit alike."""

from circuit.methods._choice import METHODS, after_relaxation, plan_job, require
from circuit.methods._collocation import WIDEST, Section
from circuit.methods._convolution import (
    amplification,
    count_nodes,
    needs_two_replicas,
    sample_summand,
)
from circuit.methods._evolution import EVOLUTION, LAST_DIGITS, plan_evolution
from circuit.methods._hierarchy import can_skip_steps, plan_hierarchy, stacks_of
from circuit.methods._normalised import evaluate
from circuit.methods._protocol import (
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
from circuit.methods._splitting import IN_BLOCKS, WHOLE, plan_blocks
