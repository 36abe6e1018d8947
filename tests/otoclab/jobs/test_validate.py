import json
from dataclasses import replace

import pytest
from support import plant

import circuit
import continuum
import otoclab
from circuit._transfer import two_replica_matrix
from circuit.replicas._baths import bath_sectors
from circuit.replicas._boundaries import boundaries
from continuum.routes._integrands import Integrand


def failures(cli):
    status, out, _ = cli("validate", "--json")
    assert status == 1
    return {row["identity"] for row in json.loads(out)["rows"] if row["outcome"] == "failed"}


def test_every_identity_holds_on_the_qubit_and_a_random_model(cli):
    assert cli("validate", "--out", "here").status == 0
    rows = otoclab.load("here/validate.json").rows
    others = [(row.model, row.identity, row.outcome) for row in rows if row.outcome != "passed"]
    assert others == [("random", "single qubit", "skipped")]
    assert len(rows) == 34


def test_a_flipped_correction_fails(cli, monkeypatch):
    honest = Integrand.__call__
    monkeypatch.setattr(Integrand, "__call__", lambda *arguments: -honest(*arguments))
    assert failures(cli) >= {"literal limit", "norm conservation", "single qubit", "eigenoperators"}


def test_a_transposed_b_fails(cli, monkeypatch):
    def transposed(observables):
        b_side = tuple(replace(x, operator=x.operator.T) for x in observables.b_side)
        return boundaries(replace(observables, b_side=b_side))

    plant(monkeypatch, boundaries, transposed)
    assert failures(cli) >= {"literal limit", "exponential", "Haar average"}


def test_dropping_the_subtracted_block_from_t_fails(cli, monkeypatch):
    def dropped(gate):
        matrix, size = two_replica_matrix(gate), gate.dim**4
        matrix[:size, size:] += matrix[:size, :size]
        return matrix

    def unmixed(k, bath="infinite", ancilla_dim=1):
        sectors = bath_sectors(k, bath, ancilla_dim)
        paper = (k, bath) == (2, "infinite")
        return replace(sectors, mixing=sectors.mixing.clip(0)) if paper else sectors

    plant(monkeypatch, two_replica_matrix, dropped)
    plant(monkeypatch, bath_sectors, unmixed)
    assert failures(cli) >= {"large bath", "generator", "literal limit"}


def test_a_wrong_generator_fails(cli, monkeypatch):
    honest = continuum.generator
    monkeypatch.setattr(
        continuum,
        "generator",
        lambda model, replicas=2: (
            honest(model, replicas).conj() if replicas == 2 else honest(model, replicas)
        ),
    )
    assert failures(cli) == {"generator", "exponential"}


@pytest.mark.parametrize(
    ("overrides", "identity", "reason"),
    [
        ({"sites": 6, "time": 1}, "literal limit", "needs D ≤ 8"),
        ({"sites": 2, "gamma": 0}, "late-time freeness", "no dissipation"),
        ({"sites": 2, "hx": 0}, "late-time freeness", "conserves"),
    ],
)
def test_a_row_that_cannot_run_says_why(overrides, identity, reason):
    result = otoclab.validate(otoclab.study("ising", **overrides))
    (row,) = (row for row in result.rows if row.identity == identity)
    assert result.passed
    assert row.outcome == "skipped"
    assert reason in row.reason
    assert f"skipped: {row.reason}" in str(result)


def test_a_row_that_does_not_fit_is_skipped(monkeypatch):
    def refuse(*arguments, **options):
        raise circuit.TooLargeError("it needs 9 TB")

    monkeypatch.setattr(circuit, "sample_otoc", refuse)
    first = otoclab.validate("qubit").rows[0]
    assert (first.outcome, first.reason) == ("skipped", "it needs 9 TB")
