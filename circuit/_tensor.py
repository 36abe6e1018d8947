"""The `tensor` engine: the state of T, with each block applied by opt_einsum.

The ancilla's indices close into loops, and M_νσ is a product of one map for each loop. A loop's map
takes its legs from the back of the state and leaves them at the front. In that order each
contraction is a single matrix product, with no copy between one and the next.

When U is diagonal on C, with blocks U_c, the state is kept in the eigenbasis of U₀. Then U₀ is one
phase for each entry, and what remains of the first block, U₀†U₀, costs nothing.
"""

from functools import reduce

import numpy as np
import opt_einsum as oe

from circuit._engine import Forecast, Job, Values
from circuit._gate import Gate
from circuit._limits import Work
from circuit._observables import Observables
from circuit._operators import strips
from circuit._permutations import Scheme, count_sectors, loops, scheme
from circuit._progress import Advance
from circuit._types import ENTRY_BYTES, Array

ANY_SCHEME = True
_FUSED_ROWS = 64  # a loop with at most this many states is held as one matrix


class _Loop:
    """d_C times the map of one loop of `legs` legs, on a state of `size` entries, planned once.

    `blocks` is U on C⊗A; or, with `diagonal`, its blocks after the first, which is the identity.
    The map is a sum of branches, each a chain of sheets with indices (tie, new leg, tie, old leg).
    """

    def __init__(
        self, blocks: Array, diagonal: bool, dim: int, legs: int, size: int, fuse: bool = True
    ) -> None:
        self.rows, self.add_input = dim**legs, diagonal
        inner = blocks.shape[-1] // dim
        u = blocks.reshape(len(blocks), inner, dim, inner, dim)
        if fuse and self.rows <= _FUSED_ROWS:
            loop = _Loop(blocks, diagonal, dim, legs, self.rows**2, fuse=False)
            branches = [[loop(np.eye(self.rows, dtype=complex)).reshape(1, self.rows, 1, -1)]]
            self.add_input = False
        elif diagonal or legs == 2:
            parts = u.swapaxes(2, 3).reshape(-1, 1, dim, 1, dim)
            branches = [[part, part.conj()] * (legs // 2) for part in parts]
        else:
            # A ring, cut open at its first tie; the branches are the values of that tie.
            ring = [u[0], u[0].conj().transpose(2, 1, 0, 3)] * (legs // 2)
            branches = [[ring[0][[c]], *ring[1:-1], ring[-1][:, :, [c]]] for c in range(inner)]
        self.branches = [[np.ascontiguousarray(w) for w in branch[::-1]] for branch in branches]
        self.plans = []
        for sheet in self.branches[0] if branches else ():
            shape = (sheet.shape[2], size // sheet.shape[3], sheet.shape[3])
            self.plans.append((shape, oe.contract_expression("tro,pnto->pnr", shape, sheet.shape)))

    def _branch(self, sheets: list[Array], state: Array) -> Array:
        for sheet, (shape, contract) in zip(sheets, self.plans, strict=True):
            state = contract(state.reshape(shape), sheet)
        return state.reshape(self.rows, -1)

    def __call__(self, state: Array) -> Array:
        if not self.branches:
            return state.reshape(-1, self.rows).T.copy()
        total = self._branch(self.branches[0], state)
        for sheets in self.branches[1:]:
            total += self._branch(sheets, state)
        if self.add_input:
            for strip in strips(total.shape):
                total[:, strip] += state.reshape(-1, self.rows)[strip].T
        return total


class Stepper:
    """x ↦ T x, for x with one row for each sector and its legs in the gate's own basis."""

    def __init__(self, gate: Gate, step: Scheme) -> None:
        self.step, dim, k = step, gate.dim, len(step.outgoing[0])
        self.shape = (dim,) * (2 * k)
        change, turn = gate._split.blocks, np.ones(dim)
        if gate._commuting:
            turn = 1 + change[0].diagonal()
            change = turn.conj()[:, None] * (change[1:] - change[0])
        self.phases = reduce(np.multiply.outer, [turn, turn.conj()] * k).ravel()
        blocks = change + np.eye(change.shape[-1])
        sizes = range(2, 2 * k + 1, 2)
        maps = {n: _Loop(blocks, gate._commuting, dim, n, dim ** (2 * k)) for n in sizes}
        self.terms = []
        for row, column, nu, sigma in step.terms():
            found = loops(nu, sigma)
            order = [leg for loop in found for leg in loop]
            # d_C^{d(ν,σ)} times the folded gate's d_C^{−k} leaves 1/d_C for each loop.
            weight = step.weights[row, column] / gate.ancilla_dim ** len(found)
            self.terms.append((row, column, weight, order, [maps[len(p)] for p in found[::-1]]))

    def __call__(self, x: Array) -> Array:
        y = (self.step.mixing @ x.view(float)).view(complex)
        result = np.zeros_like(x)
        for row, column, weight, order, maps in self.terms:
            term = np.multiply(y[column].reshape(self.shape).transpose(order), weight, order="C")
            for loop in maps:
                term = loop(term)
            target = result[row].reshape(self.shape)
            target += term.reshape(self.shape).transpose(np.argsort(order))
        result *= self.phases
        return result


def forecast(job: Job) -> Forecast:
    sectors, terms = count_sectors(job.replicas, job.bath)
    dim, d, legs = job.gate.dim, job.gate.ancilla_dim, 2 * job.replicas
    size = float(dim) ** legs
    branches, bond = (d - 1, 1) if job.gate._commuting else (d, d)
    products = terms * legs * branches
    step = Work(
        8 * size * dim * products * bond * max(1, bond / 2),
        ENTRY_BYTES * size * (products * bond + 6 * terms),
        5 * terms * legs,
    )
    entries = size * (3 * sectors + 5 + 3 * bond)
    error = job.stepping_error(sectors)[-1]
    return Forecast(step * job.depth + Work(calls=600), ENTRY_BYTES * entries, error)


def run(job: Job, observables: Observables, advance: Advance) -> Values:
    step = scheme(job.replicas, job.bath, job.gate.ancilla_dim)
    stepper = Stepper(job.gate, step)
    state, final = observables.in_basis(job.gate._split.basis).boundaries()
    state = np.tile(state, (len(step), 1))
    values = np.empty((len(job.steps), 2), dtype=complex)
    for index, gap in enumerate(np.diff(job.steps, prepend=0)):
        for _ in range(gap):
            state = stepper(state)
            advance(1 / job.depth)
        values[index] = state[0] @ final, state[-1] @ final
    full, reduced = values.T
    return Values(reduced, full - reduced, job.stepping_error(len(step)))
