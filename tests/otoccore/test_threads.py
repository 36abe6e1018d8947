"""The parallel branches, run in parallel."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from support import assert_close, chain, plant
from threadpoolctl import threadpool_info, threadpool_limits

import circuit
import continuum
from otoccore.methods._collocation import _Solver
from otoccore.runtime import _threads, cores, in_turn, shared_cores, slices

A, B = circuit.pauli("Sp5 + Z6", 6), circuit.pauli("Y6 + 0.3*X1", 6)
JOBS = {
    "two grids": lambda: continuum.otoc(chain(6), A, B, 0.5, replicas=3, tol=1e-6).full,
    "sources": lambda: circuit.otoc(chain(6).gate(0.1), A, B, 20, replicas=3).full,
    "series and nodes": lambda: continuum.otoc(chain(6), A, B, [1, 2]).full,
    "states": lambda: (
        circuit.sample_otoc(
            chain(6).gate(0.1), A, B, 9, bath=16, samples=6, seed=0, states=True
        ).mean
    ),
    "closed": lambda: (
        continuum.closed_otoc(  # on fewer sites, threads would not pay
            *(circuit.terms(x, 11) for x in ("Z[i]*Z[i+1] + X[i]", "Z3", "X1")),
            0.5,
            samples=4,
            seed=0,
        ).mean
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_two_cores_give_what_one_gives(name, two_cores, monkeypatch):
    with threadpool_limits(1):
        expected = JOBS[name]()
    workers, arrived, before = set(), threading.Event(), threadpool_info()

    def watched(function, parts):
        def both(part):
            workers.add(threading.get_ident())
            if len(workers) > 1:
                arrived.set()
            elif not isinstance(parts, list):  # it is shared, so let the helper take a part
                arrived.wait(0.1)
            function(part)

        in_turn(both, parts)

    plant(monkeypatch, in_turn, watched)
    assert_close(JOBS[name](), expected, 1e-13)
    assert len(workers) > 1
    assert threadpool_info()[: len(before)] == before


def test_ctrl_c_ends_the_other_solution_of_the_hierarchy(two_cores, monkeypatch):
    outcomes, started, honest = [], threading.Event(), _Solver.__call__

    def solve(*arguments):
        if threading.current_thread() is threading.main_thread():
            started.wait(30)
            signal.raise_signal(signal.SIGINT)
        started.set()
        try:
            outcomes.append(honest(*arguments))
        except CancelledError:
            outcomes.append("stopped")
            raise

    monkeypatch.setattr(_Solver, "__call__", solve)
    with pytest.raises(KeyboardInterrupt):
        continuum.otoc(chain(6), A, B, 30, replicas=4)
    assert outcomes == ["stopped"]


def test_an_error_in_a_helper_is_raised(two_cores):
    meeting = threading.Barrier(2)

    def fail(part):
        meeting.wait(30)
        if threading.current_thread() is not threading.main_thread():
            raise ArithmeticError

    with pytest.raises(ArithmeticError), shared_cores(True) as each:
        each(fail, slices(2, 1))


def printed_by(code, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout


def test_a_users_thread_outlives_the_main_thread(monkeypatch):
    code = """
import threading, continuum, otoclab
def work():
    threading.main_thread().join()
    s = otoclab.study("ising", sites=6, a="Z1")
    print(continuum.otoc(s.model, s.a, s.b, 0.1, replicas=3).full.real.round(2))
    print(continuum.closed_otoc(s.model.hamiltonian, s.a, s.b, 0, samples=8).mean.real.round(9))
    print(otoclab.sweep("qubit", {"p": [1]}, out="o").points[0].status)
threading.Thread(target=work).start()
"""
    expected = continuum.otoc(chain(6, 1), *[circuit.pauli("Z1", 6)] * 2, 0.1, replicas=3).full
    assert printed_by(code, monkeypatch).split() == [f"{expected.real:.2f}", "1.0", "converged"]


def test_a_sweep_on_threads_gives_the_users_blas_back(monkeypatch):
    code = """
import otoclab, scipy.linalg, threadpoolctl
from distributed import LocalCluster
before = threadpoolctl.threadpool_info()
options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
with LocalCluster(processes=False, protocol="tcp", n_workers=1, **options) as cluster:
    otoclab.sweep("qubit", {"p": [1, 2, 3, 4]}, out="o", scheduler=cluster)
print(threadpoolctl.threadpool_info() == before)
"""
    assert printed_by(code, monkeypatch) == "True\n"


def test_a_blas_that_cannot_be_seen_leaves_the_cores(monkeypatch):
    monkeypatch.setattr(_threads, "_blas", lambda: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(6), raising=False)
    for name in _threads.THREAD_SETTINGS:
        monkeypatch.delenv(name, raising=False)
    assert cores() == 6
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "3")
    assert cores() == 3


class LikeMkl(threading.local):
    """Its limit belongs to each thread."""

    num_threads = 2

    @property
    def lib_controllers(self):
        return [self]

    @contextmanager
    def limit(self, limits):
        before, self.num_threads = self.num_threads, limits
        yield
        self.num_threads = before


def test_a_limit_for_each_thread_is_set_in_each(two_cores, monkeypatch):
    blas, meeting, seen = LikeMkl(), threading.Barrier(2), []
    monkeypatch.setattr(_threads, "_blas", lambda: blas)
    with shared_cores(True) as each:
        each(lambda _: (meeting.wait(30), seen.append((blas.num_threads, cores()))), slices(2, 1))
    assert (seen, blas.num_threads) == ([(1, 1), (1, 1)], 2)
