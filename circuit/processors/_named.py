"""Gates by their usual names, and Haar-random ones. A gate's first qubit is its left factor."""

import hashlib
import inspect
from collections.abc import Callable, Sequence

import numpy as np

from otoccore.local import site_basis
from otoccore.runtime import Array, choice

_X, _Y, _Z = site_basis(2)[1:]


def _rotation(string: Array) -> Callable[[float], Array]:
    """θ ↦ exp(−iθP/2)."""
    return lambda theta: np.cos(theta / 2) * np.eye(len(string)) - 1j * np.sin(theta / 2) * string


def _phase(theta: float) -> Array:
    return np.diag([1, np.exp(1j * theta)])


def _controlled(gate: Array) -> Array:
    """The first qubit is the control, and the gate acts if its digit is 1."""
    return np.kron(np.diag([1, 0]), np.eye(len(gate))) + np.kron(np.diag([0, 1]), gate)


def _fsim(theta: float, phi: float) -> Array:
    gate = np.diag([1, np.cos(theta), np.cos(theta), np.exp(-1j * phi)])
    gate[1, 2] = gate[2, 1] = -1j * np.sin(theta)
    return gate


_FIXED: dict[str, Array] = {
    "id": np.eye(2),
    "x": _X,
    "y": _Y,
    "z": _Z,
    "h": (_X + _Z) / np.sqrt(2),
    "s": np.diag([1, 1j]),
    "sdg": np.diag([1, -1j]),
    "t": _phase(np.pi / 4),
    "tdg": _phase(-np.pi / 4),
    "sx": np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2,
    "cx": _controlled(_X),
    "cnot": _controlled(_X),
    "cy": _controlled(_Y),
    "cz": _controlled(_Z),
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "iswap": np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]],
    "sqrt_iswap": _fsim(-np.pi / 4, 0),
    "ccx": _controlled(_controlled(_X)),
}
_WITH_ANGLES: dict[str, Callable[..., Array]] = {
    "rx": _rotation(_X),
    "ry": _rotation(_Y),
    "rz": _rotation(_Z),
    "p": _phase,
    "rxx": _rotation(np.kron(_X, _X)),
    "ryy": _rotation(np.kron(_Y, _Y)),
    "rzz": _rotation(np.kron(_Z, _Z)),
    "cp": lambda theta: _controlled(_phase(theta)),
    "fsim": _fsim,
}
GATE_NAMES = (*_FIXED, *_WITH_ANGLES)


def named_gate(name: str, angles: Sequence[float] = ()) -> Array:
    """As Qiskit defines it, and `fsim` and `sqrt_iswap` as Cirq does."""
    name = choice("gate", name, GATE_NAMES)
    needed = [] if name in _FIXED else list(inspect.signature(_WITH_ANGLES[name]).parameters)
    if len(angles) != len(needed):
        written = f"{name}({', '.join(needed)})" if needed else name
        raise ValueError(f'the gate {name} takes {len(needed)} angles; write it as "{written}"')
    return _FIXED[name] if name in _FIXED else _WITH_ANGLES[name](*angles)


def haar_gate(size: int, seed: str) -> Array:
    """A Haar-random unitary that depends on the seed alone, whatever the machine or library."""
    words = np.frombuffer(hashlib.shake_256(seed.encode()).digest(16 * size**2), ">u8")
    radial, angular = (((words >> np.uint64(12)) + 0.5) / 2**52).reshape(2, size, size)
    gaussian = np.sqrt(-np.log(radial)) * np.exp(2j * np.pi * angular)
    q, r = np.linalg.qr(gaussian)
    return np.asarray(q * (r.diagonal() / abs(r.diagonal())))
