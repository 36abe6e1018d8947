"""The jump process of `_operator_jumps.py`, with the operator in a store.

It takes a Hermitian A, and jumps with two levels, for which J² is a number j². While a bath's flag
is down, the loss between its jumps is its own part of 𝓛. Once the flag is up, that part is left
out, and each J acts at the constant rate 2j², as {J, X} or as i[J, X]. Those are a unitary mix of
J X and X J, and they keep X Hermitian.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuit import Model
from continuum._problem import Problem
from continuum.dynamics import TermsDynamics, model_of
from continuum.local import Schedule
from continuum.sampling._asked import Asked
from continuum.sampling._averaging import Sampler, Task
from continuum.sampling._generators import centred
from continuum.sampling._quantum_jumps import pick
from continuum.sampling._written import WrittenModel
from otoccore.local import LocalMap, on_coefficients
from otoccore.operators import Map, Terms
from otoccore.runtime import Array, Label, Work, one_core
from otoccore.stores import Held, Load, Store, Truncation
from otoccore.time import START, Constant, Part, Piece

_KEPT_PIECES = 256  # each is for one set of raised flags
_SURELY_TOO_MANY = 60  # sites, for a store that keeps everything; more would overflow its forecast
_SHARE_OF_A_STEP = 1e-5  # to which the time of a jump is found


class _Jump:
    """A J with the eigenvalues ±j, in the term with the number `term` of some piece."""

    def __init__(self, label: Label, jump: Terms, term: int, store: Store) -> None:
        self.label = label
        self.term = term
        self.sites = jump.sites
        unit, size = centred(jump)
        self.rate = size**2
        self.unit = unit / (size or 1.0)
        matrix = self.unit.matrix_on(self.sites)
        if size and abs(matrix @ matrix - np.eye(len(matrix))).max() > 1e-12:
            raise ValueError(
                f"{store.in_refusals} samples only jumps with two levels, as Pauli strings have; "
                "use a small system"
            )
        dims = tuple(jump.dims[site - 1] for site in self.sites)
        self.commuting = on_coefficients(lambda x: (matrix @ x + x @ matrix) / 2, dims)
        self.anticommuting = on_coefficients(lambda x: 0.5j * (matrix @ x - x @ matrix), dims)


class _Kick(NamedTuple):
    """A jump that acts at this offset if its flag is up. `chance` decides in which way."""

    offset: float
    jump: _Jump
    chance: float


def _anticommuting_shares(x: Held, jumps: list[_Jump]) -> Array:
    """For each J, the share of ‖X‖² that anticommutes with it."""
    means = x.overlap(x).means([(jump.unit.products,) * 2 for jump in jumps])
    return np.asarray((1 - means.real / x.norm**2) / 2).clip(0, 1)


def _kept(x: Held) -> float:
    """ln ‖X‖², as it would be if nothing had been cut."""
    return 2 * math.log(x.norm or 1e-300) + x.losses.share


class _Walk:
    """One sample's X and flags. Runs with different steps meet the same random numbers."""

    def __init__(self, sampler: JumpsInAStore, x: Held, key: list[int], halvings: int) -> None:
        self.sampler = sampler
        self.x = x
        self.halvings = halvings
        self.raised = frozenset[Label]()
        self._for_kicks, self._for_flags = (np.random.default_rng([*key, n]) for n in (0, 1))
        self._wait_anew()

    def _wait_anew(self) -> None:
        self._least = _kept(self.x) - self._for_flags.exponential()

    def _act(self, jump: _Jump, matrix: Array, share: float) -> None:
        """It scales X to the norm 1, and keeps how far X still is from its next flag."""
        before = _kept(self.x)
        self.x.act(LocalMap(jump.sites, matrix / (self.x.norm * math.sqrt(share))))
        self._least += _kept(self.x) - before

    def _kicks(self, part: Part) -> list[_Kick]:
        """Those of every jump, from the latest. Under a drive, some are drawn and then dropped."""
        rng, piece = self._for_kicks, part.piece
        found = []
        for jump in self.sampler.jumps(piece):
            most = piece.sizes[jump.term]
            offsets = rng.uniform(
                part.first, part.last, rng.poisson(2 * most * jump.rate * part.length)
            )
            kept = most * rng.random(len(offsets)) < piece.weights_at(offsets)[:, jump.term]
            found += [_Kick(offset, jump, rng.random()) for offset in offsets[kept].tolist()]
        return sorted(found, key=lambda kick: -kick.offset)

    def _kick(self, kick: _Kick) -> None:
        (share,) = _anticommuting_shares(self.x, [kick.jump])
        if kick.chance < share:
            self._act(kick.jump, kick.jump.anticommuting, share)
        else:
            self._act(kick.jump, kick.jump.commuting, 1 - share)

    def _raise_a_flag(self, piece: Piece, offset: float) -> None:
        near = (x for x in self.sampler.jumps(piece) if not set(x.sites).isdisjoint(self.x.sites))
        jumps = [jump for jump in near if jump.label not in self.raised]
        shares = _anticommuting_shares(self.x, jumps) if jumps else np.empty(0)
        rates = piece.weights_at(np.array([offset]))[0].clip(0)
        weights = [rates[x.term] * x.rate * share for x, share in zip(jumps, shares, strict=True)]
        if any(weights):
            number = pick(self._for_flags, weights)
            self._act(jumps[number], jumps[number].anticommuting, shares[number])
            self.raised |= {jumps[number].label}
        self._wait_anew()

    def _step(self, part: Part) -> float:
        """Takes X back through the part, or up to the next flag. It gives the offset reached."""
        from scipy.optimize import brentq

        piece = self.sampler.without(part.piece, self.raised)

        @functools.cache
        def moved_to(offset: float) -> Held:
            x = self.x.copy()
            if offset < part.last:
                x.apply(self.sampler.store.steps(Part(0, piece, offset, part.last), Map.A, 0))
            return x

        def excess(offset: float) -> float:
            return _kept(moved_to(offset)) - self._least

        if piece.closed or excess(part.first) > 0:
            self.x = moved_to(part.first)
            return part.first
        offset = part.last
        if excess(offset) > 0:
            offset = brentq(excess, part.first, part.last, xtol=_SHARE_OF_A_STEP * part.length)
        self.x = moved_to(offset)
        self._raise_a_flag(part.piece, offset)
        return offset

    def through(self, part: Part) -> None:
        steps = self.sampler.store.count_steps(part, self.halvings)
        kicks = self._kicks(part)
        here = part.last
        for edge in np.linspace(part.last, part.first, steps + 1)[1:].tolist():
            while here > edge:
                due = (x for x in kicks if edge <= x.offset < here and x.jump.label in self.raised)
                kick = next(due, None)
                stop = kick.offset if kick else edge
                here = self._step(part._replace(first=stop, last=here))
                if kick and here == stop:
                    self._kick(kick)


class JumpsInAStore(Sampler):
    """What a store cuts off X counts as a bound, and so is usually far above the miss."""

    threads_pay = False

    def __init__(self, problem: Problem, asked: Asked, store: Store) -> None:
        self.store = store
        self.asked = asked
        self.schedule = Schedule(problem.system, problem.times, store)
        self.limit = problem.limits.get(store.keyword, 0)
        self.name = f"jumps of the operator, as {store.in_words(self.limit)}"
        self.has_a_step = not self.schedule.exact
        letters = [*asked.a_side, asked.b, asked.d]
        if not all(isinstance(x, Terms) for x in letters):
            raise ValueError(f"{store.in_refusals} needs the operators' terms; use circuit.terms")
        if not all(a is c and a.hermitian for a, c in asked.cases):
            raise ValueError(f"{store.in_refusals} samples only a Hermitian a, with no c")
        self.jumps = functools.cache(lambda piece: list(self._jumps_of(piece)))
        self.without = functools.lru_cache(_KEPT_PIECES)(self._piece_without)
        self._term_without = functools.lru_cache(_KEPT_PIECES)(self._new_term)
        for piece in self.schedule.timeline.pieces:
            self.jumps(piece)  # it refuses a jump with more levels

    def _jumps_of(self, piece: Piece) -> Iterator[_Jump]:
        for number, term in enumerate(() if piece.closed else piece.terms):
            for label, jump in WrittenModel(model_of(term)).hermitian_jumps or ():
                yield _Jump(label, jump, number, self.store)

    def _new_term(self, term: Constant, raised: frozenset[Label]) -> Constant:
        model = model_of(term)
        assert model.terms is not None
        pairs = zip(model.labels, model.terms.jumps, strict=True)
        jumps = [jump.constant for label, jump in pairs if label not in raised]
        return TermsDynamics(
            Model(model.terms.hamiltonian.constant, jumps, convention=model.convention)
        )

    def _piece_without(self, piece: Piece, raised: frozenset[Label]) -> Piece:
        """The piece without the baths whose flags are up."""
        raised &= {jump.label for jump in self.jumps(piece)}
        if not raised:
            return piece
        return replace(piece, terms=tuple(self._term_without(x, raised) for x in piece.terms))

    def _curve(self, a: Terms, key: list[int], halvings: int) -> Array:
        """The values, and bounds on their errors."""
        timeline = self.schedule.timeline
        first = self.store.start(
            a.products, a.dims, {}, Truncation(self.limit, self.store.negligible)
        )
        closing = [(self.asked.b.products, self.asked.d.products)]
        found = np.zeros((2, len(timeline.places)), dtype=complex)
        for n, place in enumerate(timeline.places if first.norm else ()):
            start = timeline.places[n - 1] if n and timeline.uniform else START
            if start is START:
                walk = _Walk(self, first.copy(), key, halvings)
            for part in timeline.parts(start, place, forwards=False):
                walk.through(part)
            x = walk.x
            found[0, n] = x.overlap(x).means(closing)[0] * (first.norm / x.norm) ** 2
            found[1, n] = 2 * min(1.0, math.sqrt(x.losses.share) + x.losses.dropped / x.size)
        return found

    def _with_steps(self, key: list[int], halvings: int) -> Array:
        curves = np.array([self._curve(word[0], key, halvings) for word in self.asked.words])
        return np.vstack([curves[:, 0], abs(curves[:, 1]).max(axis=0)])

    def sample(self, seed: int, task: Task) -> Array:
        key = [seed, task.level, task.number]
        with one_core():  # BLAS's threads only slow the small matrices of a cut
            found = self._with_steps(key, task.level)
            return found - self._with_steps(key, task.level - 1) if task.level else found

    def fixed_error(self) -> Array:
        return self.schedule.error + _SHARE_OF_A_STEP

    def _jumps_in(self, part: Part) -> float:
        return (
            4 * part.length * sum(part.piece.sizes[x.term] * x.rate for x in self.jumps(part.piece))
        )

    def chance_of_a_jump(self) -> Array:
        timeline = self.schedule.timeline
        return np.array(
            [sum(map(self._jumps_in, timeline.parts(START, x))) for x in timeline.places]
        )

    def cost(self) -> tuple[Work, float]:
        schedule = self.schedule
        sites = schedule.cone({n for a in self.asked.a_side for n in a.sites}, Map.A, likely=True)
        jumps = [jump for piece in schedule.timeline.pieces for jump in self.jumps(piece)]
        baths = {jump.label for jump in jumps if not sites.isdisjoint(jump.sites)}
        sites.update(*(jump.sites for jump in jumps if jump.label in baths))
        runs = len(self.asked.words) * (
            1 if schedule.timeline.uniform else len(schedule.outputs) / 2
        )
        events = schedule.total(self._jumps_in) * len(sites) / len(schedule.dims)
        load = Load(
            schedule.dims,
            sites if self.limit else sorted(sites)[:_SURELY_TOO_MANY],
            operators=1,
            copies=10,
            steps=runs * (schedule.step_count + 2 * events),
            sandwiches=[(self.asked.b.products, self.asked.d.products)],
            overlaps=runs * (events + 1),
        )
        work, size = self.store.cost(load, self.limit)
        return work + Work(calls=500 * load.steps), size
