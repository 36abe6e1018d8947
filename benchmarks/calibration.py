"""Are the errors of a store that cuts honest? Small systems, with too little room on purpose.

It takes matrix products, or with --strings Pauli strings. Each value is compared with the exact
methods. It exits with 1 if more than 1% lie outside their error, or one by more than three times.
"""

import argparse
import collections
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import string_calibration
from scipy.stats import unitary_group
from threadpoolctl import threadpool_limits

import circuit
from continuum.solving import Problem, solve

HAMILTONIANS = [
    "Z[i]*Z[i+1] + sqrt(5)/2*X[i] + (sqrt(5)+5)/8*Z[i]",
    "Z[i]*Z[i+1] + X[i]",
    "(X[i]*X[i+1] + Y[i]*Y[i+1])/2 + 0.4*cos(2*i)*Z[i]",
    "(X[i]*X[i+1] + Y[i]*Y[i+1] + Z[i]*Z[i+1])/2 + h[i]*Z[i]",
    "0.6*X[i]*Y[i+1] + 0.5*h[i]*Z[i]*X[i+1] + 0.7*Y[i] + 0.3*Z[i]",
]
NOISE = ["none", "last", "last", "dephasing", "dephasing", "decay", "bonds"]
OBSERVABLES = ["Z{0}", "Z{0}", "X{0}", "Y{0}", "N{0}", "Sp{0}", "Z{0}*X{1}", "(X{0} + Z{1})/2"]
QUANTITIES = ["echo", "echo", "normalised", "normalised", "reduced", "infinite", "correlator"]
ROUNDING = 1e-6  # of the exact methods, at their tolerance


def _jumps(rng, sites):
    size = rng.choice([0.1, 0.2, 0.3, 0.6, 1.2])
    kind = str(rng.choice(NOISE))
    texts = {
        "none": [],
        "last": [f"{3 * size}*Z[L]"],
        "dephasing": [f"{size}*Z{n}" for n in range(1, sites + 1)],
        "decay": [f"{size}*Sm{n}" for n in range(1, sites + 1)],
        "bonds": [f"{size}*X{n}*Y{n + 1}" for n in range(1, sites, 2)],
    }
    return [circuit.terms(text, sites) for text in texts[kind]]


def _system(rng, sites):
    """(a model or a cycle, a last time)."""
    jumps = _jumps(rng, sites)
    kind = rng.choice(["constant"] * 4 + ["drive", "cycle", "layers", "layers"])
    if kind == "layers":
        bonds = [range(1 + n % 2, sites, 2) for n in range(4)]
        gates = [{(i, i + 1): unitary_group.rvs(4, random_state=rng) for i in x} for x in bonds]
        return circuit.Cycle([circuit.Layer(x, sites, jumps) for x in gates]), 8
    text = str(rng.choice(HAMILTONIANS))
    fields = {"h": rng.uniform(-1, 1, sites)} if "h[i]" in text else {}
    h = circuit.terms(text, sites, **fields)
    field = circuit.terms("X[i]", sites)
    if kind == "drive" and sites < 8:
        omega = rng.uniform(1, 6)
        driven = [h, [field, lambda t: 0.7 * np.cos(omega * t)]]
        return circuit.Model(driven, jumps, convention="textbook"), 2
    if kind == "cycle" and sites < 9:
        pieces = [circuit.Model(x, jumps, convention="paper") for x in (h, 0.8 * field)]
        return circuit.Cycle(list(zip(pieces, (0.75, 0.25), strict=True))), 4
    return circuit.Model(h, jumps, convention="paper"), rng.choice(
        [2, 4, 4, 6] if sites < 9 else [2, 3]
    )


def draw(seed):
    """(the quantity, the arguments of `otoc`, its options, those of the store)."""
    rng = np.random.default_rng([20, seed])
    quantity = str(rng.choice(QUANTITIES))
    sites = int(
        rng.choice([6, 6, 7, 7, 8] if quantity == "infinite" else [6, 6, 7, 7, 7, 8, 8, 8, 9, 10])
    )
    system, time = _system(rng, sites)
    texts = [str(rng.choice(OBSERVABLES)), str(rng.choice(OBSERVABLES[:4]))]
    places = rng.integers(1, sites, 2)
    a, b = (circuit.terms(x.format(n, n + 1), sites) for x, n in zip(texts, places, strict=True))
    options = {"bath": quantity}
    if quantity == "normalised":
        options = {"bath": "echo", "normalised": True}
    elif quantity == "correlator":
        options = {"replicas": 1}
    if rng.random() < 0.25 and sites < 9:
        options["state"] = "".join(rng.choice([*"0101+-r"], sites))
    times = time * np.arange(1, 9) / 8 if quantity != "infinite" else time * np.array([0.5, 1])
    bond = int(rng.choice([4, 6, 8, 12] if quantity == "infinite" else [4, 6, 8, 12, 16, 24, 32]))
    return quantity, (system, a, b, times), options, {"max_bond": bond}


def case(draw, seed):
    """(its name in the table, each value's miss, its stated error)."""
    quantity, (system, a, b, times), options, limit = draw(seed)
    options["wants_reduced"] = "max_bond" in limit  # on a lattice it would double the time
    found = solve(Problem.of(system, [[a]], b, times, tol=1e-3, **options, **limit))
    try:
        exact = solve(Problem.of(system, [[a]], b, times, tol=ROUNDING, **options))
    except ValueError as error:
        if "normalisation" not in str(error):
            raise
        return quantity, np.empty(0), np.empty(0)  # it has decayed too far for an exact value
    miss = abs(found.full - exact.full)
    if options["wants_reduced"]:
        miss = np.maximum(miss, abs(found.reduced - exact.reduced))
    return quantity, miss[0], (found.error + exact.error)[0]


def prepare():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    threadpool_limits(1)
    warnings.simplefilter("ignore", circuit.AccuracyWarning)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", "--chains", type=int, default=300)
    parser.add_argument("--strings", action="store_true")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.models)
    one_case = partial(case, string_calibration.draw if options.strings else draw)
    ratios = collections.defaultdict(list)
    with ProcessPoolExecutor(initializer=prepare) as pool:
        for seed, (quantity, miss, error) in zip(seeds, pool.map(one_case, seeds), strict=True):
            for name in (quantity, "all"):
                ratios[name] += list(zip(miss / error, error, strict=True))
            if (miss > error).any():
                print(f"seed {seed}, {quantity}: {(miss / error).max():.2f} times", flush=True)
    print("kind          values  outside  worst  median miss/error  error below 0.05")
    for name, found in sorted(ratios.items()):
        ratio, error = np.transpose(found)
        outside = np.mean(ratio > 1)
        print(
            f"{name:13} {len(ratio):6} {outside:8.2%} {ratio.max():6.2f} {np.median(ratio):18.3f} "
            f"{np.mean(error < 0.05):17.0%}"
        )
    ratio, _ = np.transpose(ratios["all"])
    return int(np.mean(ratio > 1) > 0.01 or ratio.max() > 3)


if __name__ == "__main__":
    sys.exit(main())
