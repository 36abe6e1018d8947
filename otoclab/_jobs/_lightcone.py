"""The OTOC with A on each site in turn."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import circuit
import continuum
from circuit.replicas import commutator_squares, require_infinite_temperature, with_crossed_term
from continuum.local import mean_square, variance
from continuum.solving import Solution, needs_a_store, solve, solve_commutator
from otoccore.expressions import evaluate_each, sums_over_sites
from otoccore.methods import divides_out_a
from otoccore.operators import (
    Terms,
    as_matrix,
    has_a_matrix,
    nearly_same,
    same,
    support,
    traceless,
)
from otoccore.runtime import (
    CONE_TOL,
    OTOC,
    Array,
    Bath,
    NotGiven,
    Operator,
    OperatorLike,
    as_bath,
    as_tol,
    closed_record,
    real,
)
from otoccore.stores import limits_among
from otoccore.vectors import identity_like
from otoclab._jobs._distances import distance_caution, distances
from otoclab._jobs._front import Lightcone, with_front
from otoclab._jobs._locality import shared_bath_note, velocity_caution
from otoclab._jobs._otoc import Operators, solve_circuit
from otoclab._jobs._run import check_options, time_grid
from otoclab._jobs._too_large import require_a_way
from otoclab._studies import Study, located, study_of
from otoclab._workers import sampling_on


class _NotGivenText(str):
    """A default that can be told from the same text, given by the user."""


_A = _NotGivenText("Z[i]")
_POINTS = NotGiven(51)
_REDUCED_DECAYS = (
    "caution: the reduced OTOC and its commutator also fall where A decays, so decay moves this "
    "front; use --normalised, which divides it out"
)


def _moving_c(study: Study) -> str | None:
    """The study's C as an expression in i, or None if C is A."""
    written = study.spec.keys.get("c")
    if written is None or (isinstance(written, str) and written == study.spec.keys["a"]):
        return None
    if has_a_matrix(study.scope.dims) and same(study.a, study.c):
        return None
    if isinstance(written, str) and sums_over_sites(written, study.scope):
        return written
    raise ValueError(
        f"{study.name}: the study's c stays in one place, so it cannot move with A; give C's "
        "expression in i too, as in --a 'Sm[i]' --c 'Sp[i]'"
    )


def _placed(study: Study, a: str, c: str | None) -> dict[int, list[Operator]]:
    """[A] or [A, C] at each site where they fit."""
    found = []
    for name, text in {"a": a, "c": c}.items():
        with located(name):
            found += [] if text is None else [evaluate_each(text, study.scope, keep_terms=True)]
    placed = {site: [x[site] for x in found] for site in found[0] if site in found[-1]}
    if not placed:
        raise ValueError(f"a = {a} and c = {c} fit on no site together")
    return placed


def _for_its_sites(study: Study, a: str) -> str:
    has_no_z = set(study.scope.dims) != {2} and "Z" not in study.scope.operators
    return "Sz[i]" if a == "Z[i]" and has_no_z else str(a)


def _is_in_the_cone(study: Study, a: str) -> bool:
    """Whether the study's own A is this expression, on some site or summed over them."""
    if "a" not in study.spec.keys:  # that of a model or a circuit has none
        return True
    own = study.as_written("a")
    with located("a"):
        by_site = evaluate_each(a, study.scope, keep_terms=True)
    sites = set(support(own, study.scope.dims))
    nearby = [x for site, x in by_site.items() if site in sites]
    written = study.spec.keys["a"]
    return (isinstance(written, str) and written == a) or any(nearly_same(own, x) for x in nearby)


def warn_of_unused_in_a_cone(study: Study, a: str, commutator: bool) -> None:
    """Warns of the study's operators that a cone with these options leaves out."""
    moving = _for_its_sites(study, a)
    if isinstance(a, _NotGivenText) and not _is_in_the_cone(study, moving):
        warnings.warn(
            f"{study.name}: the cone has A = {moving}, and does not use the study's a; give A at "
            f"the site i, as in --a 'X[i]', or --a '{moving}' to keep this one",
            stacklevel=3,
        )
    if commutator and study.spec.keys.keys() & set("cd"):
        warnings.warn(
            f"{study.name}: the squared commutator does not use the study's c or d", stacklevel=3
        )


def as_moving_a(given: Any, a: str) -> str:
    """The A of a cone in a sweep that varies the study's a, and has the option `a`."""
    if not isinstance(a, _NotGivenText):
        raise ValueError("a is varied, and also given as the option --a; leave out one of them")
    if not isinstance(given, str) or not re.search(r"\bi\b", given):
        raise ValueError(
            "a cone puts A on each site in turn, so each value of a must be written in the site i, "
            "as in --vary 'a=X[i],Z[i]'"
        )
    return given


def _word(study: Study, a: str, c: str | None, commutator: bool) -> str:
    keys = study.spec.keys
    operators = {"A": a, "B": keys["b"], "C": c, "D": None if commutator else keys.get("d")}
    word = f"A(t) B {'C' if c else 'A'}(t) {'D' if 'd' in keys else 'B'}"
    named = [
        f"{name} = {x if isinstance(x, str) else 'a matrix'}"
        for name, x in operators.items()
        if x is not None
    ]
    word = word if study.replicas == 2 else f"(A(t) B)^{study.replicas}"
    word = "[A(t), B]† [A(t), B]" if commutator else word
    if "state" in keys:
        named.append("in the state")
    return f"⟨{word}⟩ with {', '.join(named)}"


def _from_rows(each: Iterable[tuple[Array, Array, Array]], study: Study) -> Solution:
    """From (full, reduced, error) for each case. A cone needs neither a method nor a record."""
    full, reduced, error = map(np.array, zip(*each, strict=True))
    closed = (study.gate or study.model).closed
    return Solution(full, reduced, full - reduced, error, "", closed, dict)


def _of_the_limit(
    study: Study,
    cases: list[list[Operator]],
    times: Array,
    commutator: bool,
    settings: dict[str, Any],
) -> Solution:
    options = dict(settings)
    progress = options.pop("progress")
    problem = study.problem(times, cases, **options)
    if not commutator:
        return solve(problem, progress)
    if needs_a_store(problem):
        return solve_commutator(replace(problem, d=None, wants_reduced=False), progress)
    own = {name: settings[name] for name in ("bath", "tol", "normalised", "progress")}
    own["state"] = problem.state
    each = (continuum.squared_commutator(study.model, a, problem.b, times, **own) for (a,) in cases)
    return _from_rows(((x.full, x.reduced, x.error) for x in each), study)


def _check_a_commutator(study: Study, c: str | None, dt: float | None, normalised: bool) -> None:
    if c is not None or study.replicas != 2:
        raise ValueError("the squared commutator has only A and B; leave out c and replicas")
    if study.backward is not None:
        raise ValueError(
            "the squared commutator is for an exact reversal; leave out backward, or use "
            "--normalised in place of --commutator"
        )
    if not normalised:
        return
    require_infinite_temperature(study.spec.keys.get("state"))
    if dt is not None or study.gate is not None:
        raise ValueError(
            "the normalised commutator is only for the limit; for a circuit, use --normalised in "
            "place of --commutator"
        )


def _commutator_of_the_circuit(
    study: Study, a: Operator, gate: circuit.Gate, steps: Array, settings: dict[str, Any]
) -> tuple[Array, Array, Array]:
    finer = {"bath": settings["bath"], "tol": settings["tol"] / 4, "progress": settings["progress"]}

    def word(a_side: list[Operator], b_side: list[Operator], state: Any) -> OTOC:
        return circuit.moment(gate, a_side, b_side, steps, state=state, **finer)

    crossed = word([a.conj().T, a], [study.b.conj().T, study.b], study.state)
    return with_crossed_term(commutator_squares(word, gate, a, study.b, study.state), crossed)


def _mean_square(operator: Operator) -> float:
    """‖X‖² = tr X†X / D."""
    if isinstance(operator, Terms):
        return mean_square(operator)
    return float((abs(operator) ** 2).sum() / operator.shape[0])


def _variance(operator: Operator) -> float:
    if isinstance(operator, Terms):
        return variance(operator)
    return _mean_square(traceless(operator))


def _saturation(a: Operator, b: Operator, bath: Bath, normalised: bool) -> float:
    """The squared commutator of an A and a B that are free."""
    divisor = _mean_square(a if divides_out_a(bath, 2) else b) if normalised else 1.0
    return 2 * _variance(a) * _variance(b) / divisor


def check_cone_options(gate: bool, options: Mapping[str, Any]) -> None:
    """The faults that show from the kind of study alone."""
    if options.get("samples") is not None and (gate or options["dt"] is not None):
        raise ValueError("a cone's samples are of the limit; leave out samples, or dt and any gate")
    if options.get("samples") is not None and options["commutator"]:
        raise ValueError(
            "the squared commutator is not sampled; leave out --commutator. For Pauli strings "
            "it is 2 − 2 × the OTOC"
        )
    check_options(gate, False, {"samples": None, "seed": None, **options})


def lightcone(
    study: Any,
    *,
    a: str = _A,
    b: OperatorLike | None = None,
    c: str | None = None,
    time: float | None = None,
    state: OperatorLike | None = None,
    points: int = _POINTS,
    dt: float | None = None,
    threshold: float = 0.9,
    bath: Bath = "infinite",
    tol: float = CONE_TOL,
    normalised: bool = False,
    commutator: bool = False,
    reduced: bool = True,
    backward: Any = None,
    max_bond: int | None = None,
    max_strings: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Lightcone:
    """⟨A_i(t) B C_i(t) D⟩ for every site i, with the front's arrival times and its velocity.

    Args:
        study: any system that `otoc` takes. A study's B, D, replicas and state are used, and not
            its A. For a model or a circuit, distances follow the pairs that it couples.
        b, time, state: they replace the study's own. A model needs the first two, and a circuit B.
        a: an expression in the site i. The default is Sz[i] where the sites are not qubits, and
            warns if the study's own A is no such operator.
        c: C's expression in i. By default C is A, or the study's `c` if that is written in i.
        points: how many times, from 0 to the study's. A cycle's default is whole cycles.
        dt: runs the circuit with this time step, in place of the limit.
        threshold: the share of its first value at which the OTOC marks the front.
        bath: "scrambling", "fresh", "echo", "reduced", or for the circuit a dimension d_E.
        tol: the error to aim for, for operators of norm 1. With memory, the default is 1e-6.
        normalised: divides by the value with every A replaced by 1; or for the bath "reduced",
            with every B. For the commutator, see `continuum.squared_commutator`.
        commutator: gives ⟨[A_i(t), B]† [A_i(t), B]⟩, whose front is where it rises.
        reduced: whether to give the reduced OTOC too. It takes an evolution for each site, so
            an echo's cone is much quicker without it.
        backward: as in `otoc`.
        max_bond: selects matrix products with at most this bond, for a long open chain. The cone
            then has no `reduced`, and its front ends where the error passes 0.05.
        max_strings: the same with Pauli strings, at most so many, for any graph of qubits.
        samples, seed, scheduler: as in `otoc`, for the limit. The cone then has no `reduced`.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `Lightcone`.

    >>> round(otoclab.lightcone("kicked").velocity, 6)  # a dual-unitary circuit
    1.0
    """
    study = study_of(study, b, time, state, backward)
    limits = limits_among({"max_bond": max_bond, "max_strings": max_strings})
    study.check_bath(as_bath(bath), **limits)
    tol = as_tol(tol, study.has_memory)
    options = {"dt": dt, "bath": bath, "points": points, "samples": samples, "seed": seed}
    options |= {"commutator": commutator, **limits}
    check_cone_options(study.model is None, options)
    sampling = sampling_on(scheduler, samples, seed)
    if not 0 < real("threshold", threshold) < 1:
        raise ValueError(f"threshold must lie between 0 and 1, got {threshold}")
    if bath == "reduced" and not reduced:
        warnings.warn(
            "with the bath 'reduced' the cone is the reduced OTOC itself, so --no-reduced "
            "(reduced=False) saves nothing; leave out one of the two",
            stacklevel=2,
        )
    if study.sites is None or math.prod(study.scope.dims) != study.dim:
        raise ValueError(f"{study.name}: a light cone needs a chain; give its sites, and their dim")
    require_a_way(study, options)
    warn_of_unused_in_a_cone(study, a, commutator)
    a = _for_its_sites(study, a)
    if commutator:
        _check_a_commutator(study, c, dt, normalised)
    c = _moving_c(study) if c is None and not commutator else c
    placed = _placed(study, a, c)
    bath = as_bath(bath)
    times, steps = time_grid(study, dt, points)
    # A store takes an evolution for each site to give the reduced OTOC, and a long chain has many.
    is_selected = bool(limits) or sampling is not None
    reduced = reduced and not is_selected and (has_a_matrix(study.scope.dims) or not commutator)
    settings: dict[str, Any] = {"bath": bath, "tol": tol, "progress": progress}
    settings |= {"normalised": normalised, "wants_reduced": reduced}
    cases = [*placed.values()]
    may_decay = bath == "echo" and not normalised
    if may_decay:  # the same evolution gives the echo without A
        cases.append([identity_like(x) for x in cases[0]])
    if steps is None:
        settings |= {"sampling": sampling, **limits}
        rows = _of_the_limit(study, cases, times, commutator, settings)
    elif commutator:
        each = partial(_commutator_of_the_circuit, study, gate=study.gate_at(dt), steps=steps)
        rows = _from_rows((each(as_matrix(x), settings=settings) for (x,) in cases), study)
    else:
        word = Operators(cases, study.b, study.d, study.replicas, study.state)
        rows = solve_circuit(study.gate_at(dt), word, steps, study.backward_at(dt), **settings)
    closed = rows.closed
    on_sites = slice(len(placed))
    without_a = rows.full[-1] if may_decay else None
    normalisation = without_a
    saturation = None
    if commutator:
        own_b = study.as_written("b")
        saturation = np.array([_saturation(x, own_b, bath, normalised) for (x,) in placed.values()])
        if without_a is not None:  # decay alone raises the commutator, as it lowers the echo
            normalisation = 1 - without_a / (2 * _variance(own_b) or 1.0)
    sites = np.array(list(placed))
    inputs = {"a": a, "dt": dt, "bath": bath, "tol": float(tol), "replicas": study.replicas}
    inputs |= closed_record(closed)
    if c:
        inputs["c"] = c
    inputs |= limits
    if sampling:
        inputs |= {"samples": sampling.samples, "seed": sampling.seed}
    if normalised:
        inputs["normalised"] = normalised
    if commutator:
        inputs["quantity"] = "squared commutator"
    shows_decay = bath == "reduced" and not (closed or normalised)
    of_decay = _REDUCED_DECAYS if shows_decay else ""
    of_distances = distance_caution(study)
    cone = Lightcone(
        sites=sites,
        distances=distances(study, {site: x[0] for site, x in placed.items()}),
        times=times,
        full=rows.full[on_sites],
        reduced=rows.reduced[on_sites] if reduced else None,
        error=rows.error[on_sites],
        threshold=float(threshold),
        arrival=sites * np.nan,
        velocity=None,
        velocity_error=None,
        message="",
        word=_word(study, a, c, commutator),
        saturation=saturation,
        trusted_error=None if rows.trusted_error is None else rows.trusted_error[on_sites],
        normalisation=None if closed else normalisation,
        caution="; ".join(filter(None, [velocity_caution(study, bath), of_decay, of_distances])),
        grid=study.scope.lattice.grid if study.scope.lattice else (),
        note=shared_bath_note(study, bath),
        inputs=inputs,
    )
    cone = with_front(cone, study.gate is not None)
    if of_distances and cone.velocity is not None:
        warnings.warn(f"{study.name}: {of_distances.removeprefix('caution: ')}", stacklevel=2)
    stamped: Lightcone = study.stamp(cone)
    return stamped
