"""How the baths couple the sectors of the replicated state.

A sector has one permutation for each bath. The baths are independent, so the weights between
sectors are Kronecker products of those of one bath.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from circuit.replicas._permutations import Sector, distance, full_cycle, loops
from otoccore.runtime import Array, Bath, Label, Operator, Permutation, TooLargeError

MAX_REPLICATED = 7

MAX_FINITE_REPLICAS = 5

_COUNTLESS = 10**30  # larger counts are cut to this, so that forecasts do not overflow


@dataclass(frozen=True)
class _Index:
    """One bath's index of the sectors, with the attributes that `Sectors` describes."""

    outgoing: tuple[Permutation, ...]
    incoming: tuple[Permutation, ...]
    weights: Array
    mixing: Array

    def __len__(self) -> int:
        return len(self.outgoing)

    @cached_property
    def _loop_numbers(self) -> Array:
        """For each ν, σ and leg, the loop that holds the leg, where the weight is not 0."""
        numbers = np.zeros((len(self), len(self), 2 * len(self.outgoing[0])), dtype=np.int8)
        for row, column in np.argwhere(self.weights):
            for number, loop in enumerate(loops(self.outgoing[row], self.incoming[column])):
                numbers[row, column, loop] = number
        return numbers

    def joining(self, p: int, q: int) -> Array:
        in_one_loop = self._loop_numbers[..., p] == self._loop_numbers[..., q]
        return np.asarray((self.weights * in_one_loop) @ self.mixing)


class Term(NamedTuple):
    """One map of the step: M_νσ, from the sector `column` to the sector `row`."""

    row: int
    column: int
    weight: float
    outgoing: Sector
    incoming: Sector


@dataclass(frozen=True)
class Sectors:
    """One step of the averaged circuit, on a state with one tensor x_ν for each sector:

        y = mixing x,      x_ν ← Σ_σ weights_νσ Π_b d_b^{d(ν_b,σ_b)} M_νσ y_σ.

    Every sector starts as |•). Sector 0 ends as the OTOC, and the last as the reduced OTOC.

    Attributes:
        indices: the Kronecker factors.
        labels: the bath of each factor. Any other ancilla follows the first factor. That is how
            fresh ancillas and the echo give them all one permutation.
        reduced: whether one more sector follows, which evolves alone, as the reduced OTOC does.
    """

    indices: tuple[_Index, ...]
    labels: tuple[Label, ...] = ()
    reduced: bool = False

    def __len__(self) -> int:
        return math.prod(map(len, self.indices)) + self.reduced

    @property
    def replicas(self) -> int:
        return len(self.indices[0].outgoing[0])

    def with_reduced(self) -> "Sectors":
        return replace(self, reduced=True)

    def _axis(self, label: Label) -> int:
        return self.labels.index(label) if label in self.labels else 0

    def _product(self, factors: Iterable[Array], in_reduced: float) -> Operator:
        product = sp.eye_array(1)
        for factor in factors:
            product = sp.kron(product, sp.csr_array(factor), format="csr")
        blocks = [product, [[in_reduced]]] if self.reduced else [product]
        return sp.csr_array(sp.block_diag([*map(sp.csr_array, blocks)]))

    @cached_property
    def mixing(self) -> Array:
        return np.asarray(self._product((index.mixing for index in self.indices), 1.0).toarray())

    def terms(self, labels: Iterable[Label]) -> Iterator[Term]:
        """The maps that the step applies, with a permutation for each of these ancillas."""
        axes = [self._axis(label) for label in labels]
        entries = [np.argwhere(index.weights).tolist() for index in self.indices]
        for pairs in itertools.product(*entries):
            row = column = 0
            weight = 1.0
            for index, (i, j) in zip(self.indices, pairs, strict=True):
                row = row * len(index) + i
                column = column * len(index) + j
                weight *= index.weights[i, j]
            outgoing = tuple(self.indices[n].outgoing[pairs[n][0]] for n in axes)
            incoming = tuple(self.indices[n].incoming[pairs[n][1]] for n in axes)
            yield Term(row, column, weight, outgoing, incoming)
        if self.reduced:
            identity = (tuple(range(self.replicas)),) * len(axes)
            yield Term(len(self) - 1, len(self) - 1, 1.0, identity, identity)

    def joining(self, label: Label, p: int, q: int) -> Operator:
        """weights @ mixing, from those terms alone in which a loop of this bath holds both legs."""
        factors = [np.eye(len(index)) for index in self.indices]
        axis = self._axis(label)
        factors[axis] = self.indices[axis].joining(p, q)
        return self._product(factors, float(p // 2 == q // 2))


def count_sectors(k: int, bath: Bath, environments: int = 1) -> tuple[int, int]:
    """The numbers of sectors and of terms in `bath_sectors`, without listing them."""
    limit = MAX_REPLICATED if isinstance(bath, str) else MAX_FINITE_REPLICAS
    if k > limit:
        several = " and several environments" if environments > 1 else ""
        raise TooLargeError(
            f"replicas={k} needs the replicated state, with D^{2 * k} entries in each of "
            f"exponentially many sectors; with bath={bath!r}{several} its limit is {limit} replicas"
        )
    if bath in ("fresh", "echo", "reduced"):
        return (1, 1) if bath == "reduced" else (2, 2)
    if bath == "infinite":
        of_one_bath = math.comb(2 * k, k) // (k + 1), math.comb(3 * k, k) // (2 * k + 1)
    else:
        of_one_bath = math.factorial(k), math.factorial(k) ** 2
    reduced = 0 if bath == "infinite" else 1
    sectors, terms = (min(count**environments, _COUNTLESS) + reduced for count in of_one_bath)
    return sectors, terms


@functools.lru_cache(maxsize=32)
def _one_bath(k: int, bath: Bath, ancilla_dim: int) -> _Index:
    """For a finite bath, x_ν and y_ν are scaled by q^{d(id,ν)}, with q = d_C d_E.

    The Gram matrix then has entries q^{−excess} ≤ 1, which keeps its precision at any d_E. As q → ∞
    it becomes the order relation of the non-crossing permutations, and its inverse their Möbius
    function.
    """
    identity = tuple(range(k))
    cycle = full_cycle(k)
    if bath == "fresh":
        return _Index((cycle, identity), (identity, identity), np.eye(2), np.eye(2))
    if bath == "echo":  # the first pass through the circuit is tied to the last, and so on inwards
        return _Index((identity[::-1], identity), (identity[::-1], identity), np.eye(2), np.eye(2))
    if bath == "reduced":
        return _Index((identity,), (identity,), np.eye(1), np.eye(1))
    rank = {p: distance(p, identity) for p in itertools.permutations(range(k))}
    members = [p for p in rank if bath != "infinite" or rank[p] + distance(cycle, p) == k - 1]
    sectors = tuple(sorted(members, key=lambda p: (p != cycle, -rank[p], p)))
    ranks = np.array([rank[p] for p in sectors])
    distances = np.array([[distance(nu, sigma) for sigma in sectors] for nu in sectors])
    excess = distances + ranks[None, :] - ranks[:, None]
    if bath == "infinite":
        order = (excess == 0).astype(float)
        return _Index(sectors, sectors, order, np.rint(np.linalg.inv(order)))
    q = float(min(ancilla_dim * bath, _COUNTLESS))
    gram = (1 / q) ** excess
    if q >= k:
        inverse = np.linalg.inv(gram)
    else:
        inverse = np.linalg.pinv(q**-distances, rcond=1e-10, hermitian=True)
        inverse *= q ** (ranks[:, None] - ranks[None, :])
    return _Index(sectors, sectors, gram, inverse)


def bath_sectors(
    k: int, bath: Bath = "infinite", ancilla_dims: Mapping[Label, int] | None = None
) -> Sectors:
    """The step for k replicas.

    Args:
        k, bath: the number of replicas, and the kind of every bath.
        ancilla_dims: d_b for each environment, which only a finite bath feels. The default is one.
    """
    dims = ancilla_dims or {1: 1}
    count_sectors(k, bath, len(dims))
    if bath in ("fresh", "echo", "reduced"):
        return Sectors((_one_bath(k, bath, 1),))
    if bath == "infinite":
        return Sectors((_one_bath(k, bath, 1),) * len(dims), tuple(dims))
    return Sectors(tuple(_one_bath(k, bath, d) for d in dims.values()), tuple(dims), reduced=True)


def assemble(
    sectors: Sectors, labels: Iterable[Label], size: int, block: Callable[[Sector, Sector], Array]
) -> Array:
    """The matrix that mixes the sectors, and then applies weights_νσ block(ν, σ).

    ν and σ have a permutation for each of the `labels`.
    """
    matrix = np.zeros((len(sectors), size, len(sectors), size), dtype=complex)
    for row, column, weight, nu, sigma in sectors.terms(labels):
        term = weight * block(nu, sigma)
        for source in np.flatnonzero(sectors.mixing[column]):
            matrix[row, :, source] += sectors.mixing[column, source] * term
    return matrix.reshape(len(sectors) * size, -1)
