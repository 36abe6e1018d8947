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
from continuum.dynamics import model_of
from otoccore.evolution import Bounds, Generator, Reading
from otoccore.kernels import Recurrence
from otoccore.methods import EVOLUTION, Job, Method, Run, case_by_case
from otoccore.operators import Map, Observable, Observables, count_entries, dense, traceless
from otoccore.runtime import (
    CAUSES,
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    How,
    Operator,
    Plan,
    Values,
    Work,
    errors_of,
    silent,
)
from otoccore.time import OPEN, Carrier, Piece

_NAME = "copies"
_PRECISION = 1e-16


def _on_each(x: Operator, k: int) -> list[Operator]:
    dim = x.shape[0]
    return [
        sp.kron(sp.kron(sp.eye_array(dim**r), x), sp.eye_array(dim ** (k - 1 - r)), "csr")
        for r in range(k)
    ]


def copies_bounds(one: Bounds, k: int) -> Bounds:
    """Those for k copies, given those for one. Each pair of copies adds to the dissipator."""
    pairs = k * (k - 1) * one.damping
    skew = 0.0 if one.unital else pairs
    work = one.work * (k * float(one.dim) ** (2 * k - 2) * (1 if one.unital else 4))
    return replace(
        one,
        dim=one.dim**k,
        frequency=k * one.frequency + skew,
        damping=k * one.damping + pairs,
        growth=k * one.growth + skew,
        work=replace(work, calls=k * one.work.calls),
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
                self.sandwiches.append((own + earlier, jump))
                if s:
                    self.sandwiches.append((jump, earlier))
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


class _CopiesCarrier(Carrier):
    """Carries A₁⊗…⊗A_k.

    Terms that are added up must hold operators in one form. So the jumps count as Hermitian only if
    they are in every piece.
    """

    takes_local_maps = False

    def __init__(self, job: Job) -> None:
        self.k = job.replicas
        self.unital = job.dynamics.bounds.unital
        self.keeps_hermitian = self.unital
        # An error in the mean norm of the copies can be this much larger in the correlator.
        self.gain = float(job.dynamics.bounds.dim) ** (self.k - 1)
        pieces = job.timeline.last + 1
        tol = max(min(job.tol, 1e-10) / 4 / self.gain / pieces, _PRECISION)
        reading = Reading(1, len(job.ends) // pieces + 1, job.hermitian and self.unital)
        super().__init__(job.timeline, reading, tol)

    def bounds_of(self, bounds: Bounds) -> Bounds:
        return replace(copies_bounds(bounds, self.k), unital=self.unital)

    def generator_of(self, term: Any, which: Map) -> Generator:
        model = model_of(term)
        bounds = self.bounds_of(term.bounds)
        if not self.unital:
            return _AnyJumps(model, self.k, bounds)
        h = sum(_on_each(traceless(model.hamiltonian), self.k))
        jumps = [sum(_on_each(jump, self.k)) for jump in model.limit_jumps]
        return Lindbladian(Model(h, jumps, convention=model.convention), bounds=bounds)

    def rotates(self, piece: Piece) -> bool:
        return False

    def generator_bytes(self, model: Model) -> float:
        entries = float(model.dim) ** (2 * self.k)
        if self.unital:
            return 6.0 * ENTRY_BYTES * entries
        h, *jumps = (count_entries(x) / model.dim for x in (model.hamiltonian, *model.limit_jumps))
        per_row = 2 * self.k * h + self.k * (2 * self.k + 1) * sum(x * x for x in jumps) + 1
        return 72 * entries * per_row


def _start(x: Observables) -> Observable:
    factors: list[Any] = [a.matrix for a in x.per_replica(x.a_side)]
    return Observable(reduce(np.kron, factors), 1.0)


def _value(x: Observables, evolved: Array) -> complex:
    """⟨A₁ B₁ … A_k B_k⟩, where the A's are the factors of the evolved operator."""
    k = x.replicas
    operands: list[Any] = [evolved.reshape((x.dim,) * 2 * k), [*range(2 * k)]]
    for r, b in enumerate(x.per_replica(x.b_side)):
        operands += [b.matrix, [k + r, (r + 1) % k]]
    return complex(np.einsum(*operands, [], optimize=True) / x.dim)


def _run(
    job: Job, reduced: Run, carrier: _CopiesCarrier, x: Observables, advance: Advance
) -> Values:
    (plain,) = reduced([x], silent)
    full = np.empty(len(job.ends), dtype=complex)
    errors = np.empty((len(job.ends), len(CAUSES)))
    gains = errors_of(series=carrier.gain, round_off=job.replicas)
    for arrival in carrier.to_outputs([(_start(x), Map.A)]):
        full[arrival.outputs] = [_value(x, evolved) for evolved in arrival.stacks[0]]
        errors[arrival.outputs] = gains * arrival.errors
        advance(len(arrival.outputs) / len(job.ends))
    errors = np.maximum(errors, plain.errors)
    return Values(plain.reduced, full - plain.reduced, errors, How(_NAME, carrier.forms))


def _plan(job: Job) -> Plan[Run]:
    reduced = EVOLUTION.plan(replace(job, cases=1))
    carrier = _CopiesCarrier(job)
    paths = carrier.plan(job.timeline.crossings(forwards=False))
    entries = float(job.dynamics.bounds.dim) ** (2 * job.replicas)
    reading = Work(traffic=4 * ENTRY_BYTES * entries, calls=50) * len(job.ends)
    terms = {term for piece, _ in job.timeline.sample for term in piece.terms}
    size = paths.bytes + sum(carrier.generator_bytes(model_of(term)) for term in terms)
    run = case_by_case(partial(_run, job, reduced.run, carrier))
    return Plan(_NAME, (paths.work + reduced.work + reading) * job.cases, size, run)


def _lacks(job: Job) -> str:
    return "" if job.bath == "fresh" and job.replicas > 1 else "bath='fresh'"


COPIES = Method(name=_NAME, plan=_plan, needs=(OPEN,), lacks=_lacks)
