"""The whole circuit on state vectors of A⊗C⊗E, with U applied from its sparse exponent.

The V are independent, so they may be numbered from the other end: W_n = V₁ U ⋯ V_n U. Then W_n†
grows by one step at a time.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from circuit._gate import Gate
from circuit.drawn._spaces import Spaces, on_axes
from otoccore.operators import Observables, dagger, multiply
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
from otoccore.vectors import Propagator, action_work, chebyshev_terms


def haar_unitaries(rng: np.random.Generator, count: int, dim: int) -> Array:
    q, r = np.linalg.qr(rng.standard_normal((count, dim, 2 * dim)).view(complex))
    diagonal = np.einsum("nii->ni", r)
    return np.asarray(q * (diagonal / abs(diagonal))[:, None, :])


def _random_states(rng: np.random.Generator, dim: int, columns: int, factor: Array | None) -> Array:
    """Columns ψ of random phases, for which ψψ† is on average 1/D, or the state F F†."""
    phases = np.exp(2j * np.pi * rng.random((dim if factor is None else factor.shape[1], columns)))
    return np.asarray(phases / math.sqrt(dim) if factor is None else factor @ phases)


def _values_on_states(
    evolve: Callable[[Array, Any, Any], Array], psi: Array, observables: Observables, ends: Array
) -> Iterator[Array]:
    """⟨ψ|A₁(t) B₁ … A_k(t) B_k|ψ⟩ for each column ψ, at each of the sorted `ends`.

    With A(t) = W A W†, `evolve(x, s, t)` carries W(s)† x to W(t)† x, for s and t in either order.
    The first and the last of the 2k passes go on from one end to the next.
    """
    a, b = (
        [x.scaled for x in observables.per_replica(side)]
        for side in (observables.a_side, observables.b_side)
    )
    bra = psi
    start = multiply(b[-1], psi)
    for before, end in itertools.pairwise([0, *ends]):
        bra = evolve(bra, before, end)
        start = evolve(start, before, end)
        ket = multiply(a[-1], start)
        for r in reversed(range(observables.replicas - 1)):
            ket = multiply(a[r], evolve(multiply(b[r], evolve(ket, end, 0)), 0, end))
        yield np.einsum("is,is->s", bra.conj(), ket)


_STEP_ERROR = 1e-10  # of each U; far below any standard error that can be reached
_VECTORS = 9  # held by one thread: three of the correlator, and those of the series and products


class _Step:
    """U or U† on states, from its sparse exponents if it is large and has them."""

    def __init__(self, gate: Gate, spaces: Spaces, passes: float) -> None:
        self.shape = (spaces.system, *spaces.ancillas, -1)
        self.axes = spaces.axes_of(gate)
        self.size = gate.dim * gate.ancilla_dim
        self.exponents = gate.exponents if self.size > 128 else []
        self.layers = [Propagator(exponent, passes / 50) for exponent in self.exponents]
        if not self.layers:
            self.unitary = gate.applied
            self.inverse = dagger(gate.applied)

    def _on_first_axes(self, inverse: bool, states: Array) -> Array:
        rows = states.reshape(self.size, -1)
        if not self.layers:
            return np.asarray((self.inverse if inverse else self.unitary) @ rows)
        vector = rows.reshape(1, -1)
        for layer in reversed(self.layers) if inverse else self.layers:
            vector = layer(vector, -1.0 if inverse else 1.0, _STEP_ERROR, spectators=rows.shape[1])
        return vector.reshape(rows.shape)

    def work(self, columns: int) -> Work:
        if not self.layers:
            return Work(8.0 * self.size**2 * columns)
        total = Work()
        for exponent, layer in zip(self.exponents, self.layers, strict=True):
            one = action_work(exponent.nnz / self.size, self.size * columns)
            total += one * (chebyshev_terms(layer.radius) / 2)  # a step's series is short
        return total

    def __call__(self, states: Array, inverse: bool) -> Array:
        act = partial(self._on_first_axes, inverse)
        return on_axes(act, states.reshape(self.shape), self.axes).reshape(states.shape)


class _Circuit:
    """States have the axes (A, C₁ … C_m, sample, E₁ … E_m), with a row for each state of A."""

    def __init__(self, gate: Gate, spaces: Spaces, passes: float, depth: int) -> None:
        self.gate = gate
        self.spaces = spaces
        self.size = gate.dim * gate.ancilla_dim
        self.passes = passes / max(1, min(gate.changes(depth), gate.period))
        self.kinds = {x: _Step(x, spaces, self.passes) for x in gate.sample(depth)}
        self.longest = max(self.kinds.values(), key=lambda step: len(step.layers))
        size = (
            100.0 * self.size * math.log2(2 * self.size)
            + ENTRY_BYTES * 2 * min(self.size, 128) ** 2
        )
        self._step = functools.lru_cache(int(held_bytes() / 8 / size))(self._new_step)

    def _new_step(self, n: int) -> _Step:
        gate = self.gate.at(n)
        return self.kinds.get(gate) or _Step(gate, self.spaces, self.passes)

    def step(self, n: int) -> _Step:
        return self._step(int(n % self.gate.period))

    def step_work(self, samples: int) -> Work:
        columns = math.prod(self.spaces.baths) * samples
        q = sum(self.spaces.scrambled)
        return Work(8.0 * self.size * columns * q, 0, 8) + self.longest.work(columns)

    def _scramble(self, states: Array, unitaries: list[Array]) -> Array:
        """`unitaries` has a stack for each bath, with a V for each sample."""
        spaces = self.spaces
        samples = len(unitaries[0])
        sample_axis = 1 + len(spaces.ancillas)
        tensor = states.reshape(spaces.system, *spaces.ancillas, samples, *spaces.baths)
        for b, v in enumerate(unitaries):
            axes = (sample_axis, 1 + b, sample_axis + 1 + b)
            rows = np.moveaxis(tensor, axes, (0, -2, -1))
            mixed = rows.reshape(samples, -1, v.shape[-1]) @ v
            tensor = np.moveaxis(mixed.reshape(rows.shape), (0, -2, -1), axes)
        return tensor.reshape(states.shape)

    def evolve(self, drawn: list[Array], states: Array, start: int, stop: int) -> Array:
        """`drawn` has each bath's V's, with the axes (sample, step, …)."""
        for n in range(start, stop) if start < stop else reversed(range(stop, start)):
            stop_if_asked()
            if start < stop:
                states = self._scramble(states, [v[:, n] for v in drawn])
                states = self.step(n)(states, inverse=True)
            else:
                states = self.step(n)(states, inverse=False)
                states = self._scramble(states, [dagger(v[:, n]) for v in drawn])
        return states


def _draw(streams: list[np.random.Generator], depth: int, q: int) -> Array:
    """One bath's V's, for each sample and each step."""
    v = np.empty((len(streams), depth, q, q), dtype=complex)
    for rng, row in zip(streams, v, strict=True):
        for some in slices(depth, 1 + costs.CACHE_ENTRIES // q**2):
            row[some] = haar_unitaries(rng, len(row[some]), q)
    return v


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
    spaces = Spaces(gate, bath)
    vector = gate.dim * spaces.outside
    in_unitaries = sum(q * q for q in spaces.scrambled)
    depth = int(depths[-1])
    batch = int(np.clip(2**12 // (vector + in_unitaries), 1, samples))
    batches = slices(samples, batch) if samples < 10**8 else []
    each_thread = ENTRY_BYTES * (
        batch * (_VECTORS * vector + float(depth) * in_unitaries) + 6.0 * in_unitaries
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
    circuit = _Circuit(gate, spaces, passes[-1] * samples, depth)
    drawing = sum((product_work(q, 4 * batch) for q in spaces.scrambled), Work())
    work = (circuit.step_work(batch) * passes[-1] + drawing * depth) * (samples / batch)
    require_time("the circuit on states", work.seconds, "use fewer samples, steps or points")
    circuit.step(0)  # before the threads start
    values = np.empty((samples, len(depths)), dtype=complex)

    def fill(part: slice) -> None:
        # A stream for each sample and bath, so that a value ignores batches and other depths.
        numbers = range(samples)[part]
        streams = [
            [np.random.default_rng([n, seed, 1 + b]) for n in numbers]
            for b in range(len(spaces.baths))
        ]
        shape = (gate.dim, gate.ancilla_dim, -1)
        psi = [
            _random_states(x, gate.dim, spaces.outside, factor).reshape(shape) for x in streams[0]
        ]
        drawn = [_draw(x, depth, q) for x, q in zip(streams, spaces.scrambled, strict=True)]
        evolve = partial(circuit.evolve, drawn)
        start = np.stack(psi, axis=2).reshape(gate.dim, -1)
        del psi
        for index, found in enumerate(_values_on_states(evolve, start, observables, depths)):
            by_sample = found.reshape(gate.ancilla_dim, len(numbers), -1)
            values[part, index] = by_sample.mean(axis=(0, 2))
            advance(len(numbers) / samples * (depths[index] + 1) / (depths + 1).sum())

    with shared_cores(threaded) as each:
        each(fill, batches)
    step_error = 4 * _STEP_ERROR * len(circuit.longest.layers) + max(
        x.rounding for x in circuit.kinds
    )
    return values, 2 * observables.replicas * step_error * depths
