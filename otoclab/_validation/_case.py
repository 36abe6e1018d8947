"""What an identity is checked on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import circuit
import continuum
from continuum.convergence import richardson_weights
from otoccore.operators import Observable, commutator, dagger, dense
from otoccore.runtime import Array

Outcome = tuple[float, float]  # the residual, and its tolerance
# It is given the names to force, and returns the largest difference between its two sides.
Check = Callable[[tuple[str, ...]], Any]
# What is computed, the names to force, what it is compared with, and the check.
MethodCheck = tuple[str, tuple[str, ...], str, Check]
EXACT_TOLERANCE = 1e-12
FORMULA_TOLERANCE = 1e-10
SLOPE_TOLERANCE = 1e-6


class Skip(Exception):
    """The identity does not apply to this model, or does not fit."""


class TooLarge(Skip):
    """It would apply to a shorter chain."""


@dataclass(frozen=True)
class Case:
    """A model or a gate, with dense operators of norm 1.

    For a drive or a cycle, `changing` is that, and `system` is the model that holds at one time.
    """

    name: str
    system: circuit.Model | circuit.Gate
    a: Array
    b: Array
    c: Array
    d: Array
    time: float
    replicas: int
    seed: int
    changing: circuit.Model | circuit.Cycle | None = None

    def at_most(self, dim: int, what: str) -> None:
        if self.system.dim > dim:
            raise TooLarge(f"{what} needs D ≤ {dim}, and here D = {self.system.dim}")
        # A row that is limited to D ≤ 8 holds matrices such as T. The others hold only its state.
        holds_matrices = dim <= 8
        most = 1024 if holds_matrices else 20_000
        entries = 2**self.environments * self.system.dim**4
        if self.environments > 1 and (entries > most or self.coarse.ancilla_dim > 16):
            raise TooLarge(f"{what} is too slow with {self.environments} environments at this size")

    @property
    def environments(self) -> int:
        """How many there are. A cycle counts those of all its pieces."""
        models = self.changing.models if isinstance(self.changing, circuit.Cycle) else []
        systems: list[circuit.Model | circuit.Gate] = [self.system, *models]
        return len({label for x in systems for label, d in x.ancilla_dims.items() if d > 1}) or 1

    def needs_one_bath(self) -> None:
        if self.environments > 1:
            raise Skip("it is for a single environment")

    @property
    def model(self) -> circuit.Model:
        if isinstance(self.system, circuit.Gate):
            raise Skip("a fixed gate has no time step")
        return self.system

    def needs_infinite_temperature(self) -> None:
        if not self.system.unital:
            raise Skip("it holds only for a bath at infinite temperature")

    def needs_jumps(self) -> None:
        if not self.model.limit_jumps:
            raise Skip("the model has no dissipation")

    @property
    def rate(self) -> float:
        return self.model.fastest_rate or 1.0

    @cached_property
    def coarse(self) -> circuit.Gate:
        """A gate far from the identity, at which the baths differ clearly."""
        return (
            self.system if isinstance(self.system, circuit.Gate) else self.model.gate(2 / self.rate)
        )

    @cached_property
    def perturbed(self) -> list[Array]:
        """A, B, C and D with noise added, so that a few steps change them wherever they sit."""
        rng = np.random.default_rng(self.seed)
        given = (self.a, self.b, self.c, self.d)
        return [(x + random_operator(rng, len(x))) / 2 for x in given]

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """𝓛's eigenvalues, slowest first, and its right eigenvectors."""
        self.needs_jumps()
        self.at_most(16, "diagonalising 𝓛")
        values, vectors = np.linalg.eig(continuum.generator(self.model, replicas=1))
        order = np.argsort(-values.real)
        return values[order], vectors[:, order]

    def lindblad(self, x: Array) -> Array:
        h = self.model.sign * dense(self.model.hamiltonian)
        return np.asarray(-1j * commutator(h, x) + self.over_jumps(_dissipator, x))

    def over_jumps(self, term: Callable[[Array, Array], Array], x: Array) -> Array:
        return np.asarray(sum(term(dense(jump), x) for jump in self.model.limit_jumps))

    def slope(self, change: Callable[[circuit.Gate], Array], expected: Array) -> Outcome:
        """lim change/Δt against `expected`, in units of the fastest rate."""
        dt = 4.0 ** -np.arange(2, 9) / self.rate
        weights = richardson_weights(dt, (0.5, 0.5)) / dt
        limit = sum(w * change(self.model.gate(h)) for w, h in zip(weights, dt, strict=True))
        return float(abs(limit - expected).max()) / self.rate, SLOPE_TOLERANCE

    def formula(self, a: Array, b: Array, time: float, **four: Array) -> tuple[complex, float]:
        """The paper's formula, and the tolerance for a comparison with it."""
        result = continuum.otoc(self.model, a, b, time, **four)  # type: ignore[arg-type]
        return complex(result.full), FORMULA_TOLERANCE + 2 * float(result.error)


def random_operator(rng: np.random.Generator, dim: int) -> Array:
    """A complex matrix of norm 1, with no symmetry."""
    return Observable(rng.standard_normal((dim, 2 * dim)).view(complex)).matrix


def _dissipator(jump: Array, x: Array) -> Array:
    return np.asarray((dagger(jump) @ commutator(x, jump) + commutator(dagger(jump), x) @ jump) / 2)


def operators_of(texts: tuple[str, ...], sites: int = 2) -> list[Array]:
    return [dense(circuit.pauli(text, sites)) for text in texts]


def unitaries(count: int) -> list[Array]:
    """For a qubit. They keep a product of many far from 0."""
    rng = np.random.default_rng(count)
    return [np.linalg.qr(np.eye(2) + random_operator(rng, 2)).Q for _ in range(count)]
