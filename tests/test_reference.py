"""Values from separate, plain implementations of the theory."""

import json

import numpy as np
import pytest
from support import DATA, assert_close

import circuit
import continuum


def cases():
    for case in json.loads((DATA / "reference.json").read_text()):
        marks = [pytest.mark.slow] if case["name"] == "chain-depth-200" else []
        yield pytest.param(case, id=case["name"], marks=marks)


@pytest.mark.parametrize("case", list(cases()))
def test_reference_value(case):
    h, a, b = (circuit.pauli(case[key], case["sites"]) for key in ("hamiltonian", "a", "b"))
    jumps = [circuit.pauli(jump, case["sites"]) for jump in case["jumps"]]
    ancilla = circuit.Ancilla([circuit.pauli(k, 1) for k in case["couplings"]])
    model = circuit.Model(h, jumps, ancilla)
    options = {key: case[key] for key in ("bath", "replicas") if key in case}
    if case["kind"] == "circuit":
        result = circuit.otoc(model.gate(case["dt"]), a, b, case["steps"], **options)
    else:
        result = continuum.otoc(model, a, b, case["times"], **options)
    for part in {"full", "reduced"} & case.keys():
        assert_close(getattr(result, part), np.array(case[part]) @ [1, 1j], case["tol"])
