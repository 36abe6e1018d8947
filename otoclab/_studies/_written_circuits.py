"""What a study may write for `circuit`, and for a piece's `layer`."""

from __future__ import annotations

import hashlib
import numbers
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from circuit.processors import Listing, ReadCircuit, read_circuit
from otoccore.operators import describe
from otoccore.runtime import choice

_PLACES = ("odd", "even", "sites", "edges", "directed", "classes")
ONE_CLASS = re.compile(r"class ([0-9]{1,6})")


@dataclass(frozen=True)
class WrittenCircuit:
    """A circuit that has been read. `checksum` is that of its file, or else of its gates.

    `listing` has the layers that it gets by default.
    """

    circuit: ReadCircuit
    listing: Listing
    checksum: str
    file: str = ""  # its name is in no key of a sweep, so the file may be renamed

    @classmethod
    def of(cls, source: Any) -> WrittenCircuit:
        circuit = read_circuit(source)
        listing = circuit.listing()
        if isinstance(source, Path):
            checksum = hashlib.sha256(source.read_bytes()).hexdigest()
            return cls(circuit, listing, checksum, source.name)
        gates = [
            ([{sites: describe(u) for sites, u in stage.items()} for stage in x.stages], x.noise)
            for x in listing.layers
        ]
        checksum = hashlib.sha256(repr((listing.qubits, gates)).encode()).hexdigest()
        return cls(circuit, listing, checksum)

    def record(self, two_qubit: bool = False) -> dict[str, Any]:
        """`reading` keeps a sweep from reusing points that came from other gates or layers."""
        listing = self.listing
        record = {"qubits": listing.qubits, "layers": len(listing.layers), "sha256": self.checksum}
        revised = self.circuit.revised or (two_qubit and self.circuit.has_sub_circuits)
        return record | ({"reading": 2} if revised else {})


@dataclass(frozen=True)
class WrittenGates:
    """{ gate = "rzz(2*J)", on = "odd" }. `angles` are expressions."""

    name: str
    angles: tuple[str, ...]
    on: str | tuple[tuple[int, ...], ...]

    def record(self) -> dict[str, Any]:
        gate = f"{self.name}({', '.join(self.angles)})" if self.angles else self.name
        return {"gate": gate, "on": self.on if isinstance(self.on, str) else [*map(list, self.on)]}


def _arguments(text: str) -> tuple[str, ...]:
    """The parts between those commas that stand in no bracket."""
    parts = [""]
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return tuple(part.strip() for part in parts)


def _places(on: Any) -> str | tuple[tuple[int, ...], ...]:
    if isinstance(on, str):
        word = " ".join(on.lower().split())
        return (
            word
            if ONE_CLASS.fullmatch(word)
            else choice("value of on", word, [*_PLACES, "class 1"])
        )
    items = on if isinstance(on, list | tuple) else [on]
    places = tuple(tuple(x) if isinstance(x, list | tuple) else (x,) for x in items)
    sites = [site for place in places for site in place]
    if not all(places) or not all(isinstance(x, numbers.Integral) for x in sites):
        raise ValueError(
            f"on must be one of {', '.join(_PLACES)}, or list the sites of each gate, as in "
            f"[[1, 2], [4, 7]]; got {on!r}"
        )
    return tuple(tuple(map(int, place)) for place in places)


def _warn_of_a_flat_list(on: Any) -> None:
    """A Haar-random gate fits any number of sites, so nothing else would show a missing bracket."""
    if isinstance(on, list | tuple) and len(on) > 1 and all(map(np.isscalar, on)):
        sites = [*map(int, on)]
        warnings.warn(
            f"haar with on = {sites} is a separate gate on each of those sites. Which did you "
            f"mean? Write on = {[[x] for x in sites]} for that, or on = {[sites]} for one gate on "
            "them all",
            stacklevel=2,
        )


def _gates(value: Any) -> WrittenGates:
    table = {key.lower(): x for key, x in value.items()} if isinstance(value, Mapping) else {}
    if table.keys() != {"gate", "on"} or not isinstance(table["gate"], str):
        raise ValueError(
            f'expected layer = {{ gate = "cz", on = "odd" }}, or a list of such; got {value!r}. '
            "A matrix of your own gets its name under [operators]"
        )
    call = re.fullmatch(r"\s*(\w+)\s*(?:\((.+)\))?\s*", table["gate"])
    if call is None:
        raise ValueError(f'expected a gate such as "cz" or "rx(pi/4)", got {table["gate"]!r}')
    places = _places(table["on"])
    if call[1].lower() == "haar":
        _warn_of_a_flat_list(table["on"])
    return WrittenGates(call[1], _arguments(call[2]) if call[2] else (), places)


def written_layer(value: Any) -> list[WrittenGates]:
    """One kind of gate, or several on different sites. An empty list leaves only the noise."""
    return [*map(_gates, value if isinstance(value, list | tuple) else [value])]
