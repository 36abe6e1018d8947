"""[drives] and [[cycle]], against models built in Python."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import assert_close, dense

import circuit
import continuum
import otoclab

HEAD = 'sites = 3\nconvention = "textbook"\na = "X3"\nb = "Y1 + 0.3*Z2"\n'
DRIVE = HEAD + 'time = 1\nhamiltonian = "Z[i]*Z[i+1] + f*X[i]"\n[drives]\nf = "cos(t)"\n'


def read(text, **overrides):
    Path("own.toml").write_text(text, "utf-8")
    return otoclab.study("own.toml", **overrides)


def p(text):
    return circuit.pauli(text, 3)


def test_a_drive_can_stand_wherever_a_number_multiplies():
    h = "t*Z[i]*Z[i+1] + cos(g - i)*X[i] + Y2/(2 + f)*3 + (f*X1 + Z1)^2"
    h += " + exp(1j*g)*Sp3 + exp(-1j*g)*Sm3"
    study = read(
        f'{HEAD}time = 1\nhamiltonian = "{h}"\njumps = [{{ each = "sqrt(g)*Z[i]" }}, "Sm1 + '
        'f*Sm2"]\n'
        '[drives]\nf = "sin(g) + w"\ng = "2*t + 0.3"\n[parameters]\nt = 0.7\nw = 0.2\n'
    )
    g = 2 * 0.4 + 0.3
    numbers = {"t": 0.7, "g": g, "f": np.sin(g) + 0.2}
    frozen = circuit.Model(
        circuit.pauli(h, 3, **numbers),
        [*(g**0.5 * p(f"Z{i}") for i in (1, 2, 3)), p("Sm1") + numbers["f"] * p("Sm2")],
        convention="textbook",
    )
    assert_close(continuum.generator(study.model.at(0.4), 1), continuum.generator(frozen, 1), 1e-13)


def test_run_records_the_drive_and_a_sweep_tells_two_apart(cli):
    study = read(DRIVE, jumps="0.5*Z3")
    model = circuit.Model(
        [p("Z[i]*Z[i+1]"), [p("X[i]"), np.cos]], [p("0.5*Z3")], convention="textbook"
    )
    curves = otoclab.run(study, points=3, dt=0.05)
    assert_close(curves.full, continuum.otoc(model, study.a, study.b, [0, 0.5, 1]).full, 1e-10)
    assert_close(
        curves.circuit, circuit.otoc(model.gate(0.05), study.a, study.b, [0, 10, 20]).full, 1e-12
    )
    otoclab.save(curves, "curves.json")
    assert otoclab.load("curves.json") == curves
    assert curves.inputs["study"]["drives.f"] == "cos(t)"
    grid = otoclab.sweep(
        study, {"f": ["cos(t)", "sin(t)"]}, out="grid", job="run", points=3, workers=1
    )
    assert grid.computed == 2
    assert_close(grid.points[0].curves.full, curves.full, 1e-10)
    assert abs(grid.points[1].curves.full[-1] - curves.full[-1]) > 1e-3


def test_brickwork_reports_whole_cycles_and_without_noise_is_its_unitary(cli):
    from scipy.linalg import expm

    assert cli("init", "brickwork", "--set", "sites=3", "--set", "time=10").status == 0
    study = otoclab.study("brickwork.toml")
    curves = otoclab.run(study.changed(gamma=0))
    assert curves.times.tolist() == [0, 3, 6, 9, 10]
    u = expm(-1j * dense(p("0.7*Y2*Y3 + 0.4*X2"))) @ expm(
        -1j * dense(p("0.7*X1*X2 + 0.4*Z1 + 0.4*Z3"))
    )
    expected = circuit.otoc(
        circuit.Gate(u, 1, convention="textbook"), study.a, study.b, [0, 1, 2, 3]
    )
    assert_close(curves.full[:4], expected.full, 1e-12)
    cone = otoclab.lightcone(study, bath="echo", normalised=True)
    assert_close(cone.full[-1], otoclab.run(study, bath="echo", normalised=True).full, 1e-8)
    assert_close(otoclab.lightcone(study).full[-1], otoclab.run(study).full, 1e-8)
    assert len(json.loads(cli("run", "brickwork.toml", "--points", 4, "--json").out)) > 0


def test_a_cycle_of_gates():
    study = read(
        HEAD
        + 'steps = 5\n[[cycle]]\ngate = "0.6*X[i]*Y[i+1]"\n'
        + '[[cycle]]\ngate = ["0.3*Z[i]*Z[i+1]", "X2"]\n'
    )
    layers = (["0.6*X[i]*Y[i+1]"], ["0.3*Z[i]*Z[i+1]", "X2"])
    cycle = circuit.Cycle(
        [
            circuit.Gate.from_exponents(
                [circuit.pauli(x, 4) for x in layer], 2, convention="textbook"
            )
            for layer in layers
        ]
    )
    assert_close(
        otoclab.run(study).full, circuit.otoc(cycle, study.a, study.b, [0, 2, 4, 5]).full, 1e-13
    )


def test_the_built_in_drive_converges(cli):
    assert cli("converge", "driven", "--set", "sites=2", "--set", "time=1").status == 0


PIECE = HEAD + 'time = 1\n[[cycle]]\nhamiltonian = "X1"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + 'time = 1\nhamiltonian = "cos(t)*X1"',
            r"hamiltonian: unknown name 't'; it is the time only under \[drives\]",
        ),
        (DRIVE.replace("f*X[i]", "X[i]"), "nothing uses the drive 'f'"),
        (DRIVE.replace('"X3"', '"f*X3"'), "a: only the hamiltonian and the jumps"),
        (DRIVE.replace("f*X[i]", "X1^f"), "an exponent cannot change in time"),
        (DRIVE.replace("cos(t)", "1/t"), "the drive f: division by zero"),
        (
            DRIVE.replace("cos(t)", "sqrt(0.5 - t)"),
            r"(?s)at t = 0\.50.*the drive f: root of the negative",
        ),
        (DRIVE.replace("cos(t)", "exp(1j*t)"), "hamiltonian must be Hermitian, but at t ="),
        (DRIVE.replace("cos(t)", "f + t"), "in a circle"),
        (DRIVE.replace("cos(t)", "t*Z1"), "must be a number, not an operator"),
        (DRIVE + "[parameters]\nf = 1", "cannot name a drive"),
        (PIECE, r"cycle\[0\]: the key 'duration' is missing"),
        (PIECE + "duration = -1", r"cycle\[0\]: duration must be positive"),
        (PIECE + "duraton = 1", "did you mean 'duration'"),
        (PIECE + 'duration = 1\njumps = ["Z4"]', r"cycle\[0\]\.jumps\[0\]: there is no site 4"),
        ('jumps = ["Z1"]\n' + PIECE + "duration = 1", "give it in each piece"),
    ],
)
def test_bad_input(text, message):
    with pytest.raises(ValueError, match=message):
        otoclab.run(read(text), points=2)


def test_what_needs_a_constant_model_says_so(cli):
    outcome = cli("calibrate", "driven")
    assert (outcome.status, "constant in time" in outcome.err) == (2, True)
