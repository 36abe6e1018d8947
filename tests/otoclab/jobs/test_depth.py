"""`otoclab depth`, on a clock that counts function calls, so that nothing here is timed."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
from support import assert_close

import circuit
import otoclab
from otoclab._timing import _depth


@pytest.fixture
def clock(monkeypatch):
    """Each call that an engine really makes takes 20 µs. The forecasts have no part in it."""
    state = SimpleNamespace(now=0.0)
    state.perf_counter = lambda: state.now
    honest = circuit.otoc

    def tick(frame, event, argument):
        state.now += 2e-5 * event.endswith("call")

    def otoc(*arguments, **options):
        previous = sys.getprofile()
        sys.setprofile(tick)
        try:
            return honest(*arguments, **options)
        finally:
            sys.setprofile(previous)

    monkeypatch.setattr(_depth, "time", state)
    monkeypatch.setattr(circuit, "otoc", otoc)
    return state


def test_exponents_agreement_and_the_budget(clock, monkeypatch):
    depths = {_depth.FIXED_DT: [16, 64], _depth.FIXED_TIME: [256, 512, 1024, 10**9]}
    monkeypatch.setattr(_depth, "_DEPTHS", depths)
    monkeypatch.setattr(_depth, "_sized", lambda study, skipped: [1, 2])
    result = otoclab.depth("qubit", budget=200)
    assert clock.now <= 200
    assert result.agree
    assert result.compared > 20
    fits = {(fit.scan, fit.engine): fit for fit in result.exponents}
    for engine, power in (("dense", 0), ("tensor", 1), ("factored", 1), ("deep", 0)):
        fit = fits["depth at fixed t", engine]
        assert_close([fit.time, fit.time_estimated, fit.time_predicted], power, 0.25)
    assert fits["size", "factored"].memory_predicted == 2
    assert any("would overrun the time budget" in line for line in result.skipped)


def test_what_does_not_fit_is_named(clock, cli):
    status, out, _ = cli("depth", "ising", "--budget", "1", "--out", ".")
    assert status == 0
    assert "skipped: dense, depth at fixed dt, from 16 steps: needs" in out


def test_engines_that_differ_fail(clock, cli, monkeypatch):
    timed = circuit.otoc

    def faulty(*arguments, **options):
        result = timed(*arguments, **options)
        return replace(result, full=result.full + 1e-8 * (result.engine == "tensor"))

    monkeypatch.setattr(circuit, "otoc", faulty)
    status, out, _ = cli("depth", "qubit", "--budget", "4")
    assert status == 1
    assert "DISAGREE" in out


def test_engines_that_were_never_compared_do_not_agree(clock, cli):
    result = otoclab.depth("qubit", budget=1e-6)
    assert (result.compared, result.agree) == (0, False)
    assert cli("depth", "qubit", "--budget", "1e-6").status == 0
