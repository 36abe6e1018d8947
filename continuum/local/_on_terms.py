"""A chain's models as the pieces of a dynamics. They keep their terms, and build no matrix."""

from __future__ import annotations

from functools import cached_property

from circuit import Cycle, Model
from continuum.dynamics import ConstantDynamics, Form
from otoccore.drives import Drive, TermsDrive
from otoccore.evolution import Bounds
from otoccore.runtime import Work
from otoccore.stores.matrix_products import Bonds, ChainLindbladian, require_an_open_chain


def models_of(system: Model | Cycle) -> list[Model]:
    return system.models if isinstance(system, Cycle) else [system]


def chain_dims(system: Model | Cycle) -> tuple[int, ...]:
    """Those of the sites, if matrix products can take the system's operators."""
    found = set()
    for model in models_of(system):
        if model.terms is None:
            raise ValueError(
                "max_bond needs the model's terms, but its hamiltonian or a jump was given as a "
                "matrix; write each with circuit.terms, or in a study as an expression"
            )
        if model.own_ancilla:
            raise ValueError("max_bond takes no ancilla of your own; give the limit's jumps alone")
        require_an_open_chain(model.terms, "a term of the hamiltonian")
        found.add(model.terms.dims)
    if len(found) > 1:
        raise ValueError("max_bond needs every piece of the cycle to have the same sites")
    (dims,) = found
    return dims


class ChainDynamics(ConstantDynamics):
    """A constant model on an open chain. Its `bounds` are those of its fastest bond."""

    def __init__(self, model: Model) -> None:
        assert model.terms is not None
        require_an_open_chain(model.terms, "a gate")  # `chain_dims` has seen all the other terms
        self.model = model
        self.lindbladian = ChainLindbladian(model.terms, model.sign)
        self.bonds = Bonds([self.lindbladian])
        self.entries = 0
        unital = self.lindbladian.has_hermitian_jumps
        self.declare(closed=not self.lindbladian.jumps, unital=unital, constant=True)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.model.dim, False, frequency=self.bonds.rate, damping=0.0, work=Work())


def _drive_of(model: Model) -> Drive:
    assert model.terms is not None
    return TermsDrive(model.terms, model.args, model.labels, model.breaks)


def _frozen(model: Model, drive: Drive, time: float) -> Model:
    return Model(*drive.at(time), convention=model.convention)


ON_BONDS = Form(ChainDynamics, _drive_of, _frozen)
