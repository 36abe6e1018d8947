import json
from dataclasses import replace

import pytest

import circuit
import continuum
import otoclab
from circuit import _transfer
from circuit.engines import _dense, _tensor
from circuit.operators._observables import Observables
from circuit.replicas import _baths
from continuum._formula import Integrand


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
    honest = Observables.boundaries

    def transposed(self):
        b_side = tuple(
            replace(observable, operator=observable.operator.T) for observable in self.b_side
        )
        return honest(replace(self, b_side=b_side))

    monkeypatch.setattr(Observables, "boundaries", transposed)
    assert failures(cli) >= {"literal limit", "exponential", "Haar average"}


def test_dropping_the_subtracted_block_from_t_fails(cli, monkeypatch):
    def dropped(k, bath="infinite", ancilla_dim=1):
        step = _baths.bath_sectors(k, bath, ancilla_dim)
        return replace(step, mixing=step.mixing.clip(0)) if (k, bath) == (2, "infinite") else step

    for module in (_dense, _tensor, _transfer):
        monkeypatch.setattr(module, "bath_sectors", dropped)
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
        ({"sites": 2, "gamma": 0}, "a_side-time freeness", "no dissipation"),
        ({"sites": 2, "hx": 0}, "a_side-time freeness", "conserves"),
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
