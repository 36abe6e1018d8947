"""Study files as people write them: each is read as it was meant, or gets its cause."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import assert_close, dense

import circuit
import otoclab
from otoccore.expressions import evaluate_number

HEAD = 'sites = 2\nconvention = "textbook"\na = "Z1"\nb = "Z1"\ntime = 1\n'
PLAIN = HEAD + 'hamiltonian = "X1"\n'
DRIVEN = HEAD + 'hamiltonian = "f*X1"\n[drives]\n'


def read(text, **overrides):
    Path("own.toml").write_text(text, "utf-8")
    return otoclab.study("own.toml", **overrides)


def field_at(study, time):
    return study.model.at(time).hamiltonian[0, 2]


@pytest.mark.parametrize("text", ["env(t)*cos(t)", "2*env (t)^2", "cos(t)/env(t)*1"])
def test_a_drive_is_not_a_function(text):
    with pytest.raises(ValueError, match=r"the product env\*t|ambiguous"):
        read(f'{DRIVEN}env = "exp(-t)"\nf = "{text}"')


def test_a_drive_before_a_bracket_is_a_product():
    with pytest.warns(UserWarning, match="not the drive env at another time"):
        study = read(f'{DRIVEN}env = "exp(-t)"\nf = "env(t-1)"')
    assert_close(field_at(study, 3), 2 * np.exp(-3), 1e-16)
    with warnings.catch_warnings(action="error"):
        study = read(f'{DRIVEN}f = "cos(t)"', hamiltonian="f(X1 + X2)")
    assert_close(field_at(study, 3), np.cos(3), 1e-16)


def test_a_name_that_is_spelled_out_keeps_its_case():
    text = HEAD + 'hamiltonian = "Ω*X1"\n[drives]\n"Ω" = "cos(ω*t)"\n[parameters]\nω = 2\n'
    assert field_at(read(text.replace("Ω*X1", "Ω*X1 + ω*Z1"), Omega=0), 1) == 0
    assert_close(field_at(read(text, omega=3), 1), np.cos(3), 1e-16)
    with pytest.raises(ValueError, match="could mean 'Ω' or 'ω'"):
        read(text, OMEGA=3)
    both = HEAD + 'hamiltonian = "(Γ + 2*γ)*X1"\n[parameters]\nΓ = 1\nγ = 1\n'
    assert field_at(read(both, Gamma=5, gamma=0.25), 0) == 5.5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/(1 + exp(900))", 0),
        ("3/(1 + 2*exp(900))^2 + 1/cosh(-800)", 0),
        ("tanh(sinh(-800)) + exp(-exp(800)) + step(10^400)", 0),
        ("min(exp(800), 2) + max(-2^999*2^999, 1)", 3),
        ("tanh(0.3) + cosh(0.2j) + sinh(2)", np.tanh(0.3) + np.cos(0.2) + np.sinh(2)),
        ("log(3) + conj(2 + 1j)", np.log(3) + 2 - 1j),
        ("step(0) + 2*step(1e-300) + 4*step(-1)", 2),
    ],
)
def test_functions_and_overflow(text, expected):
    assert_close(evaluate_number(text), expected, 1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("exp(900)", "too large"),
        ("exp(900)/exp(899)", "too large"),
        ("exp(709)/exp(710)", "too large"),
        ("1/(1 + exp(720)*exp(-719))", "too large"),
        ("1/log(exp(900))", "too large"),
        ("sin(exp(900))", "too large"),
        ("exp(900 + 1j)", "too large"),
        ("log(0)", "positive"),
        ("step(1j)", "must be real"),
    ],
)
def test_what_has_no_value_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        evaluate_number(text)
    with pytest.raises(ValueError, match=message):
        circuit.pauli(f"({text})*X1", 1)


def test_a_sharp_sigmoid_is_a_drive():
    study = read(f'{DRIVEN}g = "exp(-500*(t-2))"\nf = "0.3/(1 + g)"', time=3)
    assert_close(otoclab.run(study, times=[3]).full, np.cos(4 * 0.3), 1e-10)


FERMIONS = 'sites = 3\na = "N{1}"\nb = "X{2}"\ntime = 2\n'
FERMIONS += 'hamiltonian = "-Cd{0}*C{1} - Cd{1}*C{0} + N{0}*X{2} + 0.5*Z{2}"'


def test_a_string_across_a_spin_gets_a_warning():
    with pytest.warns(UserWarning, match="site 2 is used as a spin.*spins last"):
        crossed = otoclab.run(read(FERMIONS.format(1, 3, 2)), times=[2])
    with warnings.catch_warnings(action="error"):
        last, first = (
            otoclab.run(read(FERMIONS.format(*sites)), times=[2]).full
            for sites in ((1, 2, 3), (2, 3, 1))
        )
    assert_close([crossed.full, last, first], [[0.367], [0.387], [0.387]], 5e-4)
    with pytest.warns(UserWarning, match="site 1 is used as a spin"):
        read(FERMIONS.format(2, 3, 1), a="C3")


def test_bosons_at_infinite_temperature_get_a_warning():
    text = HEAD + 'dim = [2, 4]\nhamiltonian = "X1*(A2 + Ad2)"\n'
    with pytest.warns(UserWarning, match="boson on site 2 is at infinite temperature"):
        read(text)
    with warnings.catch_warnings(action="error"):
        read(text, state={"beta": 0})
        read(text, hamiltonian="X1*Sx2")


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("rows", [[" 0 1", "0 1 0", "1 0 2"], [" 1 2", "1 0 3", "2 3 0"]])
def test_an_empty_first_cell_under_a_header_is_refused(rows, delimiter):
    Path("h.csv").write_text("\n".join(["x y z", *rows]).replace(" ", delimiter))
    with pytest.raises(ValueError, match=r"cannot read .*h\.csv: line"):
        read(PLAIN + '[operators]\nV = { file = "h.csv" }')


def test_a_parameter_may_be_called_entries():
    study = read(HEAD + 'hamiltonian = "entries*X1"\n[parameters]\nentries = 1')
    grid = otoclab.sweep(study, {"entries": [0.1, 0.2]}, out="grid", job="run", workers=1)
    assert_close([x.curves.full[-1] for x in grid.points], np.cos([0.4, 0.8]), 1e-12)


@pytest.mark.parametrize("column", ["0.3\n-0.7\n", "field\n0.3\n-0.7\n", "0.3, -0.7\n"])
def test_a_parameter_from_a_file(column):
    Path("J.csv").write_text("0,0.4\n1.5,0\n")
    Path("h.csv").write_text(column)
    h = "sum(J[i,j]*X[i]*Y[j], i!=j) + h[i]*Z[i]"
    files = 'J = { file = "J.csv" }\nh = { file = "h.csv" }'
    study = read(f'{HEAD}hamiltonian = "{h}"\n[parameters]\n{files}')
    expected = circuit.pauli("0.4*X1*Y2 + 1.5*X2*Y1 + 0.3*Z1 - 0.7*Z2", 2)
    assert_close(dense(study.model.hamiltonian), dense(expected), 0)
    np.save("other.npy", [[0, 2], [3, 0]])
    changed = study.changed(J='{ file = "other.npy" }')
    assert changed.spec.record()["parameters"] == {"J": [[0, 2], [3, 0]], "h": [0.3, -0.7]}


@pytest.mark.parametrize("line", ['state = "01"', "state = { beta = 1 }", 'jumps = ["Z1"]'])
@pytest.mark.parametrize(
    "text",
    [
        DRIVEN + 'f = "t"\n',
        PLAIN + "[operators]\n",
        PLAIN + '[ancilla]\nhamiltonian = "Z1"\n',
        HEAD + '[[cycle]]\nhamiltonian = "X1"\nduration = 1\n',
    ],
)
def test_a_key_below_a_table_is_told_to_move_up(text, line):
    own_key = ("[ancilla]" in text and "state" in line) or ("[[" in text and "jumps" in line)
    with pytest.raises(ValueError, match="move it above the first line in square brackets"):
        read(text + ("replicas = 3" if own_key else line))


def test_greek_keys_in_braces():
    greek = read(PLAIN + "state = { β = 0.5 } # γ = 1")
    assert_close(greek.state, circuit.thermal_state(circuit.pauli("X1", 2), 0.5), 1e-15)
    np.save("a, β=1.npy", np.eye(4) / 4)
    assert_close(read(PLAIN + 'state = { file = "a, β=1.npy" }').state, np.eye(4) / 4, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "state = { beta = [1, 2] }", "state: beta must be one number"),
        (PLAIN + '[[drives]]\nf = "t"', r"written \[drives\] in single brackets"),
        (PLAIN + "[[parameters]]\ng = 1", r"written \[parameters\] in single brackets"),
        (PLAIN + '[parameters]\nJ = { file = "no.csv" }', "parameter J: there is no file"),
        (PLAIN + "breaks = [-1]", "breaks must not be negative"),
    ],
)
def test_bad_input(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_file_name_that_is_not_utf8(cli):
    name = os.fsdecode(b"caf\xe9.toml")
    try:
        Path(name).write_text(PLAIN)
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    assert cli("run", name, "--points", 2, "--out", "out").status == 0
    assert (
        json.loads(Path("out/run.json").read_text())["inputs"]["study"]["name"] == r"caf\xe9.toml"
    )
    outcome = cli("run", "un" + name)
    assert (outcome.status, "no such study file" in outcome.err) == (2, True)


def test_long_studies_load_or_are_refused():
    with pytest.raises(ValueError, match="more than the limit"):
        read(f'{DRIVEN}f = "t"', hamiltonian="(Z1 + f*X1)^1000")
    chained = "".join(f'f{n} = "f{n + 1} + 1"\n' for n in range(2000))
    assert field_at(read(f'{DRIVEN}f = "f0"\n{chained}f2000 = "t"'), 0.5) == 2000.5
    piece = '[[cycle]]\nhamiltonian = "{}*X1"\nduration = 1\n'
    cycle = read(HEAD + "".join(piece.format(n % 2) for n in range(11_000))).model
    assert len({id(model) for model, _ in cycle.pieces}) == 2
    with pytest.raises(ValueError, match="11000 different pieces"):
        read(HEAD + "".join(map(piece.format, range(11_000))))
