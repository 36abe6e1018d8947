"""The campaign's families for the stores that cut, which take their models from all the others.

Each model is written as terms, and run with a limit that cuts nothing and with one that is too
small, and by the stores that keep everything if they take it. The reference is the exact method,
which the model's own family has checked. What a store refuses is replaced by the nearest thing that
it takes.
"""

import contextlib
import functools
import itertools
import math
from typing import NamedTuple
from unittest import mock

import numpy as np
from layer_families import whole_gate
from time_families import outcome

import circuit
import continuum
from continuum.local import Schedule
from otoccore.local import site_basis
from otoccore.operators import Product, SmallMatrices, dense, traceless
from otoccore.runtime import forcing
from otoccore.stores import MatrixProducts, PauliStrings

# A cut's error is an estimate. One model in a hundred may lie outside it, by up to three times.
MOST_TIMES_THE_ERROR = 3
MOST_OUTSIDE = 0.01
OUTSIDE = "a little outside"
MOST_STATES = 32
MOST_TIMES = 4
MOST_ANGLE = 100  # of the fastest bond, where the time is cut into steps or nodes
ATTEMPTS = 20  # to draw a model that is small
KEEPS_EVERYTHING = {"max_bond": "whole coefficients", "max_strings": "all Pauli strings"}
REFUSALS = ("needs an open chain", "the limit is 64", "needs qubits", "the limit is 4;")


class Call(NamedTuple):
    system: object
    a: object
    b: object
    times: np.ndarray
    options: dict


class DrawnError(Exception):
    """It ends a family's case at the call that takes the model to the limit."""


def first_call(case, seed):
    """Or None if the case makes none."""

    def stop(system, a, b, times, steps=None, **options):
        raise DrawnError(Call(system, a, b, np.atleast_1d(times).astype(float), options))

    with mock.patch.multiple(continuum, otoc=stop, converge=stop):
        try:
            case(seed)
        except DrawnError as drawn:
            return drawn.args[0]
    return None


def as_array(x):
    return x.toarray() if hasattr(x, "toarray") else np.asarray(dense(x), dtype=complex)


def as_terms(x, dims):
    """Pauli strings on qubits, and one matrix on any other sites."""
    x = as_array(x)
    if set(dims) != {2}:
        return SmallMatrices(dims, {tuple(range(1, len(dims) + 1)): x})
    products = []
    for letters in itertools.product(site_basis(2), repeat=len(dims)):
        coefficient = np.vdot(functools.reduce(np.kron, letters), x) / len(x)
        if abs(coefficient) > 1e-15 * abs(traceless(x)).max():
            products.append(Product.of(coefficient, dict(enumerate(letters, 1))))
    return circuit.Terms(dims, products)


def driven_terms(x, dims):
    return [[as_terms(term, dims), f.function if f else 1] for f, term in x.terms.items()]


def on_a_chain(system, dims):
    """With one bath."""
    if isinstance(system, circuit.Cycle):
        return circuit.Cycle([(on_a_chain(x, dims), time) for x, time in system.pieces])
    if isinstance(system, circuit.Layer):
        stages = system.stages
        if dims != system.dims:
            gates = (gate for stage in stages for gate in stage.items())
            stages = [{(1, 2): whole_gate(u, sites, len(system.dims))} for sites, u in gates]
        jumps = [as_terms(x, dims) for x in system.noise.jumps]
        return circuit.Layer(stages, len(dims), jumps, dim=dims)
    options = {"convention": system.convention, "args": system.args, "breaks": system.breaks}
    if system.constant:
        jumps = system.limit_jumps if system.own_ancilla else system.jumps
        h, *jumps = (as_terms(x, dims) for x in (system.hamiltonian, *jumps))
    else:
        h, *jumps = (driven_terms(x, dims) for x in (system.drive.hamiltonian, *system.drive.jumps))
    return circuit.Model(h, jumps, **options)


def choices_of_sites(dim):
    """Qubits, if the terms join only neighbours. Two sites, or one, can hold any model."""
    if dim & (dim - 1) == 0:
        yield (2,) * (dim.bit_length() - 1)
    left = max(n for n in range(1, math.isqrt(dim) + 1) if dim % n == 0)
    if dim <= 20:
        yield (left, dim // left) if left > 1 else (dim,)


def nearest_product(rho, dims):
    """Each site's own density matrix."""
    rho = as_array(rho)
    found = []
    for site, dim in enumerate(dims):
        shape = (math.prod(dims[:site]), dim, math.prod(dims[site + 1 :]))
        found.append(np.einsum("aibajb->ij", rho.reshape(shape * 2)))
    return found


def angle_of(schedule):
    return schedule.total(lambda part: part.angle)


def for_a_store(store, call, dims, rng):
    """The call with terms. It raises if the store does not take them."""
    system = on_a_chain(call.system, dims)
    times = np.unique([call.times.max(), *rng.choice(call.times, MOST_TIMES - 1)])
    options = {"replicas": min(call.options.get("replicas", 2), 2)}
    options["bath"] = call.options.get("bath", "infinite").replace("fresh", "echo")
    options |= {x: as_terms(call.options[x], dims) for x in "cd" if x in call.options}
    if call.options.get("state") is not None:
        options["state"] = nearest_product(call.options["state"], dims)

    schedule = Schedule(system, times, store)
    several_baths = call.system.several_baths
    is_long = angle_of(schedule) > MOST_ANGLE
    has_no_integral = several_baths or (is_long and schedule.exact) or not store.has_an_integrand
    if options["bath"] == "infinite" and has_no_integral:
        options["bath"] = "echo"
    while not schedule.exact and angle_of(schedule) > 10 * MOST_ANGLE:
        times = times / 4
        schedule = Schedule(system, times, store)
    a, b = (as_terms(x, dims) for x in (call.a, call.b))
    return Call(system, a, b, times, options)


def limits_for(store, dims, rng):
    """One that cuts nothing, and one that is too small."""
    if store.keyword == "max_strings":
        return {2 * 4 ** len(dims), int(rng.integers(2, 4 ** len(dims)))}
    whole = max(2, math.prod(dims[: len(dims) // 2]) ** 2)
    return {whole, int(rng.integers(2, max(3, min(whole, 7))))}


def compared(store, name, call, on_chain, dims, rng):
    arguments = (on_chain.a, on_chain.b, on_chain.times)
    options = dict(on_chain.options)
    if "state" in options:
        options["state"] = functools.reduce(np.kron, options["state"])
    with mock.patch("continuum.solving._choice.STORES", []):
        exact = continuum.otoc(call.system, *arguments, tol=1e-9, **options)
    worst = 0.0  # of the misses, each over its error
    for limit in limits_for(store, dims, rng):
        own = {store.keyword: limit, "tol": 10.0 ** rng.integers(-4, -1)}
        found = continuum.otoc(on_chain.system, *arguments, **own, **on_chain.options)
        miss = np.maximum(abs(found.full - exact.full), abs(found.reduced - exact.reduced))
        allowed = found.error + exact.error
        outside = ~(miss <= allowed)
        worst = np.max(miss[outside] / allowed[outside], initial=worst)
    good = bool(worst <= MOST_TIMES_THE_ERROR)
    with contextlib.suppress(LookupError), forcing(KEEPS_EVERYTHING[store.keyword]):
        found = continuum.otoc(on_chain.system, *arguments, tol=1e-9, **on_chain.options)
        miss = np.maximum(abs(found.full - exact.full), abs(found.reduced - exact.reduced))
        good &= bool((miss <= found.error + exact.error).all())
    if good and worst:
        return f"{store.keyword}, {name}", OUTSIDE
    return f"{store.keyword}, {name}", outcome(good)


def store_case(store, families, seed):
    """`families` gives the case of each other family, by its name."""
    rng = np.random.default_rng([21, seed])
    number, family = divmod(seed, len(families))
    name, case = list(families.items())[family]
    for own_seed in [number, *rng.integers(100, size=ATTEMPTS).tolist()]:
        call = first_call(case, own_seed)
        if call is None or call.system.dim > MOST_STATES:
            continue
        for dims in choices_of_sites(call.system.dim):
            try:
                return compared(store, name, call, for_a_store(store, call, dims, rng), dims, rng)
            except ValueError as error:
                if not any(x in str(error) for x in REFUSALS):
                    raise
    raise AssertionError(f"the family {name} gave no small model")


bonds_case = functools.partial(store_case, MatrixProducts())
paulis_case = functools.partial(store_case, PauliStrings())
