"""Permutations of replicas, and the weights of the three baths."""

from circuit.replicas._baths import Scheme, assemble, count_sectors, scheme
from circuit.replicas._permutations import IDENTITY, SWAP, as_permutation, distance, loops

__all__ = [
    "IDENTITY",
    "SWAP",
    "Scheme",
    "as_permutation",
    "assemble",
    "count_sectors",
    "distance",
    "loops",
    "scheme",
]
