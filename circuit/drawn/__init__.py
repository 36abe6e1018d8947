"""The whole circuit with its Haar-random gates drawn one by one, as a unitary or on states."""

from circuit.drawn._haar import SampledOTOC, sample_otoc
