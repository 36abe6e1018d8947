"""Peak memory, and the largest chain that each method reaches. Each row is a new process."""

import os

import numpy as np
from measure import in_new_process

import circuit
import continuum
import otoclab

HEADER = ["work", "sites", "time", "peak memory", "stated error"]


def stepped(sites, dt, steps, engine="auto"):
    study = otoclab.study("ising", sites=sites)
    return circuit.otoc(study.model.gate(dt), study.a, study.b, steps, engine=engine).error.max()


def formula(sites, times, replicas=2):
    study = otoclab.study("ising", sites=sites)
    return continuum.otoc(
        study.model, study.a, study.b, times, replicas=replicas, tol=1e-8
    ).error.max()


def ladder(sites, replicas, jumps="Z[L]"):
    result = otoclab.study("ising", sites=sites, replicas=replicas, jumps=jumps).converge()
    assert result.verdict == "converged", result
    return result.uncertainty


def decay_ladder(sites):
    jumps = [{"each": "sqrt(0.1)*Z[i]"}, {"each": "sqrt(0.1)*Sm[i]"}]
    result = otoclab.study("ising", sites=sites, jumps=jumps, convention="paper").converge()
    assert result.verdict == "converged", result
    return result.uncertainty


def driven_ladder(sites):
    result = otoclab.study("driven", sites=sites).converge()
    assert result.verdict == "converged", result
    return result.uncertainty


def decay_formula(sites, bath):
    study = otoclab.study("ising", sites=sites, jumps="Sm[L]", convention="paper")
    return continuum.otoc(study.model, study.a, study.b, 3, bath=bath, tol=1e-8).error


def open_systems():
    return _rows(
        [
            ("`converge`, decay and dephasing on every site", decay_ladder, 5),
            ("`converge driven`", driven_ladder, 4),
            ("formula, decay on one site, t = 3", decay_formula, 11, "infinite"),
            ("the echo of that model", decay_formula, 11, "echo"),
        ]
    )


def xxz(sites):
    h = "X[i]*X[i+1]/2 + Y[i]*Y[i+1]/2 + 0.4*Z[i]*Z[i+1] + cos(3.9*i)*Z[i]/2"
    study = otoclab.study("ising", sites=sites, hamiltonian=h, a="Z[L-2]", b="Z2")
    return continuum.otoc(study.model, study.a, study.b, 3, tol=1e-8).error


def charge():
    return _rows([("formula, XXZ in blocks, t = 3", xxz, 14)])


def on_states(sites, bath, steps):
    study = otoclab.study("ising", sites=sites, b="Z[L-2]")
    options = {"bath": bath, "samples": 2, "seed": 0, "states": True}
    return circuit.sample_otoc(study.model.gate(0.05), study.a, study.b, steps, **options).stderr


def two_ends(sites):
    jumps = ["Z1", "Z[L]"]
    return otoclab.study("ising", sites=sites, jumps=jumps, environments="site", a="Z[L-1]", b="Z2")


def transmons(sites):
    return otoclab.run(otoclab.study("transmons", sites=sites, environments="site")).error.max()


def limit_with_two_baths(sites):
    return otoclab.run(two_ends(sites).changed(time=5)).error.max()


def states_with_two_baths(sites):
    study = two_ends(sites)
    options = {"bath": 8, "samples": 2, "seed": 0, "states": True}
    return circuit.sample_otoc(study.model.gate(0.05), study.a, study.b, 100, **options).stderr


def baths():
    return _rows(
        [
            ('`transmons` with `"site"`, 101 times', transmons, 4),
            ("a bath at each end, 101 times to t = 5", limit_with_two_baths, 5),
            ("the same on states: two samples, d_E = 8, 100 steps", states_with_two_baths, 10),
        ]
    )


def closed(sites):
    study = otoclab.study("ising", sites=sites)
    result = continuum.closed_otoc(study.model.hamiltonian, study.a, study.b, 5, samples=8, seed=0)
    return result.stderr


def _rows(cases):
    for work, function, sites, *arguments in cases:
        seconds, peak, error = in_new_process(function, sites, *arguments)
        yield [work, str(sites), f"{seconds:.3g} s", f"{peak / 1e9:.2f} GB", f"{error:.0e}"]


def rows():
    cases = [
        ("circuit, t = 5, n = 1e6", stepped, 10, 5e-6, 10**6),
        ("closed chain, t = 5, 8 states", closed, 16),
    ]
    for n in (2000, 20_000):
        cases.append((f"`factored`, n = {n}", stepped, 6, 1e-3, n, "factored"))
    for t in (20, 200):
        cases.append((f"`deep`, t = {t}, Δt = 1e-6", stepped, 7, 1e-6, t * 10**6, "deep"))
    for t, count in ((20, 10), (20, 1000), (200, 10)):
        cases.append((f"formula, {count} times to {t}", formula, 7, np.linspace(0, t, count)))
    return _rows(cases)


def orders():
    cases = [(f"limit, k = {k}, t = 5", formula, 6, 5, k) for k in (3, 4, 6, 8, 12)]
    cases.append(("limit, k = 4, t = 5", formula, 8, 5, 4))
    return _rows([*cases, ("`converge`, k = 4", ladder, 6, 4)])


def large():
    return _rows(
        [
            ("`converge`, √0.1 Z on every site", ladder, 7, 2, {"each": "sqrt(0.1)*Z[i]"}),
            ("two samples on states, d_E = 2, 10 steps", on_states, 20, 2, 10),
            ("formula, t = 5", formula, 10, 5),
            ("formula, t = 5", formula, 12, 5),
        ]
    )


def engines():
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
        cases.append((work, stepped, sites, dt, steps, engine))
    return _rows(cases)
