"""The mean of samples, and its standard error."""

import numpy as np

from otoccore.runtime import EPS, Array


def mean_and_stderr(samples: Array) -> tuple[Array, Array]:
    """Over the first axis. The standard error is never below round-off, for values of size 1."""
    scatter = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return samples.mean(axis=0), np.maximum(scatter, 64 * EPS)
