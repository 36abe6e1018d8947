"""Any jumps, as one record of quantum jumps. It has no time step.

Between jumps, a stack of vectors follows ∓iH − ½ Σ L†L. When its joint norm has fallen to a random
share, one L acts, chosen in proportion to ‖L x‖². The stack is then scaled back to its first norm.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from continuum.sampling._route import Gates, Route, Stretch
from otoccore.runtime import Array
from otoccore.vectors import Action, Flow, adjoint_of, squared_norm

LinearMap: TypeAlias = Callable[[Array], Array]


class Process(Protocol):
    """What the loop of jumps needs to know."""

    def across_gates(self, leg: Gates, x: Array, forwards: bool) -> Array: ...

    def flow(self, leg: Stretch, forwards: bool) -> Flow:
        """That between the jumps."""

    def jumps(self, leg: Stretch, offset: float) -> Sequence[LinearMap]: ...

    def note_flow(self, leg: Stretch, start: float, stop: float, factor: float) -> None:
        """It is told of each flow, and of the factor by which the stack was then scaled."""

    def note_jump(self, leg: Stretch, offset: float, number: int) -> None: ...


def pick(rng: np.random.Generator, weights: Sequence[float]) -> int:
    """A number in proportion to its weight, from one random number."""
    sums = np.cumsum(weights)
    return int(np.searchsorted(sums, rng.random() * sums[-1], "right"))


def through_jumps(
    process: Process,
    legs: Sequence[Gates | Stretch],
    x: Array,
    forwards: bool,
    rng: np.random.Generator,
    tol: float,
) -> Array:
    """The stack after these legs. A jump has no memory, so each leg can draw its own wait."""
    squared = squared_norm(x)
    for leg in legs if squared else ():
        if isinstance(leg, Gates):
            x = process.across_gates(leg, x, forwards)
            continue
        start, stop = leg.ends(forwards)
        while True:
            least = rng.random() * squared if leg.has_jumps else 0.0
            x, offset = process.flow(leg, forwards).run(x, start, stop, tol, least)
            factor = math.sqrt(squared / squared_norm(x))
            jumps = () if offset is None else process.jumps(leg, offset)
            weights = [squared_norm(jump(x)) for jump in jumps]
            number = pick(rng, weights) if any(weights) else None
            if number is not None:
                x = jumps[number](x)
                factor = math.sqrt(squared / weights[number])
            x = factor * x
            process.note_flow(leg, start, stop if offset is None else offset, factor)
            if offset is None:
                break
            if number is not None:
                process.note_jump(leg, offset, number)
            start = offset
    return x


def _sum_of(pairs: Sequence[tuple[complex, Action]], x: Array) -> Array:
    total = np.empty_like(x)
    for n, (factor, action) in enumerate(pairs):
        action.step(x, total, factor, keep=bool(n))
    return total


class JumpRoute:
    """A route with its jumps at any time, and their adjoints."""

    def __init__(self, route: Route) -> None:
        self.route = route
        self._actions: dict[tuple[int, bool], Action] = {}

    def _action(self, operator: object, adjoint: bool, prepare: Callable[..., object]) -> Action:
        if (key := (id(operator), adjoint)) not in self._actions:
            own = prepare(operator)
            self._actions[key] = Action(adjoint_of(own) if adjoint else own)
        return self._actions[key]

    def jumps(self, leg: Stretch, offset: float, adjoint: bool = False) -> list[LinearMap]:
        if leg.driving is None:
            return [self._action(x, adjoint, lambda x: x) for x in leg.terms[0].jumps]
        route = self.route
        time = leg.driving.start + offset
        found: list[LinearMap] = []
        for jump in leg.driving.drive.jumps:
            if not all(map(route.has_the_jump, jump.terms.values())):
                continue
            pairs = []
            for f, term in jump.terms.items():
                factor = complex(f(time)) if f else 1 + 0j
                action = self._action(term, adjoint, route.on_register)
                pairs.append((factor.conjugate() if adjoint else factor, action))
            found.append(functools.partial(_sum_of, pairs))
        return found


class QuantumJumps:
    """One record K, drawn as the vectors go. `tol` is as in `WhiteNoise`."""

    def __init__(self, jumping: JumpRoute, rng: np.random.Generator, tol: float) -> None:
        self.jumping = jumping
        self.rng = rng
        self.tol = tol
        self._adjoints: list[LinearMap] = []  # of the factors of the last K that went forwards

    def across_gates(self, leg: Gates, x: Array, forwards: bool) -> Array:
        self._adjoints.append(functools.partial(leg.applied, forwards=False))
        return leg.applied(x, forwards)

    def flow(self, leg: Stretch, forwards: bool) -> Flow:
        return leg.flow(forwards, True)

    def jumps(self, leg: Stretch, offset: float) -> Sequence[LinearMap]:
        return self.jumping.jumps(leg, offset)

    def note_flow(self, leg: Stretch, start: float, stop: float, factor: float) -> None:
        self._adjoints.append(
            lambda x: factor * self.flow(leg, False).run(x, stop, start, self.tol)[0]
        )

    def note_jump(self, leg: Stretch, offset: float, number: int) -> None:
        self._adjoints.append(lambda x: self.jumping.jumps(leg, offset, adjoint=True)[number](x))

    def carried(self, x: Array, gaps: range, forwards: bool) -> Array:
        """K x/√p, for a record with the probability p. Backwards, H is reversed and L is not."""
        self._adjoints = []
        legs = [leg for _, leg in self.jumping.route.legs_in(gaps, forwards)]
        return through_jumps(self, legs, x, forwards, self.rng, self.tol)

    def evolved(self, operator: LinearMap, x: Array, gaps: range) -> Array:
        """K† A K x/p, whose mean is (e^{t𝓛}A) x.

        A vector of random phases goes along. Or else a jump that x seldom makes would have a tiny
        p, and a sample would be both rare and huge.
        """
        phases = np.exp(2j * np.pi * self.rng.random(x.shape)).astype(x.dtype)
        companion = phases * math.sqrt(squared_norm(x) / x.size)
        x = operator(self.carried(np.vstack([x, companion]), gaps, True)[:1])
        for adjoint in reversed(self._adjoints):
            x = adjoint(x)
        return x
