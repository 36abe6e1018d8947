"""A model or a cycle on an open chain, as the sweeps that take an operator through its time."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from circuit import Cycle, Layer, Model
from otoccore.chains import Bonds, MatrixProduct, Step, Truncation
from otoccore.operators import Map
from otoccore.runtime import ON_AN_EDGE, Array, LimitError

_STEP_ANGLE = 0.9  # a bond's fastest rate times the coarsest step
_MOST_STEPS = 10**6


class Stretch(NamedTuple):
    """A time in which one model holds and is smooth. The `gates` act at its start."""

    start: float
    stop: float
    gates: tuple[Bonds, ...]
    bonds: Bonds
    rate: float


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
        found.add(model.terms.dims)
    if len(found) > 1:
        raise ValueError("max_bond needs every piece of the cycle to have the same sites")
    (dims,) = found
    return dims


class Schedule:
    """The stretches of a system up to the time `total`.

    Attributes:
        uniform: whether one constant model holds throughout, so that time has no direction.
        exact: whether no stretch needs steps.
    """

    def __init__(self, system: Model | Cycle, total: float) -> None:
        self.dims = chain_dims(system)
        self.total = total
        self._bonds = functools.cache(self._new_bonds)
        self.stretches = [
            stretch for piece in system.pieces_until(total) for stretch in self._stretches(*piece)
        ]
        self._starts = [stretch.start for stretch in self.stretches]
        stops = [*self._starts[1:], total]  # so that no rounding lies between two of them
        self.stretches = [x._replace(stop=t) for x, t in zip(self.stretches, stops, strict=True)]
        self.kinds = list(dict.fromkeys(stretch.bonds for stretch in self.stretches))
        self.uniform = isinstance(system, Model) and system.constant
        self.closed = all(bonds.closed for bonds in self.kinds)
        self.exact = all(bonds.exact for bonds in self.kinds)
        steps = sum(self._steps(x, x.stop - x.start, 0) for x in self.stretches)
        if steps > _MOST_STEPS:
            raise LimitError(
                f"matrix products would need {steps:.2g} steps, and the limit is {_MOST_STEPS}; go "
                "to a rotating frame, or use a shorter time"
            )

    def _new_bonds(self, model: Model, what: str = "a term of the hamiltonian") -> Bonds:
        assert model.terms is not None
        return Bonds(model.terms, model.args, model.sign, self.total or 1.0, what)

    def _stretches(self, piece: Model | Layer, start: float, duration: float) -> Iterator[Stretch]:
        gates: tuple[Bonds, ...] = ()
        model = piece.noise if isinstance(piece, Layer) else piece
        if isinstance(piece, Layer):
            gates = tuple(self._bonds(stage, "a gate") for stage in piece.generators)
        bonds = self._bonds(model)
        stop = min(start + duration, self.total)
        stop = max(stop, 1e-300)  # a run to t = 0 still needs a stretch with a length
        breaks = np.empty(0)
        if bonds.coefficients and model.terms:
            bonds.require_hermitian(model.terms.hamiltonian, start, stop)
            known = [model.breaks, *(f.breaks(self.total) for f in bonds.coefficients.values())]
            breaks = np.unique(np.concatenate(known))
        edges = [start, *breaks[(breaks > start) & (breaks < stop)].tolist(), stop]
        for first, last in itertools.pairwise(edges):
            yield Stretch(first, last, gates, bonds, bonds.rate(first, last))

    def placed(self, times: Array) -> list[float]:
        """The times, with any that rounding has moved off the start of a stretch put back."""
        starts = np.array([*self._starts, np.inf])
        nearest = starts[np.searchsorted(starts, times * (1 - ON_AN_EDGE))]
        return [*map(float, np.where(nearest <= times * (1 + ON_AN_EDGE), nearest, times))]

    def within(self, start: float, stop: float) -> Iterator[tuple[Stretch, float, float]]:
        """The stretches between two times, each with the part of it that is."""
        for stretch in self.stretches[max(0, bisect.bisect(self._starts, start) - 1) :]:
            if stretch.start >= stop:
                return
            first = max(start, stretch.start)
            last = min(stop, stretch.stop)
            if last > first:
                yield stretch, first, last

    def _steps(self, stretch: Stretch, length: float, halvings: int) -> int:
        if stretch.bonds.exact:
            return 1
        return int(max(1, math.ceil(stretch.rate * length / _STEP_ANGLE)) * 2**halvings)

    def _sweeps(self, which: Map, start: float, stop: float, halvings: int) -> Iterator[Step]:
        """In the order in which they act. A meets the latest first.

        Half a step to one end of the chain, and half a step back, has an error of order Δt².
        """
        way = 1 if which.forwards else -1
        for stretch, first, last in list(self.within(start, stop))[::way]:
            stages = stretch.gates if first == stretch.start else ()
            gates = [stage.step(which, 0.0, 1.0, 1.0) for stage in stages[::way]]
            if which.forwards:
                yield from gates
            edges = np.linspace(first, last, self._steps(stretch, last - first, halvings) + 1)
            for before, after in list(itertools.pairwise(edges.tolist()))[::way]:
                if not stretch.bonds.exact:
                    yield from [stretch.bonds.step(which, before, after, 0.5)] * 2
                elif stretch.bonds.coupled or stretch.bonds.alone:
                    yield stretch.bonds.step(which, before, after, 1.0)
            if not which.forwards:
                yield from gates

    def carry(
        self, x: MatrixProduct, which: Map, span: tuple[float, float], effort: Effort
    ) -> MatrixProduct:
        """The operator after the time between these two, in the direction of its map."""
        truncation = Truncation(effort.bond, effort.negligible, self.closed)
        moved = x.copy()
        for step in self._sweeps(which, *span, effort.halvings):
            moved.sweep(step, truncation)
        return moved


class Effort(NamedTuple):
    """The bond, how often the coarsest step is halved, and as in `Truncation`."""

    bond: int
    halvings: int
    negligible: float
