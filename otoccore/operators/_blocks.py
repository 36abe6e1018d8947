"""The blocks of a conserved charge, from the operators' joint pattern of non-zero entries.

If the dynamics and all the letters of a word but its last are block diagonal, the word's mean is a
sum over the blocks. Only the diagonal blocks of the last letter, which holds the state, then count.
No entry is too small to join two blocks.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from otoccore.operators._observables import Observable, Observables
from otoccore.runtime import Array, Operator


def restricted(operator: Operator, states: Array) -> Operator:
    """The operator's block on these basis states."""
    return operator[states][:, states]


def components(operators: Iterable[Operator], dim: int) -> Array:
    """For each basis state, the number of the block that holds it."""
    from scipy.sparse.csgraph import connected_components

    pattern = sp.csr_array((dim, dim), dtype=bool)
    for operator in operators:
        if not sp.issparse(operator) and operator[0].all():
            return np.zeros(dim, dtype=int)
        pattern = pattern + sp.csr_array(operator != 0)
    return np.asarray(connected_components(pattern, directed=False)[1])


@dataclass(frozen=True, eq=False)
class Blocks:
    """`labels` is −1 for the states of blocks in which the word vanishes."""

    labels: Array

    @classmethod
    def of(cls, operators: Iterable[Operator], cases: list[Observables]) -> "Blocks":
        letters = {id(x): x.operator for case in cases for x in case.letters()[:-1]}
        labels = components([*operators, *letters.values()], cases[0].dim)
        live = np.ones(labels.max() + 1, dtype=bool)
        if labels.any():
            for b in cases[0].b_side:
                rows, columns = b.operator.nonzero()
                live &= (
                    np.bincount(labels[rows[labels[rows] == labels[columns]]], minlength=len(live))
                    > 0
                )
        live[0] |= not live.any()
        return cls(np.where(live[labels], labels, -1))

    def gathered(self, size: int) -> list[Array]:
        """The states of each group, largest first. Small blocks are gathered up to this size."""
        states = np.flatnonzero(self.labels >= 0)
        counts = np.bincount(self.labels[states])
        groups = np.zeros(len(counts), dtype=int)
        group = -1
        filled = size
        for label in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            if filled + counts[label] > size:
                group = group + 1
                filled = 0
            groups[label] = group
            filled = filled + counts[label]
        of_state = groups[self.labels[states]]
        return np.split(
            states[np.argsort(of_state, kind="stable")], np.cumsum(np.bincount(of_state))[:-1]
        )


def in_block(x: Observables, states: Array, unital: bool) -> tuple[Observables, float]:
    """The word on these states, and the weight with which its mean adds to the whole.

    A state can put all its weight in one block, so the last letter is then scaled anew.
    """
    own = {
        id(y): Observable(restricted(y.operator, states), y.norm) for y in (*x.a_side, *x.b_side)
    }
    a_side, b_side = ([own[id(y)] for y in side] for side in (x.a_side, x.b_side))
    size = 1.0
    last = b_side[-1]
    if x.written is not None and last.norm:
        columns = np.sqrt((abs(last.operator) ** 2).sum(axis=0)) / last.norm
        size = float(
            np.sqrt(np.mean(columns**2)) if unital else min(columns.mean(), x.dim / len(states))
        )
        b_side[-1] = Observable(last.operator, last.norm * size)
    return replace(x, a_side=tuple(a_side), b_side=tuple(b_side)), size * len(states) / x.dim
