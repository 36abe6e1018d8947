"""A system's timeline as state vectors take it: its cones, and its legs between the outputs."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from circuit import Cycle, Model
from continuum.dynamics import ChangingDynamics, dynamics_until
from continuum.sampling._generators import Generator, flow_of, is_zero
from continuum.sampling._register import Register
from continuum.sampling._written import AS_WRITTEN, Labelled, WrittenGates, WrittenModel
from otoccore.drives import Drive
from otoccore.operators import Sites, Terms, as_matrix
from otoccore.runtime import Array, Operator
from otoccore.time import START, Constant, Dynamics, Part, Piece, Timeline
from otoccore.vectors import VectorGate, adjoint_of, apply_gates, fused_gates

_KEPT_UNITARY_DIM = 32


class Driving(NamedTuple):
    """The drive behind a driven piece, and the true time at which the piece starts."""

    drive: Drive
    start: float


class Cone(NamedTuple):
    """The sites that an operator can reach, and the gates that it meets in each numbered piece."""

    sites: set[int]
    gates: Mapping[int, tuple[Sites, ...]]


def _drivings(dynamics: Dynamics) -> Iterator[tuple[Piece, Driving]]:
    for span in dynamics.spans if isinstance(dynamics, ChangingDynamics) else ():
        start = span.start
        for piece in span.pieces:
            if span.terms and piece.driven:
                yield piece, Driving(span.terms.drive, start)
            start += piece.duration


def _closure(sites: set[int], supports: Sequence[Sites]) -> set[int]:
    """A continuous evolution reaches every site that a chain of terms leads to."""
    reached = set(sites)
    for order in itertools.cycle([1, -1]):
        before = len(reached)
        for support in supports[::order]:
            if not reached.isdisjoint(support):
                reached.update(support)
        if len(reached) == before:
            break
    return reached


def _models_in(piece: Piece) -> list[WrittenModel]:
    return [term for term in piece.terms if isinstance(term, WrittenModel)]


class Way:
    """A system up to the last of some sorted times.

    Attributes:
        dims: the sites of the way there. Operators with other sites are taken as matrices.
        gaps: for each output, the parts of the pieces since the output before.
        models: the constant models that those are made of.
    """

    def __init__(self, system: Model | Cycle, times: Array, dims: tuple[int, ...]) -> None:
        self.dims = dims
        if any(layer.dims != dims for layer in getattr(system, "layers", ())):
            raise ValueError("state vectors need every layer to have the system's sites")
        dynamics, ends = dynamics_until(system, times, AS_WRITTEN)
        self.timeline = Timeline(dynamics, ends, allowed_angle=0.0)
        pairs = itertools.pairwise([START, *self.timeline.places])
        self.gaps = [list(self.timeline.parts(*pair)) for pair in pairs]
        self.drivings = dict(_drivings(dynamics))
        self.models = list(dict.fromkeys(x for piece in dynamics.pieces for x in _models_in(piece)))

    @property
    def closed(self) -> bool:
        return not any(model.jumps for model in self.models)

    @cached_property
    def _mixes_jumps(self) -> bool:
        """Whether a driven jump is a sum of terms, each with its own function of the time."""
        jumps = (jump for driving in self.drivings.values() for jump in driving.drive.jumps)
        return any(len(jump.terms) > 1 for jump in jumps)

    @cached_property
    def decays(self) -> bool:
        """Whether any jump is not white noise, which is one Hermitian operator with one rate."""
        return self._mixes_jumps or any(model.hermitian_jumps is None for model in self.models)

    @cached_property
    def has_terms(self) -> bool:
        return all(x.supports is not None and x.hamiltonian.dims == self.dims for x in self.models)

    def cone(self, sites: Iterable[int], forwards: bool) -> Cone:
        """That of the last output, which holds those of the earlier ones."""
        # The terms of such a sum make up its loss only together, so none may be left outside.
        is_local = self.has_terms and not self._mixes_jumps
        reached = set(sites if is_local else range(1, len(self.dims) + 1))
        met = {}
        parts = list(itertools.chain(*self.gaps))
        for part in parts if forwards else reversed(parts):
            if isinstance(stage := part.piece.terms[0], WrittenGates):
                met[part.number] = tuple(x for x in stage.gates if not reached.isdisjoint(x))
                reached.update(*met[part.number])
            elif len(reached) < len(self.dims):
                supports = [x for model in _models_in(part.piece) for x in model.supports or ()]
                reached = _closure(reached, supports)
        return Cone(reached, met)


class Gates:
    """A leg of gates, with nothing between them."""

    def __init__(self, gates: list[VectorGate], dims: tuple[int, ...]) -> None:
        self.gates = gates
        self.dims = dims

    @cached_property
    def _forwards(self) -> list[VectorGate]:
        return fused_gates(self.gates, self.dims)

    @cached_property
    def _backwards(self) -> list[VectorGate]:
        return [gate.adjoint() for gate in reversed(self._forwards)]

    def applied(self, x: Array, forwards: bool) -> Array:
        x = x.copy()
        apply_gates(self._forwards if forwards else self._backwards, x, self.dims)
        return x


class Stretch:
    """A leg on which H and the jumps act: a part of one piece.

    Attributes:
        terms: the piece's G_m.
        noise: for each of those, the Hermitian form of its jumps, unless the way decays.
    """

    def __init__(
        self,
        part: Part,
        terms: Sequence[Generator],
        noise: Sequence[Labelled],
        driving: Driving | None,
    ) -> None:
        self.part = part
        self.piece = part.piece
        self.terms = terms
        self.noise = noise
        self.driving = driving
        self.flow = functools.cache(functools.partial(flow_of, part.piece, terms))
        self._transposed_unitary = functools.lru_cache(4096)(self._new_transposed_unitary)

    @cached_property
    def has_jumps(self) -> bool:
        return any(term.jumps for term in self.terms)

    @cached_property
    def radius(self) -> float:
        """A bound on half the range of H."""
        return float(self.piece.sizes @ [term.radius for term in self.terms])

    @cached_property
    def strength(self) -> float:
        """A bound on the rate of jumps."""
        return float(self.piece.sizes @ [term.strength for term in self.terms])

    def ends(self, forwards: bool) -> tuple[float, float]:
        """The offsets at which a vector enters and leaves."""
        first, last = self.part.first, self.part.last
        return (first, last) if forwards else (last, first)

    def unitary(self, x: Array, start: float, stop: float, tol: float) -> Array:
        """Under H alone. `tol` is the error that it may make in each unit of time."""
        if not self.radius:
            return x
        if not self.piece.driven:
            return self.terms[0].propagator(x, stop - start, tol * abs(stop - start))
        if x.shape[1] <= _KEPT_UNITARY_DIM:  # every sample takes the same steps
            return np.asarray(x @ self._transposed_unitary(start, stop, tol))
        return self._driven(x, start, stop, tol)

    def _driven(self, x: Array, start: float, stop: float, tol: float) -> Array:
        return self.flow(stop > start, False).run(x, start, stop, tol)[0]

    def _new_transposed_unitary(self, start: float, stop: float, tol: float) -> Array:
        return self._driven(np.eye(self.terms[0].dim, dtype=complex), start, stop, tol)


Leg: TypeAlias = Gates | Stretch


class Route:
    """A way on a register, with only the gates of a cone.

    Args:
        way, cone, register: the register must hold the cone.
        passes: about how many vectors will go the whole way.

    Attributes:
        legs: for each output, those since the output before.
        length: the time that its stretches take.
    """

    def __init__(self, way: Way, cone: Cone, register: Register, passes: float) -> None:
        self.way = way
        self.register = register
        self._cone = cone
        self._time = passes * float(way.timeline.ends[-1])
        self._generator = functools.cache(self._new_generator)
        self._noise = functools.cache(self._new_noise)
        self._gates = functools.cache(self._new_gates)
        self._stretch = functools.cache(self._new_stretch)
        self.legs = [list(self._legs_of(gap)) for gap in way.gaps]
        self.length = sum(leg.part.length for leg in self.stretches)

    @property
    def stretches(self) -> Iterator[Stretch]:
        return (leg for gap in self.legs for leg in gap if isinstance(leg, Stretch))

    def on_register(self, x: Operator) -> Operator:
        """One of the system's operators."""
        return self.register.restricted(x if self.way.has_terms else as_matrix(x))

    def has_the_jump(self, jump: Operator) -> bool:
        return not self.way.has_terms or self.register.holds(jump)

    def _inside(self, jumps: Labelled) -> Labelled:
        return [(label, self.on_register(x)) for label, x in jumps if self.has_the_jump(x)]

    def _new_generator(self, model: WrittenModel) -> Generator:
        h = self.on_register(model.hamiltonian)
        # Of Sp1*N2 + Sm1*(1 - Z2)/2, the site 1 alone keeps Sm1/2. That lies outside the cone, but
        # must still be Hermitian.
        if isinstance(h, Terms) and not h.hermitian:
            h = (h + adjoint_of(h)) * 0.5
        return Generator(h, [jump for _, jump in self._inside(model.jumps)], self._time)

    def _new_noise(self, model: WrittenModel) -> Labelled:
        return [] if self.way.decays else self._inside(model.hermitian_jumps or [])

    def _new_stretch(self, piece: Piece, first: float, last: float) -> Stretch | None:
        """None if nothing happens in it. The periods of a cycle share their stretches."""
        models = _models_in(piece)
        terms = [*map(self._generator, models)]
        if all(is_zero(term.hamiltonian) and not term.jumps for term in terms):
            return None
        noise = [*map(self._noise, models)]
        return Stretch(Part(0, piece, first, last), terms, noise, self.way.drivings.get(piece))

    def _new_gates(self, chosen: tuple[tuple[Constant, Sites], ...]) -> Gates:
        gates = []
        for stage, sites in chosen:
            assert isinstance(stage, WrittenGates)
            gates.append(VectorGate(self.register.numbers(sites), np.asarray(stage.gates[sites])))
        return Gates(gates, self.register.dims)

    def _legs_of(self, gap: list[Part]) -> Iterator[Leg]:
        waiting: list[tuple[Constant, Sites]] = []
        for number, piece, first, last in gap:
            if isinstance(stage := piece.terms[0], WrittenGates):
                waiting += [(stage, sites) for sites in self._cone.gates[number]]
            elif stretch := self._stretch(piece, first, last):
                yield from [self._gates(tuple(waiting))] if waiting else ()
                yield stretch
                waiting = []
        yield from [self._gates(tuple(waiting))] if waiting else ()

    def legs_in(self, gaps: range, forwards: bool) -> list[tuple[tuple[int, int], Leg]]:
        """Each after its place in `legs`, in the order in which a vector meets them."""
        found = [((gap, n), leg) for gap in gaps for n, leg in enumerate(self.legs[gap])]
        return found if forwards else found[::-1]

    def by_output(self, each: Callable[[Leg], float]) -> Array:
        """The sum of a number over the legs up to each output."""
        return np.cumsum([sum(map(each, gap)) for gap in self.legs], dtype=float)
