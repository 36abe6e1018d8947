"""What a result needs on its way into a paper: its versions, its sources, its table and its plot."""

import re
import sys
from pathlib import Path

import pytest
import qiskit
from examples import ROOT

import circuit
import continuum
import otoclab


def test_the_citation_has_this_version():
    (stated,) = re.findall(r"(?m)^version: (.*)", (ROOT / "CITATION.cff").read_text())
    assert f'version = "{stated}"' in (ROOT / "pyproject.toml").read_text()


def test_the_versions_name_another_library_only_once_it_is_loaded(monkeypatch):
    monkeypatch.delitem(sys.modules, "qutip", raising=False)
    versions = otoclab.otoc("qubit").versions
    assert versions["qiskit"] == qiskit.__version__
    assert ("numba" in versions, "qutip" in versions) == (True, False)
