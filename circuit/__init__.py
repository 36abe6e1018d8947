"""The discrete A–C–E model: operators, the gate, replica maps, the transfer matrix, the engines."""

from circuit._ancilla import Ancilla
from circuit._checks import steps_for
from circuit._estimate import Estimate, estimate
from circuit._gate import Gate
from circuit._jumps import hermitian_jumps
from circuit._limits import TooLargeError
from circuit._model import Model
from circuit._otoc import CircuitOTOC, correlator, otoc
from circuit._pauli import pauli
from circuit._permutations import IDENTITY, SWAP
from circuit._results import AccuracyWarning
from circuit._sampling import SampledOTOC, sample_otoc
from circuit._transfer import boundary_states, folded_gate, replica_map, transfer_matrix

__all__ = [
    "IDENTITY",
    "SWAP",
    "AccuracyWarning",
    "Ancilla",
    "CircuitOTOC",
    "Estimate",
    "Gate",
    "Model",
    "SampledOTOC",
    "TooLargeError",
    "boundary_states",
    "correlator",
    "estimate",
    "folded_gate",
    "hermitian_jumps",
    "otoc",
    "pauli",
    "replica_map",
    "sample_otoc",
    "steps_for",
    "transfer_matrix",
]
