"""The usual kinds of noise on qubits, as the jumps that give their channels in the time 1."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from circuit._layer import Layer, Stage
from otoccore.local import site_basis
from otoccore.operators import Sites, SmallMatrices, Terms
from otoccore.runtime import Array, Label, choice, real

_ONE, _X, _Y, _Z = site_basis(2)
_PAULI_PAIRS = [np.kron(*pair) for pair in itertools.product([_ONE, _X, _Y, _Z], repeat=2)]


class _Kind(NamedTuple):
    """With these jumps at the rate γ, what decays does so as exp(−speed γ) = 1 − p / most."""

    jumps: list[Array]
    speed: float
    most: float = 1.0


NOISE_KINDS = {
    "depolarising": _Kind([_X, _Y, _Z], speed=4),
    "dephasing": _Kind([_Z], speed=2, most=0.5),
    "damping": _Kind([(_X + 1j * _Y) / 2], speed=1),
    "two_qubit": _Kind(_PAULI_PAIRS[1:], speed=16),
}


def noise_kind(name: str) -> str:
    spelled = name.lower().replace("depolarizing", "depolarising").replace("-", "_")
    return choice("kind of noise", spelled, NOISE_KINDS)


def _rate(kind: str, probability: float) -> float:
    _, speed, most = NOISE_KINDS[kind]
    if not real(f"the probability of {kind}", probability) < most:
        raise ValueError(
            f"the probability of {kind} must be below {most:g}, which would take an infinite "
            f"rate; got {probability:g}"
        )
    return -math.log1p(-probability / most) / speed


class Noise(NamedTuple):
    """One kind, on one qubit or one pair."""

    kind: str
    sites: Sites
    probability: float

    def jumps(self, dims: Sequence[int]) -> list[Terms]:
        for site in self.sites:
            if dims[site - 1] != 2:
                raise ValueError(
                    f"{self.kind} is for qubits, but site {site} has dim = {dims[site - 1]}; give "
                    "its noise as jumps"
                )
        size = math.sqrt(_rate(self.kind, self.probability))
        return [SmallMatrices(dims, {self.sites: size * x}) for x in NOISE_KINDS[self.kind].jumps]


class NoisyLayers:
    """Makes layers that all have some kinds of noise. Those with the same jumps share them.

    Args:
        dims: those of the sites.
        probabilities: by the kind of noise.
    """

    def __init__(self, dims: Sequence[int], probabilities: Mapping[str, float]) -> None:
        self.dims = tuple(dims)
        self.probabilities: dict[str, float] = {}
        for name, probability in probabilities.items():
            if (kind := noise_kind(name)) in self.probabilities:
                raise ValueError(f"{kind} is given twice, in different spellings; keep one")
            _rate(kind, probability)
            self.probabilities[kind] = float(probability)
        self._made: dict[Any, tuple[Layer, Any]] = {}

    def _on_every_qubit(self, stages: Sequence[Stage]) -> Iterable[Noise]:
        for kind, probability in self.probabilities.items():
            places: list[Sites] = [(site,) for site in range(1, len(self.dims) + 1)]
            if kind == "two_qubit":
                places = [sites for stage in stages for sites in stage if len(sites) == 2]
            yield from (Noise(kind, sites, probability) for sites in places)

    def layer(
        self,
        stages: Sequence[Stage],
        environments: str | Sequence[Label],
        own: Sequence[Noise] = (),
        jumps: Sequence[Any] = (),
    ) -> Layer:
        """With its `own` noise and `jumps` as well."""
        noise = tuple(x for x in (*own, *self._on_every_qubit(stages)) if x.probability)
        key = noise, repr(environments), tuple(map(id, jumps))
        if key not in self._made:
            everything = [*jumps, *(jump for x in noise for jump in x.jumps(self.dims))]
            bare = Layer({}, len(self.dims), everything, dim=self.dims, environments=environments)
            self._made[key] = bare, jumps  # the jumps are held, so that their ids stay theirs
        return self._made[key][0].with_gates(list(stages))
