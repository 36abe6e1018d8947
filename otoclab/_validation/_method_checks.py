"""Every fast method and form, forced on a small model, against one that shares no code with it."""

import math
from typing import Any

import numpy as np

import circuit
import continuum
from continuum.methods import formula, third_moment
from otoccore.kernels import KERNELS
from otoccore.operators import dense, mean_product
from otoccore.runtime import Bath, forcing
from otoclab._validation._case import Check, MethodCheck, operators_of, unitaries
from otoclab._validation._layer_checks import LAYER_CHECKS
from otoclab._validation._model_checks import MODEL_CHECKS
from otoclab._validation._time_checks import TIME_CHECKS

_TOL = 1e-10
_HAMILTONIAN = "0.8*X1*Y2 + 0.5*Z1 - 0.3*X2 + 0.4*Z1*Z2"
# A diagonal jump acts through the kernels' mask, and the other through their products.
_JUMPS = ("0.5*Z1 + 0.2*Z2", "0.4*Y2 + 0.3*X1*X2")
_DECAY = ("0.5*Z1 + 0.2*Z2", "0.7*Sm2 + 0.3j*Sp1*X2", "0.4*Sp1")
_HERMITIAN = ("0.6*Y2 + 0.3*Z1 + 0.1", "0.5*X1 + 0.3*Y1*Z2 + 0.2")
_GENERAL = ("0.7*Sp2 + 0.3*Z1", "0.8*X1 + 0.2j*Y2", "0.6*Y1*Y2 + 0.4j", "0.9*Sm1 + 0.1")


def _model(jumps: tuple[str, ...] = _JUMPS) -> circuit.Model:
    return circuit.Model(circuit.pauli(_HAMILTONIAN, 2), operators_of(jumps), convention="paper")


def _formula(texts: tuple[str, ...], jumps: tuple[str, ...] = _JUMPS, points: int = 2) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        model = _model(jumps)
        a, b, c, d = (operators_of(texts) * 2)[:4]
        times = np.linspace(0, 1.7, points)
        with forcing(*names):
            found = continuum.otoc(model, a, b, times, c=c, d=d, tol=_TOL)
        expected = ["interpolated", *{"quick lines"}.intersection(names)] if points > 2 else []
        if not all(word in found.method for word in expected):  # its own checks refused it
            return math.inf
        n = points // 2
        plain = formula(dense(model.hamiltonian), operators_of(jumps), [a, b, c, d], times[n])
        return max(abs(found.reduced[n] - plain[0]), abs(found.correction[n] - plain[1]))

    return check


def _qubit() -> circuit.Model:
    h, *jumps = operators_of(("0.7*X1 + 0.4*Z1", "0.6*Z1", "0.4*Y1 + 0.3*X1"), 1)
    return circuit.Model(h, jumps, convention="paper")


def _third_moment(names: tuple[str, ...]) -> Any:
    model = _qubit()
    a, b = unitaries(2)
    with forcing(*names):
        found = continuum.otoc(model, a, b, 0.9, replicas=3, tol=_TOL)
    return abs(found.full - third_moment(model.hamiltonian, model.jumps, a, b, 0.9, 12))


def _higher_moment(k: int) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        operators = unitaries(2 * k)
        values = []
        for forced_names in (names, ("replicated state",)):
            with forcing(*forced_names):
                values.append(continuum.moment(_qubit(), operators[:k], operators[k:], 0.6).full)
        return abs(values[0] - values[1])

    return check


def _engine(engine: str, k: int, other: str, steps: int = 3, bath: Bath = "infinite") -> Check:
    def check(names: tuple[str, ...]) -> Any:
        operators = unitaries(2 * k)
        gate = _qubit().gate(0.6 / steps)
        arguments = (gate, operators[:k], operators[k:], steps)
        with forcing(*names):
            found = circuit.moment(*arguments, engine=engine, bath=bath)
        return abs(found.full - circuit.moment(*arguments, engine=other, bath=bath).full)

    return check


def _one_replica(jumps: tuple[str, ...]) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        from scipy.linalg import expm

        model = _model(jumps)
        a, b, _, _ = operators_of(_GENERAL)
        with forcing(*names):
            found = continuum.correlator(model, a, b, 1.7)
        moved = expm(1.7 * continuum.generator(model, replicas=1)) @ a.ravel()
        return abs(found - mean_product(moved.reshape(a.shape), b))

    return check


def _random_states(names: tuple[str, ...]) -> Any:
    values = []
    for forced_names in (names, ("eigenvectors",)):
        with forcing(*forced_names):
            arguments = (_model().hamiltonian, *operators_of(_GENERAL[:2]), 1.7)
            found = continuum.closed_otoc(*arguments, samples=3, seed=0, convention="paper")
            values.append(found.mean)
    return abs(values[0] - values[1])


def _fresh(jumps: tuple[str, ...]) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        a, b, c, d = operators_of(_GENERAL)
        values = []
        for forced_names in (names, ("replicated state",)):
            with forcing(*forced_names):
                values.append(continuum.otoc(_model(jumps), a, b, 0.6, c=c, d=d, bath="fresh").full)
        return abs(values[0] - values[1])

    return check


def _two_baths(names: tuple[str, ...]) -> Any:
    from scipy.linalg import expm

    h, a, b, *jumps = operators_of(("0.7*X1 + 0.4*Y1", "Sp1 + 0.3", "Y1", "0.8*Sm1", "0.6*Y1"), 1)
    model = circuit.Model(h, jumps, environments="separate", convention="paper")
    with forcing(*names):
        found = continuum.otoc(model, a, b, 0.6)
    initial, final = circuit.boundary_states(a, b, environments=2)
    return abs(found.full - final @ expm(0.6 * continuum.generator(model)) @ initial)


_STORED = ("quadrature", "stored series")
_ONE_JUMP = ("0.7*Y1*Z2",)
METHOD_CHECKS: list[MethodCheck] = [
    ("closed system", ("evolution",), "exp(t𝓛)", _one_replica(())),
    ("one replica", ("evolution", "stored series"), "exp(t𝓛)", _one_replica(_JUMPS)),
    *(
        (name, names, "plain formula", _formula(texts, jumps))
        for name, texts, jumps in (
            ("Hermitian", _HERMITIAN, _JUMPS),
            ("four operators", _GENERAL, _JUMPS),
            ("decay", _HERMITIAN, _DECAY),
        )
        for names in [
            ("quadrature", "plain integrand", "squared matrix"),
            *((*_STORED, "shared integrand", kernel) for kernel in KERNELS),
            ("quadrature", "streamed series", "compiled kernel"),
            ("doubling",),
            ("shared nodes",),
        ]
    ),
    *(
        (
            "one jump",
            (*_STORED, "two-level integrand", kernel),
            "plain formula",
            _formula(_HERMITIAN, _ONE_JUMP),
        )
        for kernel in ("numpy kernel", "compiled kernel")
    ),
    *(
        ("interpolation", ("quadrature", lines), "plain formula", _formula(_GENERAL, points=200))
        for lines in ("careful lines", "quick lines")
    ),
    *(
        ("k = 3", (name,), "plain hierarchy", _third_moment)
        for name in ("hierarchy", "replicated matrix", "replicated state")
    ),
    ("k = 4", ("hierarchy", "compiled kernel"), "replicated state", _higher_moment(4)),
    ("k = 5", ("hierarchy",), "replicated state", _higher_moment(5)),
    (
        "decay, four operators",
        (*_STORED, "shared integrand"),
        "plain formula",
        _formula(_GENERAL, _DECAY),
    ),
    ("fresh ancillas", ("copies",), "replicated state", _fresh(_JUMPS)),
    ("fresh ancillas, decay", ("copies",), "replicated state", _fresh(_DECAY)),
    *(
        ("several baths", ("replicated state", form), "exp(t𝓡)", _two_baths)
        for form in ("sparse generator", "compiled generator", "leg by leg")
    ),
    *TIME_CHECKS,
    *MODEL_CHECKS,
    *LAYER_CHECKS,
    ("deep, echo", ("echo",), "dense", _engine("deep", 3, "dense", 2000, "echo")),
    ("factored, echo", (), "tensor", _engine("factored", 4, "tensor", bath="echo")),
    ("tensor", (), "dense", _engine("tensor", 2, "dense")),
    *((f"factored, k = {k}", (), "tensor", _engine("factored", k, "tensor")) for k in (2, 4, 5)),
    ("deep", (*_STORED, "numpy kernel"), "dense", _engine("deep", 2, "dense", 2000)),
    ("deep", ("doubling",), "dense", _engine("deep", 2, "dense", 2000)),
    ("deep, k = 3", ("hierarchy",), "dense", _engine("deep", 3, "dense", 2000)),
    ("random states", ("Chebyshev series",), "eigenvectors", _random_states),
]
