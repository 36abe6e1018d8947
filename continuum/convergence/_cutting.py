"""How a ladder cuts the time into steps, and the time scales that those steps must resolve."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from circuit import Cycle, Gate, Model
from continuum.convergence._order import error_powers
from continuum.dynamics import Timeline

_FIT = 1e-4  # of a step: how near to a step's edge a piece must end


class EvenCutting:
    """A constant model, at Δt = t/n.

    `units` is the time over the fastest time scale that affects the error, and `decay` is the time
    over that of the damping.
    """

    patience = math.inf  # the most steps to take only so that the measured order settles

    def __init__(self, model: Model, time: float) -> None:
        self.model = model
        self.time = time
        self.powers = error_powers(model)
        self.units = model.fastest_rate * time if model.limit_jumps else 0.0
        self.decay = model.damping * time

    def gate(self, steps: int) -> Gate:
        return self.model.gate(self.time / steps)

    def advice(self, finest: int) -> str:
        first = math.ceil(math.log2(max(16, 2 * self.units, finest / 2)))
        steps = ", ".join(str(2 ** (first + n)) for n in range(5))
        return f"use the steps {steps}, or leave the choice to converge"


class PieceCutting:
    """A drive or a cycle. Each piece gets whole steps, and so does each stretch between two jumps.

    Steps that are `given` have one Δt. Otherwise each stretch has its own, and every rung cuts each
    step of the coarsest into equal parts.
    """

    patience = 300.0  # each step has to be taken, and a drive adds a large term of second order

    def __init__(self, system: Model | Cycle, time: float, given: bool) -> None:
        self.system = system
        self.time = time
        self.given = given
        stretches = Timeline(system, time).until(time)
        self.stretches = [x for x in stretches if x.width > 1e-13 * time] or stretches
        frozen = [x.model.at(x.start + 0.43 * x.width) for x in self.stretches]
        powers = np.array([error_powers(model) for model in dict.fromkeys(frozen)]).min(axis=0)
        self.powers = float(powers[0]), float(powers[1])
        widths = np.array([x.width for x in self.stretches])
        angles = np.array(
            [
                x.width * max(model.fastest_rate, x.total("rate")) + x.wiggle
                if x.weights is not None or model.limit_jumps
                else 0.0
                for x, model in zip(self.stretches, frozen, strict=True)
            ]
        )
        self.counts = np.ceil(angles).clip(1).astype(int)
        self.least = int(self.counts.sum())
        finest = (
            angles / (widths / (time or 1.0)).clip(1e-13)
            if given
            else self.least * angles / self.counts
        )
        self.units = float(finest.max())
        self.decay = sum(x.total("damping") * x.width for x in self.stretches)

    def _spans(self, steps: int) -> Iterator[tuple[Model, float, float, int]]:
        """(model, start, stop, steps) for each part."""
        if not self.given:
            for x, count in zip(self.stretches, self.counts * steps // self.least, strict=True):
                yield x.model, x.start, x.start + x.width, int(count)
            return
        start = 0.0
        done = 0
        for x in self.stretches:
            if x.sharp or x is self.stretches[-1]:
                stop = x.start + x.width
                edge = steps * stop / self.time if self.time else steps
                if abs(edge - round(edge)) > (_FIT if x.model.drive else 1e-12 * steps):
                    raise ValueError(
                        f"{steps} steps do not fit the pieces: one ends at t = {stop:.9g}, which "
                        "is after "
                        f"{edge:.9g} steps. Give steps that cut each piece into whole steps, or "
                        "leave the choice to converge"
                    )
                if round(edge) > done:
                    yield x.model, start, stop, round(edge) - done
                    start = stop
                    done = round(edge)

    def gate(self, steps: int) -> Gate:
        spans = list(self._spans(steps))
        pieces = [(model, stop - start or 1e-300) for model, start, stop, _ in spans]
        return Cycle(pieces).cut([count for *_, count in spans])

    def depths(self) -> Iterator[int]:
        """The coarsest rung times 1, 2, 3, 4, 6, 8, …; or times 1, 2, 4, … for half powers."""
        ratio = 2 ** (0.5 / self.powers[1])
        least = self.least * math.ceil(4 / self.least)
        factors = (round(ratio**n) for n in itertools.count())
        return (least * factor for factor, _ in itertools.groupby(factors))

    def advice(self, finest: int) -> str:
        return (
            "use more steps, or leave the choice to converge"
            if self.given
            else "use a shorter time"
        )
