"""Circuits as a quantum processor runs them: named gates, kinds of noise, and other libraries."""

from circuit.processors._listing import Listing, in_stages
from circuit.processors._named import GATE_NAMES, haar_gate, named_gate
from circuit.processors._noise import NOISE_KINDS, NoisyLayers, noise_kind
from circuit.processors._read_circuit import ReadCircuit
from circuit.processors._sources import layers, read_circuit
from circuit.processors._unitaries import MAX_GATES
