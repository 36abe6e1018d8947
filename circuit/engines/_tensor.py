"""The `tensor` engine: the state of T, with each M_νσ applied by opt_einsum.

M_νσ is a product of one map for each knot of legs, as `_knots` explains. A knot's map takes its
legs from the back of the state and leaves them at the front. In that order each contraction is a
single matrix product, with no copy between one and the next.

When U is diagonal on C, with tiles U_c, the state is kept in the eigenbasis of U₀. Then U₀ is one
phase for each entry, and what remains of the first tile, U₀†U₀, costs nothing.
"""

import functools
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import opt_einsum as oe

from circuit._gate import Gate
from circuit.engines._engine import (
    Engine,
    Scaling,
    back_from,
    building_work,
    counts_of,
    sectors_of,
    shared_depths,
    stepping_error,
    steps_of_a,
)
from circuit.engines._gate_dynamics import gate_of
from circuit.engines._knots import Knot, Knots
from circuit.replicas import Sectors, boundaries, loops
from otoccore.methods import Job, Run, case_by_case
from otoccore.operators import Observables, dagger, rotated_legs
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Each,
    Plan,
    Values,
    Work,
    costs,
    in_turn,
    shared_cores,
    slices,
)


class _Pass:
    """A sum of branches on the last legs of a state of `size` entries, planned once.

    A branch is a chain of sheets with indices (bond, new leg, bond, old leg). The other legs only
    look on, so the state goes through in slabs that stay in the cache.
    """

    def __init__(self, branches: list[list[Array]], rows: int, size: int, add_input: bool) -> None:
        self.rows = rows
        self.add_input = add_input
        self.branches = [[np.ascontiguousarray(w) for w in branch[::-1]] for branch in branches]
        others = size // rows
        longest = max(1, min(others, costs.CACHE_ENTRIES // rows))
        length = next(n for n in range(longest, 0, -1) if others % n == 0)
        self.slabs = slices(others, length)
        self.plans = []
        if branches:
            for sheet in self.branches[0]:
                shape = (sheet.shape[2], length * rows // sheet.shape[3], sheet.shape[3])
                self.plans.append(
                    (shape, oe.contract_expression("tro,pnto->pnr", shape, sheet.shape))
                )

    def _branch(self, sheets: list[Array], slab: Array) -> Array:
        for sheet, (shape, contract) in zip(sheets, self.plans, strict=True):
            slab = contract(slab.reshape(shape), sheet)
        return slab.reshape(self.rows, -1)

    def _slab(self, slab: Array) -> Array:
        if not self.branches:
            return slab.T.copy()
        total = self._branch(self.branches[0], slab)
        for sheets in self.branches[1:]:
            total += self._branch(sheets, slab)
        if self.add_input:
            total += slab.T
        return total

    def __call__(self, state: Array, each: Each) -> Array:
        state = state.reshape(-1, self.rows)
        if len(self.slabs) == 1:
            return self._slab(state)
        total = np.empty(state.shape[::-1], dtype=complex)
        each(lambda part: np.copyto(total[:, part], self._slab(state[part])), self.slabs)
        return total


def _knot_map(knots: Knots, size: int, knot: Knot) -> Callable[[Array, Each], Array]:
    """The map of one knot, times d_b for each of its loops, on a state of `size` entries."""
    dim = len(knots.u)
    rows = dim ** len(knot)
    diagonal = knots.diagonal
    branches = knots.branches(knot)
    if rows <= costs.FUSED_ROWS:
        fused = _Pass(branches, rows, rows**2, diagonal)(np.eye(rows, dtype=complex), in_turn)
        return _Pass([[fused.reshape(1, rows, 1, rows)]], rows, size, False)
    if not diagonal or len(knot) == 2 or rows <= costs.CACHE_ENTRIES:
        return _Pass(branches, rows, size, diagonal)
    pairs = slices(len(knot), 2)[::-1]
    passes = [[_Pass([x[pair]], dim**2, size, False) for pair in pairs] for x in branches]

    def pair_by_pair(state: Array, each: Each) -> Array:
        """A knot that is too long for the cache goes two legs at a time."""
        total = state.reshape(-1, rows).T.ravel()
        for branch in passes:
            term = state
            for pair in branch:
                term = pair(term, each)
            _update(np.add, term.reshape(dim, -1), total.reshape(dim, -1), each)
            total = term
        return total

    return pair_by_pair


def _update(operation: np.ufunc, target: Array, other: Array, each: Each) -> None:
    each(lambda n: operation(target[n], other[n], out=target[n]), _parts(target))


def _parts(array: Array) -> list[slice]:
    return slices(len(array), max(1, costs.CACHE_ENTRIES * len(array) // array.size))


class Stepper:
    """x ↦ T x, for x with one row for each sector and its legs in the gate's own basis."""

    def __init__(self, gate: Gate, sectors: Sectors) -> None:
        self.sectors = sectors
        dim = gate.dim
        k = sectors.replicas
        self.shape = (dim,) * (2 * k)
        change = gate.tiles.change
        phase = np.ones(dim)
        if gate.commuting:
            phase = 1 + change[0].diagonal()
            change = phase.conj()[:, None] * (change - change[0])
        self.phases = reduce(np.multiply.outer, [phase, phase.conj()] * k)
        knots = Knots(change + np.eye(change.shape[-1]), gate.commuting, gate.ancillas)
        knot_map = functools.cache(partial(_knot_map, knots, dim ** (2 * k)))
        self.terms = []
        for row, column, weight, nu, sigma in sectors.terms(gate.ancilla_dims):
            # d_b^{d(ν_b,σ_b)} times the folded gate's d_b^{−k} leaves 1/d_b for each loop.
            for ancilla, *pair in zip(gate.ancillas, nu, sigma, strict=True):
                weight /= ancilla.dim ** len(loops(*pair))
            order, found = knots.of(nu, sigma)
            self.terms.append((row, column, weight, order, [*map(knot_map, found[::-1])]))
        # The longest knot of a gate that is not diagonal on C cannot be cut into slabs.
        self.threaded = gate.commuting and self.phases.size >= 2 * costs.CACHE_ENTRIES

    def _mixed(self, x: Array, each: Each) -> Array:
        old = x.view(float)
        new = np.empty((len(x), 2 * x.shape[1]))
        each(lambda n: np.matmul(self.sectors.mixing, old[:, n], out=new[:, n]), _parts(old.T))
        return new.view(complex).reshape(-1, *self.shape)

    def _scaled(self, tensor: Array, weight: float, each: Each) -> Array:
        copy = np.empty(self.shape, dtype=complex)
        each(lambda n: np.multiply(tensor[n], weight, out=copy[n]), _parts(copy))
        return copy

    def __call__(self, x: Array) -> Array:
        with shared_cores(self.threaded) as each:
            y = self._mixed(x, each)
            result = np.zeros(y.shape, dtype=complex)
            for row, column, weight, order, maps in self.terms:
                term = self._scaled(y[column].transpose(order), weight, each)
                for knot_map in maps:
                    term = knot_map(term, each)
                term = term.reshape(self.shape).transpose(np.argsort(order))
                _update(np.add, result[row], term, each)
            for sector in result:
                _update(np.multiply, sector, self.phases, each)
        return result.reshape(x.shape)


def _branches_and_bond(job: Job) -> tuple[float, float]:
    """About how many branches a knot has, and how wide its bonds are."""
    gate = gate_of(job)
    d = float(gate.ancilla_dim)
    if len(gate.ancillas) == 1 or job.bath in ("fresh", "echo", "reduced"):  # a knot is one loop
        return (d - 1, 1) if gate.commuting else (d, d)
    # A knot has up to k ties on each side, and those that are not bonds are cut. This is a mean.
    k = job.replicas
    return (d**k / k, 1) if gate.commuting else (d ** (k - 1), d)


def _plan(job: Job) -> Plan[Run]:
    sectors, terms = counts_of(job)
    dim = gate_of(job).dim
    legs = 2 * job.replicas
    size = float(dim) ** legs
    branches, bond = _branches_and_bond(job)
    products = terms * legs * branches
    unfused = job.several_baths and size > costs.FUSED_ROWS
    step = Work(
        8 * size * dim * products * bond * max(1, bond / 2),
        ENTRY_BYTES * size * (products * bond + 6 * terms),
        5 * (products if unfused else terms * legs),
    )
    entries = size * (3 * sectors + 5 + 3 * bond)
    if job.several_baths:  # its bonds may be wider, and each term has its own sheets and branches
        sheets = (dim * gate_of(job).ancilla_dim) ** 2
        views = 10 * branches  # each branch holds a view, as large as about ten entries
        entries += size * bond**2 + terms * legs * (sheets + views) + sectors**2
    error = stepping_error(job, sectors)[-1]
    steps = steps_of_a(job)
    turns = Work(16 * size * dim * legs * sectors, 4 * ENTRY_BYTES * size * legs * sectors, 600)
    work = (step * steps + turns * gate_of(job).changes(steps) + Work(calls=600)) * job.cases
    work += building_work(job)
    if job.several_baths:  # listing the branches, for each gate
        work += Work(calls=8 * products) * (1 + gate_of(job).changes(steps))
    return Plan("tensor", work, ENTRY_BYTES * entries, case_by_case(partial(_run, job)), error)


def _run(job: Job, observables: Observables, advance: Advance) -> Values:
    gates = gate_of(job)
    k = job.replicas
    total = steps_of_a(job)
    sectors = sectors_of(job)
    stepper = functools.lru_cache(2)(lambda gate: Stepper(gate, sectors))
    # One gate's basis serves throughout. With several, the state turns into each and back.
    initial, final = boundaries(observables.in_basis(gates.tiles.basis if gates.constant else None))
    values = np.empty((len(job.steps), 2), dtype=complex)
    for indices in shared_depths(job):
        state = np.tile(initial, (len(sectors), 1))
        for index, further in zip(indices, back_from(gates, job.steps[indices]), strict=True):
            for run in further:
                gate = gates.at(run.start)
                basis = None if gates.constant else gate.tiles.basis
                if basis is not None:
                    state = rotated_legs(state, basis, k)
                for _ in run:
                    state = stepper(gate)(state)
                    advance(1 / total)
                if basis is not None:
                    state = rotated_legs(state, dagger(basis), k)
            values[index] = state[0] @ final, state[-1] @ final
    full, reduced = values.T
    return Values.with_round_off(full, reduced, stepping_error(job, len(sectors)), "tensor")


TENSOR = Engine(
    name="tensor",
    independent=True,
    scaling=lambda k: Scaling(2 * k + 1, 2 * k, 1, 1),
    plan=_plan,
)
