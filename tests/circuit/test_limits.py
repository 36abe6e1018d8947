"""The limits on memory and on time."""

import itertools
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    ONE,
    X,
    Z,
    assert_close,
    assert_within,
    by,
    chain,
    hermitian,
    operators,
    plain_formula,
    random_model,
)

import circuit
import continuum
import otoclab
from otoccore.runtime import memory_limit


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0\n",
            {"slurm/job_7/memory.max": "2000000000", "slurm/job_7/step_0/memory.max": "max"},
        ),
        (
            "4:cpu:/other\n3:memory:/slurm/uid_1/job_7/step_0\n",
            {
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": "2000000000",
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/other/memory.limit_in_bytes": "1",
            },
        ),
        ("0::/seen/from/the/host\n", {"memory.max": "2000000000"}),
    ],
)
def test_the_limit_of_a_nested_control_group(own, files, monkeypatch):
    for name, text in {**files, "own": own}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.delenv("OTOCLAB_MEMORY_GB")
    monkeypatch.setattr("otoccore.runtime._limits._OWN_CGROUPS", Path("own"))
    monkeypatch.setattr("otoccore.runtime._limits._CGROUP_ROOT", Path())
    time.sleep(0.06)  # past what was read before
    assert memory_limit() == 1.2e9


GIGAHERTZ = circuit.Model(np.pi * 5e9 * Z, [1e3**0.5 * X])


def test_a_fast_qubit_with_slow_damping_takes_the_cheap_route():
    limit = continuum.otoc(GIGAHERTZ, X, Z, 1e-3, tol=1e-7)
    assert_close(limit.full, -0.01831564, 2e-8)
    assert_within(limit.full, -np.exp(-4), limit.error + 1e-7)
    gate = GIGAHERTZ.gate(1e-12)
    deep, literal = (circuit.otoc(gate, X, Z, 10**9, engine=e, tol=1e-4) for e in ("auto", "dense"))
    assert_within(deep.full, literal.full, deep.error + literal.error)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_doubling_is_the_quadrature(dim):
    rng = np.random.default_rng(dim)
    model, (a, b, c, d) = random_model(rng, dim, 2, 3), operators(rng, dim, 4)
    times, steps, gate = [0, 0.01, 1.7, 8], [0, 1, 6, 1001], model.gate(0.004)
    expected = [
        plain_formula(model.hamiltonian, model.limit_jumps, a, b, c, d, t)[0] for t in times
    ]
    exact = circuit.otoc(gate, a, b, steps, c=c, d=d, engine="factored")
    limit = by("doubling", continuum.otoc, model, a, b, times, c=c, d=d)
    assert_within(limit.full, expected, limit.error + 1e-14)
    deep = by("doubling", circuit.otoc, gate, a, b, steps, c=c, d=d, engine="deep")
    assert_within(deep.full, exact.full, deep.error + exact.error)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, z: continuum.otoc(model, z, z, 1e10),
        lambda model, z: continuum.correlator(model, z, z, 1e11),
        lambda model, z: continuum.evolve(model, z, 1e11),
        lambda model, z: circuit.otoc(model.gate(1e-4), z, z, 10**14),
        lambda model, z: circuit.otoc(model.gate(1e-4), z, z, 10**14, engine="deep"),
        lambda model, z: circuit.correlator(model.gate(1e-4), z, z, 10**15),
        lambda model, z: circuit.sample_otoc(model.gate(0.1), z, z, 10**12, bath=2, samples=2),
        lambda *_: continuum.closed_otoc(*[circuit.pauli("X[i] + Z1", 13)] * 3, 1e11, samples=2),
    ],
)
def test_a_job_that_would_never_end_is_refused(call, monkeypatch):
    monkeypatch.setattr("otoccore.runtime.costs.PROBE_SECONDS", 0.1)
    with pytest.raises(circuit.TooLargeError, match="the limit is 30 days"):
        call(chain(6, gamma=1e-9), circuit.pauli("Z1", 6))


def test_a_long_job_goes_ahead_if_the_operators_are_seen_to_relax(monkeypatch):
    monkeypatch.setattr("otoccore.runtime.costs.PROBE_SECONDS", 600)  # the host may be slow
    rng = np.random.default_rng(1)
    model, (a, b) = random_model(rng, 40), operators(rng, 40, 2)
    assert not circuit.estimate(model.gate(1e-3), 10**14)["deep"].fits
    assert_close(continuum.otoc(model, a, b, 1e11).full, continuum.free_limit(a, b), 1e-10)


def test_doubling_keeps_its_digits_long_after_the_operators_have_relaxed():
    rng = np.random.default_rng(0)
    model = circuit.Model(hermitian(rng, 2), [100 * hermitian(rng, 2) for _ in range(2)])
    a, b = (x + 0.5 * ONE for x in operators(rng, 2, 2))
    result = continuum.otoc(model, a, b, np.geomspace(1, 300, 30))
    assert_within(result.full, continuum.free_limit(a, b), result.error)
    assert result.error.max() < 1e-12


def test_fresh_ancillas_fit_in_little_memory(monkeypatch):
    arguments = (chain(2), circuit.pauli("Y1", 2), circuit.pauli("Z2", 2), 40)
    roomy = by("replicated matrix", continuum.otoc, *arguments, bath="fresh", tol=1e-8)
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "0.03")
    tight = continuum.otoc(*arguments, bath="fresh", tol=1e-8)
    assert_within(tight.full, roomy.full, tight.error + roomy.error)


def test_the_look_for_relaxation_ends_by_the_clock(monkeypatch):
    """Each reading of this clock takes a second, as a segment might on a slow machine."""
    clock = itertools.count()
    monkeypatch.setattr(
        "otoccore.methods._relaxation.time", SimpleNamespace(monotonic=clock.__next__)
    )
    with pytest.raises(circuit.TooLargeError, match="the limit is 30 days"):
        otoclab.run(otoclab.study("ising", sites=6, time=1e10, gamma=1e-9))
    assert 2 < next(clock) < 8
