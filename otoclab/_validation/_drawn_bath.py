"""A bath with memory from first principles: a Hamiltonian with many levels, drawn at random.

It shares nothing with the equation for a bath with memory. The whole is one closed system,

    H⊗1 + 1⊗H_E + Σ J⊗V,

in the textbook's sign. The levels E of H_E have the density n(E) ∝ exp(βE). Each V is Hermitian,
with independent entries of the variance S(E_j − E_i)/2πn(E_j), so that its spectrum is S.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.numerics import mean_and_stderr
from otoccore.operators import dagger
from otoccore.runtime import Array

Spectrum = Callable[[Array], Array]
_STARTING_SHARE = 1 / 6  # of the band, about its middle, so that its ends are far away


class Band(NamedTuple):
    """The bath's levels. Each spectrum must have S(−ω) = exp(−βω) S(ω)."""

    levels: int
    width: float
    beta: float = 0.0

    def energies(self) -> Array:
        """From 0 to the width."""
        shares = (np.arange(self.levels) + 0.5) / self.levels
        if not self.beta:
            return self.width * shares
        return np.asarray(np.log1p(shares * np.expm1(self.beta * self.width)) / self.beta)

    def coupling(self, spectrum: Spectrum, rng: np.random.Generator) -> Array:
        energies = self.energies()
        density = 1 / np.gradient(energies)
        variances = spectrum(energies - energies[:, None]) / (2 * np.pi * density)
        draw = rng.standard_normal((self.levels, 2 * self.levels)).view(complex)
        return np.asarray((draw + dagger(draw)) * np.sqrt((variances + variances.T) / 8))


def _one_draw(
    h: Array,
    couplings: Sequence[tuple[Array, Array]],
    word: Sequence[Array],
    times: Array,
    band: Band,
) -> Array:
    energies = band.energies()
    whole = np.kron(h, np.eye(band.levels)) + np.kron(np.eye(len(h)), np.diag(energies))
    whole = whole + sum(np.kron(jump, v) for jump, v in couplings)
    frequencies, vectors = np.linalg.eigh(whole)
    in_the_middle = abs(energies / band.width - 0.5) < _STARTING_SHARE / 2
    starts = dagger(vectors)[:, np.tile(in_the_middle, len(h))]

    def apply(x: Array, kets: Array, time: float) -> Array:
        """x(t) on kets that are written in the eigenvectors."""
        phases = np.exp(-1j * time * frequencies)[:, None]
        moved = (vectors @ (phases * kets)).reshape(len(h), -1)
        return np.asarray(phases.conj() * (dagger(vectors) @ (x @ moved).reshape(kets.shape)))

    a, b, c, d = word
    after_d = apply(d, starts, 0.0)
    values = [np.vdot(starts, apply(a, apply(b, apply(c, after_d, t), 0.0), t)) for t in times]
    return np.asarray(np.array(values) / starts.shape[1])


def drawn_otoc(
    h: Array,
    jumps: Sequence[tuple[Array, Spectrum]],
    word: Sequence[Array],
    times: Array,
    band: Band,
    draws: int,
    seed: int,
) -> tuple[Array, Array]:
    """⟨A(t) B C(t) D⟩ for the system at infinite temperature, and its standard error.

    Args:
        h, jumps: H, and each Hermitian jump with its bath's spectrum.
        word, times: [A, B, C, D], and the t.
        band, draws, seed: the bath, and how often it is drawn.
    """
    rng = np.random.default_rng(seed)
    values = []
    for _ in range(draws):
        couplings = [(jump, band.coupling(spectrum, rng)) for jump, spectrum in jumps]
        values.append(_one_draw(h, couplings, word, times, band))
    return mean_and_stderr(np.array(values))
