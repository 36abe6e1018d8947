"""The command line on other people's machines."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import otoclab

COMMAND = [sys.executable, "-m", "otoclab"]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("run qubit --out .", 0), ("converge qubit --steps 4,8", 3), ("--help", 0)],
)
def test_a_closed_pipe_changes_no_status(arguments, status):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, *arguments.split()], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (status, b"")
    assert Path("run.png").exists() == ("--out" in arguments)


@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "inline"])
def test_the_plot_survives_usetex_and_jupyters_backend(backend, monkeypatch):
    Path("matplotlibrc").write_text("text.usetex: True")
    monkeypatch.setenv("MPLBACKEND", backend)
    subprocess.run([*COMMAND, "converge", "qubit", "--out", "."], check=True, capture_output=True)
    assert Path("converge.png").read_bytes().startswith(b"\x89PNG")


def test_an_unexpected_error_is_not_a_failed_check(cli, monkeypatch):
    monkeypatch.setattr(otoclab, "run", lambda *_, **__: {}["oops"])
    status, _, err = cli("run", "qubit")
    assert status == 4
    assert "KeyError" in err


@pytest.mark.parametrize(
    "command", ["run qubit", "converge qubit", "sweep qubit --vary p=1 --out o"]
)
def test_a_long_job_is_announced_on_a_pipe(cli, command, monkeypatch):
    assert cli(*command.replace("p=1", "p=2").split()).err == ""
    monkeypatch.setattr("otoccore.runtime._limits._ANNOUNCED_SECONDS", 0.0)
    assert re.match(r"note: the \w+ may take about", cli(*command.split()).err)


def test_a_missing_argument_is_named(cli):
    status, _, err = cli("converge")
    assert (status, "Missing argument 'STUDY'" in err) == (2, True)
