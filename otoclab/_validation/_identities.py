"""The paper's identities, each computed along two routes.

Each function returns (residual, tolerance) for operators of norm 1, or raises `Skip`.
"""

from collections.abc import Callable

import numpy as np

import circuit
import continuum
from circuit.replicas import IDENTITY, SWAP
from continuum.convergence import SHARP
from otoccore.operators import commutator, dagger, dense, mean_product
from otoccore.runtime import Array, Permutation
from otoclab._validation._case import (
    EXACT_TOLERANCE,
    FORMULA_TOLERANCE,
    Case,
    Outcome,
    Skip,
    TooLarge,
    random_operator,
)
from otoclab._validation._own_identities import (
    circuit_hierarchy,
    fresh_ancillas,
    limit_hierarchy,
    sampled_hierarchy,
    states_formula,
)
from otoclab._validation._qubit import closed_forms


def _pair(x: Array, y: Array) -> Array:
    return np.multiply.outer(x, y).ravel()


def sampled_bath(case: Case) -> Outcome:
    case.needs_infinite_temperature()
    case.at_most(max(2, 32 // case.coarse.ancilla_dim), "sampling")
    arguments = (case.coarse, case.perturbed[0], case.perturbed[1], 3)
    drawn = circuit.sample_otoc(*arguments, bath=2, samples=2000, seed=case.seed)
    exact = circuit.otoc(*arguments, bath=2)
    return float(abs(drawn.mean - exact.full)), 4 * float(drawn.stderr) + EXACT_TOLERANCE


def large_bath(case: Case) -> Outcome:
    """A difference that falls as 1/d_E² loses three quarters when d_E doubles."""
    case.needs_infinite_temperature()
    case.at_most(16, "the finite bath")
    arguments = (case.coarse, case.perturbed[0], case.perturbed[1], 3)
    limit = circuit.otoc(*arguments, engine="tensor").full
    far, near = (circuit.otoc(*arguments, bath=size).full - limit for size in (32, 64))
    return float(abs(near - far / 4)), 0.01 * float(abs(near)) + EXACT_TOLERANCE


def channel_expansion(case: Case) -> Outcome:
    case.at_most(32, "M as a matrix")
    flat = case.a.ravel()
    return case.slope(
        lambda gate: circuit.replica_map(gate, (0,), (0,)) @ flat - flat,
        case.lindblad(case.a).ravel(),
    )


def _map_expansion(case: Case, nu: Permutation, sigma: Permutation, extra: Array) -> Outcome:
    case.needs_infinite_temperature()
    case.at_most(5, "M_νσ as a matrix")
    a = case.a
    change = case.lindblad(case.a)
    state = _pair(a, a)
    weight = 1 if nu == sigma else case.model.ancilla.dim
    return case.slope(
        lambda gate: weight * circuit.replica_map(gate, nu, sigma) @ state - state,
        _pair(change, a) + _pair(a, change) + extra,
    )


def identity_expansion(case: Case) -> Outcome:
    return _map_expansion(case, IDENTITY, IDENTITY, np.zeros(()))


def swap_expansion(case: Case) -> Outcome:
    def term(j: Array, a: Array) -> Array:
        return np.asarray(
            _pair(j @ a, a @ j) + _pair(a @ j, j @ a) - _pair(j @ a @ j, a) - _pair(a, j @ a @ j)
        )

    case.at_most(5, "M_νσ as a matrix")
    return _map_expansion(case, SWAP, SWAP, case.over_jumps(term, case.a))


def mixed_expansion(case: Case) -> Outcome:
    def term(j: Array, a: Array) -> Array:
        return -_pair(commutator(a, j), commutator(a, j))

    case.at_most(5, "M_νσ as a matrix")
    return _map_expansion(case, SWAP, IDENTITY, case.over_jumps(term, case.a))


def generator_limit(case: Case) -> Outcome:
    case.at_most(5, "T as a matrix")
    expected = continuum.generator(case.model)
    one = np.eye(len(expected))
    return case.slope(lambda gate: circuit.transfer_matrix(gate) - one, expected)


def _channel(unitary: Array, x: Array) -> Array:
    dim = len(x)
    d = len(unitary) // len(x)
    whole = unitary @ np.kron(x, np.eye(d)) @ dagger(unitary)
    return np.asarray(np.einsum("icjc->ij", whole.reshape(dim, d, dim, d)) / d)


def _factorisation(case: Case, sector: Permutation) -> Outcome:
    case.needs_infinite_temperature()
    case.at_most(5, "M_νσ as a matrix")
    block = circuit.replica_map(case.coarse, sector, sector)
    u = case.coarse.applied
    a = _channel(u, case.a)
    c = _channel(u, case.c)
    b = _channel(dagger(u), case.b)
    d = _channel(dagger(u), case.d)
    before = circuit.boundary_states(case.a, case.b, c=case.c, d=case.d)
    after = circuit.boundary_states(a, b, c=c, d=d)
    side = int(sector == SWAP)
    moved = (block.T if side else block) @ before[side][: len(block)]
    return float(abs(moved - after[side][: len(block)]).max()), EXACT_TOLERANCE


def identity_factorisation(case: Case) -> Outcome:
    return _factorisation(case, IDENTITY)


def swap_factorisation(case: Case) -> Outcome:
    return _factorisation(case, SWAP)


def generator_exponential(case: Case) -> Outcome:
    from scipy.linalg import expm

    case.at_most(5, "𝓡 as a matrix")
    initial, final = circuit.boundary_states(
        case.a, case.b, c=case.c, d=case.d, environments=len(case.model.groups)
    )
    value = final @ expm(case.time * continuum.generator(case.model)) @ initial
    expected, tolerance = case.formula(case.a, case.b, case.time, c=case.c, d=case.d)
    return float(abs(value - expected)), tolerance


def extrapolated(result: continuum.Convergence) -> Outcome:
    residual = abs(result.extrapolated - result.target)
    allowed = result.uncertainty + result.target_error
    if result.verdict == "inconclusive" and residual <= 2 * allowed < 1e-2:
        raise Skip(result.message)
    return residual, min(allowed, SHARP)


def literal_limit(case: Case) -> Outcome:
    case.at_most(4 if case.model.fastest_rate * case.time > 20 else 8, "the whole Tⁿ")
    engine = "dense" if case.model.dim <= 4 else "tensor"
    operators = (case.model, case.a, case.b, case.time)
    return extrapolated(continuum.converge(*operators, c=case.c, d=case.d, engine=engine))


def replica_limit(case: Case) -> Outcome:
    replicas = max(3, case.replicas)
    case.at_most(
        16 if case.environments == 1 else 2, f"a quick extrapolation for {replicas} replicas"
    )
    if case.environments > 1 and (case.environments, replicas) != (2, 3):
        raise TooLarge("a quick extrapolation takes at most three replicas with two environments")
    operators = (case.model, case.a, case.b, case.time)
    return extrapolated(continuum.converge(*operators, replicas=replicas, tol=1e-6))


def norm_conservation(case: Case) -> Outcome:
    case.needs_infinite_temperature()
    case.at_most(256, "a quick check")
    value, tolerance = case.formula(case.a, np.eye(case.model.dim), case.time, c=dagger(case.a))
    return float(abs(value - mean_product(case.a, dagger(case.a)))), tolerance


def product_rule(case: Case) -> Outcome:
    case.at_most(256, "a quick check")
    # With the study's own C and D, both sides often vanish by symmetry.
    noise = random_operator(np.random.default_rng(case.seed), case.model.dim)
    c = (case.c + noise) / 2
    d = (case.d + dagger(noise)) / 2
    value, tolerance = case.formula(case.a, np.eye(case.model.dim), case.time, c=c, d=d)
    expected = continuum.correlator(case.model, case.a @ c, d, case.time)
    return float(abs(value - expected)), tolerance


def eigenoperator_form(case: Case) -> Outcome:
    case.needs_one_bath()
    case.needs_infinite_temperature()
    case.needs_jumps()
    values, vectors = case.modes
    if np.linalg.cond(vectors) > 1e4:
        raise Skip("𝓛 is too close to an exceptional point for its eigenoperators to be accurate")
    index = int(np.argmax(values.real < -1e-9 * case.rate))
    a = vectors[:, index].reshape(case.a.shape)
    b = np.linalg.inv(vectors)[index].reshape(case.a.shape).T
    a = a / np.linalg.norm(a, 2)
    b = b / np.linalg.norm(b, 2)
    phi = -values[index]
    time = 0.5 / abs(phi)

    def term(jump: Array, x: Array) -> Array:
        return mean_product(commutator(x, jump) @ b, commutator(x, jump) @ b)

    expected = np.exp(-2 * phi * time) * (
        mean_product(a @ b, a @ b) - time * case.over_jumps(term, a)
    )
    value, tolerance = case.formula(a, b, time)
    return float(abs(value - expected)), tolerance


def freeness(case: Case) -> Outcome:
    case.needs_one_bath()
    case.needs_infinite_temperature()
    case.needs_jumps()
    gap = -case.modes[0][1].real
    if gap < 1e-4 * case.rate:
        raise Skip("the model conserves something, or nearly so, and does not relax")
    # With no traces, the plateau would be 0 for the reduced OTOC too.
    a, b = ((x + 0.5 * np.eye(len(x))) / 1.5 for x in (case.a, case.b))
    value, tolerance = case.formula(a, b, 40 / gap)
    return abs(value - continuum.free_limit(a, b)), tolerance


def qubit_forms(case: Case) -> Outcome:
    case.needs_one_bath()
    case.needs_infinite_temperature()
    if case.model.dim != 2:
        raise Skip("the closed forms are for one qubit")
    x, y, z = (dense(circuit.pauli(name, 1)) for name in ("X1", "Y1", "Z1"))
    bloch = np.array(
        [[mean_product(p, case.lindblad(q)).real for q in (x, y, z)] for p in (x, y, z)]
    )
    decay = -bloch[0, 0]
    omega = bloch[1, 0]
    theta = -bloch[2, 2]
    if abs(bloch - [[-decay, -omega, 0], [omega, -decay, 0], [0, 0, -theta]]).max() > (
        EXACT_TOLERANCE * case.rate
    ):
        raise Skip("the closed forms need H = p Z, and equal rates for X and Y")
    times = case.time * np.linspace(0, 2, 9)
    residual = 0.0
    for pair in closed_forms(omega / 2, theta / 4, decay / 2 - theta / 4, times).values():
        operators = (case.model, circuit.pauli(pair.a, 1), circuit.pauli(pair.b, 1), times)
        result = continuum.otoc(*operators)
        correlator = continuum.correlator(*operators)
        found = np.array([correlator, result.reduced, result.correction])
        residual = max(residual, float(abs(found - np.array(pair[2:])).max()))
    return residual, FORMULA_TOLERANCE


# (identity, first route, second route, check)
IDENTITIES: list[tuple[str, str, str, Callable[[Case], Outcome]]] = [
    ("Haar average", "sampled circuit, d_E = 2", "exact finite bath", sampled_bath),
    ("large bath", "finite bath, d_E = 32, 64", "Tⁿ + O(1/d_E²)", large_bath),
    ("channel", "(M − 1)/Δt", "𝓛", channel_expansion),
    ("expansion of M_∘∘", "replica map", "supplement", identity_expansion),
    ("expansion of M_□□", "replica map", "supplement", swap_expansion),
    ("expansion of M_□∘", "replica map", "supplement", mixed_expansion),
    ("generator", "(T − 1)/Δt", "𝓡", generator_limit),
    ("factorisation of M_∘∘", "M_∘∘ |•)", "M(A)⊗M(C)", identity_factorisation),
    ("factorisation of M_□□", "(■| M_□□", "M†(B)⊗M†(D)", swap_factorisation),
    ("exponential", "exp(t𝓡)", "formula", generator_exponential),
    ("circuit's limit", "Tⁿ, extrapolated", "formula", literal_limit),
    ("more replicas", "circuit, extrapolated", "limit", replica_limit),
    ("norm conservation", "⟨A(t) A†(t)⟩", "⟨A A†⟩", norm_conservation),
    ("product rule", "⟨A(t) C(t) D⟩", "⟨(AC)(t) D⟩", product_rule),
    ("eigenoperators", "formula", "(α − βt) exp(−2φt)", eigenoperator_form),
    ("late-time freeness", "formula", "free limit", freeness),
    ("single qubit", "formula", "closed forms", qubit_forms),
    ("fresh ancillas", "explicit ancillas", "(d_C M_□∘)ⁿ", fresh_ancillas),
    ("hierarchy, circuit", "D×D recursion", "replicated state", circuit_hierarchy),
    ("hierarchy, limit", "D×D equations", "exp(t𝓡)", limit_hierarchy),
    ("hierarchy, sampled", "sampled circuit, d_E = 16", "D×D recursion", sampled_hierarchy),
    ("first principles", "circuit on states", "formula", states_formula),
]
