"""The sampler on state vectors: its cone, its kind of noise, and its cost."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from continuum._problem import Problem
from continuum.sampling._asked import Asked
from continuum.sampling._averaging import Sampler, Task
from continuum.sampling._quantum_jumps import JumpRoute, QuantumJumps
from continuum.sampling._register import Register, StartingState, sites_of
from continuum.sampling._route import Cone, Gates, Route, Stretch, Way
from continuum.sampling._samples import Draw, Letter, from_both_ends, from_evolved_letters
from continuum.sampling._white_noise import NoisyRoute
from otoccore.runtime import ENTRY_BYTES, EPS, Array, Operator, Work
from otoccore.vectors import FUSED_STATES, TAYLOR_TERMS_PER_RADIAN

VECTORS = "state vectors"
THREADED_DIM = 2**11  # below it, the threads mostly wait for the interpreter

# What the series may miss in one pass.
_ERROR_WITHOUT_NOISE = 1e-13
_ERROR_WITH_NOISE = 1e-8
_ERROR_IN_SINGLE_PRECISION = 1e-5
# Noise on so many states runs in single precision, which is twice as fast, up to this angle.
_SINGLE_PRECISION_DIM = 2**13
_SINGLE_PRECISION_ANGLE = 2000.0

# For forecasts.
_GATES_IN_A_PASS = 3  # that are fused
_VECTORS_HELD = 12
_VECTORS_IN_TAYLORS_SERIES = 60


def precision_for(route: Route, dim: int) -> tuple[type, float]:
    """The type of a noisy run's numbers, and what its series may miss in one pass."""
    angle = sum((x.radius + x.strength) * x.part.length for x in route.stretches)
    driven = any(x.piece.driven for x in route.stretches)
    if dim >= _SINGLE_PRECISION_DIM and angle <= _SINGLE_PRECISION_ANGLE and not driven:
        return np.complex64, _ERROR_IN_SINGLE_PRECISION
    return np.complex128, _ERROR_WITH_NOISE


def error_of_a_pass(route: Route, numbers: type, missed: float, by_taylor: bool) -> Array:
    """By output: what the series miss, their round-off, and that of the drive and the times."""
    rounding = float(np.finfo(numbers).eps)

    def roundings(leg: Gates | Stretch) -> float:
        if isinstance(leg, Gates):
            return 2.0 * len(leg.gates)
        cancels = (by_taylor or leg.piece.driven) and rounding == EPS
        return 8 + (32 if cancels else 4) * (leg.radius + leg.strength) * leg.part.length

    in_series = missed * route.by_output(lambda leg: isinstance(leg, Stretch)).clip(max=1)
    in_time = route.way.timeline.errors().sum(axis=-1)
    return np.asarray(in_series + rounding * (4 + route.by_output(roundings)) + in_time)


def chance_of_a_jump(route: Route) -> Array:
    """By output, a bound for one pass."""
    return route.by_output(lambda x: x.strength * x.part.length if isinstance(x, Stretch) else 0.0)


def work_of_gates(count: int, dim: float) -> Work:
    one = Work(12.0 * FUSED_STATES * dim, ENTRY_BYTES * dim, 3)
    return one * math.ceil(count / _GATES_IN_A_PASS)


def taylor_terms(leg: Stretch) -> float:
    """About how many one vector takes. A jump wastes part of a segment, and tries each L."""
    return (TAYLOR_TERMS_PER_RADIAN * leg.radius + 8 * leg.strength) * leg.part.length + 10


class OnStates(Sampler):
    """A closed system, fresh ancillas, the echo, the reduced OTOC, or a correlator."""

    def __init__(self, problem: Problem, asked: Asked, ways: list[Way]) -> None:
        self.problem = problem
        self.asked = asked
        self.samples = problem.sampling.samples if problem.sampling else 1
        self.in_pairs = bool(problem.sampling and problem.sampling.in_pairs)
        self.state = StartingState.of(problem.state, problem.system, whole=self.in_pairs)
        self.closed = all(way.closed for way in ways)
        self.decays = any(way.decays for way in ways)
        self.reduces = problem.bath == "reduced" and problem.replicas > 1
        # With noise, an echo's way back is another draw. Every other way back undoes the way there.
        self.is_an_echo = problem.bath == "echo" and (len(ways) > 1 or not self.closed)

        self.register, cones = self._cones(ways[0], ways[-1])
        passes = 2.0 * problem.replicas * self.samples * len(problem.times)
        pairs = zip([ways[0], ways[-1]], cones, strict=False)
        self.routes = [Route(way, cone, self.register, passes) for way, cone in pairs]
        self.noisy = any(leg.has_jumps for route in self.routes for leg in route.stretches)
        self.exact = not self.noisy and self.state.is_pure_on(self.register)
        self.threads_pay = self.register.dim >= THREADED_DIM
        noise = "quantum jumps" if self.decays else "white noise"
        self.name = f"{VECTORS} with {noise}" if self.noisy else VECTORS

    def _cones(self, there: Way, back: Way) -> tuple[Register, list[Cone]]:
        """That of the way there; and for an echo, that of the way back too.

        An operator is the identity outside its cone. The state matters only within the cones.
        """
        asked, dims = self.asked, there.dims
        everywhere = set(range(1, len(dims) + 1))

        def sites(letters: list[Operator]) -> set[int]:
            return {site for x in letters for site in sites_of(x, dims)}

        met = sites(asked.a_side)
        cones = []
        if self.is_an_echo:
            of_b = sites([asked.b]) if asked.replicas <= 2 and there.has_terms else everywhere
            cones.append(back.cone(of_b, forwards=True))
            met |= cones[0].sites
        cones.insert(0, there.cone(met, forwards=False))
        needs_every_site = self.state.whole is not None or self.in_pairs
        held = everywhere if needs_every_site else cones[0].sites | sites([asked.b, asked.d])
        return Register(held, dims), cones

    @cached_property
    def _white_noise(self) -> list[NoisyRoute]:
        return [*map(NoisyRoute, self.routes)]

    @cached_property
    def _quantum_jumps(self) -> list[JumpRoute]:
        return [*map(JumpRoute, self.routes)]

    @cached_property
    def has_a_step(self) -> bool:  # type: ignore[override]
        return not self.decays and not all(x.exact for x in self._white_noise)

    @cached_property
    def _precision(self) -> tuple[type, float]:
        if self.noisy:
            each = [precision_for(route, self.register.dim) for route in self.routes]
            return min(each, key=lambda x: x[1])
        passes = 2 * self.asked.replicas
        return np.complex128, min(_ERROR_WITHOUT_NOISE, self.problem.tol / (8 * passes))

    @cached_property
    def _words(self) -> list[list[Letter]]:
        letters = {id(x): x for word in self.asked.words for x in word}
        own = {key: Letter(self.register.restricted(x)) for key, x in letters.items()}
        return [[own[id(x)] for x in word] for word in self.asked.words]

    def _draws(self, key: list[int], level: int, coarser: bool) -> Callable[[int], Draw]:
        """The noise of each pass, by its number."""

        def random_numbers(number: int) -> np.random.Generator:
            return np.random.default_rng([*key, 1 + number])

        def route_and_tol(number: int) -> tuple[int, float]:
            which = number % len(self.routes)
            return which, self._precision[1] / (self.routes[which].length or 1.0)

        def quantum_jumps(number: int) -> Draw:
            which, tol = route_and_tol(number)
            return QuantumJumps(self._quantum_jumps[which], random_numbers(number), tol)

        @functools.cache
        def white_noise(number: int) -> Draw:
            if number and not (self.is_an_echo or self.reduces):
                return white_noise(0)
            which, tol = route_and_tol(number)
            drawn = self._white_noise[which].drawn(random_numbers(number), level, tol)
            return drawn.coarser() if coarser else drawn

        return quantum_jumps if self.decays and self.noisy else white_noise

    def sample(self, seed: int, task: Task) -> Array:
        key = [seed, task.level, task.number]
        if self.in_pairs:
            psi = self.state.drawn_in_a_pair(self.register.dim, seed, task.number, self.samples)
        else:
            psi = self.state.drawn(self.register, np.random.default_rng([*key, 0]))
        psi = psi.astype(self._precision[0])
        formula = from_evolved_letters if self.reduces else from_both_ends
        outputs = len(self.problem.times)
        found = formula(self._words, psi, self._draws(key, task.level, False), outputs)
        if task.level:
            found -= formula(self._words, psi, self._draws(key, task.level, True), outputs)
        return np.vstack([found, np.zeros(outputs)])

    def fixed_error(self) -> Array:
        by_taylor = self.decays and self.noisy
        each = [error_of_a_pass(route, *self._precision, by_taylor) for route in self.routes]
        return np.asarray(2 * self.asked.replicas * np.max(each, axis=0))

    def chance_of_a_jump(self) -> Array:
        if not self.decays:
            return np.zeros(len(self.problem.times))
        return np.asarray(
            self.asked.replicas * np.max([*map(chance_of_a_jump, self.routes)], axis=0)
        )

    def _seconds(self, leg: Gates | Stretch, noisy: NoisyRoute | None, dim: float) -> float:
        """For one vector. `noisy` is the leg's route, if that has white noise."""
        if isinstance(leg, Gates):
            return work_of_gates(len(leg.gates), dim).seconds
        one_term = sum((term.step_work for term in leg.terms), Work())
        if noisy is None:
            return (one_term * taylor_terms(leg)).seconds
        steps = noisy.likely_steps(leg)
        jumps = sum(map(len, leg.noise))
        kicks = (work_of_gates(jumps, dim) + Work(calls=6)) * steps
        if leg.piece.driven:
            between = one_term * 2 * (taylor_terms(leg) + 10 * steps)
        else:
            between = leg.terms[0].unitary_work(leg.part.length / steps) * steps
        return (between + kicks).seconds

    def cost(self) -> tuple[Work, float]:
        dim = float(min(self.register.dim, 2**200))
        by_jumps = self.decays and self.noisy
        each = []
        for n, route in enumerate(self.routes):
            noisy = None if by_jumps else self._white_noise[n]
            seconds_of = functools.partial(self._seconds, noisy=noisy, dim=dim)
            each.append(route.by_output(functools.cache(seconds_of)))
        by_output = np.mean(each, axis=0)
        words, k = len(self.asked.words), self.asked.replicas
        passes = 2 * k if self.reduces else 2 * k - 2
        seconds = 2 * by_output[-1] + words * passes * by_output.sum()
        reading = Work(0, 8 * k * ENTRY_BYTES * dim, 20 * k) * (words * len(by_output))
        by_taylor = self.decays or any(x.piece.driven for y in self.routes for x in y.stretches)
        held = _VECTORS_HELD + by_taylor * _VECTORS_IN_TAYLORS_SERIES
        return Work.lasting(seconds) + reading, held * ENTRY_BYTES * dim
