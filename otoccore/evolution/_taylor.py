"""dx/ds = G(s) x + S(s), or x(m + 1) = x(m) + G x(m) + S(m), across one interval of the time.

S and the weights in G = Σ_m c_m(s) G_m are polynomials on the interval. It is cut into segments,
and Taylor's series carries x across each:

    x(s + h) = Σ_j T_j,    T_{j+1} = h/(j + 1) (Σ_m G_m Σ_i c_{m,i} T_{j−i} + S_j)

where S_j = hʲ/j! dʲS/dsʲ, and c_{m,i} likewise. For steps, Newton's series does the same with
differences, and h − j in place of h. It gives x a meaning between whole steps, so the nodes at
which segments end can be those of Gauss's rule for sums.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from otoccore.kernels import Recurrence
from otoccore.runtime import Array, stop_if_asked

DRIVE_DEGREE = 24  # of the polynomials c_m
MOST_TERMS = 36  # in one segment; 4³²/32! is below round-off

_SEGMENT_ANGLE = 4.0  # the fastest rate times a segment; cancellation costs e to this power
_BOUNDED_TERMS = 40  # those that the bound on the rest of a series counts
_AT_ONCE = 8  # source terms from one product; a usual segment needs twice as many
_RADII = np.array([3.0, 4, 6, 9, 14, 24])  # of the circles for Cauchy's estimate

# It takes the stack of X_m, with m on the first axis, and a factor; and gives factor × Σ_m G_m X_m.
SumOfTerms: TypeAlias = Callable[[Array, float], Array]


class Segments(NamedTuple):
    """The segments of an interval, which has the width 1, or else its number of steps."""

    edges: Array
    ends_on_node: list[bool]
    factors: Array  # h/(j + 1), with the axes (segment, j)
    taylor: Array  # from a polynomial's Legendre coefficients to its terms, by segment and j


class GaussRule(NamedTuple):
    nodes: Array  # in (−1, 1)
    weights: Array  # they add up to 1
    to_legendre: Array  # from values at the nodes to coefficients


@functools.lru_cache(maxsize=128)
def gauss_rule(nodes: int, steps: float = math.inf) -> GaussRule:
    """For a mean over so many steps, or over continuous time."""
    k = np.arange(1, nodes)
    links = k * np.sqrt((1 - (k / steps) ** 2) / (4 * k**2 - 1))
    x, vectors = np.linalg.eigh(np.diag(links, -1))
    return GaussRule(x, vectors[0] ** 2, np.linalg.inv(legendre.legvander(x, nodes - 1)))


@functools.lru_cache(maxsize=128)
def _segments(nodes: int, angle: int, steps: float) -> Segments:
    """`angle` is the fastest rate times the width. `steps` is infinite in continuous time."""
    discrete = math.isfinite(steps)
    size = max(nodes, DRIVE_DEGREE + 1)
    width = steps if discrete else 1.0
    centre = (width - 1) / 2 if discrete else 0.5
    derivative = np.pad(legendre.legder(np.eye(size)), ((0, 1), (0, 0))) * (2 / width)
    change = derivative
    if discrete:  # a difference is e^{d/ds} − 1
        power = derivative
        for n in range(2, size):
            power = power @ derivative / n
            change = change + power

    at_nodes = centre + gauss_rule(nodes, steps).nodes * width / 2 if nodes else np.empty(0)
    edges = [0.0]
    ends_on_node = []
    for low, high in itertools.pairwise([0, *at_nodes, width]):
        count = max(1, math.ceil(angle * (high - low) / width / _SEGMENT_ANGLE))
        edges += [*np.linspace(low, high, count + 1)[1:]]
        ends_on_node += [False] * (count - 1) + [high != width]

    order = np.arange(_BOUNDED_TERMS)
    lengths = np.diff(edges)[:, None]
    factors = (lengths - order if discrete else lengths) / (order + 1)
    rows = [legendre.legvander(2 * (np.array(edges[:-1]) - centre) / width, size - 1)]
    for factor in factors.T[:-1]:
        rows.append(factor[:, None] * rows[-1] @ change)
    return Segments(np.array(edges), ends_on_node, factors, np.stack(rows, axis=1))


def _short_enough(segments: Segments, norms: Array) -> bool:
    """Whether the series of every segment is sure to converge, and to cancel little.

    With ‖G‖ ≤ Σ_i norms_i θⁱ at the share θ of a segment, the terms of x are bounded by those of
    exp(h Σ_i norms_i θ^{i+1}/(i + 1)). Cauchy's estimate bounds the late ones.
    """
    exponent = norms * segments.factors
    if exponent.sum(axis=1).max() > 1.1 * _SEGMENT_ANGLE:
        return False
    on_circles = exponent @ _RADII ** np.arange(1, _BOUNDED_TERMS + 1)[:, None]
    logarithm_of_rest = (on_circles - MOST_TERMS * np.log(_RADII)).min(axis=1)
    return bool(logarithm_of_rest.max() < math.log(1e-16))


def _sums_of_later(x: Array) -> Array:
    return np.cumsum(x[:, ::-1], axis=1)[:, ::-1]


class Source(NamedTuple):
    """S as rows of Legendre coefficients; and by (segment, j), the most that it adds after T_j."""

    coefficients: Array
    rest: Array


class TaylorSeries:
    """The segments for one G on one interval, and the series on each.

    Args:
        weights: the Legendre coefficients of the c_m, with the axes (*stack, m, degree), in the
            units of `Segments`. Several problems may be stacked.
        rates: bounds on the norms of the G_m.
        angle: a first guess of the fastest rate times the width.
        nodes: the Gauss nodes on which segments must end.
        steps: the width, if it is discrete.
    """

    def __init__(
        self, weights: Array, rates: Array, angle: float, nodes: int = 0, steps: float = math.inf
    ) -> None:
        *stack, terms, coefficients = weights.shape
        self.stack = tuple(stack)
        self.driven = terms > 1 or coefficients > 1
        self.rule = gauss_rule(nodes, steps) if nodes else None
        angle = math.ceil(angle)
        while True:
            self.segments = _segments(nodes, angle, steps)
            taylor = self.segments.taylor[..., :coefficients]
            self.weights = np.tensordot(taylor, weights, (2, -1))  # (segment, j, *stack, m)
            sizes = abs(self.weights).reshape(*taylor.shape[:2], -1, terms)
            norms = sizes.max(axis=2) @ rates
            if not self.driven or _short_enough(self.segments, norms):
                break
            angle = 4 * math.ceil(1.2 * max(angle, 4) / 4)  # a multiple of 4, for the cache
        self._bound_the_rest(norms)

    def __len__(self) -> int:
        return len(self.segments.factors)

    def _bound_the_rest(self, norms: Array) -> None:
        """`rest[segment, j, l]` bounds all the terms after T_j, for each unit of ‖T_l‖, l ≤ j."""
        order = np.arange(_BOUNDED_TERMS)
        gaps = order[:-1, None] - order
        factors = abs(self.segments.factors[:, :-1, None])
        # How much of T_l goes into T_{j+1}, with the axes (segment, j, l). None does if l > j.
        feeds = factors * np.where(gaps >= 0, norms[:, gaps], 0)
        self.totals = np.ones((len(self), _BOUNDED_TERMS))  # a unit term, and all that it leads to
        for n in reversed(order[:-1]):
            self.totals[:, n] += np.einsum("hj,hj->h", feeds[:, :, n], self.totals[:, 1:])
        self.rest = _sums_of_later(feeds * self.totals[:, 1:, None])

    def source(self, at_nodes: Array) -> Source:
        """From its values at the nodes, in the form that x has."""
        assert self.rule is not None
        coefficients = self.rule.to_legendre @ at_nodes.reshape(len(at_nodes), -1).view(float)
        sizes = np.sqrt(np.einsum("ij,ij->i", coefficients, coefficients) / at_nodes.shape[-1])
        terms = abs(self.segments.taylor[..., : len(sizes)]) @ sizes
        pushes = abs(self.segments.factors[:, :-1]) * terms[:, :-1]
        return Source(coefficients, _sums_of_later(pushes * self.totals[:, 1:]))

    def _source_terms(self, source: Source, segment: int, first: int, like: Array) -> Array:
        rows = self.segments.taylor[segment, first : first + _AT_ONCE, : len(source.coefficients)]
        return np.asarray(rows @ source.coefficients).view(like.dtype).reshape(-1, *like.shape)

    def terms(
        self,
        segment: int,
        apply: SumOfTerms,
        x: Array,
        tiny: float,
        source: Source | None = None,
        room: Array | None = None,
    ) -> tuple[Array, float]:
        """The T_j of a segment that starts at x, and a bound on those that are left out.

        Small terms do not end the series, since a source can start at a high power. It ends when
        the bound is below `tiny`. The terms are written to `room`, if that is given.
        """
        stop_if_asked()
        terms = np.empty((MOST_TERMS, *x.shape), x.dtype) if room is None else room
        rows = np.moveaxis(terms.view(float).reshape(MOST_TERMS, *self.stack, -1), 0, -2)
        # With the axes (*stack, m, i), and i falling: the last j + 1 then multiply T_0 … T_j.
        weights = np.moveaxis(self.weights[segment, ::-1], 0, -1).copy()
        mixed = np.empty((weights.shape[-2], *x.shape), x.dtype)
        mixed_rows = np.moveaxis(mixed.view(float).reshape(len(mixed), *self.stack, -1), 0, -2)
        rest_of_terms = self.rest[segment]
        norms = np.zeros(_BOUNDED_TERMS)
        norms[0] = _norm(x)
        terms[0] = x
        for j, factor in enumerate(self.segments.factors[segment, : MOST_TERMS - 1].tolist()):
            np.matmul(weights[..., -1 - j :], rows[..., : j + 1, :], out=mixed_rows)
            terms[j + 1] = apply(mixed, factor)
            if source is not None:
                if j % _AT_ONCE == 0:
                    pushes = self._source_terms(source, segment, j, x)
                terms[j + 1] += factor * pushes[j % _AT_ONCE]
            norms[j + 1] = _norm(terms[j + 1])
            rest = rest_of_terms[j + 1] @ norms
            if source is not None:
                rest += source.rest[segment, j + 1]
            if rest < tiny:
                break
        return terms[: j + 2], float(rest)

    def _constant_end(
        self, segment: int, step: Recurrence, x: Array, tiny: float, source: Source | None
    ) -> tuple[Array, float]:
        """The sum of `terms` for a constant G, where each needs only the one before."""
        stop_if_asked()
        scale = self.weights[segment, 0, ..., 0]
        scale = scale.reshape(*self.stack, *[1] * (x.ndim - len(self.stack)))
        room = np.empty((2, *x.shape), x.dtype)
        norms = np.zeros(_BOUNDED_TERMS)
        norms[0] = _norm(x)
        term = x
        total = x.copy()
        for j, factor in enumerate(self.segments.factors[segment, : MOST_TERMS - 1].tolist()):
            push = term  # without a source, it is only a placeholder
            weight_of_push = 0.0
            if source is not None:
                if j % _AT_ONCE == 0:
                    pushes = self._source_terms(source, segment, j, x)
                push = pushes[j % _AT_ONCE]
                weight_of_push = factor
            if self.stack:
                term = step(scale * term, push, room[j % 2], factor, 0.0, weight_of_push)
            else:
                term = step(term, push, room[j % 2], factor * scale.item(), 0.0, weight_of_push)
            total += term
            norms[j + 1] = _norm(term)
            rest = self.rest[segment, j + 1] @ norms
            if source is not None:
                rest += source.rest[segment, j + 1]
            if rest < tiny:
                break
        return total, float(rest)

    def to_nodes(
        self, steps: Sequence[Recurrence], x: Array, at_nodes: Array | None, tiny: float
    ) -> tuple[Array, Array, float]:
        """x at the nodes and at the end, and a bound on what the series leave out.

        Args:
            steps: the G_m.
            x: its value at the start.
            at_nodes: S at the nodes, or None.
            tiny: what each segment may leave out.
        """
        form = steps[0]
        x = form.packed(x)
        source = None if at_nodes is None else self.source(form.packed(at_nodes))
        room = np.empty((MOST_TERMS, *x.shape), x.dtype) if self.driven else None
        apply = sum_of(steps, x) if self.driven else None
        path = []
        left_out = 0.0
        for segment, ends_on_node in enumerate(self.segments.ends_on_node):
            if apply:
                terms, rest = self.terms(segment, apply, x, tiny, source, room)
                x = terms.sum(axis=0)
            else:
                x, rest = self._constant_end(segment, form, x, tiny, source)
            left_out += rest
            if ends_on_node:
                path.append(x)
        return form.unpacked(np.array(path)), form.unpacked(x), left_out


def _norm(x: Array) -> float:
    return math.sqrt(np.vdot(x, x).real / x.shape[-1])


def sum_of(steps: Sequence[Recurrence], like: Array) -> SumOfTerms:
    """For G_m that each have a recurrence, and all act on arrays such as `like`."""
    matrices: list[Any] = [step.matrix for step in steps]
    if all(x is not None and x.shape[1] == like.size for x in matrices):
        stack = sp.hstack if sp.issparse(matrices[0]) else np.hstack
        side_by_side = stack(matrices)
        return lambda parts, factor: factor * (side_by_side @ parts.ravel()).reshape(like.shape)

    def term_by_term(parts: Array, factor: float) -> Array:
        # A step(x, y, out, a, b, c) writes a G x + b x + c y to `out`.
        total = steps[0](parts[0], parts[0], np.empty_like(parts[0]), factor, 0.0, 0.0)
        for m in range(1, len(steps)):
            out = parts[m - 1]  # it has been used, so its room is free
            total = steps[m](parts[m], total, out, factor, 0.0, 1.0)
        return total

    return term_by_term
