"""A constant H with its jumps, as it acts on the vectors of a register."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from otoccore.operators import Terms, dense, largest_entry, traceless
from otoccore.runtime import Array, Operator, Work, forced, held_bytes, product_work
from otoccore.time import Piece
from otoccore.vectors import (
    Action,
    EigenPropagator,
    Flow,
    Propagator,
    action_work,
    adjoint_of,
    chebyshev_terms,
    entries_in_a_row,
    identity_like,
    norm_bound,
    range_of,
)

SERIES = "Chebyshev series"
EIGENVECTORS = "eigenvectors"
_ALWAYS_DENSE = 128  # up to so many states, two products are quicker than the shortest series


def is_zero(x: Operator) -> bool:
    return not (x.products if isinstance(x, Terms) else largest_entry(x))


def centred(x: Operator) -> tuple[Operator, float]:
    """A Hermitian operator less the middle of its spectrum, and the norm of that."""
    low, high = range_of(x)
    return x - identity_like(x) * ((low + high) / 2), (high - low) / 2


class Generator:
    """H has the textbook's sign, so a state moves forwards by −iH.

    Args:
        hamiltonian, jumps: terms on the register, or matrices.
        time: how long all the vectors of the job evolve, together.
    """

    def __init__(self, hamiltonian: Operator, jumps: Sequence[Operator], time: float = 0.0) -> None:
        self.hamiltonian = hamiltonian
        self.jumps = jumps
        self.time = time
        self.dim = hamiltonian.shape[0]
        self._actions: dict[tuple[bool, bool], Action] = {}

    @cached_property
    def _centred(self) -> tuple[Operator, float]:
        return centred(self.hamiltonian)

    @property
    def radius(self) -> float:
        return self._centred[1]

    @cached_property
    def strength(self) -> float:
        """Σ ‖L‖², which bounds the rate of jumps."""
        return sum(norm_bound(jump) ** 2 for jump in self.jumps)

    @cached_property
    def step_work(self) -> Work:
        """That of one term of a series, for one vector."""
        return action_work(entries_in_a_row(self.hamiltonian), self.dim)

    @cached_property
    def takes_eigenvectors(self) -> bool:
        if name := forced([SERIES, EIGENVECTORS]):
            return name == EIGENVECTORS
        if self.dim <= _ALWAYS_DENSE or 80.0 * float(min(self.dim, 2**30)) ** 2 > held_bytes():
            return bool(self.dim <= _ALWAYS_DENSE)
        series = self.step_work * chebyshev_terms(self.radius * self.time)
        return 10 * product_work(self.dim, 10).seconds < series.seconds

    def unitary_work(self, length: float) -> Work:
        """That of taking one vector through this time."""
        if self.takes_eigenvectors:
            return Work(16.0 * self.dim**2, 0, 5)
        return self.step_work * chebyshev_terms(self.radius * length)

    @cached_property
    def propagator(self) -> Propagator | EigenPropagator:
        h = self.hamiltonian
        if self.takes_eigenvectors:
            return EigenPropagator(traceless(h.toarray() if isinstance(h, Terms) else dense(h)))
        return Propagator(h, self.time)

    def action(self, forwards: bool, lossy: bool) -> Action:
        """G = ∓iH, and if it is `lossy`, −½ Σ L†L."""
        if (key := (forwards, lossy)) not in self._actions:
            g = self._centred[0] * (-1j if forwards else 1j)
            for jump in self.jumps if lossy else ():
                g = g - (adjoint_of(jump) @ jump) * 0.5
            self._actions[key] = Action(g)
        return self._actions[key]


def flow_of(piece: Piece, terms: Sequence[Generator], forwards: bool, lossy: bool) -> Flow:
    """That of G = Σ_m c_m G_m, with the weights of this piece."""
    actions = [term.action(forwards, lossy) for term in terms]
    rates: Array = np.array([term.radius + lossy * term.strength / 2 for term in terms])
    weights = piece.weights_between if piece.driven else None
    return Flow(actions, rates, weights, float(piece.sizes @ rates))
