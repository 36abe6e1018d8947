"""How often a sampled value lies within one, two and three of its errors of the exact one.

The models come from every family of the campaign, as matrices and as terms. Two more families have
noise so weak that the samples may hold no jump, and a normalisation that is nearly lost.
"""

import argparse
import collections
import contextlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from bond_families import Call, as_terms, choices_of_sites, first_call, on_a_chain
from campaign import FAMILIES, prepare

import circuit
import continuum
from continuum.solving import Problem, Sampling, best_plan
from otoccore.runtime import costs

SAMPLES = 64
MOST_STATES = 16
MOST_SECONDS = 0.4  # by the forecast; a model that needs more is run to an earlier time
BORROWED = [name for name in FAMILIES if name not in ("bonds", "cones", "words", "memories")]
KINDS = [*BORROWED, *["weak noise", "lost normalisation"] * 2]


def own_call(rng, kind):
    def draw(*texts):
        return circuit.terms(str(rng.choice(texts)), 2)

    weak = kind == "weak noise"
    size = 10 ** rng.uniform(-2, -0.7) if weak else 1.0
    jumps = [size * draw("Z1", "X2", "Sm1", "Sm2") for _ in range(2)]
    h = draw("Z1*Z2 + X1 + 0.7*X2", "Z1*Z2", "X1*Y2 + Z1")
    model = circuit.Model(h, jumps, environments="separate", convention="textbook")
    options = {"bath": "echo", "normalised": True}
    if weak:
        options = {"bath": str(rng.choice(["echo", "reduced", "infinite", "fresh"]))}
    options["state"] = rng.choice([None, "00", "+1"])
    return Call(model, draw("X2", "Z2"), draw("X1", "Z1"), rng.uniform(0.2, 1.5, 2), options)


def borrowed_call(rng, kind, number):
    for seed in [number, *rng.integers(100, size=20).tolist()]:
        call = first_call(FAMILIES[kind][0], seed)
        if call is not None and call.system.dim <= MOST_STATES:
            break
    else:
        return None
    options = {x: call.options[x] for x in ("c", "d", "replicas", "state") if x in call.options}
    options["bath"] = str(rng.choice(["echo", "reduced", "infinite", "fresh"]))
    if options["bath"] == "fresh" and call.system.dim > 4:  # the exact value would not fit
        options["replicas"] = min(2, options.get("replicas", 2))
    times = np.unique([call.times.max(), rng.choice(call.times)])
    return call._replace(times=times, options=options)


def as_written(rng, call):
    """Half of the models with one bath become terms."""
    dims = next(choices_of_sites(call.system.dim))
    if call.system.several_baths or rng.random() < 0.5:
        return call
    with contextlib.suppress(ValueError):
        a, b = (as_terms(x, dims) for x in (call.a, call.b))
        return call._replace(system=on_a_chain(call.system, dims), a=a, b=b)
    return call


def forecast(call):
    options = dict(call.options)
    cases = [[call.a, options.pop("c", None)]]
    sampling = Sampling(SAMPLES, 0)
    problem = Problem.of(call.system, cases, call.b, call.times, sampling=sampling, **options)
    return best_plan(problem).seconds - costs.LOADING_SECONDS


def affordable(call):
    """What cannot be sampled becomes an echo."""
    try:
        forecast(call)
    except ValueError as refusal:
        if "can be sampled only" not in str(refusal):
            raise
        call = call._replace(options=call.options | {"bath": "echo"})
    for _ in range(12):
        if forecast(call) <= MOST_SECONDS:
            break
        call = call._replace(times=call.times / 3)
    return call


def misses(seed):
    """(the kind of model, the method, each miss over its error)."""
    rng = np.random.default_rng([40, seed])
    number, kind = seed // len(KINDS), KINDS[seed % len(KINDS)]
    call = borrowed_call(rng, kind, number) if kind in BORROWED else own_call(rng, kind)
    if call is None:
        return kind, "", []
    call = as_written(rng, call) if kind in BORROWED else call
    try:
        call = affordable(call)
        exact = continuum.otoc(*call[:4], tol=1e-7, **call.options)
    except (ValueError, circuit.TooLargeError) as refusal:
        return kind, f"refused: {str(refusal)[:60]}", []
    found = continuum.otoc(*call[:4], samples=SAMPLES, seed=seed, **call.options)
    ratios = abs(found.full - exact.full) / (found.error + exact.error + 1e-300)
    # A value with no scatter says nothing of the statistics, unless it is wrong.
    scatters = (found.error > 100 * exact.error + 1e-6) & np.isfinite(found.error)
    return kind, found.method.rpartition(",")[0], ratios[scatters | (ratios > 1)].tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=345)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.models)
    by_group = collections.defaultdict(list)
    with ProcessPoolExecutor(options.workers, initializer=prepare) as pool:
        for seed, (kind, method, ratios) in zip(seeds, pool.map(misses, seeds), strict=True):
            if max(ratios, default=0) > 3 or method.startswith("refused"):
                print(f"seed {seed}, {kind}, {method}: {np.round(ratios, 1)}", flush=True)
            for group in ["all", method, *([] if kind in BORROWED else [kind])] if ratios else ():
                by_group[group] += ratios
    print(f"{'':48}values  within 1  within 2  within 3  worst")
    for group, ratios in sorted(by_group.items()):
        shares = "".join(f"{np.mean(np.array(ratios) <= n):10.1%}" for n in (1, 2, 3))
        print(f"{group:48}{len(ratios):6}{shares}{max(ratios):7.1f}")


if __name__ == "__main__":
    main()
