"""The size distribution of an evolved operator."""

from continuum.sizes._distribution import ERRORS_IN_A_WEIGHT, evolved_sizes
