"""Peak memory, and the largest chain that each method reaches. Each row is a new process."""

import os

import numpy as np
from measure import in_new_process

import circuit
import continuum
import otoclab

HEADER = ["work", "sites", "time", "peak memory", "stated error", "target"]


def stepped(sites, dt, steps, engine="auto"):
    study = otoclab.study("ising", sites=sites)
    return circuit.otoc(study.model.gate(dt), study.a, study.b, steps, engine=engine).error.max()


def formula(sites, times):
    study = otoclab.study("ising", sites=sites)
    return continuum.otoc(study.model, study.a, study.b, times).error.max()


def closed(sites):
    study = otoclab.study("ising", sites=sites)
    result = continuum.closed_otoc(study.model.hamiltonian, study.a, study.b, 5, samples=8, seed=0)
    return result.stderr


def _rows(cases):
    for work, limit, function, sites, *arguments in cases:
        seconds, peak, error = in_new_process(function, sites, *arguments)
        target = f"{limit} GB: {'met' if peak < limit * 1e9 else 'MISSED'}" if limit else ""
        yield [work, str(sites), f"{seconds:.3g} s", f"{peak / 1e9:.2f} GB", f"{error:.0e}", target]


def rows():
    cases = [
        ("formula, t = 5", 4, formula, 10, 5),
        ("circuit, t = 5, n = 1e6", 4, stepped, 10, 5e-6, 10**6),
        ("closed chain, t = 5, 8 states", 2, closed, 16),
    ]
    for n in (2000, 20_000):
        cases.append((f"`factored`, n = {n}", None, stepped, 6, 1e-3, n, "factored"))
    for t in (20, 200):
        cases.append((f"`deep`, t = {t}, Δt = 1e-6", None, stepped, 7, 1e-6, t * 10**6, "deep"))
    for t, count in ((20, 10), (20, 1000), (200, 10)):
        cases.append((f"formula, {count} times to {t}", None, formula, 7, np.linspace(0, t, count)))
    return _rows(cases)


def reach():
    """The most sites that `estimate` allows in 14 GB, at a depth that ends in minutes."""
    os.environ["OTOCLAB_MEMORY_GB"] = "14"
    cases = []
    for engine, dt, steps in (
        ("dense", 0.005, 1000),
        ("tensor", 0.005, 10),
        ("factored", 0.005, 10),
        ("deep", 1e-7, 10**6),
    ):
        gates = ((n, otoclab.study("ising", sites=n).model.gate(dt)) for n in range(2, 14))
        sites = max(n for n, gate in gates if circuit.estimate(gate, steps)[engine].fits)
        work = f"`{engine}`, {steps} steps of {dt:g}"
        cases.append((work, None, stepped, sites, dt, steps, engine))
    return _rows(cases)
