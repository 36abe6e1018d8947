"""e^{t𝓡} on the replicated state: any number of replicas, and fresh ancillas."""

import math

import numpy as np

from circuit._engine import Values
from circuit._faber import Series, plan_series
from circuit._limits import Work, require_time
from circuit._model import Model
from circuit._observables import Observables
from circuit._permutations import Scheme, count_sectors, scheme
from circuit._powers import Powers, squaring_cost
from circuit._progress import Advance
from circuit._types import ENTRY_BYTES, EPS, Array, Bath
from continuum._generator import generator_action, generator_matrix

_MAX_SQUARED_BYTES = 2.0**31
_TRUNCATION = 1e-17


def replica_bytes(model: Model, k: int, bath: Bath) -> float:
    sectors, terms = count_sectors(k, bath)
    tensors = 12 * sectors + terms * len(model.limit_jumps) / 2
    return ENTRY_BYTES * tensors * float(model.dim) ** (2 * k)


def _by_series(
    model: Model,
    step: Scheme,
    series: Series,
    state: Array,
    final: Array,
    ends: Array,
    advance: Advance,
) -> tuple[Array, float]:
    """The first and last sectors' values, and the largest factor by which a term grew."""
    act = generator_action(model, step)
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
    step = scheme(k, bath)
    size = model.dim ** (2 * k)
    # 𝓡 is block triangular, and these bound its diagonal blocks.
    frequency, damping = k * model._frequency, (k * k if bath == "fresh" else k) * model._damping
    terms = 320 if damping > 4 * frequency else 80
    series = plan_series(frequency, damping, False, length, _TRUNCATION, terms)
    rotations = 4 * k * (1 + len(model.limit_jumps)) * len(step)
    action = Work(8 * model.dim * size, 2 * ENTRY_BYTES * size, 1) * rotations
    stepping = action * (series.terms * math.ceil(length / series.span))
    squaring, held = squaring_cost(len(step) * size, length * (frequency + damping), len(ends))
    initial, final = observables.boundaries()
    state = np.tile(initial, (len(step), 1))
    rounding = EPS * len(step) * (8 + (frequency + k * k * model._damping) * ends)
    if held <= _MAX_SQUARED_BYTES and squaring.seconds < stepping.seconds:
        powers = Powers(generator_matrix(model, step), False, length)
        parts = np.array_split(ends, 1 + len(ends) // 64)
        read = [
            powers.apply(state.ravel(), part).reshape(-1, *state.shape) @ final for part in parts
        ]
        values = np.concatenate(read)[:, [0, -1]]
    else:
        require_time("the formula", stepping.seconds)
        values, growth = _by_series(model, step, series, state, final, ends, advance)
        rounding += growth * (1 + ends / series.span) * (series.tail + 64 * EPS)
    full, reduced = values.T
    return Values(reduced, full - reduced, rounding)
