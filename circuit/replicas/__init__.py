"""Permutations of replicas, and the weights of the three baths."""

from circuit.replicas._baths import Sectors, assemble, bath_sectors, count_sectors
from circuit.replicas._boundaries import boundaries, boundary_states
from circuit.replicas._permutations import IDENTITY, SWAP, as_permutation, distance, loops

__all__ = [
    "IDENTITY",
    "SWAP",
    "Sectors",
    "as_permutation",
    "assemble",
    "bath_sectors",
    "boundaries",
    "boundary_states",
    "count_sectors",
    "distance",
    "loops",
]
