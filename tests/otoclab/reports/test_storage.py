"""Every result type prints, saves, loads and plots."""

import contextlib
import dataclasses
import io
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest
from support import DATA, PLUS, X, assert_close

import circuit
import continuum
import otoclab
from otoclab._reports._kinds import KINDS, kind_of
from otoclab._reports._tables import to_csv

TYPES = [kind.name for kind in KINDS]
QUBIT = otoclab.study("qubit")
GATE = QUBIT.model.gate(0.05)

IN_LATER_RELEASES = [name for name in TYPES if name not in ("multitime", "operator_size", "otoc")]
RELEASED = [name for name in IN_LATER_RELEASES if name not in ("free_cumulants", "lightcone")]

MAKERS = {
    "calibration": lambda: otoclab.calibrate(otoclab.study("ising", sites=2), sites=4, points=5),
    "circuit_otoc": lambda: circuit.otoc(GATE, PLUS, X, [[4, 0], [1, 2]]),
    "closed_correlator": lambda: continuum.closed_otoc(X, PLUS, X, [0, 1], samples=4, seed=5),
    "continuum_otoc": lambda: continuum.otoc(QUBIT.model, PLUS, X, 0.2),
    "convergence": lambda: QUBIT.converge(steps=[16, 32]),
    "curves": lambda: otoclab.run(QUBIT, dt=0.05, bath=2, samples=10, seed=1),
    "depth_scaling": lambda: otoclab.depth(QUBIT, budget=0.5),
    "estimate": lambda: circuit.estimate(GATE, 100),
    "figure": lambda: otoclab.figure("qubit", quick=True),
    "free_cumulants": lambda: circuit.free_cumulants(GATE, PLUS, X, [0, 3], order=2),
    "lightcone": lambda: otoclab.lightcone("kicked"),
    "multitime": lambda: continuum.multitime(QUBIT.model, [(PLUS, [0.1, 0.3]), (X, 0.2)]),
    "operator_size": lambda: otoclab.size(otoclab.study("ising", sites=3), times=[[1, 0], [2, 3]]),
    "otoc": lambda: otoclab.otoc(QUBIT, [PLUS, "Z1"], X, [[0.4, 0], [0.1, 0.2]]),
    "sampled_otoc": lambda: circuit.sample_otoc(GATE, X, X, [1, 2], bath=2, samples=9, seed=7),
    "sweep": lambda: otoclab.sweep(QUBIT, {"gamma": [2, -1], "p": [3]}, out="grid", workers=1),
    "validation": lambda: otoclab.validate(otoclab.study("kicked", sites=1)),
}


def holds(new, old):
    """Whether everything in `old` is in `new`, which may have gained fields at any level."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("name", TYPES)
def test_round_trip(name):
    result = MAKERS[name]()
    otoclab.save(result, "saved.json")
    loaded = otoclab.load("saved.json")
    assert loaded == result
    assert otoclab.plot(loaded).has_data()
    plt.close("all")
    assert str(loaded) == str(result)
    frame = loaded.to_pandas()
    written = pandas.read_csv(io.BytesIO(to_csv(result.table_rows())), float_precision="round_trip")
    numbers = frame.select_dtypes("number").columns
    assert (list(frame), len(frame) > 0, len(numbers) > 1) == (list(written), True, True)
    assert np.array_equal(frame[numbers], written[numbers], equal_nan=True)
    data = json.loads(Path("saved.json").read_text(), parse_constant=pytest.fail)
    assert (data["format"], data["type"]) == (1, name)
    assert data["seed"] == getattr(result, "seed", None)
    assert data["inputs"]
    assert data["versions"]["numpy"] == np.__version__
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.inputs = {}


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        *(("format-1", name) for name in RELEASED),
        *(
            (f"release-{commit}", name)
            for commit in ("5184f27", "53e41be", "25cabf9")
            for name in IN_LATER_RELEASES
        ),
    ],
)
def test_a_released_file_opens_whole(folder, name):
    path = DATA / folder / f"{name}.json"
    result = otoclab.load(path)
    assert kind_of(result).name == name
    otoclab.save(result, "again.json")
    assert holds(json.loads(Path("again.json").read_text()), json.loads(path.read_text()))


@pytest.mark.layout
@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.parametrize("own_axes", [False, True])
def test_every_result_plots_with_labelled_axes(name, own_axes):
    given = plt.subplots()[1] if own_axes else None
    ax = otoclab.plot(otoclab.load(DATA / "format-1" / f"{name}.json"), ax=given)
    if not own_axes:
        ax.figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel()
    assert given is None or ax.figure is given.figure
    plt.close("all")


def test_the_convergence_plot_shows_the_slope_and_the_extrapolation():
    result = QUBIT.converge()
    ax = otoclab.plot(result)
    points, slope, extrapolated, _ = ax.lines
    assert ax.get_xscale() == ax.get_yscale() == "log"
    assert_close(points.get_data(), [result.dt, result.errors], 0)
    assert_close(np.polyfit(*np.log(slope.get_data()), 1)[0], 1, 1e-12)
    assert extrapolated.get_ydata()[0] == abs(result.extrapolated - result.target)
    plt.close("all")


def test_results_that_differ_are_unequal():
    first = MAKERS["circuit_otoc"]()
    assert dataclasses.replace(first, full=first.full + 1e-15) != first


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2.*upgrade otoclab"),
        (lambda text: "[1, 2]", "not a saved result"),
        (lambda text: text.replace('"verdict"', '"other"'), "'verdict' is missing"),
    ],
)
def test_a_damaged_or_newer_file(damage, message):
    Path("bad.json").write_text(damage((DATA / "format-1" / "convergence.json").read_text()))
    with pytest.raises(ValueError, match=f"cannot load bad.json: .*{message}"):
        otoclab.load("bad.json")


def test_a_failed_save_keeps_the_old_file(monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    Path("kept.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space left"):
        otoclab.save(MAKERS["estimate"](), "kept.json")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"kept.json": "old"}


def test_save_follows_a_link_and_keeps_the_mode():
    result = MAKERS["estimate"]()
    Path("real.json").touch(0o600)
    Path("link.json").symlink_to("real.json")
    otoclab.save(result, "link.json")
    assert Path("link.json").is_symlink()
    assert (otoclab.load("real.json"), Path("real.json").stat().st_mode & 0o777) == (result, 0o600)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("name", RELEASED)
def test_every_result_prints_on_a_legacy_console(name, encoding):
    result = otoclab.load(DATA / "format-1" / f"{name}.json")
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as console:
        print(result, flush=True)
    printed = console.buffer.getvalue()
    assert b"?" not in printed
    assert printed.count(b"\n") == str(result).count("\n") + 1
