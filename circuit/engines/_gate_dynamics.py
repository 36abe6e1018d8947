"""A gate, as the methods see it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from circuit._gate import Gate
from circuit._subordination import CircuitEquations, gate_work, tile_count
from otoccore.evolution import Bounds
from otoccore.methods import Dynamics, Job, Maps, Summand, declared
from otoccore.numerics import Equations
from otoccore.operators import Observables, four_point
from otoccore.runtime import Array, Operator, Work, cached_length, product_work


class GateDynamics(Dynamics):
    """Until the gate is `built`, its bounds are only a forecast."""

    def __init__(self, gate: Gate, built: bool = False) -> None:
        self.gate = gate
        self.entries = 0.0 if gate.closed else gate.entries
        self.properties = declared(gate.closed, gate.unital, gate.constant)
        self.built = built and not gate.closed

    @cached_property
    def bounds(self) -> Bounds:
        return self.gate.sure_bounds if self.built else self.gate.bounds

    @cached_property
    def maps(self) -> Maps:
        return Maps(*self.gate.channels)

    @property
    def rotation(self) -> tuple[tuple[Array, Array], float]:
        assert self.gate.eigenphases is not None
        return self.gate.eigenphases, self.gate.defect

    def pattern(self) -> list[Operator]:
        return self.gate.pattern()

    def restricted(self, states: Array) -> "GateDynamics":
        return GateDynamics(self.gate.restricted(states), self.built)

    def in_own_basis(self, x: Observables) -> Observables:
        return x if self.gate.closed else x.in_basis(self.gate.tiles.basis)

    def summand(self, job: Job[Any]) -> Summand:
        return _Summand(self, job)

    def equations(self, x: Observables, cyclic: bool) -> Equations:
        return CircuitEquations(self.gate, x, cyclic)

    def source_cost(self, job: Job[Any]) -> tuple[Work, float]:
        gate = self.gate
        k = job.passes
        scratch = (tile_count(gate) + 1) * k**2 * max(2, min(40, cached_length(gate.dim)))
        return gate_work(gate, k, job.repeats_after), scratch


class _Summand:
    """⟨δ_m B δ′_m D⟩."""

    name = "sum over steps"
    packed = False

    def __init__(self, dynamics: GateDynamics, job: Job[Any]) -> None:
        self.basis = dynamics
        gate = dynamics.gate
        products = (gate.deviation_products + gate.kraus_count - 1) * job.operators / 2
        self.work = replace(product_work(gate.dim, products), calls=1)

    def __call__(self, a_side: list[Array], b_side: list[Array], hermitian: bool) -> Array:
        deltas = self.basis.gate.deviation(a_side, hermitian)
        return np.asarray(four_point(deltas, [x[:, None] for x in b_side]).sum(axis=1))

    def deviations(self, a_side: list[Array]) -> list[Array]:
        return self.basis.gate.deviation(a_side, False)
