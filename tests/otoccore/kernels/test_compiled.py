"""The compiled loops and the other fast forms, each against its numpy or its plain form."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_close,
    assert_within,
    chain,
    dense,
    hermitian,
    operator,
    rngs,
)
from threadpoolctl import threadpool_limits

import circuit
import continuum
from continuum._formula import integrand
from continuum._lindbladian import Lindbladian, lindbladian
from continuum.dynamics._integrands import Integrand, SharedIntegrand
from continuum.dynamics._two_levels import TwoLevelIntegrand
from otoccore.evolution._series_path import add_products
from otoccore.kernels import COMPILED, NUMPY, SPARSE, RealForm
from otoccore.operators import is_hermitian
from otoccore.runtime import forcing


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
    generator = Lindbladian(circuit.Model(h, jumps), -1)
    form = RealForm(generator.effective, generator.mask, generator.jumps)
    x, y = ((hermitian if packed else operator)(rng, dim) for _ in range(2))
    expected = 0.7 * lindbladian(-dense(h), [*map(dense, jumps)], x) - 0.3 * x + 1.1 * y
    for kernel in (NUMPY, COMPILED, SPARSE) if dim < 64 else (NUMPY, COMPILED):
        step = form.recurrence(packed, kernel)
        with threadpool_limits(2):
            found = step(step.packed(x), step.packed(y), step.packed(0 * x), 0.7, -0.3, 1.1)
        assert_close(step.unpacked(found), expected, 1e-13)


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
@pytest.mark.parametrize("kernel", ["numpy kernel", "compiled kernel"])
def test_each_integrand_is_the_plain_one(jumps, a, form, kernel):
    h = chain(5).hamiltonian + circuit.pauli("0.4*X[i]*Y[i+1]", 5)
    model = circuit.Model(h, [circuit.pauli(jump, 5) for jump in jumps])
    a, b = circuit.pauli(a, 5), circuit.pauli("Y4 + X5*Z3 + 0.2", 5)
    extra = {} if is_hermitian(a) else {"c": b, "d": a}
    with forcing(kernel):
        found = continuum.otoc(model, a, b, 1.3, **extra)
    assert found.method == f"quadrature, {form.name}, stored series, {kernel}"
    points, weights = np.polynomial.legendre.leggauss(50)
    s = 1.3 * (points + 1) / 2
    a_s, c_s = (continuum.evolve(model, x, s) for x in (a, extra.get("c", a)))
    b_u, d_u = (continuum.evolve(model, x, 1.3 - s, adjoint=True) for x in (b, extra.get("d", b)))
    expected = 0.65 * weights @ integrand([*map(dense, model.jumps)], a_s, b_u, c_s, d_u)
    assert_within(found.correction, expected, found.error + 1e-13)


@given(rngs, st.integers(1, 12), st.booleans())
def test_adding_products_is_the_numpy_form(rng, count, fresh):
    total, weights, rows = (rng.normal(size=s) for s in ((3, 1100), (3, count), (count, 1100)))
    weights[1] *= rng.choice([1, 1e-17])
    expected = weights @ rows + (0 if fresh else total)
    for kernel in ("numpy kernel", "compiled kernel"):
        with threadpool_limits(2):
            add_products(found := total.copy(), weights, rows, fresh, kernel)
        assert_close(found, expected, 1e-14)
