"""e^{t𝓡} on the replicated state: any number of replicas, and fresh ancillas."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from circuit import Model
from circuit.evolution import Powers, Series, plan_series, squaring_cost
from circuit.operators import Observables, dagger, dense, shared_eigenbasis
from circuit.replicas import Sectors, bath_sectors, boundaries, count_sectors, loops
from circuit.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    Bath,
    Values,
    Work,
    costs,
    held_bytes,
)
from continuum._generator import generator_matrix

_TRUNCATION = 1e-17


class _Plan(NamedTuple):
    series: Series | None  # or else 𝓡 is squared as a matrix
    bytes: float
    seconds: float


def replica_plan(model: Model, k: int, bath: Bath, ends: Array) -> _Plan:
    (sectors, blocks), length, size = (
        count_sectors(k, bath),
        float(ends[-1]),
        float(model.dim) ** (2 * k),
    )
    # 𝓡 is block triangular, and these bound its diagonal blocks.
    frequency, damping = k * model.frequency, (k * k if bath == "fresh" else k) * model.damping
    terms = costs.STIFF_TERMS if damping > 4 * frequency else 80
    series = plan_series(frequency, damping, False, length, _TRUNCATION, terms)
    jumps = len(model.limit_jumps)
    action = Work(8 * model.dim * size, 2 * ENTRY_BYTES * size) * (4 * k * (1 + jumps) * sectors)
    action += Work(0, 2 * ENTRY_BYTES * size, 2) * (blocks * jumps + 2 * k)
    stepping = action * (series.terms * math.ceil(length / series.span)) + Work(
        calls=20 * k * blocks * jumps
    )
    squaring, held = squaring_cost(
        min(sectors * size, 1e30), length * (frequency + damping), len(ends)
    )
    squaring += Work(calls=100 * k * blocks * jumps)
    if held <= held_bytes() and squaring.seconds < stepping.seconds:
        return _Plan(None, held, squaring.seconds)
    return _Plan(series, ENTRY_BYTES * (12 * sectors + blocks * jumps / 2) * size, stepping.seconds)


def _by_series(
    model: Model,
    sectors: Sectors,
    series: Series,
    state: Array,
    final: Array,
    ends: Array,
    advance: Advance,
) -> tuple[Array, float]:
    """The first and last sectors' values, and the largest factor by which a term grew."""
    act = generator_action(model, sectors)
    across = series.coefficients(np.array([series.span]))[0]
    segments = max(1, round(ends[-1] / series.span))
    pieces = np.minimum(ends // series.span, segments - 1)
    values = np.empty((len(ends), 2), dtype=complex)
    start = largest = float(np.linalg.norm(state)) or 1.0
    for piece in range(segments):
        readings, total = [], np.zeros_like(state)
        for weight, term in zip(across, series.polynomials(act, state), strict=True):
            readings.append((term[0] @ final, term[-1] @ final))
            total += weight * term
            largest = max(largest, float(np.linalg.norm(term)))
            advance(1 / (segments * series.terms))
        here = pieces == piece
        values[here] = series.coefficients(ends[here] - piece * series.span) @ readings
        state = total
    return values, largest / start


def replica_values(
    model: Model, observables: Observables, bath: Bath, ends: Array, advance: Advance
) -> Values:
    k, length = observables.replicas, float(ends[-1])
    sectors = bath_sectors(k, bath)
    series = replica_plan(model, k, bath, ends).series
    initial, final = boundaries(observables)
    state = np.tile(initial, (len(sectors), 1))
    rounding = EPS * len(sectors) * (8 + k * (model.frequency + k * model.damping) * ends)
    if series is None:
        powers = Powers(generator_matrix(model, sectors), False, length)
        parts = np.array_split(ends, 1 + len(ends) // 64)
        read = [
            powers.apply(state.ravel(), part).reshape(-1, *state.shape) @ final for part in parts
        ]
        values = np.concatenate(read)[:, [0, -1]]
    else:
        values, growth = _by_series(model, sectors, series, state, final, ends, advance)
        rounding += growth * (1 + ends / series.span) * (series.tail + 64 * EPS)
    full, reduced = values.T
    return Values(reduced, full - reduced, rounding)


def _families(jumps: list[Array]) -> list[tuple[Array, list[Array]]]:
    """The jumps in commuting groups, each with its eigenbasis."""
    families: list[tuple[Array, list[Array]]] = []
    for jump in jumps:
        for index, (_, members) in enumerate(families):
            if (basis := shared_eigenbasis([*members, jump])) is not None:
                families[index] = (basis, [*members, jump])
                break
        else:
            families.append((np.linalg.eigh(jump)[1], [jump]))
    return families


def _rotate(state: Array, basis: Array, k: int) -> Array:
    """X → V† X V on each replica. Each product moves a leg from the front to the back."""
    dim = len(basis)
    factors = [np.kron(basis.conj(), basis)] if dim <= 4 else [basis.conj(), basis]
    rotated = state
    for factor in factors * k:
        rotated = rotated.reshape(len(state), len(factor), -1).swapaxes(1, 2) @ factor
    return rotated.reshape(state.shape)


def _leg_sum(levels: Array, members: list[int], legs: int) -> Array:
    """Σ_p O_p for a diagonal O, shaped to broadcast over the legs."""
    terms = [(-1) ** p * levels.reshape(-1, *[1] * (legs - 1 - p)) for p in members]
    return np.asarray(sum(terms, np.zeros([1] * legs)))


def generator_action(model: Model, sectors: Sectors) -> Callable[[Array], Array]:
    """x ↦ 𝓡 x with no matrix. In the eigenbasis of H, or of a jump, its part is a mask."""
    k = len(sectors.outgoing[0])
    shape = (model.dim,) * (2 * k)
    energies, eigenvectors = model.eigensystem
    phases = -1j * np.broadcast_to(_leg_sum(energies, [*range(2 * k)], 2 * k), shape).ravel()
    parts = []
    for basis, members in _families([dense(jump) for jump in model.limit_jumps]):
        levels = [(dagger(basis) @ jump @ basis).diagonal().real for jump in members]
        masks = []
        for row, column, nu, sigma in sectors.terms():
            squares = [_leg_sum(j, loop, 2 * k) ** 2 for j in levels for loop in loops(nu, sigma)]
            masks.append((row, column, -0.5 * sum(squares, np.zeros(shape)).ravel()))
        parts.append((basis, masks))

    def act(x: Array) -> Array:
        result = _rotate(_rotate(x, eigenvectors, k) * phases, dagger(eigenvectors), k)
        y = (sectors.mixing @ x.view(float)).view(complex)
        for basis, masks in parts:
            rotated, change = _rotate(y, basis, k), np.zeros_like(x)
            for row, column, mask in masks:
                change[row] += mask * rotated[column]
            result += _rotate(change, dagger(basis), k)
        return result

    return act
