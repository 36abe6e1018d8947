"""Each quantity of the limit written once, for any store; and the error of its value."""

from continuum.local._on_a_store import WordSum, plan_on
from continuum.local._word import commutator_words, mean_square, variance
