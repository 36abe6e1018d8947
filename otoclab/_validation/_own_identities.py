"""Checks of what the paper does not derive, in the form of those in `_identities`."""

import math
from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.operators import dagger, hermitian_part, mean_product
from otoccore.runtime import Array, forcing
from otoclab._validation._case import (
    EXACT_TOLERANCE,
    FORMULA_TOLERANCE,
    Case,
    Outcome,
    random_operator,
)


def _unitary_operators(case: Case, count: int) -> list[Array]:
    """Distinct and without symmetry. Unitary ones keep a product of many far from 0."""
    rng = np.random.default_rng(case.seed)
    dim = case.system.dim
    factors = [np.linalg.svd(np.eye(dim) + 1.5 * random_operator(rng, dim)) for _ in range(count)]
    return [left @ right for left, _, right in factors]


def fresh_ancillas(case: Case) -> Outcome:
    """Two collisions, each with an ancilla of its own."""
    case.at_most(16 if case.coarse.ancilla_dim <= 4 else 4, "the replicated state")
    dim = case.system.dim
    d = case.coarse.ancilla_dim
    rho = case.coarse.ancilla_state
    first = np.kron(case.coarse.applied, np.eye(d))
    second = first.reshape((dim, d, d) * 2).transpose(0, 2, 1, 3, 5, 4).reshape(first.shape)
    a, b, c, e = (np.kron(x, np.eye(d * d)) for x in case.perturbed)
    a, c = (second @ first @ x @ dagger(second @ first) for x in (a, c))
    found = circuit.moment(case.coarse, case.perturbed[::2], case.perturbed[1::2], 2, bath="fresh")
    return float(
        abs(
            found.full
            - mean_product(a @ b, c @ e @ np.kron(np.eye(dim), d * d * np.kron(rho, rho)))
        )
    ), EXACT_TOLERANCE


def circuit_hierarchy(case: Case) -> Outcome:
    case.needs_one_bath()
    case.at_most(5, "the state of three replicas")
    operators = _unitary_operators(case, 6)
    arguments = (case.coarse, operators[:3], operators[3:], 4)
    ours, literal = (circuit.moment(*arguments, engine=name) for name in ("factored", "tensor"))
    return float(abs(ours.full - literal.full)), EXACT_TOLERANCE


def limit_hierarchy(case: Case) -> Outcome:
    case.needs_one_bath()
    case.needs_jumps()
    case.at_most(4, "the state of three replicas")
    operators = _unitary_operators(case, 6)
    values = []
    arguments = (case.model, operators[:3], operators[3:], min(case.time, 10 / case.rate))
    for method in ("hierarchy", "replicated state"):
        with forcing(method):
            values.append(continuum.moment(*arguments, tol=FORMULA_TOLERANCE).full)
    return float(abs(values[0] - values[1])), 2 * FORMULA_TOLERANCE


def sampled_hierarchy(case: Case) -> Outcome:
    case.needs_one_bath()
    case.needs_infinite_temperature()
    case.at_most(max(2, 16 // case.coarse.ancilla_dim), "sampling")
    # A projector keeps its powers, so with a B close to 1 much of the value is correction.
    vectors = np.linalg.eigh(hermitian_part(_unitary_operators(case, 1)[0]))[1][:, ::2]
    b = (np.eye(len(vectors)) + _unitary_operators(case, 2)[1]) / 2
    arguments = (case.coarse, vectors @ dagger(vectors), b, 3)
    bath = 16
    drawn = circuit.sample_otoc(*arguments, replicas=3, bath=bath, samples=24, seed=case.seed)
    exact = circuit.otoc(*arguments, replicas=3, engine="factored")
    return float(abs(drawn.mean - exact.full)), 4 * float(drawn.stderr) + 1 / bath**2


def states_formula(case: Case) -> Outcome:
    """The whole circuit at a small Δt. The tolerance allows for that, and for the finite bath."""
    case.needs_infinite_temperature()
    case.needs_jumps()
    case.needs_one_bath()
    case.at_most(1024, "a quick formula")
    # The default ancilla has no error of order √Δt.
    model = circuit.Model(
        case.model.sign * case.model.hamiltonian, case.model.limit_jumps, convention="paper"
    )
    longest = min(0.02 / model.damping, 1 / (model.frequency or model.damping))
    time = min(case.time, 500 * longest)
    steps = max(1, math.ceil(time / longest))
    bath = 8 if model.dim < 16 else 16
    samples = int(np.clip(2**13 / (model.dim * model.ancilla.dim * bath), 12, 100))
    options: dict[str, Any] = {
        "c": case.c,
        "d": case.d,
        "bath": bath,
        "samples": samples,
        "seed": case.seed,
    }
    drawn = circuit.sample_otoc(
        model.gate(time / steps), case.a, case.b, steps, states=True, **options
    )
    expected, _ = case.formula(case.a, case.b, time, c=case.c, d=case.d)
    bias = (model.damping * time / steps + 1 / bath**2) / 2
    return float(abs(drawn.mean - expected)), 4 * float(drawn.stderr) + bias
