"""A driven Lindbladian as 𝓛(t) = Σ_m c_m(t) 𝓛_m, with real c_m and constant models.

A dissipator D[L] is quadratic in its jump. For L = Σ_a v_a L_a with real v_a,

    D[L] = Σ_a v_a (2 v_a − Σ_b v_b) D[L_a] + Σ_{a<b} v_a v_b D[L_a + L_b].

The formula's integrand and the hierarchy's sources are quadratic in the same way.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from circuit import Model
from continuum.dynamics._constant import LimitDynamics
from otoccore.drives import Drive
from otoccore.operators import hermitian_part, largest_entry
from otoccore.runtime import Array, Operator

# c = Σ sign × v_a × v_b over its entries (sign, a, b). v_0 is 1.
_Weight: TypeAlias = tuple[tuple[int, int, int], ...]
_ONE: _Weight = ((1, 0, 0),)


def _polarised(jump: dict[int, Operator]) -> Iterator[tuple[_Weight, Operator]]:
    for a, part in jump.items():
        yield ((1, a, a), *((-1, a, b) for b in jump if b != a)), part
    for a, b in itertools.combinations(jump, 2):
        yield ((1, a, b),), jump[a] + jump[b]


def _dissipators(model: Model, drive: Drive) -> Iterator[tuple[_Weight, Operator]]:
    if not drive.own_ancilla:  # it does not mix the jumps
        for jump in drive.jumps:
            parts = drive.expansion(jump)
            if len(jump.terms) == 1:  # |g|²
                yield tuple((1, a, a) for a in parts), parts[min(parts)]
            else:
                yield from _polarised(parts)
        return
    for row in model.ancilla.mixing if drive.jumps else ():
        mixed: dict[int, Operator] = {}
        for weight, jump in zip(row, drive.jumps, strict=True):
            for a, part in drive.expansion(jump).items():
                mixed[a] = weight * hermitian_part(part) + (mixed[a] if a in mixed else 0 * part)
        yield from _polarised({a: part for a, part in mixed.items() if largest_entry(part)})


class Terms:
    """The 𝓛_m, the first of which has c = 1."""

    def __init__(self, model: Model, drive: Drive) -> None:
        self.drive = drive
        jumps = defaultdict[_Weight, list[Operator]](list)
        hamiltonians: dict[_Weight, Operator] = {
            ((1, a, 0),): hermitian_part(x) for a, x in drive.expansion(drive.hamiltonian).items()
        }
        for weight, jump in _dissipators(model, drive):
            jumps[weight].append(jump)
        zero = 0 * next(iter(hamiltonians.values()))
        found = {
            weight: LimitDynamics(
                Model(hamiltonians.get(weight, zero), jumps[weight], convention=model.convention)
            )
            for weight in dict.fromkeys([_ONE, *hamiltonians, *jumps])
        }
        self.weights = [weight for weight, x in found.items() if x.bounds.rate or weight == _ONE]
        self.dynamics = [found[weight] for weight in self.weights]
        self.rates = np.array([x.bounds.rate for x in self.dynamics])

    def __call__(self, times: Array) -> Array:
        """Each c_m times the fastest rate of its 𝓛_m, as a row for each time."""
        v = self.drive.values(times).T
        columns = [sum(sign * v[a] * v[b] for sign, a, b in weight) for weight in self.weights]
        return np.asarray(np.transpose(columns) * self.rates)
