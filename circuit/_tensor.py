"""The `tensor` engine: the state of T, with each block applied by opt_einsum.

The ancilla's indices close into loops, and M_νσ is a product of one map for each loop. A loop's map
takes its legs from the front of the state and leaves them at the back. In that order each
contraction is a single matrix product, with no copy between one and the next.
"""

from collections.abc import Sequence

import numpy as np
import opt_einsum as oe

from circuit._engine import Forecast, Job, Values
from circuit._gate import Gate
from circuit._limits import Work
from circuit._observables import Observables
from circuit._permutations import Scheme, count_sectors, loops, scheme
from circuit._progress import Advance
from circuit._types import ENTRY_BYTES, Array

ANY_SCHEME = True
_FUSED_ROWS = 64  # a loop with at most this many states is held as one matrix


class _Loop:
    """The map of one loop of `legs` legs, on a state of `size` entries, planned once."""

    def __init__(self, gate: Gate, legs: int, size: int, fuse: bool = True) -> None:
        dim, d = gate.dim, gate.ancilla_dim
        self.shape: tuple[int, ...] = (dim,) * legs + (size // dim**legs,)
        blocks = gate._split.blocks + np.eye(gate._split.blocks.shape[-1])
        old = [oe.get_symbol(n) for n in range(legs)]
        new = [oe.get_symbol(legs + n) for n in range(legs)]
        sheets = [o + n for o, n in zip(old, new, strict=True)]
        self.branches: list[list[Array]]
        if fuse and dim**legs <= _FUSED_ROWS:
            rows = dim**legs
            matrix = _Loop(gate, legs, rows * rows, fuse=False)(np.eye(rows, dtype=complex))
            self.shape, old, new, sheets = (rows, size // rows), ["a"], ["b"], ["ab"]
            self.branches = [[matrix.reshape(rows, rows)]]
        elif gate._commuting or legs == 2:
            # A plain sum of products: over the states of C, or over the blocks of U.
            inner = blocks.shape[-1] // dim
            parts = blocks.reshape(-1, inner, dim, inner, dim).transpose(0, 1, 3, 4, 2)
            self.branches = [
                [u / d, u.conj()] + [u.copy(), u.conj()] * (legs // 2 - 1)
                for u in parts.reshape(-1, dim, dim).copy()
            ]
        else:
            # A ring, cut open at its first tie; the branches are the values of that tie.
            u = blocks.reshape(d, dim, d, dim)
            ring = [u.transpose(0, 3, 1, 2), u.conj().transpose(2, 3, 1, 0)] * (legs // 2)
            ties = ["", *(oe.get_symbol(2 * legs + n) for n in range(legs - 1)), ""]
            sheets = [ties[n] + sheet + ties[n + 1] for n, sheet in enumerate(sheets)]
            self.branches = [
                [np.ascontiguousarray(w) for w in (ring[0][c] / d, *ring[1:-1], ring[-1][..., c])]
                for c in range(d)
            ]
        rest = oe.get_symbol(3 * legs)
        equation = ",".join([*sheets[::-1], "".join(old) + rest]) + "->" + rest + "".join(new)
        self.branches = [branch[::-1] for branch in self.branches]
        shapes = [w.shape for w in self.branches[0]]
        path = [(n, n + 1) for n in reversed(range(len(shapes)))]
        self.contract = oe.contract_expression(equation, *shapes, self.shape, optimize=path)

    def __call__(self, state: Array) -> Array:
        state = state.reshape(self.shape)
        total: Array = self.contract(*self.branches[0], state)
        for branch in self.branches[1:]:
            total += self.contract(*branch, state)
        return total


class Stepper:
    """x ↦ T x, for x with one row for each sector."""

    def __init__(self, gate: Gate, step: Scheme) -> None:
        self.step = step
        k = len(step.outgoing[0])
        self.shape = (gate.dim,) * (2 * k)
        maps = {legs: _Loop(gate, legs, gate.dim ** (2 * k)) for legs in range(2, 2 * k + 1, 2)}
        self.terms: list[tuple[int, int, list[int], Sequence[_Loop]]] = []
        for row, column, nu, sigma in step.terms():
            found = loops(nu, sigma)
            order = [leg for loop in found for leg in loop]
            self.terms.append((row, column, order, [maps[len(loop)] for loop in found]))

    def __call__(self, x: Array) -> Array:
        y = (self.step.mixing @ x.view(float)).view(complex)
        result = np.zeros_like(x)
        for row, column, order, maps in self.terms:
            # Each loop carries 1/d_C, and d_C^{d(ν,σ)} / d_C^k is exactly their product.
            term = np.ascontiguousarray(y[column].reshape(self.shape).transpose(order))
            for loop in maps:
                term = loop(term)
            if self.step.weights[row, column] != 1:
                term *= self.step.weights[row, column]
            target = result[row].reshape(self.shape)
            target += term.reshape(self.shape).transpose(np.argsort(order))
        return result


def forecast(job: Job) -> Forecast:
    sectors, terms = count_sectors(job.replicas, job.bath)
    dim, d, legs = job.gate.dim, job.gate.ancilla_dim, 2 * job.replicas
    size = float(dim) ** legs
    branches, bond = (d, 1) if job.gate._commuting else (d, d)
    products = terms * legs * branches
    step = Work(
        8 * size * dim * products * bond * max(1, bond / 2),
        ENTRY_BYTES * size * (products * bond + 6 * terms),
        5 * terms * legs,
    )
    entries = size * (3 * sectors + 4 + 3 * bond)
    error = job.stepping_error(sectors)[-1]
    return Forecast(step * job.depth + Work(calls=600), ENTRY_BYTES * entries, error)


def run(job: Job, observables: Observables, advance: Advance) -> Values:
    step = scheme(job.replicas, job.bath, job.gate.ancilla_dim)
    stepper = Stepper(job.gate, step)
    state, final = observables.boundaries()
    state = np.tile(state, (len(step), 1))
    values = np.empty((len(job.steps), 2), dtype=complex)
    for index, gap in enumerate(np.diff(job.steps, prepend=0)):
        for _ in range(gap):
            state = stepper(state)
            advance(1 / job.depth)
        values[index] = state[0] @ final, state[-1] @ final
    full, reduced = values.T
    return Values(reduced, full - reduced, job.stepping_error(len(step)))
