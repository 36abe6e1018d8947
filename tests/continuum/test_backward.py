"""The echo with a way back of its own."""

import contextlib
from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import assert_close, assert_within, dense, plain_lindbladian

import circuit
import continuum
import otoclab
from circuit import Cycle, Layer, Model, terms
from otoccore.runtime import forcing

SITES = 3
on_chain = partial(terms, sites=SITES)
A, B = on_chain("Sp3 + 0.4*Y2 + 0.5*Z1"), on_chain("X1 + 0.3*Z2")
NOISE = {"none": [], "dephasing": ["0.5*Z2"], "decay": ["0.6*Sm1", "0.3*X3"]}


def gate_of(angle):
    return expm(-1j * angle * dense(circuit.pauli("X1*Y2 + 0.6*Z1 + 0.3*Y1*Z2", 2)))


def system_of(kind, noise, error=0.0):
    """The system, and a plain function of a time and a sign, which gives A's map or B's."""
    h = on_chain(f"{0.8 + error}*X[i]*Y[i+1] + 0.5*Z[i]")
    field, jumps = on_chain("Y[i]"), [*map(on_chain, NOISE[noise])]

    def generator(hamiltonian, sign):
        return plain_lindbladian(sign * dense(hamiltonian), jumps)

    if kind == "constant":
        return Model(h, jumps, convention="textbook"), lambda t, sign: expm(t * generator(h, sign))
    if kind == "driven":

        def drive(t):
            return np.cos((2 + error) * t)

        def plain(t, sign):
            fixed, driven = generator(h, sign), plain_lindbladian(sign * dense(field), [])

            def slope(s, y):
                now, so_far = fixed + drive(s) * driven, y.reshape(64, 64)
                return (now @ so_far if sign > 0 else so_far @ now).ravel()

            start = np.eye(64, dtype=complex).ravel()
            done = solve_ivp(slope, (0, t), start, "DOP853", rtol=1e-11, atol=1e-12)
            return done.y[:, -1].reshape(64, 64)

        return Model([h, [field, drive]], jumps, convention="textbook"), plain

    u = gate_of(0.7 + error)
    unitaries = [np.kron(u, np.eye(2)), np.kron(np.eye(2), u)]

    def plain(t, sign):
        total = np.eye(64)
        for n in range(int(np.ceil(t))):
            w = unitaries[n % 2]
            noise = expm(min(1, t - n) * generator(0 * dense(h), 1))
            if sign > 0:
                total = noise @ np.kron(w, w.conj()) @ total
            else:
                total = total @ np.kron(w.conj().T, w.T) @ noise
        return total

    return Cycle([Layer({pair: u}, SITES, jumps) for pair in ((1, 2), (2, 3))]), plain


def protocol(there, back, rho, time, replicas=2, a=A):
    """The passes nest about the middle of the word."""
    letters = [dense(x) for x in replicas * (a, B)]
    maps = there(time, -1), back(time, 1)
    x = letters[replicas - 1]
    for distance in range(replicas):
        position = replicas - 1 - distance
        x = letters[position] @ x @ letters[replicas - 1 + distance] if distance else x
        x = (maps[position % 2] @ x.ravel()).reshape(8, 8)
    return np.trace(rho @ x @ letters[-1])


WAYS = [("none", "none"), ("decay", "dephasing"), ("dephasing", "decay"), ("none", "decay")]


@pytest.mark.parametrize(("there", "back"), WAYS)
@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, x) for kind in ("constant", "layers") for x in ("echo", "matrix products")),
        ("layers", "whole coefficients"),
    ],
)
@pytest.mark.parametrize("state", [None, "0+r"])
def test_every_method_gives_the_protocol(kind, method, there, back, state):
    (model, plain), (way_back, plain_back) = system_of(kind, there), system_of(kind, back, 0.3)
    options = {"max_bond": 16, "tol": 1e-2} if method == "matrix products" else {}
    times = [0, 1, 2.5]
    with contextlib.nullcontext() if options else forcing(method):
        found = continuum.otoc(
            model, A, B, times, bath="echo", backward=way_back, state=state, **options
        )
    ket = np.kron(np.kron([1, 0], [1, 1]), [1, 1j]) / 2
    rho = np.outer(ket, ket.conj()) if state else np.eye(8) / 8
    exact = [protocol(plain, plain_back, rho, time) for time in times]
    assert found.method.startswith(method)
    assert str(found.quantity) == "echo"
    assert_within(found.full, exact, found.error + 1e-13)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("driven", {}),
        ("driven", {"max_bond": 16, "tol": 1e-2}),
        ("constant", {"replicas": 3}),
        ("layers", {"replicas": 4}),
        ("constant", {"dt": 1e-3}),
        ("layers", {"dt": 1e-3, "replicas": 3}),
    ],
)
def test_drives_replicas_and_the_circuit_normalised(kind, options):
    (model, plain), (way_back, plain_back) = system_of(kind, "decay"), system_of(kind, "none", 0.3)
    options = options | {"bath": "echo", "normalised": True, "state": "010"}
    options.setdefault("tol", 1e-8)
    found = otoclab.otoc(model, A, B, 1.5, backward=way_back, **options)
    rho = np.diag(np.eye(8)[2])
    with_a, without = (
        protocol(plain, plain_back, rho, 1.5, options.get("replicas", 2), a) for a in (A, np.eye(8))
    )
    allowed = 5e-3 * abs(with_a / without) if "dt" in options else found.error + 1e-8
    assert_close(found.value, with_a / without, allowed)


def test_a_charge_that_only_the_way_back_breaks_is_not_used():
    h, jump, a = (circuit.pauli(x, 6) for x in ("X[i]*X[i+1] + Y[i]*Y[i+1]", "0.3*Z6", "Z2"))
    for error, has_blocks in (("0.3*Z1*Z2", True), ("0.3*X1", False)):
        there, back = Model(h, [jump]), Model(h + circuit.pauli(error, 6), [jump])
        found = continuum.otoc(there, a, a, 1, bath="echo", backward=back)
        with forcing("without blocks"):
            whole = continuum.otoc(there, a, a, 1, bath="echo", backward=back)
        assert ("blocks" in found.method) == has_blocks
        assert_close(found.full, whole.full, 1e-10)


def test_the_cone_of_a_wide_circuit_follows_the_way_back():
    """B spreads only on the way back, and the state's cone must still cover it."""

    def echo(sites, first):
        noise = [terms(f"0.4*Sm{n}", sites) for n in range(1, sites + 1)]
        gates = {(first, first + 1): gate_of(0.9)}
        there, back = (Cycle([Layer(x, sites, noise)]) for x in ({}, gates))
        a, b = terms(f"Z{first}", sites), terms(f"X{first}", sites)
        return continuum.otoc(there, a, b, 1, bath="echo", backward=back, state="+" * sites).full

    assert_close(echo(40, 20), echo(2, 1), 1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bath": "scrambling"}, "backward is for the echo alone"),
        ({"bath": "reduced", "dt": 0.5}, "backward is for the echo alone"),
        ({"replicas": 1}, "a correlator has no way back"),
        ({"backward": Model(terms("Z1", 2), convention="textbook")}, "the same system"),
        ({"backward": Model(on_chain("Z1"), convention="paper")}, "the convention"),
        ({"backward": system_of("layers", "none")[0]}, "other pieces"),
        ({"backward": system_of("layers", "none")[0], "dt": 0.5}, "other pieces"),
        ({"backward": {"J": 1}}, "only a study"),
    ],
)
def test_a_bad_way_back_is_refused(options, message):
    model, _ = system_of("constant", "decay")
    with pytest.raises((ValueError, TypeError), match=message):
        otoclab.otoc(model, A, B, 1, **{"bath": "echo", "backward": model} | options)


def test_an_engine_that_needs_an_exact_reversal_says_so():
    model, _ = system_of("constant", "decay")
    call = partial(circuit.otoc, model.gate(0.1), A, B, 5, bath="echo")
    with pytest.raises(ValueError, match="deep engine needs an exact reversal"):
        call(backward=model.gate(0.1), engine="deep")
    with pytest.raises(ValueError, match="the same time step"):
        call(backward=model.gate(0.2))
    assert_close(call(backward=model.gate(0.1)).full, call().full, 1e-12)
