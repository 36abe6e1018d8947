"""Confirming an engine that shares numerics with the formula, by one that does not."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from circuit.engines import (
    ENGINES,
    CircuitOTOC,
    engine_plans,
    gate_of,
    one_depth,
    select,
)
from otoccore.methods import Job, Run
from otoccore.operators import Blocks, Observable, Observables, hermitian_part
from otoccore.runtime import Plan, choose

_SHORTEST = 16  # steps; fewer would test little
_LONG_ENOUGH = 96
_SHARP_ENOUGH = 1e-8  # the most round-off in the witness, so that a verdict cannot hide in it


class Witness(NamedTuple):
    engine: str | None
    note: str
    mismatch: bool = False


def literal_plan(job: Job, error: float) -> Plan[Run] | None:
    """The fastest engine that is independent of the formula, fits, and is this accurate."""
    plans = engine_plans(job, [engine for engine in ENGINES.values() if engine.independent])
    usable = [plan for plan in plans if not plan.obstacle and plan.error <= error]
    return choose(usable) if usable else None


def _perturbed(observables: Observables, blocks: Blocks | None) -> Observables:
    """Operators of the same kind and blocks, whose correction is not 0 in the first steps."""
    rng = np.random.default_rng(0)

    def perturb(x: Observable, offset: float) -> Observable:
        noise = rng.standard_normal((observables.dim, 2 * observables.dim)).view(complex)
        noise = hermitian_part(noise) / (2 * math.sqrt(observables.dim))
        noise *= (
            True
            if blocks is None
            else np.equal.outer(blocks.labels, blocks.labels) & (blocks.labels >= 0)
        )
        return Observable((x.matrix + noise + offset * np.eye(observables.dim)) / 2)

    # An operator that stands in several places stays one operator.
    b_side = {id(x): perturb(x, 1.0) for x in observables.b_side}
    return Observables(
        tuple(perturb(x, 0.0) for x in observables.a_side),
        tuple(b_side[id(x)] for x in observables.b_side),
        observables.replicas,
    )


def _affordable(job: Job, seconds: float) -> tuple[Job, str] | None:
    """As much of the job's depth as a literal engine can take in this time, and that engine."""
    depth = job.depth
    while not ((found := literal_plan(job, _SHARP_ENOUGH)) and found.seconds <= seconds):
        if job.depth < 2 * _SHORTEST:
            return None
        job = replace(job, ends=job.ends // 2)
    if job.depth < depth:  # a part of a rung needs only the length at which steps are skipped
        job = replace(job, ends=np.minimum(job.ends, max(_LONG_ENOUGH, job.depth // 4)))
    return job, found.name


def _leaks(job: Job, observables: Observables) -> bool:
    """Whether the whole gate or an observable takes a vector out of its block, or out of none."""
    gate = gate_of(job)
    labels = cast(Blocks, job.blocks).labels + 1
    operators = [x for one in gate.sample(job.depth) for x in one.exponents or [one.applied]]
    operators += [x.operator for x in observables.letters()[:-1]]
    for digit in range(int(labels.max()).bit_length()):  # any two blocks differ in one of them
        for operator in operators:
            inside = np.repeat(labels >> digit & 1, operator.shape[0] // len(labels))
            if ((abs(operator) @ inside) * (1 - inside)).any() or (
                (inside @ abs(operator)) * (1 - inside)
            ).any():
                return True
    return False


def confirm(
    job: Job, observables: Observables, rung: CircuitOTOC, seconds: float, progress: bool
) -> Witness:
    """Repeats the rung with a literal engine, or as much of its depth as `seconds` allow.

    The ladder and the formula share the blocks, so the witness does without them if it can.
    """
    fault = "this is a fault in otoclab, so please report it"
    where = f"the run of {job.depth} steps"
    found = _affordable(replace(job, blocks=None), seconds)
    how = ", without its blocks" if rung.blocks else ""
    if rung.blocks and not found:
        if _leaks(job, observables):
            return Witness(
                None, f"the blocks of the conserved charge are not closed; {fault}", True
            )
        found = _affordable(job, seconds)
        how = ", in blocks that the whole gate was seen to keep"
    if not found:
        return Witness(None, f"no independent engine can confirm {rung.engine} at this size")
    own, engine = found
    if own.depth < job.depth:
        observables = _perturbed(observables, job.blocks)
        where = f"{own.depth} of the {job.depth} steps of a run"
        blocks = Blocks.of(job.dynamics.pattern(), [observables])
        job = replace(own, blocks=blocks)
        own = replace(own, blocks=own.blocks and blocks)
        rung = one_depth(job, select(job, rung.engine), observables, progress)
    literal = one_depth(own, select(own, engine), observables, progress)
    miss = max(float(abs(literal.full - rung.full)), float(abs(literal.reduced - rung.reduced)))
    if miss <= 2 * (literal.error + rung.error):
        return Witness(engine, f"it confirmed {rung.engine} on {where}{how}")
    return Witness(
        None, f"{rung.engine} differs from {engine} by {miss:.1e} on {where}{how}; {fault}", True
    )
