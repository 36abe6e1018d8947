"""Every method on a drive and on a cycle, against constant models alone."""

from typing import Any

import numpy as np

import circuit
import continuum
from otoccore.runtime import Array, Bath, forcing
from otoclab._validation._case import Check, MethodCheck, operators_of, unitaries

_TIMES = [0.3, 1.0, 1.7]  # inside a piece, at the end of a period, and a period after the first


def _turning(bath: Bath, k: int) -> Check:
    """A field and a jump that turn about Z are constant in their own frame.

    One jump has a term that turns and one that does not, and so a cross term that changes.
    """

    def check(names: tuple[str, ...]) -> Any:
        z, up, down = operators_of(("Z1", "Sp1", "Sm1"), 1)
        a, b = unitaries(2)
        time = 0.9
        speed = 1.7

        def phase(t: float) -> Any:
            return np.exp(1j * speed * t)

        h = [(0.3 + speed / 2) * z, [up, lambda t: phase(-t)], [down, phase]]
        jumps = [[0.4 * z, [0.6 * down, phase]], 0.3 * up]
        system = circuit.Model(h, jumps, convention="textbook")
        with forcing(*names):
            found = continuum.otoc(system, a, b, time, replicas=k, bath=bath)

        jumps = [0.4 * z + 0.6 * down, 0.3 * up]
        frame = circuit.Model(0.3 * z + up + down, jumps, convention="textbook")
        turn = np.diag(np.exp(0.5j * speed * time * z.diagonal()))
        expected = continuum.otoc(frame, turn @ a @ turn.conj(), b, time, replicas=k, bath=bath)
        return max(abs(found.full - expected.full), abs(found.reduced - expected.reduced))

    return check


def _cycle() -> circuit.Cycle:
    """Three pieces, of which no two commute: one is closed, one dephases and one decays."""
    pieces = [("0.9*X1 + 0.3*Z1", (), 0.2), ("0.7*Y1", ("0.8*Z1",), 0.35)]
    pieces += [("0.5*Z1", ("0.9*Sm1 + 0.2*X1",), 0.45)]
    return circuit.Cycle(
        [
            (circuit.Model(circuit.pauli(h, 1), operators_of(jumps, 1), convention="paper"), time)
            for h, jumps, time in pieces
        ]
    )


def _time_ordered(cycle: circuit.Cycle, time: float, k: int) -> Array:
    """e^{t₁𝓡₁} e^{t₂𝓡₂} ⋯, with the first piece on the left."""
    from scipy.linalg import expm

    factors = [
        expm(min(duration, time - start) * continuum.generator(model, k))
        for model, start, duration in cycle.pieces_until(time)
    ]
    return np.asarray(np.linalg.multi_dot([*factors, np.eye(len(factors[0]))]))


def _cycle_formula(bath: Bath, k: int) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        a, b = unitaries(2)
        with forcing(*names):
            found = continuum.otoc(_cycle(), a, b, _TIMES, replicas=k, bath=bath)
        if bath == "reduced":
            moved = [(_time_ordered(_cycle(), t, 1) @ a.ravel()).reshape(2, 2) for t in _TIMES]
            expected = [np.trace(np.linalg.matrix_power(x @ b, k)) / 2 for x in moved]
        else:
            initial, final = circuit.boundary_states(a, b, replicas=k)
            expected = [final @ _time_ordered(_cycle(), t, k) @ initial for t in _TIMES]
        return abs(found.full - expected).max()

    return check


def _cycle_in_one_pass(bath: Bath, k: int) -> Check:
    def check(names: tuple[str, ...]) -> Any:
        a, b = unitaries(2)
        values = []
        for forced_names in (names, ("replicated state",)):
            with forcing(*forced_names):
                found = continuum.otoc(_cycle(), a, b, _TIMES, replicas=k, bath=bath)
            values.append(found.full)
        return abs(values[0] - values[1]).max()

    return check


_PRODUCT = "product of exp(t𝓡)"
_FRAME = "rotating frame"
TIME_CHECKS: list[MethodCheck] = [
    *(
        ("cycle", (name,), _PRODUCT, _cycle_formula("infinite", 2))
        for name in ("piecewise quadrature", "hierarchy", "replicated matrix", "replicated state")
    ),
    ("cycle, reduced", ("evolution",), "product of exp(t𝓛)", _cycle_formula("reduced", 2)),
    ("cycle, echo, k = 3", ("echo",), "replicated state", _cycle_in_one_pass("echo", 3)),
    ("cycle, fresh ancillas", ("copies",), "replicated state", _cycle_in_one_pass("fresh", 2)),
    ("drive", ("piecewise quadrature",), _FRAME, _turning("infinite", 2)),
    ("drive", ("replicated state",), _FRAME, _turning("infinite", 2)),
    ("drive, k = 3", ("hierarchy",), _FRAME, _turning("infinite", 3)),
    ("drive, echo, k = 3", ("echo",), _FRAME, _turning("echo", 3)),
    ("drive, fresh ancillas", ("copies",), _FRAME, _turning("fresh", 2)),
]
