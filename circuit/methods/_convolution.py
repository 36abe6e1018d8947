"""The reduced OTOC and its correction from paths, in discrete or continuous time.

The correction sums a term f(A(s), B(u)) over s + u = t. A goes forwards once, a window at a time,
and each window serves every output that reaches it.
"""

import math
from functools import partial
from typing import Protocol

import numpy as np

from circuit.evolution import (
    Bounds,
    Generator,
    OperatorPath,
    Plan,
    UnitaryPath,
    View,
    make_path,
    rms_norm,
    runs,
)
from circuit.numerics import Quadrature
from circuit.operators import Observables, alternating_mean
from circuit.runtime import (
    EPS,
    Advance,
    Array,
    Values,
    Work,
    cached_length,
    costs,
    shared_cores,
    slices,
)

_GROUP = 12  # outputs integrated together; each group learns its node count from the last


class Term(Protocol):
    @property
    def views(self) -> tuple[View, View]:
        """What it reads of A(s), and of B(u)."""

    @property
    def work(self) -> Work:
        """The cost of one term."""

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array: ...

    def deviations(self, stack: Array) -> Array:
        """The δ_j of any operators, such that the term is Σ_j ⟨δ_j B δ′_j D⟩."""


def amplification(damping: float, length: float) -> float:
    """How much an error in each path can move the OTOC, summed over the four.

    Σ∫‖[A(s), J]‖² ds ≤ ‖A‖², so by Cauchy–Schwarz this grows only as the root of the length.
    """
    return 8 * (1 + math.sqrt(2 * damping * length))


def _expected_share(dim: int) -> float:
    """Past 8 sites the bound on the frequency goes on growing, but the nodes needed do not."""
    return 8 / max(8, math.log2(dim))


def count_nodes(bounds: Bounds, ends: Array) -> float:
    """Roughly how many terms the quadrature will evaluate."""
    nodes = (
        24
        + 0.45 * _expected_share(bounds.dim) * bounds.frequency * ends
        + 40 * np.log1p(bounds.damping * ends / 10)
    )
    return float((np.minimum(nodes, ends) if bounds.discrete else nodes).sum())


def reduced_values(a_side: list[OperatorPath], observables: Observables, ends: Array) -> Array:
    """⟨A₁(t) B₁ … A_k(t) B_k⟩, with each A evolved on its own."""
    values = np.empty(len(ends), dtype=complex)
    b_side = [x.scaled for x in observables.b_side]
    # Two paths may have different pieces, once one of them has settled.
    pieces = np.column_stack([path.locate(ends * (1 - 1e-12)) for path in a_side])
    for batch in runs(pieces, a_side[0].batch):
        held = zip(a_side, pieces[batch.start], strict=True)
        rows = [path.read(int(piece), ends[batch], None) for path, piece in held]
        for part in slices(len(rows[0]), cached_length(observables.dim)):
            stacks = [path.finished(x[part], None) for path, x in zip(a_side, rows, strict=True)]
            values[batch][part] = alternating_mean(stacks, b_side, observables.replicas)
    return values


def closed_values(
    levels: tuple[Array, Array], noise: float, observables: Observables, ends: Array
) -> Values:
    """With no dissipation the evolution is a rotation, and there is no correction."""
    a_side: list[OperatorPath] = [
        UnitaryPath(observable, levels, noise) for observable in observables.a_side
    ]
    reduced = reduced_values(a_side, observables, ends)
    return Values(reduced, np.zeros_like(reduced), observables.replicas * a_side[0].rounding(ends))


def _sample(
    term: Term, a_side: list[OperatorPath], b_side: list[OperatorPath], *points: Array
) -> Array:
    s, u, s_inside, u_inside = points
    readers = [(path, s, term.views[0]) for path in a_side]
    readers += [(path, u, term.views[1]) for path in b_side]
    pieces = np.column_stack(
        [path.locate(s_inside) for path in a_side] + [path.locate(u_inside) for path in b_side]
    )
    order, dim = np.lexsort(pieces.T[::-1]), a_side[0].dim
    values = np.empty(len(s), dtype=complex)

    def fill(batch: slice) -> None:
        picked = order[batch]
        held = zip(readers, pieces[picked[0]], strict=True)
        rows = [path.read(int(piece), at[picked], view) for (path, at, view), piece in held]
        for part in slices(len(picked), cached_length(dim)):
            stacks = [
                path.finished(x[part], view)
                for (path, _, view), x in zip(readers, rows, strict=True)
            ]
            values[picked[part]] = term(stacks[: len(a_side)], stacks[len(a_side) :])

    def flush() -> None:
        with shared_cores(threaded and len(ready) > 1) as each:
            # Threads take the longest first. A streamed path must be read in order.
            each(fill, sorted(ready, key=lambda batch: threaded * (batch.start - batch.stop)))
        ready.clear()

    # A core takes a whole batch, from its operators to its terms: waking a thread is slow.
    threaded, ready = dim in costs.CACHED_DIMS, list[slice]()
    longest = (
        min(a_side[0].batch, costs.THREAD_BATCH, max(8, len(s) // 6))
        if threaded
        else a_side[0].batch
    )
    for batch in runs(pieces[order], longest):
        wanted = list(zip(readers, map(int, pieces[order[batch.start]]), strict=True))
        if not all(path.holds(piece) for (path, _, _), piece in wanted):
            flush()
        for (path, _, view), piece in wanted:
            path.prepare(piece, view)  # one product after another, with BLAS's own threads
        ready.append(batch)
    flush()
    return values


def _preload(paths: list[OperatorPath], views: list[View]) -> None:
    """The paths are independent, so each can start on a core of its own."""
    if paths[0].dim in costs.CACHED_DIMS:
        with shared_cores(True) as each:
            each(lambda n: paths[n.start].preload(views[n.start]), slices(len(paths), 1))


def b_side_paths(generator: Generator, plan: Plan, observables: Observables) -> list[OperatorPath]:
    adjoint = generator.adjoint()
    return [
        make_path(plan, observable, adjoint, backwards=True) for observable in observables.b_side
    ]


def open_values(
    generator: Generator,
    plan: Plan,
    term: Term,
    observables: Observables,
    ends: Array,
    tol: float,
    advance: Advance,
    b_side: list[OperatorPath],
) -> Values:
    """The OTOC at the sorted times or depths `ends`."""
    a_side = [make_path(plan, observable, generator) for observable in observables.a_side]
    paths = a_side + b_side
    _preload(paths, [term.views[0]] * len(a_side) + [term.views[1]] * len(b_side))

    def noise() -> float:
        return 16 * EPS + max(float(path.rounding(ends[-1:])[0]) for path in paths) / 4

    def ceiling(low: float, high: float) -> float:
        """Σ∫‖δ‖² is the loss of ‖A‖², and so bounds the terms between two positions."""
        positions = np.array([low, high])
        norms = [
            [rms_norm(x) ** 2 for _, stack in path.sweep(positions) for x in stack]
            for path in a_side
        ]
        return max(first - last for first, last in norms)

    bounds = generator.bounds
    quadrature = Quadrature(
        bounds.discrete,
        bounds.frequency,
        bounds.damping,
        noise,
        ceiling,
        _expected_share(bounds.dim),
    )
    reduced, correction = np.zeros((2, len(ends)), dtype=complex)
    error = np.zeros(len(ends))
    low, done = 0.0, 0
    while done < len(ends):
        high = min(path.reach(low) for path in a_side)
        for first in range(done, len(ends), _GROUP):
            panels = []
            for index, end in enumerate(ends[first : first + _GROUP], first):
                if end > low:
                    share = 0.8 * (min(high, end) - low) / end
                    panels += quadrature.panels(index, end, low, high, tol * share)
            for index, value, missed in quadrature.run(
                panels, partial(_sample, term, a_side, b_side)
            ):
                correction[index] += value
                error[index] += missed
            advance(sum(panel.width for panel in panels) / (ends.sum() or 1.0))
        reached = int(np.searchsorted(ends, high, side="right"))
        reduced[done:reached] = reduced_values(a_side, observables, ends[done:reached])
        low, done = high, reached
    error += amplification(generator.bounds.damping, plan.length) * max(
        path.truncation for path in paths
    )
    error += 2 * sum(path.rounding(ends) for path in paths) / len(paths)
    return Values(reduced, correction, error)
