"""From a problem to a plan on state vectors or by sampling. Refusals come before any work."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuum._problem import Problem, Sampling, Solution, Solver
from continuum.local import systems_record
from continuum.sampling._asked import Asked
from continuum.sampling._averaging import (
    DrawTasks,
    Mean,
    Sampler,
    Task,
    averaged,
    cost_of_level,
    counts_for,
    drawn_here,
    looks,
    mean_of,
)
from continuum.sampling._jumps_in_a_store import JumpsInAStore
from continuum.sampling._on_states import VECTORS, OnStates
from continuum.sampling._operator_jumps import OperatorJumps
from continuum.sampling._register import dims_of
from continuum.sampling._route import Way
from otoccore.methods import require_a_normalisation
from otoccore.runtime import (
    Array,
    Plan,
    TooLargeError,
    Work,
    choose,
    costs,
    is_a_default,
    progress_bar,
    slices,
    warn_if_missed,
)
from otoccore.stores import STORES, selected_store

_OTHER_QUANTITIES = "or use bath='echo' or 'reduced', which can be sampled with any jumps"
_SECONDS_IN_A_BATCH = 2.0  # for a cluster, whose workers each prepare the sampler anew
_MOST_BATCHES = 1000


def _refuse_decay(what: str) -> ValueError:
    return ValueError(
        f"{what} can be sampled only with Hermitian jumps that each have one coefficient, and this "
        f"model decays or has a jump with several; leave out samples and use a small system, "
        f"{_OTHER_QUANTITIES}"
    )


def _for_the_scrambling_bath(problem: Problem, asked: Asked, way: Way) -> list[Sampler]:
    if way.decays:
        raise _refuse_decay("scrambling baths")
    if problem.state is not None or problem.replicas > 2:
        raise ValueError(
            "scrambling baths can be sampled only at infinite temperature and for two replicas; "
            f"leave out samples, or draw a finite bath as in dt=0.01, bath=4; {_OTHER_QUANTITIES}"
        )
    if problem.limits:
        return [JumpsInAStore(problem, asked, selected_store(problem.limits))]
    found: list[Sampler] = [OperatorJumps(problem, asked, way)]
    for store in (store for store in STORES if store.takes_samples and not store.keyword):
        with contextlib.suppress(ValueError, TooLargeError):
            found.append(JumpsInAStore(problem, asked, store))
    return found


def _samplers(problem: Problem, asked: Asked) -> list[Sampler]:
    """Those that can give the problem."""
    if problem.limits and not (store := selected_store(problem.limits)).takes_samples:
        raise ValueError(f"{store.keyword} takes no samples; leave out one of them")
    ways = [Way(system, problem.times, dims_of(problem.system)) for system in problem.ways]
    baths_differ = problem.replicas > 1 and not ways[0].closed
    if baths_differ and problem.bath == "infinite":
        return _for_the_scrambling_bath(problem, asked, ways[0])
    if given := " and ".join(problem.limits):
        raise ValueError(
            f"{given} and samples stand together only for scrambling baths; leave out one of them"
        )
    if baths_differ and problem.bath == "fresh" and ways[0].decays:
        raise _refuse_decay("fresh ancillas")
    return [OnStates(problem, asked, ways)]


def _batch(problem: Problem, name: str, tasks: Sequence[Task]) -> Array:
    """What a worker of a cluster runs."""
    assert problem.sampling is not None
    (sampler,) = (x for x in _samplers(problem, Asked(problem)) if x.name == name)
    return np.array([sampler.sample(problem.sampling.seed, task) for task in tasks])


def _drawn_elsewhere(
    problem: Problem, sampler: Sampler, tasks: Sequence[Task], done: Callable[[Task], object]
) -> list[Array]:
    assert problem.sampling is not None
    assert problem.sampling.spread is not None
    alone = replace(problem, sampling=problem.sampling._replace(spread=None))
    quick = _SECONDS_IN_A_BATCH / sampler.cost()[0].seconds
    length = math.ceil(max(len(tasks) / _MOST_BATCHES, min(quick, len(tasks) / 16)))
    batches = [tasks[some] for some in slices(len(tasks), length)]
    jobs = [partial(_batch, alone, sampler.name, batch) for batch in batches]
    found = problem.sampling.spread(jobs, lambda number: [*map(done, batches[number])])
    return [values for batch in found for values in batch]


def _warn_if_missed(problem: Problem, found: Mean, samples: int | None) -> None:
    """Samples have no tolerance, unless the user gives one."""
    if np.isinf(found.error).any():
        lost = problem.times[np.isinf(found.error).any(axis=0)][0]
        reason = f"the normalisation is lost in its own error at t = {lost:g}"
        cure = "use more samples, or earlier times" if samples else "ask for other times"
        warn_if_missed(np.inf, 1.0, f"{reason}; {cure}", stacklevel=6)
    elif samples is None:
        warn_if_missed(found.error, problem.tol, "most of it is round-off", stacklevel=6)
    elif not is_a_default(problem.tol):
        needed = samples * (found.error.max() / problem.tol) ** 2
        cure = f"that takes about {needed:.0g} samples"
        if found.stderr.max() < found.error.max() / 2:
            cure = "most of it is not statistical, so more samples would not cure it"
        warn_if_missed(found.error, problem.tol, cure, stacklevel=6)


def _mean(problem: Problem, asked: Asked, sampler: Sampler, progress: bool) -> tuple[Mean, int]:
    sampling = problem.sampling or Sampling(1, 0)
    stops = [sampling.samples] if is_a_default(problem.tol) else looks(sampling.samples)
    draw: DrawTasks = partial(drawn_here, sampler, sampling.seed)
    if sampling.spread and not sampler.exact:
        draw = partial(_drawn_elsewhere, problem, sampler)

    def mean(levels: Sequence[Array]) -> Mean:
        if sampler.exact and problem.normalised:
            least = float(abs(levels[0][0, len(asked.cases) : -1]).max(axis=1).min())
            replaced = "B" if asked.divides_out_a else "A"
            require_a_normalisation(least, float(sampler.fixed_error().max()), replaced)
        return mean_of(sampler, levels, len(asked.cases), asked.real)

    with progress_bar(progress, sampler.name) as advance:
        return averaged(sampler, draw, [1] if sampler.exact else stops, mean, problem.tol, advance)


def _solve(problem: Problem, asked: Asked, sampler: Sampler, progress: bool) -> Solution:
    found, samples = _mean(problem, asked, sampler, progress)
    _warn_if_missed(problem, found, None if sampler.exact else samples)
    full, stderr, error = (
        np.where(asked.sizes[:, None], x, 0) * asked.sizes[:, None] for x in found
    )
    on_states = sampler if isinstance(sampler, OnStates) else None
    closed = bool(on_states and on_states.closed and problem.backward is None)
    is_reduced = closed or problem.bath == "reduced" or problem.replicas == 1
    reduced = full if is_reduced else full * np.nan

    def record() -> dict[str, Any]:
        of_the_state = on_states.state.record() if on_states else {}
        drawn = {} if problem.sampling is None else {"samples_drawn": samples}
        return systems_record(problem) | asked.record() | of_the_state | drawn

    method = sampler.name if sampler.exact else f"{sampler.name}, {samples} samples"
    return Solution(full, reduced, full - reduced, error, method, closed, record, stderr=stderr)


def _plan_of(problem: Problem, asked: Asked, sampler: Sampler) -> Plan[Solver]:
    samples = 1 if sampler.exact or problem.sampling is None else problem.sampling.samples
    if samples < 2 and not sampler.exact:
        raise ValueError(
            "one sample gives no error, unless the system is closed and its state is pure; give "
            "samples=16 or more"
        )
    work, size = sampler.cost()
    counts = counts_for(samples, sampler.has_a_step)
    work *= sum(count * cost_of_level(level) for level, count in enumerate(counts))
    work += Work.lasting(costs.LOADING_SECONDS)
    size += 100.0 * samples * (len(asked.words) + 3) * len(problem.times)
    return Plan(sampler.name, work, size, partial(_solve, problem, asked, sampler))


def plan_by_sampling(problem: Problem) -> Plan[Solver]:
    """The best for a problem that has `sampling`. It raises if none can give it at any cost."""
    asked = Asked(problem)
    return choose([_plan_of(problem, asked, x) for x in _samplers(problem, asked)])


def _may_be_a_ket(state: Any) -> bool:
    """A density matrix would have to be diagonalised, only to find out."""
    shape = getattr(state, "shape", ())
    return state is not None and not (len(shape) == 2 and min(shape) > 1)


def exact_plan_on_vectors(problem: Problem) -> Plan[Solver] | None:
    """None unless the system is closed and its state is pure."""
    has_jumps = any(model.may_have_jumps for way in problem.ways for model in way.models)
    needs_two_runs = problem.backward is not None and problem.wants_reduced
    if has_jumps or needs_two_runs or not _may_be_a_ket(problem.state):
        return None
    asked = Asked(problem)
    (sampler,) = _samplers(problem, asked)
    return replace(_plan_of(problem, asked, sampler), name=VECTORS) if sampler.exact else None
