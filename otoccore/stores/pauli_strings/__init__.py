"""An operator on qubits as a list of the Pauli strings that matter, on any graph."""

from otoccore.stores.pauli_strings._string_store import AllPauliStrings, PauliStrings
