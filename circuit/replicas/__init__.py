"""Permutations of replicas, and the weights of the baths."""

from circuit.replicas._baths import MAX_REPLICATED, Sectors, assemble, bath_sectors, count_sectors
from circuit.replicas._boundaries import boundaries, boundary_states
from circuit.replicas._cumulants import FreeCumulants, as_order, cumulants_of, require_cumulants
from circuit.replicas._permutations import (
    IDENTITY,
    SWAP,
    Sector,
    as_sector,
    distance,
    loops,
    loops_begun,
    ties,
)
from circuit.replicas._squares import (
    commutator_squares,
    require_infinite_temperature,
    with_crossed_term,
)
from circuit.replicas._words import Words
