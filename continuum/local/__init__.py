"""Each quantity of the limit written once, for any store; and the error of its value."""

from continuum.local._on_a_store import WordSum, plan_on, systems_record
from continuum.local._refinement import TRUSTED_ERROR
from continuum.local._runs import size_rows
from continuum.local._schedule import Schedule
from continuum.local._word import commutator_words, mean_square, variance
