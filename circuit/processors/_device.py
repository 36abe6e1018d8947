"""The noise of a device that Qiskit describes, as jumps.

It is the model of Qiskit Aer's `NoiseModel.from_backend`. After each gate, its qubits are replaced
by the mixed state with some probability, and then relax for the gate's duration. That probability
makes up what the relaxation leaves of the gate's error.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from circuit.processors._unitaries import Placed
from otoccore.local import site_basis
from otoccore.operators import Sites, SmallMatrices, Terms, is_a
from otoccore.runtime import Array

_LOWERING = np.array([[0, 1], [0, 0]], dtype=complex)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_TRANSPILE = "transpile the circuit for the device, as in qiskit.transpile(circuit, backend)"


class _Relaxation(NamedTuple):
    """That of one qubit over a time t. It is t/T1 and t/T2."""

    of_population: float
    of_coherence: float

    @property
    def process_fidelity(self) -> float:
        return (1 + math.exp(-self.of_population) + 2 * math.exp(-self.of_coherence)) / 4

    def jumps(self) -> list[Array]:
        dephasing = (self.of_coherence - self.of_population / 2) / 2
        return [math.sqrt(self.of_population) * _LOWERING, math.sqrt(dephasing) * site_basis(2)[3]]


def _depolarising_probability(error: float, relaxations: list[_Relaxation]) -> float:
    """That with which the whole channel has the average infidelity `error`; or 0 if none does."""
    dim = 2 ** len(relaxations)
    fidelity = (dim * math.prod(x.process_fidelity for x in relaxations) + 1) / (dim + 1)
    excess = error - (1 - fidelity)
    if excess <= 0:
        return 0.0
    return dim * excess / (dim * fidelity - 1) if dim * fidelity > 1 else math.inf


def _replacing_state(probability: float, relaxations: list[_Relaxation]) -> Array:
    """The populations σ that a steady rate λ must put in, to do what depolarising first does.

    With the relaxation e^{uG} of the populations, ∫₀¹ du λ e^{−λu} e^{uG} σ = p e^G 1/d.
    """
    from scipy.linalg import expm

    dim = 2 ** len(relaxations)
    rate = -math.log1p(-probability)
    generator = np.zeros((dim, dim))
    for n, x in enumerate(relaxations):
        on_one = x.of_population * np.array([[0, 1], [0, -1]])
        generator += np.kron(np.kron(np.eye(2**n), on_one), np.eye(dim >> (n + 1)))
    block = np.block([[generator - rate * np.eye(dim), np.eye(dim)], [np.zeros((dim, 2 * dim))]])
    integral = expm(block)[:dim, dim:]
    relaxed = expm(generator).mean(axis=1)
    return np.asarray(np.linalg.solve(integral, probability / rate * relaxed).clip(0))


def _depolarising_jumps(probability: float, relaxations: list[_Relaxation]) -> list[Array]:
    """Without decay they are Pauli matrices, so that the noise is seen to keep the identity."""
    dim = 2 ** len(relaxations)
    rate = -math.log1p(-probability)
    if not any(x.of_population for x in relaxations):
        strings = itertools.product(site_basis(2), repeat=len(relaxations))
        return [math.sqrt(rate) / dim * functools.reduce(np.kron, x) for x in strings][1:]
    kets = np.sqrt(rate * _replacing_state(probability, relaxations)) * np.eye(dim, dtype=complex)
    return [np.outer(ket, bra) for ket in kets for bra in np.eye(dim)]


class Device:
    """A Qiskit `Target`, or a backend that has one, for a circuit on so many qubits."""

    def __init__(self, given: Any, qubits: int) -> None:
        self.target = getattr(given, "target", given)
        if not is_a(self.target, "qiskit.Target"):
            raise TypeError(
                f"noise must be a Qiskit Target or backend, got {type(given).__name__}; give the "
                "backend itself, or kinds of noise as in depolarising=0.01"
            )
        if self.target.num_qubits and qubits > self.target.num_qubits:
            raise ValueError(
                f"the circuit has {qubits} qubits, and the device has {self.target.num_qubits}; "
                "use a larger device"
            )
        self.dims = (2,) * qubits
        self._made: dict[Any, list[Terms]] = {}

    def _relaxation(self, site: int, seconds: float) -> _Relaxation:
        """A T2 above 2 T1 is impossible, and counts as 2 T1."""
        own = self.target.qubit_properties[site - 1] if self.target.qubit_properties else None
        t1, t2 = (getattr(own, name, None) for name in ("t1", "t2"))
        t1, t2 = (math.inf if time is None else time for time in (t1, t2))
        if not (t1 > 0 and t2 > 0):
            raise ValueError(f"qubit {site - 1} has T1 = {t1} and T2 = {t2}; both must be positive")
        return _Relaxation(seconds / t1, seconds / min(t2, 2 * t1))

    def _seconds_of(self, wait: tuple[Any, str]) -> float:
        length, unit = wait
        seconds = self.target.dt if unit == "dt" else _SECONDS.get(unit)
        if seconds is None:
            raise ValueError(
                f"a delay is in the unit {unit!r}, which the device does not define; give it in ns"
            )
        return float(length * seconds)

    def _error_and_seconds(self, name: str, sites: Sites) -> tuple[float, float]:
        qubits = tuple(site - 1 for site in reversed(sites))
        if not name:
            raise ValueError(
                "a device's noise needs its own gates by their Qiskit names, in a Qiskit circuit "
                f"or in OpenQASM 2; {_TRANSPILE}"
            )
        if not self.target.instruction_supported(name, qubits):
            raise ValueError(f"the device has no {name} on the qubits {list(qubits)}; {_TRANSPILE}")
        listed = self.target[name]
        own = listed.get(qubits) or listed.get(None)
        return getattr(own, "error", None) or 0.0, getattr(own, "duration", None) or 0.0

    def _new_jumps(self, placed: Placed) -> list[tuple[Sites, Array]]:
        gate, sites = placed
        if gate.wait:
            error, seconds = 0.0, self._seconds_of(gate.wait)
        else:
            error, seconds = self._error_and_seconds(gate.name, sites)
        relaxations = [self._relaxation(site, seconds) for site in sites]
        found: list[tuple[Sites, Array]] = []
        for site, relaxation in zip(sites, relaxations, strict=True):
            found += [((site,), jump) for jump in relaxation.jumps()]
        probability = _depolarising_probability(error, relaxations)
        if not probability < 1:
            qubits = [site - 1 for site in reversed(sites)]
            raise ValueError(
                f"the device's {gate.name} on the qubits {qubits} has the error {error:g}, and "
                "leaves nothing of their state; lay the circuit out so that it is not used"
            )
        if probability:
            found += [(sites, jump) for jump in _depolarising_jumps(probability, relaxations)]
        return [(own, jump) for own, jump in found if jump.any()]

    def jumps(self, placed: Placed, duration: float) -> list[Terms]:
        """Those that give a gate's noise, if they act for this duration."""
        key = placed.gate.name, placed.gate.wait, placed.sites, duration
        if key not in self._made:
            self._made[key] = [
                SmallMatrices(self.dims, {sites: jump / math.sqrt(duration)})
                for sites, jump in self._new_jumps(placed)
            ]
        return self._made[key]
