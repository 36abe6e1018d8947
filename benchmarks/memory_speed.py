"""A bath with memory, and words with several times, on the paper's chain with τ = 0.5."""

import numpy as np
import references
from measure import in_new_process, race, timed

import circuit
import continuum
import otoclab

HEADER = ["work", "time", "against", "its error"]
TAU = 0.5


def chain(sites, memory=TAU):
    study = otoclab.study("ising", sites=sites, memory=memory, convention="textbook")
    return study.model, study.a, study.b


def otoc(sites, times, tol):
    return otoclab.otoc(*chain(sites), times, tol=tol)


def by_the_plain_grid(sites, time, cells_per_time):
    """Two grids, and Richardson's extrapolation."""
    model, a, b = chain(sites)
    h, a, b, *jumps = (x.toarray() for x in (model.hamiltonian, a, b, *model.jumps))
    word = 2 * [(a, time), (b, 0)]
    correlations = [lambda s: np.exp(-abs(s) / TAU) / (2 * TAU)]
    coarse, fine = (
        references.plain_grid(lambda t: h, lambda t: jumps, correlations, word, n * cells_per_time)
        for n in (1, 2)
    )
    return np.trace(4 * fine - coarse) / 3 / len(h)


def against_the_plain_grid(tol=1e-5):
    """The plain grid gets the coarsest cells that meet `tol`, found with the answer in hand."""
    exact = otoc(4, 3, tol / 100).value
    seconds, found = timed(lambda: otoc(4, 3, tol))
    for cells_per_time in (4, 6, 8, 10, 12, 16, 20):
        plain_seconds, plain = timed(lambda n=cells_per_time: by_the_plain_grid(4, 3, n))
        if abs(plain - exact) <= tol:
            break
    against = f"{plain_seconds / seconds:.1f}× faster than the plain grid, which misses by"
    against += f" {abs(plain - exact):.0e}"
    return ["4 sites, t = 3, `tol` 1e-5", f"{seconds:.2g} s", against, f"{found.error:.0e}"]


def two_folds():
    model, a, b = chain(8, memory=0)
    word = [(a, 5), (b, 0.5), (a, 4.5), (b, 0)]
    calls = [
        lambda: continuum.multitime(model, word, tol=1e-8),
        lambda: continuum.otoc(model, a, b, 5, tol=1e-8),
        lambda: continuum.otoc(model, a, b, 5, c=circuit.pauli("X7", 8), d=a, tol=1e-8),
    ]
    (seconds, found), (equal, _), (unequal, _) = race(calls, 3)
    against = f"{seconds / equal:.1f}× the OTOC's time, or {seconds / unequal:.1f}× with c and d"
    return ["two folds without memory, 8 sites", f"{seconds:.2g} s", against, f"{found.error:.0e}"]


def rows():
    otoc(2, 1, 1e-3)  # it loads scipy
    yield against_the_plain_grid()
    seconds, found = timed(lambda: otoc(2, np.linspace(0, 10, 101), 1e-4))
    yield [
        "2 sites, 101 times to 10, `tol` 1e-4",
        f"{seconds:.0f} s",
        "",
        f"{found.error.max():.0e}",
    ]
    seconds, peak, found = in_new_process(otoc, 6, 3, 1e-3)
    yield [
        "6 sites, t = 3, `tol` 1e-3",
        f"{seconds:.0f} s",
        f"{peak / 1e9:.2g} GB",
        f"{found.error:.0e}",
    ]
    (short, _), (long, found) = (timed(lambda t=t: otoc(2, t, 1e-4)) for t in (3, 30))
    against = f"{long / short:.0f}× the time of t = 3"
    yield ["2 sites, t = 30, `tol` 1e-4", f"{long:.2g} s", against, f"{found.error:.0e}"]
    yield two_folds()
