"""The closed chains that `calibrate` builds, and the error of its rate."""

import numpy as np
import pytest
from processors import whole_gate
from scipy.linalg import expm
from support import assert_close

import circuit
import continuum
import otoclab
from circuit.processors import named_gate
from otoccore.runtime import LimitError

COMPLEX = "Z[i]*Z[i+1] + 0.6*X[i]*Y[i+1] + X[i] + 0.5*Y[i] + 0.4*Z[i]"
LEFT, RIGHT = "sqrt(gamma)*Z1", "sqrt(gamma)*Z[L]"


def short(**keys):
    return otoclab.study(
        "ising", **{"sites": 2, "a": "Z1", "time": 2, "convention": "paper"} | keys
    )


def plain_otoc(h, a, b, sites, times, sign=1):
    """By matrix exponentials. The sign is 1 for the paper's convention."""
    h, a, b = (circuit.pauli(text, sites).toarray() for text in (h, a, b))
    moved = [expm(-1j * sign * t * h) @ a @ expm(1j * sign * t * h) for t in times]
    return [np.trace(x @ b @ x @ b) / len(h) for x in moved]


@pytest.mark.parametrize(
    ("jumps", "left", "convention"),
    [([RIGHT], 0, "textbook"), ([LEFT], 3, "paper"), ([LEFT, RIGHT], 1, "textbook")],
)
def test_the_closed_chains_have_the_convention_and_grow_at_each_bath(jumps, left, convention):
    study = short(hamiltonian=COMPLEX, a="X2", jumps=jumps, convention=convention)
    fit = otoclab.calibrate(study, sites=5, points=4)
    sign = 1 if convention == "paper" else -1
    assert (fit.added_left, fit.added_right) == (left, 3 - left)
    expected = plain_otoc(COMPLEX, f"X{2 + left}", f"Z{1 + left}", 5, fit.times, sign)
    assert_close(fit.target, expected, 1e-10)
    assert_close(fit.closed, plain_otoc(COMPLEX, "X2", "Z1", 2, fit.times, sign), 1e-10)


def test_disorder_keeps_its_values_on_the_small_chain():
    """The new site is coupled too weakly to matter, so the two closed chains must agree."""
    h = "1e-6*(1 - Z[i])*(1 - Z[i+1]) + hx*X[i] + hz[i]*Y[i] + Z[i]"
    study = short(hamiltonian=h, hz="uniform(-2, 2)", jumps=[LEFT])
    fit = otoclab.calibrate(study, sites=3, points=3)
    assert_close(fit.target, fit.closed, 1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"hamiltonian": "Z[i]*Z[i+1] + cos(i)*X[i]", "jumps": [LEFT]}, "another model"),
        ({"hamiltonian": "Z[i]*Z[i+1]/L + X[i]"}, "another model"),
        ({"hamiltonian": "Z[i]*Z[i+1] + hx[i]*X[i]", "hx": [1, 2]}, "in place of lists"),
        ({"jumps": [LEFT, RIGHT]}, "at least 4 sites"),
        ({"hamiltonian": "N[i]*N[i+1]", "a": "C1 + Cd1", "b": "N1", "jumps": [LEFT]}, "odd in"),
    ],
)
def test_a_chain_that_cannot_be_made_longer_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        otoclab.calibrate(short(**keys), sites=3, points=3)


@pytest.mark.parametrize(
    ("keys", "note"), [({"periodic": True}, "larger ring"), ({"jumps": ["gamma*Z2"]}, "an end")]
)
def test_a_bath_at_no_end_is_warned_of(keys, note):
    with pytest.warns(UserWarning, match=note):
        fit = otoclab.calibrate(short(sites=3, time=0.2, **keys), sites=4, points=3)
    assert (fit.added_left, fit.added_right) == (0, 1)


def test_the_error_covers_the_rates_that_fit_and_half_the_window():
    fit = otoclab.calibrate(short(time=4), sites=5, points=9)
    half = otoclab.calibrate(short(time=2), sites=5, points=5)

    def excess(rate):
        study = short(gamma=rate)
        curve = continuum.otoc(study.model, study.a, study.b, fit.times).full
        return np.sqrt(np.mean(abs(curve - fit.target) ** 2)) - 1.1 * fit.mismatch_full

    assert excess(fit.rate_low) > 0 > excess(1.02 * fit.rate_low)
    assert excess(fit.rate_high) > 0 > excess(0.98 * fit.rate_high)
    assert fit.rate_half_window == pytest.approx(half.rate, rel=0.01)
    for rate in (fit.rate_low, fit.rate_high, fit.rate_half_window):
        assert abs(rate - fit.rate) <= fit.rate_error < np.inf
        assert f"{rate:.3g}" in str(fit)


def test_too_long_a_closed_chain_is_refused_with_an_option_that_calibrate_has():
    with pytest.raises(LimitError, match=r"25 sites .* closed chain fewer sites, .*--sites\)$"):
        otoclab.calibrate(short(), sites=25)


def test_too_many_points_are_refused():
    with pytest.raises(LimitError, match="points = 100000000 is past the limit"):
        otoclab.calibrate("ising", points=10**8)


FERMIONS = {"hamiltonian": "Cd[i]*C[i+1] + Cd[i+1]*C[i]", "a": "N2", "b": "N2"}


@pytest.mark.parametrize(
    ("keys", "added"),
    [
        (FERMIONS | {"jumps": ["sqrt(gamma)*C1", "sqrt(gamma)*Cd1"]}, (2, 0)),
        (FERMIONS | {"jumps": ["sqrt(gamma)*C3", "sqrt(gamma)*Cd3"]}, (0, 2)),
        ({"jumps": ["1e-3*Z1", RIGHT]}, (0, 2)),
        ({"jumps": [LEFT, {"each": "0.01*Z[i]"}]}, (2, 0)),
    ],
)
def test_only_the_fitted_jumps_own_sites_choose_the_ends(keys, added):
    fit = otoclab.calibrate(short(sites=3, time=0.2, **keys), sites=5, points=3)
    assert (fit.added_left, fit.added_right) == added


def kicked(*baths, duration=1):
    gates = [{"layer": {"gate": "fsim(0.7, 0.4)", "on": on}} for on in ("odd", "even")]
    cycle = [*gates, {"hamiltonian": "0.6*X[i]", "jumps": [*baths], "duration": duration}]
    return otoclab.study("brickwork", sites=3, a="Z2", time=9, gamma=0.3, cycle=cycle)


@pytest.mark.parametrize(("bath", "left"), [(RIGHT, 0), (LEFT, 2)])
def test_a_cycle_is_compared_with_its_longer_closed_circuit(bath, left):
    fit = otoclab.calibrate(kicked(bath), sites=5, points=4)
    gate = named_gate("fsim", [0.7, 0.4])
    odd, even = (whole_gate({(n, n + 1): gate for n in x}, (2,) * 5) for x in ([1, 3], [2, 4]))
    period = expm(-1j * circuit.pauli("0.6*X[i]", 5).toarray()) @ even @ odd
    a, b = (circuit.pauli(f"Z{n + left}", 5).toarray() for n in (2, 1))
    powers = (np.linalg.matrix_power(period, n) for n in range(4))
    moved = [u.conj().T @ a @ u for u in powers]
    assert_close(fit.target, [np.trace(x @ b @ x @ b) / 32 for x in moved], 1e-10)
    assert fit.mismatch_full < fit.mismatch_closed


def test_a_cycle_whose_gates_would_move_is_refused():
    with pytest.raises(ValueError, match="another model"):
        otoclab.calibrate(kicked(LEFT), sites=4, points=4)


def test_a_cycle_with_two_baths_keeps_its_odd_bonds_odd():
    fit = otoclab.calibrate(kicked(LEFT, RIGHT).changed(time=0.5), points=3)
    assert (fit.added_left, fit.added_right) == (2, 4)


def test_a_duration_that_follows_the_length_is_refused():
    with pytest.raises(ValueError, match="a duration changes"):
        otoclab.calibrate(kicked(RIGHT, duration="3/L"), sites=5, points=4)


def test_a_rate_that_is_also_a_circuits_noise_is_refused():
    with pytest.raises(ValueError, match="in the jumps alone"):
        otoclab.calibrate(kicked(RIGHT).changed(**{"noise.dephasing": "gamma/10"}), sites=5)


def test_a_sweep_fits_the_rate_at_each_point(cli):
    study = ["ising", "--set", "sites=2", "--set", "a=Z1", "--set", "time=3", "--points", "5"]
    swept = ["--job", "calibrate", "--sites", "4", "--vary", "hx=0.8,1.2", "--out", "grid"]
    status, out, _ = cli("sweep", *study, *swept)
    alone = otoclab.calibrate(
        otoclab.study("ising", sites=2, a="Z1", time=3, hx=1.2), sites=4, points=5
    )
    assert (status, "best rate" in out) == (0, True)
    assert otoclab.load("grid/sweep.json").to_pandas().rate[1] == alone.rate
    assert "mean best rate of 2" in cli("sweep", *study, *swept, "--mean", "hx").out


def test_a_sweep_leaves_room_for_each_points_closed_chain(monkeypatch):
    """Else two workers, each of which fits, could together run out of memory."""
    forecasts = []

    def only_forecast(tasks, report, workers):
        forecasts.append(tasks[0].bytes)
        report(0, (False, "not run"))

    monkeypatch.setattr("otoclab._sweeps._sweep.run_locally", only_forecast)
    for sites in (10, 20):
        otoclab.sweep(short(), {"hx": [1]}, out="grid", job="calibrate", sites=sites)
    dense_h_a_and_b = 3 * 16 * 4**10
    entries_of_a_sparse_h = 16 * 20 * 2**20
    assert (forecasts[0] > dense_h_a_and_b, forecasts[1] > entries_of_a_sparse_h) == (True, True)


def test_a_sweep_marks_a_rate_that_is_not_determined():
    """In so short a time, A never feels the bath."""
    options = {"job": "calibrate", "sites": 4, "points": 3}
    result = otoclab.sweep(short(a="Z1", time=1e-3), {"hx": [1]}, out="grid", **options)
    table = result.to_pandas()
    assert (table.rate_error[0], table.large_sites[0]) == (np.inf, 4)
    assert otoclab.plot(result).get_legend_handles_labels()[1] == ["not determined"]
