"""Adaptive sums and integrals of f(s, u) along lines s + u = constant.

A panel is sampled at Chebyshev points, rounded to whole steps for a sum. The samples are expanded
in the polynomials that are orthonormal on the panel: Gram's for a sum, Legendre's for an integral.
The first coefficient is the mean. The last few measure what the samples have not resolved, and they
are the error estimate; no credit is taken for the decay beyond them.

With too few samples for the fastest possible oscillation, a weak one can alias onto the mean and
leave those coefficients small by chance. A safety factor covers that, with a wider window unless
the coefficients are falling steadily. The expansion must also predict the function at a few
probes between the nodes, where an alias differs from the oscillation. A narrow revival can fall
between all the samples, so they are never fewer than `_least`, wherever the function can matter.
It is an estimate, and not a bound.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otoccore.numerics._chebyshev import chebyshev_points
from otoccore.runtime import EPS, Array, IntArray

_TAIL = 4
_FALL = 4.0  # from each window of coefficients to the next, for a steady fall
_SAFETY = 8.0
_MIN_NODES = 12
_MAX_NODES = 128
_PROBES = np.array([0.31, 0.47, 0.62])  # their places in the list of nodes, in no simple ratio


class Points(NamedTuple):
    """Where to sample f(s, u). The `inside` ones are nudged off a panel's ends, into it."""

    s: Array
    u: Array
    s_inside: Array
    u_inside: Array
    outputs: IntArray  # that of each point's panel


@dataclass(frozen=True)
class Panel:
    """s runs up from `s` and u down to `u`, over `width`. Each is exact near its own zero."""

    output: int
    s: float
    u: float
    width: float
    tol: float
    nodes: int = 0
    unseen: float = 0.0  # a bound on what could lie between the nodes


class Integral(NamedTuple):
    """Over a finished panel. The `coefficients` are the function's, in orthonormal polynomials."""

    panel: Panel
    value: complex
    error: float
    coefficients: Array


@functools.lru_cache(maxsize=256)
def _rule(nodes: int, points: float) -> tuple[Array, Array, Array]:
    """The offsets of the nodes and then the probes, in a panel of `points` steps or in [0, 1].

    Then the maps from values at the nodes to coefficients, and from those to values at the probes.
    """
    offsets = chebyshev_points(0, 1, nodes - 1)
    if math.isfinite(points):
        order = np.arange(nodes)
        offsets = np.clip(np.rint(offsets * (points - 1)), order, points - nodes + order)
        offsets = np.maximum.accumulate(offsets - order) + order
    before = (_PROBES * (nodes - 1)).astype(int)
    offsets = np.append(offsets, offsets[before] + _PROBES * np.diff(offsets)[before])
    x = 2 * offsets - 1
    if math.isfinite(points):
        offsets = np.rint(offsets)
        x = (2 * offsets + 1 - points) / points
    k = np.arange(nodes)
    link = k * np.sqrt((1 - (k / points) ** 2) / abs(4 * k**2 - 1))
    table = [np.zeros_like(x), np.ones_like(x)]
    for degree in range(1, nodes):
        table.append((x * table[-1] - link[degree - 1] * table[-2]) / link[degree])
    values = np.array(table[1:]).T
    return offsets, np.linalg.inv(values[:nodes]), values[nodes:]


class Quadrature:
    """Sums (`discrete`) or integrates a function made of four factors that evolve at these rates.

    `noise` gives the relative round-off in the function, below which refining is futile.
    `ceiling` bounds the whole sum between two values of s. The first guess of the nodes is for
    the share `expected` of the fastest rate.
    """

    def __init__(
        self,
        discrete: bool,
        frequency: float,
        damping: float,
        noise: Callable[[], float],
        ceiling: Callable[[float, float], float] = lambda low, high: math.inf,
        expected: float = 1.0,
    ) -> None:
        self.discrete = discrete
        self.frequency = frequency
        self.noise = noise
        self.ceiling = ceiling
        self.rate = max(frequency + damping, 1e-300)
        self.first = 1 / max(frequency / 400, damping / 40, 1e-300)
        self.first = math.ceil(self.first) if discrete else self.first
        self.expected = expected
        self._learnt: tuple[float, int] | None = None

    def panels(self, output: int, end: float, low: float, high: float, tol: float) -> list[Panel]:
        """Panels for low ≤ s < high on the line that ends at `end`.

        They grow geometrically from both ends of the line, where fast decays could otherwise hide.
        """
        high = min(high, end)
        edges = {(low, end - low), (high, end - high)}
        size = self.first
        while size < end / 3:
            edges |= {
                edge for edge in ((size, end - size), (end - size, size)) if low < edge[0] < high
            }
            size *= 3
        ordered = sorted(edges, key=lambda edge: (edge[0], -edge[1]))
        pairs = list(itertools.pairwise(ordered))
        return [
            Panel(output, s0, u1, s1 - s0 if s1 <= u0 else u0 - u1, tol / len(pairs))
            for (s0, u0), (s1, u1) in pairs
        ]

    def _enough(self, width: float) -> float:
        """The nodes that resolve every frequency that the function can contain."""
        return 3 * self.rate * width + 32

    def _most(self, width: float) -> int:
        # Past a few times √points, polynomials through whole steps are ill-conditioned.
        return int(min(_MAX_NODES, 3 * math.sqrt(width) if self.discrete else math.inf))

    def _guess(self, width: float) -> int:
        nodes = 16 + 0.4 * self.expected * self.rate * width
        if self._learnt:
            ratio = width / self._learnt[0]
            nodes = self._learnt[1] * ratio ** (0.85 if ratio > 1 else 0.5) + 2
        return int(max(_MIN_NODES, min(nodes, self._most(width), self._enough(width))))

    def _least(self, width: float) -> int:
        """The nodes that cannot step over a peak as narrow as the frequency allows."""
        return int(_MIN_NODES + self.frequency * width / 4)

    def _halves(self, panel: Panel, nodes: float) -> list[Panel]:
        left = panel.width // 2 if self.discrete else panel.width / 2
        right = panel.width - left
        count = max(_MIN_NODES, min(int(nodes), self._most(left))) if nodes else 0
        halves = [(panel.s, panel.u + right, left), (panel.s + left, panel.u, right)]
        return [Panel(panel.output, *half, panel.tol / 2, count) for half in halves]

    def _sized(self, panel: Panel) -> list[Panel]:
        """The panel with its number of nodes, or its halves if it would need too many."""
        panel = replace(panel, nodes=panel.nodes or self._guess(panel.width))
        least = self._least(panel.width)
        wider = replace(panel, nodes=max(panel.nodes, least))
        if (
            self._is_exact(panel)
            or least <= self._most(panel.width)
            or (self._is_exact(wider) and panel.width <= 2 * _MAX_NODES)
        ):
            return [wider]
        ceiling = self.ceiling(panel.s, panel.s + panel.width)
        if ceiling <= max(panel.tol / 4, self.noise()):
            return [replace(panel, unseen=max(ceiling, 0.0))]
        return self._halves(panel, 0)

    def _is_exact(self, panel: Panel) -> bool:
        return self.discrete and panel.width <= 1.5 * panel.nodes

    def _offsets(self, panel: Panel) -> tuple[Array, Array]:
        """The offsets of the nodes from the panel's `s`, and from its `u`."""
        if not self.discrete:
            offsets = _rule(panel.nodes, math.inf)[0]
            nodes, probes = np.split(offsets, [panel.nodes])
            return offsets * panel.width, np.append(nodes[::-1], 1 - probes) * panel.width
        exact = self._is_exact(panel)
        offsets = np.arange(panel.width) if exact else _rule(panel.nodes, panel.width)[0]
        return offsets, panel.width - 1 - offsets

    def _errors(self, width: float, tails: Array, floor: float) -> Array:
        """The error if the expansion ended with each of these windows of coefficients."""
        padded = np.pad(tails, (2 * _TAIL, 0))
        before = padded[_TAIL:-_TAIL]
        earlier = padded[: -2 * _TAIL]
        falling = (earlier > _FALL * before) & (before > _FALL * tails)
        cautious = _SAFETY * np.where(falling, tails, before + tails)
        # Aliasing needs a degree of twice the nodes, and none exceeds 2 × frequency × width.
        unaliased = np.arange(len(tails)) > self.frequency * width + 4
        return np.where(unaliased | (before + tails <= floor), tails, cautious)

    def _judge(self, panel: Panel, values: Array) -> Integral | list[Panel]:
        """The panel's integral, or the panels to try in its place."""
        if self._is_exact(panel):
            return Integral(
                panel, values.sum(), self.noise() * float(abs(values).sum()), values[:0]
            )
        _, inverse, at_probes = _rule(panel.nodes, panel.width if self.discrete else math.inf)
        values, probes = np.split(values, [panel.nodes])
        coefficients = inverse @ values
        weight = panel.width * abs(inverse[0]).sum()
        tails = weight * np.convolve(abs(coefficients), np.ones(_TAIL), "valid")
        floor = weight * self.noise() * abs(values).max()
        errors = self._errors(panel.width, tails, floor)
        surprise = weight * float(abs(at_probes @ coefficients - probes).sum())
        error = max(float(errors[-1]), surprise if surprise > 4 * floor else 0.0)
        goal = max(panel.tol, floor)
        if not error > goal or panel.nodes >= int(self._enough(panel.width)):
            needed = np.flatnonzero(errors > goal / 2).max(initial=-1) + 1 + _TAIL
            self._learnt = (panel.width, int(needed))
            rounding = self.noise() * panel.width * float(abs(inverse[0]) @ abs(values))
            rounding += 4 * EPS * weight * abs(values).max()  # in the weights themselves
            error += rounding + panel.unseen
            return Integral(panel, panel.width * coefficients[0], error, coefficients)
        decay = math.log(max(tails[len(tails) * 2 // 3] / tails[-1], 1.01)) / (len(tails) / 3)
        nodes = min(panel.nodes + 4 + 1.2 * math.log(error / goal) / decay, 2 * panel.nodes)
        most = self._most(panel.width)
        if panel.nodes < most and nodes <= 1.5 * most:
            return [replace(panel, nodes=int(min(nodes, most)))]
        return self._halves(panel, 0.7 * nodes)

    def run(self, panels: list[Panel], f: Callable[[Points], Array]) -> Iterator[Integral]:
        """The integrals over these panels, or over their parts, in any order."""
        pending = panels[::-1]
        while pending:
            batch = [pending.pop() for _ in range(min(len(pending), 16))]
            sized = [self._sized(panel) for panel in batch]
            pending += [half for parts in sized if len(parts) > 1 for half in parts[::-1]]
            batch = [parts[0] for parts in sized if len(parts) == 1]
            if not batch:
                continue
            columns = []
            for panel in batch:
                offsets = np.array(self._offsets(panel))
                corner = np.array([[panel.s], [panel.u]])
                inside = offsets + 1e-12 * (panel.width / 2 - offsets)
                columns.append(np.vstack([corner + offsets, corner + inside]))
            counts = [column.shape[1] for column in columns]
            s, u, s_inside, u_inside = np.hstack(columns)
            outputs = np.repeat([panel.output for panel in batch], counts)
            values = f(Points(s, u, s_inside, u_inside, outputs))
            cuts = np.cumsum(counts)[:-1]
            for panel, samples in zip(batch, np.split(values, cuts), strict=True):
                outcome = self._judge(panel, samples)
                if isinstance(outcome, Integral):
                    yield outcome
                else:
                    pending += outcome
