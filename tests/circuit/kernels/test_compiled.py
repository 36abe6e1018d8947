"""The compiled loops and the other fast forms, each against its numpy or its plain form."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import (
    assert_close,
    assert_within,
    chain,
    dense,
    hermitian,
    operator,
    operators,
    plant,
    random_model,
    rngs,
)
from threadpoolctl import threadpool_limits

import circuit
import continuum
from circuit.evolution._generators import Bounds
from circuit.evolution._planning import _streamed, plan_paths
from circuit.evolution._series_path import StreamedPath
from circuit.evolution._states import Propagator
from circuit.kernels._real_form import CompiledRecurrence, PlaneRecurrence, RealForm
from circuit.methods._convolution import open_values
from circuit.methods._interpolation import interpolated
from circuit.operators._conversion import is_hermitian
from circuit.operators._observables import Observables
from circuit.runtime._costs import Work
from circuit.runtime._progress import silent
from circuit.runtime._results import Values
from continuum._formula import integrand
from continuum._lindbladian import Lindbladian, lindbladian
from continuum.methods._integrands import Integrand, SharedIntegrand, TwoLevelIntegrand
from continuum.methods._replicated import replica_values


def sparse_hermitian(rng, dim, kind):
    x = hermitian(rng, dim) * (rng.random((dim, dim)) < rng.uniform(0.02, 0.3))
    x = {
        "real": x.real,
        "imaginary": 1j * x.imag,
        "complex": x,
        "diagonal": np.diag(rng.normal(size=dim)),
    }[kind]
    return sp.csr_array(x + x.conj().T)


KINDS = st.sampled_from(["real", "imaginary", "complex", "diagonal"])


@given(rngs, st.sampled_from([13, 40, 67, 264]), KINDS, st.lists(KINDS, max_size=3), st.booleans())
def test_the_kernel_is_the_numpy_form_and_the_plain_one(rng, dim, kind, jump_kinds, packed):
    h, *jumps = (sparse_hermitian(rng, dim, k) for k in (kind, *jump_kinds))
    generator = Lindbladian(circuit.Model(h, jumps)).adjoint()
    form = RealForm(generator.effective, generator.mask, generator.jumps)
    x, y = ((hermitian if packed else operator)(rng, dim) for _ in range(2))
    expected = 0.7 * lindbladian(-dense(h), [*map(dense, jumps)], x) - 0.3 * x + 1.1 * y
    for step in (PlaneRecurrence(form, packed), CompiledRecurrence(form, packed)):
        with threadpool_limits(2):
            found = step(step.packed(x), step.packed(y), step.packed(0 * x), 0.7, -0.3, 1.1)
        assert_close(step.unpacked(found), expected, 1e-13)


@given(rngs, KINDS, st.integers(1, 5))
def test_the_kernel_for_states_is_the_matrix_exponential(rng, kind, columns):
    h, states = sparse_hermitian(rng, 70, kind), operator(rng, 70)[:, :columns]
    evolve = Propagator(h, 3.0)
    plain = evolve(states, 3.0)
    evolve.expect(Work(1e20), threaded=True)
    assert_close(evolve(states, 3.0), plain, 1e-13)
    exact = expm(-3j * dense(h)) @ states
    assert_close(plain @ plain.conj().T, exact @ exact.conj().T, 1e-13)


def test_a_small_job_does_not_load_numba():
    code = "import sys, otoclab; otoclab.study('ising', sites=4).converge(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert {"numba", "scipy.fft"}.isdisjoint(loaded.stdout.split())


@pytest.mark.parametrize(
    ("jumps", "a", "form"),
    [
        (["0.8*X5"], "Y5 + 0.3", TwoLevelIntegrand),
        (["0.7*Y2*X3*Z5 + 0.2"], "X3 + Z1", TwoLevelIntegrand),
        (["0.3*X5 + 0.4*Y5"], "Z5*X4", TwoLevelIntegrand),
        (["0.3*(1 + X1)*(1 + Z2)"], "Y1", TwoLevelIntegrand),
        (["0.3*X5 + 0.4*X4"], "Z5", Integrand),
        (["0.3*Z1", "0.5*Z3", "0.2*Z2*Z5 + 0.1*Z4"], "Y3 + 0.3", SharedIntegrand),
        (["0.3*Z1", "0.5*Y3 + 0.2*X3*X4", "0.2*X5"], "Z3 + 0.3", SharedIntegrand),
        (["0.3*Z1", "0.5*Y3 + 0.2*X3*X4", "0.2*X5", "0.4*Y1"], "Sp3 + 0.3j", SharedIntegrand),
    ],
)
@pytest.mark.parametrize("compiled", [False, True])
def test_each_integrand_is_the_plain_one(jumps, a, form, compiled, monkeypatch):
    if compiled:
        monkeypatch.setattr("circuit.runtime.costs.COMPILED_ENTRIES", 0)
        monkeypatch.setattr("circuit.runtime.costs.CACHED_DIMS", [32])
        monkeypatch.setattr("circuit.runtime.costs.COMPILED_DIM", 0)
    h = chain(5).hamiltonian + circuit.pauli("0.4*X[i]*Y[i+1]", 5)
    model = circuit.Model(h, [circuit.pauli(jump, 5) for jump in jumps])
    a, b = circuit.pauli(a, 5), circuit.pauli("Y4 + X5*Z3 + 0.2", 5)
    extra = {} if is_hermitian(a) else {"c": b, "d": a}
    used = set()
    plant(
        monkeypatch, open_values, lambda *x, honest=open_values: used.add(type(x[2])) or honest(*x)
    )
    found = continuum.otoc(model, a, b, 1.3, **extra)
    assert used == {form}
    points, weights = np.polynomial.legendre.leggauss(50)
    s = 1.3 * (points + 1) / 2
    a_s, c_s = (continuum.evolve(model, x, s) for x in (a, extra.get("c", a)))
    b_u, d_u = (continuum.evolve(model, x, 1.3 - s, adjoint=True) for x in (b, extra.get("d", b)))
    expected = 0.65 * weights @ integrand([*map(dense, model.jumps)], a_s, b_u, c_s, d_u)
    assert_within(found.correction, expected, found.error + 1e-13)


@pytest.mark.parametrize("a", ["Y5 + 0.3", "Sp5 + Z2"])
@pytest.mark.parametrize("times", [6.0, [0, 0.4, 3, 5]])
def test_a_streamed_series_gives_the_stored_values(a, times, monkeypatch, two_cores):
    arguments = (circuit.pauli(a, 5), circuit.pauli("X1 + 0.2", 5))

    def results():
        steps = np.rint(np.multiply(times, 1e5))
        return continuum.otoc(chain(5), *arguments, times), circuit.otoc(
            chain(5).gate(1e-5), *arguments, steps, engine="deep"
        )

    stored, moved = results(), continuum.evolve(chain(5), arguments[0], times)
    plant(monkeypatch, plan_paths, lambda *given: replace(_streamed(*given, 64), batch=7, held=10))
    for found, expected in zip(results(), stored, strict=True):
        assert_within(found.full, expected.full, found.error + expected.error)
    assert_close(continuum.evolve(chain(5), arguments[0], times), moved, 1e-12)


@pytest.mark.parametrize(("replicas", "tol"), [(2, 1e-4), (2, 1e-10), (3, 1e-6)])
def test_a_dense_grid_is_interpolated_within_its_error(replicas, tol, monkeypatch):
    monkeypatch.setattr("continuum.methods._choice.MAX_REPLICATED", 0)
    rng = np.random.default_rng(replicas)
    model, (a, b), times = random_model(rng, 2), operators(rng, 2, 2), np.linspace(0.3, 7, 2001)
    found = continuum.otoc(model, a, b, times, replicas=replicas, tol=tol)
    assert len(set(found.error)) == 1
    exact = replica_values(
        model, Observables.check(model, a, b, replicas=replicas), "infinite", times, silent
    )
    assert_within(found.full, exact.reduced + exact.correction, found.error + exact.error)


@pytest.mark.parametrize("speed", [14, 500])
def test_what_the_first_nodes_do_not_resolve_is_refined_or_computed(speed):
    def compute(times, tol, advance):
        return Values(np.exp(1j * speed * times), 0j * times, 0 * times)

    times = np.linspace(0, 4, 300)
    found = interpolated(compute, Bounds(2, False, 1.0, 0.0, Work()), times, 1e-9, silent)
    assert_within(found.reduced, np.exp(1j * speed * times), found.error)
    assert found.error.any() == (speed == 14)


def test_one_streamed_value_evolves_a_once_and_b_twice(monkeypatch):
    runs, honest = [], StreamedPath._segment
    monkeypatch.setattr(StreamedPath, "_segment", lambda *x: runs.append(x[1]) or honest(*x))
    plant(monkeypatch, plan_paths, lambda *given: _streamed(*given, 56))
    continuum.otoc(chain(5), circuit.pauli("Z4", 5), circuit.pauli("Z1", 5), 5.0, tol=1e-6)
    assert len(runs) == 3 * (max(runs) + 1) - 1 >= 11
