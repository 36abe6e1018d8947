"""How a ladder cuts the time into steps, and the time scales that those steps must resolve."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from circuit import Cycle, Gate, Layer, Model
from continuum.convergence._order import error_powers
from continuum.dynamics import ChangingDynamics, Span
from otoccore.numerics import edges_of
from otoccore.runtime import Array
from otoccore.time import Piece, Timeline

_SAFETY = 10.0  # what an edge costs a rung is at most five times the distance of `_roughness`
_NODES, _WEIGHTS = legendre.leggauss(6)


class Roughness(NamedTuple):
    """What a drive's edges inside steps can cost a rung, and the time of the worst one."""

    angle: float = 0.0
    time: float = math.nan


class EvenCutting:
    """A constant model, at Δt = t/n.

    Attributes:
        powers: the lowest power of Δt in the error, and the spacing of the rest.
        units: the time, over the fastest time scale that affects the error.
        decay: the time, over that of the damping.
        patience: the most steps to take only so that the measured order settles.
    """

    patience = math.inf

    def __init__(self, model: Model, time: float) -> None:
        self.model = model
        self.time = time
        self.powers = error_powers(model)
        self.units = model.fastest_rate * time if model.limit_jumps else 0.0
        self.decay = model.damping * time

    def gate(self, steps: int) -> Gate:
        return self.model.gate(self.time / steps)

    def roughness(self, steps: int) -> Roughness:
        return Roughness()

    def advice(self, finest: int) -> str:
        first = math.ceil(math.log2(max(16, 2 * self.units, finest / 2)))
        steps = ", ".join(str(2 ** (first + n)) for n in range(5))
        return f"use the steps {steps}, or leave the choice to converge"


class _Part(NamedTuple):
    """A piece, where it stands in the time."""

    span: Span
    piece: Piece
    start: float
    width: float
    ends_span: bool

    @property
    def stop(self) -> float:
        return self.start + self.width


def _parts(dynamics: ChangingDynamics, time: float) -> list[_Part]:
    """Every piece up to this time, through all the periods. Gates go with their layer's noise."""
    timeline = Timeline(dynamics, dynamics.inner_times(np.array([time])), 0.0)
    widths = [length for _, length, _ in timeline.way_forwards()]
    in_spans = [(span, n) for span in dynamics.spans for n in range(len(span.pieces))]
    found = []
    for number, ((span, n), width) in enumerate(
        zip(itertools.cycle(in_spans), widths, strict=False)
    ):
        if n >= span.stages:
            found.append((span, span.pieces[n], width))
        elif number == timeline.last:  # the time ends just after these gates, or at 0 before them
            model = span.model if time else span.model.at(0)
            found.append((span._replace(model=model), span.pieces[-1], 0.0))
    starts = edges_of([width for *_, width in found]).tolist()
    return [
        _Part(span, piece, start, width, piece is span.pieces[-1])
        for (span, piece, width), start in zip(found, starts, strict=False)
    ]


def _roughness(rates: Callable[[Array], Array], edges: Array, start: float, stop: float) -> float:
    """∫ |rates − the nearest polynomial of degree 4|, for rates that are smooth between `edges`."""
    bounds = np.array([start, *edges[(edges > start) & (edges < stop)], stop])
    halves = np.diff(bounds)[:, None] / 2
    times = (bounds[:-1, None] + halves * (1 + _NODES)).ravel()
    weights = (halves * _WEIGHTS).ravel()
    values = rates(times)
    polynomials = legendre.legvander(2 * (times - start) / (stop - start) - 1, 4)
    coefficients = ((weights * polynomials.T) @ values).T / (weights @ polynomials**2)
    return float(weights @ abs(values - polynomials @ coefficients.T).sum(axis=1))


class PieceCutting:
    """A drive or a cycle. It has the attributes of `EvenCutting`.

    Steps that are `given` have one Δt, which must fit the pieces of a cycle. Otherwise each piece
    of the dynamics has its own, and every rung cuts each step of the coarsest into equal parts.
    """

    patience = 300.0  # each step has to be taken, and a drive adds a large term of second order

    def __init__(self, dynamics: ChangingDynamics, time: float, given: bool) -> None:
        self.time = time
        self.given = given
        self.parts = _parts(dynamics, time)
        self.stepped = [x for x in self.parts if not self._is_a_sliver(x)] or self.parts
        # Not at the middle, where a symmetric drive may vanish.
        frozen = [x.span.model.at(x.start + 0.43 * x.width) for x in self.stepped]
        lowest, spacing = np.min([error_powers(model) for model in dict.fromkeys(frozen)], axis=0)
        self.powers = float(lowest), float(spacing)

        angles = np.array([*map(self._angle, self.stepped, frozen)])
        self.counts = np.ceil(angles).clip(1).astype(int)
        self.least = int(self.counts.sum())
        if given:
            shares = np.array([x.width for x in self.stepped]) / (time or 1.0)
            self.units = float((angles / shares.clip(1e-13)).max())
        else:
            self.units = float((self.least * angles / self.counts).max())
        self.decay = sum(x.piece.bounds.damping * x.width for x in self.stepped)

    def _is_a_sliver(self, part: _Part) -> bool:
        """Whether only rounding has left it, so that it is not worth a step."""
        short = part.width <= 1e-13 * self.time and part.piece.angle(part.width) <= 1e-11
        return short and not part.span.stages

    @staticmethod
    def _angle(part: _Part, frozen: Model) -> float:
        """That which the steps must resolve. A constant, closed piece is exact at any Δt."""
        if not part.piece.driven and not frozen.limit_jumps:
            return 0.0
        rate = max(frozen.fastest_rate, part.piece.bounds.rate)
        return (rate + part.piece.drive_frequency) * part.width

    def _given_steps(self, steps: int) -> Iterator[tuple[Model | Layer, float, int]]:
        """(model, duration, steps) for each model in turn."""
        start = 0.0
        done = 0
        for part in self.parts:
            if not part.ends_span and part is not self.parts[-1]:
                continue
            edge = steps * part.stop / self.time if self.time else steps
            matters = part.span.stages or part.piece.angle(part.width) > 1e-11
            has_no_step = round(edge) == done and matters
            if abs(edge - round(edge)) > 1e-12 * steps or has_no_step:
                raise ValueError(
                    f"{steps} steps do not fit the pieces: one ends at t = {part.stop:.9g}, which "
                    f"is after {edge:.9g} steps. Give steps that cut each piece into whole steps, "
                    "or leave the choice to converge"
                )
            if round(edge) > done:
                yield part.span.model, part.stop - start, round(edge) - done
                start = part.stop
                done = round(edge)

    def gate(self, steps: int) -> Gate:
        if self.given:
            cut = list(self._given_steps(steps))
        else:
            counts = (self.counts * steps // self.least).tolist()
            cut = [(x.span.model, x.width, n) for x, n in zip(self.stepped, counts, strict=True)]
        cycle = Cycle([(model, duration or 1e-300) for model, duration, _ in cut])
        return cycle.cut([count for _, _, count in cut])

    def roughness(self, steps: int) -> Roughness:
        """A jump or a kink inside a step adds an error that follows no power of Δt.

        It shows as a distance from a polynomial, in that step and in one twice as long.
        """
        dt = self.time / steps
        inner = [x for x in self.parts[:-1] if not x.ends_span] if self.given else []
        found = []
        for _, same_span in itertools.groupby(inner, lambda x: id(x.span)):
            parts = list(same_span)
            span = parts[0].span
            assert span.terms is not None
            edges = np.array([x.stop for x in parts])
            first = span.start
            last = first + sum(piece.duration for piece in span.pieces)
            numbers, shares = np.divmod(edges / dt, 1)
            off_edge = np.minimum(shares, 1 - shares)
            for number in np.unique(numbers):
                start = number * dt
                within = _roughness(
                    span.terms.rates_at, edges, max(first, start), min(last, start + dt)
                )
                wider = max(first, start - dt / 2), min(last, start + 3 * dt / 2)
                here = numbers == number
                # An edge near a step's end shows only in the wider window, and costs as little.
                around = 2 * off_edge[here].max() * _roughness(span.terms.rates_at, edges, *wider)
                found.append(Roughness(_SAFETY * (within + around), edges[here][0]))
        return Roughness(sum(x.angle for x in found), max(found, default=Roughness()).time)

    def depths(self) -> Iterator[int]:
        """The coarsest rung times 1, 2, 3, 4, 6, 8, …; or times 1, 2, 4, … for half powers."""
        ratio = 2 ** (0.5 / self.powers[1])
        least = self.least * math.ceil(4 / self.least)
        factors = (round(ratio**n) for n in itertools.count())
        return (least * factor for factor, _ in itertools.groupby(factors))

    def advice(self, finest: int) -> str:
        if self.given:
            return "use more steps, or leave the choice to converge"
        return "use a shorter time"
