"""How each bath couples the sectors of the replicated state."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from circuit.replicas._permutations import distance, full_cycle
from otoccore.runtime import Array, Bath, Permutation, TooLargeError

MAX_REPLICATED = 7

MAX_FINITE_REPLICAS = 5


@dataclass(frozen=True)
class Sectors:
    """One step of the averaged circuit, on a state with one tensor x_ν for each sector:

        y = mixing x,      x_ν ← Σ_σ weights_νσ d_C^{d(ν,σ)} M_νσ y_σ.

    Every sector starts as |•). Sector 0 ends as the OTOC, and the last as the reduced OTOC.
    """

    outgoing: tuple[Permutation, ...]
    incoming: tuple[Permutation, ...]
    weights: Array
    mixing: Array

    def __len__(self) -> int:
        return len(self.outgoing)

    def with_reduced(self) -> "Sectors":
        """With one more sector at the end, which evolves alone, as the reduced OTOC does."""
        identity = tuple(range(len(self.outgoing[0])))
        return Sectors(
            (*self.outgoing, identity),
            (*self.incoming, identity),
            _with_one_more(self.weights),
            _with_one_more(self.mixing),
        )

    def terms(self) -> list[tuple[int, int, Permutation, Permutation]]:
        """(row, column, ν, σ) for each map that the step applies."""
        pairs = np.argwhere(self.weights).tolist()
        return [(i, j, self.outgoing[i], self.incoming[j]) for i, j in pairs]


def count_sectors(k: int, bath: Bath) -> tuple[int, int]:
    """The numbers of sectors and of terms in `bath_sectors`, without listing them."""
    limit = MAX_REPLICATED if isinstance(bath, str) else MAX_FINITE_REPLICAS
    if k > limit:
        raise TooLargeError(
            f"replicas={k} needs the replicated state, with D^{2 * k} entries in each of "
            f"exponentially many "
            f"sectors; with bath={bath!r} its limit is {limit} replicas"
        )
    if bath in ("fresh", "echo", "reduced"):
        return (1, 1) if bath == "reduced" else (2, 2)
    if bath == "infinite":
        return math.comb(2 * k, k) // (k + 1), math.comb(3 * k, k) // (2 * k + 1)
    return math.factorial(k) + 1, math.factorial(k) ** 2 + 1


def _with_one_more(matrix: Array) -> Array:
    padded = np.pad(matrix, (0, 1))
    padded[-1, -1] = 1
    return padded


@functools.lru_cache(maxsize=32)
def bath_sectors(k: int, bath: Bath = "infinite", ancilla_dim: int = 1) -> Sectors:
    """The step for k replicas.

    For a finite bath, x_ν and y_ν are scaled by q^{d(id,ν)}, with q = d_C d_E. The Gram matrix then
    has entries q^{−excess} ≤ 1, which keeps its precision at any d_E. As q → ∞ it becomes the order
    relation of the non-crossing permutations, and its inverse their Möbius function.
    """
    count_sectors(k, bath)
    identity = tuple(range(k))
    cycle = full_cycle(k)
    if bath == "fresh":
        return Sectors((cycle, identity), (identity, identity), np.eye(2), np.eye(2))
    if bath == "echo":  # the first pass through the circuit is tied to the last, and so on inwards
        return Sectors((identity[::-1], identity), (identity[::-1], identity), np.eye(2), np.eye(2))
    if bath == "reduced":
        return Sectors((identity,), (identity,), np.eye(1), np.eye(1))
    rank = {p: distance(p, identity) for p in itertools.permutations(range(k))}
    members = [p for p in rank if bath != "infinite" or rank[p] + distance(cycle, p) == k - 1]
    sectors = tuple(sorted(members, key=lambda p: (p != cycle, -rank[p], p)))
    ranks = np.array([rank[p] for p in sectors])
    distances = np.array([[distance(nu, sigma) for sigma in sectors] for nu in sectors])
    excess = distances + ranks[None, :] - ranks[:, None]
    if bath == "infinite":
        order = (excess == 0).astype(float)
        return Sectors(sectors, sectors, order, np.rint(np.linalg.inv(order)))
    q = float(min(ancilla_dim * bath, 10**30))
    gram = (1 / q) ** excess
    if q >= k:
        inverse = np.linalg.inv(gram)
    else:
        inverse = np.linalg.pinv(q**-distances, rcond=1e-10, hermitian=True)
        inverse *= q ** (ranks[:, None] - ranks[None, :])
    return Sectors(sectors, sectors, gram, inverse).with_reduced()


def assemble(
    sectors: Sectors, size: int, block: Callable[[Permutation, Permutation], Array]
) -> Array:
    """The matrix that mixes the sectors, and then applies weights_νσ block(ν, σ)."""
    matrix = np.zeros((len(sectors), size, len(sectors), size), dtype=complex)
    for row, column, nu, sigma in sectors.terms():
        term = block(nu, sigma)
        for source in np.flatnonzero(sectors.mixing[column]):
            matrix[row, :, source] += (
                sectors.weights[row, column] * sectors.mixing[column, source] * term
            )
    return matrix.reshape(len(sectors) * size, -1)
