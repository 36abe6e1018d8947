"""Every identity of the paper, one row each."""

from __future__ import annotations

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import circuit
from otoccore.operators import Observable, hermitian_part, traceless
from otoccore.runtime import (
    Record,
    Result,
    Rows,
    errors_reported_elsewhere,
    progress_bar,
    show,
    text_table,
    whole,
)
from otoclab._studies import Study, StudyLike, as_study, build
from otoclab._validation._bath_checks import BATH_CHECKS
from otoclab._validation._case import FORMULA_TOLERANCE, Case, Skip, TooLarge, random_operator
from otoclab._validation._changing_identities import CHANGING_IDENTITIES
from otoclab._validation._decay_checks import DECAY_CHECKS
from otoclab._validation._identities import IDENTITIES
from otoclab._validation._memory_checks import MEMORY_CHECKS, MEMORY_IDENTITIES
from otoclab._validation._method_checks import METHOD_CHECKS
from otoclab._validation._sampling_checks import SAMPLING_CHECKS
from otoclab._validation._store_checks import CHAIN_CHECKS, STRING_CHECKS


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
    """The identities' outcomes, from `validate`.

    Attributes:
        rows: each with its `identity`, `residual`, `tolerance` and `outcome`. Its `reason` says why
            it was skipped, or that it ran on a shorter chain.
        passed: whether no row failed.
        seed: of the random draws.

    >>> otoclab.validate(otoclab.study("kicked", sites=1)).rows[0].identity
    'Haar average'
    """

    rows: tuple[Row, ...]
    passed: bool
    seed: int

    def table_rows(self) -> Rows:
        return map(vars, self.rows)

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


_LARGEST = 1024  # no row takes more states than this


def _most_open_time(system: circuit.Model | circuit.Cycle, time: float) -> float:
    """Of a few times, that at which the jumps are strongest."""
    pieces = system.pieces_until(min(time, getattr(system, "period", time)))[:16]
    times = [
        start + share * min(duration, time - start)
        for _, start, duration in pieces
        for share in (0.43, 0.1, 0.8)
    ]
    return max(times, key=lambda t: system.at(t).damping)


def _case(study: Study, seed: int) -> Case:
    c = study.a if study.c is None else study.c
    d = study.b if study.d is None else study.d
    a, b, c, d = (Observable(operator).matrix for operator in (study.a, study.b, c, d))
    case = Case(study.name, study.gate or study.model, a, b, c, d, study.time, study.replicas, seed)
    if study.gate and not study.gate.constant:
        return replace(case, system=study.gate.at(0))
    if study.model and not study.model.constant:
        frozen = study.model.at(_most_open_time(study.model, study.time))
        return replace(case, system=frozen, changing=study.model)
    return case


def _shorter(study: Study, sites: int) -> Study | None:
    """The study on fewer sites. If its own A and B do not fit there, they move to the ends."""
    spec = study.spec.resized(sites).without_state()
    keys = spec.keys
    moved = {k: v for k, v in keys.items() if k not in ("c", "d")} | {
        "a": "Sx[L] + Sz[L]",
        "b": "Sy1 + Sz1",
    }
    for attempt in (keys, moved):
        with contextlib.suppress(ValueError):
            if (found := build(replace(spec, keys=attempt))).dim < study.dim:
                return found
    return None


def _cases(study: Study, seed: int) -> list[tuple[str, Case]]:
    """The study and its shorter chains, longest first, each with what a row says of it."""
    found = [("", _case(study, seed))] if study.dim <= _LARGEST else []
    for sites in range((study.sites or 0) - 1, 0, -1):
        if math.prod(study.scope.dims_of(sites)) <= _LARGEST and (chain := _shorter(study, sites)):
            where = f"on a shorter chain of {sites} {'sites' if sites > 1 else 'site'}"
            if chain.spec.keys["a"] is not study.spec.keys["a"]:
                where += ", with A and B at its ends"
            found.append((where, _case(chain, seed)))
    return found


def _random_case(seed: int) -> Case:
    """A qutrit with no symmetry that could hide a sign or a transpose."""
    draw = functools.partial(random_operator, np.random.default_rng(seed))
    couplings = [2 * traceless(hermitian_part(draw(2))) for _ in range(2)]
    h, *jumps = (hermitian_part(draw(3)) for _ in range(3))
    model = circuit.Model(
        h, jumps, circuit.Ancilla(couplings, hermitian_part(draw(2))), convention="paper"
    )
    return Case("random", model, draw(3), draw(3), draw(3), draw(3), 0.7, 2, seed)


def _rows(name: str, cases: list[tuple[str, Case]], identities: list[Any]) -> Iterator[Row]:
    for *identity, check in identities:
        names = (name, identity[0], identity[1], identity[2])
        reasons = []
        for where, case in cases:
            try:
                with errors_reported_elsewhere():
                    residual, tolerance = check(case)
            except (TooLarge, circuit.TooLargeError) as reason:
                reasons.append(str(reason))
                continue
            except Skip as reason:
                yield Row(
                    *names,
                    math.nan,
                    math.nan,
                    "skipped",
                    ", ".join(filter(None, [str(reason), where])),
                )
                break
            yield Row(
                *names, residual, tolerance, "passed" if residual <= tolerance else "failed", where
            )
            break
        else:
            reasons.append(f"no row takes D > {_LARGEST}, and the study has no shorter chain")
            yield Row(*names, math.nan, math.nan, "skipped", reasons[0])


def _own_rows(seed: int) -> Iterator[Row]:
    """Those that bring their own models."""
    by_model = {"decay": DECAY_CHECKS, "environments": BATH_CHECKS, "chain": CHAIN_CHECKS}
    by_model |= {"lattice": STRING_CHECKS, "memory": MEMORY_CHECKS, "sampling": SAMPLING_CHECKS}
    for model, checks in by_model.items():
        for identity, first, second, on_own_model in checks:
            residual, tolerance = on_own_model(seed)
            outcome = "passed" if residual <= tolerance else "failed"
            yield Row(model, identity, first, second, residual, tolerance, outcome)
    for name, forced_names, other, check in METHOD_CHECKS:
        try:
            residual = float(check(forced_names))
        except LookupError:  # the method was not offered, so something has misread the model
            residual = math.inf
        how = ", ".join(forced_names) or "as it is"
        outcome = "passed" if residual <= FORMULA_TOLERANCE else "failed"
        yield Row("methods", name, how, other, residual, FORMULA_TOLERANCE, outcome)


def validate(
    study: StudyLike | None = None, *, seed: int = 0, progress: bool = False
) -> Validation:
    """Computes each identity behind the formula along two routes.

    Args:
        study: a `Study`, a name or a path; by default the qubit, a random complex model,
            models with decay, two baths or memory, and every fast method and sampler on its own.
            A drive or a cycle is checked as a whole, and at the time at which its jumps are
            strongest.
        seed: of the random draws.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `Validation`.

    >>> otoclab.validate(otoclab.study("kicked", sites=1)).passed
    True
    """
    seed = whole("seed", seed, 0)
    written = given = as_study("qubit" if study is None else study)
    if written.backward is not None:
        warnings.warn(f"{written.name}: validate does not use [backward]", stacklevel=2)
    if written.backward is not None or written.has_memory:
        name = f"{written.name}, without memory" if written.has_memory else written.name
        given = build(replace(written.spec.with_the_papers_bath(), origin=name))
    sizes = _cases(given, seed)
    # (what a row calls the model, its cases, the identities)
    groups = [(given.name, sizes, IDENTITIES)]
    if study is None:
        groups.append(("random", [("", _random_case(seed))], IDENTITIES))
    elif given.gate and not given.gate.constant:
        groups = [(f"{given.name}, its first gate", sizes, IDENTITIES)]
    elif given.model and not given.model.constant:
        groups = [
            (given.name, sizes, CHANGING_IDENTITIES),
            (f"{given.name}, at one time", sizes, IDENTITIES),
        ]
    if written.model and written.model.has_memory:
        groups.append((written.name, _cases(written, seed), MEMORY_IDENTITIES))
    rows = []
    with progress_bar(progress, "identities") as advance:
        for group in groups:
            for row in _rows(*group):
                rows.append(row)
                advance(1 / sum(len(identities) for _, _, identities in groups))
        with errors_reported_elsewhere():
            rows += _own_rows(seed) if study is None else []
    passed = all(row.outcome != "failed" for row in rows)
    return written.stamp(Validation(tuple(rows), passed, seed))
