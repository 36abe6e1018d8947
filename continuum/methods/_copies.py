"""Fresh ancillas: A₁⊗…⊗A_k obeys one equation, in which the copies of the system share a bath.

    dX/dt = Σ_r 𝓛_r X + Σ_L Σ_{r<s} [L_r†, [X, L_s]]

For Hermitian jumps that is Lindblad's equation with Σ_r H_r and the jumps Σ_r J_r.
"""

from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from circuit import Model
from continuum._lindbladian import Lindbladian
from continuum.dynamics import LimitDynamics
from otoccore.evolution import Bounds, Generator, PathMaker, Reading, plan_paths, sweep_together
from otoccore.kernels import Recurrence
from otoccore.methods import CONSTANT, EVOLUTION, OPEN, Job, Method, Run, case_by_case
from otoccore.operators import Observable, Observables, count_entries, dense, traceless
from otoccore.runtime import ENTRY_BYTES, EPS, Advance, Array, Operator, Plan, Values, Work, silent

_PRECISION = 1e-16


def _on_each(x: Operator, k: int) -> list[Operator]:
    dim = x.shape[0]
    return [
        sp.kron(sp.kron(sp.eye_array(dim**r), x), sp.eye_array(dim ** (k - 1 - r)), "csr")
        for r in range(k)
    ]


def copies_bounds(one: Bounds, k: int) -> Bounds:
    sides = k * np.array([one.frequency, one.damping, one.growth])
    sides += k * (k - 1) * one.damping * np.array([0, 1, 0] if one.unital else [1, 1, 1])
    work = replace(
        one.work * (k * float(one.dim) ** (2 * k - 2) * (1 if one.unital else 4)),
        calls=k * one.work.calls,
    )
    return replace(
        one, dim=one.dim**k, frequency=sides[0], damping=sides[1], growth=sides[2], work=work
    )


class _AnyJumps:
    """The map is E X + X F + Σ left X right. It does not keep X Hermitian."""

    def __init__(self, model: Model, k: int, bounds: Bounds) -> None:
        self.bounds = bounds
        self.noise = EPS * bounds.rate
        self.norm_ratio = bounds.norm_ratio
        h = model.sign * sum(_on_each(traceless(model.hamiltonian), k))
        loss = 0 * h
        self.sandwiches = []
        for jumps in (_on_each(jump, k) for jump in model.limit_jumps):
            for s, jump in enumerate(jumps):
                own = jump.conj().T
                earlier = sum(jumps[:s], 0 * jump).conj().T
                loss = loss + (own / 2 + earlier) @ jump
                self.sandwiches += [(own + earlier, jump), (jump, earlier)][: 1 + bool(s)]
        self.left = -1j * h - loss
        self.right = 1j * h - loss

    @cached_property
    def _sparse(self) -> Operator:
        one = sp.eye_array(self.bounds.dim)
        pairs: list[Any] = [(self.left, one), (one, self.right), *self.sandwiches]
        return sum(sp.kron(left, right.T, "csr") for left, right in pairs)

    def matrix(self) -> Array:
        return dense(self._sparse)

    def recurrence(self, hermitian: bool, applications: float) -> Recurrence:
        size = self.bounds.dim**2
        return Recurrence(
            lambda x: (self._sparse @ x.reshape(-1, size).T).T.reshape(x.shape), False
        )


def copies_generator(dynamics: LimitDynamics, k: int, unital: bool) -> Generator:
    """Terms that are added up must hold operators in one form, so `unital` is about them all."""
    model = dynamics.model
    bounds = copies_bounds(dynamics.bounds, k)
    if not unital:
        return _AnyJumps(model, k, bounds)
    h, *jumps = (sum(_on_each(x, k)) for x in (traceless(model.hamiltonian), *model.limit_jumps))
    return Lindbladian(Model(h, jumps, convention=model.convention), bounds=bounds)


def copies_bytes(dynamics: LimitDynamics, k: int, unital: bool) -> float:
    """That of the sparse matrix, if the jumps are not Hermitian."""
    model = dynamics.model
    if unital:
        return 6.0 * ENTRY_BYTES * float(model.dim) ** (2 * k)
    h, *jumps = (count_entries(x) / model.dim for x in (model.hamiltonian, *model.limit_jumps))
    return (
        72
        * float(model.dim) ** (2 * k)
        * (2 * k * h + k * (2 * k + 1) * sum(x * x for x in jumps) + 1)
    )


def copies_start(x: Observables) -> Observable:
    factors: list[Any] = [a.matrix for a in x.per_replica(x.a_side)]
    return Observable(reduce(np.kron, factors), 1.0)


def copies_value(x: Observables, evolved: Array) -> complex:
    """⟨A₁ B₁ … A_k B_k⟩, where the A's are the factors of the evolved operator."""
    k = x.replicas
    operands = list[Any]()
    for r, b in enumerate(x.per_replica(x.b_side)):
        operands += [b.matrix, [k + r, (r + 1) % k]]
    return complex(
        np.einsum(evolved.reshape((x.dim,) * 2 * k), [*range(2 * k)], *operands, [], optimize=True)
        / x.dim
    )


def _run(
    job: Job[LimitDynamics], reduced: Run, make: PathMaker, x: Observables, advance: Advance
) -> Values:
    (plain,) = reduced([x], silent)
    k = job.replicas
    full = list[complex]()
    path = make(copies_start(x), copies_generator(job.dynamics, k, job.dynamics.bounds.unital))
    for _, (stack,) in sweep_together([path], job.ends):
        full += [copies_value(x, evolved) for evolved in stack]
        advance(len(stack) / len(job.ends))
    error = float(x.dim) ** (k - 1) * path.truncation + k * path.rounding(job.ends)
    return Values(
        plain.reduced,
        np.array(full) - plain.reduced,
        np.maximum(error, plain.error),
        f"copies, {path.name}",
    )


def _plan(job: Job[LimitDynamics]) -> Plan[Run]:
    k = job.replicas
    outputs = len(job.ends)
    reduced = EVOLUTION.plan(replace(job, cases=1))
    bounds = copies_bounds(job.dynamics.bounds, k)
    tol = max(min(job.tol, 1e-10) / 4 / float(job.dynamics.bounds.dim) ** (k - 1), _PRECISION)
    paths = plan_paths(
        bounds, job.length, tol, Reading(1, outputs, job.hermitian and bounds.unital)
    )
    work = (
        paths.work + reduced.work + Work(0, 4 * ENTRY_BYTES * float(bounds.dim) ** 2, 50) * outputs
    )
    run = case_by_case(partial(_run, job, reduced.run, paths.run))
    return Plan(
        f"copies, {paths.name}",
        work * job.cases,
        paths.bytes + copies_bytes(job.dynamics, k, bounds.unital),
        run,
    )


COPIES = Method(
    name="copies",
    plan=_plan,
    needs=(OPEN, CONSTANT),
    lacks=lambda job: "" if job.bath == "fresh" and job.replicas > 1 else "bath='fresh'",
)
