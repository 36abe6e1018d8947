"""The `deep` engine must never return a value outside its own error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_close,
    assert_within,
    chain,
    hermitian,
    operator,
    operators,
    random_model,
    rngs,
)
from threadpoolctl import threadpool_info, threadpool_limits

import circuit
import continuum
from otoccore.numerics import Checkpoints


@given(
    rngs,
    st.sampled_from([2, 3, 7, 14, 24]),
    st.sampled_from([(1, None), (2, None), (2, 3)]),
    st.sampled_from([1e-4, 1e-7, 1e-10]),
)
def test_deep_is_within_its_error_of_factored_from_coarse_to_fine(rng, dim, bath, tol):
    model, draw = random_model(rng, dim, *bath), rng.choice([hermitian, operator])
    a, b = draw(rng, dim), draw(rng, dim)
    steps = rng.integers(1, 600, size=2)
    gate = model.gate(10 ** rng.uniform(-3.5, 0.5))
    found = circuit.otoc(gate, a, b, steps, engine="deep", tol=tol)
    exact = circuit.otoc(gate, a, b, steps, engine="factored")
    assert found.error.max() <= tol
    assert_within(found.full, exact.full, found.error + exact.error)
    assert_within(found.reduced, exact.reduced, found.error + exact.error)


@pytest.mark.parametrize("steps", [20, 200, 1500])
def test_chain_at_one_time_with_coarse_and_fine_steps(steps):
    gate, a, b = chain(6).gate(5 / steps), circuit.pauli("Y5", 6), circuit.pauli("Z1", 6)
    found, exact = (circuit.otoc(gate, a, b, steps, engine=name) for name in ("deep", "factored"))
    assert_within(found.full, exact.full, found.error + exact.error)


@pytest.mark.parametrize("sites", [2, 5])
def test_the_error_still_falls_as_dt_at_1e_minus_8(sites):
    model, a, b = chain(sites), circuit.pauli("Sp[L] + Z1", sites), circuit.pauli("Y[L]", sites)
    limit = continuum.otoc(model, a, b, 1.0, tol=1e-12).full
    slopes = [
        (circuit.otoc(model.gate(1 / n), a, b, n, tol=1e-12).full - limit) * n
        for n in (10**5, 10**8)
    ]
    assert abs(slopes[0]) > 0.01
    assert_close(slopes[1] / slopes[0], 1, 1e-3)


def test_little_memory_changes_no_value(monkeypatch):
    """With room for one short segment, both paths are rebuilt from checkpoints."""
    model, (a, b) = chain(5), operators(np.random.default_rng(0), 32, 2)
    times = np.array([0.5, 7, 12])

    def both():
        deep = circuit.otoc(model.gate(1e-5), a, b, np.rint(times * 1e5), engine="deep")
        return deep, continuum.otoc(model, a, b, times)

    roomy = both()
    monkeypatch.setattr("otoccore.runtime._limits.HELD_BYTES", 2e6)
    for tight, expected in zip(both(), roomy, strict=True):
        assert_within(tight.full, expected.full, tight.error + expected.error)


def test_threads_change_no_value_and_are_given_back():
    model, a, b = chain(6), circuit.pauli("Z5", 6), circuit.pauli("X1", 6)
    found = []
    for count in (1, 2):
        with threadpool_limits(count):
            before = threadpool_info()
            found.append(circuit.otoc(model.gate(1e-4), a, b, [10**4, 3 * 10**4]).full)
            assert threadpool_info()[: len(before)] == before
    assert_close(*found, 1e-13)


def test_checkpoints_are_read_backwards_in_a_few_passes():
    built = []

    def build(index, start):
        built.append(index)
        return start, start + index

    checkpoints = Checkpoints(0, build, chunks=3, marks=20)
    for n in reversed(range(2000)):
        assert checkpoints[n] == n * (n - 1) // 2
        assert len(checkpoints._chunks) <= 3 and len(checkpoints._marks) <= 20
    assert len(built) < 6 * 2000
