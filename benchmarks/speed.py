"""Each target beside its baseline, on the `ising` study."""

import json
import subprocess
import sys
from unittest import mock

import baselines
import numpy as np
from measure import multiply_rate, race

import circuit
import continuum
import otoclab
from circuit.engines._tensor import Stepper
from circuit.replicas._baths import bath_sectors
from continuum.routes._integrands import TwoLevelIntegrand

HEADER = ["work", "baseline", "its error", "otoclab", "its error", "ratio", "target", "of peak"]

STUDY = otoclab.study("ising")
PLAIN = (STUDY.model.hamiltonian, STUDY.model.jumps[0], STUDY.a, STUDY.b)


def _model():
    """A new one for each run, so that nothing is cached from the last."""
    return circuit.Model(PLAIN[0], [PLAIN[1]])


def _row(work, baseline, ours, errors, target, busy):
    """`target` is the least speed-up. Below 1, it is shown as the most slow-down."""
    speedup = baseline / ours
    ratio, wanted = f"{speedup:.1f}× faster", f"{target:g}× faster"
    if target < 1:
        ratio, wanted = f"{1 / speedup:.2f}× the time", f"{1 / target:g}× the time"
    cells = [f"{baseline:.3g} s", errors[0], f"{ours:.3g} s", errors[1], ratio]
    cells = [cell if isinstance(cell, str) else f"{cell:.0e}" for cell in cells]
    return [work, *cells, f"{wanted}: {'met' if speedup >= target else 'MISSED'}", f"{busy:.0%}"]


def _deep(steps, tol=1e-9):
    return circuit.otoc(_model().gate(5 / steps), STUDY.a, STUDY.b, steps, tol=tol)


def _deep_operations(steps, tol=1e-9):
    return circuit.estimate(_model().gate(5 / steps), steps, tol=tol)["deep"].operations


def formula(repeats, rate):
    times = np.linspace(0, 10, 101)

    def ours(tol=1e-8):
        return continuum.otoc(_model(), STUDY.a, STUDY.b, times, tol=tol).full

    (slow, theirs), (fast, mine) = race(
        [lambda: baselines.formula_with_qutip(*PLAIN, times), ours], repeats
    )
    sharp = ours(1e-11)
    errors = [abs(x - sharp).max() for x in (theirs, mine)]
    busy = _formula_operations(times, 1e-8) / fast / rate
    yield _row("formula, 101 times", slow, fast, errors, 5, busy)


def _formula_operations(times, tol):
    """The products in the integrand, at every node that is used. Evolving A and B is left out."""
    honest, counts = TwoLevelIntegrand.__call__, []

    def counting(self, a_side, b_side):
        counts.append(len(a_side[0]))
        return honest(self, a_side, b_side)

    with mock.patch.object(TwoLevelIntegrand, "__call__", counting):
        continuum.otoc(_model(), STUDY.a, STUDY.b, times, tol=tol)
    dim = STUDY.model.dim
    return sum(counts) * 8 * dim**3 * 5 / 16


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
    yield _row("circuit, n = 1000", slow, fast, errors, 4, _deep_operations(1000) / fast / rate)
    for power, (seconds, value) in zip((6, 9), deeper, strict=True):
        miss = abs(value - _deep(10**power, 1e-12).full)
        busy = _deep_operations(10**power) / seconds / rate
        yield _row(f"circuit, n = 1e{power}", fast, seconds, [errors[1], miss], 1 / 1.5, busy)
    target = complex(*study["target"])
    errors = [abs(theirs - target), abs(complex(*study["extrapolated"]) - target)]
    busy = sum(_deep_operations(n, 1e-10) for n in study["steps"]) / whole / rate
    yield _row("`otoclab converge ising`", slow, whole, errors, 1 / 1.5, busy)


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
    yield _row("one step of `tensor`, 5 sites", slow, fast, errors, 4, busy)


def rows(repeats):
    rate = multiply_rate()
    print(f"Peak: {rate / 1e9:.0f} GFLOP/s in a complex matrix product.", file=sys.stderr)
    for part in (formula, depth, tensor_step):
        yield from part(repeats, rate)
