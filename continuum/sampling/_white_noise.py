"""Hermitian jumps as white noise: one draw of the unitary U of H + Σ ξ_J(t) J.

In the middle of each step, the noise of that step acts as the kicks exp(−i W_J J), with Gaussian
W_J whose variance is the step. Between the kicks, H acts exactly. A coin decides the order of the
kicks, so the bias is of the order Δt² even where they do not commute.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuum.sampling._kicks import Drawn, Kicks
from continuum.sampling._route import Gates, Route, Stretch
from otoccore.runtime import Array, stop_if_asked
from otoccore.time import Part, Piece
from otoccore.vectors import (
    squared_norm,
)

# The coarsest step times the rate at which a jump changes. On the paper's chain, the change from
# halving that step then scatters a fifth as much as a sample does.
_STEP_ANGLE = 0.6


class _Noise:
    """That of one piece. Any of the piece's stretches stands for it."""

    def __init__(self, stretch: Stretch, kicks: Kicks) -> None:
        self.piece = stretch.piece
        self.terms = stretch.terms
        self.kicks = kicks
        self.exact = not stretch.radius and kicks.commute  # one step then has no bias
        self._term_of = [m for m, own in enumerate(stretch.noise) for _ in own]

    def _hamiltonian(self, x: Array) -> Array:
        """−iH, with each of its terms at its largest."""
        pairs = zip(self.piece.sizes, self.terms, strict=True)
        return np.asarray(sum(size * term.action(True, False)(x) for size, term in pairs))

    @cached_property
    def frequency(self) -> float:
        """The largest ω of a jump, with ‖[H, [H, J]] ψ‖ = ω² ‖J ψ‖ on a random ψ."""
        h = self._hamiltonian
        psi = np.random.default_rng(0).standard_normal((1, 2 * self.terms[0].dim)).view(complex)
        once = h(psi)
        twice = h(once)
        found = 0.0
        for jump in self.kicks.centred_actions:
            image = jump(psi)
            commutators = h(h(image) - 2 * jump(once)) + jump(twice)
            found = max(found, squared_norm(commutators) / (squared_norm(image) or math.inf))
        return float(found**0.25)

    @cached_property
    def _other_rates(self) -> float:
        return self.kicks.damping(self.piece.sizes[self._term_of]) + self.piece.drive_frequency

    def coarsest_steps(self, length: float, frequency: float) -> int:
        """How many this time takes, if the jumps turn at this frequency."""
        angle = (frequency + self._other_rates) * length
        return 1 if self.exact else max(1, math.ceil(angle / _STEP_ANGLE))

    def variances(self, part: Part, level: int) -> Array:
        """Those of the W's, with the axes (step, jump). Each level halves the step."""
        steps = 1 if self.exact else self.coarsest_steps(part.length, self.frequency) * 2**level
        return np.asarray(part.areas(steps)[:, self._term_of].clip(0))


class NoisyRoute:
    """A route with the noise of each of its pieces that has any."""

    def __init__(self, route: Route) -> None:
        self.route = route
        self.noise: dict[Piece, _Noise] = {}
        kicks: dict[object, Kicks] = {}  # the pieces of a drive share them
        for leg in route.stretches:
            if any(leg.noise) and leg.piece not in self.noise:
                jumps = [jump for own in leg.noise for _, jump in own]
                own = kicks.setdefault(leg.piece.terms, Kicks(jumps, route.register.dims))
                self.noise[leg.piece] = _Noise(leg, own)

    @property
    def exact(self) -> bool:
        return all(noise.exact for noise in self.noise.values())

    def likely_steps(self, leg: Stretch) -> int:
        """For forecasts. A jump is taken to turn as fast as two sites do."""
        frequency = 2 * leg.radius / max(1.0, math.log2(self.route.register.dim) / 1.5)
        noise = self.noise.get(leg.piece)
        return noise.coarsest_steps(leg.part.length, frequency) if noise else 1

    def drawn(self, rng: np.random.Generator, level: int, tol: float) -> WhiteNoise:
        found = {}
        for place, leg in self.route.legs_in(range(len(self.route.legs)), True):
            if isinstance(leg, Stretch) and (noise := self.noise.get(leg.piece)):
                variances = noise.variances(leg.part, level)
                angles = np.sqrt(variances) * rng.standard_normal(variances.shape)
                found[place] = Drawn(angles, rng.random(len(angles)) < 0.5)
        return WhiteNoise(self, found, tol)


class WhiteNoise(NamedTuple):
    """One draw of U. `tol` is the error that its series may make in each unit of time."""

    noisy: NoisyRoute
    by_place: dict[tuple[int, int], Drawn]
    tol: float

    def coarser(self) -> WhiteNoise:
        """The same noise, with half as many steps."""
        found = {}
        for place, (angles, coins) in self.by_place.items():
            joined = angles if len(angles) == 1 else angles[::2] + angles[1::2]
            found[place] = Drawn(joined, coins[::2])
        return self._replace(by_place=found)

    def _through(self, stretch: Stretch, drawn: Drawn, x: Array, forwards: bool) -> Array:
        kicks = self.noisy.noise[stretch.piece].kicks
        edges = np.linspace(*stretch.ends(True), len(drawn.angles) + 1)[:: 1 if forwards else -1]
        middles = ((edges[:-1] + edges[1:]) / 2).tolist()
        here, stop = stretch.ends(forwards)
        x = x.copy()
        for middle, kick in zip(middles, kicks.each(drawn, forwards), strict=True):
            stop_if_asked()
            x = kick(stretch.unitary(x, here, middle, self.tol))
            here = middle
        return stretch.unitary(x, here, stop, self.tol)

    def carried(self, x: Array, gaps: range, forwards: bool) -> Array:
        """U x through these gaps between outputs; or backwards, U† x."""
        for place, leg in self.noisy.route.legs_in(gaps, forwards):
            if isinstance(leg, Gates):
                x = leg.applied(x, forwards)
            elif place in self.by_place:
                x = self._through(leg, self.by_place[place], x, forwards)
            else:
                x = leg.unitary(x, *leg.ends(forwards), self.tol)
        return x

    def evolved(self, operator: Callable[[Array], Array], x: Array, gaps: range) -> Array:
        """U† A U x."""
        return self.carried(operator(self.carried(x, gaps, True)), gaps, False)
