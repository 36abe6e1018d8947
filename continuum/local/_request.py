"""A word at the outputs of a schedule: which operators must evolve, and on which sites."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from continuum.local._schedule import Schedule
from continuum.local._word import Word, any_is_whole
from otoccore.methods import divides_out_a
from otoccore.operators import Map, Terms
from otoccore.runtime import Array, Bath
from otoccore.stores import State
from otoccore.time import START, Part, Place

_MANY_PAIRS = 4


def sites_of(operators: list[Terms]) -> set[int]:
    return {site for x in operators for site in x.sites}


@dataclass(frozen=True)
class Request:
    """`way_back` is the schedule itself, unless an echo has its own.

    The last four attributes are as in `Problem`.
    """

    schedule: Schedule
    way_back: Schedule
    word: Word
    bath: Bath
    normalised: bool
    wants_reduced: bool
    by_size: bool = False

    @property
    def reverses_exactly(self) -> bool:
        return self.way_back is self.schedule

    @property
    def schedules(self) -> list[Schedule]:
        return [self.schedule] if self.reverses_exactly else [self.schedule, self.way_back]

    def moving(self, which: Map) -> Schedule:
        """The schedule that has this map."""
        return self.way_back if which is Map.B else self.schedule

    @property
    def is_unitary(self) -> bool:
        return self.schedule.closed and self.reverses_exactly

    @property
    def exact(self) -> bool:
        """Whether the store takes every piece in one step."""
        return all(schedule.exact for schedule in self.schedules)

    @property
    def has_an_integral(self) -> bool:
        return self.bath == "infinite" and self.word.b is not None and not self.schedule.closed

    @property
    def divides_out_a(self) -> bool:
        """Whether it is normalised by its value with B = 1."""
        return self.normalised and divides_out_a(self.bath, 1 if self.word.b is None else 2)

    @cached_property
    def sizes(self) -> Array:
        """For each row of values, the size that they are relative to."""
        if self.by_size:
            # What was cut may have spread over the whole cone, and would move the mean that far.
            cone = self.schedule.cone(self.word.d.sites, Map.B, likely=True)
            return np.append(np.ones(len(self.schedule.dims) + 2), max(len(cone), 1))
        if self.divides_out_a:
            return np.full(len(self.word.cases), self.word.b_size)
        return self.word.a_sizes * (1.0 if self.normalised else self.word.b_size)

    @property
    def holds_a_state(self) -> bool:
        """Whether the closing operator evolves as a state does. Decay changes even the identity."""
        if self.word.closing_map is not Map.STATE:
            return False
        return self.word.has_a_state or not self.schedule.keeps_identity

    @property
    def closes_with_b(self) -> bool:
        """Whether the closing operator is B itself at every time, so that one evolution serves."""
        starts_as_b = self.word.b is self.word.d and self.word.e is None
        return starts_as_b and self.reverses_exactly and not self.holds_a_state

    @property
    def _only_reads_the_state(self) -> bool:
        return self.word.has_a_state and not self.schedule.store.evolves_states

    @property
    def goes_back(self) -> bool:
        """Whether A B(t) C goes back to time 0 and meets the state there, as in an experiment."""
        return self.moves_b and self._only_reads_the_state

    @property
    def _may_move_either(self) -> bool:
        return self.word.b is None or (self.is_unitary and not self.divides_out_a)

    @property
    def moves_b(self) -> bool:
        """Whether to evolve B, and read the value as ⟨A B(t) C D(t)⟩.

        With noise the quantity decides: the echo evolves B, and the others A. A correlator or a
        closed OTOC can have either. One evolution of B serves every case and time, but a state or
        decay spreads it much further. A stays within its cone, but starts anew for each case, and
        for each output unless the time is uniform.
        """
        if self.by_size or not self._may_move_either:
            return self.bath == "echo"
        word = self.word
        if any_is_whole(word.a_side):  # it cannot stand between two evolved operators
            return False
        if self._only_reads_the_state:
            return False
        if word.has_a_whole_b_side or len(word.cases) > 1:
            return True
        a, c = word.a_sandwiches[0]
        b, d = word.b_sandwich
        if len(a) * len(c) > _MANY_PAIRS * len(b) * len(d):  # each pair of products is a trace
            return False
        return not (self.schedule.timeline.uniform or self.holds_a_state)

    @property
    def moves_a(self) -> bool:
        """Whether to evolve A: for the value itself, or for the reduced OTOC beside an echo."""
        return not self.moves_b or (self.wants_reduced and not self._may_move_either)

    def open_parts(self, output: Place) -> list[Part]:
        """Those over which the integral runs, for an output."""
        return [x for x in self.schedule.timeline.parts(START, output) if not x.piece.closed]

    @cached_property
    def state_sites(self) -> set[int]:
        """The sites on which the closing operator must follow a state.

        At an output it is traced with A and the evolved B, which live on A's sites and in B's
        forward cone. Every map keeps the trace, so only the backward cone of those sites matters.
        """
        word = self.word
        met = sites_of(word.a_side)
        if word.b is not None:
            met |= self.way_back.cone(word.b.sites, Map.B)
        return self.schedule.cone(met, Map.A) | sites_of(word.b_side)

    @property
    def state_stays_in_a_cone(self) -> bool:
        """Whether the closing operator holds a product state, and only on `state_sites`."""
        evolves = self.holds_a_state and not self._only_reads_the_state
        return evolves and not self.word.has_a_whole_b_side

    @cached_property
    def evolving_state(self) -> State:
        """The factors of the product state that evolve with the closing operator."""
        if not self.state_stays_in_a_cone:
            return {}
        dims = self.schedule.dims
        return {n: self.word.state.get(n, np.eye(dims[n - 1])) for n in sorted(self.state_sites)}
