"""A drive whose operators stay terms, so that no D×D matrix is built."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from otoccore.drives._drive import Drive, HermiticityCheck
from otoccore.drives._list_form import OperatorReader
from otoccore.drives._model_terms import DrivenTerms, ModelTerms
from otoccore.operators import Terms
from otoccore.runtime import Array, Label, Operator


class _TermsReader(OperatorReader):
    def _matrix(self, place: str, given: Any) -> Operator:
        return given


def _list_form(operator: DrivenTerms) -> list[Any]:
    pairs: list[Any] = [[x, function] for x, function in operator.driven]
    if operator.constant.products or not pairs:
        return [operator.constant, *pairs]
    return pairs


class TermsDrive(Drive):
    """For a model whose terms each act on a few sites, and which has no ancilla of its own."""

    def __init__(
        self, terms: ModelTerms, args: Mapping[str, Any], labels: Sequence[Label], breaks: Array
    ) -> None:
        reader = _TermsReader(args)
        self.hamiltonian = reader.read("hamiltonian", _list_form(terms.hamiltonian))
        self.jumps = [reader.read(f"jumps[{n}]", _list_form(x)) for n, x in enumerate(terms.jumps)]
        reader.warn_of_unused_args()
        operators = (self.hamiltonian, *self.jumps)
        self.coefficients = list(dict.fromkeys(f for x in operators for f in x.terms if f))
        self.dims = terms.dims
        self.labels = list(labels)
        self.own_ancilla = False
        self.breaks = breaks
        self._checked = [self.hamiltonian]

    @property
    def zero(self) -> Operator:
        return Terms(self.dims)

    def hermitian_part(self, x: Operator) -> Operator:
        return x if x.hermitian else (x + x.adjoint()) / 2

    @cached_property
    def _checks(self) -> list[HermiticityCheck]:
        """H is seen through its means in a few product states, which must be real."""
        columns = self.columns(self.hamiltonian)
        # Each has a row for each of its products, and a column for each state.
        means = [phase * term.samples() for _, phase, term in columns]
        defect = np.transpose([2 * x.sum(axis=0).imag for x in means])
        sizes = np.array([np.linalg.norm(abs(x).sum(axis=0)) for x in means])
        return [HermiticityCheck([a for a, _, _ in columns], defect, sizes)]

    def at(self, time: float) -> tuple[Operator, list[Operator]]:
        """H, and the jumps themselves."""
        self.values(np.array([time]))
        return self.hermitian_part(self.hamiltonian.at(time)), [x.at(time) for x in self.jumps]
