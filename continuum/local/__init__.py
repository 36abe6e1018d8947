"""The limit on long chains, by matrix products. `max_bond` selects it."""

from continuum.local._on_a_store import ChainValues, chain_inputs, chain_requests, chain_values
from continuum.local._refinement import TRUSTED_ERROR
from continuum.local._word import Word, chain_word, commutator_words
