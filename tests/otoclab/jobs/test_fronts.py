"""The cone of the squared commutator, and means of cones."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import assert_close, dense

import circuit
import otoclab

HOPPING = {
    "sites": 6,
    "hamiltonian": "Cd[i]*C[i+1] + Cd[i+1]*C[i]",
    "b": "N1",
    "time": 3,
    "gamma": 0,
}


def test_number_operators_need_the_commutator(cli):
    """For free fermions it is p (1 − p)/2, where p is the chance to hop from site 1 to site i."""
    study = otoclab.study("ising", **HOPPING)
    cone, plain = (otoclab.lightcone(study, a="N[i]", commutator=x) for x in (True, False))
    p = np.array(
        [abs(expm(-1j * t * (np.eye(6, k=1) + np.eye(6, k=-1)))[0]) ** 2 for t in cone.times]
    ).T
    assert_close(cone.full, p * (1 - p) / 2, 1e-12)
    assert 1.5 < cone.velocity < 2.2
    assert (plain.velocity, np.isnan(plain.arrival).all(), "--commutator" in plain.message) == (
        None,
        True,
        True,
    )
    assert "[A(t), B]†" in cli("lightcone", "ising", "--set", "sites=2", "--commutator").out


@pytest.mark.parametrize("dt", [None, 0.1])
def test_pauli_strings_have_the_same_front_in_both(dt):
    study = otoclab.study("ising", sites=4, time=3)
    plain, squared = (
        otoclab.lightcone(study, dt=dt, points=16, commutator=x) for x in (False, True)
    )
    assert_close(squared.full, 2 - 2 * plain.full, 1e-7)
    assert_close(squared.arrival, plain.arrival, 1e-6)


def test_the_circuits_commutator_in_a_state_is_that_of_its_unitary():
    study = otoclab.study("ising", sites=2, gamma=0, b="Sp1 + 0.3*Z2", state="01", time=1)
    u, b = expm(-1j * dense(study.model.hamiltonian)), dense(study.b)
    moved = u @ dense(circuit.pauli("Sm2", 2)) @ u.conj().T
    cone = otoclab.lightcone(study, a="Sm[i]", dt=0.5, commutator=True)
    assert_close(cone.full[1, -1], np.linalg.norm((moved @ b - b @ moved)[:, 1]) ** 2, 1e-12)


def test_the_mean_cone_and_its_velocity(cli):
    options = [
        "ising",
        "--job",
        "lightcone",
        "--vary",
        "realisation=1..4",
        "--mean",
        "realisation",
        "--out",
        "grid",
        "--points",
        21,
    ]
    for setting in (
        "sites=5",
        "time=4",
        "gamma=0",
        "hx=uniform(0.6, 1.6)",
        "hamiltonian=Z[i]*Z[i+1] + hx[i]*X[i]",
    ):
        options += ["--set", setting]
    assert "mean cone over realisation: velocity" in cli("sweep", *options, "--workers", 1).out
    assert "0 computed now" in cli("sweep", *options).out
    result = otoclab.load("grid/sweep.json")
    cones, ((_, mean),) = [point.cone for point in result.points], result.cones()
    assert_close(mean.full, np.mean([x.full for x in cones], axis=0), 1e-15)
    # For a smooth statistic, the jackknife is close to the standard error of the single values.
    scatter = np.std([x.velocity for x in cones], ddof=1) / 2
    assert 0.5 * scatter < float(mean.message.split("± ")[1]) < 2 * scatter
    assert mean.velocity_error > float(mean.message.split("± ")[1])
    assert otoclab.plot(result).collections[0].get_array().shape == (21, 5)
    table = np.genfromtxt("grid/mean.csv", delimiter=",", names=True)
    assert_close(table["full_re"], mean.full.real.ravel(), 1e-15)


def test_a_heat_map_of_one_sign_fills_its_scale_and_one_of_round_off_says_so():
    study = otoclab.study("ising", **HOPPING | {"sites": 3})
    cone = otoclab.lightcone(study, a="N[i]")
    assert otoclab.plot(cone).collections[0].get_clim() == (
        cone.full.real.min(),
        cone.full.real.max(),
    )
    nothing = otoclab.lightcone(study.changed(b="sum(N[i])"), commutator=True)
    assert "only round-off" in otoclab.plot(nothing).texts[0].get_text()


def test_an_echos_decay_is_no_front_of_the_commutator():
    def cone(rate):
        study = otoclab.study("ising", sites=5, time=3, jumps=[{"each": f"sqrt({rate})*X[i]"}])
        options = {"bath": "echo", "commutator": True, "reduced": False, "tol": 1e-4}
        return otoclab.lightcone(study, points=21, **options)

    assert cone(1e-4).velocity == pytest.approx(cone(0).velocity, rel=0.02)
    noisy = cone(0.3)
    assert noisy.velocity is None
    assert "use --normalised" in noisy.message


def test_a_velocitys_error_covers_other_thresholds():
    study = otoclab.study("ising", sites=6, time=4, gamma=0)
    cone, middle = (otoclab.lightcone(study, threshold=x, tol=1e-4) for x in (0.9, 0.5))
    assert 0.1 < cone.velocity - middle.velocity < min(cone.velocity_error, middle.velocity_error)
    assert f"give {middle.velocity:.3g} to" in cone.message


def test_a_front_that_has_stopped_has_no_velocity():
    """No bond leads past site 5."""
    h = "X[i] + 0.7*Z[i] + Z1*Z2 + Z2*Z3 + Z3*Z4 + Z4*Z5"

    def cone(time):
        study = otoclab.study("ising", sites=6, time=time, hamiltonian=h, jumps=[])
        return otoclab.lightcone(study, tol=1e-4)

    assert cone(3).velocity > 1
    assert cone(8).velocity is None
    assert "stops at the distance 4" in cone(8).message
    assert np.isfinite(cone(8).arrival[:5]).all()
