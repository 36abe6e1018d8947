"""What one run gives, and what the losses of its operators do to its values.

A cut takes from an evolved X a part δ that is orthogonal to what stays. If X meets X†, the pair is
*mirrored*: δ then meets only its own image, and the value changes by about ‖δ‖². Otherwise δ may
meet the bulk of the other operator, and the value changes by up to ‖δ‖. A state has a norm far
above 1, and so has a Y that decay has purified. Many small strings can line up with it, and the
value then changes by up to δ's spectral norm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuum.local._request import Request
from continuum.local._schedule import Effort
from continuum.local._word import are_adjoints
from otoccore.runtime import Array
from otoccore.stores import Held, Overlap

UNDERFLOW = 1e-290


@dataclass
class Run:
    """Its arrays have the axes (case, output), and are for operators of norm 1.

    Attributes:
        reduced: it is `full` where it was not asked for.
        quadrature: the error of the integral.
        probes: `Overlap.by_site` of the evolved operators. They show any change on any site.
        cut: by output, the effect on a value of the most that an operator has lost to its limit.
        dropped: by output, the most that the parts dropped as negligible can change a value.
        integrands: by (case, output), what each node adds to the integral.
    """

    full: Array
    reduced: Array
    quadrature: Array
    probes: dict[tuple[int, int], Array]  # by (case, output), with the case −1 for B
    cut: Array
    dropped: Array
    integrands: dict[tuple[int, int], Array] = field(default_factory=dict)


class Side(NamedTuple):
    """The A's or the B's at the start: their norms' product, and their product's mean."""

    size: float
    first_mean: complex
    mirrored: bool


class Effects:
    """It adds them to the `run`. A division has magnified each by `magnification`."""

    def __init__(self, request: Request, effort: Effort, run: Run, magnification: float) -> None:
        self.request = request
        self.store = request.schedule.store
        self.word = request.word
        self.effort = effort
        self.run = run
        self.magnification = magnification
        self.needs_probes = bool(effort.limit) or not request.exact

    @cached_property
    def _steps_in_phase(self) -> Array:
        each = [x.steps_in_phase(self.effort.halvings) for x in self.request.schedules]
        return np.asarray(np.max(each, axis=0))

    def of_a_cut(
        self, squared_norm: float, mirrored: bool, output: int, peak: float = 0.0
    ) -> float:
        """In a state, the cuts of the two operators can move a value the same way, and so add."""
        if not squared_norm:
            return 0.0
        squared_norm *= float(self._steps_in_phase[output])
        effect = squared_norm + peak if mirrored else math.sqrt(squared_norm)
        return 2 * effect if self.word.has_a_state else effect

    @cached_property
    def _state_norm(self) -> float:
        return math.prod(
            float(np.linalg.norm(x)) / math.sqrt(len(x)) for x in self.word.state.values()
        )

    def of_the_cuts(self, pair: list[Held], mirrored: bool, output: int) -> float:
        """That of the cuts of the operators in an overlap, which may be one."""
        weight = max(x.losses.weight for x in pair)
        effect = self.of_a_cut(weight, mirrored, output, max(x.losses.peak for x in pair))
        if mirrored or not effect or not self.store.bounds_its_cuts:
            return effect
        norm_met = self._state_norm * max(1.0, *(x.growth for x in pair))
        return max(effect, min(effect * norm_met, 2 * max(x.losses.bound for x in pair)))

    @cached_property
    def b_is_mirrored(self) -> bool:
        """A state, decay or another way back keeps the closing operator from being B's adjoint."""
        word = self.word
        may_be = self.request.reverses_exactly and not self.request.holds_a_state
        if word.b is None or not may_be or not self.needs_probes:
            return False
        return are_adjoints(word.b, word.d if word.e is None else word.d @ word.e)

    @cached_property
    def a_is_mirrored(self) -> list[bool]:
        """By case."""
        may_be = self.word.b is not None and not self.word.has_a_state and self.needs_probes
        return [may_be and are_adjoints(a, c) for a, c in self.word.cases]

    def probe(self, overlap: Overlap, divisor: complex, side: list[Held], mirrored: bool) -> Array:
        """The overlap of an unmirrored pair may show nothing, so each is probed alone too."""
        by_site = overlap.by_site() * (1 / divisor)
        if mirrored:
            return by_site
        alone = []
        for x in side:
            scale = 1.0 if self.request.normalised else self.magnification * x.size
            alone.append(scale * x.shares_by_site())
        return np.concatenate([by_site, *alone])

    def count(self, output: int, pair: list[Held], mirrored: bool) -> None:
        """Those of the two operators in an overlap, which may be one."""
        run = self.run
        cut = self.of_the_cuts(pair, mirrored, output)
        dropped = pair[0].losses.dropped + pair[-1].losses.dropped
        run.cut[output] = max(run.cut[output], self.magnification * cut)
        run.dropped[output] = max(run.dropped[output], self.magnification * dropped)

    def normalisation(self, output: int, pair: list[Held], plain: complex, side: Side) -> complex:
        """The pair's `plain` overlap, or NaN if it underflows. It counts the losses of a ratio.

        What was lost early may outlive the rest, and the division then magnifies it.
        """
        run = self.run
        normalisation = plain if abs(plain) > UNDERFLOW else math.nan
        sizes = [x.size for x in pair]
        # What one operator has dropped meets what is left of the other, on both sides of the ratio.
        dropped = pair[0].losses.dropped * sizes[-1] + pair[-1].losses.dropped * sizes[0]
        in_the_ratio = 2 * dropped * side.size / abs(normalisation)
        run.dropped[output] = np.maximum(run.dropped[output], in_the_ratio)
        # What was cut may not have decayed, so it counts against the norm at this output.
        # A normalisation that is small from the start magnifies it.
        shares = [x.losses.share for x in pair]
        shares += [
            x.losses.weight / (size**2 or UNDERFLOW) for x, size in zip(pair, sizes, strict=True)
        ]
        peak = max(x.losses.peak / (size or UNDERFLOW) for x, size in zip(pair, sizes, strict=True))
        cut = self.of_a_cut(max(shares), side.mirrored, output, peak)
        run.cut[output] = max(run.cut[output], side.size / abs(side.first_mean) * cut)
        if self.store.bounds_its_cuts and not side.mirrored and cut:
            # The normalisation can then be far smaller than the two norms.
            met = 1.0 if self.word.has_a_state else max(sizes)
            on_both_sides = 2 * met * self.of_the_cuts(pair, False, output) * side.size
            run.cut[output] = max(run.cut[output], on_both_sides / (abs(plain) or UNDERFLOW))
        return normalisation
