"""Every identity of the paper, one row each."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import circuit
from circuit.operators import Observable, hermitian_part, traceless
from circuit.runtime import (
    ENTRY_BYTES,
    Record,
    Result,
    errors_reported_elsewhere,
    progress_bar,
    require_memory,
    show,
    text_table,
    whole,
)
from otoclab._jobs._identities import IDENTITIES, Case, Skip, random_operator
from otoclab._studies import Study, StudyLike, as_study


@dataclass(frozen=True, eq=False)
class Row(Record):
    """`outcome` is "passed", "failed" or "skipped". Residuals are for operators of norm 1."""

    model: str
    identity: str
    first: str
    second: str
    residual: float
    tolerance: float
    outcome: str
    reason: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    rows: tuple[Row, ...]
    passed: bool
    seed: int

    def summary(self) -> str:
        header = ["model", "identity", "this", "against", "residual", "tolerance", "outcome"]
        cells = [
            [
                *(row.model, row.identity, row.first, row.second),
                *(show(row.residual, 2), show(row.tolerance, 2)),
                row.outcome + (f": {row.reason}" if row.reason else ""),
            ]
            for row in self.rows
        ]
        outcomes = [row.outcome for row in self.rows]
        counts = [f"{outcomes.count(name)} {name}" for name in ("passed", "failed", "skipped")]
        return f"{text_table(header, cells)}\n\nidentities: {', '.join(counts)}"


def _study_case(study: Study, seed: int) -> Case:
    require_memory("the observables", 6.0 * ENTRY_BYTES * study.model.dim**2)
    c, d = (x if y is None else y for x, y in ((study.a, study.c), (study.b, study.d)))
    a, b, c, d = (Observable(operator).matrix for operator in (study.a, study.b, c, d))
    return Case(study.name, study.model, a, b, c, d, study.time, study.replicas, seed)


def _random_case(seed: int) -> Case:
    """A qutrit with no symmetry that could hide a sign or a transpose."""
    draw = functools.partial(random_operator, np.random.default_rng(seed))
    couplings = [2 * traceless(hermitian_part(draw(2))) for _ in range(2)]
    h, *jumps = (hermitian_part(draw(3)) for _ in range(3))
    model = circuit.Model(h, jumps, circuit.Ancilla(couplings, hermitian_part(draw(2))))
    return Case("random", model, draw(3), draw(3), draw(3), draw(3), 0.7, 2, seed)


def _rows(case: Case) -> Iterator[Row]:
    for identity, first, second, check in IDENTITIES:
        names = (case.name, identity, first, second)
        try:
            with errors_reported_elsewhere():
                residual, tolerance = check(case)
        except (Skip, circuit.TooLargeError) as reason:
            yield Row(*names, math.nan, math.nan, "skipped", str(reason))
        else:
            yield Row(*names, residual, tolerance, "passed" if residual <= tolerance else "failed")


def validate(
    study: StudyLike | None = None, *, seed: int = 0, progress: bool = False
) -> Validation:
    """Checks each identity on a study, or on the qubit and a random complex model."""
    seed, given = whole("seed", seed, 0), as_study("qubit" if study is None else study)
    cases = [_study_case(given, seed), *([_random_case(seed)] if study is None else [])]
    rows = []
    with progress_bar(progress, "identities") as advance:
        for case in cases:
            for row in _rows(case):
                rows.append(row)
                advance(1 / len(cases) / len(IDENTITIES))
    passed = all(row.outcome != "failed" for row in rows)
    return given.stamp(Validation(tuple(rows), passed, seed))
