"""Blocks of a conserved charge, against the same job without them."""

import math

import numpy as np
import pytest
from support import assert_close, assert_within, by, plant

import circuit
import continuum
import otoclab
from otoccore.methods import WHOLE
from otoccore.operators import components, in_block

XXZ = "X[i]*X[i+1]/2 + Y[i]*Y[i+1]/2 + 0.4*Z[i]*Z[i+1] + cos(3.9*i)*Z[i]/2"
TWIST = "0.3*X[i]*Y[i+1] - 0.3*Y[i]*X[i+1]"
JUMPS = {"dephasing": ["0.6*Z[L]", "0.3*Z1*Z2"], "hopping": ["0.7*Sp1*Sm2", "0.4*Z3"]}


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr("otoccore.runtime._costs.GATHERED_BLOCK", (3, 3))
    monkeypatch.setattr("otoccore.runtime._costs.REPLICATED_BLOCK", 3)


def system(kind, jumps, sites=3):
    h, twist, *jumps = (circuit.pauli(x, sites) for x in (XXZ, TWIST, *JUMPS[jumps]))
    if kind == "cycle":
        pieces = (
            circuit.Model(h, convention="textbook"),
            circuit.Model(twist, jumps, convention="textbook"),
        )
        return circuit.Cycle([(pieces[0], 0.2), (pieces[1], 0.3)])
    return circuit.Model(
        [h, [twist, math.sin]] if kind == "drive" else h + twist, jumps, convention="textbook"
    )


A, B = circuit.pauli("Z3 + 0.5j*Sp1*Sm3", 3), circuit.pauli("Z1 + 0.3*Sp2*Sm1 + 0.2", 3)
KET = np.exp(1j * np.arange(8)) * np.arange(8) / 140**0.5  # it is not block diagonal


@pytest.mark.parametrize("jumps", JUMPS)
@pytest.mark.parametrize("kind", ["constant", "drive", "cycle"])
@pytest.mark.parametrize(
    ("bath", "k", "state"),
    [
        ("infinite", 2, None),
        ("infinite", 3, KET),
        ("echo", 2, "011"),
        ("fresh", 2, KET),
        ("reduced", 1, "111"),
    ],
)
def test_the_limit_is_the_sum_over_its_blocks(small_groups, kind, jumps, bath, k, state):
    arguments, options = (
        (system(kind, jumps), A, B, [0.3, 0.9]),
        {"bath": bath, "replicas": k, "state": state},
    )
    found, whole = (
        continuum.otoc(*arguments, **options),
        by(WHOLE, continuum.otoc, *arguments, **options),
    )
    assert (" block" in found.method, " block" in whole.method) == (True, False)
    assert ("in 1 block of" in found.method) == isinstance(state, str)
    assert_within(found.full, whole.full, found.error + whole.error)
    assert_within(found.reduced, whole.reduced, found.error + whole.error)


def gates():
    model = system("constant", "dephasing")
    yield model.gate(0.1)
    yield system("constant", "hopping").gate(0.1)
    yield system("drive", "dephasing").gate(0.1)
    yield circuit.Gate.from_exponents([model.exponent(0.3), model.exponent(0.1).conj()], 2)
    exact = np.diag(np.exp(1j * np.arange(16) ** 2))[[0, 1, 4, 5, 3, 2, *range(6, 16)]]
    yield circuit.Gate(exact, 2, ancilla_state=np.diag([0.3, 0.7]), convention="textbook")


@pytest.mark.parametrize("gate", list(gates()))
@pytest.mark.parametrize("engine", ["dense", "tensor", "factored", "deep"])
def test_each_engine_is_the_sum_over_its_blocks(small_groups, gate, engine):
    if engine == "deep" and not gate.constant:
        engine = "auto"
    options = {
        "state": KET,
        "bath": 2 if engine in ("dense", "tensor") and gate.unital else "infinite",
    }
    found = circuit.otoc(gate, A, B, [2, 5], engine=engine, **options)
    whole = by(WHOLE, circuit.otoc, gate, A, B, [2, 5], engine="tensor", **options)
    assert (found.blocks.endswith("up to 3 states"), whole.blocks) == (True, "")
    assert_within(found.full, whole.full, found.error + whole.error)


def test_a_tiny_entry_joins_two_blocks():
    """The states are degenerate, so over a long time the entry turns one into the other."""
    h = circuit.pauli("Z[i]*Z[i+1] + 1e-9*X1", 6) - circuit.pauli("Z1*Z2", 6)
    z = circuit.pauli("Z1", 6)
    found = continuum.otoc(circuit.Model(h), z, z, 1e6, tol=1e-6)
    assert_within(found.full, math.cos(4e-3), found.error)
    assert 1 - math.cos(4e-3) > 100 * found.error


def test_a_diagonal_model_is_a_few_jobs_and_forecasts_count_the_largest_block():
    z = circuit.pauli("Z1", 10)
    found = continuum.otoc(circuit.Model(circuit.pauli("Z[i]*Z[i+1]", 10), [z]), z, z, 1.0)
    assert found.method.endswith("in 32 blocks of up to 32 states")
    assert_close(found.full, 1, 1e-12)
    gate = system("constant", "dephasing", 10).gate(1e-3)
    whole, split = (
        circuit.estimate(gate, 1000, **given)["factored"] for given in ({}, {"a": z, "b": z})
    )
    assert (split.bytes < whole.bytes / 4, split.operations < whole.operations / 25) == (True, True)


def test_a_light_cone_is_normalised_after_the_sum(small_groups):
    study = otoclab.study("ising", sites=4, hamiltonian=XXZ, b="Z1 + 0.5", time=1)
    options = {"bath": "echo", "normalised": True, "points": 3}
    assert_close(
        otoclab.lightcone(study, **options).full,
        by(WHOLE, otoclab.lightcone, study, **options).full,
        1e-8,
    )


def wrong_blocks(operators, dim):
    labels = components(operators, dim)
    return np.where(np.arange(dim) == 1, labels.max() + 1, labels)


def wrong_weight(x, states, unital):
    word, weight = in_block(x, states, unital)
    return word, weight * (1 + 1e-3 * len(states))


@pytest.mark.parametrize("affordable", [True, False])
@pytest.mark.parametrize("fault", [None, (components, wrong_blocks), (in_block, wrong_weight)])
def test_the_witness_catches_a_wrong_split(small_groups, monkeypatch, fault, affordable):
    if not affordable:  # only the check on vectors is left, and that knows no weights
        fault = fault and (components, wrong_blocks)
        monkeypatch.setattr(
            "continuum.convergence._witness._affordable",
            lambda job, _: job.blocks and (job, "factored"),
        )
    if fault:
        plant(monkeypatch, *fault)
    ladder = continuum.converge(system("constant", "dephasing"), A, B, 0.3, tol=1e-6)
    assert (ladder.verdict, "fault in otoclab" in ladder.message) == (
        ("disagrees", True) if fault else ("converged", False)
    )
    assert fault or "block" in ladder.witness_note


@pytest.mark.slow
def test_fourteen_sites_equal_a_short_chain_inside_the_light_cone(monkeypatch):
    """The fields count from the far end, so that the short chain is a part of the long one."""
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "9")

    def value(sites):
        h, jump, a, b = (
            circuit.pauli(x, sites)
            for x in (XXZ.replace("3.9*i", "3.9*(L - i)"), "Z[L]", "Z[L-1]", "Z[L-2]")
        )
        return continuum.otoc(circuit.Model(h, [jump]), a, b, 0.6, tol=1e-8).full

    long = value(14)
    assert_close(long, by(WHOLE, value, 9), 2e-8)
    assert abs(long - value(3)) > 1e-4
