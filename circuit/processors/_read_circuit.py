"""A circuit as it was read, with no trace of its library, and how it is cut into layers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from circuit.processors._listing import ListedLayer, Listing, Measurements, in_stages
from circuit.processors._noise import Noise
from circuit.processors._unitaries import IDLE, Placed, Unitary, require_few_gates
from otoccore.operators import Sites

DELAY_NOTE = (
    "the duration of a delay is ignored: it is one idle gate, and gets the noise of one layer; "
    "repeat it for a longer wait"
)
_INNER_BARRIER_NOTE = (
    "a barrier inside a gate or a sub-circuit ends no layer; write that part out if it should"
)


@dataclass
class Group:
    """The gates between two barriers, or those of a moment with its noise."""

    gates: list[Placed] = field(default_factory=list)
    noise: list[Noise] = field(default_factory=list)


@dataclass
class ReadCircuit:
    """`notes` say what was done to the circuit in reading it."""

    qubits: int
    groups: list[Group]
    notes: list[str]
    in_moments: bool = False
    partial_barriers: bool = False  # whether some qubit meets no barrier
    inner_barriers: bool = False  # whether a definition has one
    revised: bool = False  # whether release 0.4 read other gates from its file

    @cached_property
    def has_sub_circuits(self) -> bool:
        """Whether `two_qubit` takes any of its gates apart."""
        gates = (x.gate for group in self._written_out(False) for x in group)
        return any(gate.qubits > 2 and gate.parts is not None for gate in gates)

    def _written_out(self, in_pairs: bool) -> list[list[Placed]]:
        """The gates of each group."""
        found: list[list[Placed]] = []
        count = 0
        for group in self.groups:
            found.append([])
            for gate in (x for given in group.gates for x in given.written_out(in_pairs)):
                count += 1
                require_few_gates(count)
                found[-1].append(gate)
        return found

    def _layers(self, barriers: bool, in_pairs: bool) -> list[ListedLayer]:
        groups = self._written_out(in_pairs)
        if self.in_moments:
            pairs = zip(groups, self.groups, strict=True)
            return [ListedLayer(_stages(gates), group.noise) for gates, group in pairs]
        # A barrier that has no gates on one side, as before the measurements, ends no layer.
        groups = [gates for gates in groups if gates]
        if barriers and len(groups) > 1:
            return [ListedLayer(_stages(gates)) for gates in groups]
        return [ListedLayer([stage]) for stage in _stages(x for gates in groups for x in gates)]

    def _barrier_notes(self, count: int, in_pairs: bool, chosen: bool) -> list[str]:
        """For `count` layers that end at the barriers. `chosen` is whether the user asked so."""
        notes = [_INNER_BARRIER_NOTE] if self.inner_barriers else []
        if self.in_moments or sum(bool(group.gates) for group in self.groups) < 2:
            return notes
        if self.partial_barriers:
            notes.append(f"its barriers cover only some qubits, but end all {count} of its layers")
        if not chosen and count < (without := len(self._layers(False, in_pairs))):
            notes.append(
                f"its barriers make {count} layers of what would be {without}, so any noise acts "
                f"only {count} times; set barriers to false to ignore them, or to true to keep "
                "them without this note"
            )
        return notes

    def _pair_notes(self, layers: list[ListedLayer], barriers: bool) -> list[str]:
        """What `two_qubit` did to the layers, and which gates it misses."""
        notes = []
        if (whole := len(self._layers(barriers, False))) != len(layers):
            notes.append(
                f"two_qubit takes the sub-circuits apart, which makes {len(layers)} layers of "
                f"{whole}; give two_qubit = 0 for the same layers without this noise"
            )
        gates = [x.gate for group in self._written_out(True) for x in group]
        if merged := sum(gate.qubits == 2 and gate.joins != 1 for gate in gates):
            notes.append(
                f"two_qubit counts each of {merged} sub-circuits on two qubits as one gate, "
                "whatever it holds; decompose them if it should not"
            )
        if wide := sum(gate.qubits > 2 for gate in gates):
            notes.append(
                f"two_qubit adds no noise to gates on three or more qubits, and there are {wide}; "
                "decompose them if it should"
            )
        return notes

    def listing(self, barriers: bool | None = None, *, two_qubit: bool = False) -> Listing:
        """Its layers. `barriers` is as in `layers`, and `two_qubit` whether that noise is given."""
        if barriers is False and self.in_moments:
            raise ValueError(
                "a Cirq circuit has no barriers to ignore, since its moments are its layers; leave "
                "barriers out, and use cirq.align_left to let each gate act as early as it can"
            )
        follows_barriers = barriers is not False
        layers = self._layers(follows_barriers, two_qubit)
        if not layers:
            raise ValueError("the circuit has no gates")
        notes = list(self.notes)
        if follows_barriers:
            notes += self._barrier_notes(len(layers), two_qubit, chosen=bool(barriers))
        if two_qubit:
            notes += self._pair_notes(layers, follows_barriers)
        return Listing(self.qubits, layers, notes)


def _stages(gates: Iterable[Placed]) -> list[dict[Sites, Unitary]]:
    return in_stages((sites, gate) for gate, sites in gates)


class Recorder:
    """Takes the instructions of a circuit that has barriers in turn, and makes a `ReadCircuit`."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.inner_barriers = False
        self.revised = False
        self._groups = [Group()]
        self._measured = Measurements()
        self._with_barrier: set[int] = set()
        self._count = 0

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def gate(self, gate: Placed, place: str) -> None:
        self._count += 1
        require_few_gates(self._count)
        if not self._measured.places.keys().isdisjoint(gate.sites):
            for part in gate.written_out():
                self._measured.require_none_on(part.sites, place)
        if gate.sites:
            self._groups[-1].gates.append(gate)

    def delay(self, sites: Sites, place: str, wait: tuple[Any, str] | None = None) -> None:
        idle = Unitary(1, IDLE.matrix)
        idle.wait = wait
        for site in sites:
            if not self._measured.has_all((site,)):
                self.note(DELAY_NOTE)
                self.gate(Placed(idle, (site,)), place)

    def measure(self, sites: Sites, place: str) -> None:
        self._measured.add(sites, place)

    def barrier(self, sites: Sites) -> None:
        self._groups.append(Group())
        self._with_barrier.update(sites)

    def circuit(self, qubits: int) -> ReadCircuit:
        return ReadCircuit(
            qubits,
            self._groups,
            self._measured.notes + self.notes,
            partial_barriers=len(self._with_barrier) < qubits,
            inner_barriers=self.inner_barriers,
            revised=self.revised,
        )
