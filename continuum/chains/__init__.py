"""The limit on long chains, by matrix products. `max_bond` selects it."""

from continuum.chains._chain_values import ChainValues, chain_inputs, chain_requests, chain_values
from continuum.chains._chain_words import Word, chain_word, commutator_words
from continuum.chains._refinement import TRUSTED_ERROR
