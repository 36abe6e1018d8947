"""What an engine is: a method for a gate, which users can name."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.engines._gate_dynamics import GateDynamics, gate_of
from circuit.replicas import Sectors, bath_sectors, count_sectors
from otoccore.methods import Backward, Job, Method, require_a_way_back
from otoccore.operators import Observables
from otoccore.runtime import (
    EPS,
    Array,
    Bath,
    Work,
    as_bath,
    as_steps,
    product_work,
    real,
)


class Scaling(NamedTuple):
    """The powers with which an engine's cost grows."""

    time_in_dim: float
    memory_in_dim: float
    time_in_depth: float  # at fixed Δt
    time_in_refinement: float  # in the depth, at fixed t


@dataclass(frozen=True, kw_only=True)
class Engine(Method):
    """`independent` promises that it shares no propagation or quadrature with the formula.

    `scaling` takes the number of replicas. An engine that `sees_relaxation` stops once the
    operators no longer change, and so checks the limit on time itself.
    """

    independent: bool
    scaling: Callable[[int], Scaling]
    sees_relaxation: bool = False

    @property
    def replicated(self) -> bool:
        """Whether it holds the replicated state."""
        return self.scaling(2).memory_in_dim > 2


def needs_no_replicated_state(job: Job) -> str:
    if job.bath not in ("infinite", "echo", "reduced"):
        return "bath='scrambling', 'echo' or 'reduced'"
    if job.several_baths:
        return "a single environment, or else bath='echo' or 'reduced'"
    return ""


def sectors_of(job: Job) -> Sectors:
    return bath_sectors(job.replicas, job.bath, gate_of(job).ancilla_dims)


def counts_of(job: Job) -> tuple[int, int]:
    """The numbers of those sectors and of their terms, without listing them."""
    return count_sectors(job.replicas, job.bath, len(gate_of(job).ancillas))


def stepping_error(job: Job, sectors: int = 2) -> Array:
    """The round-off at each depth, for an engine that makes no other approximation."""
    size = job.replicas * max(1.0, sectors / 2) ** 0.5
    gate = gate_of(job)
    step = max(x.rounding for x in gate.sample(job.depth))
    turns = 0.0 if gate.constant else 4 * EPS * gate.dim**0.5  # into each gate's basis, and back
    return np.asarray(size * ((step + turns) * job.ends + 16 * EPS))


def building_work(job: Job) -> Work:
    """That of the gates, if each step has its own."""
    gate = gate_of(job)
    built = min(gate.changes(job.length), gate.period)
    return (product_work(gate.dim, 10 * gate.kraus_count) + Work(calls=500)) * built


def shared_depths(job: Job) -> list[Array]:
    """The indices of the depths, in groups that differ by whole periods and so share A's path."""
    phases = job.ends % gate_of(job).period
    return [np.flatnonzero(phases == phase) for phase in np.unique(phases)]


def steps_of_a(job: Job) -> float:
    """The steps that A takes for all the depths."""
    period = gate_of(job).period
    _, last = np.unique(job.ends[::-1] % period, return_index=True)
    return float(job.ends[::-1][last].sum())


def back_from(gate: Gate, depths: Array) -> Iterator[list[range]]:
    """For each of some depths that share A's path, the further runs of steps that A meets."""
    for before, depth in itertools.pairwise([0, *map(int, depths)]):
        yield gate.runs(depth - before)[::-1]


def bath_for(gate: Gate, given: object) -> Bath:
    bath = as_bath(given)
    if isinstance(bath, int) and not gate.unital:
        raise ValueError(
            "a finite Haar-random bath is at infinite temperature, so it cannot hand the ancilla "
            "back in another state, as decay needs; use bath='scrambling', 'fresh' or 'echo'"
        )
    ancillas = (x for one in gate.sample(1) for x in one.ancillas if x.dim > 1)
    if isinstance(bath, int) and any(x.dim != gate.ancilla_dims[x.label] for x in ancillas):
        raise ValueError(
            "a finite bath is scrambled with one ancilla, but these gates have ancillas of "
            "different sizes; give them one size, or none, or use bath='scrambling'"
        )
    return bath


def gate_job(
    gate: Gate,
    cases: list[Observables],
    steps: ArrayLike,
    bath: object,
    tol: float,
    backward: Gate | None = None,
) -> Job:
    tol = real("tol", tol, positive=True)
    dynamics = GateDynamics(as_gate(gate))
    bath = bath_for(gate, bath)
    way_back = None
    if backward is not None:
        require_a_way_back(gate, as_gate(backward), bath, cases[0].replicas)
        _require_the_same_steps(gate, backward)
        way_back = Backward(GateDynamics(backward), np.unique(as_steps(steps)).astype(float))
    return Job.of(dynamics, cases, as_steps(steps), bath, tol, way_back)


def _require_the_same_steps(gate: Gate, backward: Gate) -> None:
    """A drive has no period, and a gate of the user's own has no time step."""
    pairs = [(gate.record.get(key), backward.record.get(key)) for key in ("dt", "steps")]
    pairs.append((gate.period, backward.period))
    if any(x != y and None not in (x, y) and math.inf not in (x, y) for x, y in pairs):
        raise ValueError(
            "backward has other steps than the gate; give it the same time step and the same "
            "pieces, in the same order, and change only what is in them"
        )
