"""Every kind of system that the front door takes, and its operators written as text."""

from __future__ import annotations

import copy
import itertools
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import circuit
from otoccore.operators import as_operator, describe, library_of, state_symbols
from otoccore.runtime import Factors, real
from otoclab._studies._spec import Spec
from otoclab._studies._study import Study, as_study, build

System = circuit.Model | circuit.Cycle | circuit.Gate


def as_system_or_study(given: Any) -> System | Study:
    """Another library's circuit, or an OpenQASM file, becomes a cycle of layers without noise."""
    if isinstance(given, System | Study):
        return given
    is_a_path = isinstance(given, str | os.PathLike)
    if library_of(given) or (is_a_path and Path(given).suffix.lower() == ".qasm"):
        return circuit.layers(given)
    if is_a_path:
        return as_study(given)
    raise TypeError(
        "the system must be a circuit.Model, a circuit.Cycle, a study, or a circuit of Qiskit or "
        f"Cirq; got {type(given).__name__}. For a Hamiltonian h, give circuit.Model(h)"
    )


def sites_of(system: System) -> Factors:
    """The dimension of each site. Matrices that name none are read as qubits, with a warning."""
    if system.site_dims:
        return system.site_dims
    if system.dim & (system.dim - 1):
        raise ValueError(
            f"a system of {system.dim} states does not say what its sites are; write its operators "
            "with circuit.terms, or for otoc give a and b as matrices"
        )
    qubits = system.dim.bit_length() - 1
    if qubits > 1:
        warnings.warn(
            f"the system's matrices do not say what its sites are, so its {system.dim} states are "
            f"read as {qubits} qubits; write its operators with circuit.terms to say so",
            stacklevel=4,
        )
    return (2,) * qubits


def own_length(system: System) -> float:
    """The time at which a circuit of layers ends."""
    if not isinstance(system, circuit.Cycle) or not system.layers:
        raise ValueError("only a study or a circuit has a time of its own; give the time too")
    return system.period


def _lattice_of(system: circuit.Model | circuit.Cycle, sites: int) -> dict[str, Any]:
    """The pairs that its terms and gates join, as a study's keys; or none for an open chain."""
    pieces = [x for x, _ in system.pieces] if isinstance(system, circuit.Cycle) else [system]
    parts = (part for piece in dict.fromkeys(pieces) for part in piece.hamiltonian_parts())
    supports = (sites for part in parts for sites in getattr(part, "supports", ()))
    edges = sorted({sites for sites in supports if len(sites) == 2})
    is_a_chain = set(edges) <= set(itertools.pairwise(range(1, sites + 1)))
    return {} if is_a_chain else {"edges": [[*edge] for edge in edges]}


def require_its_partner(study: Study, replaced: str, partner: str) -> None:
    """A study's C belongs with its own A, and its D with its own B."""
    if partner in study.spec.keys:
        raise ValueError(
            f"{study.name} has a {partner} that belongs with its own {replaced}; give {partner} "
            f"too, or change both with otoclab.study(…, {replaced}=…, {partner}=…)"
        )


def _with_objects(study: Study, **objects: Any) -> Study:
    """The study with a B or a state that no file could hold. Its keys only describe them."""
    changed = copy.copy(study)
    keys = dict(study.spec.keys)
    if (b := objects.get("b")) is not None:
        b = b if isinstance(b, circuit.Terms) else as_operator("b", b, study.dim)
        keys["b"] = b.record() if isinstance(b, circuit.Terms) else describe(b)
        vars(changed).update({"b": b})
        vars(changed).pop("built b", None)
    if (state := objects.get("state")) is not None:
        keys["state"] = state if isinstance(state, str) else {"given": True}
        vars(changed).update(state=state, written_state=state)
    vars(changed).update(spec=replace(study.spec, keys=keys))
    return changed


def _changed(study: Study, b: Any, time: float | None, state: Any) -> Study:
    if b is not None:
        require_its_partner(study, "b", "d")
    named = {"b": b if isinstance(b, str) else None, "state": state}
    named["steps" if study.gate else "time"] = time
    if keys := {key: value for key, value in named.items() if value is not None}:
        study = study.changed(**keys)
    return study if b is None or isinstance(b, str) else _with_objects(study, b=b)


def with_a_way_back(system: Any, backward: Any) -> tuple[Any, Any]:
    """(the system, what its echo reverses). A table of overrides goes into a study's [backward]."""
    if isinstance(backward, Mapping):
        if not isinstance(system, Study):
            raise TypeError("only a study takes a table of overrides as backward; give a model")
        system = system.changed(backward=backward)
    if backward is None or isinstance(backward, Mapping):
        return system, None
    found = as_system_or_study(backward)
    return system, (found.gate or found.model) if isinstance(found, Study) else found


def study_of(given: Any, b: Any, time: float | None, state: Any, backward: Any = None) -> Study:
    """A study of any system. Those of the other arguments that are not None replace its own."""
    system, way_back = with_a_way_back(as_system_or_study(given), backward)
    study = _study_of(system, b, time, state)
    if way_back is not None:
        study = copy.copy(study)
        keys = {key: x for key, x in study.spec.keys.items() if not key.startswith("backward.")}
        spec = replace(study.spec, keys=keys | {"backward": {"given": True}})
        vars(study).update(backward=way_back, spec=spec)
    return study


def _study_of(system: System | Study, b: Any, time: float | None, state: Any) -> Study:
    if isinstance(system, Study):
        return _changed(system, b, time, state)
    if isinstance(system, circuit.Gate):
        raise ValueError("a gate has no sites of its own; write it in a study, with its sites")
    if b is None:
        raise ValueError('a model or a circuit has no B of its own; give one, as in b="X1"')
    if isinstance(state, Mapping) or (isinstance(state, str) and not state_symbols(state)):
        raise ValueError(
            f'only a study takes a state by its name, got {state!r}; give text such as "0+1", or '
            "the state itself, as from circuit.thermal_state or continuum.steady_state"
        )
    # An empty study on the same sites reads the expressions. The system then takes its place.
    dims = sites_of(system)
    keys = {"sites": len(dims), "dim": list(dims), **_lattice_of(system, len(dims))}
    keys |= {"hamiltonian": "0", "a": "0", "b": "0", "time": 0}
    empty = build(Spec(type(system).__name__, {}, {}).override(keys))
    time = own_length(system) if time is None else real("time", time)
    study = _with_objects(_changed(empty, b, time, None), state=state)
    own_keys = {key: x for key, x in study.spec.keys.items() if key not in ("hamiltonian", "a")}
    vars(study).update(model=system, spec=replace(study.spec, keys=own_keys))
    return study
