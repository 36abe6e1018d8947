"""Studies with `max_bond`."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import assert_close

import circuit
import otoclab

NOISE = [{"each": "0.3*Z[i]"}]


@pytest.mark.parametrize(
    "options",
    [
        {"bath": "echo", "normalised": True},
        {"bath": "echo", "commutator": True, "a": "N[i]"},
        {"bath": "reduced", "a": "Sm[i]", "c": "Sp[i]"},
    ],
)
def test_a_cone_is_the_exact_one_within_its_error(options):
    study = otoclab.study("ising", sites=4, jumps=NOISE, time=1.5, state="0100")
    exact = otoclab.lightcone(study, points=4, **options)
    found = otoclab.lightcone(study, points=4, max_bond=16, tol=3e-3, **options)
    assert (abs(found.full - exact.full) <= found.error).all()
    assert found.error.max() < 0.02
    assert found.reduced is None
    if exact.saturation is not None:
        assert_close(found.saturation, exact.saturation, 1e-13)


def test_a_cone_leaves_its_unconverged_times_out_of_the_front():
    study = otoclab.study("ising", sites=60, jumps=[], time=5)
    with pytest.warns(circuit.AccuracyWarning, match="trusted up to t ="):
        cone = otoclab.lightcone(study, points=21, max_bond=8)
    first = cone.times[cone.unconverged.any(axis=0)][0]
    assert np.nanmax(cone.arrival) < first < 5
    assert (cone.full[np.isnan(cone.arrival)].real < 0.9).any()
    assert f"from {first:g} on have not converged" in str(cone)
    assert "40 of 60 sites" in str(cone)
    otoclab.save(cone, "cone.json")
    assert otoclab.load("cone.json") == cone
    patches = otoclab.plot(cone).figure.axes[0].patches
    assert [x.get_hatch() for x in patches] == ["//"]
    plt.close("all")


def test_run_and_sweep_on_a_long_chain(cli):
    study = ["ising", "--set", "sites=50", "--set", "a=Z2", "--set", "time=0.5", "--points", 3]
    options = ["--bath", "echo", "--max-bond", 8, "--tol", 1e-2]
    assert cli("run", *study, *options, "--out", "one").status == 0
    found = otoclab.load("one/run.json")
    exact = otoclab.run(otoclab.study("ising", sites=6, a="Z2", time=0.5, jumps=[]), points=3)
    assert (abs(found.full - exact.full) <= found.error).all()
    assert (abs(found.correlator - exact.correlator) <= found.correlator_error).all()
    grid = ["--job", "run", "--vary", "gamma=1", "--workers", 1, "--out", "grid"]
    assert cli("sweep", *study, *options, *grid).status == 0
    assert_close(otoclab.load("grid/sweep.json").points[0].curves.full, found.full, 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run ising --set sites=50", "add max_bond"),
        ("run ising --set sites=16", "add max_bond"),
        ("converge ising --set sites=50 --max-bond 8", "no matrix products"),
        ("sweep ising --vary gamma=1 --out o --max-bond 8", "--job run"),
        ("run heisenberg --max-bond 8", "open the ring"),
        ("lightcone ising --set grid=[2,4] --max-bond 8", "this is a lattice"),
        ("run ising --max-bond 8 --dt 0.1", "leave out dt"),
        ("run ising --max-bond 8 --set state=ground", "needs a product state"),
        ("run kicked --max-bond 8", "max_bond needs a Hamiltonian"),
    ],
)
def test_bad_input_gets_its_cause(cli, arguments, message):
    status, _, err = cli(*arguments.split())
    assert status == 2
    assert message in err


@pytest.mark.parametrize(("job", "words"), [("run", "trusted up to"), ("lightcone", "converged")])
def test_a_sweep_says_which_points_have_not_converged(job, words):
    keys = {"sites": 24, "a": "Z3", "jumps": ["sqrt(gamma)*Z2"]}
    options = {"job": job, "bath": "echo", "max_bond": 4, "points": 13, "tol": 1e-2, "workers": 1}
    found = otoclab.sweep("ising", {"time": [0.2, 4]}, overrides=keys, out="grid", **options)
    assert [words in point.message for point in found.points] == [False, True]
    if job == "run":
        band = otoclab.plot(found).collections[-1].get_paths()[0].vertices[:, 1]
        assert np.ptp(band) > found.points[1].curves.error.max()
