"""⟨[A(t), B]† [A(t), B]⟩ = ⟨B† A†(t) A(t) B⟩ + ⟨A†(t) B†B A(t)⟩ − 2 Re ⟨A†(t) B† A(t) B⟩."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from otoccore.operators import Space, dagger, state_on
from otoccore.runtime import ENTRY_BYTES, OTOC, Array, Operator, require_memory

# It takes the A's, the B's and a state.
Moment: TypeAlias = Callable[[list[Operator], list[Operator], Any], OTOC]


def _parts(result: OTOC) -> Array:
    return np.array([result.full.real, result.reduced.real, result.error])


def commutator_squares(moment: Moment, space: Space, a: Operator, b: Operator, state: Any) -> Array:
    """[full, reduced, error] of the two squares. The first is ⟨A†(t) A(t)⟩ in B ρ B†."""
    dim = a.shape[0]
    one = sp.eye_array(a.shape[0])
    require_memory("the state", 6.0 * ENTRY_BYTES * float(dim) ** 2)
    kicked = np.asarray(b @ (np.eye(dim) / dim**0.5 if state is None else state_on(space, state)))
    weight = float(np.linalg.norm(kicked)) ** 2
    first = moment(
        [a.conj().T, a], [one, one], kicked @ dagger(kicked) / weight if weight else None
    )
    return weight * _parts(first) + _parts(moment([a.conj().T, a], [b.conj().T @ b, one], state))


def with_crossed_term(squares: Array, crossed: OTOC) -> tuple[Array, Array, Array]:
    """(full, reduced, error) of the whole, given the moment ⟨A†(t) B† A(t) B⟩."""
    full, reduced, error = _parts(crossed)
    return (
        np.asarray(squares[0] - 2 * full + 0j),
        np.asarray(squares[1] - 2 * reduced + 0j),
        np.asarray(squares[2] + 2 * error),
    )


def require_infinite_temperature(state: Any) -> None:
    if state is not None:
        raise ValueError(
            "the normalised commutator is a ratio of norms at infinite temperature; leave out "
            "state, or normalised"
        )
