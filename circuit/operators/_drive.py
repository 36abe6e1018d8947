"""H(t) and the jumps L(t) of a driven model."""

import contextlib
import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from circuit.operators._algebra import dense, hermitian_part, mean_trace, traceless
from circuit.operators._blocks import restricted
from circuit.operators._conversion import is_hermitian
from circuit.operators._driven import DrivenOperator
from circuit.operators._jumps import hermitian_jumps
from circuit.runtime import EPS, Array, Operator

_HERMITIAN_TOLERANCE = 1e-11
_DENSE_DIM = 64  # up to here, a gate is built faster from dense operators


class Drive:
    """Each operator is Σ_a v_a(t) X_a, in the real numbers v = (1, Re f₁, Im f₁, Re f₂, …).

    A jump counts as Hermitian if it is one Hermitian operator with a coefficient, whose phase has
    no effect. Beside an ancilla of the user's, every jump must be Hermitian at every time.
    """

    def __init__(
        self, h: DrivenOperator, jumps: Sequence[DrivenOperator], own_ancilla: bool
    ) -> None:
        fixed = [x.at(0) for x in jumps if x.constant]
        if not own_ancilla and not all(map(is_hermitian, fixed)):
            with contextlib.suppress(ValueError):
                equivalent = [DrivenOperator("jumps", {None: x}) for x in hermitian_jumps(fixed)]
                jumps = [*equivalent, *(x for x in jumps if not x.constant)]
        self.hamiltonian, *self.jumps = (self._quickest(x) for x in (h, *jumps))
        self.hermitian = tuple(
            own_ancilla or (len(x.terms) == 1 and is_hermitian(*x.terms.values())) for x in jumps
        )
        self.coefficients = list(dict.fromkeys(f for x in (h, *jumps) for f in x.terms if f))
        self.own_ancilla = own_ancilla
        self._checked = [h, *jumps] if own_ancilla else [h]
        self.values(np.zeros(1))

    @staticmethod
    def _quickest(x: DrivenOperator) -> DrivenOperator:
        form = dense if x.dim <= _DENSE_DIM else sp.csr_array
        return DrivenOperator(x.name, {f: form(term) for f, term in x.terms.items()})

    def restricted(self, states: Array) -> "Drive":
        """The same on a block. It is still checked as a whole."""
        found = copy.copy(self)
        found.hamiltonian, *found.jumps = (
            self._quickest(
                DrivenOperator(x.name, {f: restricted(term, states) for f, term in x.terms.items()})
            )
            for x in (self.hamiltonian, *self.jumps)
        )
        return found

    def expansion(self, x: DrivenOperator) -> dict[int, Operator]:
        """a ↦ X_a."""
        found: dict[int, Operator] = {}
        for f, term in x.terms.items():
            place = 0 if f is None else 1 + 2 * self.coefficients.index(f)
            found |= {place: term} if f is None else {place: term, place + 1: 1j * term}
        return found

    @cached_property
    def _defects(self) -> list[tuple[list[int], Array, Array]]:
        """For each checked X: its a's, an R with ‖X − X†‖ = ‖R v‖, and the ‖X_a‖."""
        found = []
        for x in self._checked:
            parts = {
                a: sp.csr_array(traceless(term) + 1j * mean_trace(term).imag * sp.eye_array(x.dim))
                for a, term in self.expansion(x).items()
            }
            rows = sp.vstack(
                [(term - term.conj().T).reshape(1, -1) for term in parts.values()], "coo"
            )
            _, columns = np.unique(rows.col, return_inverse=True)
            table = np.zeros((columns.max(initial=0) + 1, len(parts)), dtype=complex)
            table[columns, rows.row] = rows.data
            sizes = np.array([np.linalg.norm(term.data) for term in parts.values()])
            found.append((list(parts), np.linalg.qr(table).R, sizes))
        return found

    def values(self, times: Array) -> Array:
        """v at each time, as rows."""
        found = np.array([[1, *(f(t) for f in self.coefficients)] for t in times.tolist()], complex)
        v = np.delete(found.view(float), 1, axis=1)
        for x, (places, defect, sizes) in zip(self._checked, self._defects, strict=True):
            size = np.maximum(abs(v[:, places]) @ sizes, 1e-3 * sizes.sum())
            wrong = np.linalg.norm(v[:, places] @ defect.T, axis=1) > _HERMITIAN_TOLERANCE * size
            if wrong.any():
                why = "" if x is self._checked[0] else " beside an ancilla of your own"
                raise ValueError(
                    f"{x.name} must be Hermitian{why}, but at t = {times[wrong][0]:.6g} it is "
                    "not; give "
                    "each term [X, f] its conjugate [X†, f*], or a real coefficient"
                )
        return v

    def at(self, time: float) -> tuple[Operator, list[Operator]]:
        """H, and the Hermitian J_α that the ancilla's couplings multiply."""
        self.values(np.array([time]))
        parts = []
        for jump, hermitian in zip(self.jumps, self.hermitian, strict=True):
            x = jump.at(time)
            if hermitian and not self.own_ancilla:
                ((f, x),) = jump.terms.items()
                value = f(time) if f else 1.0
                x = (abs(value) if abs(value.imag) > 8 * EPS * abs(value) else value.real) * x
            parts += [hermitian_part(x), hermitian_part(x / 1j)][: 2 - hermitian]
        return hermitian_part(self.hamiltonian.at(time)), parts

    @property
    def record(self) -> dict[str, Any]:
        return {"hamiltonian": self.hamiltonian.record(), "jumps": [x.record() for x in self.jumps]}
