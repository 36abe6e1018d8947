"""A driven Lindbladian as 𝓛(t) = Σ_m c_m(t) 𝓛_m, with real c_m and constant models.

A dissipator D[L] is quadratic in its jump. For L = Σ_a v_a L_a with real v_a,

    D[L] = Σ_a (v_a² − Σ_{b≠a} v_a v_b) D[L_a] + Σ_{a<b} v_a v_b D[L_a + L_b].

The formula's integrand and the hierarchy's sources are quadratic in the same way. These terms
cancel unless each L_a has the size that it has in L, so the v_a are scaled to reach about 1.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from circuit import Model
from continuum.dynamics._constant import Form
from otoccore.drives import Drive, DrivenOperator
from otoccore.operators import hermitian_part, largest_entry
from otoccore.runtime import Array, Label, Operator

# c = Σ sign × v_a × v_b over its entries (sign, a, b). v_0 is 1.
_Weight: TypeAlias = tuple[tuple[int, int, int], ...]
_ONE: _Weight = ((1, 0, 0),)
_LEAST_SCALE = 1e-100  # so that squares do not underflow
_MOST_EXCESS = 8.0  # of a v_a over its scale


class UnforeseenError(Exception):
    """At this time, the v_a with a = `column` is far larger than at any time that was sampled."""

    def __init__(self, time: float, column: int) -> None:
        self.time = time
        self.column = column


def _polarised(jump: dict[int, Operator]) -> Iterator[tuple[_Weight, Operator]]:
    for a, part in jump.items():
        yield ((1, a, a), *((-1, a, b) for b in jump if b != a)), part
    for a, b in itertools.combinations(jump, 2):
        yield ((1, a, b),), jump[a] + jump[b]


class DriveTerms:
    """The 𝓛_m and their weights.

    Args:
        model, drive: a driven model, and its drive.
        sampled: v at many times, as rows. They give each v_a its scale, and one that is 0 at all
            of them is taken to stay 0.
        form: that of the 𝓛_m.
    """

    def __init__(self, model: Model, drive: Drive, sampled: Array, form: Form) -> None:
        self.model = model
        self.drive = drive
        largest = abs(sampled).max(axis=0)
        self.present = largest > 0
        # The real and the imaginary part of one function have one scale.
        largest[1:] = largest[1:].reshape(-1, 2).max(axis=1).repeat(2)
        self.scales = 2.0 ** np.round(
            np.log2(np.where(self.present, largest, 1).clip(_LEAST_SCALE))
        )

        hamiltonians: dict[_Weight, Operator] = {
            ((1, a, 0),): drive.hermitian_part(x) for a, x in self._parts(drive.hamiltonian).items()
        }
        jumps = defaultdict[_Weight, list[Operator]](list)
        labels = defaultdict[_Weight, list[Label]](list)
        for label, dissipators in self._dissipators():
            for weight, jump in dissipators:
                jumps[weight].append(jump)
                labels[weight].append(label)
        self.weights = list(dict.fromkeys([_ONE, *hamiltonians, *jumps]))
        self.dynamics = []
        for weight in self.weights:
            h = hamiltonians.get(weight, drive.zero)
            term = Model(h, jumps[weight], environments=labels[weight], convention=model.convention)
            self.dynamics.append(form.constant(term))
        self.rates = np.array([term.bounds.rate for term in self.dynamics])

    def _parts(self, x: DrivenOperator) -> dict[int, Operator]:
        """a ↦ X_a, for the scaled v_a."""
        return {
            a: phase * self.scales[a] * term
            for a, phase, term in self.drive.columns(x)
            if self.present[a]
        }

    def _dissipators(self) -> Iterator[tuple[Label, Iterator[tuple[_Weight, Operator]]]]:
        """For each jump of the limit, its environment and its terms."""
        if not self.drive.own_ancilla:
            yield from zip(self.drive.labels, map(self._of_jump, self.drive.jumps), strict=True)
            return
        for group in self.model.groups:
            jumps = [self.drive.jumps[n] for n in group.parts]
            for row in group.ancilla.mixing if jumps else ():
                yield group.label, _polarised(self._mixed(row, jumps))

    def _of_jump(self, jump: DrivenOperator) -> Iterator[tuple[_Weight, Operator]]:
        if len(jump.terms) > 1:
            yield from _polarised(self._parts(jump))
            return
        # One term g L, whose weight is |g|² = (Re g)² + (Im g)².
        columns = [(a, term) for a, _, term in self.drive.columns(jump) if self.present[a]]
        if columns:
            a, term = columns[0]
            yield tuple((1, b, b) for b, _ in columns), self.scales[a] * term

    def _mixed(self, row: Array, jumps: list[DrivenOperator]) -> dict[int, Operator]:
        """One of the jumps g^½ J, in which an ancilla of the user's mixes those that were given."""
        mixed: dict[int, Operator] = {}
        for weight, jump in zip(row, jumps, strict=True):
            for a, part in self._parts(jump).items():
                term = weight * hermitian_part(part)
                mixed[a] = mixed[a] + term if a in mixed else term
        return {a: part for a, part in mixed.items() if largest_entry(part)}

    def rates_of(self, values: Array) -> Array:
        """Each c_m times the fastest rate of its 𝓛_m, as a row for each row of v."""
        v = (values / self.scales).T
        columns = [sum(sign * v[a] * v[b] for sign, a, b in weight) for weight in self.weights]
        return np.asarray(np.transpose(columns) * self.rates)

    def rates_at(self, times: Array) -> Array:
        return self.rates_of(self.drive.values(times))

    def checked_rates_at(self, times: Array) -> Array:
        """The same, or `UnforeseenError` if the samples did not show how large some v_a is."""
        values = self.drive.values(times)
        foreseen = np.where(self.present, _MOST_EXCESS * self.scales, 0)
        exceeds = (abs(values) > foreseen).any(axis=0)
        if exceeds.any():
            column = int(exceeds.argmax())
            raise UnforeseenError(float(times[abs(values[:, column]).argmax()]), column)
        return self.rates_of(values)
