"""A constant model's Lindbladian, as the methods see it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from circuit import Layer, Model
from continuum._hierarchy import LimitEquations, OpenWordEquations
from continuum._lindbladian import lindblad_bounds, lindblad_maps
from continuum.dynamics._integrands import Integrand, SharedIntegrand
from continuum.dynamics._two_levels import TwoLevelIntegrand, has_two_levels
from otoccore.drives import Drive
from otoccore.evolution import Bounds, Generator, Maps, Rotation
from otoccore.local import LocalGenerator
from otoccore.numerics import Equations
from otoccore.operators import Observables
from otoccore.runtime import EPS, Array, Operator, Work, costs, forced, product_work
from otoccore.time import Constant, Summand, SummandUse

LOCAL_FORMS = "with local maps"  # for `forcing`: they are offered at any size


def _clusters(model: Model, at_any_size: bool) -> LocalGenerator | None:
    """An ancilla of one's own can change the jumps, so the terms do not give its limit."""
    if model.terms is None or model.own_ancilla:
        return None
    worthwhile = at_any_size or forced([LOCAL_FORMS]) or model.dim >= costs.LOCAL_DIM
    return LocalGenerator.of(model.terms, model.sign) if worthwhile else None


class ConstantDynamics(Constant):
    """With `local_at_any_size`, even a small model offers its local maps."""

    def __init__(self, model: Model, local_at_any_size: bool = False) -> None:
        self.model = model
        self.environments = tuple(model.limit_jumps_by_bath)
        self.local = _clusters(model, local_at_any_size)
        local = self.local is not None
        self.declare(closed=model.closed, unital=model.unital, constant=True, local=local)
        self.entries = (6 + len(model.jumps) / 2) * float(model.dim) ** 2

    @cached_property
    def bounds(self) -> Bounds:
        return lindblad_bounds(self.model)

    @cached_property
    def maps(self) -> Maps[Generator]:
        return lindblad_maps(self.model)

    @property
    def rotation(self) -> Rotation:
        energies, vectors = self.model.eigensystem
        return Rotation(self.model.sign * energies, vectors)

    def pattern(self) -> list[Operator]:
        return self.model.pattern()

    def restricted(self, states: Array) -> "ConstantDynamics":
        return ConstantDynamics(self.model.restricted(states))

    def summand(self, use: SummandUse) -> Summand:
        jumps = self.model.limit_jumps
        a_count, b_count = use.sides
        packed = use.hermitian and a_count == 1
        large = self.model.dim >= costs.FAST_INTEGRAND_DIM

        worthwhile = {}  # for each form that can be used, the best first
        one_pair = packed and b_count == 1
        if use.may_change_basis and one_pair and len(jumps) == 1 and has_two_levels(jumps[0]):
            worthwhile[TwoLevelIntegrand.name] = large
        # The shared terms cancel, which costs digits where the damping is strong or lasts long.
        precise = 1e3 * EPS * self.model.damping * use.length < use.tol
        many_jumps = len(jumps) > (b_count if packed else 3)
        worthwhile[SharedIntegrand.name] = large and precise and many_jumps
        worthwhile[Integrand.name] = True

        name = forced(worthwhile) or next(filter(worthwhile.get, worthwhile))
        if name == TwoLevelIntegrand.name:
            return TwoLevelIntegrand(self.model, use.nodes)
        if name == SharedIntegrand.name:
            return SharedIntegrand(self.model, self, packed, 2 * use.nodes)
        return Integrand(self.model, self)

    def equations(self, x: Observables, cyclic: bool) -> Equations:
        return LimitEquations(self.model, x) if cyclic else OpenWordEquations(self.model, x)

    def source_cost(self, passes: int, replicas: int) -> tuple[Work, float]:
        products = (passes**2 / 2 + passes**3 / 24) * len(self.model.limit_jumps) * replicas
        return product_work(self.model.dim, products), 0.0


def model_of(term: Constant) -> Model:
    """That of a term in the limit."""
    assert isinstance(term, ConstantDynamics)
    return term.model


class Form(NamedTuple):
    """How the pieces of a dynamics hold a model's operators: as D×D matrices, or as terms.

    Attributes:
        constant: the dynamics of a constant model.
        drive: the operators of a driven model.
        frozen: takes a driven model, its drive and a time, and gives the model that holds then.
        gates: takes a layer and `constant`, and gives the dynamics of each stage of its gates.
    """

    constant: Callable[[Model], ConstantDynamics]
    drive: Callable[[Model], Drive]
    frozen: Callable[[Model, Drive, float], Model]
    gates: Callable[[Layer, Callable[[Model], ConstantDynamics]], list[ConstantDynamics]]


def _drive_of(model: Model) -> Drive:
    assert model.drive is not None
    return model.drive


def _by_their_logarithms(
    layer: Layer, constant: Callable[[Model], ConstantDynamics]
) -> list[ConstantDynamics]:
    return [*map(constant, layer.generators)]


AS_MATRICES = Form(
    ConstantDynamics, _drive_of, lambda model, drive, time: model.at(time), _by_their_logarithms
)
