"""Reading Cirq's circuits. Each moment is a layer, and a moment of noise joins the one before."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from circuit.processors._listing import (
    WIDEST_GATE,
    ListedLayer,
    Listing,
    Measurements,
    in_stages,
    require_few_gates,
)
from circuit.processors._noise import Noise
from otoccore.expressions import as_sites
from otoccore.operators import Sites
from otoccore.runtime import Array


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

    def sites(self, operation: Any, place: str) -> Sites:
        if not self.site_of.keys() >= set(operation.qubits):
            raise ValueError(f"{place} is defined with further qubits; decompose it first")
        return tuple(self.site_of[qubit] for qubit in operation.qubits)

    def layer(self, number: int, moment: Any) -> ListedLayer:
        import cirq

        gates: list[tuple[Sites, Array]] = []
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
                idle = (site for site in sites if not self.measured.has_all((site,)))
                gates += [((site,), np.eye(2)) for site in idle]
            elif cirq.has_unitary(operation):
                self.measured.require_none_on(sites, place)
                for part in (x for x in _narrow(operation) if x.qubits):
                    self.count += 1
                    require_few_gates(self.count)
                    gates.append((self.sites(part, place), np.asarray(cirq.unitary(part))))
            else:
                raise ValueError(f"{place} is {_refusal(operation)}")
        # `with_noise` also puts noise after the measurements, where it changes nothing.
        noise = [x for x in noise if not self.measured.has_all(x.sites)]
        return ListedLayer(in_stages(gates), noise)


def from_cirq(circuit: Any) -> Listing:
    """Its qubits, in sorted order, are the sites."""
    import cirq

    if names := sorted(cirq.parameter_names(circuit)):
        raise ValueError(
            f"the circuit has the unbound parameters {', '.join(names[:8])}; use "
            "cirq.resolve_parameters"
        )
    qubits = sorted(circuit.all_qubits())
    as_sites(len(qubits), "the number of qubits")
    for qubit in qubits:
        if qubit.dimension != 2:
            raise ValueError(f"{qubit} is not a qubit; build a Layer for other dimensions")

    reader = _Reader(qubits)
    layers: list[ListedLayer] = []
    notes = []
    for number, moment in enumerate(_moments(circuit)):
        layer = reader.layer(number, moment)
        idles = not moment.operations and not reader.measured.places
        if layer.stages or idles or (layer.noise and not layers):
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
    return Listing(len(qubits), layers, [*notes[:1], *reader.measured.notes])
