"""A circuit of qubits in layers, before its noise is added."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from circuit._cycle import Cycle
from circuit._layer import Stage
from circuit.processors._device import Device
from circuit.processors._noise import Noise, NoisyLayers
from circuit.processors._unitaries import Placed, Unitary
from otoccore.operators import Sites
from otoccore.runtime import Label

AnyGate = TypeVar("AnyGate")


@dataclass
class ListedLayer:
    """Its stages act in turn, and then its noise."""

    gates: list[dict[Sites, Unitary]]
    noise: list[Noise] = field(default_factory=list)

    @property
    def stages(self) -> list[Stage]:
        return [{sites: gate.matrix for sites, gate in stage.items()} for stage in self.gates]


def in_stages(gates: Iterable[tuple[Sites, AnyGate]]) -> list[dict[Sites, AnyGate]]:
    """Each gate as early as it can act."""
    stages: list[dict[Sites, AnyGate]] = []
    free_from: dict[int, int] = {}  # for each site, the first stage after its last gate
    for sites, gate in gates:
        stage = max(free_from.get(site, 0) for site in sites)
        if stage == len(stages):
            stages.append({})
        stages[stage][sites] = gate
        free_from.update(dict.fromkeys(sites, stage + 1))
    return stages


class Measurements:
    """The qubits that have been measured so far. Nothing may act on them afterwards."""

    def __init__(self) -> None:
        self.places: dict[int, str] = {}

    def add(self, sites: Sites, place: str) -> None:
        self.places = dict.fromkeys(sites, place) | self.places

    def has_all(self, sites: Sites) -> bool:
        return self.places.keys() >= set(sites)

    def require_none_on(self, sites: Sites, place: str) -> None:
        for site in self.places.keys() & set(sites):
            raise ValueError(
                f"{self.places[site]} is a measurement in mid-circuit, since {place} follows it. "
                "An OTOC needs an evolution that can be reversed; remove the measurement"
            )

    @property
    def notes(self) -> list[str]:
        sites = ", ".join(map(str, sorted(self.places)))
        return [f"the final measurements, of the sites {sites}, were dropped"] if sites else []


@dataclass
class Listing:
    """`notes` say what was done to the circuit in reading it."""

    qubits: int
    layers: list[ListedLayer]
    notes: list[str]

    def cycle(self, noise: Mapping[str, Any], environments: str | Sequence[Label]) -> Cycle:
        """With these kinds of noise after every layer, beside the circuit's own."""
        maker = NoisyLayers((2,) * self.qubits, noise)
        cycle = Cycle([maker.layer(x.stages, environments, x.noise) for x in self.layers])
        maker.warn_of_idle_pairs(cycle.layers)
        return cycle

    def on_device(self, device: Device, environments: str | Sequence[Label]) -> Cycle:
        """Each gate's noise follows it at once. So a layer's stages share its unit of time."""
        maker = NoisyLayers(device.dims, {})
        pieces = []
        for layer in self.layers:
            duration = 1 / len(layer.gates)
            for gates, stage in zip(layer.gates, layer.stages, strict=True):
                each = (
                    device.jumps(Placed(gate, sites), duration) for sites, gate in gates.items()
                )
                jumps = [jump for own in each for jump in own]
                pieces.append((maker.layer([stage], environments, jumps=jumps), duration))
        return Cycle(pieces)
