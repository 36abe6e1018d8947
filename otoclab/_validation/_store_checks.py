"""Matrix products against the exact methods, on a chain so short that every bond fits."""

from collections.abc import Callable
from typing import Any

import circuit
import continuum
from otoclab._validation._case import Outcome

_SITES = 4
_HAMILTONIAN = "0.8*X[i]*Y[i+1] + 0.3*i*Z[i] + 0.5*X[i]"
_JUMPS = ("0.5*Sm1", "0.6*Z3")
_LARGEST_ERROR = 3e-3  # a row must not pass on a stated error that is too large to test anything


def _against_exact(function: Any, closed: bool = False, **options: Any) -> Callable[[int], Outcome]:
    def check(seed: int) -> Outcome:
        texts = (_HAMILTONIAN, "Sp3 + 0.4*Z2", "Y2", *(() if closed else _JUMPS))
        h, a, b, *jumps = (circuit.terms(text, _SITES) for text in texts)
        arguments = (circuit.Model(h, jumps, convention="textbook"), a, b, 0.6)
        found = function(*arguments, state="0110", max_bond=16, tol=1e-3, **options)
        exact = function(*arguments, state="0110", **options)
        return float(abs(found.full - exact.full)), min(float(found.error), _LARGEST_ERROR)

    return check


_QUANTITIES = {
    "correlator": _against_exact(continuum.otoc, replicas=1),
    "closed OTOC": _against_exact(continuum.otoc, closed=True),
    "reduced OTOC": _against_exact(continuum.otoc, bath="reduced"),
    "echo": _against_exact(continuum.otoc, bath="echo"),
    "normalised echo": _against_exact(continuum.otoc, bath="echo", normalised=True),
    "scrambling bath": _against_exact(continuum.otoc),
    "squared commutator": _against_exact(continuum.squared_commutator, bath="echo"),
}
# (identity, first route, second route, check)
CHAIN_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    (name, "matrix products", "D×D operators", check) for name, check in _QUANTITIES.items()
]
