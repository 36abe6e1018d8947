"""The whole unitary circuit on A⊗C⊗E, with Haar-random gates drawn one by one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.numerics import mean_and_stderr
from circuit.operators import Observables, dagger, mean_product
from circuit.runtime import (
    ENTRY_BYTES,
    Array,
    ComplexArray,
    IntArray,
    OperatorLike,
    RealArray,
    Result,
    Work,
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
    """The mean over sampled circuits. `stderr` is that of the complex mean, both parts together."""

    mean: ComplexArray
    stderr: RealArray
    seed: int
    steps: IntArray
    samples: int

    def summary(self) -> str:
        table = curve_table(["steps", "mean", "stderr"], [self.steps, self.mean, self.stderr])
        return f"sampled OTOC, {self.samples} circuits, seed {self.seed}\n{table}"


def _haar(rng: np.random.Generator, count: int, dim: int) -> Array:
    q, r = np.linalg.qr(rng.standard_normal((count, dim, 2 * dim)).view(complex))
    diagonal = np.einsum("nii->ni", r)
    return np.asarray(q * (diagonal / abs(diagonal))[:, None, :])


def _on_system(operator: Array, stack: Array) -> Array:
    """The operator acts on the leading factors of each matrix's rows."""
    return np.asarray(operator @ stack.reshape(len(stack), len(operator), -1)).reshape(stack.shape)


def _value(circuit: Array, observables: Observables) -> Array:
    """⟨W A W† B W C W† D⟩, or its k-fold form, for a stack of circuit unitaries W."""
    inverse = dagger(circuit)
    a_side = [circuit @ _on_system(observable.matrix, inverse) for observable in observables.a_side]
    # By the cyclic trace, the factors are D A(n) and B C(n).
    first = _on_system(observables.b_side[-1].matrix, a_side[0])
    second = first
    if observables.distinct > 2:
        second = _on_system(observables.b_side[0].matrix, a_side[-1])
    if observables.replicas == 1:
        return np.asarray(np.einsum("nii->n", first) / first.shape[-1])
    return mean_product(np.linalg.matrix_power(first, observables.replicas - 1), second)


def sample_otoc(
    gate: Gate,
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
    progress: bool = False,
) -> SampledOTOC:
    """⟨(W A W† B)ᵏ⟩ for W = V_n U ⋯ V₁ U, with an independent Haar V on C⊗E at each step.

    `bath` is the dimension d_E. The same `seed` repeats the result; with none, one is drawn.
    """
    observables = Observables.check(as_gate(gate), a, b, c, d, replicas)
    if isinstance(bath, str):
        raise ValueError(f"sampling needs a finite bath: a whole number d_E, got {bath!r}")
    bath, samples, seed = whole("bath", bath), whole("samples", samples, 2), as_seed(seed)
    wanted = as_steps(steps)
    depths = np.unique(wanted)
    scrambled = gate.ancilla_dim * bath
    size = gate.dim * scrambled
    require_memory(
        "the sampled circuit",
        ENTRY_BYTES * (10 * min(size, 10**100) ** 2 + 3 * samples * len(depths)),
        "use a smaller bath or fewer samples, or the exact average circuit.otoc(..., bath=d_E)",
    )
    step = Work(
        8.0 * size**2 * (gate.dim * gate.ancilla_dim + 3 * scrambled),
        0,
        12 / max(1, 2**16 // size**2),
    )
    reading = product_work(size, 1 + observables.replicas) * (len(depths) * min(1, size**2 / 2**10))
    require_time(
        "the sampled circuit",
        (step * float(depths[-1]) + reading).seconds * samples,
        "use fewer samples or steps",
    )
    batch = max(1, 2**16 // size**2)
    values = np.empty((samples, len(depths)), dtype=complex)
    with progress_bar(progress, "sampling") as advance:
        for start in range(0, samples, batch):
            # One stream for each batch, so that a depth's value ignores which others are asked for.
            rng = np.random.default_rng([start, seed])
            count = min(batch, samples - start)
            circuit = np.tile(np.eye(size, dtype=complex), (count, 1, 1))
            for index, gap in enumerate(np.diff(depths, prepend=0)):
                for _ in range(gap):
                    rows = _on_system(gate.unitary, circuit).reshape(count, -1, scrambled, size)
                    circuit = (_haar(rng, count, scrambled)[:, None] @ rows).reshape(circuit.shape)
                values[start : start + count, index] = _value(circuit, observables)
            advance(count / samples)
    mean, stderr = (pick(x, depths, wanted, observables.scale) for x in mean_and_stderr(values))
    inputs = {**gate.record, **observables.record(), "bath": bath}
    return SampledOTOC(mean, stderr, seed, wanted, samples, inputs=inputs)
