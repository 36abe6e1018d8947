"""Norms, spectral ranges and shared eigenbases."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.operators._algebra import (
    count_entries,
    dagger,
    dense,
    hermitian_part,
    is_diagonal,
    largest_entry,
    mean_trace,
    real_if_possible,
    same,
    traceless,
)
from otoccore.runtime import EPS, Array, Operator

_EXACT_UP_TO = 2048


def spectral_norm(operator: Operator) -> float:
    """‖X‖₂. Above 2048 states it is an upper bound, which is exact for Pauli strings."""
    top = largest_entry(operator)
    if top == 0:
        return 0.0
    size = abs(operator) / top
    upper = float(np.sqrt(size.sum(axis=0).max() * size.sum(axis=1).max()))
    lower = float(np.sqrt((size * size).sum(axis=0).max()))
    if upper <= lower * (1 + 1e-12) or operator.shape[0] > _EXACT_UP_TO:
        return upper * top
    return float(np.linalg.norm(dense(real_if_possible(operator)), 2))


def lanczos_range(hermitian: Operator) -> tuple[float, float]:
    """The extreme eigenvalues, widened by fifty times their tolerance."""
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).standard_normal(hermitian.shape[0])
    size = largest_entry(hermitian)
    unit = real_if_possible(traceless(hermitian)) / size
    low, high = (size * eigsh(unit, 1, which=end, v0=start, tol=1e-4)[0][0] for end in ("SA", "LA"))
    centre = mean_trace(hermitian).real
    margin = 0.005 * (high - low)
    return float(centre + low - margin), float(centre + high + margin)


def spectral_range(hermitian: Operator, lanczos_up_to: float = 8192) -> tuple[float, float]:
    """The extreme eigenvalues. Above 2048 states they are outer bounds."""
    centres = hermitian.diagonal().real
    if is_diagonal(hermitian):
        return float(centres.min()), float(centres.max())
    if sp.issparse(hermitian) and np.diff(sp.csr_array(hermitian).indptr).max() == 1:
        # It falls into blocks of one or two states, as a Pauli string does.
        pairs = float(abs(hermitian - sp.diags_array(centres)).max())
        return min(float(centres.min()), -pairs), max(float(centres.max()), pairs)
    if len(centres) <= _EXACT_UP_TO:
        levels = np.linalg.eigvalsh(dense(real_if_possible(hermitian)))
        return float(levels[0]), float(levels[-1])
    radii = abs(hermitian).sum(axis=1) - abs(centres)  # Gershgorin's
    low = float((centres - radii).min())
    high = float((centres + radii).max())
    if len(centres) > lanczos_up_to or count_entries(hermitian) <= len(centres):
        return low, high
    sharper = lanczos_range(hermitian)
    return max(low, sharper[0]), min(high, sharper[1])


def spread(hermitian: Operator) -> float:
    """The norm of X ↦ [hermitian, X]."""
    low, high = spectral_range(hermitian)
    return high - low


def shared_eigenbasis(operators: Sequence[Array]) -> Array | None:
    """A unitary whose columns diagonalise all the Hermitian `operators`, if they commute."""
    dim = len(operators[0])
    if all(is_diagonal(operator) for operator in operators):
        return np.eye(dim)
    units = [op / largest_entry(op) for op in operators if op.any()]
    # Incommensurate weights split every degeneracy that the operators do not all share.
    weights = np.cos(np.arange(1, len(units) + 1))
    vectors = np.linalg.eigh(np.tensordot(weights, units, 1))[1]
    for unit in units:
        rotated = dagger(vectors) @ unit @ vectors
        if largest_entry(rotated - np.diag(rotated.diagonal())) > 16 * dim * EPS:
            return None
    return np.asarray(vectors)


def dissipator_range(
    jumps: Sequence[Operator], balanced: bool = False
) -> tuple[float, float, float]:
    """Bounds on |Im|, −Re and Re of the numerical range of X ↦ Σ L† X L − ½{L†L, X}.

    With L = J + i J′, that map is −½ [J, [J, ·]] − ½ [J′, [J′, ·]] − ¼{[L†, L], ·}, which is
    Hermitian, plus i (J · J′ − J′ · J), which is anti-Hermitian. `balanced` promises Σ [L†, L] = 0.
    """
    frequency = 0.0
    damping = 0.0
    imbalance = []
    for jump in jumps:
        if same(jump, jump.conj().T):
            damping += spread(jump) ** 2 / 2
            continue
        ranges = np.array([spectral_range(hermitian_part(jump / phase)) for phase in (1, 1j)])
        damping += float((np.ptp(ranges, axis=1) ** 2).sum()) / 2
        frequency += 2 * float(abs(ranges).max(axis=1).prod())
        if not balanced:
            imbalance.append((jump.conj().T @ jump - jump @ jump.conj().T) / 2)
    low, high = (
        spectral_range(hermitian_part(sum(imbalance[1:], imbalance[0]))) if imbalance else (0, 0)
    )
    return frequency, damping + max(high, 0.0), max(-low, 0.0)
