"""`samples` in run, lightcone and sweeps."""

import numpy as np
import pytest
from support import assert_within

import otoclab

CHAIN = otoclab.study("ising", sites=3, time=1, jumps=[{"each": "0.5*Z[i]"}])


@pytest.mark.parametrize(("bath", "field"), [("echo", "full"), ("fresh", "fresh")])
def test_a_sampled_run_prints_saves_and_draws_its_band(bath, field):
    found = otoclab.run(CHAIN, bath=bath, points=3, samples=30, seed=2)
    exact = otoclab.run(CHAIN, bath=bath, points=3)
    error = found.error if field == "full" else found.fresh_error
    assert_within(getattr(found, field), getattr(exact, field), 4 * error + 1e-9)
    assert_within(found.correlator, exact.correlator, 4 * found.correlator_error + 1e-9)
    assert "white noise, 30 samples" in str(found)
    assert "nan" not in str(found)
    otoclab.save(found, "run.json")
    assert otoclab.load("run.json") == found
    assert otoclab.plot(found).collections


def test_a_sampled_cone_is_within_its_errors_of_the_exact_one():
    options = {"bath": "echo", "normalised": True, "points": 6, "b": "X1"}
    found, exact = (
        otoclab.lightcone(CHAIN, **options, **x) for x in ({"samples": 40, "seed": 0}, {})
    )
    assert_within(found.full, exact.full, 4 * found.error + 1e-7)
    assert found.reduced is None
    assert "its error" in str(found)
    assert_within(found.arrival[-1], exact.arrival[-1], 0.1)


@pytest.mark.parametrize("job", ["run", "lightcone"])
def test_a_sweep_draws_with_the_seed_zero(job, cli):
    arguments = ["--vary", "sites=2", "--bath", "echo", "--points", 2, "--samples", 6]
    assert (
        cli("sweep", "ising", "--set", "time=1", "--job", job, *arguments, "--out", "grid").status
        == 0
    )
    (point,) = otoclab.load("grid/sweep.json").points
    study = otoclab.study("ising", sites=2, time=1)
    alone = getattr(otoclab, job)(study, bath="echo", points=2, samples=6, seed=0)
    assert np.array_equal((point.curves or point.cone).full, alone.full)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("lightcone ising --samples 4 --commutator", "commutator is not sampled"),
        ("lightcone ising --samples 4 --dt 0.1", "samples are of the limit"),
        ("lightcone ising --seed 4", "give samples too"),
        ("run qubit --scheduler tcp://127.0.0.1:1", "give samples"),
    ],
)
def test_bad_options_get_their_cause(line, cause, cli):
    status, _, complaint = cli(*line.split())
    assert status == 2
    assert cause in complaint
