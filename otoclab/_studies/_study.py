"""A study, evaluated: the model, the observables and the time."""

import os
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import scipy.sparse as sp

import circuit
import continuum
from circuit.operators import as_operator, is_hermitian
from circuit.operators.expressions import (
    Scope,
    as_sites,
    evaluate_each,
    evaluate_number,
    evaluate_operator,
    sums_over_sites,
    with_parameters,
)
from circuit.runtime import Operator, Result, real, whole
from otoclab._studies._spec import EachSite, Spec, located, read_spec

R = TypeVar("R", bound=Result)


@dataclass(frozen=True, eq=False)
class Study:
    """`sites` is None when every operator is a matrix, and `c` and `d` when they are not given."""

    name: str
    model: circuit.Model
    a: Operator = field(repr=False)
    b: Operator = field(repr=False)
    c: Operator | None = field(repr=False)
    d: Operator | None = field(repr=False)
    time: float
    replicas: int
    sites: int | None
    spec: Spec = field(repr=False)

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that make a correlator this study's."""
        return {"c": self.c, "d": self.d, "replicas": self.replicas}

    def changed(self, **overrides: Any) -> "Study":
        """The study with these keys or parameters replaced."""
        return build(self.spec.override(overrides))

    def stamp(self, result: R) -> R:
        """The result, with this study among its inputs."""
        study = {"name": self.name, **self.spec.record()}
        return replace(result, inputs={"study": study, **result.inputs})

    def converge(self, **options: Any) -> continuum.Convergence:
        """`continuum.converge` on this study, with the same keyword arguments."""
        options |= self.options
        return self.stamp(continuum.converge(self.model, self.a, self.b, self.time, **options))


StudyLike: TypeAlias = Study | str | os.PathLike[str]


class Builder:
    """Evaluates a spec's keys one at a time."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.scope = spec, Scope()
        self.sites = self.count_sites("sites")
        with located(spec.origin):
            self.scope = with_parameters(Scope(self.sites), spec.parameters)

    def number(self, key: str, sites: int | None = None) -> Any:
        value = self.spec.keys[key]
        if not isinstance(value, str):
            return value
        number = evaluate_number(value, replace(self.scope, sites=sites))
        return number if number.imag else number.real

    def count_sites(self, key: str) -> int | None:
        with located(self.spec.origin, key):
            return as_sites(self.number(key)) if key in self.spec.keys else None

    def operator(self, key: str, value: Any, sites: int | None, dim: int | None = None) -> Operator:
        with located(self.spec.origin, key):
            if isinstance(value, str):
                if sites is None:
                    raise ValueError("an expression needs the key 'sites'; add it, as in sites = 1")
                value = evaluate_operator(value, replace(self.scope, sites=sites))
            return value if dim in (None, value.shape[0]) else as_operator("it", value, dim)

    def operators(self, key: str, sites: int | None, dim: int | None = None) -> list[Operator]:
        found, scope = [], replace(self.scope, sites=sites)
        for index, item in enumerate(self.spec.keys.get(key, [])):
            place, items = f"{key}[{index}]", [item]
            if isinstance(item, EachSite):
                with located(self.spec.origin, place):
                    items = list(evaluate_each(item.text, scope).values())
            found += [self.operator(place, x, sites, dim) for x in items]
            if key == "jumps" and isinstance(item, str) and sums_over_sites(item, scope):
                warnings.warn(
                    f'{self.spec.origin}: {place}: "{item}" is one collective jump, summed over '
                    f'the sites. Write {{ each = "{item}" }} for a jump on each site, or '
                    f'"sum({item})" to keep this one',
                    stacklevel=2,
                )
        return found

    def ancilla(self) -> circuit.Ancilla | None:
        keys = self.spec.keys
        if not any(key.startswith("ancilla.") for key in keys):
            return None
        sites = self.count_sites("ancilla.sites") or 1
        couplings = self.operators("ancilla.couplings", sites)
        hamiltonian = keys.get("ancilla.hamiltonian")
        if hamiltonian is not None:
            hamiltonian = self.operator("ancilla.hamiltonian", hamiltonian, sites)
        with located(self.spec.origin, "ancilla"):
            return circuit.Ancilla(couplings, hamiltonian)


def build(spec: Spec) -> Study:
    for key in ("hamiltonian", "a", "b", "time"):
        if key not in spec.keys:
            raise ValueError(
                f"{spec.origin}: the key {key!r} is missing; add it, above any [table]"
            )
    builder = Builder(spec)
    sites = builder.sites
    with located(spec.origin, "time"):
        time = real("time", builder.number("time", sites))
    with located(spec.origin, "replicas"):
        replicas = whole("replicas", builder.number("replicas")) if "replicas" in spec.keys else 2
    hamiltonian = builder.operator("hamiltonian", spec.keys["hamiltonian"], sites)
    dim = hamiltonian.shape[0]
    a, b, c, d = (
        builder.operator(key, spec.keys[key], sites, dim) if key in spec.keys else None
        for key in "abcd"
    )
    jumps, ancilla = builder.operators("jumps", sites, dim), builder.ancilla()
    if ancilla is None and not all(map(is_hermitian, jumps)):
        with located(spec.origin, "jumps"):
            jumps = circuit.hermitian_jumps(map(sp.csr_array, jumps))
    with located(spec.origin):
        model = circuit.Model(hamiltonian, jumps, ancilla)
    return Study(spec.origin, model, a, b, c, d, time, replicas, sites, spec)


def study(name_or_path: str | os.PathLike[str], /, **overrides: Any) -> Study:
    """A built-in study, "qubit" or "ising", or a TOML file. Overrides set keys or parameters."""
    return build(read_spec(name_or_path).override(overrides))


def as_study(given: StudyLike) -> Study:
    return given if isinstance(given, Study) else study(given)
