"""Models and gates as the pieces of a dynamics that keeps their operators as they were written."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeAlias

from circuit import Layer, Model
from continuum.dynamics import AS_MATRICES, ON_TERMS, ConstantDynamics, Form
from continuum.sampling._generators import is_zero
from otoccore.drives import Drive
from otoccore.evolution import Bounds
from otoccore.operators import Sites, SmallMatrices, Terms, dense, hermitian_jumps, is_hermitian
from otoccore.runtime import Array, Label, Operator, Work
from otoccore.vectors import norm_bound, range_of

_LARGEST_EQUIVALENT = 16  # states on which a Hermitian equivalent of some terms is looked for

Labelled: TypeAlias = list[tuple[Label, Operator]]  # each jump, after the name of its bath


def _has_terms(model: Model) -> bool:
    return model.terms is not None and not model.own_ancilla


def _equivalents(jumps: Sequence[Terms]) -> Iterator[Terms]:
    """For jumps on the same sites. It raises a ValueError if they have none."""
    dims, sites = jumps[0].dims, jumps[0].sites
    if math.prod(dims[site - 1] for site in sites) > _LARGEST_EQUIVALENT:
        raise ValueError("these jumps are too large to be compared")
    for matrix in hermitian_jumps([jump.matrix_on(sites) for jump in jumps]):
        yield SmallMatrices(dims, {sites: dense(matrix)})


def _hermitian_terms(jumps: Labelled) -> Labelled | None:
    jumps = [(label, jump) for label, jump in jumps if jump.sites]  # a number does nothing
    found = [(label, jump) for label, jump in jumps if jump.hermitian]
    others = defaultdict[tuple[Label, Sites], list[Terms]](list)
    for label, jump in jumps:
        if not jump.hermitian:
            others[label, jump.sites].append(jump)
    try:
        return found + [(key[0], x) for key, own in others.items() for x in _equivalents(own)]
    except ValueError:
        return None


class WrittenModel(ConstantDynamics):
    """A constant model, whose operators are all terms or all matrices.

    Attributes:
        hamiltonian: with the textbook's sign.
        jumps: as they were written, less those that are 0.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.entries = 0
        if model.terms and _has_terms(model):
            h = model.terms.hamiltonian.constant
            pairs = zip(model.labels, (x.constant for x in model.terms.jumps), strict=True)
            self.jumps: Labelled = [(label, x) for label, x in pairs if x.products]
        elif model.own_ancilla:
            h, self.jumps = model.hamiltonian, self._limit_jumps()
        else:
            h = model.hamiltonian
            pairs = zip(model.labels, (x.at(0) for x in model.written_jumps), strict=True)
            self.jumps = [(label, x) for label, x in pairs if not is_zero(x)]
        self.hamiltonian = h * -model.sign
        self.declare(closed=not self.jumps, unital=False, constant=True)

    def _limit_jumps(self) -> Labelled:
        by_bath = self.model.limit_jumps_by_bath.items()
        return [(label, jump) for label, own in by_bath for jump in own]

    @cached_property
    def hermitian_jumps(self) -> Labelled | None:
        """Hermitian ones with the same effect; or None if the model decays."""
        if _has_terms(self.model):
            return _hermitian_terms(self.jumps)
        jumps = self._limit_jumps()
        return jumps if all(is_hermitian(jump) for _, jump in jumps) else None

    @cached_property
    def supports(self) -> list[Sites] | None:
        """The sets of sites that its terms and jumps join; or None if it has matrices."""
        if not _has_terms(self.model):
            return None
        return [*self.hamiltonian.supports, *(jump.sites for _, jump in self.jumps)]

    @cached_property
    def bounds(self) -> Bounds:
        low, high = range_of(self.hamiltonian)
        damping = 2 * sum(norm_bound(jump) ** 2 for _, jump in self.jumps)
        return Bounds(self.model.dim, False, frequency=high - low, damping=damping, work=Work())


class WrittenGates(ConstantDynamics):
    """Gates that share no site."""

    def __init__(self, gates: dict[Sites, Array], dim: int) -> None:
        self.gates = gates
        self.dim = dim
        self.entries = 0
        self.declare(closed=True, unital=True, constant=True)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.dim, False, frequency=1.0, damping=0.0, work=Work())


def _drive_of(model: Model) -> Drive:
    if model.own_ancilla:
        raise ValueError(
            "state vectors take no driven model with an ancilla of your own; give the limit's "
            "jumps alone"
        )
    return (ON_TERMS if _has_terms(model) else AS_MATRICES).drive(model)


def _frozen(model: Model, drive: Drive, time: float) -> Model:
    return (ON_TERMS if _has_terms(model) else AS_MATRICES).frozen(model, drive, time)


def _stages_of(layer: Layer, _: Callable[[Model], ConstantDynamics]) -> list[ConstantDynamics]:
    return [WrittenGates(stage, layer.noise.dim) for stage in layer.stages]


AS_WRITTEN = Form(WrittenModel, _drive_of, _frozen, _stages_of)
