"""What the programs, files and seeds of commit 45226c5 rely on. That commit wrote the data."""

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

RELEASE = DATA / "format-1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_takes_its_arguments(name):
    found, released = pkgutil.resolve_name(name), INTERFACE["names"][name]
    assert set(released.get("members", [])) <= set(dir(found))
    if released:
        parameters = inspect.signature(found).parameters
        assert list(parameters)[: len(released["positional"])] == released["positional"]
        assert set(released["keywords"]) <= parameters.keys()
        assert {k: repr(parameters[k].default) for k in released["defaults"]} == released[
            "defaults"
        ]


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_takes_its_flags(command):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(INTERFACE["flags"][command]) <= {flag for p in parameters for flag in p.opts}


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
