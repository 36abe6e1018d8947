"""Checks of the extension to decay: an ancilla with a state, and the echo."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

import circuit
import continuum
from otoccore.numerics import mean_and_stderr
from otoccore.operators import commutator, dagger, dense, hermitian_part, matrix_of
from otoccore.runtime import Array
from otoclab._validation._case import FORMULA_TOLERANCE, Case, Outcome, random_operator
from otoclab._validation._own_identities import circuit_hierarchy, fresh_ancillas, limit_hierarchy

_X = np.array([[0.0, 1], [1, 0]])
_LOWER = np.array([[0.0, 0], [1, 0]])


def _model(seed: int) -> tuple[circuit.Model, list[Array], Array]:
    """A qutrit with two jumps of no symmetry; four operators; and a state."""
    h, root, *others = (random_operator(np.random.default_rng([n, seed]), 3) for n in range(8))
    model = circuit.Model(hermitian_part(h), others[:2], convention="textbook")
    return model, others[2:], root @ dagger(root) / np.linalg.norm(root) ** 2


def closed_form(seed: int) -> Outcome:
    """For L = √γ σ₋, A = B = X and the ground state."""
    model = circuit.Model(0 * _X, [0.7**0.5 * _LOWER], convention="paper")
    t = np.linspace(0, 4, 5)
    full, echo = (continuum.otoc(model, _X, _X, t, state="1", bath=x) for x in ("infinite", "echo"))
    found = np.array([full.full, full.reduced, echo.full]) * np.exp(0.7 * t)
    return float(abs(found - [1 - 0.7 * t, t**0, t**0]).max()), FORMULA_TOLERANCE


def late_time(seed: int) -> Outcome:
    """⟨A⟩ ⟨C⟩ tr ρBD + (⟨AC⟩ − ⟨A⟩ ⟨C⟩) ⟨B⟩′ tr ρD, in the steady states for H and for −H."""
    model, (a, b, c, d), rho = _model(seed)
    reverse = circuit.Model(model.hamiltonian, model.jumps, convention="paper")
    own = continuum.steady_state(model)
    other = continuum.steady_state(reverse)
    product = np.trace(own @ a) * np.trace(own @ c)
    connected = (np.trace(own @ a @ c) - product) * np.trace(other @ b) * np.trace(rho @ d)
    found = continuum.otoc(model, a, b, 400, c=c, d=d, state=rho)
    return float(abs(found.full - product * np.trace(rho @ b @ d) - connected)), FORMULA_TOLERANCE


def echo_protocol(seed: int) -> Outcome:
    """Apply D, evolve, apply C and A on the two sides, evolve with −H, and measure B."""
    from scipy.linalg import expm

    model, (a, b, c, d), rho = _model(seed)

    def master_equation(h: Array, x: Array) -> Array:
        change = -1j * commutator(h, x)
        for jump in model.jumps:
            loss = dagger(jump) @ jump
            change += jump @ x @ dagger(jump) - (loss @ x + x @ loss) / 2
        return np.asarray(change)

    there, back = (
        expm(1.3 * matrix_of(partial(master_equation, s * model.hamiltonian), 3)) for s in (1, -1)
    )
    middle = c @ (there @ (d @ rho).ravel()).reshape(3, 3) @ a
    measured = np.trace(b @ (back @ middle.ravel()).reshape(3, 3))
    found = continuum.otoc(model, a, b, 1.3, c=c, d=d, state=rho, bath="echo")
    return float(abs(found.full - measured)), FORMULA_TOLERANCE


def _as_case(check: Callable[[Case], Outcome]) -> Callable[[int], Outcome]:
    def run(seed: int) -> Outcome:
        model, (a, b, c, d), _ = _model(seed)
        return check(Case("decay", model, a, b, c, d, 0.7, 2, seed))

    return run


class _DrawnAsNeeded:
    """A Haar-random unitary, drawn only on the vectors that it has met."""

    def __init__(self, rng: np.random.Generator, dim: int) -> None:
        self.rng = rng
        self.bases = [np.empty((0, dim), complex)] * 2  # its domain, and its range

    def __call__(self, rows: Array, inverse: bool) -> Array:
        for row in rows:
            fresh = self.rng.standard_normal(2 * len(row)).view(complex)
            pairs = zip((fresh, row) if inverse else (row, fresh), self.bases, strict=True)
            new = [x - (basis.conj() @ x) @ basis for x, basis in pairs]
            if np.linalg.norm(new[inverse]) > 1e-8:
                self.bases = [
                    np.vstack([old, x / np.linalg.norm(x)])
                    for old, x in zip(self.bases, new, strict=True)
                ]
        return np.asarray(rows @ dagger(self.bases[inverse]) @ self.bases[not inverse])


def charged_bath(seed: int) -> Outcome:
    """Two steps of the whole circuit, with a bath that conserves charge.

    The bath's level e has 32 × 2ᵉ states, and the ancilla's level 1 carries one unit. Each V is
    Haar-random within each sector of their total. The ancilla then comes back as diag(2, 1)/3.
    """
    rng = np.random.default_rng(seed)
    edges = 32 * (2 ** np.arange(10) - 1)
    levels = [np.arange(low, high) for low, high in itertools.pairwise(edges)]
    sectors = [np.append(upper, edges[-1] + lower) for lower, upper in itertools.pairwise(levels)]
    exponent = circuit.pauli("0.5*X1*X2 + 0.5*Y1*Y2 + 0.3*Z1*X2 + 0.2*Y1", 2)
    gate = circuit.Gate.from_exponents(
        [exponent], 2, ancilla_state=np.diag([2, 1]) / 3, convention="paper"
    )
    a, b = (dense(circuit.pauli(text, 1)) for text in ("0.8*X1 + 0.6*Z1", "0.6*X1 + 0.8*Y1"))
    u = gate.unitary
    samples = []

    def scramble(v: list[_DrawnAsNeeded], psi: Array, inverse: bool) -> Array:
        moved = np.zeros_like(psi)  # what leaves these sectors cannot come back in time
        for unitary, sector in zip(v, sectors, strict=True):
            moved[:, sector] = unitary(psi[:, sector], inverse)
        return moved

    for _ in range(24):
        steps = [[_DrawnAsNeeded(rng, len(sector)) for sector in sectors] for _ in range(2)]
        start = np.zeros((2, 2 * edges[-1]), dtype=complex)
        start[:, sectors[3]] = np.exp(2j * np.pi * rng.random((2, len(sectors[3]))))
        psi = start
        for _ in range(2):
            psi = b @ psi
            for v in steps:
                psi = (dagger(u) @ scramble(v, psi, True).reshape(4, -1)).reshape(2, -1)
            psi = a @ psi
            for v in steps[::-1]:
                psi = scramble(v, (u @ psi.reshape(4, -1)).reshape(2, -1), False)
        samples.append(np.vdot(start, psi) / np.vdot(start, start))
    mean, stderr = mean_and_stderr(np.array(samples))
    exact, fresh = (
        circuit.otoc(gate, a, b, 2, bath=x, engine="dense").full for x in ("infinite", "fresh")
    )
    # The row must be able to tell the two baths apart.
    return float(abs(mean - exact)), min(4 * float(stderr), float(abs(exact - fresh)) / 2)


# (identity, first route, second route, check)
DECAY_CHECKS: list[tuple[str, str, str, Callable[[int], Outcome]]] = [
    ("decaying qubit", "formula and echo", "closed forms", closed_form),
    ("late time", "formula", "steady states", late_time),
    ("echo", "nested channels", "the protocol", echo_protocol),
    ("fresh ancillas", "explicit ancillas", "(d_C M_□∘)ⁿ", _as_case(fresh_ancillas)),
    ("hierarchy, circuit", "D×D recursion", "replicated state", _as_case(circuit_hierarchy)),
    ("hierarchy, limit", "D×D equations", "exp(t𝓡)", _as_case(limit_hierarchy)),
    ("bath with a charge", "drawn circuits", "Tⁿ, not fresh ancillas", charged_bath),
]
