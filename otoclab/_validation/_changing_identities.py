"""The identities that hold for a drive or a cycle as a whole, in the form of `_identities`."""

from collections.abc import Callable
from typing import Any

import numpy as np

import continuum
from otoccore.runtime import Bath, forcing
from otoclab._validation._case import FORMULA_TOLERANCE, Case, Outcome
from otoclab._validation._identities import extrapolated


def _circuit_limit(bath: Bath) -> Callable[[Case], Outcome]:
    def check(case: Case) -> Outcome:
        case.at_most(8, "a quick extrapolation")
        system: Any = case.changing
        a, b, c, d = case.perturbed
        return extrapolated(
            continuum.converge(system, a, b, case.time, c=c, d=d, bath=bath, tol=1e-7)
        )

    return check


def one_pass(case: Case) -> Outcome:
    case.needs_one_bath()
    case.at_most(8, "the replicated state")
    system: Any = case.changing
    a, b, c, d = case.perturbed
    results = []
    for method in ("replicated state", "evolution" if system.closed else "piecewise quadrature"):
        with forcing(method):
            results.append(continuum.otoc(system, a, b, [case.time / 3, case.time], c=c, d=d))
    first, second = results
    allowed = FORMULA_TOLERANCE + float((first.error + second.error).max())
    return float(abs(first.full - second.full).max()), allowed


def product_rule(case: Case) -> Outcome:
    case.at_most(64, "a quick check")
    system: Any = case.changing
    a, _, c, d = case.perturbed
    found = continuum.otoc(system, a, np.eye(len(a)), case.time, c=c, d=d)
    expected = continuum.correlator(system, a @ c, d, case.time)
    return float(abs(found.full - expected)), FORMULA_TOLERANCE + 2 * float(found.error)


# (identity, first route, second route, check)
CHANGING_IDENTITIES: list[tuple[str, str, str, Callable[[Case], Outcome]]] = [
    ("limit in time", "circuit, extrapolated", "formula", _circuit_limit("infinite")),
    ("echo in time", "circuit, extrapolated", "nested channels", _circuit_limit("echo")),
    ("one pass", "replicated state", "formula", one_pass),
    ("product rule in time", "⟨A(t) C(t) D⟩", "⟨(AC)(t) D⟩", product_rule),
]
