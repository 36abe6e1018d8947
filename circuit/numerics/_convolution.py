"""The reduced OTOC and its correction from paths, in discrete or continuous time.

The correction sums a term f(A(s), B(u)) over s + u = t. A goes forwards once, a window at a time,
and each window serves every output that reaches it.
"""

import math
from functools import partial
from typing import Protocol

import numpy as np

from circuit.numerics._generators import Flow, Shape
from circuit.numerics._paths import (
    OperatorPath,
    Plan,
    UnitaryPath,
    View,
    batch_length,
    cached_length,
    runs,
)
from circuit.numerics._planning import make_path, plan_paths
from circuit.numerics._quadrature import Quadrature
from circuit.operators import Observables, four_point
from circuit.runtime import CACHED_DIMS, EPS, Advance, Array, Each, Values, shared_cores, slices

_GROUP = 12  # outputs integrated together; each group learns its node count from the last


class Term(Protocol):
    @property
    def views(self) -> tuple[View, View]:
        """What it reads of A(s), and of B(u)."""

    def __call__(self, late: list[Array], early: list[Array]) -> Array: ...


def _amplification(damping: float, length: float) -> float:
    """How much an error in each path can move the OTOC, summed over the four.

    Σ∫‖[A(s), J]‖² ds ≤ ‖A‖², so by Cauchy–Schwarz this grows only as the root of the length.
    """
    return 8 * (1 + math.sqrt(2 * damping * length))


def count_nodes(shape: Shape, ends: Array) -> float:
    """Roughly how many terms the quadrature will evaluate."""
    nodes = 24 + 0.45 * shape.frequency * ends + 40 * np.log1p(shape.damping * ends / 10)
    return float((np.minimum(nodes, ends) if shape.discrete else nodes).sum())


def plan_otoc(shape: Shape, ends: Array, tol: float, operators: int, packed: bool = False) -> Plan:
    length = float(ends[-1])
    share = tol / 8 / _amplification(shape.damping, length)
    return plan_paths(shape, length, share, operators, count_nodes(shape, ends), packed)


def _reduced(late: list[OperatorPath], observables: Observables, ends: Array) -> Array:
    values = np.empty(len(ends), dtype=complex)
    early = [unit.matrix for unit in observables.early]
    # Two paths may have different pieces, once one of them has settled.
    pieces = np.column_stack([path.locate(ends * (1 - 1e-12)) for path in late])
    for batch in runs(pieces, max(1, batch_length(observables.dim) // 4)):
        held = zip(late, pieces[batch.start], strict=True)
        stacks = [path.at(int(piece), ends[batch]) for path, piece in held]
        if observables.replicas == 2:
            values[batch] = four_point(stacks, early)
        else:
            power = np.linalg.matrix_power(stacks[0] @ early[0], observables.replicas)
            values[batch] = np.einsum("nii->n", power) / observables.dim
    return values


def closed_values(
    levels: tuple[Array, Array], noise: float, observables: Observables, ends: Array
) -> Values:
    """With no dissipation the evolution is a rotation, and there is no correction."""
    late: list[OperatorPath] = [UnitaryPath(unit, levels, noise) for unit in observables.late]
    reduced = _reduced(late, observables, ends)
    return Values(reduced, np.zeros_like(reduced), observables.replicas * late[0].rounding(ends))


def _terms(term: Term, late: list[Array], early: list[Array], each: Each, length: int) -> Array:
    values = np.empty(len(late[0]), dtype=complex)

    def fill(part: slice) -> None:
        values[part] = term([x[part] for x in late], [x[part] for x in early])

    each(fill, slices(len(values), length))
    return values


def _sample(
    term: Term, late: list[OperatorPath], early: list[OperatorPath], *points: Array
) -> Array:
    s, u, s_inside, u_inside = points
    readers = [(path, s, term.views[0]) for path in late]
    readers += [(path, u, term.views[1]) for path in early]
    pieces = np.column_stack(
        [path.locate(s_inside) for path in late] + [path.locate(u_inside) for path in early]
    )
    order = np.lexsort(pieces.T)
    dim = len(late[0].start)
    in_cache = cached_length(dim)
    values = np.empty(len(s), dtype=complex)
    for batch in runs(pieces[order], batch_length(dim)):
        picked = order[batch]
        where = [int(piece) for piece in pieces[picked[0]]]
        for path, piece in zip(late + early, where, strict=True):
            path.prepare(piece)  # one product after another, so it needs BLAS's own threads
        with shared_cores(dim in CACHED_DIMS and len(picked) > in_cache) as each:
            stacks = [
                path.at(piece, positions[picked], view, each)
                for (path, positions, view), piece in zip(readers, where, strict=True)
            ]
            values[picked] = _terms(term, stacks[: len(late)], stacks[len(late) :], each, in_cache)
    return values


def _preload(paths: list[OperatorPath], views: list[View]) -> None:
    """The paths are independent, so each can start on a core of its own."""
    if len(paths[0].start) in CACHED_DIMS:
        with shared_cores(True) as each:
            each(lambda n: paths[n.start].preload(views[n.start]), slices(len(paths), 1))


def early_paths(flow: Flow, plan: Plan, observables: Observables) -> list[OperatorPath]:
    adjoint = flow.adjoint()
    return [make_path(plan, unit, adjoint, backwards=True) for unit in observables.early]


def open_values(
    flow: Flow,
    plan: Plan,
    term: Term,
    observables: Observables,
    ends: Array,
    tol: float,
    advance: Advance,
    early: list[OperatorPath] | None = None,
) -> Values:
    """The OTOC at the sorted times or depths `ends`. `early` reuses paths from `early_paths`."""
    late = [make_path(plan, unit, flow) for unit in observables.late]
    early = early or early_paths(flow, plan, observables)
    paths = late + early
    _preload(paths, [term.views[0]] * len(late) + [term.views[1]] * len(early))

    def noise() -> float:
        return 16 * EPS + max(float(path.rounding(ends[-1:])[0]) for path in paths) / 4

    quadrature = Quadrature(flow.discrete, flow.frequency, flow.damping, noise)
    reduced, correction = np.zeros((2, len(ends)), dtype=complex)
    error = np.zeros(len(ends))
    low, done = 0.0, 0
    while done < len(ends):
        high = min(path.reach(low) for path in late)
        for first in range(done, len(ends), _GROUP):
            panels = []
            for index, end in enumerate(ends[first : first + _GROUP], first):
                if end > low:
                    share = 0.8 * (min(high, end) - low) / end
                    panels += quadrature.panels(index, end, low, high, tol * share)
            for index, value, missed in quadrature.run(panels, partial(_sample, term, late, early)):
                correction[index] += value
                error[index] += missed
            advance(sum(panel.width for panel in panels) / (ends.sum() or 1.0))
        reached = int(np.searchsorted(ends, high, side="right"))
        reduced[done:reached] = _reduced(late, observables, ends[done:reached])
        low, done = high, reached
    error += _amplification(flow.damping, plan.length) * max(path.truncation for path in paths)
    error += 2 * sum(path.rounding(ends) for path in paths) / len(paths)
    return Values(reduced, correction, error)
