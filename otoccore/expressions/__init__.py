"""Operators from text, such as "Z[i]*Z[i+1] + h*X[i]"."""

from otoccore.expressions._evaluate import (
    evaluate_each,
    evaluate_number,
    evaluate_operator,
    named_sites,
    sums_over_sites,
)
from otoccore.expressions._lattice import (
    NO_PATH,
    Lattice,
    as_grid,
    as_lattice,
    disjoint_classes,
    sites_in,
)
from otoccore.expressions._parameters import declared_names, is_disorder, with_parameters
from otoccore.expressions._parity import EVEN, MIXED, ODD, fermion_parity, parity_operator
from otoccore.expressions._pauli import lattice, pauli, terms
from otoccore.expressions._scope import (
    RESERVED,
    Drawn,
    Scope,
    as_local_dim,
    as_periodic,
    as_sites,
    as_switch,
    checked_operators,
)
from otoccore.expressions._symbols import Drives, evaluate_driven
from otoccore.expressions._syntax import MODES, names_in
from otoccore.expressions._unit_cells import as_lattice_name
