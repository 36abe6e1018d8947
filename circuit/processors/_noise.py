"""The usual kinds of noise on qubits, as the jumps that give their channels in the time 1."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from circuit._layer import Layer, Stage
from otoccore.local import site_basis
from otoccore.operators import Sites, SmallMatrices, Terms
from otoccore.runtime import Array, Label, choice, is_list, real, whole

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


def _by_site(kind: str, given: Any, count: int) -> dict[Sites, Any]:
    if isinstance(given, Mapping):
        return {(site,): probability for site, probability in given.items()}
    if len(given) != count:
        raise ValueError(
            f"{kind} lists {len(given)} probabilities, and there are {count} qubits; give one for "
            "each, or one number for them all"
        )
    return {(site,): probability for site, probability in enumerate(given, 1)}


def _by_pair(given: Any) -> list[tuple[Sites, Any]]:
    rows = given
    if isinstance(given, Mapping):
        rows = [[*pair, p] if isinstance(pair, tuple) else [] for pair, p in given.items()]
    if not all(is_list(row) and len(row) == 3 for row in rows):
        raise ValueError(
            "two_qubit must be a number, or give each pair with its probability, as in "
            "[[1, 2, 0.01], [2, 3, 0.02]] or {(1, 2): 0.01}"
        )
    return [((first, second), probability) for first, second, probability in rows]


def _by_place(kind: str, given: Any, count: int) -> dict[Sites, float]:
    """Probabilities that differ by qubit or by pair. A pair has its lower site first."""
    found = {}
    listed = _by_pair(given) if kind == "two_qubit" else _by_site(kind, given, count).items()
    for given_sites, probability in listed:
        sites = tuple(sorted(whole(f"a site of {kind}", x, -(10**9)) for x in given_sites))
        if not 1 <= sites[0] <= sites[-1] <= count or len(set(sites)) < len(sites):
            raise ValueError(
                f"{kind} is given on {list(sites)}, but it needs different sites from 1 to "
                f"{count}; Qiskit's qubit q is the site q + 1"
            )
        if sites in found:
            raise ValueError(f"{kind} is given twice on {list(sites)}; keep one")
        _rate(kind, probability)
        found[sites] = float(probability)
    return found


class NoisyLayers:
    """Makes layers that all have some kinds of noise. Those with the same jumps share them.

    Args:
        dims: those of the sites.
        probabilities: by the kind of noise. Each is a number, or differs by qubit or by pair.
    """

    def __init__(self, dims: Sequence[int], probabilities: Mapping[str, Any]) -> None:
        self.dims = tuple(dims)
        self.probabilities: dict[str, float | dict[Sites, float]] = {}
        for name, given in probabilities.items():
            if (kind := noise_kind(name)) in self.probabilities:
                raise ValueError(f"{kind} is given twice, in different spellings; keep one")
            if is_list(given) or isinstance(given, Mapping):
                self.probabilities[kind] = _by_place(kind, given, len(dims))
            else:
                _rate(kind, given)
                self.probabilities[kind] = float(given)
        self._made: dict[Any, tuple[Layer, Any]] = {}

    def _on_every_qubit(self, stages: Sequence[Stage]) -> Iterable[Noise]:
        for kind, given in self.probabilities.items():
            places: list[Sites] = [(site,) for site in range(1, len(self.dims) + 1)]
            if kind == "two_qubit":
                places = [sites for stage in stages for sites in stage if len(sites) == 2]
            for sites in places:
                own = given.get(tuple(sorted(sites)), 0.0) if isinstance(given, dict) else given
                yield Noise(kind, sites, own)

    def warn_of_idle_pairs(self, layers: Iterable[Layer]) -> None:
        """Of those that have a probability of their own, and no gate in these layers."""
        given = self.probabilities.get("two_qubit")
        if not isinstance(given, dict):
            return
        with_gates = {tuple(sorted(sites)) for x in layers for stage in x.stages for sites in stage}
        if idle := sorted(given.keys() - with_gates):
            warnings.warn(
                f"two_qubit acts after a pair's gates, and {len(idle)} of its pairs have none, "
                f"such as {list(idle[0])}; leave those out. Sites count from 1",
                stacklevel=4,
            )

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
