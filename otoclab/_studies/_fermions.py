"""The fermion parity of a study's operators."""

import warnings
from collections.abc import Callable
from functools import partial
from operator import matmul
from typing import Any

from otoccore.expressions import EVEN, MIXED, ODD, Scope, parity_operator
from otoccore.operators import as_matrix, has_a_matrix
from otoccore.runtime import Label, Operator


def matrices_of(item: Any) -> list[Operator]:
    """Those of an operator that may be in list form."""
    return [x[0] if isinstance(x, list) else x for x in item] if isinstance(item, list) else [item]


def _mapped(function: Callable[[Operator], Operator], item: Any) -> Any:
    if not isinstance(item, list):
        return function(item)
    return [[function(x[0]), x[1]] if isinstance(x, list) else function(x) for x in item]


class Fermions:
    """It sees each operator as it is built."""

    def __init__(self, scope: Scope, origin: str) -> None:
        self.scope = scope
        self.origin = origin
        self.odd_jumps: list[str] = []
        self._odd_baths: set[Label] = set()
        self.parities: list[tuple[str, list[Any], str]] = []

    def checked(self, key: str, role: str, found: list[Any], parity: str) -> list[Any]:
        """A bath's fermions anticommute with the system's, so an odd jump L acts as i P L."""
        if role == "hamiltonian" and parity != EVEN:
            raise ValueError(
                "it has a term that is odd in the fermions, which no Hamiltonian has; give each "
                "term an even number of C, Cd and Chi"
            )
        if role == "jumps" and parity == MIXED:
            raise ValueError(
                "it has terms that are even in the fermions and terms that are odd, so no one "
                "bath can cause it; give them as two jumps"
            )
        self.parities.append((key, found, parity))
        if role != "jumps" or parity != ODD:
            return found
        self.odd_jumps.append(key)
        factor = 1j * parity_operator(self.scope)
        return [_mapped(partial(matmul, factor), x) for x in found]

    def require_one_odd_bath(self, labels: set[Label]) -> None:
        """Takes the environments of some odd jumps. Two baths' fermions anticommute too."""
        self._odd_baths |= labels
        if len(self._odd_baths) > 1:
            raise ValueError(
                "jumps that are odd in the fermions feed more than one bath. The fermions of two "
                "baths anticommute, which separate ancillas cannot show yet. Give the odd jumps "
                "one label; the echo, the reduced OTOC and fresh ancillas do not depend on it"
            )

    def warn_of_crossed_spins(self) -> None:
        """A string that ends on no other fermion crosses every site before its own."""
        use = self.scope.use
        if not use.fermions:
            return
        any_odd = any(parity != EVEN for _, _, parity in self.parities)
        first = 0 if any_odd else min(use.fermions)
        crossed = [site for site in use.spins - use.fermions if first < site < max(use.fermions)]
        if crossed:
            warnings.warn(
                f"{self.origin}: site {min(crossed)} is used as a spin, but the Jordan–Wigner "
                "string of the fermions counts every earlier site of dimension 2, and so puts a Z "
                "on it. Put the spins last, after all the fermions",
                stacklevel=2,
            )

    def _warn_of_flipped_spins(self) -> None:
        signs = parity_operator(self.scope).tocsr().diagonal()
        for key, found, parity in self.parities:
            entries = (as_matrix(x).nonzero() for item in found for x in matrices_of(item))
            if parity != MIXED and any(
                ((signs[rows] != signs[columns]) != (parity == ODD)).any()
                for rows, columns in entries
            ):
                warnings.warn(
                    f"{self.origin}: {key} flips a qubit as a spin, but the parity of the "
                    "odd jumps counts every site of dimension 2 as a fermion. If it is a spin, "
                    "multiply those jumps by the fermions' own parity, in Python",
                    stacklevel=3,
                )

    def notes(self) -> tuple[str, ...]:
        """What was done to the operators as they were written."""
        if not self.odd_jumps:
            return ()
        if has_a_matrix(self.scope.dims):
            self._warn_of_flipped_spins()
        return (
            f"{', '.join(self.odd_jumps)}: odd in the fermions, and so multiplied by the parity",
        )
