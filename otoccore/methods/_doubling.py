"""The correction of a small system, at a cost that grows only as the logarithm of the time.

Let F_t(A, B, C, D) be the correction over a time t. It is linear in each
operator, so it is a tensor with D⁸ entries, and

    F_{2t}(A, B, C, D) = F_t(A, B(t), C, D(t)) + F_t(A(t), B, C(t), D).

Each binary digit of an output's time then adds one term. This is e^{t𝓡}, or Tⁿ, with its diagonal
blocks kept as products.
"""

import itertools
import math
from functools import partial

import numpy as np

from otoccore.evolution import Powers, SquaredPath, remove_trace
from otoccore.methods._convolution import needs_two_replicas
from otoccore.methods._job import Job, Method, Run, case_by_case
from otoccore.methods._reduced import reduced_values
from otoccore.numerics import gauss_legendre
from otoccore.operators import Map, Observable, Observables, four_point
from otoccore.runtime import ENTRY_BYTES, Advance, Array, How, Plan, Values, Work, slices
from otoccore.time import CONSTANT, ONE_BATH, OPEN, Summand

_NAME = "doubling"
_NODES = 9  # Gauss's rule is exact to round-off with these, over a time in which ‖G‖ t ≤ ½


def _summand_tensor(term: Summand, a: Array, b: Array, d: Array) -> Array:
    """Σ_j ⟨δ_j(a) b δ′_j(c) d⟩, for every choice from these stacks. c is among the a's."""
    size = len(a)
    dim = math.isqrt(len(a))
    deltas = term.deviations([a.reshape(-1, dim, dim)])
    first, second = (
        np.einsum("ajik,bkl->abjil", delta, x.reshape(-1, dim, dim))
        for delta, x in zip((deltas[0], deltas[-1]), (b, d), strict=True)
    )
    flat = first.reshape(size**2, -1) @ second.swapaxes(-1, -2).reshape(size**2, -1).T
    return np.asarray(flat.reshape((size,) * 4) / dim)


def _evolved(tensor: Array, images: dict[int, Array]) -> Array:
    """The tensor with these of its arguments evolved."""
    size = len(tensor)
    for axis, image in images.items():
        if axis == 3:
            tensor = tensor.reshape(-1, size) @ image.T
        else:
            tensor = image @ tensor.reshape(size**axis, size, -1)
    return tensor.reshape((size,) * 4)


def _contracted(tensor: Array, a_side: list[Array], b_side: list[Array]) -> Array:
    size = len(tensor)
    a, b, c, d = (x.reshape(-1, size) for x in (a_side[0], b_side[0], a_side[-1], b_side[-1]))
    left, right = (np.einsum("ni,nj->nij", *pair).reshape(len(a), -1) for pair in ((a, b), (c, d)))
    return np.asarray((left @ tensor.reshape(size**2, -1) * right).sum(axis=1))


def _correction(
    term: Summand, a_side: list[SquaredPath], b_side: list[SquaredPath], ends: Array
) -> Array:
    powers = [path.powers for path in (a_side[0], b_side[0], b_side[-1])]
    dim = a_side[0].dim
    basis = np.eye(dim * dim, dtype=complex)
    unit = powers[0].unit
    no_trace = basis - np.outer(np.eye(dim), np.eye(dim)) / dim
    counts, done = np.divmod(ends, unit)
    correction = np.zeros(len(ends), dtype=complex)

    def read(s: Array, u: Array) -> tuple[list[Array], list[Array]]:
        # A's trace has no δ. Left in, its round-off would double with every level.
        return [remove_trace(x.read(0, s)) for x in a_side], [x.at(0, u) for x in b_side]

    if powers[0].discrete:
        tensor = _summand_tensor(term, basis, basis, basis)
    else:
        tensor = np.zeros((dim * dim,) * 4, dtype=complex)
        for x, weight in zip(*gauss_legendre(_NODES), strict=True):
            images = map(Powers.within_unit, powers, [basis] * 3, [x, 1 - x, 1 - x])
            tensor += unit * weight * _summand_tensor(term, *images)
            # What is left of each time below one unit is integrated directly.
            a, b = read(x * done, ends - x * done)
            deltas = term.deviations(a)
            correction += weight * done * four_point(deltas, [x[:, None] for x in b]).sum(axis=1)
    for level, changes in enumerate(zip(*(x.levels for x in powers), strict=True)):
        counts, digits = np.divmod(counts, 2.0)
        width = unit * 2.0**level
        odd = np.flatnonzero(digits)
        for part in slices(len(odd), 64):
            rows = odd[part]
            correction[rows] += _contracted(tensor, *read(done[rows], counts[rows] * 2 * width))
        done = done + digits * width
        if counts.any():
            # A unital map conserves the trace exactly, so that is not left to round-off.
            exact = no_trace if a_side[0].unital else basis
            on_a = no_trace + no_trace @ changes[0] @ no_trace
            on_b, on_d = (basis + exact @ change @ exact for change in changes[1:])
            later = _evolved(tensor, {0: on_a, 2: on_a})
            tensor = _evolved(tensor, {1: on_b, 3: on_d})
            tensor += later
    return correction


def _run(job: Job, x: Observables, advance: Advance) -> Values:
    term = job.constant.summand(job.summand_use(_NODES))
    x = term.basis.in_own_basis(x)
    maps = term.basis.maps
    # One unit for all three maps, in which each is small.
    matrices = {generator: generator.matrix() for generator in maps}
    unit = min(map(Powers.unit_for, matrices.values()))

    def path(letter: Observable, which: Map) -> SquaredPath:
        generator = maps.of(which)
        powers = Powers(matrices[generator], generator.bounds.discrete, job.length, unit)
        return SquaredPath(letter, generator, powers)

    a_side = list(itertools.starmap(path, x.a_with_maps()))
    b_side = list(itertools.starmap(path, x.b_with_maps()))
    errors = sum(one.errors(job.ends) for one in (a_side[0], a_side[-1], b_side[0], b_side[-1]))
    correction = _correction(term, a_side, b_side, job.ends)
    reduced = reduced_values([*a_side], x, job.ends)
    return Values(reduced, correction, np.asarray(errors), How(_NAME))


def _plan(job: Job) -> Plan[Run]:
    bounds = job.dynamics.bounds
    outputs = len(job.ends)
    dim = float(bounds.dim)
    units = job.length * (1 if bounds.discrete else 2 * bounds.rate)
    level = Work(8 * dim**8 * (4 * dim**2 + outputs), 10 * ENTRY_BYTES * dim**8, 150)
    size = ENTRY_BYTES * (4 * dim**8 + 64 * dim**6 + 8 * outputs * dim**2)
    work = level * ((math.log2(2 + units) + _NODES) * job.cases)
    return Plan(_NAME, work, size, case_by_case(partial(_run, job)))


def _lacks(job: Job) -> str:
    if job.dynamics.bounds.dim > 8:
        return "D ≤ 8"
    return needs_two_replicas(job)


DOUBLING = Method(name=_NAME, plan=_plan, needs=(OPEN, CONSTANT, ONE_BATH), lacks=_lacks)
