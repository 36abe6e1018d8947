"""What a result needs on its way into a paper: its versions, sources, table and plot."""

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


def test_a_result_names_its_qasm_file():
    Path("pair.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cx q[0], q[1];')
    Path("pair.toml").write_text('circuit = { file = "pair.qasm" }\na = "Z2"\nb = "X1"')
    a, b = circuit.terms("Z2", 2), circuit.terms("X1", 2)
    results = [
        continuum.otoc(circuit.layers("pair.qasm"), a, b, 1, max_bond=4),
        circuit.otoc(circuit.layers("pair.qasm").gate(1.0), a, b, 1),
        otoclab.otoc("pair.qasm", a, b),
        otoclab.lightcone("pair.qasm", b="X1"),
        otoclab.run("pair.toml"),
        otoclab.sweep("pair.toml", {"b": ["X1"]}, out="grid", job="size"),
    ]
    assert [x.inputs["circuit_file"] for x in results] == ["pair.qasm"] * 6


@pytest.mark.workers
def test_a_point_names_the_library_that_read_its_circuit_in_another_process():
    Path("pair.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cx q[0], q[1];')
    Path("pair.toml").write_text('circuit = { file = "pair.qasm" }\na = "Z2"\nb = "X1"')
    otoclab.sweep("pair.toml", {"b": ["X1"]}, out="grid", job="size")
    (point,) = Path("grid/points").iterdir()
    assert otoclab.load(point).versions["qiskit"] == qiskit.__version__


def test_the_labels_of_an_svg_are_text(cli):
    assert cli("size", "ising", "--set", "sites=2", "--format", "svg", "--out", ".").status == 0
    assert ">share of the weight</text>" in Path("size.svg").read_text("utf-8")


@pytest.mark.parametrize(("times", "said"), [([0, 1], False), ([1, 0], True), ([1, 1], True)])
def test_run_says_so_when_it_sorts_the_times(times, said):
    assert ("the times were sorted" in str(otoclab.run("qubit", times=times))) == said


def test_a_frame_pairs_each_value_with_its_own_times_and_order(monkeypatch):
    model = otoclab.study("qubit").model
    x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    word = continuum.multitime(model, [(x, [[0.1], [0.3]]), (x, [0, 0.2, 0.5])]).to_pandas()
    row = word[(word["time 1"] == 0.3) & (word["time 2"] == 0.2)]
    assert row.value_re.item() == pytest.approx(
        continuum.multitime(model, [(x, 0.3), (x, 0.2)]).value.real
    )
    cumulants = continuum.free_cumulants(model, z, z, [0.1, 0.4], order=2).to_pandas()
    first = cumulants[(cumulants.order == 1) & (cumulants.time == 0.4)]
    assert first.value_re.item() == pytest.approx(continuum.correlator(model, z, z, 0.4).real)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        otoclab.otoc("qubit").to_pandas()
