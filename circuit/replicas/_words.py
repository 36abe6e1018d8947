"""Series whose terms are words in A₁ B₁ A₂ B₂ …, with stacks of matrices as coefficients.

A term is named by the place of its first letter and by its length. A_i is at place 2i and B_i at
2i + 1, and there are `places` before they repeat. A term is computed when it is first read, and
None is 0.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from otoccore.operators import mean_product
from otoccore.runtime import Array

_Term: TypeAlias = Array | None


def _times(x: Array, y: Array) -> Array:
    """x y, where x may act on C⊗A and y on A alone."""
    if x.shape[-1] == y.shape[-1]:
        return np.asarray(x @ y)
    return np.asarray(x.reshape(*x.shape[:-2], -1, y.shape[-1]) @ y).reshape(x.shape)


def _total(terms: Iterable[_Term]) -> _Term:
    found = None
    for term in terms:
        if term is not None:
            found = term if found is None else found + term
    return found


class Words:
    def __init__(self, places: int, term: Callable[["Words", int, int], _Term]) -> None:
        self.places = places
        self._term = term
        self._known = dict[tuple[int, int], _Term]()

    @classmethod
    def of(cls, orders: Sequence[Array], first: int) -> "Words":
        """From the terms of length 1, 3, 5, …, each with axes (position, replica, …)."""
        places = 2 * orders[0].shape[1]

        def term(_: Words, start: int, length: int) -> _Term:
            present = start % 2 == first and length % 2 and length // 2 < len(orders)
            return orders[length // 2][:, start // 2] if present else None

        return cls(places, term)

    def __getitem__(self, word: tuple[int, int]) -> _Term:
        word = (word[0] % self.places, word[1])
        if word not in self._known:
            self._known[word] = self._term(self, *word)
        return self._known[word]

    def _splits(
        self, other: "Words", start: int, length: int
    ) -> Iterator[tuple[int, Array, Array]]:
        for cut in range(1, length):
            if (x := self[start, cut]) is not None and (
                y := other[start + cut, length - cut]
            ) is not None:
                yield cut, x, y

    def _product(self, other: "Words", start: int, length: int) -> _Term:
        return _total(_times(x, y) for _, x, y in self._splits(other, start, length))

    def __matmul__(self, other: "Words") -> "Words":
        return Words(self.places, lambda _, start, length: self._product(other, start, length))

    def mapped(self, function: Callable[[Array], Array], longest: float = math.inf) -> "Words":
        def term(_: Words, start: int, length: int) -> _Term:
            x = self[start, length] if length <= longest else None
            return None if x is None else function(x)

        return Words(self.places, term)

    def repeated(self, last: "Words") -> "Words":
        """(1 + x + x² + …) `last`, where x is this series."""
        return Words(
            self.places, lambda whole, *word: _total([last[word], self._product(whole, *word)])
        )

    def dressed(self, other: "Words") -> "Words":
        """x∘y = x + xyx + xyxyx + …"""
        return (self @ other).repeated(self)

    def paired(self, other: "Words", k: int, by_length: bool) -> Any:
        """⟨x y⟩ for the word of k pairs, averaged over the A at which it starts.

        With `by_length`, each term counts once for each pair in its x.
        """
        terms = [
            (cut / 2 if by_length else 1) * mean_product(x, y).mean(axis=-1)
            for start in range(0, self.places, 2)
            for cut, x, y in self._splits(other, start, 2 * k)
        ]
        return sum(terms) / (self.places // 2)

    def logarithm(self, k: int) -> Any:
        """k times the term with k pairs in −⟨log(1 − x) + x⟩."""
        return self.paired(self.repeated(self), k, True)
