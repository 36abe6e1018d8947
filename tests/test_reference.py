"""Values from separate, plain implementations of the theory."""

import cmath
import json

import numpy as np
import pytest
from support import DATA, assert_close

import circuit
import continuum


def cases():
    for case in json.loads((DATA / "reference.json").read_text()):
        slow = case["name"] in ("chain-depth-200", "chain-depth-1000", "chain-depth-1000000")
        marks = [pytest.mark.slow] if slow else []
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


def open_cases():
    for case in json.loads((DATA / "open.json").read_text()):
        yield pytest.param(case, id=case["name"])


@pytest.mark.parametrize("case", list(open_cases()))
def test_reference_value_of_an_open_system(case):
    def read(text):
        return circuit.pauli(text, case["sites"])

    ancilla = case["ancilla"] and circuit.Ancilla(
        [circuit.pauli(k, 1) for k in case["ancilla"]["couplings"]], state=case["ancilla"]["state"]
    )

    def term(item):
        if isinstance(item, str):
            return read(item)
        return [read(item[0]), lambda t: eval(item[1], vars(cmath) | {"t": t})]

    def model(piece):
        terms = [*map(term, piece["hamiltonian"])]
        h = terms if any(isinstance(x, list) for x in terms) else sum(terms)
        return circuit.Model(
            h, [*map(term, piece["jumps"])], ancilla, convention=case["convention"]
        )

    system = model(case["pieces"][0])
    if "duration" in case["pieces"][0]:
        system = circuit.Cycle([(model(piece), piece["duration"]) for piece in case["pieces"]])
    options = {key: case[key] for key in ("bath", "replicas", "state")}
    a, b = read(case["a"]), read(case["b"])
    if case["package"] == "circuit":
        engines = (
            ["dense"] * (case["replicas"] == 2)
            + ["tensor"]
            + ["factored"] * (case["bath"] != "fresh")
        )
        results = [
            circuit.otoc(system.gate(case["dt"]), a, b, case["steps"], engine=e, **options)
            for e in [*engines, "auto"]
        ]
    else:
        results = [continuum.otoc(system, a, b, case["time"], **options)]
    assert_close([result.full for result in results], complex(*case["value"]), case["tolerance"])
