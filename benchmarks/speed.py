"""Each job beside a peer's way of doing it, on the `ising` study unless it says otherwise."""

import json
import subprocess
import sys
from functools import partial
from unittest import mock

import baselines
import numpy as np
from measure import copy_rate, multiply_rate, race

import circuit
import continuum
import otoclab
from circuit.engines._tensor import Stepper
from circuit.replicas import bath_sectors
from continuum._lindbladian import Lindbladian
from otoccore.kernels import RealForm
from otoccore.kernels._real_form import CompiledRecurrence, PlaneRecurrence
from otoccore.methods import Sampler

HEADER = ["work", "baseline", "its error", "otoclab", "its error", "ratio", "of peak"]

STUDY = otoclab.study("ising")
PLAIN = (STUDY.model.hamiltonian, STUDY.model.jumps[0], STUDY.a, STUDY.b)


def _model():
    """A new one for each run, so that nothing is cached from the last."""
    return circuit.Model(PLAIN[0], [PLAIN[1]])


def _row(work, baseline, ours, errors, busy=None):
    speedup = baseline / ours
    ratio = f"{speedup:.1f}× faster" if speedup > 1.2 else f"{1 / speedup:.2f}× the time"
    first, second = ("" if error is None else f"{error:.0e}" for error in errors)
    return [
        work,
        f"{baseline:.3g} s",
        first,
        f"{ours:.3g} s",
        second,
        ratio,
        f"{busy:.0%}" if busy else "",
    ]


def _deep(steps, tol=1e-9):
    return circuit.otoc(_model().gate(5 / steps), STUDY.a, STUDY.b, steps, tol=tol)


def _deep_operations(steps, tol=1e-9):
    return circuit.estimate(_model().gate(5 / steps), steps, tol=tol)["deep"].operations


RING = (
    "X[i]*X[i+1] + Y[i]*Y[i+1] + Z[i]*Z[i+1] + 0.3*X[i]*Y[i+1] - 0.3*Y[i]*X[i+1] + 0.4*cos(i)*Z[i]"
)
# (study, the real D×D products at one node)
MODELS = {
    "jump Z8": (STUDY, 1),
    "jump X8": (STUDY.changed(jumps="X8"), 1),
    "√0.1 Z on every site": (STUDY.changed(jumps={"each": "sqrt(0.1)*Z[i]"}), 5),
    "complex Heisenberg ring, jump Y8": (
        STUDY.changed(hamiltonian=f"({RING})/2", periodic=True, jumps="Y8", convention="paper"),
        1,
    ),
}


# For each tolerance, QuTiP's step of Simpson's rule and its `rtol`. The table gives its error.
QUTIP_AT = {1e-8: (0.05, 1e-8), 1e-4: (0.1, 1e-5)}


def _formula_row(name, repeats, rate, tol=1e-8):
    (study, products), times, nodes = MODELS[name], np.linspace(0, 10, 101), []
    plain = (study.model.hamiltonian, study.model.jumps, study.a, study.b)

    def ours(tol=tol):
        model = circuit.Model(*plain[:2], convention="paper")
        return continuum.otoc(model, study.a, study.b, times, tol=tol).full

    def counting(sampler, points, honest=Sampler.__call__):
        nodes.append(len(points.s))
        return honest(sampler, points)

    sharp = ours(tol / 1000)
    theirs = partial(baselines.formula_with_qutip, *plain, times, *QUTIP_AT[tol])
    with mock.patch.object(Sampler, "__call__", counting):
        (slow, theirs), (fast, mine) = race([theirs, ours], repeats)
    errors = [abs(x - sharp).max() for x in (theirs, mine)]
    busy = sum(nodes) / repeats * products * 2 * study.dim**3 / fast / rate
    return _row(f"formula, 101 times, {name}, tol {tol:.0e}", slow, fast, errors, busy)


def formula(repeats, rate):
    for name in MODELS:
        yield _formula_row(name, repeats, rate)


def loose(repeats, rate):
    yield _formula_row("jump Z8", repeats, rate, tol=1e-4)


def cone(repeats, rate):
    """The baseline is one evolution of B, to the last time alone."""
    study = otoclab.study("ising", sites=9)
    alone = partial(continuum.evolve, study.model, study.b, study.time, adjoint=True)
    alone()  # loads the compiled loops
    for a in ("Z[i]", "X[i]"):
        whole = partial(otoclab.lightcone, study, a=a, bath="echo", reduced=False)
        (one, _), (ours, _) = race([alone, whole], repeats)
        yield _row(f"an echo's cone of {a}, 9 sites, against one evolution", one, ours, [None] * 2)


DECAY = STUDY.changed(
    jumps=[{"each": "sqrt(0.1)*Z[i]"}, {"each": "sqrt(0.1)*Sm[i]"}], convention="paper"
)


def decay(repeats, rate):
    times, dephased = np.linspace(0, 10, 101), MODELS["√0.1 Z on every site"][0]
    plain = (DECAY.model.hamiltonian, DECAY.model.jumps, DECAY.a, DECAY.b)

    def ours(study=DECAY, tol=1e-8, times=times, **options):
        model = circuit.Model(study.model.hamiltonian, study.model.jumps, convention="paper")
        return continuum.otoc(model, study.a, study.b, times, tol=tol, **options).full

    for name, baseline, options in (
        ("decay and dephasing on every site", baselines.decay_with_qutip, {}),
        ("the echo of that model", baselines.echo_with_qutip, {"bath": "echo"}),
    ):
        sharp = ours(tol=1e-10, times=times[::25], **options)
        calls = [
            partial(baseline, *plain, times),
            partial(ours, **options),
            partial(ours, dephased),
        ]
        (slow, theirs), (fast, mine), *alone = race(calls[: 2 if options else 3], repeats)
        yield _row(name, slow, fast, [abs(x[::25] - sharp).max() for x in (theirs, mine)])
        for seconds, _ in alone:
            yield _row("the same, against dephasing alone", seconds, fast, [None, None])


def drives(repeats, rate):
    (h, jump, a, b), field = PLAIN, circuit.pauli("X[i]", 8)

    def cosine(t):
        return 1.5 * np.cos(2 * t)

    def driven(tol=1e-8):
        model = circuit.Model([h, [field, cosine]], [jump], convention="paper")
        return continuum.otoc(model, a, b, 5, tol=tol).full

    sharp, theirs = (
        driven(1e-10),
        partial(baselines.drive_with_qutip, h, field, cosine, jump, a, b, 5, 0.02, 1e-8),
    )
    (slow, found), (fast, mine) = race([theirs, driven], repeats)
    yield _row("a cosine drive, t = 5", slow, fast, [abs(found - sharp), abs(mine - sharp)])
    for period in (0.5, 1.0):
        times = period * np.arange(1, 21)

        def cycle(period=period, times=times):
            pieces = [circuit.Model(h + x * field, [jump], convention="paper") for x in (0.5, -0.5)]
            return continuum.otoc(
                circuit.Cycle([(x, period / 2) for x in pieces]), a, b, times, tol=1e-8
            )

        calls = [lambda times=times: continuum.otoc(_model(), a, b, times, tol=1e-8), cycle]
        (constant, _), (fast, _) = race(calls, repeats)
        yield _row(
            f"a cycle of period {period:g}, 20 outputs, against a constant model",
            constant,
            fast,
            [None, None],
        )


def integrator(repeats, rate):
    """scipy's DOP853 around our own compiled 𝓛, against Taylor's series, for one path."""
    from scipy.integrate import DOP853

    (h, jump, a, _), field = PLAIN, circuit.pauli("X[i]", 8)

    def cosine(t):
        return 1.5 * np.cos(2 * t)

    def ours():
        return continuum.evolve(
            circuit.Model([h, [field, cosine]], [jump], convention="paper"), a, 5
        )

    def theirs(tol):
        models = circuit.Model(h, [jump]), circuit.Model(field)
        fixed, driven = (Lindbladian(model).recurrence(True, 1e9) for model in models)

        def slope(s, flat):
            x = flat.reshape(256, 256)
            change = fixed(x, x, np.empty_like(x), 1, 0, 0)
            return driven(x, change, np.empty_like(x), cosine(5 - s), 0, 1).ravel()

        solver = DOP853(slope, 0, fixed.packed(a.toarray()).ravel(), 5, rtol=tol, atol=tol / 16)
        while solver.status == "running":
            solver.step()
        return fixed.unpacked(solver.y.reshape(256, 256))

    ours()  # loads the compiled loops
    (fast, mine), *others = race([ours, partial(theirs, 1e-13), partial(theirs, 1e-9)], repeats)
    for tol, (slow, found) in zip((1e-13, 1e-9), others, strict=True):
        miss = np.linalg.norm(found - mine) / 16
        yield _row(
            f"one path under that drive, against DOP853 at {tol:.0e}", slow, fast, [miss, None]
        )


def hierarchy(repeats, rate):
    def ours(tol=1e-8):
        return continuum.otoc(_model(), STUDY.a, STUDY.b, 5, replicas=4, tol=tol).full

    sharp = ours(1e-10)
    (slow, theirs), (fast, mine) = race(
        [lambda: baselines.fourth_moment_with_scipy(*PLAIN, 5), ours], repeats
    )
    yield _row("limit, k = 4", slow, fast, [abs(theirs - sharp), abs(mine - sharp)])


def states(repeats, rate):
    """Two samples are the fewest, and the baseline's 400 steps are timed from ten."""
    long = otoclab.study("ising", sites=16)
    exponent, psi = long.model.exponent(0.05), np.ones((2**17, 4), complex)
    options = {"bath": 4, "samples": 2, "seed": 0, "states": True}
    (slow, _), (fast, _) = race(
        [
            lambda: [baselines.step_on_states(exponent, psi).sum() for _ in range(10)],
            lambda: circuit.sample_otoc(long.model.gate(0.05), long.a, long.b, 100, **options),
        ],
        repeats,
    )
    yield _row("one sample on states, 16 sites", 40 * slow, fast / 2, [None, None])


def kernel(repeats, rate):
    """The share is of the bandwidth of one core's copy, for nine passes over an operator."""
    generator = Lindbladian(otoclab.study("ising", sites=10).model)
    form = RealForm(generator.effective, generator.mask, generator.jumps)
    x, y, out = np.random.default_rng(0).random((3, 1024, 1024))
    steps = [kind(form, True) for kind in (PlaneRecurrence, CompiledRecurrence)]
    (slow, _), (fast, _) = race([partial(step, x, y, out, 1, 1, 1) for step in steps], 31 * repeats)
    yield _row(
        "one application of 𝓛, 10 sites",
        slow,
        fast,
        [None, None],
        9 * x.nbytes / fast / copy_rate(),
    )


def depth(repeats, rate):
    command = [sys.executable, "-m", "otoclab", "converge", "ising", "--json"]
    calls = [
        lambda: baselines.plain_stepping(*PLAIN, 5 / 1000, 1000),
        *(lambda n=n: _deep(n).full for n in (1000, 10**6, 10**9)),
        lambda: json.loads(subprocess.run(command, capture_output=True, check=True).stdout),
    ]
    (slow, theirs), (fast, mine), *deeper, (whole, study) = race(calls, repeats)
    exact = circuit.otoc(_model().gate(5 / 1000), STUDY.a, STUDY.b, 1000, engine="factored").full
    errors = [abs(theirs - exact), abs(mine - exact)]
    yield _row("circuit, n = 1000", slow, fast, errors, _deep_operations(1000) / fast / rate)
    for power, (seconds, value) in zip((6, 9), deeper, strict=True):
        miss = abs(value - _deep(10**power, 1e-12).full)
        busy = _deep_operations(10**power) / seconds / rate
        yield _row(f"circuit, n = 1e{power}", fast, seconds, [errors[1], miss], busy)
    target = complex(*study["target"])
    errors = [abs(theirs - target), abs(complex(*study["extrapolated"]) - target)]
    busy = sum(_deep_operations(n, 1e-10) for n in study["steps"]) / whole / rate
    yield _row("`otoclab converge ising`", slow, whole, errors, busy)


def tensor_step(repeats, rate):
    small = otoclab.study("ising", sites=5)
    gate, shape = small.model.gate(0.005), (2, *[32] * 4)
    a, b = small.a + circuit.pauli("Sp5", 5), small.b + circuit.pauli("Y5", 5)
    initial, final = circuit.boundary_states(a, b)
    theirs, ours = baselines.transfer_step(gate.unitary, 2), Stepper(gate, bath_sectors(2))
    (slow, stepped), (fast, _) = race(
        [lambda: theirs(*initial.reshape(shape)), lambda: ours(initial.reshape(2, -1))], 5 * repeats
    )
    exact, mine = (circuit.otoc(gate, a, b, 1, engine=name).full for name in ("factored", "tensor"))
    errors = [abs(final @ np.ravel(stepped) - exact), abs(mine - exact)]
    busy = circuit.estimate(gate, 1)["tensor"].operations / fast / rate
    yield _row("one step of `tensor`, 5 sites", slow, fast, errors, busy)


PARTS = {
    part.__name__: part
    for part in (
        formula,
        loose,
        cone,
        decay,
        drives,
        integrator,
        hierarchy,
        states,
        kernel,
        depth,
        tensor_step,
    )
}


def rows(repeats, names=PARTS):
    rate = multiply_rate()
    print(f"Peak: {rate / 1e9:.0f} GFLOP/s in a complex matrix product.", file=sys.stderr)
    for name in names:
        yield from PARTS[name](repeats, rate)
