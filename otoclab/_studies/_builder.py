"""Evaluating a study's keys, with the place of any fault."""

import math
import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

import circuit
import continuum
from circuit.operators import as_operator, basis_state, is_hermitian, state_factor
from circuit.operators.expressions import (
    Scope,
    as_local_dim,
    as_sites,
    checked_operators,
    evaluate_each,
    evaluate_number,
    evaluate_operator,
    sums_over_sites,
    with_parameters,
)
from circuit.runtime import Array, Operator, whole
from otoclab._studies._spec import Spec, located
from otoclab._studies._values import EachSite, NamedState


def _check_keys(spec: Spec) -> None:
    gate = "gate" in spec.keys
    foreign = ("hamiltonian", "jumps", "time", "ancilla.") if gate else ("steps",)
    for key in spec.keys:
        if key.startswith(foreign) and key != "ancilla.state":
            raise ValueError(
                f"{spec.origin}: {key!r} cannot stand beside "
                f"{'gate' if gate else 'hamiltonian'!r}; "
                "a study has either gate and steps, or hamiltonian, jumps and time"
            )
    for key in ("gate", "a", "b", "steps") if gate else ("hamiltonian", "a", "b", "time"):
        if key not in spec.keys:
            raise ValueError(
                f"{spec.origin}: the key {key!r} is missing; add it, above any [table]"
            )


class Builder:
    def __init__(self, spec: Spec) -> None:
        _check_keys(spec)
        self.spec, self.scope, keys = spec, Scope(), spec.keys
        self.sites = sites = self.count_sites("sites")
        dim = 2
        if sites is None and spec.operators:  # the whole system is then one site
            sites, dim = 1, next(iter(spec.operators.values())).shape[0]
        with located(spec.origin, "dim"):
            dim = as_local_dim(self.number("dim") if "dim" in keys else dim, sites or 1)
        with located(spec.origin, "realisation"):
            seed = (
                whole("realisation", self.number("realisation"), 0) if "realisation" in keys else 0
            )
        with located(spec.origin):
            scope = Scope(
                sites, {}, keys.get("periodic", False), dim, {}, int("gate" in keys), seed
            )
            operators = checked_operators(spec.operators, scope, spec.parameters)
            self.scope = replace(
                with_parameters(scope, spec.parameters), operators=operators, extra=0
            )

    def number(self, key: str) -> Any:
        value = self.spec.keys[key]
        if not isinstance(value, str):
            return value
        number = evaluate_number(value, self.scope)
        return number if number.imag else number.real

    def count_sites(self, key: str) -> int | None:
        with located(self.spec.origin, key):
            return as_sites(self.number(key)) if key in self.spec.keys else None

    def _placed(self, scope: Scope | None) -> Scope:
        if (scope or self.scope).sites is None:
            raise ValueError("an expression needs the key 'sites'; add it, as in sites = 1")
        return scope or self.scope

    def operator(
        self, key: str, value: Any, dim: int | None = None, scope: Scope | None = None
    ) -> Operator:
        with located(self.spec.origin, key):
            if isinstance(value, str):
                value = evaluate_operator(value, self._placed(scope))
            return value if dim in (None, value.shape[0]) else as_operator("it", value, dim)

    def operators(
        self, key: str, dim: int | None = None, scope: Scope | None = None
    ) -> list[Operator]:
        found = []
        for index, item in enumerate(self.spec.keys.get(key, [])):
            place, items = f"{key}[{index}]", [item]
            if isinstance(item, EachSite):
                with located(self.spec.origin, place):
                    items = list(evaluate_each(item.text, self._placed(scope)).values())
            found += [self.operator(place, x, dim, scope) for x in items]
            if key == "jumps" and isinstance(item, str) and sums_over_sites(item, self.scope):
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
        scope = Scope(self.count_sites("ancilla.sites") or 1, self.scope.values)
        couplings = self.operators("ancilla.couplings", scope=scope)
        hamiltonian = keys.get("ancilla.hamiltonian")
        if hamiltonian is not None:
            hamiltonian = self.operator("ancilla.hamiltonian", hamiltonian, scope=scope)
        with located(self.spec.origin, "ancilla"):
            dim = (couplings or [np.eye(1) if hamiltonian is None else hamiltonian])[0].shape[0]
            return circuit.Ancilla(
                couplings, hamiltonian, state=self.ancilla_state(dim, hamiltonian)
            )

    def ancilla_state(self, dim: int, hamiltonian: Operator | None = None) -> Any:
        given = self.spec.keys.get("ancilla.state")
        if isinstance(given, NamedState):
            if hamiltonian is None or given.kind == "steady":
                raise ValueError(
                    "a state by name needs the ancilla's hamiltonian; or give its matrix"
                )
            return self.thermal(given, hamiltonian)
        if isinstance(given, str):
            return basis_state(given[1:-1], dim, dim if len(given) == len("|0>") else 2)
        return given

    def thermal(self, given: NamedState, hamiltonian: Operator) -> Array:
        beta: Any = math.inf if given.kind == "ground" or given.value == "inf" else given.value
        if isinstance(beta, str):
            beta = evaluate_number(beta, self.scope)
        return circuit.thermal_state(hamiltonian, beta if np.iscomplex(beta) else np.real(beta))

    def model(self) -> circuit.Model:
        hamiltonian = self.operator("hamiltonian", self.spec.keys["hamiltonian"])
        jumps, ancilla = self.operators("jumps", hamiltonian.shape[0]), self.ancilla()
        if ancilla is None and not all(map(is_hermitian, jumps)):
            jumps = [*map(sp.csr_array, jumps)]
        with located(self.spec.origin):
            return circuit.Model(
                hamiltonian, jumps, ancilla, convention=self.spec.keys.get("convention")
            )

    def gate(self, dim: int) -> circuit.Gate:
        given = self.spec.keys["gate"]
        if isinstance(given, list):
            layers = self.operators("gate", dim * self.scope.dim, replace(self.scope, extra=1))
            with located(self.spec.origin):
                return circuit.Gate.from_exponents(
                    layers, self.scope.dim, **self.gate_options(self.scope.dim)
                )
        with located(self.spec.origin, "gate"):
            if given.shape[0] % dim:
                raise ValueError(
                    f"it has shape {given.shape}, but it must act on the {dim} states of the "
                    "system and then on an ancilla, so its size must be a multiple of that"
                )
            return circuit.Gate(
                given, given.shape[0] // dim, **self.gate_options(given.shape[0] // dim)
            )

    def gate_options(self, ancilla_dim: int) -> dict[str, Any]:
        return {
            "ancilla_state": self.ancilla_state(ancilla_dim),
            "convention": self.spec.keys.get("convention"),
        }

    def state(self, dim: int, model: circuit.Model | None) -> Array | None:
        given = self.spec.keys.get("state")
        with located(self.spec.origin, "state"):
            if isinstance(given, NamedState):
                if model is None:
                    raise ValueError(
                        "a state by name needs a Hamiltonian; give its digits or a file"
                    )
                if given.kind == "steady":
                    return continuum.steady_state(model)
                return self.thermal(given, model.hamiltonian)
            if isinstance(given, str):
                one_site = self.sites is None and len(given) == len("|0>")
                return basis_state(given[1:-1], dim, dim if one_site else self.scope.dim)
            if given is not None:
                state_factor(given, dim)
        return cast(Array | None, given)
