"""exp(sG) and (1 + G)ˢ for a small matrix G, by repeated squaring, at any stiffness and length."""

import math

import numpy as np

from otoccore.runtime import ENTRY_BYTES, Array, Work

_TAYLOR_TERMS = 16  # for a step of norm ½, the rest is below 1e-19


def squaring_cost(size: float, units: float, outputs: float) -> tuple[Work, float]:
    """The work and the bytes, for a matrix of `size` rows taken `units` times its time scale."""
    levels = math.log2(2 + 2 * units) + 1
    passes = levels + _TAYLOR_TERMS
    work = Work(8.0 * size**2 * passes * (size + outputs / 2), 0, passes * (12 + outputs / 20))
    return work, ENTRY_BYTES * size**2 * (levels + 4)


class Powers:
    """Holds P − 1 for P = 1, 2, 4, … units of evolution. Leaving out the 1 keeps the precision."""

    def __init__(
        self, generator: Array, discrete: bool, length: float, unit: float = math.inf
    ) -> None:
        self.discrete = discrete
        if discrete:
            self.unit = 1.0
            first = generator.T
        else:
            self.unit = min(unit, self.unit_for(generator))
            self.small = self.unit * generator.T
            first = self._taylor(np.eye(len(generator)), np.ones(1))
        self.levels = [first]
        while 2 ** len(self.levels) <= length / self.unit:
            last = self.levels[-1]
            self.levels.append(2 * last + last @ last)

    @staticmethod
    def unit_for(generator: Array) -> float:
        """A time in which G is small. It is a power of two, so that dividing by it is exact."""
        norm = max(float(np.linalg.norm(generator, p)) for p in (1, np.inf))
        return float(2.0 ** math.floor(math.log2(0.5 / (norm or 1e-300))))

    def _taylor(self, rows: Array, fractions: Array) -> Array:
        total = np.zeros_like(rows)
        for order in range(_TAYLOR_TERMS, 0, -1):
            total = ((rows + total) @ self.small) * (fractions[:, None] / order)
        return total

    def within_unit(self, rows: Array, fraction: float) -> Array:
        """Each row, evolved for a fraction of one unit."""
        return rows + self._taylor(rows, np.array([fraction]))

    def apply(self, vector: Array, positions: Array) -> Array:
        """The vector at each position, as rows."""
        counts, fractions = np.divmod(positions / self.unit, 1.0)
        rows = np.tile(vector, (len(positions), 1))
        if not self.discrete and fractions.any():
            rows += self._taylor_of_one(vector, fractions)
        return self._by_whole_units(rows, counts)

    def _taylor_of_one(self, vector: Array, fractions: Array) -> Array:
        """`_taylor` for rows that are all one vector, whose terms serve every fraction."""
        terms = [vector]
        for order in range(1, _TAYLOR_TERMS + 1):
            terms.append(terms[-1] @ self.small / order)
        weights = np.vander(fractions, _TAYLOR_TERMS + 1, increasing=True)
        return np.asarray(weights[:, 1:] @ np.array(terms[1:]))

    def advance(self, rows: Array, positions: Array) -> Array:
        """Each row, evolved in place as far as its own position."""
        counts, fractions = np.divmod(positions / self.unit, 1.0)
        if not self.discrete and fractions.any():
            rows += self._taylor(rows, fractions)
        return self._by_whole_units(rows, counts)

    def _by_whole_units(self, rows: Array, counts: Array) -> Array:
        for level in self.levels:
            counts, digits = np.divmod(counts, 2.0)
            if (odd := digits == 1).any():
                rows[odd] += rows[odd] @ level
        return rows

    def transposed_map(self, position: float) -> Array:
        """The matrix that takes a row as far as this position."""
        size = len(self.levels[0])
        return self.advance(np.eye(size, dtype=complex), np.full(size, position))
