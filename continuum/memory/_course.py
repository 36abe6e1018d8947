"""A system's course through time: stretches on which it is smooth, and the gates between them.

Everything here has the textbook's sign. The paper's reverses time, for H and for the bath alike.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from circuit import Cycle, Layer, Model
from continuum.dynamics import GRID, smooth_pieces
from otoccore.drives import DrivenOperator
from otoccore.operators import dagger, dense, spectral_norm, spread, traceless
from otoccore.runtime import ON_AN_EDGE, TIME_ROUNDING, Array

_INSIDE = 1e-12  # the share of a stretch by which its ends are sampled inside it
_SEEN_ANGLE = 1e-7  # a polynomial's term that turns the system by less sets no frequency


class Stretch(NamedTuple):
    """A time on which a model is smooth. If `stop` lies before `start`, it is run with −H.

    Attributes:
        frequency: a bound on those of H, plus about that of its drive.
        sizes: a bound on the norm of each jump.
    """

    model: Model
    start: float
    stop: float
    frequency: float
    sizes: Array

    @property
    def length(self) -> float:
        return abs(self.stop - self.start)

    def reversed(self) -> Stretch:
        return self._replace(start=self.stop, stop=self.start)

    def _times(self, shares: Array) -> list[float]:
        margin = min(0.5, _INSIDE + TIME_ROUNDING * max(self.start, self.stop) / self.length)
        return [self.start + x * (self.stop - self.start) for x in shares.clip(margin, 1 - margin)]

    def unitaries(self, cells: int) -> Array:
        """exp(−iHΔt) for each of so many equal cells, with H at the cell's middle."""
        model = self.model
        if model.drive is None:
            energies, vectors = model.eigensystem
        else:
            middles = self._times((np.arange(cells) + 0.5) / cells)
            energies, vectors = np.linalg.eigh([dense(model.drive.at(t)[0]) for t in middles])
        phases = np.exp(1j * model.sign * energies * (self.stop - self.start) / cells)
        found = (vectors * phases[..., None, :]) @ dagger(vectors)
        return np.broadcast_to(found, (cells, model.dim, model.dim))

    def jump(self, number: int, cells: int) -> Array:
        """That jump at the edges of so many equal cells, or once if it is constant."""
        jump = self.model.written_jumps[number]
        times = [self.start] if jump.constant else self._times(np.linspace(0, 1, cells + 1))
        return np.array([dense(jump.at(time)) for time in times])


class Kick(NamedTuple):
    """The gates of a layer. They act just after its start, and take no time."""

    unitary: Array
    time: float

    def reversed(self) -> Kick:
        return self._replace(unitary=dagger(self.unitary))


Step: TypeAlias = Stretch | Kick


def _driven_stretches(model: Model, start: float, stop: float, spacing: float) -> Iterator[Stretch]:
    """A memory feels the phase of a jump's coefficient too, so each coefficient is followed."""
    drive = model.drive
    assert drive is not None

    def sizes(x: DrivenOperator, of_h: bool) -> Array:
        found = np.zeros(1 + 2 * len(drive.coefficients))
        for column, _, term in drive.columns(x):
            found[column] = 2 * spectral_norm(traceless(term)) if of_h else spectral_norm(term)
        return found

    of_h = sizes(drive.hamiltonian, True)
    of_jumps = np.reshape([sizes(x, False) for x in model.written_jumps], (-1, len(of_h)))
    rates = np.maximum(of_h + of_jumps.sum(axis=0) ** 2, 1e-30 / (stop - start))
    breaks = drive.known_breaks(stop)
    edges = np.array([start, *breaks[breaks > start], stop])
    for fit in smooth_pieces(lambda times: drive.values(times) * rates, edges, spacing):
        largest = abs(fit.at(np.linspace(fit.start, fit.stop, 64))).max(axis=0) / rates
        angles = abs(fit.coefficients).sum(axis=1) * fit.width
        degree = np.flatnonzero(angles > _SEEN_ANGLE).max(initial=0)
        frequency = float(largest @ of_h + degree / fit.width)
        yield Stretch(model, fit.start, fit.stop, frequency, of_jumps @ largest)


def _gates_of(layer: Layer) -> Array:
    product = np.eye(layer.noise.dim, dtype=complex)
    for model in layer.generators:
        product = Stretch(model, 0.0, 1.0, 0.0, np.empty(0)).unitaries(1)[0] @ product
    return product


class Course:
    """A model or a cycle, from time 0 to `length`."""

    def __init__(self, system: Model | Cycle, length: float) -> None:
        self.system = system
        self.steps: list[Step] = []
        constants: dict[Model, tuple[float, Array]] = {}
        gates: dict[Layer, Array] = {}
        for piece, start, duration in system.pieces_until(length):
            model = piece.noise if isinstance(piece, Layer) else piece
            stop = min(start + duration, length)
            if isinstance(piece, Layer):
                gates[piece] = gates[piece] if piece in gates else _gates_of(piece)
                self.steps.append(Kick(gates[piece], start))
            if stop <= start:
                continue
            if not model.constant:
                self.steps += _driven_stretches(model, start, stop, length / GRID)
                continue
            if model not in constants:
                sizes = np.array([spectral_norm(jump.at(0)) for jump in model.written_jumps])
                constants[model] = spread(traceless(model.hamiltonian)), sizes
            self.steps.append(Stretch(model, start, stop, *constants[model]))

    def between(self, start: float, stop: float) -> list[Step]:
        """The steps from one time to a later one."""
        found: list[Step] = []
        for step in self.steps:
            if isinstance(step, Kick):
                if start * (1 - ON_AN_EDGE) <= step.time < stop * (1 - ON_AN_EDGE):
                    found.append(step)
            elif (first := max(step.start, start)) < (last := min(step.stop, stop)):
                found.append(step._replace(start=first, stop=last))
        return found


def reversed_steps(steps: Sequence[Step]) -> list[Step]:
    """The way back through these steps, with −H."""
    return [step.reversed() for step in reversed(steps)]
