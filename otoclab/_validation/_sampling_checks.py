"""Each sampler against the exact methods, with which it shares only the reading of the model."""

from collections.abc import Callable, Sequence
from typing import Any

import circuit
import continuum
from otoccore.runtime import forcing
from otoclab._validation._case import FORMULA_TOLERANCE, Outcome

_SITES = 2
_HAMILTONIAN = "0.8*X1*Y2 + 0.3*Z1 + 0.5*X2"
_DEPHASING = ("0.6*Z1", "0.7*X2")
_DECAY = ("0.9*Sm1", "0.5*Z2")
_STRONG = ("1.5*Z1", "1.5*X2")  # in its row, fresh ancillas would be off by 0.3
_TIME = 0.8
_SAMPLES = 200
_LARGEST_ERROR = 0.06  # a row must not pass on a stated error that is too large to test anything


def _arguments(
    jumps: Sequence[str], a: str, b: str, hamiltonian: str = _HAMILTONIAN
) -> tuple[Any, ...]:
    h, first, second, *noise = (circuit.terms(x, _SITES) for x in (hamiltonian, a, b, *jumps))
    model = circuit.Model(h, noise, environments="separate", convention="textbook")
    return model, first, second, _TIME


def _on_vectors(seed: int) -> Outcome:
    arguments = _arguments((), "Sp1 + 0.4*Z2", "Y2")
    with forcing("state vectors"):
        found = continuum.otoc(*arguments, state="0+", replicas=3)
    exact = continuum.otoc(*arguments, state="0+", replicas=3)
    return float(abs(found.full - exact.full)), FORMULA_TOLERANCE


def _sampled(jumps: Sequence[str], *texts: str, **options: Any) -> Callable[[int], Outcome]:
    def check(seed: int) -> Outcome:
        arguments = _arguments(jumps, *texts)
        found = continuum.otoc(*arguments, samples=_SAMPLES, seed=seed, **options)
        exact = continuum.otoc(*arguments, **options)
        return float(abs(found.full - exact.full)), 4 * min(float(found.error), _LARGEST_ERROR)

    return check


# (identity, first route, second route, check)
SAMPLING_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    (identity, route, "D×D operators", check)
    for identity, route, check in [
        ("closed, k = 3", "state vectors", _on_vectors),
        ("fresh ancillas", "white noise", _sampled(_DEPHASING, "X1", "X1", bath="fresh")),
        ("echo", "white noise", _sampled(_DEPHASING, "Z1", "Y2", bath="echo", state="0+")),
        ("echo with decay", "quantum jumps", _sampled(_DECAY, "Z2", "X1", bath="echo")),
        ("reduced OTOC", "quantum jumps", _sampled(_DECAY, "X1", "Z1", bath="reduced")),
        ("two baths", "jumps of the operator", _sampled(_STRONG, "X1", "X1", "2*X1 + Z1*Z2")),
    ]
]
