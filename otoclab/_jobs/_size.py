"""The size of an evolved operator: on how many sites it acts."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from continuum.local import TRUSTED_ERROR
from continuum.sizes import ERRORS_IN_A_WEIGHT, evolved_sizes
from otoccore.runtime import (
    CONE_TOL,
    Array,
    Column,
    NotGiven,
    OperatorLike,
    RealArray,
    Result,
    Rows,
    across,
    as_times,
    curve_table,
    pick,
)
from otoclab._jobs._run import check_points, time_grid
from otoclab._studies import Study, as_system_or_study, study_of

_POINTS = NotGiven(51)  # a cycle has its own default, unless the user gives this very number
_MOST_ROWS = 31


@dataclass(frozen=True, eq=False, repr=False)
class OperatorSize(Result):
    """The size distribution of B(t), from `size`.

    Attributes:
        weights: the part of ⟨B(t)† B(t)⟩ in the strings of each size. The axes are those of
            `times`, and then the size, from 0 to the number of sites.
        mean: the mean size, with the weights divided by their total.
        error: for each time, an estimate that covers the mean and every weight.
        weight_error: a smaller one, which covers the weights alone.
        times: as they were given.
        method: what ran.

    >>> otoclab.size("ising", times=[0]).weights[0, :3].round(6)
    array([0., 1., 0.])
    """

    weights: RealArray
    mean: RealArray
    error: RealArray
    weight_error: RealArray
    times: RealArray
    method: str

    @property
    def total(self) -> RealArray:
        """⟨B(t)† B(t)⟩. For Pauli noise and a Hermitian B it is the echo's normalisation."""
        return np.asarray(self.weights.sum(axis=-1))

    @property
    def unconverged(self) -> Array:
        """For each time, whether the error of a share has passed 0.05, then or before."""
        too_large = ~(self.weight_error <= ERRORS_IN_A_WEIGHT * TRUSTED_ERROR * self.total)
        return np.asarray(self.times >= self.times[too_large].min(initial=np.inf))

    @property
    def caution(self) -> str:
        """How far it can be trusted, if not throughout."""
        if not self.unconverged.any():
            return ""
        if self.unconverged.all():
            return "caution: the curve can be trusted at none of these times"
        return (
            f"caution: the curve can be trusted up to t = {self.times[~self.unconverged].max():g}"
        )

    def columns(self) -> dict[str, Array]:
        """Those of a table with a row for each time and size."""
        count = self.weights.shape[-1]

        def for_each_size(by_time: Array) -> Array:
            return np.repeat(by_time.ravel(), count)

        return {
            "time": for_each_size(self.times),
            "size": np.tile(np.arange(count), self.times.size),
            "weight": self.weights.ravel(),
            "weight_error": for_each_size(self.weight_error),
            "mean": for_each_size(self.mean),
            "error": for_each_size(self.error),
        }

    def table_rows(self) -> Rows:
        return across(self.columns())

    def summary(self) -> str:
        columns = [
            Column("time", self.times),
            Column("mean size", self.mean, self.error),
            Column("error", self.error),
            Column("total weight", self.total, self.weight_error),
        ]
        lines = [f"size of B(t): {self.method}", self.caution, curve_table(columns, _MOST_ROWS)]
        return "\n".join(filter(None, lines))


def _check(study: Study) -> None:
    if study.sites is None or math.prod(study.scope.dims) != study.dim:
        raise ValueError(f"{study.name}: a size counts sites; give the sites, and their dim")
    if study.backward is not None:
        raise ValueError(
            f"{study.name}: size takes no [backward]; leave it out, and set its values in the "
            "study itself to see how B spreads under them"
        )
    if "state" in study.spec.keys:
        warnings.warn(
            f"{study.name}: an operator's size does not depend on the state, which is not used",
            stacklevel=3,
        )


def size(
    system: Any,
    b: OperatorLike | None = None,
    times: ArrayLike | None = None,
    *,
    points: int = _POINTS,
    tol: float = CONE_TOL,
    max_bond: int | None = None,
    max_strings: int | None = None,
    progress: bool = False,
) -> OperatorSize:
    """The size distribution of B(t), which is B as it evolves in the echo.

    B(t) is a sum of strings, which are products of one basis operator on each site. A string's size
    is the number of sites on which it is not the identity.

    Args:
        system, b, max_bond, max_strings, progress: as in `otoc`.
        times: a number, or an array of any shape. A model needs them.
        points: without `times`, how many there are, from 0 to the end of the study or the circuit.
            A cycle's default is whole cycles, or each of its layers.
        tol: the error to aim for, in each size's share of the weight.

    Returns:
        An `OperatorSize`, with `.weights[time, size]`, `.mean` and `.error`.

    >>> from math import pi
    >>> model = circuit.Model(circuit.terms("Z1*Z2", 2))
    >>> otoclab.size(model, "X1", [0, pi / 8, pi / 4]).mean.round(6)  # 1 + sin² 2t
    array([1. , 1.5, 2. ])
    """
    if times is not None and not isinstance(points, NotGiven):
        raise ValueError("points and times both set the times; give one of them")
    check_points(points)
    system = as_system_or_study(system)
    if isinstance(system, Study) and system.gate:
        raise ValueError(f"{system.name}: size takes a Hamiltonian or layers, and not a fixed gate")
    last = None if times is None else float(as_times(times).max())
    study = study_of(system, b, last, None)
    _check(study)
    wanted = time_grid(study, None, points)[0] if times is None else as_times(times)
    ends = np.unique(wanted)
    limits = {"max_bond": max_bond, "max_strings": max_strings}
    b = study.as_written("b")
    found = evolved_sizes(study.model, b, ends, study.scope.dims, tol, progress, **limits)
    error = np.maximum(found.mean_error, found.weight_error)
    by_time = (found.weights, found.mean, error, found.weight_error)
    weights, mean, error, weight_error = (pick(x, ends, wanted) for x in by_time)
    method = found.method.splitlines()[0]  # its caution follows from the errors
    result = OperatorSize(weights, mean, error, weight_error, wanted, method, inputs=found.record)
    return study.stamp(result)
