"""H(t) and the jumps L(t) of a driven model."""

import contextlib
import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from otoccore.drives._list_form import DrivenOperator
from otoccore.operators import (
    dense,
    hermitian_groups,
    hermitian_part,
    is_hermitian,
    mean_trace,
    restricted,
    rounded_off,
)
from otoccore.runtime import EPS, Array, Label, Operator

_HERMITIAN_TOLERANCE = 1e-11
_DENSE_DIM = 64  # up to here, a gate is built faster from dense operators


class HermiticityCheck(NamedTuple):
    """For X = Σ_a v_a X_a over the `columns` of v: ‖X − X†‖ = ‖defect v‖, and sizes are ‖X_a‖."""

    columns: list[int]
    defect: Array
    sizes: Array

    def size(self, v: Array) -> Array:
        return np.asarray(abs(v[:, self.columns]) @ self.sizes)

    def fails(self, v: Array, largest: float) -> Array:
        """Where X vanishes, its round-off is judged against its `largest` size at other times."""
        defects = np.linalg.norm(v[:, self.columns] @ self.defect.T, axis=1)
        return np.asarray(defects > _HERMITIAN_TOLERANCE * np.maximum(self.size(v), largest / 1000))


def _quickest(x: DrivenOperator) -> DrivenOperator:
    form = dense if x.dim <= _DENSE_DIM else sp.csr_array
    return DrivenOperator(x.name, {f: form(term) for f, term in x.terms.items()})


class Drive:
    """Each operator is Σ_a v_a(t) X_a, in the real numbers v = (1, Re f₁, Im f₁, Re f₂, …).

    A jump counts as Hermitian if it is one Hermitian operator with a coefficient, whose phase has
    no effect. Beside an ancilla of the user's, every jump must be Hermitian at every time.
    `labels` name each jump's environment, and `breaks` are the times at which the user says that it
    is not smooth.
    """

    def __init__(
        self,
        h: DrivenOperator,
        jumps: Sequence[DrivenOperator],
        labels: Sequence[Label],
        own_ancilla: bool,
        breaks: Array,
    ) -> None:
        self.rounded_off = 0.0  # as in `Model`
        labelled = list(zip(labels, jumps, strict=True))
        if not own_ancilla:
            labelled = self._with_hermitian_equivalents(labelled)
        self.labels = [label for label, _ in labelled]
        jumps = [jump for _, jump in labelled]
        self.hermitian = tuple(
            own_ancilla or (len(x.terms) == 1 and is_hermitian(*x.terms.values())) for x in jumps
        )
        for jump, hermitian in zip(jumps, self.hermitian, strict=True):
            if hermitian and not own_ancilla:
                for term in jump.terms.values():
                    self.rounded_off = max(
                        self.rounded_off, rounded_off([term], [hermitian_part(term)])
                    )
        self.hamiltonian = _quickest(h)
        self.jumps = [_quickest(x) for x in jumps]
        self.coefficients = list(dict.fromkeys(f for x in (h, *jumps) for f in x.terms if f))
        self.own_ancilla = own_ancilla
        self.breaks = breaks
        self._checked = [h, *jumps] if own_ancilla else [h]
        self.values(np.zeros(1))

    def _with_hermitian_equivalents(
        self, jumps: list[tuple[Label, DrivenOperator]]
    ) -> list[tuple[Label, DrivenOperator]]:
        """Each environment's constant jumps are replaced, if they can be, and then stand first."""
        fixed = [(label, x.at(0)) for label, x in jumps if x.constant]
        equivalents = hermitian_groups([x for _, x in fixed], [label for label, _ in fixed])
        replaced = []
        for label, equivalent in equivalents.items():
            given = [x for own, x in fixed if own == label]
            self.rounded_off = max(self.rounded_off, rounded_off(given, equivalent))
            replaced += [(label, DrivenOperator("jumps", {None: x})) for x in equivalent]
        kept = [(label, x) for label, x in jumps if not (x.constant and label in equivalents)]
        return replaced + kept

    def restricted(self, states: Array) -> "Drive":
        """The same on a block. It is still checked as a whole."""

        def in_block(x: DrivenOperator) -> DrivenOperator:
            terms = {f: restricted(term, states) for f, term in x.terms.items()}
            return _quickest(DrivenOperator(x.name, terms))

        found = copy.copy(self)
        found.hamiltonian = in_block(self.hamiltonian)
        found.jumps = [in_block(x) for x in self.jumps]
        return found

    @property
    def zero(self) -> Operator:
        """The operator 0, in the form that the others have."""
        return sp.csr_array((self.hamiltonian.dim,) * 2)

    def hermitian_part(self, x: Operator) -> Operator:
        return hermitian_part(x)

    def known_breaks(self, length: float) -> Array:
        """The sorted times before `length` at which it is known that it may not be smooth."""
        found = np.concatenate([self.breaks, *(f.breaks(length) for f in self.coefficients)])
        return np.unique(found[(found > 0) & (found < length)])

    def columns(self, x: DrivenOperator) -> list[tuple[int, complex, Operator]]:
        """(a, phase, operator) for each X_a = phase × operator."""
        found: list[tuple[int, complex, Operator]] = []
        for f, term in x.terms.items():
            if f is None:
                found.append((0, 1, term))
            else:
                real_part = 1 + 2 * self.coefficients.index(f)
                found += [(real_part, 1, term), (real_part + 1, 1j, term)]
        return found

    @cached_property
    def _checks(self) -> list[HermiticityCheck]:
        """The norms are those on one random vector, which needs no copy of an operator."""
        checks = []
        for x in self._checked:
            probe = np.random.default_rng(0).standard_normal(2 * x.dim).view(complex)
            defects = []
            sizes = []
            for _, phase, term in self.columns(x):
                image = phase * (term @ probe)
                adjoint_image = np.conj(phase * (probe.conj() @ term))
                constant = (phase * mean_trace(term)).real  # a large one must hide nothing
                defects.append(image - adjoint_image)
                rounding = 64 * EPS * np.linalg.norm(image) / _HERMITIAN_TOLERANCE
                sizes.append(np.linalg.norm(image - constant * probe) + rounding)
            defect = np.asarray(np.linalg.qr(np.transpose(defects), mode="r"))
            columns = [a for a, _, _ in self.columns(x)]
            checks.append(HermiticityCheck(columns, defect, np.array(sizes)))
        return checks

    def _unchecked_values(self, times: Array) -> Array:
        found = np.ones((len(times), 1 + len(self.coefficients)), complex)
        for column, f in enumerate(self.coefficients, 1):
            found[:, column] = [f(t) for t in times.tolist()]
        v = found.view(float)[:, 1:]  # without the imaginary part of the 1
        v[:, 0] = 1
        return v

    def _largest_size(self, check: HermiticityCheck, time: float) -> float:
        """Up to this time. At time 0 the unit of time is not known, so it tries many."""
        largest = 0.0
        for other in time * np.linspace(0, 1, 17) if time else np.geomspace(1e-15, 1e9, 25):
            with contextlib.suppress(ValueError), np.errstate(all="ignore"):
                largest = max(largest, check.size(self._unchecked_values(np.array([other])))[0])
        return largest

    @cached_property
    def _skew_columns(self) -> list[int]:
        """The a whose X_a is not Hermitian by itself. While those v_a are 0, no check can fail."""
        alone = np.eye(1 + 2 * len(self.coefficients))
        return [a for a in range(len(alone)) if any(x.fails(alone[[a]], 0) for x in self._checks)]

    def values(self, times: Array) -> Array:
        """v at each time, as rows. It raises if an operator that must be Hermitian is not."""
        v = self._unchecked_values(times)
        if not v[:, self._skew_columns].any():
            return v
        for x, check in zip(self._checked, self._checks, strict=True):
            wrong = check.fails(v, check.size(v).max(initial=0))
            if wrong.any():
                wrong &= check.fails(v, self._largest_size(check, times.max()))
            if wrong.any():
                why = "" if x is self._checked[0] else " beside an ancilla of your own"
                raise ValueError(
                    f"{x.name} must be Hermitian{why}, but at t = {times[wrong][0]:.6g} it is not; "
                    "give each term [X, f] its conjugate [X†, f*], or a real coefficient"
                )
        return v

    def at(self, time: float) -> tuple[Operator, list[Operator]]:
        """H, and the Hermitian J_α that the ancilla's couplings multiply."""
        self.values(np.array([time]))
        parts = []
        for jump, hermitian in zip(self.jumps, self.hermitian, strict=True):
            if not hermitian:
                x = jump.at(time)
                parts += [hermitian_part(x), hermitian_part(x / 1j)]
            elif self.own_ancilla:
                parts.append(hermitian_part(jump.at(time)))
            else:
                ((f, x),) = jump.terms.items()
                parts.append(_without_phase(f(time) if f else 1.0) * hermitian_part(x))
        return hermitian_part(self.hamiltonian.at(time)), parts

    @property
    def record(self) -> dict[str, Any]:
        return {"hamiltonian": self.hamiltonian.record(), "jumps": [x.record() for x in self.jumps]}


def _without_phase(value: complex) -> float:
    """A real value keeps its sign, so that the gate changes smoothly where it passes through 0."""
    return abs(value) if abs(value.imag) > 8 * EPS * abs(value) else value.real
