"""Checks of a bath with memory, of words with several times, and of an imperfect reversal."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.drives import Memory
from otoccore.operators import dense, hermitian_part, spectral_norm, spread
from otoccore.runtime import Array
from otoclab._validation._case import FORMULA_TOLERANCE, Case, Outcome, Skip, operators_of
from otoclab._validation._drawn_bath import Band, Spectrum, drawn_otoc

_TOL = 1e-7
_DRAWS = 3
_LEVELS = 240
_LEAST_SCATTER = 0.008  # of the mean of those draws, for when they agree by chance
_BAND_OVER_RATE = 8.0
_SHORT_MEMORY = 1e-9  # times the model's fastest rate


def _exact(found: Any, expected: Array) -> Outcome:
    """The tolerance is the stated error, unless that is too large to test anything."""
    return float(abs(found.full - expected).max()), min(float(found.error.max()), _TOL)


def frozen_bath(seed: int) -> Outcome:
    """c = g², H = 0, L = Z and A = B = X give 2 J₁(8gt)/(8gt), with Bessel's J₁."""
    from scipy.special import j1

    g, times = 0.7, np.array([0.4, 1.0])
    x, z = operators_of(("X1", "Z1"), 1)
    model = circuit.Model(0 * z, [z], memory=lambda t: g**2, convention="textbook")
    angles = 8 * g * times
    return _exact(continuum.otoc(model, x, x, times, tol=_TOL), 2 * j1(angles) / angles)


def damped_mode(seed: int) -> Outcome:
    """A qubit that decays with the memory τ has the damped Jaynes–Cummings population."""
    gamma, tau, times = 1.3, 0.8, np.array([0.7, 2.0])
    lower, excited = operators_of(("Sm1", "Sp1*Sm1"), 1)
    model = circuit.Model(0 * lower, [gamma**0.5 * lower], memory=tau, convention="textbook")
    found = continuum.otoc(model, excited, np.eye(2), times, replicas=1, state=excited, tol=_TOL)
    omega = np.sqrt(1 - 2 * gamma * tau + 0j) / tau
    amplitude = np.cosh(omega * times / 2) + np.sinh(omega * times / 2) / (omega * tau)
    return _exact(found, np.exp(-times / tau) * amplitude**2)


def _as_it_vanishes(model: circuit.Model, word: list[Array], time: float) -> Outcome:
    a, b, c, d = word
    jumps = [jump.at(0) for jump in model.written_jumps]

    def value(memory: float) -> Array:
        own = circuit.Model(model.hamiltonian, jumps, memory=memory, convention=model.convention)
        return continuum.otoc(own, a, b, time, c=c, d=d, tol=1e-5).full

    return float(abs(value(_SHORT_MEMORY / (model.fastest_rate or 1.0)) - value(0))), 2e-5


def short_memory(seed: int) -> Outcome:
    """For a qubit that decays and dephases."""
    h, *jumps = operators_of(("0.9*Z1 + 0.4*Y1", "0.8*Sm1", "0.5*X1"), 1)
    word = operators_of(("X1", "Y1", "Sp1", "Z1"), 1)
    return _as_it_vanishes(circuit.Model(h, jumps, convention="textbook"), word, 1.2)


def _against_drawn(
    h: Array,
    jumps: list[tuple[Array, Any, Spectrum]],
    word: list[Array],
    time: float,
    band: Band,
    seed: int,
) -> Outcome:
    """Each jump comes with its memory, and with that memory's spectrum.

    It compares several times up to this one, since two different curves can cross.
    """
    operators, memories, spectra = zip(*jumps, strict=True)
    model = circuit.Model(h, operators, memory=memories, convention="textbook")
    a, b, c, d = word
    times = time * np.array([1 / 3, 2 / 3, 1])
    found = continuum.otoc(model, a, b, times, c=c, d=d, tol=1e-4)
    pairs = list(zip(operators, spectra, strict=True))
    mean, stderr = drawn_otoc(h, pairs, word, times, band, _DRAWS, seed)
    return float(abs(found.full - mean).max()), 4 * max(float(stderr.max()), _LEAST_SCATTER)


def warm_bath(seed: int) -> Outcome:
    """A Gaussian spectrum at β = 0.2. Its c is complex, so the row tests the sign of time too."""
    beta, width = 0.2, 2.5

    def correlation(t: float) -> complex:
        return complex(np.exp(-((width * t) ** 2) / 2 - 0.5j * beta * width**2 * t))

    def spectrum(omega: Array) -> Array:
        centred = omega / width - beta * width / 2
        return np.asarray(math.sqrt(2 * math.pi) / width * np.exp(-(centred**2) / 2))

    h, jump, *word = operators_of(("1.2*Z1", "0.9*X1", "Z1", "1", "1", "1"), 1)
    band = Band(_LEVELS, 16, beta)
    return _against_drawn(h, [(jump, correlation, spectrum)], word, 1.5, band, seed)


def exponential_bath(seed: int) -> Outcome:
    """The memory τ = 0.5, whose spectrum is 1/(1 + ω²τ²)."""
    h, jump, a, b = operators_of(("0.9*Z1 + 0.4*X1", "0.9*Z1", "X1", "Y1"), 1)
    jumps: Any = [(jump, 0.5, lambda omega: 1 / (1 + (0.5 * omega) ** 2))]
    return _against_drawn(h, jumps, [a, b, a, b], 0.8, Band(_LEVELS, 30), seed)


def two_folds(seed: int) -> Outcome:
    """With a memory that is too short to matter, the same word runs on the grid."""
    h, jump, *letters = operators_of(("0.9*Z1 + 0.4*Y1", "0.8*Sm1", "X1", "Y1", "Sp1", "Z1"), 1)
    word = list(zip(letters, (1.1, 0.2, 0.8, 0.5), strict=True))

    def value(memory: float) -> Array:
        model = circuit.Model(h, [jump], memory=memory, convention="textbook")
        return continuum.multitime(model, word, state="+").value

    return float(abs(value(0) - value(1e-12))), 2e-6


def imperfect_reversal(seed: int) -> Outcome:
    """The protocol itself, with the exponentials of the two Lindbladians."""
    from scipy.linalg import expm

    h, error, decay, dephasing, a, b = operators_of(
        ("0.8*X1*Y2 + 0.5*Z1", "0.3*Z1*Z2", "0.5*Sm2", "0.6*Z1", "X2", "Z1 + 0.3*Y2")
    )
    there, back, reversed_back = (
        circuit.Model(*x, convention="textbook")
        for x in ((h, [decay]), (h + error, [dephasing]), (-h - error, [dephasing]))
    )

    def evolved(model: circuit.Model, x: Array) -> Array:
        moved = expm(1.3 * continuum.generator(model, replicas=1)) @ x.ravel()
        return np.asarray(moved.reshape(x.shape))

    found = continuum.otoc(there, a, b, 1.3, bath="echo", backward=back, state="01")
    expected = evolved(there, a @ evolved(reversed_back, b) @ a) @ b
    return float(abs(found.full - expected[1, 1])), FORMULA_TOLERANCE


# (identity, first route, second route, check)
MEMORY_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    ("frozen bath", "grid of times", "Bessel's J₁", frozen_bath),
    ("damped mode", "grid of times", "Jaynes–Cummings", damped_mode),
    ("τ → 0", "grid of times", "formula", short_memory),
    ("Hamiltonian bath", "drawn levels", "grid of times", exponential_bath),
    ("warm Hamiltonian bath", "drawn levels", "grid of times", warm_bath),
    ("two folds", "short form", "grid of times", two_folds),
    ("imperfect reversal", "echo", "its protocol", imperfect_reversal),
]


# The rows for a study's own memory.


def _real_part(memory: Memory, last: float, time: float) -> float:
    return float(memory.values(np.array([time]), last)[0].real)


def _symmetric_spectrum(memory: Memory, last: float, band: Band) -> Spectrum:
    """That of Re c, by the midpoint rule. c must have decayed by the time `last`."""
    edges = np.unique([*np.linspace(0, last, 4001), *(last / 400 * 0.9 ** np.arange(300))])
    times = (edges[1:] + edges[:-1]) / 2
    areas = memory.values(times, last).real * np.diff(edges)
    if abs(areas[times > 0.8 * last]).sum() > 0.005 * abs(areas).sum():
        raise Skip("the memory outlasts what a bath of so few levels can hold")
    omegas = np.linspace(0, band.width, 800)
    values = np.maximum(0, 2 * np.cos(np.outer(omegas, times)) @ areas)
    return lambda omega: np.interp(abs(omega), omegas, values)


def _own_hamiltonian_bath(case: Case) -> Outcome:
    """It takes the Hermitian parts of the jumps with memory, and the symmetric part of each S.

    That is all that a drawn bath of this size can hold, whatever the study's temperature.
    """
    case.at_most(4, "a drawn bath")
    model = case.model
    own = zip(model.written_jumps, model.memories, strict=True)
    pairs = [(hermitian_part(dense(jump.at(0))), memory) for jump, memory in own if memory]
    strength = sum(spectral_norm(jump) ** 2 for jump, _ in pairs)
    if not strength:
        raise Skip("no jump with memory has a Hermitian part")
    h = -model.sign * dense(model.hamiltonian)
    band = Band(_LEVELS, _BAND_OVER_RATE * (spread(h) + 2 * strength))
    last = math.pi * band.levels / band.width  # half of the time in which the bath revives
    jumps: Any = [
        (jump, partial(_real_part, memory, 16 * last), _symmetric_spectrum(memory, last, band))
        for jump, memory in pairs
    ]
    time = min(case.time, last / 8, 1 / strength)
    word = [case.a, case.b, case.c, case.d]
    residual, tolerance = _against_drawn(h, jumps, word, time, band, case.seed)
    # The band's ends cut the spectrum off. Each of the four passes feels that at both its ends.
    at_the_ends = max(float(spectrum(band.width / 2)) for _, _, spectrum in jumps)
    return residual, tolerance + 8 * strength * at_the_ends / band.width


def _own_short_memory(case: Case) -> Outcome:
    case.at_most(8, "a grid of times")
    time = min(case.time, 8 / case.rate)
    return _as_it_vanishes(case.model, [case.a, case.b, case.c, case.d], time)


# (identity, first route, second route, check)
MEMORY_IDENTITIES: list[tuple[str, str, str, Callable[[Case], Outcome]]] = [
    ("Hamiltonian bath", "drawn with this spectrum", "grid of times", _own_hamiltonian_bath),
    ("τ → 0", "grid of times", "formula", _own_short_memory),
]
