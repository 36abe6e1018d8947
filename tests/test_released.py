"""What the programs, files and seeds of each release rely on. The releases wrote the data."""

import inspect
import json
import pkgutil
import shutil

import pytest
import typer.main
from support import DATA, assert_close

import circuit
import continuum
import otoclab
from otoclab._cli._commands import app

RELEASE = DATA / "format-1"  # commit 45226c5
SECOND = DATA / "release-5184f27"
THIRD = DATA / "release-53e41be"
FOURTH = DATA / "release-25cabf9"


def promised(part):
    return [
        pytest.param(name, entry, id=f"{folder.name}-{name}")
        for folder in (RELEASE, SECOND, THIRD, FOURTH)
        for name, entry in json.loads((folder / "interface.json").read_text())[part].items()
    ]


@pytest.mark.parametrize(("name", "released"), promised("names"))
def test_a_released_name_takes_its_arguments(name, released):
    found = pkgutil.resolve_name(name)
    assert set(released.get("members", [])) <= set(dir(found))
    if released:
        parameters = inspect.signature(found).parameters
        assert list(parameters)[: len(released["positional"])] == released["positional"]
        assert set(released["keywords"]) <= parameters.keys()
        assert {k: repr(parameters[k].default) for k in released["defaults"]} == released[
            "defaults"
        ]


@pytest.mark.parametrize(("command", "flags"), promised("flags"))
def test_a_released_command_takes_its_flags(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(flags) <= {flag for p in parameters for flag in p.opts}


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("converge", "qubit --vary gamma=0.5,1,2"),
        ("run", "qubit --vary p=1,2 --job run --dt 0.05 --bath 2 --samples 10"),
        (
            "shadowed",
            "shadowed.toml --vary dim=2,3,4 --set steps=0.4 --set state=0.1 --job run --points 3",
        ),
    ],
)
def test_a_half_finished_sweep_carries_on(cli, folder, arguments):
    shutil.copytree(RELEASE / "sweeps", ".", dirs_exist_ok=True)
    status, out, _ = cli("sweep", *arguments.split(), "--out", folder, "--json")
    assert (status, json.loads(out)["computed"]) == (0, 1)


@pytest.mark.filterwarnings("ignore:.*collective jump")
def test_a_released_study_keeps_its_meaning_whatever_its_parameters_are_called():
    for path in (RELEASE / "sweeps" / "shadowed" / "points").iterdir():
        saved = otoclab.load(path)
        dim = saved.inputs["study"]["parameters"]["dim"]
        study = otoclab.study(RELEASE / "sweeps" / "shadowed.toml", dim=dim, steps=0.4, state=0.1)
        assert_close(otoclab.run(study, points=3).full, saved.full, 1e-12)


def test_the_same_seeds_give_the_same_samples():
    qubit, chain = otoclab.study("qubit"), otoclab.study("ising", sites=5)
    arguments = (qubit.model.gate(0.05), qubit.a, qubit.b, [1, 4])
    two = circuit.sample_otoc(*arguments, bath=2, samples=10, seed=3)
    three = circuit.sample_otoc(*arguments, bath=3, samples=10, seed=3, replicas=3)
    b = circuit.pauli("Sp2 + Y1", 5)
    closed = continuum.closed_otoc(chain.model.hamiltonian, chain.a, b, [1, 4], samples=5, seed=3)
    assert_close(two.mean, [0.12509541440482877, -0.1677006838052098], 1e-13)
    assert_close(three.mean, [-0.1190053106208979, 0.03671293707400689], 1e-13)
    expected = [0.9333341991846821 - 0.037609098114584j, 0.14399991203368118 - 0.012154996295277j]
    assert_close(closed.mean, expected, 1e-12)


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("own_words", "own_words.toml --vary convention=1,2,3 --set dist=0.5 --job run --points 3"),
        (
            "disorder",
            "heisenberg --set sites=2 --vary realisation=1..3 --job run --times 0:2:3 "
            "--cumulants 2 --mean realisation",
        ),
        (
            "states",
            "kicked --set sites=2 --set steps=3 --vary state=01,10,11 --job run --bath 2 --states",
        ),
        ("converge", "ising --set sites=2 --set time=1 --set replicas=3 --vary gamma=0.5,1,2"),
    ],
)
def test_a_half_finished_sweep_of_the_second_release_carries_on(cli, folder, arguments):
    shutil.copytree(SECOND / "sweeps", ".", dirs_exist_ok=True)
    status, out, _ = cli("sweep", *arguments.split(), "--out", folder)
    assert (status, "1 computed now" in out) == (0, True)
    assert "an older version of otoclab computed 2 of them" in out


def test_a_study_of_the_second_release_keeps_its_own_words():
    for path in (SECOND / "sweeps" / "own_words" / "points").iterdir():
        saved = otoclab.load(path)
        value = saved.inputs["study"]["parameters"]["convention"]
        study = otoclab.study(SECOND / "sweeps" / "own_words.toml", convention=value, dist=0.5)
        assert_close(otoclab.run(study, points=3).full, saved.full, 1e-11)


def test_the_same_seeds_give_the_same_states_and_disorder():
    kicked, b = otoclab.study("kicked", sites=8), circuit.pauli("Sp7 + X8", 8)
    drawn = circuit.sample_otoc(kicked.gate, kicked.a, b, 3, bath=2, samples=3, seed=3, states=True)
    assert_close(drawn.mean, 0.20551901164120887 - 0.012313124723178701j, 1e-9)
    fields = otoclab.study("heisenberg", sites=3, realisation=4).draws["h"]
    assert fields == [0.8829035879304776, 0.2628321350227838, -0.08937722309538665]


THIRD_SWEEPS = [
    (
        "own_words",
        "own_words.toml --vary step=1,2,3 --set grid=0.5 --set noise=0.4 --set environments=2 "
        "--job run --points 3",
    ),
    (
        "cycle",
        "brickwork --set sites=3 --set time=9 --vary gamma=0.1,0.2,0.3 --job run --bath echo "
        "--normalised",
    ),
    ("drive", "driven --set sites=2 --set time=1 --vary f=cos(t),sin(t),t"),
    (
        "cones",
        "heisenberg --set sites=3 --vary realisation=1..3 --job lightcone --points 4 "
        "--commutator --mean realisation",
    ),
]
FOURTH_SWEEPS = [
    (
        "own_words",
        "own_words.toml --vary memory=1,2,3 --set barriers=0.5 --set directed=0.3 --job run "
        "--points 3",
    ),
    ("circuit", "bell.toml --vary p=0.01,0.02,0.03 --job run --bath echo"),
    (
        "chain",
        "ising --set sites=30 --set a=Z3 --set time=0.5 --vary gamma=0.5,1,2 --job run "
        "--points 3 --bath echo --max-bond 8 --tol 1e-2",
    ),
    (
        "cones",
        "ising --set sites=3 --set time=1 --vary gamma=0.5,1,2 --job lightcone --points 4 "
        "--bath echo --no-reduced",
    ),
]


@pytest.mark.parametrize(
    ("release", "folder", "arguments"),
    [
        pytest.param(release, folder, arguments, id=f"{release.name}-{folder}")
        for release, sweeps in [(THIRD, THIRD_SWEEPS), (FOURTH, FOURTH_SWEEPS)]
        for folder, arguments in sweeps
    ],
)
def test_a_half_finished_sweep_of_a_later_release_carries_on(cli, release, folder, arguments):
    shutil.copytree(release / "sweeps", ".", dirs_exist_ok=True)
    status, out, _ = cli("sweep", *arguments.split(), "--out", folder)
    assert (status, "1 computed now" in out) == (0, True)
    assert "an older version of otoclab computed 2 of them" in out


@pytest.mark.filterwarnings("ignore:.*is a product")
def test_a_study_of_the_third_release_keeps_its_own_words():
    for path in (THIRD / "sweeps" / "own_words" / "points").iterdir():
        saved = otoclab.load(path)
        settings = {"grid": 0.5, "noise": 0.4, "environments": 2}
        settings["step"] = saved.inputs["study"]["parameters"]["step"]
        study = otoclab.study(THIRD / "sweeps" / "own_words.toml", **settings)
        assert_close(otoclab.run(study, points=3).full, saved.full, 1e-10)


def test_the_same_seeds_give_the_same_driven_samples_and_couplings():
    driven = otoclab.study("driven", sites=2, time=1)
    arguments = (driven.model.gate(0.1), driven.a, circuit.pauli("X1 + Sp2", 2), [3, 7])
    drawn = circuit.sample_otoc(*arguments, bath=2, samples=4, seed=3, states=True)
    expected = [
        -0.8853654965690246 - 0.057030624297318575j,
        -0.3057956645796994 - 0.07118777385898221j,
    ]
    assert_close(drawn.mean, expected, 1e-12)
    syk = otoclab.study("syk", sites=3, realisation=2)
    assert_close(syk.model.hamiltonian[0, 0], -0.09840500504292142, 1e-15)


def test_a_study_of_the_fourth_release_keeps_its_own_words():
    for path in (FOURTH / "sweeps" / "own_words" / "points").iterdir():
        saved = otoclab.load(path)
        settings = {"barriers": 0.5, "directed": 0.3}
        settings["memory"] = saved.inputs["study"]["parameters"]["memory"]
        study = otoclab.study(FOURTH / "sweeps" / "own_words.toml", **settings)
        assert_close(otoclab.run(study, points=3).full, saved.full, 1e-10)
