"""A layer of a processor's circuit: gates on some sites, and then noise."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from circuit._gate import Gate
from circuit._model import Model
from circuit._sequence import Steps
from otoccore.expressions import as_local_dim, as_sites
from otoccore.operators import (
    Sites,
    SmallMatrices,
    Terms,
    as_operator,
    components,
    dense,
    depends_on_time,
    describe,
    frozen,
    gate_on_sites,
    input_precision,
    listed_operators,
    localised,
)
from otoccore.runtime import EPS, Array, Label, LimitError, Operator, OperatorLike, whole

LARGEST_GATE = 1024  # states
_UNITARY_TOLERANCE = 1e-10

Stage: TypeAlias = dict[Sites, Array]  # gates that share no site


def _checked_sites(key: Any, dims: tuple[int, ...]) -> Sites:
    given = (key,) if isinstance(key, numbers.Integral) else key
    if not isinstance(given, tuple) or not given:
        raise TypeError(f"each gate's key must be its sites, as in (1, 2); got {key!r}")
    sites = tuple(whole(f"a site of the gate on {key}", site, -(10**9)) for site in given)
    for site in sites:
        if not 1 <= site <= len(dims):
            raise ValueError(
                f"the gate on {sites} needs the site {site}, which is not there: sites count from "
                f"1, and the last is {len(dims)}"
            )
    if len(set(sites)) < len(sites):
        raise ValueError(f"the gate on {sites} names a site twice")
    return sites


def _checked_gate(sites: Sites, given: OperatorLike, dims: tuple[int, ...]) -> Array:
    """One that is unitary only to the precision of its input becomes the nearest unitary."""
    name = f"the gate on {sites}"
    size = math.prod(dims[site - 1] for site in sites)
    if size > LARGEST_GATE:
        raise LimitError(f"{name} is past the limit of {LARGEST_GATE} states; split it up")
    gate = dense(as_operator(name, gate_on_sites(name, given, sites)))
    if len(gate) != size:
        raise ValueError(f"{name} must have shape ({size}, {size}), got shape {gate.shape}")
    left, values, right = np.linalg.svd(gate)
    defect = float(abs(values - 1).max())
    if defect > max(_UNITARY_TOLERANCE, 16 * input_precision(gate)):
        raise ValueError(
            f"{name} must be unitary, but a singular value differs from 1 by {defect:.2g}; give it "
            "in full precision, or take the unitary factor from scipy.linalg.polar"
        )
    return np.asarray(frozen(gate if defect <= 8 * EPS else left @ right))


def _checked_stage(gates: Any, dims: tuple[int, ...]) -> Stage:
    if not isinstance(gates, Mapping):
        raise TypeError(f"gates must map sites to unitaries, as in {{(1, 2): u}}; got {gates!r}")
    stage: Stage = {}
    taken: dict[int, Sites] = {}
    for key, given in gates.items():
        sites = _checked_sites(key, dims)
        for site in sites:
            if site in taken:
                raise ValueError(
                    f"the gates on {taken[site]} and on {sites} both act on site {site}; put them "
                    "in two layers"
                )
            taken[site] = sites
        stage[sites] = _checked_gate(sites, given, dims)
    return stage


def _logarithm(unitary: Array) -> Array:
    """A Hermitian H with U = exp(−iH), which joins no two states that U keeps apart."""
    from scipy.linalg import schur

    labels = components([unitary], len(unitary))
    h = np.zeros_like(unitary)
    for label in range(labels.max() + 1):
        block = np.ix_(labels == label, labels == label)
        triangle, vectors = schur(unitary[block], output="complex")
        h[block] = (vectors * -np.angle(triangle.diagonal())) @ vectors.conj().T
    return np.asarray((h + h.conj().T) / 2)


def _as_terms(name: str, jump: OperatorLike, dims: tuple[int, ...]) -> Any:
    """Or as its matrix, if that acts on too many sites."""
    if isinstance(jump, Terms) and jump.dims == dims:
        return jump
    if depends_on_time(jump):
        raise TypeError(f"{name} must be constant; a drive goes in a Model, beside the layers")
    matrix = as_operator(name, jump, math.prod(dims))
    sites, small = localised(matrix, dims)
    return SmallMatrices(dims, {sites: dense(small)}) if small.shape[0] <= LARGEST_GATE else matrix


def _sites_as_labels(jumps: Sequence[Any]) -> list[Label]:
    """A bath for each site. Jumps that do nothing get the label 0."""
    labels: list[Label] = []
    for jump in jumps:
        if not isinstance(jump, Terms) or len(jump.sites) > 1:
            sites = f"the sites {jump.sites}" if isinstance(jump, Terms) else "many"
            raise ValueError(
                'environments = "site" needs each jump to act on one site, but one acts on '
                f'{sites}; give labels, or "shared"'
            )
        labels.append(jump.sites[0] if jump.sites else 0)
    return labels


def _matrices_record(matrices: Mapping[Sites, Operator]) -> list[dict[str, Any]]:
    return [{"sites": list(sites)} | describe(x) for sites, x in matrices.items()]


class Layer:
    """One unit of time: the gates act on the state at its start, and then the jumps act.

    It has the textbook's convention, and is a piece of a `Cycle`.

    Args:
        gates: unitaries by their sites, which count from 1. The first site of a key is the gate's
            leftmost factor, or qubit 0 of a Qiskit gate. No two may share a site; a list of such
            dictionaries acts in turn.
        sites: how many there are.
        jumps: operators on the whole system, each with the square root of its rate.
        dim: the dimension of one site, or a list of them.
        environments: as in `Model`; or "site", for a bath on each site.

    >>> cnot = circuit.pauli("(1 + Z1 + X2 - Z1*X2)/2", 2)
    >>> layer = circuit.Layer({(1, 2): cnot}, sites=3, jumps=[circuit.terms("0.1*Z2", 3)])
    >>> z2, x1 = circuit.terms("Z2", 3), circuit.terms("X1", 3)
    >>> continuum.otoc(circuit.Cycle([layer]), z2, x1, [0, 1], bath="echo").full.real.round(4)
    array([ 1.    , -0.9608])
    """

    constant = True

    def __init__(
        self,
        gates: Mapping[Any, OperatorLike] | Sequence[Mapping[Any, OperatorLike]],
        sites: int,
        jumps: Iterable[OperatorLike] | None = (),
        *,
        dim: int | Sequence[int] = 2,
        environments: str | Sequence[Label] = "shared",
    ) -> None:
        count = as_sites(sites)
        local = as_local_dim(dim, count)
        self.dims = (local,) * count if isinstance(local, int) else local
        self._set_gates(gates)
        listed = enumerate(listed_operators("jumps", jumps))
        own = [_as_terms(f"jumps[{n}]", jump, self.dims) for n, jump in listed]
        if isinstance(environments, str) and environments == "site":
            environments = _sites_as_labels(own)
        self.noise = Model(Terms(self.dims), own, environments=environments, convention="textbook")

    def _set_gates(self, gates: Any) -> None:
        listed = gates if isinstance(gates, list | tuple) else [gates]
        stages = [_checked_stage(stage, self.dims) for stage in listed]
        self.stages = tuple(stage for stage in stages if stage)

    def with_gates(self, gates: Any) -> Layer:
        """A layer with the same noise, and these gates."""
        layer = copy.copy(self)
        vars(layer).pop("generators", None)
        Layer._set_gates(layer, gates)
        return layer

    @cached_property
    def generators(self) -> tuple[Model, ...]:
        """For each stage, the closed model that does in the time 1 what its gates do."""
        logarithms = ({sites: _logarithm(u) for sites, u in x.items()} for x in self.stages)
        return tuple(Model(SmallMatrices(self.dims, x), convention="textbook") for x in logarithms)

    def at(self, time: float) -> Model:
        """The model that holds once the gates have acted."""
        return self.noise

    def hamiltonian_parts(self) -> list[Operator]:
        """As in `Model`. Only their sites have a meaning."""
        return [SmallMatrices(self.dims, stage) for stage in self.stages]

    def steps(self, count: int, dt: float) -> list[Steps]:
        """The noise in so many steps, of which the first also holds the gates, whole."""
        rest = self.noise.steps(count - 1, 0.0, dt)
        if not self.stages:
            return [rest._replace(length=count)]
        one = sp.eye_array(self.noise.ancilla.dim)
        exponents = [sp.kron(model.hamiltonian, one, "csr") for model in self.generators]
        first = Gate.like(rest.source, [*exponents, self.noise.exponent(dt)])
        return [Steps(1, first), rest] if count > 1 else [Steps(1, first)]

    @property
    def record(self) -> dict[str, Any]:
        """What a saved result keeps of the layer."""
        record: dict[str, Any] = {"gates": [*map(_matrices_record, self.stages)]}
        record["dims"] = list(self.dims)
        if self.noise.terms is None:
            return record | self.noise.record
        record["jumps"] = [_matrices_record(x.constant.by_support) for x in self.noise.terms.jumps]
        return record | {"environments": self.noise.labels}

    def __repr__(self) -> str:
        gates = sum(map(len, self.stages))
        return f"Layer(sites={len(self.dims)}, gates={gates}, jumps={len(self.noise.labels)})"
