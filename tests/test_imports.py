"""Imports run one way, and the evidence comes from code that the formula does not use."""

import subprocess
import sys

import pytest
from support import X, Y, chain

import circuit
import continuum


@pytest.mark.parametrize(
    ("package", "absent"),
    [
        ("circuit", {"continuum", "otoclab", "matplotlib", "typer", "rich", "tqdm"}),
        ("continuum", {"otoclab", "matplotlib", "typer", "rich", "tqdm"}),
        ("otoclab", {"matplotlib", "distributed", "qutip"}),
    ],
)
def test_what_an_import_loads(package, absent):
    command = [sys.executable, "-c", f"import sys, {package}; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert package in loaded
    assert absent.isdisjoint(loaded)


def modules_run_by(call):
    seen, previous = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: seen.add(frame.f_globals.get("__name__")))
    try:
        call()
    finally:
        sys.setprofile(previous)
    return seen


@pytest.mark.parametrize("engine", ["dense", "tensor"])
def test_the_literal_engines_share_no_numerics_with_the_formula(engine):
    numerics = {
        f"circuit.numerics._{name}" for name in ("paths", "powers", "quadrature", "convolution")
    }
    assert numerics <= modules_run_by(lambda: continuum.otoc(chain(1), X, Y, 1))
    literal = modules_run_by(lambda: circuit.otoc(chain(1).gate(0.1), X, Y, 10, engine=engine))
    assert literal.isdisjoint({*numerics, "circuit._faber", "continuum._lindblad"})
