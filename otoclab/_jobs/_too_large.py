"""Advice for a study that is too large: only what keeps its quantity, and would be accepted."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import circuit
from circuit.engines import bath_for
from continuum.solving import can_sample, exact_store_plan, plan_on_selected
from otoccore.operators import has_a_matrix, require_a_matrix
from otoccore.runtime import (
    SMALLER,
    WITH_A_LIMIT,
    WITH_SAMPLES,
    Array,
    Bath,
    TooLargeError,
    can_be_sampled,
    memory_limit,
    several_baths_note,
    whole,
)
from otoccore.stores import limits_among, selected_store
from otoclab._studies import Study

_OF_THE_CIRCUIT = ("dt", "states", "cumulants")
_SAMPLED_BATH = 4
_TIME_STEPS = (0.1, 0.05, 0.02, 0.01)


def check_limits(options: Mapping[str, Any]) -> None:
    """The faults of max_bond or max_strings that show from the options alone."""
    if not (limits := limits_among(options)):
        return
    keyword = selected_store(limits).keyword
    whole(keyword, options[keyword], 2)
    if others := " and ".join(_of_the_circuit(options)):
        raise ValueError(
            f"{keyword} gives the limit's OTOC alone; leave out {others}, or {keyword}"
        )


def _of_the_circuit(options: Mapping[str, Any]) -> list[str]:
    """The options that were given, and that no store can serve."""
    given = (name for name, value in options.items() if value is not None and value is not False)
    return [name for name in given if name in _OF_THE_CIRCUIT]


def _require_its_kind_of_study(study: Study, keyword: str) -> None:
    study.model_for(keyword)
    lattice = study.scope.lattice
    if keyword == "max_bond" and lattice and any(j - i > 1 for i, j in lattice.edges):
        raise ValueError(f"{study.name}: max_bond needs an open chain, and this is a lattice")


def _takes(keyword: str, study: Study, options: Mapping[str, Any]) -> bool:
    """Whether a job with these options would be accepted with this store's keyword too."""
    if options.get("samples") is not None:
        return False
    try:
        check_limits({**options, keyword: 2})
        _require_its_kind_of_study(study, keyword)
        own = {"bath": options["bath"], "normalised": options.get("normalised"), keyword: 2}
        plan_on_selected(study.problem(np.array([study.time]), **own))
    except (ValueError, TooLargeError):
        return False
    return True


def vector_bytes(study: Study, dt: float | None, bath: int) -> float:
    """What the circuit on states holds, roughly."""
    ancillas = study.gate_at(dt).ancillas
    return 400.0 * study.dim * math.prod(x.dim * bath for x in ancillas)


def _can_sample(study: Study, times: Array, dt: float | None, bath: int) -> bool:
    try:
        if dt:
            for time in times:
                circuit.steps_for(time, dt)  # it refuses a time that is no whole number of steps
        bath_for(study.gate_at(dt), bath)
        return vector_bytes(study, dt, bath) <= memory_limit()
    except (ValueError, TooLargeError):
        return False


def _sampling(study: Study, times: Array, options: Mapping[str, Any]) -> str:
    """How to sample this run; or "" if that cannot be done."""
    bath = options["bath"]
    if not can_be_sampled(bath) or options["normalised"] or options["cumulants"]:
        return ""
    needs_a_step = options["dt"] is None and not study.gate
    size = bath if isinstance(bath, int) else _SAMPLED_BATH
    steps_to_try = [*_TIME_STEPS, study.time / 100] if needs_a_step else [options["dt"]]
    for dt in steps_to_try:
        if not _can_sample(study, times, dt, size):
            continue
        flags = f"--states --dt {dt:.12g}" if needs_a_step else "--states"
        if isinstance(bath, int):
            return f"add {flags}, which samples the circuit on states"
        return (
            f"add {flags} --bath {size}, which samples the circuit on states. That has a bias, "
            "which falls as the bath grows and the step shrinks"
        )
    return ""


def _takes_samples(study: Study, options: Mapping[str, Any], times: Array | None) -> bool:
    """Whether a job with these options would be accepted with `samples` too."""
    if _of_the_circuit(options) or options.get("samples") or options.get("commutator"):
        return False
    own = {"bath": options["bath"], "normalised": options.get("normalised")}
    try:
        return can_sample(study.problem(np.array([study.time]) if times is None else times, **own))
    except (ValueError, TooLargeError):
        return False


def advice(study: Study, options: Mapping[str, Any], times: Array | None = None) -> str:
    """For a job with these options. Only a run has `times`, and can draw circuits."""
    bath: Bath = options["bath"]
    found = [SMALLER]
    found += [text for keyword, text in WITH_A_LIMIT.items() if _takes(keyword, study, options)]
    if _takes_samples(study, options, times):
        found.append(WITH_SAMPLES)
    fits_a_matrix = has_a_matrix(study.scope.dims)
    if times is not None and fits_a_matrix and (sampling := _sampling(study, times, options)):
        found.append(sampling)
    several = fits_a_matrix and study.several_baths and can_be_sampled(bath)
    return "; or ".join(found) + several_baths_note(several)


def _fits_a_store(study: Study, options: Mapping[str, Any]) -> bool:
    """Whether a store or state vectors take this kind of job. They refuse a wide cone when run."""
    if _of_the_circuit(options):
        return False
    if options.get("samples") is not None:
        return True
    try:
        problem = study.problem(np.array([study.time]), bath=options["bath"])
    except ValueError:
        return False
    try:
        return exact_store_plan(problem) is not None
    except TooLargeError:
        return False


def require_a_way(study: Study, options: Mapping[str, Any]) -> None:
    """Refuses a study that has no D×D matrices, unless a store takes it."""
    if limits := limits_among(options):
        return _require_its_kind_of_study(study, selected_store(limits).keyword)
    if has_a_matrix(study.scope.dims):
        return
    if not _fits_a_store(study, options):
        require_a_matrix(study.scope.dims, advice(study, options))
