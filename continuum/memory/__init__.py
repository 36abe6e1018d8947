"""A bath with memory: the mean of a word, along its path through time."""

from continuum.memory._bath_mean import NAME, SMALLER, BathMean
from continuum.memory._course import Course
from continuum.memory._word_paths import Word, echo_word, state_word, word_at
