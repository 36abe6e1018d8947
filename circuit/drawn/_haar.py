"""The whole unitary circuit on A⊗C⊗E, with Haar-random gates drawn one by one."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit._cycle import Cycle
from circuit._gate import Gate, as_gate
from circuit.drawn._haar_states import haar_unitaries, sample_states
from circuit.drawn._spaces import Spaces, on_axes
from circuit.engines import bath_for
from otoccore.numerics import mean_and_stderr
from otoccore.operators import Observables, dagger, describe, mean_product, state_on
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Column,
    ComplexArray,
    IntArray,
    OperatorLike,
    RealArray,
    Result,
    Rows,
    Work,
    across,
    as_seed,
    as_steps,
    curve_table,
    pick,
    product_work,
    progress_bar,
    require_memory,
    require_time,
    whole,
)


@dataclass(frozen=True, eq=False, repr=False)
class SampledOTOC(Result):
    """The mean over drawn circuits, from `circuit.sample_otoc`.

    Attributes:
        mean, stderr: in the shape of `steps`. The standard error is that of both parts together.
        steps, samples, seed: what was drawn.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.sample_otoc(gate, x, z, 3, bath=2, samples=10, seed=7).seed
    7
    """

    mean: ComplexArray
    stderr: RealArray
    seed: int
    steps: IntArray
    samples: int

    def table_rows(self) -> Rows:
        return across(self._fields("steps mean stderr"))

    def summary(self) -> str:
        mean = Column("mean", self.mean, self.stderr)
        table = curve_table([Column("steps", self.steps), mean, Column("stderr", self.stderr)])
        return f"sampled OTOC, {self.samples} circuits, seed {self.seed}\n{table}"


def _on_system(operator: Array, stack: Array) -> Array:
    """The operator acts on the leading factors of each matrix's rows."""
    return np.asarray(operator @ stack.reshape(len(stack), len(operator), -1)).reshape(stack.shape)


def _on_system_and_ancillas(unitary: Array, axes: list[int], spaces: Spaces, stack: Array) -> Array:
    """The unitary acts on these factors of each matrix's rows."""
    rows = stack.reshape(len(stack), spaces.system, *spaces.ancillas, -1)
    stacked_axes = [0, *(1 + axis for axis in axes)]
    return on_axes(partial(_on_system, unitary), rows, stacked_axes).reshape(stack.shape)


def _on_bath(v: Array, b: int, spaces: Spaces, stack: Array) -> Array:
    """Each V acts on C_b⊗E_b in its matrix's rows."""
    rows = stack.reshape(len(stack), spaces.system, *spaces.ancillas, *spaces.baths, -1)

    def multiply(moved: Array) -> Array:
        return np.asarray(v[:, None] @ moved.reshape(len(v), spaces.system, v.shape[-1], -1))

    return on_axes(multiply, rows, [0, 1, 2 + b, 2 + len(spaces.baths) + b]).reshape(stack.shape)


def _one_more_step(
    gate: Gate, n: int, spaces: Spaces, rng: np.random.Generator, stack: Array
) -> Array:
    """A stack of W's for a constant gate. Otherwise a new gate acts at A's end, so W† grows."""
    own = gate.at(n)
    axes = spaces.axes_of(own)
    if gate.constant:
        stack = _on_system_and_ancillas(own.applied, axes, spaces, stack)
    for b, size in enumerate(spaces.scrambled):
        stack = _on_bath(haar_unitaries(rng, len(stack), size), b, spaces, stack)
    if not gate.constant:
        stack = _on_system_and_ancillas(dagger(own.applied), axes, spaces, stack)
    return stack


def _value(circuit: Array, observables: Observables) -> Array:
    """⟨W A W† B W C W† D⟩, or its k-fold form, for a stack of circuit unitaries W."""
    inverse = dagger(circuit)
    a_side = [circuit @ _on_system(observable.matrix, inverse) for observable in observables.a_side]
    # By the cyclic trace, the factors are D A(n) and then B C(n), where only the last B may differ.
    first = _on_system(observables.b_side[-1].matrix, a_side[0])
    second = first
    if observables.distinct > 2:
        second = _on_system(observables.b_side[0].matrix, a_side[-1])
    if observables.replicas == 1:
        return np.asarray(np.einsum("nii->n", first) / first.shape[-1])
    return mean_product(first, np.linalg.matrix_power(second, observables.replicas - 1))


def _sample_unitaries(
    gate: Gate,
    observables: Observables,
    depths: Array,
    bath: int,
    samples: int,
    seed: int,
    advance: Advance,
) -> Array:
    """A row of values for each sample."""
    spaces = Spaces(gate, bath)
    size = gate.dim * spaces.outside
    require_memory(
        "the sampled circuit",
        ENTRY_BYTES * (10 * size**2 + 3 * samples * len(depths)),
        "use states=True, a smaller bath or fewer samples",
    )
    batch = max(1, 2**16 // size**2)
    step = Work(
        8.0 * size**2 * (gate.dim * gate.ancilla_dim + 3 * sum(spaces.scrambled)), 0, 12 / batch
    )
    reading = product_work(size, 1 + observables.replicas) * (len(depths) / batch)
    require_time(
        "the sampled circuit",
        (step * float(depths[-1]) + reading).seconds * samples,
        "use states=True, or fewer samples or steps",
    )
    values = np.empty((samples, len(depths)), dtype=complex)
    for start in range(0, samples, batch):
        # One stream for each batch, so that a depth's value ignores which others are asked for.
        rng = np.random.default_rng([start, seed])
        count = min(batch, samples - start)
        circuit = np.tile(np.eye(size, dtype=complex), (count, 1, 1))
        for index, (before, depth) in enumerate(itertools.pairwise([0, *depths.tolist()])):
            for n in range(before, depth):
                circuit = _one_more_step(gate, n, spaces, rng, circuit)
            whole_circuit = circuit if gate.constant else dagger(circuit)
            values[start : start + count, index] = _value(whole_circuit, observables)
        advance(count / samples)
    return values


def sample_otoc(
    gate: Gate | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    steps: ArrayLike,
    *,
    bath: int,
    samples: int,
    seed: int | None = None,
    replicas: int = 2,
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    states: bool = False,
    state: OperatorLike | None = None,
    progress: bool = False,
) -> SampledOTOC:
    """⟨(W A W† B)ᵏ⟩ for W = V_n U ⋯ V₁ U, with an independent Haar-random V on C⊗E at each step.

    With several ancillas, each has its own bath E_b and its own V on C_b⊗E_b.

    Args:
        gate, a, b, steps, replicas, c, d, state, progress: as in `otoc`.
        bath: the dimension d_E of each bath.
        samples: how many circuits to draw, at least 2.
        seed: the same seed repeats the result. With none, one is drawn and recorded.
        states: whether to apply each circuit to a vector of random phases, and never form W or U.
            That reaches 20 sites, and adds a scatter of about 1/√(D d_C d_E) to each sample.

    Returns:
        A `SampledOTOC`, whose arrays have the shape of `steps`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> drawn = circuit.sample_otoc(gate, x, z, 5, bath=4, samples=100, seed=0, states=True)
    >>> bool(abs(drawn.mean - circuit.otoc(gate, x, z, 5, bath=4).full) < 4 * drawn.stderr)
    True
    """
    gate = as_gate(gate)
    observables = Observables.check(gate, a, b, c, d, replicas)
    if isinstance(bath, str):
        raise ValueError(f"sampling needs a finite bath: a whole number d_E, got {bath!r}")
    bath = whole("bath", bath)
    samples = whole("samples", samples, 2)
    seed = as_seed(seed)
    wanted = as_steps(steps)
    bath_for(gate, bath)
    depths = np.unique(wanted)
    inputs: dict[str, Any] = {"bath": bath}
    with progress_bar(progress, "sampling") as advance:
        if states:
            factor = None if state is None else state_on(gate, state)
            values, error = sample_states(
                gate, observables, factor, depths, bath, samples, seed, advance
            )
            if observables.real and state is None:
                values.imag = 0  # the trace is real, so this part is all noise
            inputs |= {"states": True} | ({} if factor is None else {"state": describe(factor)})
        else:
            observables = observables.in_state(state, gate)
            error = np.zeros(())
            values = _sample_unitaries(gate, observables, depths, bath, samples, seed, advance)
    mean, stderr = mean_and_stderr(values)
    mean, stderr = (
        pick(x, depths, wanted, observables.scale) for x in (mean, np.maximum(stderr, error))
    )
    return SampledOTOC(
        mean,
        stderr,
        seed,
        wanted,
        samples,
        inputs={**gate.record, **observables.record(), **inputs},
    )
