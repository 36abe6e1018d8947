"""A model's Lindbladian, as the methods see it."""

from functools import cached_property
from typing import Any

from circuit import Model
from continuum._hierarchy import LimitEquations, OpenWordEquations
from continuum._lindbladian import lindblad_bounds, lindblad_maps
from continuum.dynamics._integrands import Integrand, SharedIntegrand
from continuum.dynamics._two_levels import TwoLevelIntegrand, has_two_levels
from otoccore.evolution import Bounds
from otoccore.methods import (
    Dynamics,
    Job,
    Maps,
    Summand,
    count_nodes,
    declared,
)
from otoccore.numerics import Equations
from otoccore.operators import Observables
from otoccore.runtime import EPS, Array, Operator, Work, costs, forced, product_work


class LimitDynamics(Dynamics):
    """In the `adjoint` one, A evolves as the state otherwise does."""

    def __init__(self, model: Model, adjoint: bool = False) -> None:
        self.model = model
        self.sign = -1 if adjoint else 1
        self.properties = declared(not model.limit_jumps, model.unital)
        self.entries = (6 + len(model.jumps) / 2) * float(model.dim) ** 2

    @cached_property
    def bounds(self) -> Bounds:
        return lindblad_bounds(self.model)

    @cached_property
    def maps(self) -> Maps:
        maps = lindblad_maps(self.model)
        return maps if self.sign > 0 else Maps(*maps[::-1])

    @property
    def rotation(self) -> tuple[tuple[Array, Array], float]:
        energies, vectors = self.model.eigensystem
        return (self.sign * self.model.sign * energies, vectors), 0.0

    def pattern(self) -> list[Operator]:
        return self.model.pattern()

    def restricted(self, states: Array) -> "LimitDynamics":
        return LimitDynamics(self.model.restricted(states), self.sign < 0)

    def summand(self, job: Job[Any]) -> Summand:
        """The cheapest form of the integrand."""
        jumps = self.model.limit_jumps
        packed = job.hermitian and job.sides[0] == 1
        large = self.model.dim >= costs.FAST_INTEGRAND_DIM
        nodes = count_nodes(self.bounds, job.ends)
        # The shared terms cancel, which costs digits where the damping is strong or lasts long.
        precise = 1e3 * EPS * self.model.damping * job.length < job.tol
        worthwhile = {
            TwoLevelIntegrand.name: large,
            SharedIntegrand.name: large
            and precise
            and len(jumps) > (job.sides[1] if packed else 3),
            Integrand.name: True,
        }
        if not (packed and job.operators == 2 and len(jumps) == 1 and has_two_levels(jumps[0])):
            del worthwhile[TwoLevelIntegrand.name]
        name = forced(worthwhile) or next(filter(worthwhile.get, worthwhile))
        if name == TwoLevelIntegrand.name:
            return TwoLevelIntegrand(self.model, nodes * job.cases)
        if name == SharedIntegrand.name:
            return SharedIntegrand(self.model, self, packed, 2 * nodes)
        return Integrand(self.model, self)

    def equations(self, x: Observables, cyclic: bool) -> Equations:
        return (LimitEquations if cyclic else OpenWordEquations)(self.model, x)

    def source_cost(self, job: Job[Any]) -> tuple[Work, float]:
        k = job.passes
        products = (k**2 / 2 + k**3 / 24) * len(self.model.limit_jumps) * job.repeats_after
        return product_work(self.model.dim, products), 0.0
