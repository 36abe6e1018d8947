"""Every fast method and form, forced on a small model, against one that shares no code with it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import circuit
import continuum
from continuum.methods import formula, third_moment
from otoccore.kernels import KERNELS
from otoccore.operators import dense, mean_product
from otoccore.runtime import Array, Bath, forcing
from otoclab._validation._case import random_operator

_TOL = 1e-10
_HAMILTONIAN = "0.8*X1*Y2 + 0.5*Z1 - 0.3*X2 + 0.4*Z1*Z2"
# A diagonal jump acts through the kernels' mask, and the other through their products.
_JUMPS = ("0.5*Z1 + 0.2*Z2", "0.4*Y2 + 0.3*X1*X2")
_DECAY = ("0.5*Z1 + 0.2*Z2", "0.7*Sm2 + 0.3j*Sp1*X2", "0.4*Sp1")
_HERMITIAN = ("0.6*Y2 + 0.3*Z1 + 0.1", "0.5*X1 + 0.3*Y1*Z2 + 0.2")
_GENERAL = ("0.7*Sp2 + 0.3*Z1", "0.8*X1 + 0.2j*Y2", "0.6*Y1*Y2 + 0.4j", "0.9*Sm1 + 0.1")

# It is given the names to force, and returns the largest difference between its two sides.
Check = Callable[[tuple[str, ...]], Any]


def _operators(texts: tuple[str, ...], sites: int = 2) -> list[Array]:
    return [dense(circuit.pauli(text, sites)) for text in texts]


def _model(jumps: tuple[str, ...] = _JUMPS) -> circuit.Model:
    return circuit.Model(circuit.pauli(_HAMILTONIAN, 2), _operators(jumps), convention="paper")


def _formula(texts: tuple[str, ...], jumps: tuple[str, ...] = _JUMPS, points: int = 2) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        model = _model(jumps)
        a, b, c, d = (_operators(texts) * 2)[:4]
        times = np.linspace(0, 1.7, points)
        with forcing(*names):
            found = continuum.otoc(model, a, b, times, c=c, d=d, tol=_TOL)
        if points > 2 and "interpolated" not in found.method:  # its own probes refused it
            return math.inf
        n = points // 2
        plain = formula(dense(model.hamiltonian), _operators(jumps), [a, b, c, d], times[n])
        return max(abs(found.reduced[n] - plain[0]), abs(found.correction[n] - plain[1]))

    return check


def _unitaries(count: int) -> list[Array]:
    """For a qubit. They keep a product of many far from 0."""
    rng = np.random.default_rng(count)
    return [np.linalg.qr(np.eye(2) + random_operator(rng, 2)).Q for _ in range(count)]


def _qubit() -> circuit.Model:
    h, *jumps = _operators(("0.7*X1 + 0.4*Z1", "0.6*Z1", "0.4*Y1 + 0.3*X1"), 1)
    return circuit.Model(h, jumps)


def _third_moment(names: tuple[str, ...]) -> Any:
    model = _qubit()
    a, b = _unitaries(2)
    with forcing(*names):
        found = continuum.otoc(model, a, b, 0.9, replicas=3, tol=_TOL)
    return abs(found.full - third_moment(model.hamiltonian, model.jumps, a, b, 0.9, 12))


def _higher_moment(k: int) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        operators = _unitaries(2 * k)
        values = []
        for forced_names in (names, ("replicated state",)):
            with forcing(*forced_names):
                values.append(continuum.moment(_qubit(), operators[:k], operators[k:], 0.6).full)
        return abs(values[0] - values[1])

    return check


def _engine(engine: str, k: int, other: str, steps: int = 3, bath: Bath = "infinite") -> Check:
    def check(names: tuple[str, ...]) -> Any:
        operators = _unitaries(2 * k)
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
        a, b, _, _ = _operators(_GENERAL)
        with forcing(*names):
            found = continuum.correlator(model, a, b, 1.7)
        moved = expm(1.7 * continuum.generator(model, replicas=1)) @ a.ravel()
        return abs(found - mean_product(moved.reshape(a.shape), b))

    return check


def _random_states(names: tuple[str, ...]) -> Any:
    values = []
    for forced_names in (names, ("eigenvectors",)):
        with forcing(*forced_names):
            arguments = (_model().hamiltonian, *_operators(_GENERAL[:2]), 1.7)
            values.append(continuum.closed_otoc(*arguments, samples=3, seed=0).mean)
    return abs(values[0] - values[1])


def _turning(bath: Bath, k: int, smooth: bool) -> Check:
    """A field that turns is constant in its own frame. A cycle of one model is that model."""

    def check(names: tuple[str, ...]) -> Any:
        z, up = _operators(("Z1", "Sp1"), 1)
        a, b = _unitaries(2)
        time = 0.9
        jumps = [0.6 * up.T, 0.4 * z]
        speed = 1.7 * smooth
        frame = circuit.Model(0.3 * z + up + up.T, jumps, convention="textbook")
        system: Any = circuit.Cycle([(frame, 0.25), (frame, 0.1)])
        if smooth:
            h = [
                (0.3 + speed / 2) * z,
                [up, lambda t: np.exp(-1j * speed * t)],
                [up.T, lambda t: np.exp(1j * speed * t)],
            ]
            system = circuit.Model(h, jumps, convention="textbook")
        with forcing(*names):
            found = continuum.otoc(system, a, b, time, replicas=k, bath=bath, tol=_TOL)
        turn = np.diag(np.exp(0.5j * speed * time * z.diagonal()))
        expected = continuum.otoc(frame, turn @ a @ turn.conj(), b, time, replicas=k, bath=bath)
        return abs(found.full - expected.full)

    return check


def _fresh(jumps: tuple[str, ...]) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        a, b, c, d = _operators(_GENERAL)
        values = []
        for forced_names in (names, ("replicated state",)):
            with forcing(*forced_names):
                values.append(continuum.otoc(_model(jumps), a, b, 0.6, c=c, d=d, bath="fresh").full)
        return abs(values[0] - values[1])

    return check


_STORED = ("quadrature", "stored series")
_ONE_JUMP = ("0.7*Y1*Z2",)
# (what is computed, the names to force, what it is compared with, the check)
METHOD_CHECKS: list[tuple[str, tuple[str, ...], str, Check]] = [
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
    ("interpolation", ("quadrature",), "plain formula", _formula(_GENERAL, points=200)),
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
    ("cycle", ("piecewise quadrature",), "constant model", _turning("infinite", 2, False)),
    ("drive", ("hierarchy",), "rotating frame", _turning("infinite", 2, True)),
    ("drive, echo, k = 3", ("piece by piece",), "rotating frame", _turning("echo", 3, True)),
    ("deep, echo", ("echo",), "dense", _engine("deep", 3, "dense", 2000, "echo")),
    ("factored, echo", (), "tensor", _engine("factored", 4, "tensor", bath="echo")),
    ("tensor", (), "dense", _engine("tensor", 2, "dense")),
    *((f"factored, k = {k}", (), "tensor", _engine("factored", k, "tensor")) for k in (2, 4, 5)),
    ("deep", (*_STORED, "numpy kernel"), "dense", _engine("deep", 2, "dense", 2000)),
    ("deep", ("doubling",), "dense", _engine("deep", 2, "dense", 2000)),
    ("deep, k = 3", ("hierarchy",), "dense", _engine("deep", 3, "dense", 2000)),
    *(
        ("random states", ("Chebyshev series", kernel), "eigenvectors", _random_states)
        for kernel in ("numpy kernel", "compiled kernel")
    ),
]
