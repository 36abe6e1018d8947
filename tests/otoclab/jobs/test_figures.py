"""The figures at their quick sizes, and the calibration behind the last."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import assert_close, chain, plain_formula

import circuit
import continuum
import otoclab


@pytest.fixture
def draw(cli):
    def run(name):
        outcome = cli("figure", name, "--quick", "--out", "here")
        assert (outcome.status, outcome.err) == (0, "")
        assert Path(f"here/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"here/{name}.png").read_bytes().startswith(b"\x89PNG")
        result = otoclab.load(f"here/{name}.json")
        rows = Path(f"here/{name}.csv").read_text("utf-8").splitlines()
        assert len(rows) == 1 + sum(len(curve.times) for curve in result.curves)
        return result, {(c.quantity, c.source, c.label): c for c in result.curves}

    return run


def test_qubit(draw):
    _, curves = draw("qubit")
    assert len(curves) == 4 * 3 * 2
    for (quantity, source, label), marks in curves.items():
        if source == "circuit":
            line = curves[quantity, "closed form", label]
            assert_close(marks.values, np.interp(marks.times, line.times, line.values), 5e-3)


def test_spreading(draw):
    result, curves = draw("spreading")
    for site in (2, 5):
        curve = curves["full", "γ = 2", f"Z{site}"]
        a, b = circuit.pauli(f"Z{site}", 5), circuit.pauli("Z1", 5)
        assert_close(curve.values, continuum.otoc(chain(5, 2), a, b, curve.times).full, 1e-6)
    for rate in ("0.5", "2"):
        full, reduced = (
            result.checks[f"{part}, γ = {rate}: rms distance from unitary"]
            for part in ("full", "reduced")
        )
        assert full < reduced / 3
    meshes = [mesh for ax in otoclab.plot(result).figure.axes for mesh in ax.collections]
    assert len(meshes) == 5
    assert len({mesh.get_clim() for mesh in meshes}) == 1
    plt.close("all")


def test_freeness(draw):
    _, curves = draw("freeness")
    last = {key[:2]: curve.values[-1] for key, curve in curves.items()}
    names = [("correlator", "open"), ("norm", "open"), ("otoc", "open"), ("otoc", "reduced")]
    assert_close([last[name] for name in names], [1 / 4, 1 / 2, 3 / 16, 1 / 8], 1e-4)


def test_boundary(draw):
    result, curves = draw("boundary")
    curve, model = curves["otoc", "open", "open, L = 4, full"], chain(4, gamma=1)
    z = [circuit.pauli("Z1", 4)] * 4
    expected, _ = plain_formula(model.hamiltonian, model.jumps, *z, curve.times[12])
    assert_close(curve.values[12], expected, 1e-6)
    full, reduced, closed = (
        result.checks[f"otoc, {name}: rms distance from the large chain"]
        for name in ("open, L = 4, full", "open, L = 4, reduced", "closed, L = 4")
    )
    assert full < min(reduced, closed) / 2


def test_calibrate_finds_the_least_mismatch(cli):
    options = ["--set", "sites=3", "--set", "a=Z1", "--sites", 7, "--points", 21, "--out", "."]
    assert cli("calibrate", "ising", *options).status == 0
    result = otoclab.load("calibrate.json")
    small, large = circuit.pauli("Z1", 3), circuit.pauli("Z1", 7)
    target = continuum.closed_otoc(chain(7).hamiltonian, large, large, result.times).mean

    def mismatch(rate, part="full"):
        curve = getattr(continuum.otoc(chain(3, rate), small, small, result.times), part)
        return np.sqrt(np.mean(abs(curve - target) ** 2))

    found = [result.mismatch_full, result.mismatch_reduced, result.mismatch_closed]
    assert_close(
        found, [mismatch(result.rate), mismatch(result.rate, "reduced"), mismatch(0)], 1e-6
    )
    assert not result.at_edge
    assert all(mismatch(result.rate * x) > result.mismatch_full for x in (0.3, 0.95, 1.05, 3))


def test_calibrate_says_when_the_best_rate_is_out_of_range():
    study = otoclab.study("ising", sites=3, a="Z1", gamma=1e-4)
    result = otoclab.calibrate(study, sites=6, points=11)
    assert result.at_edge
    assert "not a minimum" in str(result)


def test_hierarchy(draw):
    result, curves = draw("hierarchy")
    for k, free in enumerate([1 / 4, 3 / 16, 5 / 32, 35 / 256], 1):
        full, reduced = (
            curves["moment", source, f"k = {k}"].values for source in ("full", "reduced")
        )
        assert_close(curves["moment", "free", f"k = {k}"].values, free, 1e-15)
        assert_close([full[0], full[-1], reduced[-1]], [0.5, free, 0.5 ** (k + 1)], 0.005)
        assert abs(result.checks[f"k = {k}: the cumulant at t = 4 over that at 0"]) < 0.02


def test_a_hamiltonian_bath_approaches_the_formula_alone(draw):
    result, curves = draw("eth")
    h, x, *jumps = (
        circuit.pauli(text, 1).toarray() for text in ("0.7*X1 + 0.4*Z1", "X1", "0.8*Z1", "0.5*Y1")
    )
    formula = curves["otoc", "open", "formula"]
    assert_close(formula.values[9], plain_formula(h, jumps, x, x, x, x, formula.times[9])[0], 1e-8)
    distances = {
        name: [result.checks[f"W = {width}: rms distance from {name}"] for width in (12.5, 25, 50)]
        for name in ("formula", "fresh", "reduced")
    }
    assert all(np.diff(np.log2(distances["formula"])) < -0.55)
    assert all(np.diff(distances["reduced"]) > 0)
    assert min(distances["fresh"]) > 3 * distances["formula"][-1]


def test_memory(draw):
    result, _ = draw("memory")
    short, long = (result.checks[f"τ = {tau}: rms distance from the formula"] for tau in (0.1, 0.5))
    assert 0.02 < short < long / 2
    assert result.checks["τ = 0.5: rms distance of the drawn baths"] < long / 4
