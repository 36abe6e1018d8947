"""A drive or a cycle up to some time, as pieces on which 𝓛 is constant or a polynomial."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from circuit import Cycle, Layer, Model
from continuum.dynamics._constant import AS_MATRICES, ConstantDynamics, Form
from continuum.dynamics._drive_terms import DriveTerms, UnforeseenError
from continuum.dynamics._fitting import GRID, Fit, Screen, between_breaks, fit_pieces, screen_times
from otoccore.evolution import Bounds
from otoccore.runtime import ON_AN_EDGE, TIME_ROUNDING, Array, LimitError, Operator, costs
from otoccore.time import UNITAL, Constant, Dynamics, Part, Piece

_MOST_DRIVEN_ANGLE = 2e7
_UNSEEN = 2 * TIME_ROUNDING  # the share of a time that the rounding of two edges can hide
_ZOOMS = 6  # each is 16 times closer to a peak that the screen has missed
# With this many outputs in layers that do not repeat, local maps pay at any size, since A's ways
# back share them. Timed for Haar layers on 3 to 6 sites.
_MANY_WAYS_BACK = 12


class Span(NamedTuple):
    """A model that holds from one time to another, and the pieces that it is cut into.

    `terms` gives its rates at any time, if it is driven. The first pieces of a layer are its
    `stages` of gates. Each is a closed piece of the duration 1, which takes none of the true time.
    """

    model: Model | Layer
    start: float
    pieces: list[Piece]
    terms: DriveTerms | None = None
    stages: int = 0


class _Interval(NamedTuple):
    """A time in which a driven model holds. Far from 0, stop − start is a rounded `duration`."""

    start: float
    stop: float
    duration: float


def _shortened(piece: Piece) -> list[Piece]:
    """A driven piece, in equal parts that are each short enough to be held whole."""
    count = math.ceil(piece.angle(piece.duration) / costs.DRIVEN_ANGLE)
    if count <= 1:
        return [piece]
    return [
        Piece(piece.terms, stop - start, piece.weights_between(start, stop), piece.missed / count)
        for start, stop in itertools.pairwise(np.linspace(0, piece.duration, count + 1).tolist())
    ]


class _DrivenModel:
    """One driven model, on all the intervals in which it holds up to the last of `ends`."""

    def __init__(self, model: Model, intervals: list[_Interval], ends: Array, form: Form) -> None:
        self.model = model
        self.form = form
        self.drive = drive = form.drive(model)
        self.intervals = intervals
        self.breaks = drive.known_breaks(ends[-1])
        self.spacing = ends[-1] / GRID
        outputs = ends[:: 1 + len(ends) // GRID]
        known = np.concatenate([self.breaks, between_breaks(self.breaks, self.spacing), outputs])
        self.times = [screen_times(x.start, x.stop, self.spacing, known) for x in intervals]
        self.values = [drive.values(times) for times in self.times]
        self._frozen: dict[Any, ConstantDynamics] = {}

    def _piece(self, terms: DriveTerms, fit: Fit) -> Piece:
        """Terms that weigh nothing are left out. If none changes, they become one model."""
        angles = abs(fit.coefficients) * fit.width
        negligible = fit.allowed / 8
        if (change := float(angles[1:].sum())) <= negligible:
            key = tuple(fit.coefficients[0])
            if key not in self._frozen:
                frozen = self.form.frozen(self.model, self.drive, fit.start + fit.width / 2)
                self._frozen[key] = self.form.constant(frozen)
            return Piece((self._frozen[key],), fit.width, missed=fit.error + 2 * change)
        used = angles.sum(axis=0) > negligible
        used[angles[1:].sum(axis=0).argmax()] = True  # many negligible terms must leave one
        return Piece(
            tuple(itertools.compress(terms.dynamics, used)),
            fit.width,
            fit.coefficients[:, used] / terms.rates[used],
            fit.error + float(angles[:, ~used].sum()),
        )

    def _spans(self, terms: DriveTerms) -> Iterator[Span]:
        for interval, times, values in zip(self.intervals, self.times, self.values, strict=True):
            start, stop, duration = interval
            breaks = self.breaks[(self.breaks > start) & (self.breaks < stop)]
            screen = Screen(times, terms.rates_of(values))
            fits = fit_pieces(terms.checked_rates_at, screen, np.array([start, *breaks, stop]))
            pieces = [self._piece(terms, fit) for fit in fits]
            unrounded = duration / (stop - start)
            pieces = [replace(piece, duration=piece.duration * unrounded) for piece in pieces]
            angle = sum(piece.angle(piece.duration) for piece in pieces if piece.driven)
            if angle > _MOST_DRIVEN_ANGLE:
                raise LimitError(
                    f"under this drive the model turns by {angle:.2g} radians, and the limit is "
                    f"{_MOST_DRIVEN_ANGLE:g}; go to a rotating frame, or use a shorter time"
                )
            parts = [_shortened(piece) if piece.driven else [piece] for piece in pieces]
            yield Span(self.model, start, list(itertools.chain(*parts)), terms)

    def _zoom_in(self, time: float, column: int) -> None:
        """Adds to the screen this time, and those on the way to the nearest peak of one v_a."""
        starts = [interval.start for interval in self.intervals]
        number = max(0, bisect.bisect(starts, time) - 1)
        interval = self.intervals[number]
        for zoom in range(_ZOOMS):
            near = time + np.linspace(-1, 1, 32) * self.spacing / 16**zoom
            near = np.append(time, near[(near > interval.start) & (near < interval.stop)])
            values = self.drive.values(near)
            time = float(near[abs(values[:, column]).argmax()])
            self.times[number], order = np.unique(
                np.append(self.times[number], near), return_index=True
            )
            self.values[number] = np.vstack([self.values[number], values])[order]

    def spans(self) -> list[Span]:
        while True:
            sampled = np.vstack([self.drive.values(np.zeros(1)), *self.values])
            try:
                return list(self._spans(DriveTerms(self.model, self.drive, sampled, self.form)))
            except UnforeseenError as unforeseen:
                self._zoom_in(unforeseen.time, unforeseen.column)


def _has_many_ways_back(system: Model | Cycle, ends: Array) -> bool:
    """For a system that does not repeat before the last of `ends`."""
    of_layers = isinstance(system, Cycle) and all(isinstance(x, Layer) for x, _ in system.pieces)
    return of_layers and len(ends) >= _MANY_WAYS_BACK


def _spans_of(
    parts: Sequence[tuple[Model | Layer, float, float]],
    ends: Array,
    form: Form,
    local: bool = False,
) -> list[Span]:
    """For each (model, start, duration), up to the last of `ends`.

    With `local`, even small models offer their local maps.
    """
    with_local_maps = functools.partial(ConstantDynamics, local_at_any_size=True)
    constant = functools.cache(with_local_maps if local else form.constant)
    stages = functools.cache(lambda layer: form.gates(layer, constant))
    drive = functools.cache(form.drive)
    spans: dict[int, Span] = {}
    intervals = defaultdict[Model, dict[int, _Interval]](dict)
    last = float(ends[-1])
    for number, (model, start, duration) in enumerate(parts):
        if isinstance(model, Layer):
            gates = [Piece((x,), 1.0) for x in stages(model)]
            noise = Piece((constant(model.noise),), duration)
            spans[number] = Span(model, start, [*gates, noise], stages=len(gates))
            continue
        if model.constant or not last or duration <= _UNSEEN * start:
            frozen = model if model.constant else form.frozen(model, drive(model), min(start, last))
            spans[number] = Span(model, start, [Piece((constant(frozen),), duration)])
            continue
        if start + duration > last * (1 + _UNSEEN):
            duration = last - start
        intervals[model][number] = _Interval(start, min(start + duration, last), duration)
    for model, own in intervals.items():
        driven = _DrivenModel(model, list(own.values()), ends, form)
        spans.update(zip(own, driven.spans(), strict=True))
    return [spans[number] for number in range(len(parts))]


class ChangingDynamics(Dynamics):
    """A driven model or a cycle. One of constant models holds just one period."""

    def __init__(
        self, system: Model | Cycle, spans: list[Span], periodic: bool, form: Form
    ) -> None:
        self.system = system
        self.form = form
        self.spans = spans
        self.periodic = periodic
        self._pieces = [piece for span in spans for piece in span.pieces]
        self.terms = list(dict.fromkeys(term for piece in self._pieces for term in piece.terms))
        closed = all(piece.closed for piece in self._pieces)
        self.environments = tuple(
            dict.fromkeys(x for term in self.terms for x in term.environments)
        )
        if form is AS_MATRICES:
            unital = system.unital  # the ancilla decides, as it does for the observables
            chains = {piece.local.dims if piece.local else None for piece in self._pieces}
            local = len(chains) == 1 and None not in chains
        else:
            unital = all(UNITAL in term.properties for term in self.terms)
            local = False  # a store looks at each piece itself
        self.declare(closed=closed, unital=unital, constant=False, local=local)
        self.entries = sum(term.entries for term in self.terms[:8])

    @classmethod
    def until(
        cls, system: Model | Cycle, ends: Array, form: Form = AS_MATRICES
    ) -> ChangingDynamics:
        """Up to the last of these sorted times. A drive is also looked at near each of them."""
        length = float(ends[-1])
        periodic = False
        if isinstance(system, Cycle):
            system.require_length(length)
            periodic = length > system.period and all(x.constant for x, _ in system.pieces)
        if isinstance(system, Cycle) and periodic:
            return cls(system, _spans_of(system.one_period(), ends, form), periodic, form)
        local = form is AS_MATRICES and _has_many_ways_back(system, ends)
        spans = _spans_of(system.pieces_until(length), ends, form, local)
        return cls(system, spans, periodic, form)

    def inner_times(self, times: Array) -> Array:
        """Sorted times, on the clock of the pieces, which also runs during the gates.

        A layer's gates act just after its start. So a time that rounding has put past that start
        means the start itself.
        """
        stages = np.array([span.stages for span in self.spans])
        if not stages.any():
            return times
        # The spans of one period, and the first of the next. Without periods, that never starts.
        period = getattr(self.system, "period", np.inf) if self.periodic else np.inf
        starts = np.array([*(span.start for span in self.spans), period])
        has_gates = np.append(stages, stages[0]) > 0
        stages_before = np.append(0, np.cumsum(stages))

        earlier = times * (1 - ON_AN_EDGE)
        periods = np.maximum(np.ceil(earlier / period) - 1, 0)
        period_start = periods * period if self.periodic else 0.0
        following = np.searchsorted(starts[:-1], earlier - period_start)  # the next span to start
        at_most_its_start = np.minimum(times, period_start + starts[following])
        inner = np.where(has_gates[following], at_most_its_start, times)
        inner += periods * stages.sum() + stages_before[following]
        for n in range(1, len(inner)):  # each output must keep a time of its own
            inner[n] = max(inner[n], np.nextafter(inner[n - 1], np.inf))
        return inner

    @property
    def pieces(self) -> Sequence[Piece]:
        return self._pieces

    @cached_property
    def bounds(self) -> Bounds:
        each = [piece.bounds for piece in self._pieces]
        return Bounds(
            self.terms[0].bounds.dim,
            discrete=False,
            frequency=max(x.frequency for x in each),
            damping=max(x.damping for x in each),
            growth=max(x.growth for x in each),
            work=max((x.work for x in each), key=lambda work: work.seconds),
            unital=UNITAL in self.properties,
        )

    def pattern(self) -> list[Operator]:
        return [operator for term in self.terms for operator in term.pattern()]

    def restricted(self, states: Array) -> ChangingDynamics:
        in_block: dict[Constant, Constant] = {x: x.restricted(states) for x in self.terms}

        def piece_in_block(piece: Piece) -> Piece:
            return replace(piece, terms=tuple(in_block[term] for term in piece.terms))

        spans = [span._replace(pieces=[*map(piece_in_block, span.pieces)]) for span in self.spans]
        return ChangingDynamics(self.system, spans, self.periodic, self.form)


def dynamics_between(dynamics: Dynamics, parts: Sequence[Part]) -> Dynamics:
    """The dynamics on these parts of its pieces, with a clock that starts at the first."""
    if not isinstance(dynamics, ChangingDynamics):
        return dynamics

    def as_a_piece(part: Part) -> Piece:
        piece = part.piece
        if part.length == piece.duration:
            return piece
        weights = piece.weights_between(part.first, part.last) if piece.driven else None
        return replace(piece, duration=part.length, weights=weights)

    span = Span(dynamics.spans[0].model, 0.0, [*map(as_a_piece, parts)])
    return ChangingDynamics(dynamics.system, [span], False, dynamics.form)


def dynamics_until(
    system: Model | Cycle, ends: Array, form: Form = AS_MATRICES
) -> tuple[Dynamics, Array]:
    """The system's dynamics up to the last of these sorted times, and the times on its clock."""
    system.require_no_memory("an evolution by a Lindbladian")
    if isinstance(system, Model) and system.constant:
        return form.constant(system), ends
    dynamics = ChangingDynamics.until(system, ends, form)
    return dynamics, dynamics.inner_times(ends)
