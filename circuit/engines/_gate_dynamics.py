"""A gate, as the methods see it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from circuit._gate import Gate
from circuit._subordination import CircuitEquations, gate_work, tile_count
from otoccore.evolution import Bounds, Generator, Maps, Rotation
from otoccore.methods import Job
from otoccore.numerics import Equations
from otoccore.operators import Observables, four_point
from otoccore.runtime import Array, Operator, Work, cached_length, product_work
from otoccore.time import Constant, Summand, SummandUse


class GateDynamics(Constant):
    """Until the gate is `built`, its bounds are only a forecast.

    A sequence of gates declares that it changes. Only the literal engines take it, step by step.
    """

    def __init__(self, gate: Gate, built: bool = False) -> None:
        self.gate = gate
        self.entries = 0.0 if gate.closed else gate.entries
        if not gate.closed:
            self.environments = tuple(x.label for x in gate.ancillas if x.dim > 1)
        self.declare(closed=gate.closed, unital=gate.unital, constant=gate.constant)
        self.built = built and not gate.closed

    @cached_property
    def bounds(self) -> Bounds:
        return self.gate.sure_bounds if self.built else self.gate.bounds

    @property
    def maps(self) -> Maps[Generator]:
        return self.gate.channels

    @property
    def rotation(self) -> Rotation:
        assert self.gate.eigenphases is not None
        return Rotation(*self.gate.eigenphases, self.gate.defect)

    def pattern(self) -> list[Operator]:
        return self.gate.pattern()

    def restricted(self, states: Array) -> "GateDynamics":
        return GateDynamics(self.gate.restricted(states), self.built)

    def in_own_basis(self, x: Observables) -> Observables:
        return x if self.gate.closed else x.in_basis(self.gate.tiles.basis)

    def summand(self, use: SummandUse) -> Summand:
        return _Summand(self, sum(use.sides))

    def equations(self, x: Observables, cyclic: bool) -> Equations:
        return CircuitEquations(self.gate, x, cyclic)

    def source_cost(self, passes: int, replicas: int) -> tuple[Work, float]:
        positions_at_once = max(2, min(40, cached_length(self.gate.dim)))
        held = (tile_count(self.gate) + 1) * passes**2 * positions_at_once
        return gate_work(self.gate, passes, replicas), held


def gate_of(job: Job) -> Gate:
    """That of an engine's job."""
    assert isinstance(job.dynamics, GateDynamics)
    return job.dynamics.gate


class _Summand:
    """⟨δ_m B δ′_m D⟩."""

    name = "sum over steps"
    packed = False

    def __init__(self, dynamics: GateDynamics, operators: int) -> None:
        self.basis = dynamics
        gate = dynamics.gate
        products = (gate.deviation_products + gate.kraus_count - 1) * operators / 2
        self.work = replace(product_work(gate.dim, products), calls=1)

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        deltas = self.basis.gate.deviation(a_side, hermitian)
        return np.asarray(four_point(deltas, [x[:, None] for x in b_side]).sum(axis=1))

    def deviations(self, a_side: list[Array]) -> list[Array]:
        return self.basis.gate.deviation(a_side, False)
