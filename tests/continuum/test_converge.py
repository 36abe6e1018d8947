import collections
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from support import (
    SKEWED,
    X,
    Y,
    Z,
    assert_caught,
    assert_close,
    assert_within,
    chain,
    hermitian,
    operators,
    plant,
    random_model,
)

import circuit
import continuum
import otoclab
from circuit.engines import ENGINES
from continuum.convergence._extrapolate import limit_of
from continuum.convergence._witness import literal_plan
from continuum.methods import run_limit
from otoccore.evolution import Powers, Series
from otoccore.numerics import Quadrature


def random_case(seed, ancilla):
    rng = np.random.default_rng(seed)
    dim = rng.integers(2, 4)
    base = random_model(rng, dim, len(ancilla.couplings) if ancilla else rng.integers(1, 4))
    model = circuit.Model(base.hamiltonian, base.jumps, ancilla)
    return model, *operators(rng, dim, 2), rng.uniform(0.2, 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("ancilla", "order"), [(None, 1), (circuit.Ancilla([SKEWED]), 0.5)])
def test_measured_order(seed, ancilla, order):
    result = continuum.converge(*random_case(seed, ancilla))
    assert result.predicted_order == order
    assert_close(result.order, order, 0.05)
    assert_close(result.errors, abs(result.values - result.target), 0)
    assert_close(result.dt * result.steps, result.time, 1e-15)


def test_the_true_formula_passes_on_random_models():
    ancillas = [None, circuit.Ancilla([SKEWED]), None, circuit.Ancilla([X, Y, Z])]
    verdicts = collections.Counter(
        continuum.converge(*random_case(seed, ancillas[seed % 4])).verdict for seed in range(40)
    )
    assert verdicts["disagrees"] == 0
    assert verdicts["converged"] >= 38


def test_terms_of_opposite_sign():
    """The error changes sign between the rungs, so no straight line fits them."""
    dt = 4.0 ** -np.arange(2, 9)
    values = 0.3 + 0.05 * dt**0.5 - dt + 0.7 * dt**1.5 + dt**3.5
    assert (np.diff(np.sign(values - 0.3)) != 0).any()
    limit, uncertainty, *_ = limit_of(dt, values, 0 * dt + 1e-16, (0.5, 0.5), dt)
    assert abs(limit - 0.3) <= uncertainty < 1e-8


def test_the_papers_qubit_converges_at_order_one_even_with_xyz():
    couplings = ["X1", "Y1", "Z1"]
    result = otoclab.study("qubit", ancilla={"couplings": couplings}).converge()
    assert (result.verdict, result.predicted_order) == ("converged", 0.5)
    assert_close(result.order, 1, 0.05)


def test_an_ancilla_hamiltonian_that_breaks_the_parity():
    model, a, b, time = random_case(5, circuit.Ancilla([Z, Y], Z + 0.5 * X))
    result = continuum.converge(model, a, b, time)
    assert (result.verdict, result.predicted_order) == ("converged", 1)


@pytest.mark.parametrize(("jumps", "time"), [([], 1.7), ([0 * X], 1.7), ([0.8 * X], 0)])
def test_errors_at_round_off(jumps, time):
    rng = np.random.default_rng(0)
    result = continuum.converge(
        circuit.Model(hermitian(rng, 2), jumps), *operators(rng, 2, 2), time
    )
    assert result.verdict == "converged"
    assert np.isnan(result.order)
    assert result.errors.max() < 1e-12


def test_stiff_rates_set_the_ladder():
    model = circuit.Model(0.7 * X, [100 * Z, 0.6 * Y])
    result = continuum.converge(model, Z + 0.2 * X, Z + Y, 0.8)
    assert result.verdict == "converged"
    assert result.steps[0] > 1e4


def test_the_check_can_fail():
    qubit = otoclab.study("qubit")
    honest = qubit.converge()
    assert honest.verdict == "converged"
    assert abs(honest.extrapolated - honest.target) < 1e-8
    for against in ("reduced", honest.target + 1e-5, honest.target - 1e-5j):
        result = qubit.converge(against=against)
        assert result.verdict == "disagrees"
        assert_close(result.extrapolated, honest.extrapolated, 1e-9)


@pytest.mark.parametrize("sites", [4, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("against", "verdict"), [("full", "converged"), ("reduced", "disagrees")])
def test_the_chain(sites, against, verdict):
    result = otoclab.study("ising", sites=sites).converge(against=against)
    assert result.verdict == verdict
    assert result.uncertainty < 1e-8


def test_the_extrapolation_ignores_the_target():
    first, second = (
        otoclab.study("qubit").converge(steps=[256, 32, 64, 128, 64], against=x) for x in (0, 1)
    )
    assert first.steps.tolist() == [32, 64, 128, 256]
    assert (first.extrapolated, first.uncertainty) == (second.extrapolated, second.uncertainty)


@pytest.mark.parametrize("steps", [[1, 2], [64], [64, 128], [4, 5, 6]])
def test_a_poor_ladder_says_what_to_change(steps):
    result = otoclab.study("qubit").converge(steps=steps)
    assert result.verdict == "inconclusive"
    assert "steps" in result.message


@pytest.mark.parametrize("engine", ["dense", "tensor", "factored", "deep"])
def test_each_engine_with_four_operators(engine):
    a, b, c, d = operators(np.random.default_rng(1), 4, 4)
    result = continuum.converge(chain(2), a, b, 0.5, c=c, d=d, engine=engine)
    assert result.verdict == "converged"
    assert set(result.engines) == {engine}


def test_converge_on_two_threads_leaves_the_warnings_alone():
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: continuum.converge(*random_case(seed, None)), range(12)))
    assert warnings.filters == filters
    with pytest.raises(circuit.AccuracyWarning):  # the tests turn it into an error
        continuum.otoc(chain(1), X, Z, 1.0, tol=1e-18)


@pytest.mark.parametrize(
    ("h", "jump", "a", "time", "steps", "true"),
    [
        (0 * Z, 3**0.5 * Z, X, 2, [10, 20, 40], -23 * np.exp(-24)),
        (X + Z, Y, X, 5, [10, 20, 50, 100], -1.1704558e-4),
        (20 * X + 10 * Z, 0.01 * X, Y, 10, [10, 100, 1000], -0.59679076),
        (2 * X + 2 * Z, 0.01 * X, X, 3, [1, 2, 4, 8, 16], -0.75674729),
    ],
)
def test_a_ladder_without_evidence_names_steps_that_decide(h, jump, a, time, steps, true):
    arguments = (circuit.Model(h, [jump]), a, a, time)
    result = continuum.converge(*arguments, steps)
    assert_close(result.target, true, 1e-7 * abs(true) + 1e-15)
    assert result.verdict != "disagrees"
    assert continuum.converge(*arguments, steps, against=true + 5e-5).verdict != "converged"
    if result.verdict == "converged":
        assert_within(result.extrapolated, true, result.uncertainty)
        return
    advised = [int(n) for n in re.findall(r"\d+", result.message.split("use the steps")[1])]
    assert continuum.converge(*arguments, advised).verdict == "converged"
    assert continuum.converge(*arguments, advised, against=true + 5e-5).verdict == "disagrees"


def plant_in_quadrature(monkeypatch):
    honest = Quadrature.run

    def faulty(*given):
        return (found._replace(value=1.1 * found.value) for found in honest(*given))

    monkeypatch.setattr(Quadrature, "run", faulty)


def plant_in_series(monkeypatch):
    coefficients, apply = Series.coefficients, Powers.apply
    monkeypatch.setattr(Series, "coefficients", lambda self, s: coefficients(self, 0.99 * s))
    monkeypatch.setattr(Powers, "apply", lambda self, x, s: apply(self, x, s) * 0.99)


@pytest.mark.parametrize("fault", [plant_in_quadrature, plant_in_series])
@pytest.mark.parametrize("sites", [1, 2, 3, 4, 6])
def test_a_fault_in_the_shared_numerics_is_never_converged(fault, sites, monkeypatch):
    fault(monkeypatch)
    a, b = circuit.pauli("X[L]", sites), circuit.pauli("Z1", sites)
    steps = [32, 64, 128, 256, 512, 1024]
    assert_caught(continuum.converge(chain(sites), a, b, 0.5, steps))


@pytest.mark.parametrize("fault", [None, plant_in_quadrature, plant_in_series])
@pytest.mark.parametrize("first", [256, 10**7])
def test_deep_is_confirmed_on_a_rung_or_at_a_smaller_depth(fault, first, monkeypatch):
    monkeypatch.setattr("otoccore.runtime.costs.WITNESS_SECONDS", 0.2)
    if fault:
        fault(monkeypatch)
    a, b = circuit.pauli("Z1", 5), circuit.pauli("Y2", 5)
    result = continuum.converge(chain(5), a, b, 1.0, first * 2 ** np.arange(4), engine="deep")
    assert (result.verdict, result.witness) == (
        ("disagrees", None) if fault else ("converged", "factored")
    )
    assert ("of the 10000000 steps" in str(result)) == (first > 256)


def test_a_literal_ladder_is_its_own_witness_and_none_is_said(monkeypatch):
    study = otoclab.study("ising", sites=3, time=1)
    result = study.converge()
    assert result.witness in result.engines
    assert all(ENGINES[name].independent for name in result.engines)
    plant(monkeypatch, literal_plan, lambda *_: None)
    result = study.converge()
    assert result.witness is None
    assert "none: no independent engine can confirm" in str(result)


def test_large_traces_that_turn_the_ancilla():
    result = continuum.converge(circuit.Model(X, [Z + 1e8 * np.eye(2), 0.6 * X]), X, Y, 1)
    assert result.verdict == "converged"
    assert "traces" in result.message


def test_an_observable_that_commutes_with_the_jump_at_four_replicas():
    result = otoclab.study("ising", sites=4, a="Z2", b="Z4", time=0.8, replicas=4).converge()
    assert result.verdict == "converged"
    assert_within(result.target, 0.9606780492339, result.target_error + 1e-13)


@pytest.mark.parametrize(
    ("miss", "tol", "verdict"),
    [(5e-9, 1e-8, "converged"), (5e-9, 1e-9, "disagrees"), (1e-4, 1e-3, "inconclusive")],
)
def test_a_miss_below_tol_is_no_disagreement(miss, tol, verdict):
    true, steps = np.exp(-2.4) * (0.2 * np.cos(2.4) - 1.6), 2 ** np.arange(5, 11)
    result = otoclab.study("qubit").converge(steps=steps, against=true + miss, tol=tol)
    assert (result.verdict, result.uncertainty < 1e-10) == (verdict, True)


def test_a_target_that_a_second_computation_does_not_confirm(monkeypatch):
    shifts = iter([1e-6, 0])

    def faulty(*arguments, honest=run_limit):
        (values,) = honest(*arguments)
        return [replace(values, correction=values.correction + next(shifts))]

    plant(monkeypatch, run_limit, faulty)
    result = otoclab.study("qubit").converge()
    assert result.verdict == "inconclusive"
    assert "moves the target by 1.0e-06" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_a_ladder_of_few_and_fine_rungs_is_still_right(seed, monkeypatch):
    """Large systems take it. Here every rung is made to count as costly."""
    monkeypatch.setattr("otoccore.runtime._costs.COSTLY_RUNG_SECONDS", 0)
    rng = np.random.default_rng(seed)
    arguments = (random_model(rng, 3, 2, 2 if seed > 3 else None), *operators(rng, 3, 2), 1.5)
    ladder = continuum.converge(*arguments)
    assert (ladder.verdict, len(ladder.steps) <= 4 + 2 * (seed > 3)) == ("converged", True)
    assert_within(ladder.extrapolated, ladder.target, ladder.uncertainty + ladder.target_error)
    assert abs(ladder.order - ladder.predicted_order) < 0.05 or seed > 3
    assert continuum.converge(*arguments, against=ladder.target + 1e-5).verdict == "disagrees"
