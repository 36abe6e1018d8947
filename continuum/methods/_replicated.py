"""e^{t𝓡} on the replicated state: any number of replicas, and fresh ancillas."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from circuit import Model
from circuit.replicas import MAX_REPLICATED, Sectors, bath_sectors, boundaries, count_sectors, loops
from continuum._generator import generator_matrix, sector_maps
from continuum.dynamics import LimitDynamics
from continuum.methods._copies import copies_bounds
from otoccore.evolution import Bounds, Powers, Series, plan_series, squaring_cost
from otoccore.methods import (
    CONSTANT,
    OPEN,
    Job,
    Method,
    Run,
    case_by_case,
    needs_two_replicas,
)
from otoccore.operators import Observables, count_entries, dagger, dense, shared_eigenbasis
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    Bath,
    Plan,
    Values,
    Work,
    costs,
    slices,
)

_TRUNCATION = 1e-17


def _bounds(job: Job[LimitDynamics]) -> Bounds:
    """𝓡 is block triangular, and these bound its diagonal blocks."""
    k = job.replicas
    one = job.dynamics.bounds
    if job.bath == "fresh":
        return copies_bounds(one, k)
    return replace(one, frequency=k * one.frequency, damping=k * one.damping, growth=k * one.growth)


def _rounding(job: Job[LimitDynamics], sectors: Sectors) -> Array:
    k = job.replicas
    one = job.dynamics.bounds
    rate = k * (one.frequency + k * one.damping)
    return np.asarray(EPS * len(sectors) * one.norm_ratio * (8 + rate * job.ends))


def _by_squaring(job: Job[LimitDynamics], x: Observables, advance: Advance) -> Values:
    sectors = bath_sectors(job.replicas, job.bath)
    initial, final = boundaries(x)
    powers = Powers(generator_matrix(job.dynamics.model, sectors), False, job.length)
    state = np.tile(initial, len(sectors))
    parts = slices(len(job.ends), 64)
    read = [powers.apply(state, job.ends[part]).reshape(-1, len(final)) @ final for part in parts]
    full, reduced = np.concatenate(read).reshape(-1, len(sectors)).T[[0, -1]]
    return Values(reduced, full - reduced, _rounding(job, sectors), REPLICATED_MATRIX.name)


def _plan_squaring(job: Job[LimitDynamics]) -> Plan[Run]:
    k = job.replicas
    model = job.dynamics.model
    sectors, blocks = count_sectors(job.replicas, job.bath)
    rows = min(sectors * float(model.dim) ** (2 * k), 1e30)
    work, size = squaring_cost(rows, job.length * _bounds(job).rate, len(job.ends))
    work = (work + Work(calls=100 * k * blocks * len(model.limit_jumps))) * job.cases
    return Plan(REPLICATED_MATRIX.name, work, size, case_by_case(partial(_by_squaring, job)))


def _by_series(job: Job[LimitDynamics], series: Series, x: Observables, advance: Advance) -> Values:
    sectors = bath_sectors(job.replicas, job.bath)
    initial, final = boundaries(x)
    ends = job.ends
    model = job.dynamics.model
    state = np.tile(initial, (len(sectors), 1))
    act = (_action_by_masks if model.unital else sparse_action)(model, sectors)
    across = series.coefficients(np.array([series.span]))[0]
    segments = max(1, round(job.length / series.span))
    pieces = np.minimum(ends // series.span, segments - 1)
    values = np.empty((len(ends), 2), dtype=complex)
    start = largest = float(np.linalg.norm(state)) or 1.0
    for piece in range(segments):
        readings = []
        total = np.zeros_like(state)
        for weight, term in zip(across, series.polynomials(act, state), strict=True):
            readings.append((term[0] @ final, term[-1] @ final))
            total += weight * term
            largest = max(largest, float(np.linalg.norm(term)))
            advance(1 / (segments * series.terms))
        here = pieces == piece
        values[here] = series.coefficients(ends[here] - piece * series.span) @ readings
        state = total
    full, reduced = values.T
    error = (
        job.dynamics.bounds.norm_ratio
        * largest
        / start
        * (1 + ends / series.span)
        * (series.tail + 64 * EPS)
    )
    return Values(reduced, full - reduced, error + _rounding(job, sectors), REPLICATED_STATE.name)


def _plan_series(job: Job[LimitDynamics]) -> Plan[Run]:
    k = job.replicas
    model = job.dynamics.model
    sectors, blocks = count_sectors(job.replicas, job.bath)
    bounds = _bounds(job)
    size = float(model.dim) ** (2 * k)
    jumps = len(model.limit_jumps)
    terms = costs.STIFF_TERMS if bounds.damping > 4 * bounds.frequency else 80
    series = plan_series(bounds, job.length, _TRUNCATION, terms)
    action = Work(8 * model.dim * size, 2 * ENTRY_BYTES * size) * (4 * k * (1 + jumps) * sectors)
    action += Work(0, 2 * ENTRY_BYTES * size, 2) * (blocks * jumps + 2 * k)
    held = ENTRY_BYTES * (12 * sectors + blocks * jumps / 2) * size
    if not model.unital:
        action, held = sparse_cost(model, k, job.bath)
    work = action * (series.terms * math.ceil(job.length / series.span))
    return Plan(
        REPLICATED_STATE.name,
        (work + Work(calls=20 * k * blocks * jumps)) * job.cases,
        held,
        case_by_case(partial(_by_series, job, series)),
    )


def _lacks(job: Job[LimitDynamics]) -> str:
    """The formula stays apart from these, so that each checks the other."""
    if job.replicas == 1 or job.bath in ("echo", "reduced") or not needs_two_replicas(job):
        return "three replicas or more, or fresh ancillas"
    return "fewer replicas" if job.replicas > MAX_REPLICATED and job.bath == "infinite" else ""


REPLICATED_MATRIX = Method(
    name="replicated matrix", plan=_plan_squaring, needs=(OPEN, CONSTANT), lacks=_lacks
)
REPLICATED_STATE = Method(
    name="replicated state", plan=_plan_series, needs=(OPEN, CONSTANT), lacks=_lacks
)


def sparse_action(model: Model, sectors: Sectors) -> Callable[[Array], Array]:
    """x ↦ 𝓡 x for any jumps, from its sparse blocks."""
    block = sector_maps(model, len(sectors.outgoing[0]))
    terms = [(row, column, block(nu, sigma)) for row, column, nu, sigma in sectors.terms()]

    def act(x: Array) -> Array:
        y = (sectors.mixing @ x.view(float)).view(complex)
        result = np.zeros_like(x)
        for row, column, matrix in terms:
            result[row] += matrix @ y[column]
        return result

    return act


def sparse_cost(model: Model, k: int, bath: Bath) -> tuple[Work, float]:
    """The work of that action, and the bytes for a series in it."""
    sectors, blocks = count_sectors(k, bath)
    dim = model.dim
    h, *jumps = (count_entries(x) / dim for x in (model.hamiltonian, *model.limit_jumps))
    pairs = min(sum(x * x for x in jumps), dim * dim)
    row = 2 * k * min(dim, h + pairs) + k * (2 * k - 1) * pairs + 1
    entries = blocks * row * float(dim) ** (2 * k)
    size = float(dim) ** (2 * k)
    work = Work(0, 32 * entries + 8 * ENTRY_BYTES * sectors * size, 3 * blocks + 10)
    return work, 24 * (entries + 3 * row * size) + 8 * ENTRY_BYTES * sectors * size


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


def _action_by_masks(model: Model, sectors: Sectors) -> Callable[[Array], Array]:
    """x ↦ 𝓡 x for Hermitian jumps. In the eigenbasis of H, or of a jump, its part is a mask."""
    k = len(sectors.outgoing[0])
    shape = (model.dim,) * (2 * k)
    energies, eigenvectors = model.eigensystem
    phases = (
        -1j
        * model.sign
        * np.broadcast_to(_leg_sum(energies, [*range(2 * k)], 2 * k), shape).ravel()
    )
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
            rotated = _rotate(y, basis, k)
            change = np.zeros_like(x)
            for row, column, mask in masks:
                change[row] += mask * rotated[column]
            result += _rotate(change, dagger(basis), k)
        return result

    return act
