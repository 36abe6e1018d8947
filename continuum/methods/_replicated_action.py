"""The action of 𝓡 on the closing state, which is a row with D^2k entries for each sector.

Summing the G_νσ of `_generator` over the baths' weights leaves

    𝓡 = −i Σ_p H_p − ½ Σ_p Σ_L (L†L)^p − Σ_b Σ_{p<q} C_bpq ⊗ Σ_{L of b} (L†)_p L_q.

The small matrix C_bpq acts on the sectors, and is `Sectors.joining`. There are three forms:

- one sparse matrix, for a small state;
- compiled, for a large one, where only the jumps are a sparse matrix;
- leg by leg, with D×D products, for dense jumps.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.replicas import Sectors
from otoccore.kernels import compiled_loops, real_parts, sparse_rows
from otoccore.operators import count_entries, dense, is_diagonal, multiply, traceless
from otoccore.runtime import ENTRY_BYTES, Array, Operator, Plan, Work, choose, costs, on_all_cores

# A term of a series: Y ← a X 𝓡 + b X + c Y, and end += w X.
# It takes X, Y, end and (a, b, c, w), and returns ‖X‖².
Step: TypeAlias = Callable[[Array, Array, Array, tuple[float, float, float, float]], float]

SPARSE = "sparse generator"
COMPILED = "compiled generator"
BY_LEGS = "leg by leg"
BUILDING = 40  # building a sparse matrix costs about as much as so many products with it
_BUILT_ENTRY = 80  # bytes for each entry of a sparse matrix, while it is being added up


def _on_leg(operator: Operator, p: int) -> Operator:
    """O_pᵀ, as it acts on its own leg."""
    return -operator if p % 2 else operator.T


def _hamiltonians(model: Model, legs: int) -> list[Operator]:
    """H_pᵀ for each leg."""
    h = model.sign * traceless(model.hamiltonian)
    return [_on_leg(h, p) for p in range(legs)]


def _losses(model: Model, legs: int) -> list[Operator]:
    """The transpose of ½ Σ_L (L†L)^p for each leg."""
    squares = (sp.csr_array(jump.conj().T @ jump) for jump in model.limit_jumps)
    loss = sum(squares, sp.csr_array((model.dim, model.dim))) / 2
    return [loss if p % 2 else loss.T for p in range(legs)]


def _joinings(
    model: Model, sectors: Sectors
) -> Iterator[tuple[tuple[Operator, ...], dict[tuple[int, int], Operator]]]:
    """For each bath, its jumps and the C_bpqᵀ that are not 0."""
    pairs = list(itertools.combinations(range(2 * sectors.replicas), 2))
    for label, jumps in model.limit_jumps_by_bath.items():
        found = {pair: sp.csr_array(sectors.joining(label, *pair).T) for pair in pairs}
        yield jumps, {pair: joining for pair, joining in found.items() if joining.nnz}


# As sparse matrices.


def _placed(operators: dict[int, Operator], dim: int, legs: int) -> Operator:
    """The Kronecker product with these operators on their legs, and 1 on the others."""
    product = sp.eye_array(1)
    done = 0
    for p, operator in sorted(operators.items()):
        if p > done:
            product = sp.kron(product, sp.eye_array(dim ** (p - done)), format="coo")
        product = sp.kron(product, sp.coo_array(operator), format="coo")
        done = p + 1
    return sp.kron(product, sp.eye_array(dim ** (legs - done)), format="csr")


def _sum_over_legs(operators: list[Operator]) -> Operator:
    """Σ_p O_p."""
    dim = operators[0].shape[0]
    return sum(_placed({p: x}, dim, len(operators)) for p, x in enumerate(operators))


def _in_every_sector(operators: list[Operator], sectors: Sectors) -> Operator:
    return sp.kron(sp.eye_array(len(sectors)), _sum_over_legs(operators), format="csr")


def _jumps_matrix(model: Model, sectors: Sectors) -> Operator:
    legs = 2 * sectors.replicas
    total = _in_every_sector(_losses(model, legs), sectors)
    for jumps, joinings in _joinings(model, sectors):
        for (p, q), joining in joinings.items():
            pairs = ({p: _on_leg(x.conj().T, p), q: _on_leg(x, q)} for x in jumps)
            between = sum(_placed(pair, model.dim, legs) for pair in pairs)
            total = total + sp.kron(joining, between, format="csr")
    return -total


def transposed_generator(model: Model, sectors: Sectors) -> Operator:
    """𝓡ᵀ as one sparse matrix."""
    of_h = _in_every_sector(_hamiltonians(model, 2 * sectors.replicas), sectors)
    return _jumps_matrix(model, sectors) - 1j * of_h


# The three forms of a step.


def _step_with(times_generator: Callable[[Array], Array]) -> Step:
    def step(x: Array, y: Array, end: Array, weights: tuple[float, float, float, float]) -> float:
        a, b, c, w = weights
        change = times_generator(x)
        y *= c
        y += np.multiply(change, a, out=change)
        y += np.multiply(x, b, out=change)
        end += np.multiply(x, w, out=change)
        return float(np.vdot(x, x).real)

    return step


def _sparse_step(model: Model, sectors: Sectors) -> Step:
    return _step_with(transposed_generator(model, sectors).dot)


def _compiled_step(model: Model, sectors: Sectors) -> Step:
    """Each sector is a matrix, whose rows are the first k legs and whose columns are the others."""
    k = sectors.replicas
    side = model.dim**k
    on_legs = _hamiltonians(model, 2 * k)
    halves = [real_parts(_sum_over_legs(half)) for half in (on_legs[:k], on_legs[k:])]
    real, imaginary = (tuple(sparse_rows(half[n], side) for half in halves) for n in (0, 1))
    of_jumps = sparse_rows(_jumps_matrix(model, sectors), len(sectors) * side**2, complex)
    squares = np.empty(len(sectors) * side)

    def step(x: Array, y: Array, end: Array, weights: tuple[float, float, float, float]) -> float:
        arrays = x, y, end, squares
        loop = partial(compiled_loops().stack_rows, real, imaginary, of_jumps, arrays, weights)
        on_all_cores(loop, len(squares), True)
        return float(squares.sum())

    return step


def _step_by_legs(model: Model, sectors: Sectors) -> Step:
    dim = model.dim
    legs = 2 * sectors.replicas
    pairs = zip(_hamiltonians(model, legs), _losses(model, legs), strict=True)
    own = [dense(-1j * h - loss) for h, loss in pairs]
    each_jump = [
        (dense(jump), joinings) for jumps, joinings in _joinings(model, sectors) for jump in jumps
    ]

    def times(matrix: Array, p: int, state: Any) -> Array:
        """The matrix on the leg p of every sector."""
        if p == legs - 1:
            product = state.reshape(-1, dim) @ matrix.T
        else:
            product = matrix @ state.reshape(-1, dim, dim ** (legs - 1 - p))
        return np.asarray(product).reshape(len(sectors), -1)

    def times_generator(state: Array) -> Array:
        total = times(own[0], 0, state)
        for p in range(1, legs):
            total += times(own[p], p, state)
        for jump, joinings in each_jump:
            kicked = {q: times(_on_leg(jump, q), q, state) for q in range(1, legs)}
            for p in {p for p, _ in joinings}:
                partners = (q for first, q in joinings if first == p)
                joined = sum(multiply(joinings[p, q], kicked[q]) for q in partners)
                total -= times(_on_leg(jump.conj().T, p), p, joined)
        return total.ravel()

    return _step_with(times_generator)


# Their costs.


class Shape(NamedTuple):
    """The replicated state, as far as costs depend on it.

    `fan` is the number of terms for each sector, if there were one bath.
    """

    replicas: int
    sectors: int
    fan: float


def _entries_in_a_row(model: Model, shape: Shape) -> tuple[float, float]:
    """About how many the sparse matrices of H and of the jumps have.

    A jump with r entries in a row has r² in L†L, of which one is on the diagonal, and r² in L†⊗L.
    Each term of a bath joins about half of the pairs of legs.
    """
    dim = model.dim
    legs = 2 * shape.replicas
    in_loss = 0.0  # beside the diagonal
    between = 0.0
    for jumps in model.limit_jumps_by_bath.values():
        moving = [(count_entries(x) / dim) ** 2 for x in jumps if not is_diagonal(x)]
        in_loss += sum(max(0.0, x - 1) for x in moving)
        between += shape.fan * math.comb(legs, 2) / 2 * min(sum(moving), dim * dim)
        if len(moving) < len(jumps):  # the diagonal jumps add one entry for each other sector
            between += shape.fan - 1
    return legs * count_entries(model.hamiltonian) / dim, 1 + legs * min(in_loss, dim) + between


def step_plans(model: Model, shape: Shape) -> dict[str, Plan[Callable[[Sectors], Step]]]:
    """Each form, with the work of one step and what builds it."""
    dim = model.dim
    legs = 2 * shape.replicas
    rows = shape.sectors * float(dim) ** legs
    state = ENTRY_BYTES * rows
    in_h, in_jumps = _entries_in_a_row(model, shape)
    around = Work(traffic=8 * state, calls=8)

    sparse = Work(traffic=32 * (in_h + in_jumps) * rows) + around
    compiled = Work(traffic=(10 * in_h + 24 * in_jumps) * rows + 6 * state, calls=40)

    overhead = 1000 / dim**2  # of many small products, as bytes for each entry
    one_leg = Work(8 * dim * rows, 4 * state + overhead * rows, 3)
    joinings = Work(traffic=3 * shape.fan * state, calls=6) * (legs * (legs - 1) / 2)
    one_jump = one_leg * (2 * legs - 2) + joinings
    by_legs = one_leg * legs + one_jump * len(model.limit_jumps) + around

    too_small = "it is not worth loading the compiler" if rows < costs.COMPILED_STATE else ""
    plans: list[Plan[Callable[[Sectors], Step]]] = [
        Plan(SPARSE, sparse, _BUILT_ENTRY * (in_h + in_jumps) * rows, partial(_sparse_step, model)),
        Plan(
            COMPILED,
            compiled,
            _BUILT_ENTRY * in_jumps * rows,
            partial(_compiled_step, model),
            unsuited=too_small,
        ),
        Plan(BY_LEGS, by_legs, (legs + 3) * state, partial(_step_by_legs, model)),
    ]
    return {plan.name: plan for plan in plans}


def plan_step(model: Model, shape: Shape) -> Plan[Callable[[Sectors], Step]]:
    """The fastest form that fits in half of the memory."""
    return choose(list(step_plans(model, shape).values()), share=0.5)
