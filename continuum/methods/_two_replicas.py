"""The paper's formula, with the cheapest form of its integrand."""

import itertools

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.methods import Term, count_nodes, two_replica_values
from circuit.operators import (
    Observable,
    Observables,
    count_entries,
    fastest_form,
    hermitian_part,
    largest_entry,
    mean_trace,
    real_if_possible,
    traceless,
)
from circuit.runtime import EPS, Advance, Array, Operator, Values, costs
from continuum._lindbladian import Lindbladian, lindblad_bounds
from continuum.methods._integrands import Integrand, SharedIntegrand, TwoLevelIntegrand


def _eigenbasis(jump: Operator) -> tuple[Array, Operator]:
    """Eigenvalues, the low ones first, and vectors as sparse as the jump's independent blocks
    allow.
    """
    from scipy.sparse.csgraph import connected_components

    jump = real_if_possible(sp.csr_array(jump))
    _, labels = connected_components(abs(jump), directed=False)
    order = np.argsort(labels, kind="stable")
    sizes, gathered = np.bincount(labels), jump[order][:, order]
    if sizes.max() == 1:
        levels, vectors = gathered.diagonal().real, sp.eye_array(len(order), format="csr")
    else:
        edges = itertools.pairwise(np.append(0, np.cumsum(sizes)))
        blocks = [np.linalg.eigh(gathered[low:high, low:high].toarray()) for low, high in edges]
        levels = np.concatenate([block[0] for block in blocks])
        vectors = sp.csr_array(sp.block_diag([block[1] for block in blocks]))
    ranks = np.argsort(levels > levels.mean(), kind="stable")
    return levels[ranks], vectors[np.argsort(order)][:, ranks]


def _turned(operator: Operator, basis: Operator) -> Operator:
    """A Hermitian operator in that basis, without the round-off that would fill its zeros."""
    matrix = sp.csr_array(hermitian_part(basis.conj().T @ traceless(operator) @ basis))
    for part in (matrix.data.real, matrix.data.imag):
        part[abs(part) < 2 * EPS * largest_entry(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def _has_two_levels(jump: Operator) -> bool:
    """A traceless J has two eigenvalues just if J², less its trace, is a multiple of J."""
    jump = fastest_form(jump)
    square = traceless(jump @ jump)
    multiple = (jump.conj() * square).sum() / (jump.conj() * jump).sum()
    return largest_entry(square - multiple * jump) <= 16 * EPS * largest_entry(jump) ** 2


def _in_two_level_basis(
    model: Model, cases: list[Observables]
) -> tuple[Model, list[Observables]] | None:
    """The same problem with its one jump as diag(j₁, …, j₂, …), if it has that form."""
    (jump, *others), h = model.limit_jumps, model.hamiltonian
    if others or count_entries(jump) > 4 * model.dim or not _has_two_levels(jump):
        return None
    levels, basis = _eigenbasis(jump)
    upper = levels > levels.mean()
    levels = np.where(upper, levels[upper].mean(), levels[~upper].mean())

    def turn(side: tuple[Observable, ...]) -> tuple[Observable, ...]:
        offset = mean_trace(side[0].operator).real * sp.eye_array(model.dim)
        return (Observable(_turned(side[0].operator, basis) + offset, side[0].norm),)

    b_side = turn(cases[0].b_side)
    return Model(_turned(h, basis), [sp.diags_array(levels)]), [
        Observables(turn(case.a_side), b_side, 2) for case in cases
    ]


def formula_values(
    model: Model, cases: list[Observables], ends: Array, tol: float, advance: Advance
) -> list[Values]:
    """The paper's formula for cases that differ in A alone. B is evolved once for all of them."""
    large = model.dim >= costs.FAST_INTEGRAND_DIM
    packed = large and all(case.distinct == 2 and case.hermitian for case in cases)
    # The shared terms cancel, which costs digits where the damping is strong or lasts long.
    precise = 1e3 * EPS * model.damping * ends[-1] < tol
    nodes = count_nodes(lindblad_bounds(model), ends)
    term: Term = Integrand(model)
    if packed and (turned := _in_two_level_basis(model, cases)):
        model, cases = turned
        term = TwoLevelIntegrand(model, nodes * len(cases))
    elif large and precise and len(model.limit_jumps) > (1 if packed else 3):
        term = SharedIntegrand(model, packed, 2 * nodes)
    return two_replica_values(Lindbladian(model), term, cases, ends, tol, advance)
