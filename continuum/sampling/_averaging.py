"""The loop around one sample: how many to draw, their mean, and its error.

Where the noise has a time step, the mean is that of multilevel Monte Carlo. Most samples take the
coarsest step, at the level 0. A sample of each higher level is the *change* from halving the step
once more, for one draw of the noise. The changes scatter little, so few are needed. More samples
bring in more levels, so the bias stays below the standard error, and no sample is drawn again.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.runtime import EPS, Advance, Array, Work, cores, memory_limit, shared_cores

# The samples of the level 1 are fewer by the first, and those of each later level by the second.
# That is near the least cost on the paper's chain.
_FEWER_CHANGES = 8
_FEWER_AT_EACH_LEVEL = 4
_FEWEST_CHANGES = 4
_FIRST_LOOK = 16  # at the error, to see if it meets `tol`; fewer samples can agree by chance
# No sample may have met an event of the chance 1/samples. We allow for its changing one by this.
_UNSEEN_CHANGE = 1.5
_CLEAR_OF_ZERO = 3.0  # a denominator within so many errors of 0 gives a ratio no bound


class Task(NamedTuple):
    """One sample of one level."""

    level: int
    number: int


class Sampler(ABC):
    """It gives samples for operators of norm 1, with the axes (word, output).

    Attributes:
        name: that in a result's `method`.
        exact: whether all its samples are the same.
        has_a_step: whether it has levels above 0.
        threads_pay: whether a sample's arrays are large enough for threads to gain.
    """

    name: str
    exact = False
    has_a_step = False
    threads_pay = True

    @abstractmethod
    def sample(self, seed: int, task: Task) -> Array:
        """It depends on nothing but its arguments. A last row may hold a bound on its own error."""

    @abstractmethod
    def cost(self) -> tuple[Work, float]:
        """The work and the bytes of one sample at the level 0."""

    @abstractmethod
    def fixed_error(self) -> Array:
        """By output, the error that every sample has: that of the series, and of the drive."""

    @abstractmethod
    def chance_of_a_jump(self) -> Array:
        """By output, a bound on the probability that a sample holds any jump."""


def counts_for(samples: int, has_a_step: bool) -> list[int]:
    """How many samples each level takes."""
    if not has_a_step:
        return [samples]
    counts = [samples, min(samples, max(_FEWEST_CHANGES, samples // _FEWER_CHANGES))]
    while counts[-1] // _FEWER_AT_EACH_LEVEL >= _FEWEST_CHANGES:
        counts.append(counts[-1] // _FEWER_AT_EACH_LEVEL)
    return counts


def cost_of_level(level: int) -> float:
    """A change takes a run with its own step, and one with twice that."""
    return 1.5 * 2**level if level else 1.0


def looks(samples: int) -> list[int]:
    """The numbers of samples at which to see whether `tol` is met. Each is a quarter more."""
    found = [_FIRST_LOOK]
    while found[-1] < samples:
        found.append(4 * round(found[-1] * 1.25 / 4))
    return [*found[:-1], samples]


class Mean(NamedTuple):
    """`error` is the standard error, plus the bias of the steps and cuts, but not of a ratio."""

    value: Array
    stderr: Array
    error: Array


def _jackknife(levels: Sequence[Array], function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """A function of the sum of the levels' means, and its standard error."""
    total = np.sum([level.mean(axis=0) for level in levels], axis=0)
    variance = 0.0
    for level in (x for x in levels if len(x) > 1):
        without_each = function(total + (level.mean(axis=0) - level) / (len(level) - 1))
        variance += (len(level) - 1) * without_each.var(axis=0)
    value = function(total)
    return value, np.sqrt(variance + np.zeros(value.shape))


def mean_of(sampler: Sampler, levels: Sequence[Array], cases: int, real: bool) -> Mean:
    """From each level's samples, with the axes (sample, row, output).

    The rows are the cases; then their denominators, or one for them all, if they are normalised;
    and last a bound on each sample's own error.
    """
    fixed = sampler.fixed_error() + abs(sum(level[:, -1].mean(axis=0) for level in levels))
    levels = [level[:, :-1].real if real else level[:, :-1] for level in levels]
    unseen = _UNSEEN_CHANGE * np.minimum(sampler.chance_of_a_jump(), 1 / len(levels[0]))
    is_a_ratio = levels[0].shape[1] > cases

    def value_of(means: Array) -> Array:
        return means[..., :cases, :] / means[..., cases:, :] if is_a_ratio else means

    with np.errstate(all="ignore"):
        value, stderr = _jackknife(levels, value_of)
        bias = np.zeros(value.shape)
        if len(levels) > 1:  # each halving leaves a third of the change that it made
            bias = abs(value - _jackknife(levels[:-1], value_of)[0]) / 3
        if not is_a_ratio:
            stderr = np.maximum(np.maximum(stderr, unseen), 0 if sampler.exact else 64 * EPS)
            return Mean(value + 0j, stderr, stderr + bias + fixed)

        denominator, scatter = _jackknife([x[:, cases:] for x in levels], lambda x: x)
        doubt = (np.maximum(scatter, unseen) + fixed) / abs(denominator)
        gain = np.maximum(1, abs(value)) / abs(denominator)
        # Fieller's interval of a ratio is wider than the linear one by about 1/√(1 − (z·doubt)²),
        # at z errors. We take z = 2.
        stderr = np.maximum(stderr, gain * unseen) / np.sqrt(1 - (2 * doubt) ** 2)
        error = stderr + bias + 2 * gain * fixed
    bounded = (_CLEAR_OF_ZERO * doubt < 1) & np.isfinite(error)
    return Mean(value + 0j, np.where(bounded, stderr, np.inf), np.where(bounded, error, np.inf))


def drawn_here(
    sampler: Sampler, seed: int, tasks: Sequence[Task], done: Callable[[Task], object]
) -> list[Array]:
    """On this machine. Each core takes whole samples if they fit, and else the cores share each."""
    found: dict[Task, Array] = {}

    def draw(task: Task) -> None:
        found[task] = sampler.sample(seed, task)
        done(task)

    fits = cores() * sampler.cost()[1] <= memory_limit()
    with shared_cores(sampler.threads_pay and fits and len(tasks) >= cores()) as each:
        each(draw, sorted(tasks, reverse=True))  # the longest first
    return [found[task] for task in tasks]


# It takes some tasks and a function to call as each ends, and gives their samples.
DrawTasks = Callable[[Sequence[Task], Callable[[Task], object]], list[Array]]


def averaged(
    sampler: Sampler,
    draw: DrawTasks,
    stops: Sequence[int],
    mean: Callable[[Sequence[Array]], Mean],
    tol: float,
    advance: Advance,
) -> tuple[Mean, int]:
    """The mean at the first of the `stops` at which it meets `tol`, and that number of samples."""
    most = counts_for(stops[-1], sampler.has_a_step)
    whole_cost = sum(count * cost_of_level(level) for level, count in enumerate(most))
    done = functools.partial(_report, advance, whole_cost)
    levels: list[list[Array]] = [[] for _ in most]
    for samples in stops:
        counts = enumerate(counts_for(samples, sampler.has_a_step))
        tasks = [Task(x, n) for x, count in counts for n in range(len(levels[x]), count)]
        for task, values in zip(tasks, draw(tasks, done), strict=True):
            levels[task.level].append(values)
        found = mean([np.array(level) for level in levels if level])
        if found.error.max() <= tol:
            break
    return found, samples


def _report(advance: Advance, whole_cost: float, task: Task) -> None:
    advance(cost_of_level(task.level) / whole_cost)
