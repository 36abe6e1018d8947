"""`TooLargeError` rests on the forecasts of memory, so each is held against the real peak."""

import tracemalloc

import pytest
from support import chain

import circuit


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("engine", "sites", "jumps", "dt", "steps", "options"),
    [
        ("dense", 2, 1, 0.01, 1000, {}),
        ("dense", 2, 2, 0.01, [3, 70], {"bath": 2}),
        ("tensor", 4, 1, 0.01, 2, {}),
        ("tensor", 4, 2, 0.01, 2, {"bath": "fresh"}),
        ("tensor", 3, 1, 0.01, 2, {"replicas": 3}),
        ("factored", 6, 1, 0.01, [50, 300], {}),
        ("factored", 5, 3, 0.01, 200, {}),
        ("factored", 8, 1, 0.01, 3, {}),
        ("factored", 5, 1, 0.01, 1500, {"replicas": 4}),
        ("factored", 6, 2, 0.01, 10, {"replicas": 5}),
        ("deep", 5, 1, 1e-5, 10**5, {"replicas": 4}),
        ("deep", 6, 1, 1e-5, 10**6, {}),
        ("deep", 6, 2, 1e-5, [10**4, 10**5], {}),
    ],
)
def test_the_forecast_covers_the_peak_and_is_not_far_above(
    engine, sites, jumps, dt, steps, options
):
    kicks = [circuit.pauli(text, sites) for text in ("0.8*Z[L]", "0.5*Y1", "0.3*X2")[:jumps]]
    model = circuit.Model(chain(sites).hamiltonian, kicks)
    a, b = circuit.pauli("Sp[L]", sites), circuit.pauli("Y1 + Sm2", sites)
    forecast = circuit.estimate(model.gate(dt), steps, **options)[engine].bytes
    peak = peak_of(lambda: circuit.otoc(model.gate(dt), a, b, steps, engine=engine, **options))
    assert forecast / 4 < peak < forecast + 1e6
