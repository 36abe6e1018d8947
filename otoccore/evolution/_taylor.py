"""dx/ds = G(s) x + S(s), or x(m + 1) = x(m) + G x(m) + S(m), across one piece of the time.

S and the weights in G = Σ_m c_m(s) G_m are polynomials on the piece. Taylor's series carries x from
one of its Gauss nodes to the next, in one hop or in a few:

    x(s + h) = Σ_j T_j,    T_{j+1} = h/(j + 1) (Σ_m G_m Σ_i c_{m,i} T_{j−i} + S_j)

where S_j = hʲ/j! dʲS/dsʲ, and c_{m,i} likewise. For steps, Newton's series does the same with
differences, and h − j in place of h. It gives x a meaning between whole steps, so the nodes are
those of Gauss's rule for sums.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from otoccore.kernels import Recurrence
from otoccore.runtime import Array, stop_if_asked

_HOP = 4.0  # the fastest rate times a hop; cancellation in its series costs e to this power
_TERMS = 40  # those that the bound on a hop's series counts: 4³²/32! is below round-off
_AT_ONCE = 8  # source terms from one product; a usual hop needs twice as many
DRIVE_DEGREE = 24  # of the polynomials c_m


class Rule(NamedTuple):
    """The hops across a piece. It has the width 1, or else its number of steps."""

    factors: Array  # h/(j + 1), by hop and j
    taylor: Array  # from a polynomial's Legendre coefficients to its terms, by hop and j
    lands: list[bool]  # whether each hop ends on a node
    weights: Array  # of the nodes
    to_legendre: Array  # from values at the nodes to coefficients


class Slope(NamedTuple):
    """G on a piece, in the units of its `Rule`. Several problems may be stacked."""

    steps: list[Recurrence]  # the G_m
    rates: Array  # bounds on their norms
    weights: Array  # the Legendre coefficients of the c_m, with the axes (*stack, m, degree)


def gauss(nodes: int, points: float = math.inf) -> tuple[Array, Array]:
    """Nodes in (−1, 1) and weights that add up to 1, for a mean over so many equidistant points."""
    k = np.arange(1, nodes)
    links = k * np.sqrt((1 - (k / points) ** 2) / (4 * k**2 - 1))
    x, vectors = np.linalg.eigh(np.diag(links, -1))
    return x, vectors[0] ** 2


@functools.lru_cache(maxsize=128)
def hop_rule(nodes: int, angle: int, steps: float = math.inf) -> Rule:
    """`angle` bounds the fastest rate times the width. `steps` is infinite in continuous time."""
    discrete = math.isfinite(steps)
    size = max(nodes, DRIVE_DEGREE + 1)
    x, weights = gauss(nodes, steps)
    width = steps if discrete else 1.0
    order = np.arange(_TERMS)
    centre = (width - discrete) / 2
    change = term = slope = np.pad(legendre.legder(np.eye(size)), ((0, 1), (0, 0))) * (2 / width)
    for n in range(2, size * discrete):  # a difference is e^{d/ds} − 1
        term = term @ slope / n
        change = change + term
    edges = [0.0]
    lands = []
    for low, high in itertools.pairwise([0, *(centre + x * width / 2), width]):
        count = max(1, math.ceil(angle * (high - low) / width / _HOP))
        edges += [*np.linspace(low, high, count + 1)[1:]]
        lands += [False] * (count - 1) + [high != width]
    factors = (np.diff(edges)[:, None] - discrete * order) / (order + 1)
    rows = [legendre.legvander(2 * (np.array(edges[:-1]) - centre) / width, size - 1)]
    for factor in factors.T[:-1]:
        rows.append(factor[:, None] * rows[-1] @ change)
    inverse = np.linalg.inv(legendre.legvander(x, nodes - 1))
    return Rule(factors, np.stack(rows, axis=1), lands, width * weights, inverse)


def _remainders(factors: Array, norms: Array, sources: Array) -> tuple[Array, Array]:
    """Bounds on all the terms after T_j: for each unit of ‖T_l‖ with l ≤ j, and from the source.

    `norms` bounds the Taylor terms of G, and `sources` those of S. The axes are (hop, j, l).
    """
    order = np.arange(_TERMS)
    gaps = order[:-1, None] - order
    feeds = abs(factors[:, :-1, None]) * np.where(gaps >= 0, norms[:, gaps], 0)  # T_l into T_{j+1}
    total = np.ones((len(factors), _TERMS))  # a unit term, with all that follows from it
    for n in reversed(order[:-1]):
        total[:, n] += np.einsum("hj,hj->h", feeds[:, :, n], total[:, 1:])
    pushed = abs(factors[:, :-1]) * sources[:, :-1]
    later = (
        np.cumsum(x[:, ::-1], axis=1)[:, ::-1]
        for x in (feeds * total[:, 1:, None], pushed * total[:, 1:])
    )
    return next(later), next(later)


def cross(
    slope: Slope, rule: Rule, x: Array, source: Array | None, tiny: float
) -> tuple[Array, Array, float]:
    """x at the nodes and at the end of a piece, and a bound on what the series leave out.

    `source` is S at the nodes. Small terms do not end a series, since a source can start at a high
    power. It ends when a bound on all the rest is below `tiny`.
    """
    first = slope.steps[0]
    stack = slope.weights.shape[:-2]
    x = first.packed(x)
    landed = []
    error = 0.0
    dim = x.shape[-1]
    count = slope.weights.shape[-1]
    weights = np.einsum("hjn,...n->hj...", rule.taylor[..., :count], slope.weights)
    norms = (
        abs(weights).reshape(*rule.factors.shape, -1, len(slope.steps)).max(axis=2) @ slope.rates
    )
    sizes = np.zeros(len(rule.weights))
    to_terms = rule.taylor[..., : len(rule.weights)]
    if source is not None:
        source = rule.to_legendre @ first.packed(source).reshape(len(source), -1).view(float)
        sizes = np.sqrt(np.einsum("ij,ij->i", source, source) / dim)
    from_terms, from_source = _remainders(rule.factors, norms, abs(to_terms) @ sizes)
    driven = count > 1 or len(slope.steps) > 1
    room = np.empty((2, *x.shape), x.dtype)
    history = np.empty((*stack, _TERMS * driven, x.nbytes // 8 // math.prod(stack)))
    scale = slope.weights[..., 0, 0].reshape(*stack, *[1] * (x.ndim - len(stack)))
    for hop, factors in enumerate(rule.factors):
        stop_if_asked()
        term = x
        x = x.copy()
        seen = np.zeros(_TERMS)
        pushes = room[:0]
        seen[0] = math.sqrt(np.vdot(x, x).real / dim)
        for j, factor in enumerate(factors[:-5].tolist()):
            if source is not None and j % _AT_ONCE == 0:
                pushes = (
                    (to_terms[hop, j : j + _AT_ONCE] @ source).view(x.dtype).reshape(-1, *x.shape)
                )
            push, own = (term, 0.0) if source is None else (pushes[j % _AT_ONCE], factor)
            if driven:
                history[..., j, :] = term.reshape(*stack, -1).view(float)
                mixed = np.moveaxis(weights[hop, j::-1], 0, -1).copy() @ history[..., : j + 1, :]
                for m, step in enumerate(slope.steps):
                    part = mixed[..., m, :].view(x.dtype).reshape(x.shape)
                    term = push = step(part, push, np.empty_like(x), factor, 0.0, 1.0 if m else own)
            elif stack:
                term = first(scale * term, push, room[j % 2], factor, 0.0, own)
            else:
                term = first(term, push, room[j % 2], factor * scale.item(), 0.0, own)
            x += term
            seen[j + 1] = math.sqrt(np.vdot(term, term).real / dim)
            if (rest := from_terms[hop, j + 1] @ seen + from_source[hop, j + 1]) < tiny:
                break
        error += rest
        if rule.lands[hop]:
            landed.append(x)
    return first.unpacked(np.array(landed)), first.unpacked(x), error
