"""Models and gates as the pieces of a dynamics that keeps their terms, and builds no matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from circuit import Layer, Model
from continuum.dynamics._constant import ConstantDynamics, Form
from otoccore.drives import Drive, TermsDrive
from otoccore.evolution import Bounds
from otoccore.local import Bonds, LocalGenerator, LocalTerms
from otoccore.runtime import Work


class TermsDynamics(ConstantDynamics):
    """A constant model that has terms. Its `bounds` are those of its fastest bond."""

    bonds: Bonds

    def __init__(self, model: Model) -> None:
        assert model.terms is not None
        self.model = model
        self.terms = model.terms
        own = LocalTerms(model.terms, model.sign)
        self.bonds = Bonds([own])
        self.entries = 0
        self.declare(closed=not own.jumps, unital=own.has_hermitian_jumps, constant=True)

    @cached_property
    def local(self) -> LocalGenerator | None:  # type: ignore[override]
        return LocalGenerator.of(self.terms, self.model.sign)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.model.dim, False, frequency=self.bonds.rate, damping=0.0, work=Work())


class _Stage(ConstantDynamics):
    """Gates that share no site. They act as they are, with no logarithm."""

    local: LocalGenerator

    def __init__(self, gates: LocalGenerator) -> None:
        self.local = gates
        self.entries = 0
        self.declare(closed=True, unital=True, constant=True)

    @cached_property
    def bounds(self) -> Bounds:
        rate = max(gate.rate for gate in self.local.clusters)
        return Bounds(math.prod(self.local.dims), False, frequency=rate, damping=0.0, work=Work())


def _stages_of(
    layer: Layer, constant: Callable[[Model], ConstantDynamics]
) -> list[ConstantDynamics]:
    """A gate whose map would be too large to build acts by the series of its logarithm."""
    found = []
    for n, stage in enumerate(layer.stages):
        gates = LocalGenerator.of_gates(stage, layer.dims)
        found.append(_Stage(gates) if gates else constant(layer.generators[n]))
    return found


def _drive_of(model: Model) -> Drive:
    assert model.terms is not None
    return TermsDrive(model.terms, model.args, model.labels, model.breaks)


def _frozen(model: Model, drive: Drive, time: float) -> Model:
    return Model(*drive.at(time), environments=model.labels, convention=model.convention)


ON_TERMS = Form(TermsDynamics, _drive_of, _frozen, _stages_of)
