"""The whole circuit on state vectors of A⊗C⊗E, with U applied from its sparse exponent.

The V are independent, so they may be numbered from the other end: W_n = V₁ U ⋯ V_n U. Then W_n†
grows by one step at a time.
"""

import functools
import math
from functools import partial

import numpy as np

from circuit._gate import Gate
from otoccore.evolution import Propagator, random_states, values_on_states
from otoccore.operators import Observables, dagger
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Work,
    cores,
    costs,
    held_bytes,
    memory_limit,
    product_work,
    require_memory,
    require_time,
    shared_cores,
    slices,
    stop_if_asked,
)


def haar_unitaries(rng: np.random.Generator, count: int, dim: int) -> Array:
    q, r = np.linalg.qr(rng.standard_normal((count, dim, 2 * dim)).view(complex))
    diagonal = np.einsum("nii->ni", r)
    return np.asarray(q * (diagonal / abs(diagonal))[:, None, :])


_STEP_ERROR = 1e-10  # of each U; far below any standard error that can be reached
_VECTORS = 9  # held by one thread: three of the correlator, and those of the series and products


class _Step:
    """U or U† on states, from its sparse exponents if it is large and has them."""

    def __init__(self, gate: Gate, passes: float) -> None:
        self.size = gate.dim * gate.ancilla_dim
        exponents = gate.exponents if self.size > 128 else []
        self.layers = [Propagator(exponent, passes / 50, _STEP_ERROR) for exponent in exponents]
        if not exponents:
            self.unitary = gate.applied
            self.inverse = dagger(gate.applied)

    def __call__(self, states: Array, inverse: bool) -> Array:
        rows = states.reshape(self.size, -1)
        if not self.layers:
            rows = (self.inverse if inverse else self.unitary) @ rows
        elif inverse:
            for layer in reversed(self.layers):
                rows = layer(rows, -1.0)
        else:
            for layer in self.layers:
                rows = layer(rows, 1.0)
        return rows.reshape(states.shape)


class _Circuit:
    """States have the axes (A, C, sample, E), as a matrix with one row for each state of A."""

    def __init__(self, gate: Gate, bath: int, passes: float, depth: int) -> None:
        self.gate = gate
        self.bath = bath
        self.size = gate.dim * gate.ancilla_dim
        self.passes = passes / max(1, min(gate.changes(depth), gate.period))
        self.kinds = {x: _Step(x, self.passes) for x in gate.sample(depth)}
        self.layers = max((step.layers for step in self.kinds.values()), key=len)
        self.expected = Work(), False
        size = (
            100.0 * self.size * math.log2(2 * self.size)
            + ENTRY_BYTES * 2 * min(self.size, 128) ** 2
        )
        self._step = functools.lru_cache(int(held_bytes() / 8 / size))(self._new_step)

    def _new_step(self, n: int) -> _Step:
        gate = self.gate.at(n)
        step = self.kinds.get(gate) or _Step(gate, self.passes)
        for layer in step.layers:
            if not layer.rows:
                layer.expect(*self.expected)
        return step

    def step(self, n: int) -> _Step:
        return self._step(int(n % self.gate.period))

    def step_work(self, samples: int) -> Work:
        columns = self.bath * samples
        q = self.gate.ancilla_dim * self.bath
        dense_work = Work(8.0 * self.size * columns * (q + (0 if self.layers else self.size)), 0, 8)
        return sum((layer.work(1.0, columns) * 0.3 for layer in self.layers), dense_work)

    def _scramble(self, states: Array, v: Array) -> Array:
        dim = self.gate.dim
        d = self.gate.ancilla_dim
        rows = states.reshape(dim, d, len(v), -1).transpose(2, 0, 1, 3).reshape(len(v), dim, -1)
        mixed = (rows @ v).reshape(len(v), dim, d, -1)
        return np.asarray(mixed.transpose(1, 2, 0, 3).reshape(dim, -1))

    def evolve(self, v: Array, states: Array, start: int, stop: int) -> Array:
        for n in range(start, stop) if start < stop else reversed(range(stop, start)):
            stop_if_asked()
            if start < stop:
                states = self.step(n)(self._scramble(states, v[:, n]), True)
            else:
                states = self._scramble(self.step(n)(states, False), dagger(v[:, n]))
        return states


def sample_states(
    gate: Gate,
    observables: Observables,
    factor: Array | None,
    depths: Array,
    bath: int,
    samples: int,
    seed: int,
    advance: Advance,
) -> tuple[Array, Array]:
    """A row of values for each sample, and the numerical error at each depth."""
    q = gate.ancilla_dim * min(bath, 10**30)
    depth = int(depths[-1])
    batch = int(np.clip(2**12 // (gate.dim * q + q * q), 1, samples))
    batches = slices(samples, batch) if samples < 10**8 else []
    each_thread = ENTRY_BYTES * (
        batch * (_VECTORS * gate.dim * q + float(depth) * q * q) + 6.0 * q * q
    )
    held = 3.0 * ENTRY_BYTES * samples * len(
        depths
    ) + 100.0 * gate.dim * gate.ancilla_dim * math.log2(2 * gate.dim)
    require_memory(
        "the circuit on states",
        each_thread + held,
        "use a smaller bath or system, or fewer steps or samples",
    )
    threaded = cores() <= 2 * len(batches) and cores() * each_thread + held <= memory_limit()
    passes = 2.0 * depth + 2.0 * (observables.replicas - 1) * depths.cumsum(dtype=float)
    circuit = _Circuit(gate, bath, passes[-1] * samples, depth)
    work = (circuit.step_work(batch) * passes[-1] + product_work(q, 4 * batch) * depth) * (
        samples / batch
    )
    require_time("the circuit on states", work.seconds, "use fewer samples, steps or points")
    circuit.expected = work, not threaded
    circuit.step(0)  # before the threads start
    values = np.empty((samples, len(depths)), dtype=complex)

    def fill(part: slice) -> None:
        # A stream for each sample, so that its value ignores the batches and the other depths.
        streams = [np.random.default_rng([n, seed, 1]) for n in range(samples)[part]]
        psi = [
            random_states(rng, gate.dim, q, factor).reshape(gate.dim, -1, bath) for rng in streams
        ]
        v = np.empty((len(streams), depth, q, q), dtype=complex)
        for rng, row in zip(streams, v, strict=True):
            for some in slices(depth, 1 + costs.CACHE_ENTRIES // q**2):
                row[some] = haar_unitaries(rng, len(row[some]), q)
        evolve = partial(circuit.evolve, v)
        start = np.stack(psi, axis=2).reshape(gate.dim, -1)
        del psi
        for index, found in enumerate(values_on_states(evolve, start, observables, depths)):
            values[part, index] = found.reshape(-1, len(streams), bath).mean(axis=(0, 2))
            advance(len(streams) / samples * (depths[index] + 1) / (depths + 1).sum())

    with shared_cores(threaded) as each:
        each(fill, batches)
    step_error = 4 * _STEP_ERROR * len(circuit.layers) + max(x.rounding for x in circuit.kinds)
    return values, 2 * observables.replicas * step_error * depths
