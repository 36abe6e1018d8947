"""Correlators of a closed system: exact, or from random states."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuit import Model
from circuit.numerics import (
    EigenPropagator,
    Propagator,
    closed_values,
    closed_work,
    mean_and_stderr,
    unitary_bytes,
)
from circuit.operators import Observables, describe
from circuit.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    ComplexArray,
    OperatorLike,
    RealArray,
    Result,
    Work,
    as_seed,
    as_times,
    cores,
    curve_table,
    held_bytes,
    pick,
    product_work,
    progress_bar,
    require_memory,
    require_time,
    whole,
)

_BATCH = 2  # random states evolved together
_MAX_THREADS = 8


@dataclass(frozen=True, eq=False, repr=False)
class ClosedCorrelator(Result):
    """⟨(A(t) B)ᵏ⟩ in a closed system. An exact result has no `samples`, and a `stderr` of 0.

    `error` is the round-off, which matters only beside a `stderr` of 0.
    """

    mean: ComplexArray
    stderr: RealArray
    error: RealArray
    times: RealArray
    samples: int | None
    seed: int | None

    def summary(self) -> str:
        how = "exact" if self.samples is None else f"{self.samples} states, seed {self.seed}"
        table = curve_table(["time", "mean", "stderr"], [self.times, self.mean, self.stderr])
        return f"closed system, {how}\n{table}"


def _propagator(
    model: Model, ends: Array, samples: int, replicas: int
) -> Propagator | EigenPropagator:
    series, passes = Propagator(model.hamiltonian, ends[-1]), 2 * (replicas - 1)
    mean_pass = series.work(float(ends.mean()), _BATCH) * passes + series.work(0, 2 * _BATCH)
    work = (series.work(ends[-1], 2 * _BATCH) + mean_pass * len(ends)) * (samples / _BATCH)
    series.expect(work, threaded=samples <= _BATCH)
    seconds = work.seconds
    step = Work(16.0 * model.dim**2 * (2 + passes), 0, 10) * (len(ends) * samples)
    direct = (product_work(model.dim, 10) + step).seconds
    small = direct < seconds and unitary_bytes(model.dim, 1) <= held_bytes()
    require_time(
        "the random states", direct if small else seconds, "use fewer samples or a shorter time"
    )
    return EigenPropagator(*model.eigensystem) if small else series


def _random_state_values(
    evolve: Propagator | EigenPropagator,
    observables: Observables,
    ends: Array,
    samples: int,
    seed: int,
    advance: Advance,
) -> Array:
    """⟨ψ|A(t) B A(t) B|ψ⟩ or ⟨ψ|A(t) B|ψ⟩, a row for each state ψ of random phases."""
    a, b = (u.operator / (u.norm or 1.0) for u in observables.a_side + observables.b_side)
    a_dagger = a.conj().T
    cost = (ends + ends.mean() / 4 + 1e-300) / samples
    cost /= cost.sum() * samples
    stopped = threading.Event()

    def batch(first: int) -> Array:
        count = min(_BATCH, samples - first)
        phases = np.random.default_rng([first, seed]).random((observables.dim, count))
        psi = np.exp(2j * np.pi * phases)
        pair = np.hstack([psi, b @ psi])
        values = np.empty((count, len(ends)), dtype=complex)
        for index, gap in enumerate(np.diff(ends, prepend=0)):
            if stopped.is_set():
                break
            pair = evolve(pair, -gap)
            bra, ket = pair[:, :count], a @ pair[:, count:]
            if observables.replicas == 2:
                back = evolve(np.hstack([a_dagger @ bra, ket]), ends[index])
                bra, ket = back[:, :count], b @ back[:, count:]
            values[:, index] = np.einsum("is,is->s", bra.conj(), ket) / observables.dim
            advance(count * cost[index])
        return values

    with ThreadPoolExecutor(min(cores(), _MAX_THREADS)) as pool:
        try:
            return np.vstack(list(pool.map(batch, range(0, samples, _BATCH))))
        finally:
            stopped.set()


def _closed(
    replicas: int,
    operators: tuple[OperatorLike, OperatorLike, OperatorLike],
    times: ArrayLike,
    samples: int | None,
    seed: int | None,
    progress: bool,
) -> ClosedCorrelator:
    model = Model(operators[0])
    observables = Observables.check(model, *operators[1:], replicas=replicas)
    wanted = as_times(times)
    ends = np.unique(wanted)
    if samples is None:
        advice = "give samples=16 or so, to use random states"
        require_memory("the exact result", unitary_bytes(model.dim, len(ends)), advice)
        require_time(
            "the exact result", closed_work(model.dim, len(ends), replicas).seconds, advice
        )
        mean, _, error = closed_values(model.eigensystem, 0.0, observables, ends)
        stderr, seed = np.zeros(len(ends)), None
    else:
        samples, seed = whole("samples", samples, 2), as_seed(seed)
        entries = 16.0 * _BATCH * _MAX_THREADS * model.dim + 3.0 * samples * len(ends)
        require_memory("the random states", ENTRY_BYTES * entries)
        evolve = _propagator(model, ends, samples, observables.replicas)
        with progress_bar(progress, "random states") as advance:
            values = _random_state_values(evolve, observables, ends, samples, seed, advance)
        if observables.hermitian:
            values.imag = 0  # the trace is real, so this part is all noise
        mean, stderr = mean_and_stderr(values)
        error = 2 * observables.replicas * evolve.error(ends, np.arange(1.0, len(ends) + 1))
    mean, stderr, error = (pick(x, ends, wanted, observables.scale) for x in (mean, stderr, error))
    inputs = {"hamiltonian": describe(model.hamiltonian), **observables.record()}
    return ClosedCorrelator(mean, stderr, error, wanted, samples, seed, inputs=inputs)


def closed_otoc(
    hamiltonian: OperatorLike,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> ClosedCorrelator:
    """⟨A(t) B A(t) B⟩ with A(t) = e^{−iHt} A e^{iHt}.

    Exact when `samples` is None. Otherwise the trace is estimated from that many random states,
    each with an error of about 1/√D, and only vectors of length D are held.
    """
    return _closed(2, (hamiltonian, a, b), times, samples, seed, progress)


def closed_correlator(
    hamiltonian: OperatorLike,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> ClosedCorrelator:
    """⟨A(t) B⟩, in the same two ways as `closed_otoc`."""
    return _closed(1, (hamiltonian, a, b), times, samples, seed, progress)
