"""Scrambling baths as jumps of the operator, for Hermitian jumps at infinite temperature.

A is a vector X of D² entries, with one flag for each bath. All are down at first.

| a bath's flag | each of its jumps J acts as | after which the flag is |
|---|---|---|
| down | X → [J, X] | up |
| up | X → J X, or X → X J | up |

A raised flag says that the operator has spread into that bath. Between the jumps, X follows [H, ·]
and the usual loss. The OTOC is the mean of ⟨X† B X D⟩, with X kept at its first norm.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from continuum._problem import Problem
from continuum.sampling._asked import Asked
from continuum.sampling._averaging import Sampler, Task
from continuum.sampling._generators import Generator, centred, flow_of
from continuum.sampling._on_states import (
    THREADED_DIM,
    chance_of_a_jump,
    error_of_a_pass,
    precision_for,
    taylor_terms,
    work_of_gates,
)
from continuum.sampling._quantum_jumps import LinearMap, through_jumps
from continuum.sampling._register import Register
from continuum.sampling._route import Gates, Route, Stretch, Way
from otoccore.operators import Product, Terms
from otoccore.runtime import ENTRY_BYTES, Array, Label, Operator, Work
from otoccore.vectors import Action, Flow, VectorGate, action_work, adjoint_of, entries_in_a_row

_VECTORS_HELD = 40
_KEPT_FLOWS = 512  # each is for one stretch and one set of raised flags


def from_the_left(x: Operator) -> Operator:
    """X → x X. The sites of X's rows come first, and then those of its columns."""
    if isinstance(x, Terms):
        return Terms(2 * x.dims, x.products)
    return sp.kron(x, sp.eye_array(x.shape[0]), "csr")


def from_the_right(x: Operator) -> Operator:
    """X → X x."""
    if not isinstance(x, Terms):
        return sp.kron(sp.eye_array(x.shape[0]), x.T, "csr")
    shift = len(x.dims)
    products = [
        Product(p.coefficient, {site + shift: factor.T for site, factor in p.factors.items()})
        for p in x.products
    ]
    return Terms(2 * x.dims, products)


def _commutator_with(x: Operator) -> Operator:
    return from_the_left(x) - from_the_right(x)


class _Jump:
    """One Hermitian J, as it acts on X with its bath's flag down and up."""

    def __init__(self, label: Label, jump: Operator) -> None:
        self.label = label
        jump = centred(jump)[0]
        self._operators = [[_commutator_with(jump)], [from_the_left(jump), from_the_right(jump)]]
        self.actions = functools.cache(lambda up: [*map(Action, self._operators[up])])

    def operators(self, up: bool) -> list[Operator]:
        return self._operators[up]


class _OnOperators:
    """A route's legs, as they act on X."""

    def __init__(self, route: Route) -> None:
        self.dims = route.register.dims
        self.gates = functools.cache(self._new_gates)
        self.flow = functools.lru_cache(_KEPT_FLOWS)(self._new_flow)
        self._jumps: dict[Generator, list[_Jump]] = {}
        self._generator = functools.lru_cache(_KEPT_FLOWS)(self._new_generator)

    def _new_gates(self, leg: Gates) -> Gates:
        shift = len(self.dims)
        on_columns = [
            VectorGate(tuple(n + shift for n in x.sites), x.matrix.conj()) for x in leg.gates
        ]
        return Gates([*leg.gates, *on_columns], 2 * self.dims)

    def jumps(self, leg: Stretch) -> list[list[_Jump]]:
        """Those of each of its terms."""
        for term, noise in zip(leg.terms, leg.noise, strict=True):
            if term not in self._jumps:
                self._jumps[term] = [_Jump(*pair) for pair in noise]
        return [self._jumps[term] for term in leg.terms]

    def _new_generator(self, term: Generator, raised: frozenset[Label]) -> Generator:
        jumps = [x for jump in self._jumps[term] for x in jump.operators(jump.label in raised)]
        return Generator(_commutator_with(term.hamiltonian), jumps)

    def _new_flow(self, leg: Stretch, raised: frozenset[Label]) -> Flow:
        self.jumps(leg)
        terms = [self._generator(term, raised) for term in leg.terms]
        return flow_of(leg.piece, terms, forwards=False, lossy=True)


class _Flags:
    """The process of one sample."""

    def __init__(self, legs: _OnOperators) -> None:
        self.legs = legs
        self.raised = frozenset[Label]()
        self._labels: list[Label] = []  # of the jumps that were last offered

    def across_gates(self, leg: Gates, x: Array, forwards: bool) -> Array:
        return self.legs.gates(leg).applied(x, forwards)

    def flow(self, leg: Stretch, forwards: bool) -> Flow:
        return self.legs.flow(leg, self.raised)

    def jumps(self, leg: Stretch, offset: float) -> Sequence[LinearMap]:
        found: list[LinearMap] = []
        self._labels = []
        rates = leg.piece.weights_at(np.array([offset]))[0].clip(0).tolist()
        for rate, own in zip(rates, self.legs.jumps(leg), strict=True):
            for jump in own:
                for action in jump.actions(jump.label in self.raised):
                    found.append(functools.partial(action, factor=math.sqrt(rate)))
                    self._labels.append(jump.label)
        return found

    def note_flow(self, leg: Stretch, start: float, stop: float, factor: float) -> None:
        """Nothing is undone."""

    def note_jump(self, leg: Stretch, offset: float, number: int) -> None:
        self.raised |= {self._labels[number]}


class OperatorJumps(Sampler):
    """X is a vector on twice the sites. If C is not A†, the two go through one record together."""

    name = "jumps of the operator"

    def __init__(self, problem: Problem, asked: Asked, way: Way) -> None:
        self.asked = asked
        self.outputs = len(problem.times)
        everywhere = range(1, len(way.dims) + 1)  # a raised flag brings in all of its bath's sites
        self.register = Register(everywhere, way.dims)
        self.route = Route(way, way.cone(everywhere, forwards=False), self.register, 0.0)
        self.legs = _OnOperators(self.route)
        self.threads_pay = self.register.dim**2 >= THREADED_DIM
        self.numbers, self.missed = precision_for(self.route, self.register.dim**2)

    def _first(self, a: Operator, c: Operator) -> Array:
        """The stack of A† and C, or of one of them if they are equal."""
        dim = self.register.dim
        one = np.eye(dim, dtype=self.numbers).reshape(1, -1) / math.sqrt(dim)
        stack = np.vstack([Action(from_the_left(x))(one) for x in (adjoint_of(a), c)])
        return stack[:1] if np.array_equal(*stack) else stack

    @cached_property
    def _closing(self) -> list[Action]:
        return [Action(from_the_left(self.asked.b)), Action(from_the_right(self.asked.d))]

    def _value(self, x: Array) -> complex:
        on_the_left, on_the_right = self._closing
        return complex(np.vdot(x[0].astype(complex), on_the_left(on_the_right(x[-1:]))))

    def _curve(self, first: Array, key: list[int]) -> list[complex]:
        """A moves from each output back to time 0. If the time is uniform, one run serves all."""
        route = self.route
        tol = self.missed / (route.length or 1.0)
        uniform = route.way.timeline.uniform
        found = []
        for output in range(self.outputs):
            if not (uniform and output):
                x, flags, rng = first, _Flags(self.legs), np.random.default_rng(key)
            gaps = range(output if uniform else 0, output + 1)
            legs = [leg for _, leg in route.legs_in(gaps, forwards=False)]
            x = through_jumps(flags, legs, x, False, rng, tol)
            found.append(self._value(x))
        return found

    def sample(self, seed: int, task: Task) -> Array:
        key = [seed, task.level, task.number]
        curves = [self._curve(self._first(a, c), key) for a, _, c, _ in self.asked.words]
        return np.array([*curves, np.zeros(self.outputs)])

    def fixed_error(self) -> Array:
        return 4 * error_of_a_pass(self.route, self.numbers, self.missed, by_taylor=True)

    def chance_of_a_jump(self) -> Array:
        return 4 * chance_of_a_jump(self.route)

    def cost(self) -> tuple[Work, float]:
        entries = float(min(self.register.dim, 2**200)) ** 2

        def seconds(leg: Gates | Stretch) -> float:
            if isinstance(leg, Gates):
                return work_of_gates(2 * len(leg.gates), entries).seconds
            in_a_row = sum(2 * entries_in_a_row(x.hamiltonian) + len(x.jumps) for x in leg.terms)
            return 2 * taylor_terms(leg) * action_work(in_a_row, entries).seconds

        by_output = self.route.by_output(functools.cache(seconds))
        total = by_output[-1] if self.route.way.timeline.uniform else by_output.sum()
        return Work.lasting(len(self.asked.words) * total), _VECTORS_HELD * ENTRY_BYTES * entries
