"""An operator's size, from every store, against traces with every string."""

import csv
import functools
import itertools
from pathlib import Path

import numpy as np
import pytest
import qutip
from processors import random_gates
from support import assert_close, assert_within

import circuit
import otoclab
from circuit import Cycle, Layer, Model, terms
from circuit.processors import named_gate
from otoccore.runtime import errors_reported_elsewhere, forcing


def plain_weights(x, dims):
    """The part of X on exactly the sites S is Π_S (1 − tr) Π_rest tr, applied to X."""

    def traced(x, axis):
        own = np.trace(x, axis1=axis, axis2=axis + len(dims)) / dims[axis]
        return np.moveaxis(
            np.multiply.outer(np.eye(dims[axis]), own), (0, 1), (axis, axis + len(dims))
        )

    found = np.zeros(len(dims) + 1)
    for acts in itertools.product([0, 1], repeat=len(dims)):
        part = x.reshape(dims * 2)
        for axis, on_it in enumerate(acts):
            part = part - traced(part, axis) if on_it else traced(part, axis)
        found[sum(acts)] += (abs(part) ** 2).sum() / len(x)
    return found


def by_qutip(h, jumps, b, time):
    """B(t) has the state's sign of H, and the dissipator of an observable."""
    generator = qutip.liouvillian(qutip.Qobj(-h), [*map(qutip.Qobj, jumps)]).dag()
    vector = (time * generator).expm() @ qutip.operator_to_vector(qutip.Qobj(b))
    return qutip.vector_to_operator(vector).full()


WAYS = {
    "evolution": {},
    "matrix products": {"max_bond": 32, "tol": 1e-4},
    "Pauli strings": {"max_strings": 512, "tol": 1e-4},
}


@pytest.mark.parametrize(
    ("method", "dims"), [*((x, (2,) * 4) for x in WAYS), *((x, (3, 2, 3)) for x in [*WAYS][:2])]
)
def test_a_hamiltonian_with_decay_meets_qutip(method, dims):
    texts = ["2*Sx[i]*Sy[i+1] + 0.6*i*Sz[i] + Sx[i]", "0.5*Sm1", "0.7*Sz3", "Sp2 + 0.3*Sz1 + 0.2"]
    h, *jumps, b = (terms(text, len(dims), dim=dims) for text in texts)
    times = [1.2, 0, 0.5]
    found = otoclab.size(Model(h, jumps, convention="textbook"), b, times, **WAYS[method])
    evolved = (by_qutip(h.toarray(), [x.toarray() for x in jumps], b.toarray(), t) for t in times)
    exact = np.array([plain_weights(x, dims) for x in evolved])
    assert found.method.startswith(method)
    assert_within(found.weights, exact, found.weight_error[:, None] + 1e-13)
    assert_within(found.mean, exact @ range(len(dims) + 1) / exact.sum(axis=1), found.error + 1e-13)
    assert found.error.max() < (2e-3 if WAYS[method] else 1e-9)


@functools.cache
def wall(sites):
    rng = np.random.default_rng(3)
    jumps = [terms(f"0.15*{p}{n}", sites) for n in range(1, sites + 1) for p in "XZ"]
    classes = circuit.lattice("square", [sites]).classes
    return Cycle([Layer(random_gates(rng, x, (2,) * sites), sites, jumps) for x in classes * 3])


@pytest.mark.parametrize("store", ["whole coefficients", "all Pauli strings"])
def test_the_total_is_the_echos_normalisation_and_the_mean_a_sum_of_echoes(store):
    with forcing(store):
        found = otoclab.size(wall(5), "Y3")
    each_a = [f"{p}{n}" for p in "XYZ" for n in range(1, 6)]
    with forcing("echo"):
        *echoes, plain = otoclab.otoc(wall(5), [*each_a, "1"], "Y3", range(7), bath="echo").value
    assert found.method == store
    assert_close(found.total, plain, 1e-12)
    assert_close(found.mean, sum(1 - x / plain for x in echoes) / 4, 1e-10)


@pytest.mark.parametrize("limit", [{"max_bond": 6}, {"max_strings": 30}, {"max_strings": 2000}])
def test_what_is_cut_is_in_the_error(limit):
    exact = otoclab.size(wall(8), "Y4")
    with errors_reported_elsewhere():
        found = otoclab.size(wall(8), "Y4", **limit)
    assert abs(found.mean - exact.mean).max() > 1e-2
    assert_within(found.mean, exact.mean, found.error + exact.error)
    assert_within(found.weights, exact.weights, (found.weight_error + exact.error)[:, None])
    assert found.unconverged[-1]
    assert f"trusted up to t = {found.times[~found.unconverged][-1]:g}" in found.caution


def test_a_string_that_was_cut_may_spread_far_beyond_those_that_were_kept():
    turns = {1: named_gate("ry", [0.1]), 199: named_gate("rx", [0.5]), 200: named_gate("rx", [0.5])}
    ladder = [{(n, n + 1): named_gate("cx")} for n in range(1, 198)]
    arguments = (Cycle([Layer([turns], 200), Layer(ladder, 200)]), "Z1*Z199*Z200", [1, 2])
    with errors_reported_elsewhere():
        found = otoclab.size(*arguments, max_strings=4)
    assert_within(found.mean, [3, 3 + 197 * np.sin(0.1) ** 2], found.error)


def test_a_size_that_is_lost_in_round_off_says_so():
    jumps = [terms(f"3*{p}{n}", 2) for p in "XYZ" for n in (1, 2)]
    model = Model(terms("Z1*Z2 + X1", 2), jumps, convention="textbook")
    with pytest.warns(circuit.AccuracyWarning, match="decay magnifies it"):
        found = otoclab.size(model, "Z1", [0.1, 30])
    assert found.caution.endswith("trusted up to t = 0.1")


def test_a_matrix_is_a_b_and_one_time_has_no_axis():
    b = np.random.default_rng(0).standard_normal((8, 16)).view(complex)
    found = otoclab.size(otoclab.study("ising", sites=3), b, 0)
    assert_close(found.weights, plain_weights(b, (2, 2, 2)), 1e-12)
    assert found.mean.shape == found.error.shape == ()


def test_the_command_writes_a_plot_and_a_row_for_each_time_and_size(cli):
    status, out, _ = cli("size", "ising", "--set", "sites=3", "--times", "0,1", "--out", "here")
    rows = list(csv.DictReader(Path("here/size.csv").read_text().splitlines()))
    saved = otoclab.load("here/size.json")
    assert (status, "mean size" in out, Path("here/size.png").is_file()) == (0, True, True)
    assert [(x["time"], x["size"]) for x in rows[3:5]] == [("0.0", "3"), ("1.0", "0")]
    assert [float(x["weight"]) for x in rows] == saved.weights.ravel().tolist()


def test_a_sweep_averages_sizes_over_random_circuits():
    Path("haar.toml").write_text(
        'sites = 2\na = "Z1"\nb = "X1"\ntime = 1\n[[cycle]]\nlayer = { gate = "haar", on = "odd" }'
    )
    swept = otoclab.sweep(
        "haar.toml", {"realisation": range(40)}, out="grid", job="size", mean="realisation"
    )
    (mean,) = swept.means()
    assert abs(mean.columns["mean"][-1] - 1.6) < 3 * mean.error("mean")[-1] < 0.1  # (6 + 2×9)/15
    assert "mean final mean size of 40" in str(swept)
    assert Path("grid/mean.png").is_file()


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        ("kicked", {"times": [0.3]}, "not a fixed gate"),
        ("ising", {"b": "0*Z1"}, "b is 0"),
        ("ising", {"times": [1], "points": 5}, "give one of them"),
        (otoclab.study("qubit", memory=0.5), {}, "memory"),
        (otoclab.study("qubit", backward={"p": 2}), {}, r"no \[backward\]"),
    ],
)
def test_what_has_no_size_is_refused(study, options, cause):
    with pytest.raises(ValueError, match=cause):
        otoclab.size(study, **options)


def test_a_state_is_not_silently_ignored():
    with pytest.warns(UserWarning, match="does not depend on the state"):
        otoclab.size(otoclab.study("ising", sites=2, state="01"), times=1)
