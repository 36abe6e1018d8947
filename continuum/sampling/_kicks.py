"""The kicks exp(−i W_J J) of some Hermitian jumps, as gates on state vectors."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuum.sampling._generators import centred
from continuum.sampling._register import sites_of
from otoccore.operators import Sites, Terms, dagger, dense, is_diagonal
from otoccore.runtime import Array, Operator, slices
from otoccore.vectors import (
    Action,
    Propagator,
    VectorGate,
    apply_gates,
    groups_of,
    norm_bound,
)

_DENSE_KICK_STATES = 64  # a jump on more acts by a series
_KICK_ERROR = 1e-10
_STEPS_AT_ONCE = 64  # whose kicks are built together


class Drawn(NamedTuple):
    """The W's, with the axes (step, jump); and for each step, whether its kicks are in reverse."""

    angles: Array
    coins: Array


class _DenseKicks:
    """The jumps with these numbers, which together act on a few sites."""

    def __init__(self, sites: Sites, numbers: list[int], jumps: Sequence[Operator]) -> None:
        self.sites = sites
        self.numbers = numbers
        own = [jumps[n] for n in numbers]
        self.matrices = np.array(
            [x.matrix_on(sites) if isinstance(x, Terms) else dense(x) for x in own]
        )
        self.diagonal = all(map(is_diagonal, self.matrices))

    @cached_property
    def _eigensystems(self) -> tuple[Array, Array]:
        levels, vectors = np.linalg.eigh(self.matrices)
        return levels, vectors

    def unitaries(self, angles: Array) -> Array:
        """One for each row of the W's; or its diagonal."""
        own = angles[:, self.numbers]
        if self.diagonal:
            return np.asarray(np.exp(-1j * own @ np.einsum("jii->ji", self.matrices).real))
        levels, vectors = self._eigensystems
        phases = np.exp(-1j * own.T[:, :, None, None] * levels[:, None, None, :])
        each = (vectors[:, None] * phases) @ dagger(vectors)[:, None]
        return np.asarray(functools.reduce(np.matmul, each[::-1]))


class _LargeKick(NamedTuple):
    number: int
    propagator: Propagator


def _size_on_a_site(jump: Operator) -> float:
    """Half the range of a jump; or of a collective one, that of its terms on the busiest site."""
    if not isinstance(jump, Terms):
        return centred(jump)[1]
    on_sites = (Terms(jump.dims, [x for x in jump.products if n in x.factors]) for n in jump.sites)
    return min(centred(jump)[1], max(map(norm_bound, on_sites), default=0.0))


class Kicks:
    """For jumps on a register with these dimensions."""

    def __init__(self, jumps: Sequence[Operator], dims: tuple[int, ...]) -> None:
        self.jumps = jumps
        self.dims = dims
        self.supports = [sites_of(jump, dims) for jump in jumps]

    @cached_property
    def groups(self) -> list[_DenseKicks | _LargeKick]:
        found: list[_DenseKicks | _LargeKick] = []
        for sites, numbers in groups_of(self.supports, self.dims):
            if math.prod(self.dims[site - 1] for site in sites) <= _DENSE_KICK_STATES:
                found.append(_DenseKicks(sites, numbers, self.jumps))
            else:
                found += [_LargeKick(n, Propagator(self.jumps[n], 0.0)) for n in numbers]
        return found

    @cached_property
    def commute(self) -> bool:
        """False also where that is not plain to see."""
        disjoint = sum(map(len, self.supports)) == len(set(itertools.chain(*self.supports)))
        return disjoint or all(isinstance(x, _DenseKicks) and x.diagonal for x in self.groups)

    @cached_property
    def centred_actions(self) -> list[Action]:
        return [Action(centred(jump)[0]) for jump in self.jumps]

    @cached_property
    def _sizes(self) -> Array:
        return np.array([*map(_size_on_a_site, self.jumps)])

    def damping(self, weights: Array) -> float:
        """About the fastest at which one site changes, if each jump's rate has this weight."""
        rates = 2 * weights * self._sizes**2
        on_sites = np.zeros(len(self.dims) + 1)
        for sites, rate in zip(self.supports, rates, strict=True):
            on_sites[list(sites)] += rate
        return float(min(on_sites.max(), 3 * rates.max()))

    def _kick(self, angles: Array, unitaries: Sequence[Array], adjoint: bool, x: Array) -> Array:
        pairs = list(zip(self.groups, unitaries, strict=True))
        for group, unitary in pairs[::-1] if adjoint else pairs:
            if isinstance(group, _LargeKick):
                angle = float(angles[group.number])
                x = group.propagator(x, -angle if adjoint else angle, _KICK_ERROR)
            else:
                gate = VectorGate(group.sites, unitary)
                apply_gates([gate.adjoint() if adjoint else gate], x, self.dims)
        return x

    def each(self, drawn: Drawn, forwards: bool) -> Iterator[Callable[[Array], Array]]:
        """The kick of each step in turn, which may work in place.

        The kicks in the opposite order are the adjoint of those with −W.
        """
        angles = np.where(drawn.coins[:, None], -drawn.angles, drawn.angles)
        order = 1 if forwards else -1
        angles, adjoints = angles[::order], (drawn.coins == forwards)[::order]
        for some in slices(len(angles), _STEPS_AT_ONCE):
            own = angles[some]
            by_group = [
                x.unitaries(own) if isinstance(x, _DenseKicks) else own for x in self.groups
            ]
            for row, adjoint, *unitaries in zip(own, adjoints[some], *by_group, strict=True):
                yield functools.partial(self._kick, row, unitaries, bool(adjoint))
