"""The discrete A–C–E model: operators, the gate, replica maps, the transfer matrix, the engines."""

from circuit._ancilla import Ancilla
from circuit._cycle import Cycle
from circuit._folding import folded_gate, replica_map
from circuit._gate import Gate
from circuit._layer import Layer
from circuit._model import Model
from circuit._moments import free_cumulants, moment
from circuit._otoc import correlator, otoc
from circuit._thermal import thermal_state
from circuit._transfer import transfer_matrix
from circuit.drawn import SampledOTOC, sample_otoc
from circuit.engines import CircuitOTOC, Estimate, estimate
from circuit.processors import layers
from circuit.replicas import IDENTITY, SWAP, FreeCumulants, boundary_states
from otoccore.expressions import Lattice, lattice, pauli, terms
from otoccore.operators import Terms, hermitian_jumps
from otoccore.runtime import AccuracyWarning, TooLargeError, steps_for

__all__ = [
    "IDENTITY",
    "SWAP",
    "AccuracyWarning",
    "Ancilla",
    "CircuitOTOC",
    "Cycle",
    "Estimate",
    "FreeCumulants",
    "Gate",
    "Lattice",
    "Layer",
    "Model",
    "SampledOTOC",
    "Terms",
    "TooLargeError",
    "boundary_states",
    "correlator",
    "estimate",
    "folded_gate",
    "free_cumulants",
    "hermitian_jumps",
    "lattice",
    "layers",
    "moment",
    "otoc",
    "pauli",
    "replica_map",
    "sample_otoc",
    "steps_for",
    "terms",
    "thermal_state",
    "transfer_matrix",
]
