"""Reading Cirq's circuits. Each moment is a layer, and a moment of noise joins the one before."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from circuit.processors._listing import Measurements
from circuit.processors._noise import Noise
from circuit.processors._read_circuit import DELAY_NOTE, Group, ReadCircuit
from circuit.processors._unitaries import WIDEST_GATE, Placed, Unitary, require_few_gates
from otoccore.expressions import as_sites
from otoccore.operators import Sites, cirq_unitary, shown_sites

_WAIT = Unitary(1, np.eye(2))


def _noise(gate: Any, sites: Sites) -> Noise | None:
    """Cirq's depolarising p is the chance of a Pauli error, and ours that of being replaced."""
    import cirq

    if isinstance(gate, cirq.DepolarizingChannel) and len(sites) <= 2:
        strings = 4 ** len(sites)
        kind = "depolarising" if len(sites) == 1 else "two_qubit"
        return Noise(kind, sites, gate.p * strings / (strings - 1))
    if isinstance(gate, cirq.PhaseFlipChannel):
        return Noise("dephasing", sites, gate.p)
    if isinstance(gate, cirq.PhaseDampingChannel):  # the coherence falls by √(1 − γ) = 1 − 2p
        return Noise("dephasing", sites, gate.gamma / (1 + math.sqrt(1 - gate.gamma)) / 2)
    if isinstance(gate, cirq.AmplitudeDampingChannel):
        return Noise("damping", sites, gate.gamma)
    return None


def _refusal(operation: Any) -> str:
    import cirq

    if cirq.control_keys(operation):
        return "a condition on a measurement; write the circuit out as plain gates"
    if isinstance(operation.gate, cirq.ResetChannel):
        return "a reset, which cannot be reversed; remove it, and give the initial state as `state`"
    return (
        "neither a gate nor one of the channels depolarize, phase_flip, phase_damp and "
        "amplitude_damp. Kraus operators do not fix an OTOC; give other noise as a Layer's jumps"
    )


def _narrow(operation: Any) -> Iterator[Any]:
    """A gate, or the gates that define it if it is wide."""
    import cirq

    parts = cirq.decompose_once(operation, None) if len(operation.qubits) > WIDEST_GATE else None
    if parts is None:
        yield operation
    for part in parts or ():
        yield from _narrow(part)


def _gate(operation: Any) -> Unitary:
    """With its parts, if it is only a list of other gates on three or more qubits."""
    import cirq

    qubits = operation.qubits
    inner = operation.untagged.gate or operation.untagged
    has_its_own = hasattr(inner, "_unitary_") or hasattr(inner, "_apply_unitary_")
    is_a_list = len(qubits) > 2 and (not has_its_own or isinstance(inner, cirq.CircuitOperation))
    parts = cirq.decompose_once(operation, None) if is_a_list else None
    if parts is None or not all(set(x.qubits) <= set(qubits) for x in parts):
        return Unitary(len(qubits), cirq_unitary(operation))
    placed = [Placed(_gate(x), tuple(qubits.index(q) + 1 for q in x.qubits)) for x in parts]
    return Unitary(len(qubits), cirq_unitary(operation), placed)


def _has_gaps(qubits: list[Any]) -> bool:
    """Whether the numbers in their names skip some: from 0 on a line, or inside a grid."""
    families = defaultdict[str, list[list[int]]](list)
    for name in map(str, qubits):
        numbers = [int(x) for x in re.findall("-?[0-9]+", name)]
        families[re.sub("-?[0-9]+", "#", name)].append(numbers)
    for members in families.values():
        axes = list(zip(*members, strict=True))
        starts_late = len(axes) == 1 and min(axes[0]) > 0
        if starts_late or math.prod(max(x) - min(x) + 1 for x in axes) > len(members):
            return True
    return False


def _site_notes(site_of: Mapping[Any, int]) -> list[str]:
    if not _has_gaps(list(site_of)):
        return []
    return [
        f"only the qubits that the circuit acts on are sites, so {shown_sites(site_of)}; put "
        "cirq.I on an idle qubit to keep its place"
    ]


def _moments(circuit: Any) -> Iterator[Any]:
    """With subcircuits written out. Cirq's own unrolling would drop the empty moments."""
    import cirq

    for moment in circuit.moments:
        columns = []
        for operation in moment.operations:
            inner = operation.untagged
            if isinstance(inner, cirq.CircuitOperation) and not cirq.control_keys(inner):
                columns.append([x.operations for x in _moments(inner.mapped_circuit())])
            else:
                columns.append([(operation,)])
        if not columns:
            yield moment
        for row in itertools.zip_longest(*columns, fillvalue=()):
            yield cirq.Moment(itertools.chain(*row))


def _commute(first: Noise, second: Noise) -> bool:
    """Only damping and depolarising do not."""
    kinds = {first.kind, second.kind}
    clash = "damping" in kinds and not kinds <= {"damping", "dephasing"}
    return not clash or set(first.sites).isdisjoint(second.sites)


class _Reader:
    def __init__(self, qubits: list[Any]) -> None:
        self.site_of = {qubit: site for site, qubit in enumerate(qubits, 1)}
        self.measured = Measurements()
        self.count = 0
        self.waits = False

    def sites(self, operation: Any, place: str) -> Sites:
        if not self.site_of.keys() >= set(operation.qubits):
            raise ValueError(f"{place} is defined with further qubits; decompose it first")
        return tuple(self.site_of[qubit] for qubit in operation.qubits)

    def layer(self, number: int, moment: Any) -> Group:
        import cirq

        gates: list[Placed] = []
        noise = []
        for operation in (x for x in moment.operations if x.qubits):
            place = f"{str(operation)[:60]} in moment {number}"
            sites = self.sites(operation, place)
            if isinstance(operation.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate):
                self.measured.add(sites, place)
            elif own := _noise(operation.gate, sites):
                try:
                    own.jumps((2,) * len(self.site_of))
                except ValueError as error:
                    raise ValueError(f"{place}: in our terms, {error}") from None
                noise.append(own)
            elif isinstance(operation.gate, cirq.WaitGate | cirq.IdentityGate):
                idle = [site for site in sites if not self.measured.has_all((site,))]
                gates += [Placed(_WAIT, (site,)) for site in idle]
                self.waits |= bool(idle) and isinstance(operation.gate, cirq.WaitGate)
            elif cirq.has_unitary(operation):
                self.measured.require_none_on(sites, place)
                for part in (x for x in _narrow(operation) if x.qubits):
                    self.count += 1
                    require_few_gates(self.count)
                    own_sites = self.sites(part, place)
                    gates.append(Placed(_gate(part), own_sites))
            else:
                raise ValueError(f"{place} is {_refusal(operation)}")
        # `with_noise` also puts noise after the measurements, where it changes nothing.
        noise = [x for x in noise if not self.measured.has_all(x.sites)]
        return Group(gates, noise)


def from_cirq(circuit: Any) -> ReadCircuit:
    """Its qubits, in sorted order, are the sites."""
    import cirq

    if names := sorted(cirq.parameter_names(circuit)):
        raise ValueError(
            f"the circuit has the unbound parameters {', '.join(names[:8])}; use "
            "cirq.resolve_parameters"
        )
    qubits = sorted(circuit.all_qubits())
    if not qubits:
        raise ValueError("the circuit has no gates")
    as_sites(len(qubits), "the number of qubits")
    for qubit in qubits:
        if qubit.dimension != 2:
            raise ValueError(f"{qubit} is not a qubit; build a Layer for other dimensions")

    reader = _Reader(qubits)
    layers: list[Group] = []
    notes = []
    for number, moment in enumerate(_moments(circuit)):
        layer = reader.layer(number, moment)
        idles = not moment.operations and not reader.measured.places
        if layer.gates or idles or (layer.noise and not layers):
            layers.append(layer)
        elif not layer.noise:
            continue
        elif set(layer.noise) & set(layers[-1].noise):  # the same again: a moment of waiting
            layers.append(layer)
        elif all(_commute(x, y) for x in layers[-1].noise for y in layer.noise):
            layers[-1].noise += layer.noise
        else:
            layers.append(layer)
            notes.append(
                "damping and depolarising follow each other on one qubit, so the second is a layer "
                "of its own"
            )
    notes = [*notes[:1], *reader.measured.notes, *_site_notes(reader.site_of)]
    if reader.waits:
        notes.append(DELAY_NOTE)
    return ReadCircuit(len(qubits), layers, notes, in_moments=True)
