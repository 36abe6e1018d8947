"""The correction of a small system, at a cost that grows only as the logarithm of the time.

Let F_t(A, B, C, D) be the correction over a time t, and P_t the evolution. It is linear in each
operator, so it is a tensor with D⁸ entries, and

    F_{2t}(A, B, C, D) = F_t(A, P_t†B, C, P_t†D) + F_t(P_t A, B, P_t C, D).

Each binary digit of an output's time then adds one piece. This is e^{t𝓡}, or Tⁿ, with its diagonal
blocks kept as products.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from circuit.evolution import Bounds, SquaredPath
from circuit.operators import four_point
from circuit.runtime import ENTRY_BYTES, Array, Work, slices

# A stack of operators ↦ their δ_j, with j as the second axis. The summand is Σ_j ⟨δ_j B δ′_j D⟩.
Deviations: TypeAlias = Callable[[Array], Array]
_NODES = 9  # Gauss's rule is exact to round-off with these, over a time in which ‖G‖ t ≤ ½


def doubling_cost(bounds: Bounds, ends: Array) -> tuple[Work, float]:
    """The work and the bytes."""
    dim = float(bounds.dim)
    units = ends[-1] * (1 if bounds.discrete else 2 * (bounds.frequency + bounds.damping))
    level = Work(8 * dim**8 * (4 * dim**2 + len(ends)), 10 * ENTRY_BYTES * dim**8, 150)
    entries = 4 * dim**8 + 64 * dim**6 + 8 * len(ends) * dim**2
    return level * (math.log2(2 + units) + _NODES), ENTRY_BYTES * entries


def _summand_tensor(deviations: Deviations, a_images: Array, b_images: Array) -> Array:
    """Σ_j ⟨δ_j(a) b δ_j(c) d⟩, for a and c among `a_images`, and b and d among `b_images`."""
    pairs = np.einsum("ajik,bkl->abjil", deviations(a_images), b_images)
    rows = len(a_images) ** 2
    flat = pairs.reshape(rows, -1) @ pairs.swapaxes(-1, -2).reshape(rows, -1).T
    return np.asarray(flat.reshape((len(a_images),) * 4) / a_images.shape[-1])


def _on_pair(tensor: Array, first: int, images: Array) -> Array:
    """The tensor with its arguments `first` and `first` + 2 evolved."""
    size = len(images)
    for axis in (first, first + 2):
        if axis == 3:
            tensor = tensor.reshape(-1, size) @ images.T
        else:
            tensor = images @ tensor.reshape(size**axis, size, -1)
    return tensor.reshape((size,) * 4)


def _contracted(tensor: Array, a_side: list[Array], b_side: list[Array]) -> Array:
    size = len(tensor)
    a, b, c, d = (x.reshape(-1, size) for x in (a_side[0], b_side[0], a_side[-1], b_side[-1]))
    left, right = (np.einsum("ni,nj->nij", *pair).reshape(len(a), -1) for pair in ((a, b), (c, d)))
    return np.asarray((left @ tensor.reshape(size**2, -1) * right).sum(axis=1))


def doubled_correction(
    deviations: Deviations, a_side: list[SquaredPath], b_side: list[SquaredPath], ends: Array
) -> Array:
    forwards, backwards = a_side[0].powers, b_side[0].powers
    dim = a_side[0].dim
    basis, unit = np.eye(dim * dim, dtype=complex), forwards.unit
    remove_trace = basis - np.outer(np.eye(dim), np.eye(dim)) / dim
    counts, done = np.divmod(ends, unit)
    correction = np.zeros(len(ends), dtype=complex)

    def read(s: Array, u: Array) -> tuple[list[Array], list[Array]]:
        # A trace has no δ. Left in, its round-off would double with every level.
        return [path.read(0, s, None) for path in a_side], [path.at(0, u) for path in b_side]

    if forwards.discrete:
        tensor = _summand_tensor(deviations, *[basis.reshape(-1, dim, dim)] * 2)
    else:
        tensor = np.zeros((dim * dim,) * 4, dtype=complex)
        points, weights = np.polynomial.legendre.leggauss(_NODES)
        for x, weight in zip((1 + points) / 2, weights / 2, strict=True):
            images = forwards.within_unit(basis, x), backwards.within_unit(basis, 1 - x)
            tensor += (
                unit
                * weight
                * _summand_tensor(deviations, *(i.reshape(-1, dim, dim) for i in images))
            )
            # What is left of each time below one unit is integrated directly.
            a, b = read(x * done, ends - x * done)
            terms = four_point([deviations(x) for x in a], [x[:, None] for x in b])
            correction += weight * done * terms.sum(axis=1)
    for level, changes in enumerate(zip(forwards.levels, backwards.levels, strict=True)):
        counts, digits = np.divmod(counts, 2.0)
        width, odd = unit * 2.0**level, np.flatnonzero(digits)
        for part in slices(len(odd), 64):
            rows = odd[part]
            correction[rows] += _contracted(tensor, *read(done[rows], counts[rows] * 2 * width))
        done = done + digits * width
        if counts.any():
            # The trace is conserved exactly, so its part of each evolution is not left to
            # round-off.
            moved = [remove_trace @ change @ remove_trace for change in changes]
            later = _on_pair(tensor, 0, remove_trace + moved[0])
            tensor = _on_pair(tensor, 1, basis + moved[1])
            tensor += later
    return correction
