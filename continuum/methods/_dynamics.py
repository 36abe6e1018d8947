"""A model's Lindbladian, as the methods see it."""

from functools import cached_property
from typing import Any

from circuit import Model
from circuit.evolution import Bounds
from circuit.methods import (
    CLOSED,
    CONSTANT,
    OPEN,
    UNITAL,
    Dynamics,
    Job,
    Maps,
    Summand,
    count_nodes,
)
from circuit.numerics import Equations
from circuit.operators import Observables
from circuit.runtime import EPS, Array, Work, costs, forced, product_work
from continuum._hierarchy import LimitEquations
from continuum._lindbladian import lindblad_bounds, lindblad_maps
from continuum.methods._integrands import Integrand, SharedIntegrand
from continuum.methods._two_levels import TwoLevelIntegrand, has_two_levels


class LimitDynamics(Dynamics):
    """With `backwards`, H has the other sign."""

    def __init__(self, model: Model, backwards: bool = False) -> None:
        self.model, self.sign = model, -1 if backwards else 1
        self.properties = frozenset([OPEN if model.limit_jumps else CLOSED, UNITAL, CONSTANT])
        self.entries = (6 + len(model.jumps) / 2) * float(model.dim) ** 2

    @cached_property
    def bounds(self) -> Bounds:
        return lindblad_bounds(self.model)

    @cached_property
    def maps(self) -> Maps:
        return lindblad_maps(self.model, self.sign)

    @property
    def rotation(self) -> tuple[tuple[Array, Array], float]:
        energies, vectors = self.model.eigensystem
        return (self.sign * energies, vectors), 0.0

    def summand(self, job: Job[Any]) -> Summand:
        """The cheapest form of the integrand."""
        jumps, packed = self.model.limit_jumps, job.hermitian and job.operators == 2
        large, nodes = (
            self.model.dim >= costs.FAST_INTEGRAND_DIM,
            count_nodes(self.bounds, job.ends),
        )
        # The shared terms cancel, which costs digits where the damping is strong or lasts long.
        precise = 1e3 * EPS * self.model.damping * job.length < job.tol
        worthwhile = {
            TwoLevelIntegrand.name: large,
            SharedIntegrand.name: large and precise and len(jumps) > (1 if packed else 3),
            Integrand.name: True,
        }
        if not (packed and len(jumps) == 1 and has_two_levels(jumps[0])):
            del worthwhile[TwoLevelIntegrand.name]
        name = forced(worthwhile) or next(filter(worthwhile.get, worthwhile))
        if name == TwoLevelIntegrand.name:
            return TwoLevelIntegrand(self.model, nodes * job.cases)
        if name == SharedIntegrand.name:
            return SharedIntegrand(self.model, self, packed, 2 * nodes)
        return Integrand(self.model, self)

    def equations(self, x: Observables) -> Equations:
        return LimitEquations(self.model, x)

    def source_cost(self, job: Job[Any]) -> tuple[Work, float]:
        k = job.replicas
        products = (k**2 / 2 + k**3 / 24) * len(self.model.limit_jumps) * job.period
        return product_work(self.model.dim, products), 0.0
