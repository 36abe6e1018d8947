"""`otoclab depth`, on a clock that is planted, so that nothing here is timed."""

import contextlib
import math
from types import SimpleNamespace

import numpy as np
import pytest

import circuit
import otoclab
from otoclab._timing import _depth, _series
from otoclab._timing._exponents import fitted_power

# Each call's seconds: an overhead, and then work that is planted here and known to no forecast.
WORK = {
    "dense": lambda dim, steps: 1e-5 * dim**8,
    "tensor": lambda dim, steps: 2e-6 * dim**5 * steps,
    "factored": lambda dim, steps: 2e-6 * dim**3 * steps,
    "deep": lambda dim, steps: 3e-3 * dim**3,
}


@pytest.fixture
def clock(monkeypatch):
    """An engine takes the planted time, and computes nothing."""
    state = SimpleNamespace(now=0.0, fault=0.0)
    state.perf_counter = state.process_time = lambda: state.now

    def otoc(gate, a, b, steps, engine, **options):
        state.now += 1e-3 + WORK[engine](gate.dim, steps)
        return SimpleNamespace(full=0.5 + state.fault * (engine == "tensor"), error=1e-12)

    monkeypatch.setattr(_depth, "time", state)
    monkeypatch.setattr(_series, "time", state)
    monkeypatch.setattr(circuit, "otoc", otoc)
    monkeypatch.setattr("otoclab._timing._ways.forcing", lambda name: contextlib.nullcontext())
    monkeypatch.setattr(_depth, "_SITES", range(1, 6))
    return state


def test_the_answer_has_the_planted_powers_within_the_budget(clock):
    result = otoclab.depth("qubit", budget=300)
    fits = {(fit.scan, fit.engine): fit for fit in result.exponents}
    assert clock.now <= 330
    assert result.agree
    for scan, engine, power in [
        ("depth at fixed t", "dense", 0),
        ("depth at fixed t", "tensor", 1),
        ("depth at fixed dt", "factored", 1),
        ("size", "tensor", 5),
        ("size", "factored", 3),
    ]:
        fit = fits[scan, engine]
        assert abs(fit.time - power) <= fit.time_error + 1e-9 < 0.5
        assert fit.time_predicted == power
    assert fits["depth at fixed dt", "deep"].in_words() == "not reached (1)"
    assert (result.fastest()[16], result.fastest()[4**15]) == ("factored", "dense")
    assert len(str(result).splitlines()) <= 20
    reach = {x.engine: x for x in result.reaches if x.scan == "depth at fixed t"}
    assert (reach["factored"].steps, reach["factored"].is_least) == (4**10, False)  # 17 s
    assert (reach["deep"].steps, reach["deep"].is_least) == (4**15, True)


def test_overhead_alone_gives_no_power():
    sizes = [2, 4, 8, 16]
    assert math.isnan(fitted_power(sizes, [1, 1.1, 1.5, 6], [0] * 4, is_flat=False).value)


def test_a_power_that_still_drifts_has_an_error_that_shows_it():
    sizes = np.array([1, 4, 16, 64, 256])
    power = fitted_power(sizes, 1 + sizes**2 + sizes**3 / 30, [0] * 5, is_flat=False)
    assert 2.5 < power.value < 3 < power.value + 2 * power.error


def test_a_short_budget_leaves_no_engine_out(clock):
    result = otoclab.depth("qubit", budget=1e-6)
    assert {x.engine for x in result.timings} == set(WORK)


def test_what_does_not_fit_is_named_in_full_alone(clock, cli, monkeypatch):
    monkeypatch.setattr(_depth, "OF_THE_LIMIT", [])
    short, full = (cli("depth", "ising", "--budget", "1e4", *x).out for x in ([], ["--full"]))
    assert "skipped: dense, depth at fixed dt, from 4 steps: needs" in full
    assert "skipped" not in short


def test_engines_that_differ_fail(clock, cli):
    clock.fault = 1e-8
    status, out, _ = cli("depth", "qubit", "--budget", "4")
    assert status == 1
    assert "DISAGREE" in out


def test_engines_that_were_never_compared_do_not_agree(clock, cli, monkeypatch):
    monkeypatch.setattr(_depth, "_ALWAYS_AFFORDED", 0)
    result = otoclab.depth("qubit", budget=1e-6)
    assert (result.compared, result.agree) == (0, False)
    assert cli("depth", "qubit", "--budget", "1e-6").status == 0


def test_a_chain_is_not_timed_on_one_site_and_its_size_is_named(clock):
    result = otoclab.depth("brickwork", budget=1e-6)
    assert "depths on 3 sites" in str(result)  # on two it has no even bond


def test_gates_that_change_are_predicted_to_cost_each_step(clock, monkeypatch):
    monkeypatch.setattr(_depth, "OF_THE_LIMIT", [])
    monkeypatch.setattr(_depth, "_DEPTHS", {scan: [16] for scan in _depth._DEPTHS})
    result = otoclab.depth(otoclab.study("driven", sites=2), budget=1e3)
    in_depth = {x.time_predicted for x in result.exponents if x.scan != "size"}
    assert ({x.engine for x in result.exponents}, in_depth) == (set(WORK) - {"deep"}, {1})


def test_a_size_that_the_study_lacks_does_not_end_the_minute(clock, monkeypatch):
    monkeypatch.setattr(_depth, "OF_THE_LIMIT", [])
    monkeypatch.setattr(_depth, "_SITES", range(1, 8))
    monkeypatch.setattr(_depth, "_DEPTHS", {scan: [16] for scan in _depth._DEPTHS})
    monkeypatch.setitem(WORK, "deep", lambda dim, steps: 0)
    result = otoclab.depth(otoclab.study("ising", sites=2, a="Z[L/2]"), budget=100)
    (reach,) = (x for x in result.reaches if (x.engine, x.scan) == ("deep", "size"))
    assert reach.in_words() == "6 or more"


def test_a_study_that_nothing_can_time_says_why(clock):
    square = otoclab.study("ising", sites=16, grid=[4, 4], hamiltonian="hx*X[i] + hz*Z[i]")
    result = otoclab.depth(square, bath=2, budget=1e-6)
    assert "nothing could be timed" in str(result)
    assert "needs" in str(result)


def test_a_cycle_runs_on_the_engines_the_stores_and_a_sampler(monkeypatch):
    monkeypatch.setattr(_depth, "_SITES", [])
    monkeypatch.setattr(_depth, "_DEPTHS", {scan: [16] for scan in _depth._DEPTHS})
    monkeypatch.setattr(_series, "_REPEATS", 2)
    cycle = [{"layer": {"gate": "fsim(0.4, 0.3)", "on": "odd"}, "jumps": ["0.01*Z2"]}]
    cycle.append({"hamiltonian": "X1 + gamma*Y2", "duration": 0.5})
    study = otoclab.study("brickwork", sites=2, time=3, cycle=cycle)
    result = otoclab.depth(study, bath="echo", budget=1e4)
    exact = otoclab.otoc(study, bath="echo").value
    at_fixed_error = {x.engine: x for x in result.timings if x.scan == "time at fixed error"}
    assert result.agree
    assert len(at_fixed_error) == 5
    assert all(abs(x.value - exact) <= 3 * x.error + 1e-12 <= 0.03 for x in at_fixed_error.values())
    assert len(str(result).splitlines()) <= 20
    assert otoclab.plot(result).has_data()
