"""Layers of gates by local maps, against the same circuit written as whole Hamiltonians."""

from typing import Any

import circuit
import continuum
from otoccore.operators import placed
from otoccore.runtime import Bath, forcing
from otoclab._validation._case import Check, MethodCheck

_LOCAL = "with local maps"
_STORE = "whole coefficients"
_SITES = 3
_JUMPS = ("0.4*Sm1", "0.3*Z1", "0.3*X2*Y3")
# Each gate is exp(−iH), on these sites in this order.
_GATES = {(3, 1): "0.8*X1*Y2 + 0.5*Z1 + 0.3*Y1*Z2", (1, 2): "0.7*Y1*X2 - 0.6*X2 + 0.4*Z1*Z2"}


def _layers(bath: Bath, k: int = 2) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        from scipy.linalg import expm

        jumps = [circuit.pauli(text, _SITES) for text in _JUMPS]
        noise = circuit.Model(0 * jumps[0], jumps, convention="textbook")
        layers = []
        pieces = []
        for sites, text in _GATES.items():
            h = circuit.pauli(text, 2).toarray()
            layers.append(circuit.Layer({sites: expm(-1j * h)}, _SITES, jumps))
            whole = circuit.Model(placed(h, sites, (2,) * _SITES), convention="textbook")
            pieces += [(whole, 1.0), (noise, 1.0)]
        a, b = (circuit.pauli(text, _SITES) for text in ("Y2", "Sp3 + 0.3*X1"))
        options: Any = {"bath": bath, "replicas": k, "state": "+r0"}
        with forcing(*names):
            found = continuum.otoc(circuit.Cycle(layers), a, b, 2.5, **options)
        # Two and a half layers hold three gates, each of which takes the time 1 here.
        return abs(found.full - continuum.otoc(circuit.Cycle(pieces), a, b, 5.5, **options).full)

    return check


LAYER_CHECKS: list[MethodCheck] = [
    ("layers", (_LOCAL, "local quadrature"), "whole Hamiltonians", _layers("infinite")),
    ("layers, echo", (_STORE,), "whole Hamiltonians", _layers("echo")),
    ("layers", (_STORE,), "whole Hamiltonians", _layers("infinite")),
    ("layers, k = 3", (_LOCAL, "echo", "local maps"), "whole Hamiltonians", _layers("echo", 3)),
]
