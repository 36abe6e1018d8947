"""The choice among the methods, and what lies above them."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from support import (
    MINUS,
    ONE,
    PLUS,
    X,
    Z,
    assert_close,
    assert_within,
    by,
    chain,
    operators,
    plant,
    random_model,
)

import circuit
import continuum
from continuum.methods import limit_job
from continuum.methods._interpolation import plan_interpolated
from otoccore.evolution import Bounds, Reading, plan_paths
from otoccore.evolution._series_path import StreamedPath
from otoccore.kernels import Recurrence
from otoccore.methods import QUADRATURE, Job, Method
from otoccore.operators import Observable, Observables
from otoccore.runtime import Plan, Values, Work, forcing, silent
from otoccore.time import CONSTANT


@pytest.mark.parametrize(
    ("sites", "gamma", "times", "options", "method"),
    [
        (5, 0, 1, {}, "evolution, eigenvectors"),
        (5, 1, 1, {"replicas": 1}, "evolution, stored series, numpy kernel"),
        (5, 1, 1, {}, "quadrature, two-level integrand, stored series, numpy kernel"),
        (1, 1e-6, 1e4, {}, "doubling"),
        (4, 1, 1, {"replicas": 3}, "hierarchy"),
        (1, 1, np.arange(0, 2000, 100), {"replicas": 3}, "replicated matrix"),
    ],
)
def test_the_result_says_what_ran(sites, gamma, times, options, method):
    a, b = circuit.pauli("Y[L]", sites), circuit.pauli("X1", sites)
    result = continuum.otoc(chain(sites, gamma), a, b, times, **options)
    assert result.method == method
    assert method in str(result)


def test_forcing_what_is_not_offered_is_an_error():
    with pytest.raises(LookupError, match="doubling"), forcing("doubling"):
        continuum.otoc(chain(1), X, Z, 1, replicas=3)


@pytest.mark.parametrize("times", [2.0, np.linspace(0, 2, 200)])
def test_the_plan_that_was_costed_is_the_one_that_runs(times, monkeypatch):
    plans = []
    plant(monkeypatch, plan_paths, lambda *x, honest=plan_paths: plans.append(x) or honest(*x))
    continuum.otoc(chain(5), circuit.pauli("Z4", 5), circuit.pauli("Z1", 5), times, tol=1e-6)
    assert len(plans) == 1


def test_a_method_is_offered_only_the_dynamics_that_it_rests_on():
    job = limit_job(chain(1), [Observables.check(None, X, Z)], 1.0, "infinite", 1e-8)
    assert not QUADRATURE.missing(job)
    job.dynamics.properties -= {CONSTANT}
    assert QUADRATURE.missing(job) == CONSTANT


@pytest.mark.parametrize("name", ["squared matrix", "stored series", "streamed series"])
def test_a_path_takes_no_shortcut_that_needs_a_unital_map(name):
    """Amplitude damping takes Z to −1, which is all trace."""
    loss = PLUS @ MINUS
    matrix = np.kron(PLUS, PLUS) - (np.kron(loss, ONE) + np.kron(ONE, loss)) / 2
    bounds = Bounds(2, False, 0.5, 1.5, Work(), growth=0.5)
    step = Recurrence(lambda x: (matrix @ x.ravel()).reshape(2, 2), False)
    generator = mock.Mock(
        bounds=bounds,
        noise=1e-15,
        norm_ratio=2**0.5,
        matrix=lambda: matrix,
        recurrence=lambda *_: step,
    )
    with forcing(name):
        path = plan_paths(bounds, 90.0, 1e-12, Reading(1, 2)).run(Observable(Z), generator)
    for time in np.array([[5.0], [90.0]]):
        assert_within(
            path.end(time[0]),
            np.diag([2 * np.exp(-time[0]) - 1, -1]),
            path.truncation + path.rounding(time),
        )


@pytest.mark.parametrize("a", ["Y5 + 0.3", "Sp5 + Z2"])
@pytest.mark.parametrize("times", [6.0, [0, 0.4, 3, 5]])
def test_a_streamed_series_gives_the_stored_values(a, times, monkeypatch, two_cores):
    arguments, steps = (
        (circuit.pauli(a, 5), circuit.pauli("X1 + 0.2", 5)),
        np.rint(np.multiply(times, 1e5)),
    )

    def results():
        deep = circuit.otoc(chain(5).gate(1e-5), *arguments, steps, engine="deep")
        return continuum.otoc(chain(5), *arguments, times), deep

    stored, moved = results(), continuum.evolve(chain(5), arguments[0], times)
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "0.002")  # so that it takes few positions at a time
    with forcing("streamed series"):
        streamed = results()
        assert_close(continuum.evolve(chain(5), arguments[0], times), moved, 1e-12)
    for found, expected in zip(streamed, stored, strict=True):
        assert_within(found.full, expected.full, found.error + expected.error)


def test_one_streamed_value_evolves_a_once_and_b_twice(monkeypatch):
    runs, honest = [], StreamedPath._run_segment
    monkeypatch.setattr(StreamedPath, "_run_segment", lambda *x: runs.append(x[1]) or honest(*x))
    with forcing("streamed series"):
        continuum.otoc(chain(5), circuit.pauli("Z4", 5), circuit.pauli("Z1", 5), 8.0, tol=1e-6)
    assert len(runs) == 3 * (max(runs) + 1) - 1 >= 11


@pytest.mark.parametrize(
    ("method", "tol"), [("quadrature", 1e-4), ("quadrature", 1e-10), ("hierarchy", 1e-6)]
)
def test_a_dense_grid_is_interpolated_within_its_error(method, tol):
    k, other = (2, "doubling") if method == "quadrature" else (3, "replicated state")
    rng = np.random.default_rng(k)
    arguments = (random_model(rng, 2), *operators(rng, 2, 2), np.linspace(0.3, 7, 2001))
    found, exact = (
        by(name, continuum.otoc, *arguments, replicas=k, tol=tol) for name in (method, other)
    )
    assert ("interpolated" in found.method, "interpolated" in exact.method) == (True, False)
    assert_within(found.full, exact.full, found.error + exact.error)


@pytest.mark.parametrize(("speed", "interpolated"), [(14, True), (500, False)])
def test_what_the_first_nodes_do_not_resolve_is_refined_or_computed(speed, interpolated):
    def plan(job):
        values = Values.with_round_off(*[np.exp(1j * speed * job.ends)] * 2, 0 * job.ends, "wave")
        return Plan("wave", Work(), 0, lambda *_: [values])

    slow, times = (
        SimpleNamespace(bounds=Bounds(2, False, 1.0, 0.0, Work()), properties={CONSTANT}),
        np.linspace(0, 4, 300),
    )
    method = Method(name="wave", plan=plan)
    (found,) = plan_interpolated(method, 1, Job(slow, times, 2, "infinite", 1e-9)).run([], silent)
    assert_within(found.reduced, np.exp(1j * speed * times), found.error)
    assert bool(found.how.interpolated_from) == interpolated
