"""Evaluating a study's keys, with the place of any fault."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp

import circuit
import continuum
from circuit.processors import MAX_GATES, Listing, NoisyLayers, ReadCircuit
from otoccore.expressions import (
    Drives,
    Lattice,
    Scope,
    as_grid,
    as_lattice,
    as_local_dim,
    as_sites,
    checked_operators,
    evaluate_driven,
    evaluate_each,
    evaluate_number,
    evaluate_operator,
    fermion_parity,
    names_in,
    sites_in,
    sums_over_sites,
    with_parameters,
)
from otoccore.operators import (
    Terms,
    as_matrix,
    as_operator,
    has_a_matrix,
    is_hermitian,
    level_state,
    real_if_possible,
    require_a_matrix,
    site_factors,
    site_kets,
    state_factor,
    state_symbols,
    written_state,
)
from otoccore.runtime import Array, Label, LimitError, Operator, real, whole
from otoclab._studies._fermions import Fermions
from otoclab._studies._labels import WrittenJump, environments_of, memory_of, odd_labels
from otoclab._studies._layers import LayerGates
from otoclab._studies._spec import Spec, located
from otoclab._studies._values import EachSite, NamedState, piece_text

Built = TypeVar("Built")

_MOST_LATTICE_SITES = 2000  # writing out the terms of so many takes about a second


def _check_keys_of_layers(spec: Spec) -> None:
    keys = spec.keys
    if spec.noise and not spec.has_layers:
        raise ValueError("[noise] acts after layers, and this study has none; give jumps instead")
    if "barriers" in keys and "circuit" not in keys:
        raise ValueError("'barriers' is for a circuit, and this study has none; leave it out")
    if not spec.has_layers:
        return
    pieces = keys.get("cycle", ())
    noisy_layers = spec.noise or any("layer" in x and x.get("jumps") for x in pieces)
    others_have_jumps = any("layer" not in x and x.get("jumps") for x in pieces)
    if keys.get("memory") not in (None, 0, "0") and (noisy_layers or not others_have_jumps):
        raise ValueError(
            "the noise of a layer has no memory; leave out memory, or give it in a piece that has "
            "a hamiltonian, jumps and a duration"
        )
    if keys.get("convention") == "paper":
        raise ValueError('layers have the convention "textbook"; give that, or leave it out')
    for key in keys:
        beside_a_circuit = key in ("cycle", "hamiltonian", "jumps") and "circuit" in keys
        if beside_a_circuit or key.startswith(("ancilla.", "gate", "steps")):
            raise ValueError(
                f"{key!r} cannot stand beside {'circuit' if 'circuit' in keys else 'a layer'}"
            )
    for n, piece in enumerate(keys.get("cycle", ())):
        for key in ("hamiltonian", "gate", "duration", "memory"):
            if key in piece and "layer" in piece:
                raise ValueError(
                    f"cycle[{n}]: {key!r} cannot stand beside a layer, which is gates and then "
                    "noise, for the time 1; give it a piece of its own"
                )


def _check_keys(spec: Spec) -> None:
    with located(spec.origin):
        _check_keys_of_layers(spec)
    gate = spec.of_gates
    cycle = "cycle" in spec.keys
    foreign = (
        (
            "hamiltonian",
            "jumps",
            "time",
            "ancilla.",
            "drives.",
            "duration",
            "breaks",
            "environments",
            "memory",
        )
        if gate
        else ("steps",)
    )
    for table in [spec.keys, *spec.keys.get("cycle", ())]:
        for key in table:
            if key.startswith(foreign) and key != "ancilla.state":
                raise ValueError(
                    f"{spec.origin}: {key!r} cannot stand beside "
                    f"{'gate' if gate else 'hamiltonian'!r}; "
                    "a study has either gate and steps, or hamiltonian, jumps and time"
                )
    needed = ["a", "b", "steps" if gate else "time"]
    if "circuit" in spec.keys:
        needed = ["a", "b"]
    elif not cycle:
        needed.insert(0, "gate" if gate else "hamiltonian")
    for key in ("hamiltonian", "jumps", "gate"):
        if cycle and key in spec.keys:
            raise ValueError(
                f"{spec.origin}: {key!r} cannot stand beside [[cycle]]; give it in each piece"
            )
    for key in needed:
        if key not in spec.keys:
            raise ValueError(
                f"{spec.origin}: the key {key!r} is missing; add it, above any [table]"
            )
    for n, piece in enumerate(spec.keys.get("cycle", ())):
        if (key := "gate" if gate else "duration") not in piece and "layer" not in piece:
            raise ValueError(f"{spec.origin}: cycle[{n}]: the key {key!r} is missing; add it")
    for name in sorted(spec.drives.keys() - spec.used_names() if spec.drives else ()):
        raise ValueError(
            f"{spec.origin}: nothing uses the drive {name!r}; put it in the hamiltonian or a "
            f"jump, as in {name}*X[i]"
        )


def _refuse_a_vast_lattice(lattice: Lattice | None) -> None:
    """Its terms would take too long to write out, only to be refused by most jobs."""
    if lattice is None or lattice.sites <= _MOST_LATTICE_SITES:
        return
    if any(second != first + 1 for first, second in lattice.edges):
        raise LimitError(
            f"this lattice has {lattice.sites} sites, and the limit is {_MOST_LATTICE_SITES}; "
            "use a smaller one, or an open chain with max_bond"
        )


def _always(piece: Built) -> Callable[[int], Built]:
    return lambda number: piece


def _ket_or_matrix(factor: Array) -> Array:
    """The state F F†."""
    return factor if factor.shape[1] == 1 else factor @ factor.conj().T


class Builder:
    def __init__(self, spec: Spec) -> None:
        _check_keys(spec)
        self.spec = spec
        self.scope = Scope()
        keys = spec.keys
        sites = self.count_sites("sites")
        if "circuit" in keys:
            qubits = keys["circuit"].listing.qubits
            if sites not in (None, qubits) or "dim" in keys:
                raise ValueError(
                    f"{spec.origin}: the circuit has {qubits} qubits; leave out sites and dim"
                )
            sites = qubits
        grid = None
        if "grid" in keys:
            with located(spec.origin, "grid"):
                grid = as_grid(self.number("grid"))
                sites = sites or as_sites(
                    sites_in(grid, keys.get("lattice")), "the number of sites"
                )
        self.sites = sites
        periodic = keys.get("periodic", False)
        with located(spec.origin):
            edges = self.number("edges") if "edges" in keys else None
            lattice = as_lattice(sites, grid, edges, periodic, keys.get("lattice"))
            _refuse_a_vast_lattice(lattice)
        dim: Any = 2
        if sites is None and spec.operators:  # the whole system is then one site
            sites = 1
            dim = next(iter(spec.operators.values())).shape[0]
        with located(spec.origin, "realisation"):
            seed = (
                whole("realisation", self.number("realisation"), 0) if "realisation" in keys else 0
            )
        with located(spec.origin):
            extra = int(spec.of_gates)
            scope = Scope(sites, periodic=periodic, extra=extra, realisation=seed, lattice=lattice)
            self.scope = with_parameters(scope, spec.parameters)
        with located(spec.origin, "dim"):
            dim = as_local_dim(
                self.number("dim") if "dim" in keys else dim, sites or 1, scope.extra
            )
        with located(spec.origin):
            as_gates = {gates.name for gates in spec.written_gates}
            on_sites = {
                name: x
                for name, x in spec.operators.items()
                if name not in as_gates or x.shape[0] in np.ravel(dim)
            }
            operators = checked_operators(on_sites, replace(scope, dim=dim), spec.parameters)
            self.scope = replace(self.scope, dim=dim, operators=operators, extra=0)
        self.fermions = Fermions(self.scope, spec.origin)
        with located(spec.origin, "drives"):
            self.drives = Drives(spec.drives, self.scope) if spec.drives else None

    @property
    def states(self) -> int:
        """The dimension of all the sites together, or 0 if the study names none."""
        return math.prod(self.scope.dims) if self.scope.sites else 0

    def number(self, key: str, table: dict[str, Any] | None = None) -> Any:
        return self._numbers((table or self.spec.keys)[key])

    def _numbers(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._numbers(item) for item in value]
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

    def _evaluated(self, key: str, value: Any, dim: int | None, scope: Scope | None) -> list[Any]:
        """One operator, or one for each site. In H or a jump, a drive gives QuTiP's list form."""
        with located(self.spec.origin, key):
            each = isinstance(value, EachSite)
            found = [value]
            role = "" if key.startswith("ancilla") else key.split(".")[-1].split("[")[0]
            if each or isinstance(value, str):
                text = value.text if each else value
                scope = self._placed(scope)
                if (
                    self.drives
                    and names_in(text, self.drives.scope.names) & self.drives.texts.keys()
                ):
                    if role not in ("hamiltonian", "jumps"):
                        raise ValueError("only the hamiltonian and the jumps can hold a drive")
                    found = evaluate_driven(text, self.drives, each)
                    return self.fermions.checked(
                        key, role, found, fermion_parity(text, self.drives.generic, each)
                    )
                keep_terms = role in ("hamiltonian", "jumps", *"abcd")
                if each:
                    found = [*evaluate_each(text, scope, keep_terms).values()]
                else:
                    found = [evaluate_operator(text, scope, keep_terms)]
                if keep_terms:
                    found = self.fermions.checked(
                        key, role, found, fermion_parity(text, scope, each)
                    )
            return [x if dim in (None, x.shape[0]) else as_operator("it", x, dim) for x in found]

    def operator(
        self, key: str, value: Any, dim: int | None = None, scope: Scope | None = None
    ) -> Operator:
        return self._evaluated(key, value, dim, scope)[0]

    def operators(
        self, key: str, items: list[Any], dim: int | None = None, scope: Scope | None = None
    ) -> list[Operator]:
        found = []
        for index, item in enumerate(items):
            found += self._evaluated(f"{key}[{index}]", item, dim, scope)
        return found

    def _jumps(self, key: str, items: list[Any], dim: int | None) -> list[WrittenJump]:
        found = []
        for index, item in enumerate(items):
            place = f"{key}[{index}]"
            operators = self._evaluated(place, item, dim, None)
            odd = place in self.fermions.odd_jumps
            found += [WrittenJump(index, operator, odd) for operator in operators]
            if isinstance(item, str) and sums_over_sites(item, (self.drives or self).scope):
                warnings.warn(
                    f'{self.spec.origin}: {place}: "{item}" is one collective jump, summed over '
                    f'the sites. Write {{ each = "{item}" }} for a jump on each site, or '
                    f'"sum({item})" to keep this one',
                    stacklevel=2,
                )
        return found

    def _environments(
        self, table: dict[str, Any], place: str, jumps: list[WrittenJump]
    ) -> str | list[Label]:
        """A piece of a cycle that has jumps takes the study's, unless it has its own."""
        of_study = self.spec.keys.get("environments", "shared") if jumps else "shared"
        given = table.get("environments", of_study)
        dims = self.scope.dims if self.scope.sites else ()
        with located(self.spec.origin, f"{place}environments"):
            found = environments_of(given, jumps, len(table.get("jumps", [])), dims)
            self.fermions.require_one_odd_bath(odd_labels(found, jumps))
        return found

    def ancilla(self) -> circuit.Ancilla | None:
        keys = self.spec.keys
        if not any(key.startswith("ancilla.") for key in keys):
            return None
        scope = Scope(self.count_sites("ancilla.sites") or 1, self.scope.values)
        couplings = self.operators(
            "ancilla.couplings", keys.get("ancilla.couplings", []), scope=scope
        )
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
        if isinstance(given, NamedState) and given.kind == "levels":
            return level_state(self._levels(given), (dim,))
        if isinstance(given, NamedState) and given.kind == "sites":
            return _ket_or_matrix(state_factor(given.value, dim))
        if isinstance(given, NamedState):
            if hamiltonian is None or given.kind == "steady":
                raise ValueError(
                    "a state by name needs the ancilla's hamiltonian; or give its matrix"
                )
            return self.thermal(given, hamiltonian)
        if isinstance(given, str):
            return written_state(given[1:-1], dim, dim if len(given) == len("|0>") else 2)
        return given

    def thermal(self, given: NamedState, hamiltonian: Operator) -> Array:
        beta: Any = math.inf if given.kind == "ground" or given.value == "inf" else given.value
        if isinstance(beta, str):
            beta = evaluate_number(beta, self.scope)
        return circuit.thermal_state(hamiltonian, beta if np.iscomplex(beta) else np.real(beta))

    def _model(
        self, table: dict[str, Any], place: str = "", dim: int | None = None
    ) -> circuit.Model:
        nothing = sp.csr_array((dim or 1,) * 2) if dim != self.states else Terms(self.scope.dims)
        h = self.operator(f"{place}hamiltonian", table.get("hamiltonian", nothing), dim)
        written = self._jumps(
            f"{place}jumps", table.get("jumps", []), None if isinstance(h, list) else h.shape[0]
        )
        environments = self._environments(table, place, written)
        jumps = [jump.operator for jump in written]
        ancilla = self.ancilla() if jumps or not place else None
        if (
            ancilla is None
            and not any(isinstance(x, list) for x in jumps)
            and not all(isinstance(x, Terms) for x in jumps)
            and not all(is_hermitian(as_matrix(x)) for x in jumps)
        ):
            jumps = [sp.csr_array(as_matrix(x)) for x in jumps]
        with located(self.spec.origin, "breaks"):
            breaks = self.number("breaks") if "breaks" in self.spec.keys else ()
        convention = "textbook" if self.spec.has_layers else self.spec.keys.get("convention")
        places = [place.removesuffix(".")] if place else []
        # A piece of a cycle that has jumps takes the study's memory, unless it has its own.
        of_study = self.spec.keys.get("memory") if jumps or not place else None
        with located(self.spec.origin, f"{place}memory"):
            entries = len(table.get("jumps", []))
            memory = memory_of(table.get("memory", of_study), written, entries, self.scope)
        options: Any = {"environments": environments, "convention": convention, "breaks": breaks}
        with located(self.spec.origin, *places):
            return circuit.Model(h, jumps, ancilla, memory=memory, **options)

    def _probabilities(self) -> dict[str, float]:
        with located(self.spec.origin, "noise"):
            return {kind: self._numbers(given) for kind, given in self.spec.noise.items()}

    @cached_property
    def _noisy_layers(self) -> NoisyLayers:
        probabilities = self._probabilities()
        with located(self.spec.origin, "noise"):
            return NoisyLayers(self._placed(None).dims, probabilities)

    def _layer(self, piece: dict[str, Any], place: str) -> Callable[[int], circuit.Layer]:
        """What makes the layer, from its number in the circuit."""
        written = self._jumps(f"{place}jumps", piece.get("jumps", []), self.states)
        jumps = [jump.operator for jump in written]
        environments = piece.get("environments", self.spec.keys.get("environments", "shared"))
        # A word such as "site" must cover the jumps of [noise] too, so the layer then reads it.
        left_to_the_layer = bool(self.spec.noise) and isinstance(environments, str)
        if written and not left_to_the_layer:
            environments = self._environments(piece, place, written)
        elif environments != "shared" and any(jump.odd for jump in written):
            self._environments(piece, place, written)  # which refuses several baths of fermions
        gates = LayerGates(self.scope, self.spec.operators)
        noisy = self._noisy_layers

        def make(number: int) -> circuit.Layer:
            with located(self.spec.origin, f"{place}layer"):
                stages = gates.stages(piece["layer"], number)
                return noisy.layer(stages, environments, jumps=jumps)

        return make if self.spec.draws_gates else _always(make(0))

    def _piece(self, piece: dict[str, Any], place: str, dim: int) -> Callable[[int], Any]:
        if "layer" in piece:
            return self._layer(piece, place)
        return _always(self._model(piece, place, dim))

    def _durations(self) -> list[float]:
        found = []
        for n, piece in enumerate(self.spec.keys["cycle"]):
            with located(self.spec.origin, f"cycle[{n}]"):
                given = self.number("duration", piece) if "duration" in piece else 1
                found.append(real("duration", given, positive=True))
        return found

    def _periods(self, time: float, period: float) -> int:
        """How many to write out. Only a cycle that draws its gates needs more than one."""
        periods = max(1, math.ceil(time / period * (1 - 1e-13))) if self.spec.draws_gates else 1
        if (
            periods > 1
            and periods * len(self.spec.keys["cycle"]) * self.scope.length > 2 * MAX_GATES
        ):
            raise LimitError(
                f"{self.spec.origin}: this time takes more than the limit of {MAX_GATES} random "
                "gates; use a shorter time"
            )
        return periods

    @cached_property
    def listing(self) -> Listing:
        """The layers of the study's circuit."""
        keys = self.spec.keys
        read: ReadCircuit = keys["circuit"].circuit
        with located(self.spec.origin):
            return read.listing(keys.get("barriers"), two_qubit="two_qubit" in self.spec.noise)

    def model(self, time: float) -> circuit.Model | circuit.Cycle:
        keys = self.spec.keys
        if "circuit" in keys:
            probabilities = self._probabilities()
            listing = self.listing
            with located(self.spec.origin):
                cycle = listing.cycle(probabilities, keys.get("environments", "shared"))
            cycle.file = keys["circuit"].file
            return cycle
        if "cycle" not in keys:
            return self._model(keys)
        dim = self.operator("a", keys["a"]).shape[0]
        makers = self._each_piece(lambda piece, place: self._piece(piece, place, dim))
        durations = self._durations()
        one_period = list(zip(makers, durations, strict=True))
        written_out = one_period * self._periods(time, sum(durations))
        pieces = [(make(number), duration) for number, (make, duration) in enumerate(written_out)]
        with located(self.spec.origin):
            cycle = circuit.Cycle(pieces, repeats=not self.spec.draws_gates)
        if self.spec.noise:
            self._noisy_layers.warn_of_idle_pairs(cycle.layers)
        return cycle

    def _each_piece(self, build: Callable[[dict[str, Any], str], Built]) -> list[Built]:
        """What `build` makes of each piece and its place. Pieces that read alike are built once."""
        built: dict[str, Built] = {}
        found = []
        for n, piece in enumerate(self.spec.keys["cycle"]):
            text = piece_text(piece)
            if text not in built:
                built[text] = build(piece, f"cycle[{n}].")
            found.append(built[text])
        return found

    def gate(self, dim: int) -> circuit.Gate:
        keys = self.spec.keys
        if "cycle" not in keys:
            return self._gate("gate", keys["gate"], dim)
        gates = self._each_piece(
            lambda piece, place: self._gate(f"{place}gate", piece["gate"], dim)
        )
        return cast(circuit.Gate, circuit.Cycle(gates))

    def _gate(self, key: str, given: Any, dim: int) -> circuit.Gate:
        if isinstance(given, list):
            scope = replace(self.scope, extra=1)
            d = scope.dims[-1]
            layers = self.operators(key, given, dim * d, scope)
            with located(self.spec.origin):
                return circuit.Gate.from_exponents(layers, d, **self.gate_options(d))
        with located(self.spec.origin, key):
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

    def warn_of_hot_bosons(self) -> None:
        sites = sorted(self.scope.use.bosons)
        if sites and "state" not in self.spec.keys and not self.spec.state_left_out:
            warnings.warn(
                f"{self.spec.origin}: the boson on site {sites[0]} is at infinite temperature, so "
                "every level up to its cutoff is filled, and the result follows that cutoff. Give "
                "a state, such as { levels = […] } or { beta = 1 }; { beta = 0 } keeps this one",
                stacklevel=2,
            )

    @property
    def _starts_with_a_layer(self) -> bool:
        return "circuit" in self.spec.keys or "layer" in self.spec.keys.get("cycle", [{}])[0]

    def state(self, dim: int, model: circuit.Model | circuit.Cycle | None) -> Any:
        """The state; or, on a chain that is too long for one, the function that refuses it."""
        given = self.spec.keys.get("state")
        if given is None or has_a_matrix(self.scope.dims):
            return self._state(dim, model)
        self.product_state()  # so that its faults show at once
        return partial(require_a_matrix, self.scope.dims)

    def _listed_by_site(self) -> list[Any] | None:
        """The state as a list with an entry for each site, if it is one. A ket has more entries."""
        given = self.spec.keys.get("state")
        if isinstance(given, NamedState):
            return given.value if given.kind == "sites" else None
        if not isinstance(given, np.ndarray) or self.sites != len(given) or self.sites == 1:
            return None
        return real_if_possible(given[:, 0]).tolist() if given.shape[1] == 1 else list(given)

    def product_state(self) -> list[Array] | None:
        """A ket or a density matrix for each site, if the state is given site by site."""
        given = self.spec.keys.get("state")
        with located(self.spec.origin, "state"):
            if listed := self._listed_by_site():
                return [*map(_ket_or_matrix, site_factors(listed, self.scope.dims))]
            if isinstance(given, NamedState) and given.kind == "levels":
                return site_kets(self._levels(given), self.scope.dims)
            if not isinstance(given, str):
                return None
            symbols = state_symbols(given) or []
            if len(symbols) != self.scope.length:
                raise ValueError(
                    f"it has {len(symbols)} digits or signs, but there are {self.scope.length} "
                    'sites; give one for each, as in "0101" or "++0-"'
                )
            return site_kets(symbols, self.scope.dims)

    def _levels(self, given: NamedState) -> list[Any]:
        return [*np.atleast_1d(self._numbers(given.value)).tolist()]

    def _state(self, dim: int, model: circuit.Model | circuit.Cycle | None) -> Array | None:
        given = self.spec.keys.get("state")
        with located(self.spec.origin, "state"):
            if isinstance(given, NamedState) and given.kind == "levels":
                dims = self.scope.dims if math.prod(self.scope.dims) == dim else (dim,)
                return level_state(self._levels(given), dims)
            if listed := self._listed_by_site():
                return _ket_or_matrix(state_factor(listed, dim, dims=self.scope.dims))
            if isinstance(given, NamedState):
                if model is None or self._starts_with_a_layer:
                    raise ValueError(
                        "a state by name needs a Hamiltonian; give its digits or a file"
                    )
                if given.kind == "steady":
                    return continuum.steady_state(cast(circuit.Model, model))
                return self.thermal(given, model.at(0).hamiltonian)
            if isinstance(given, str):
                digits = given[1:-1]
                if self.sites is None and len(digits) == 1:
                    return written_state(digits, dim, dim)
                if isinstance(self.scope.dim, int):
                    return written_state(digits, dim, self.scope.dim)
                return written_state(digits, dim, self.scope.dims)
            if given is not None:
                state_factor(given, dim)
        return cast(Array | None, given)
