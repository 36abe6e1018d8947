"""Rewriting a set of jump operators as Hermitian ones."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.operators._algebra import hermitian_part, largest_entry, mean_trace, same, traceless
from otoccore.operators._conversion import (
    as_operators,
    input_precision,
    is_hermitian,
    listed_operators,
    shared_factors,
)
from otoccore.runtime import EPS, Array, Label, Operator, OperatorLike

ROUNDED_OFF_SAFETY = 4.0  # `rounded_off` is a share of the mean norm, and not of the largest
_DOUBLE_ROUNDING = 1e-13  # a change below this is counted as round-off


def _overlap(x: Operator, y: Operator) -> float:
    return float((x.conj() * y).sum().real)


def _expand(operators: list[Operator], tolerance: float) -> tuple[list[Operator], Array]:
    """Orthonormal Hermitian F_i, and the z with traceless(L_j) = Σ_i z_ij F_i."""
    basis: list[Operator] = []
    coordinates = np.zeros((2 * len(operators), len(operators)), dtype=complex)
    for j, operator in enumerate(operators):
        size = np.sqrt(_overlap(operator, operator))
        for phase in (1, 1j):
            part = hermitian_part(traceless(operator) / phase)
            for i, member in [*enumerate(basis)] * 2:
                weight = _overlap(member, part)
                coordinates[i, j] += phase * weight
                part = part - weight * member
            rest = np.sqrt(_overlap(part, part))
            if rest > tolerance * size:
                coordinates[len(basis), j] = phase * rest
                basis.append(part / rest)
    return basis, coordinates[: len(basis)]


def hermitian_jumps(operators: Iterable[OperatorLike]) -> list[Operator]:
    """Hermitian jumps with the same dissipator Σ L ρ L† − ½{L†L, ρ}.

    σ₊ and σ₋ at one rate γ become √(γ/2) X and √(γ/2) Y. A set with no Hermitian equivalent, such
    as σ₋ alone, raises `ValueError`.

    Args:
        operators: the L, each of shape (D, D). Hermitian ones are kept as they are.

    Returns:
        A list of matrices, sparse if the first operator was.

    >>> pair = [circuit.pauli("sqrt(2)*Sp1", 1), circuit.pauli("sqrt(2)*Sm1", 1)]
    >>> circuit.hermitian_jumps(pair)[0].toarray().real.round(6)
    array([[0., 1.],
           [1., 0.]])
    """
    operators = listed_operators("operators", operators)
    given = as_operators("operators", operators)
    shared_factors("operators", operators)
    kept = [operator for operator in given if is_hermitian(operator)]
    others = [operator for operator in given if not is_hermitian(operator)]
    if not others:
        return kept
    tolerance = max(1e-12, 16 * input_precision(*others))
    scale = max(map(largest_entry, others))
    others = [sp.csr_array(operator) / scale for operator in others]
    basis, z = _expand(others, tolerance)
    rates = z @ z.conj().T
    sizes = np.sqrt(rates.diagonal().real)
    if (abs(rates.imag) > tolerance * np.outer(sizes, sizes)).any():
        raise ValueError(
            "these jumps have no Hermitian equivalent: only a bath at infinite temperature has "
            "one, since it raises and lowers at equal rates. Give them to Model as they are"
        )
    traces = np.array([mean_trace(operator) for operator in others])
    if (abs((z @ traces.conj()).imag) > tolerance * sizes).any():
        raise ValueError(
            "these jumps have no Hermitian equivalent: their traces act as an extra Hamiltonian. "
            "Give them to Model as they are"
        )
    factor = np.linalg.qr(np.hstack([z.real, z.imag]).T).R
    factor *= np.where(factor.diagonal() < 0, -scale, scale)[:, None]
    new = [sum(w * member for w, member in zip(row, basis, strict=True)) for row in factor]
    if not sp.issparse(given[0]):
        new = [sp.csr_array(operator).toarray() for operator in new]
    return kept + new


def hermitian_groups(
    jumps: Sequence[Operator], labels: Sequence[Label]
) -> dict[Label, list[Operator]]:
    """The Hermitian equivalent of each environment's jumps, where they need one and have one."""
    found = {}
    for label in dict.fromkeys(labels):
        own = [jump for jump, x in zip(jumps, labels, strict=True) if x == label]
        if not all(map(is_hermitian, own)):
            with contextlib.suppress(ValueError):
                found[label] = hermitian_jumps(own)
    return found


def rounded_off(given: Sequence[Operator], used: Sequence[Operator]) -> float:
    """How far the dissipator of the jumps `used` is from that of those `given`, as a share of it.

    A dissipator is linear in Σ |L⟩⟨L| for traceless jumps, and a jump's trace adds a Hamiltonian.
    """
    if len(given) == len(used) and all(map(same, given, used)):
        return 0.0
    scale = max(map(largest_entry, given))
    jumps = [sp.csr_array(jump) / scale for jump in (*given, *used)]
    signs = np.array([1] * len(given) + [-1] * len(used))
    _, z = _expand(jumps, 8 * EPS)
    traces = np.array([mean_trace(jump) for jump in jumps]) * math.sqrt(jumps[0].shape[0])
    in_rates = abs(np.linalg.eigvalsh((z * signs) @ z.conj().T)).sum()
    in_hamiltonian = np.linalg.norm(((z * signs) @ traces.conj()).imag)
    share = float(in_rates + in_hamiltonian) / (float(np.linalg.norm(z)) ** 2 / 2 or 1.0)
    return share if share > _DOUBLE_ROUNDING else 0.0


def parallel(x: Operator, y: Operator) -> bool:
    """Whether one is a multiple of the other."""
    x, y = (sp.csr_array(operator) / (largest_entry(operator) or 1.0) for operator in (x, y))
    overlap = abs((x.conj() * y).sum())
    return bool(overlap**2 >= (1 - 1e-9) * _overlap(x, x) * _overlap(y, y))
