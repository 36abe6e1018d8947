import json
from dataclasses import replace

import pytest
from support import plant

import circuit
import continuum
import otoclab
from circuit._subordination import CircuitEquations
from circuit._transfer import two_replica_matrix
from circuit.engines import ENGINES
from circuit.replicas import bath_sectors, boundaries
from continuum._hierarchy import LimitEquations
from continuum.dynamics._changing import _spans_of
from continuum.dynamics._drive_terms import _polarised
from continuum.dynamics._integrands import Integrand
from continuum.dynamics._two_levels import TwoLevelIntegrand
from continuum.memory import _grids
from continuum.methods import LIMIT_METHODS
from continuum.sampling import _operator_jumps, _quantum_jumps, _samples, _white_noise
from continuum.words._folds import Folds
from otoccore.evolution import SeriesPath, SquaredPath, UnitaryPath
from otoccore.expressions._strings import PauliAlgebra
from otoccore.kernels import KERNELS
from otoccore.kernels._real_form import CompiledRecurrence
from otoccore.local import Bonds, widened
from otoccore.methods import Job
from otoccore.numerics._chebyshev import chebyshev_coefficients
from otoccore.operators import in_block
from otoccore.runtime import forcing
from otoccore.stores.pauli_strings._sparse_maps import MapTable
from otoccore.time import Timeline
from otoclab._validation._bath_checks import BATH_CHECKS, drawn_circuits
from otoclab._validation._decay_checks import DECAY_CHECKS, charged_bath
from otoclab._validation._identities import IDENTITIES
from otoclab._validation._layer_checks import LAYER_CHECKS
from otoclab._validation._memory_checks import MEMORY_CHECKS
from otoclab._validation._method_checks import METHOD_CHECKS
from otoclab._validation._model_checks import MODEL_CHECKS
from otoclab._validation._sampling_checks import SAMPLING_CHECKS
from otoclab._validation._store_checks import CHAIN_CHECKS, STRING_CHECKS
from otoclab._validation._time_checks import TIME_CHECKS


@pytest.fixture
def only(monkeypatch):
    """Keeps just the named rows."""

    def keep(*names):
        rows = [row for row in IDENTITIES if row[0] in names]
        monkeypatch.setattr("otoclab._validation._validate.IDENTITIES", rows)
        monkeypatch.setattr("otoclab._validation._validate.METHOD_CHECKS", [])
        monkeypatch.setattr("otoclab._validation._validate.DECAY_CHECKS", [])
        monkeypatch.setattr("otoclab._validation._validate.BATH_CHECKS", [])
        monkeypatch.setattr("otoclab._validation._validate.CHAIN_CHECKS", [])
        monkeypatch.setattr("otoclab._validation._validate.STRING_CHECKS", [])
        monkeypatch.setattr("otoclab._validation._validate.MEMORY_CHECKS", [])
        monkeypatch.setattr("otoclab._validation._validate.SAMPLING_CHECKS", [])
        return set(names)

    return keep


def failures(cli):
    status, out, _ = cli("validate", "--json")
    assert status == 1
    return {row["identity"] for row in json.loads(out)["rows"] if row["outcome"] == "failed"}


def test_every_identity_holds_on_the_qubit_and_a_random_model(cli):
    outcome = cli("validate", "--out", "here")
    assert (outcome.status, outcome.err) == (0, "")
    rows = otoclab.load("here/validate.json").rows
    others = [(row.model, row.identity, row.outcome) for row in rows if row.outcome != "passed"]
    assert others == [("random", "single qubit", "skipped")]
    own = [METHOD_CHECKS, DECAY_CHECKS, BATH_CHECKS, CHAIN_CHECKS, STRING_CHECKS]
    assert len(rows) == 2 * len(IDENTITIES) + sum(map(len, [*own, MEMORY_CHECKS, SAMPLING_CHECKS]))


def test_a_flipped_correction_fails(cli, monkeypatch, only):
    honest = Integrand.__call__
    monkeypatch.setattr(Integrand, "__call__", lambda *arguments: -honest(*arguments))
    expected = only(
        "circuit's limit", "norm conservation", "single qubit", "eigenoperators", "first principles"
    )
    with forcing("quadrature"):  # for one qubit, a method without an integrand is as quick
        assert failures(cli) == expected


def test_a_transposed_b_fails(cli, monkeypatch, only):
    def transposed(observables):
        b_side = tuple(replace(x, operator=x.operator.T) for x in observables.b_side)
        return boundaries(replace(observables, b_side=b_side))

    plant(monkeypatch, boundaries, transposed)
    expected = only("circuit's limit", "exponential", "Haar average")
    assert failures(cli) == expected


def test_dropping_the_subtracted_block_from_t_fails(cli, monkeypatch, only):
    def dropped(gate):
        matrix, size = two_replica_matrix(gate), gate.dim**4
        matrix[:size, size:] += matrix[:size, :size]
        return matrix

    def unmixed(k, bath="infinite", ancilla_dims=None):
        sectors = bath_sectors(k, bath, ancilla_dims)
        if (k, bath, len(sectors)) != (2, "infinite", 2):
            return sectors
        (index,) = sectors.indices
        return replace(sectors, indices=(replace(index, mixing=index.mixing.clip(0)),))

    plant(monkeypatch, two_replica_matrix, dropped)
    plant(monkeypatch, bath_sectors, unmixed)
    expected = only("large bath", "generator", "circuit's limit")
    assert failures(cli) == expected


def test_a_wrong_generator_fails(cli, monkeypatch, only):
    honest = continuum.generator
    monkeypatch.setattr(
        continuum,
        "generator",
        lambda model, replicas=2: (
            honest(model, replicas).conj() if replicas == 2 else honest(model, replicas)
        ),
    )
    only("generator", "exponential", "channel", "product rule")
    assert failures(cli) == {"generator", "exponential"}


@pytest.mark.parametrize(
    ("overrides", "identity", "reason"),
    [
        ({"sites": 2, "gamma": 0}, "late-time freeness", "no dissipation"),
        ({"sites": 2, "hx": 0, "time": 0.2}, "late-time freeness", "conserves"),
    ],
)
def test_a_row_that_cannot_run_says_why(overrides, identity, reason, only):
    only(identity)
    result = otoclab.validate(otoclab.study("ising", **overrides))
    (row,) = (row for row in result.rows if row.identity == identity)
    assert result.passed
    assert row.outcome == "skipped"
    assert reason in row.reason
    assert f"skipped: {row.reason}" in str(result)


def test_a_row_that_does_not_fit_is_skipped(monkeypatch, only):
    only("Haar average")

    def refuse(*arguments, **options):
        raise circuit.TooLargeError("it needs 9 TB")

    monkeypatch.setattr(circuit, "sample_otoc", refuse)
    first = otoclab.validate("qubit").rows[0]
    assert (first.outcome, first.reason) == ("skipped", "it needs 9 TB")


def test_a_wrong_source_fails_the_rows_of_the_hierarchy(cli, monkeypatch, only):
    for equations, name in (
        (LimitEquations, "source"),
        (CircuitEquations, "source"),
        (CircuitEquations, "density"),
    ):
        honest = getattr(equations, name)
        monkeypatch.setattr(equations, name, lambda *given, honest=honest: 0 * honest(*given))
    expected = only("hierarchy, circuit", "hierarchy, limit", "hierarchy, sampled")
    assert failures(cli) == expected


@pytest.mark.parametrize(
    ("a", "note"), [("Z[L-1]", "2 sites"), ("Z5", "2 sites, with A and B at its ends")]
)
def test_a_row_that_is_too_large_runs_on_a_shorter_chain(a, note, only):
    only("generator", "first principles")
    small, own = otoclab.validate(otoclab.study("ising", sites=6, time=0.5, a=a)).rows
    assert (small.outcome, small.reason) == ("passed", f"on a shorter chain of {note}")
    assert (own.outcome, own.reason) == ("passed", "")


def test_a_gate_passes_the_rows_that_need_no_time_step():
    rows = otoclab.validate("kicked").rows
    assert [row.outcome for row in rows].count("passed") == 7
    assert all(
        row.outcome == "passed" or "no time step" in row.reason or "qubit" in row.reason
        for row in rows
    )


def test_every_method_and_form_has_a_row():
    def named(base):
        return {base.name} | {name for kind in base.__subclasses__() for name in named(kind)}

    forms = named(Integrand) | named(TwoLevelIntegrand) | set(KERNELS)
    paths = {kind.name for kind in (UnitaryPath, SquaredPath, *SeriesPath.__subclasses__())}
    checked = {
        x for name, forced, other, _ in METHOD_CHECKS for x in (name.split(",")[0], *forced, other)
    }
    assert {*(method.name for method in LIMIT_METHODS), *ENGINES, *forms, *paths} <= checked


def plant_in_the_mask(monkeypatch):
    honest = CompiledRecurrence.__init__

    def faulty(self, *arguments):
        honest(self, *arguments)
        self.mask = 1.01 * self.mask

    monkeypatch.setattr(CompiledRecurrence, "__init__", faulty)


def plant_in_the_fourth_pass(monkeypatch):
    honest = LimitEquations.source
    monkeypatch.setattr(
        LimitEquations, "source", lambda self, n, x: honest(self, n, x) * (-1) ** (n == 3)
    )


def plant_in_the_interpolation(monkeypatch):
    def faulty(values, honest=chebyshev_coefficients):
        return honest(values) * (1 + 1 / values.shape[-1])

    plant(monkeypatch, chebyshev_coefficients, faulty)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (plant_in_the_mask, {"Hermitian", "four operators", "decay", "one jump", "k = 4"}),
        (plant_in_the_fourth_pass, {"k = 4", "k = 5"}),
        (plant_in_the_interpolation, {"interpolation"}),
    ],
)
def test_a_fault_in_a_fast_method_fails_its_rows(fault, expected, cli, monkeypatch, only):
    only()
    rows = [row for row in METHOD_CHECKS if row[0] in {*expected, "closed system"}]
    monkeypatch.setattr("otoclab._validation._validate.METHOD_CHECKS", rows)
    fault(monkeypatch)
    assert failures(cli) == expected


@pytest.mark.parametrize("other", [{"bath": "fresh"}, {"bath": "echo"}])
def test_the_charged_bath_tells_the_scrambling_bath_from_the_others(other, monkeypatch):
    honest = circuit.otoc
    swap = {"infinite": other["bath"], "fresh": "infinite"}
    monkeypatch.setattr(circuit, "otoc", lambda *x, bath, engine: honest(*x, bath=swap[bath]))
    residual, tolerance = charged_bath(0)
    assert residual > 2 * tolerance


@pytest.mark.parametrize("other", ["one bath", "fresh"])
def test_the_drawn_circuits_tell_two_baths_from_one_and_from_fresh_ancillas(other, monkeypatch):
    honest = circuit.sample_otoc

    def faulty(gate, *arguments, **options):
        drawn = honest(gate, *arguments, **options | {"samples": 20})
        if other == "fresh":
            return replace(drawn, mean=circuit.otoc(gate, *arguments, bath="fresh").full)
        return honest(circuit.Gate(gate.unitary, gate.ancilla_dim), *arguments, **options)

    monkeypatch.setattr(circuit, "sample_otoc", faulty)
    residual, tolerance = drawn_circuits(0)
    assert residual > 2 * tolerance


def test_a_study_with_two_baths_runs_the_rows_that_hold_for_it(only):
    only("generator", "exponential", "circuit's limit", "norm conservation", "single qubit")
    study = otoclab.study("qubit", jumps=["0.9*Z1", "0.6*X1"], environments="separate")
    rows = otoclab.validate(study).rows
    assert [row.outcome for row in rows] == ["passed"] * 4 + ["skipped"]
    assert "single environment" in rows[-1].reason


def test_a_study_that_decays_runs_the_rows_that_hold_for_it():
    rows = otoclab.validate(
        otoclab.study("transmons", sites=1, state="1", a="Y1", T1=0.4, T2=0.3)
    ).rows
    assert [row.outcome for row in rows].count("passed") == 9
    assert all(row.outcome == "passed" or "infinite temperature" in row.reason for row in rows)


def flip_the_cross_term(monkeypatch):
    def faulty(jump, honest=_polarised):
        for ((sign, a, b), *rest), part in honest(jump):
            yield ((sign if a == b else -sign, a, b), *rest), part

    plant(monkeypatch, _polarised, faulty)


def keep_the_order_of_the_pieces_for_a(monkeypatch):
    def faulty(self, group, honest=Timeline.way_back):
        way = list(honest(self, group))
        for (piece, length, _), (_, _, arrived) in zip(way[::-1], way, strict=True):
            yield piece, length, arrived

    monkeypatch.setattr(Timeline, "way_back", faulty)


def evolve_every_piece_by_the_first_model(monkeypatch):
    def faulty(parts, *others, honest=_spans_of):
        return honest([(parts[0][0], start, duration) for _, start, duration in parts], *others)

    plant(monkeypatch, _spans_of, faulty)


def change_the_weight_of_a_block(monkeypatch):
    def faulty(*arguments, honest=in_block):
        word, weight = honest(*arguments)
        return word, 1.001 * weight

    plant(monkeypatch, in_block, faulty)


def lengthen_the_string(monkeypatch):
    honest = PauliAlgebra.string
    monkeypatch.setattr(PauliAlgebra, "string", lambda self, site: honest(self, site + 1))


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (flip_the_cross_term, {name for name, *_ in TIME_CHECKS if name.startswith("drive")}),
        (keep_the_order_of_the_pieces_for_a, {"cycle", "cycle, reduced", "cycle, fresh ancillas"}),
        (evolve_every_piece_by_the_first_model, {"cycle", "cycle, reduced"}),
        (change_the_weight_of_a_block, {"conserved charge"}),
        (lengthen_the_string, {"fermions"}),
    ],
)
def test_a_fault_in_time_or_in_the_model_fails_its_rows(fault, expected, cli, monkeypatch, only):
    only()
    rows = [row for row in TIME_CHECKS + MODEL_CHECKS if row[0] in expected]
    monkeypatch.setattr("otoclab._validation._validate.METHOD_CHECKS", rows)
    fault(monkeypatch)
    assert failures(cli) >= expected


@pytest.mark.parametrize(("name", "sites"), [("driven", 2), ("brickwork", 3)])
def test_a_drive_or_a_cycle_is_checked_as_a_whole_and_at_one_time(name, sites, only, monkeypatch):
    only("channel", "norm conservation")
    study = otoclab.study(name, sites=sites, time=0.8 if name == "driven" else 3.5, gamma=0.3)
    rows = otoclab.validate(study).rows
    assert [row.outcome for row in rows] == ["passed"] * 6
    assert rows[-1].model == f"{name}, at one time"
    if name == "brickwork":
        keep_the_order_of_the_pieces_for_a(monkeypatch)
        assert not otoclab.validate(study).passed


def test_gates_in_the_wrong_order_of_their_sites_fail_the_rows_of_layers(monkeypatch):
    plant(
        monkeypatch, widened, lambda x, sites, *rest, f=widened: f(x, tuple(sorted(sites)), *rest)
    )
    assert all(check(names) > 1e-4 for _, names, _, check in LAYER_CHECKS)


def test_a_sites_terms_counted_on_both_its_bonds_fail_the_rows_of_chains(monkeypatch):
    honest = Bonds._bonds_on
    monkeypatch.setattr(Bonds, "_bonds_on", lambda self, site: min(1, honest(self, site)))
    outcomes = [check(0) for *_, check in CHAIN_CHECKS]
    assert all(residual > tolerance for residual, tolerance in outcomes)


def test_a_gate_whose_sites_are_swapped_fails_the_rows_of_strings(monkeypatch):
    honest = MapTable.of.__func__

    def swapped(cls, maps, places):
        return honest(cls, [x._replace(sites=x.sites[::-1]) for x in maps], places)

    monkeypatch.setattr(MapTable, "of", classmethod(swapped))
    outcomes = [check(0) for *_, check in STRING_CHECKS]
    assert all(residual > tolerance for residual, tolerance in outcomes)


def assert_the_row_fails(checks, identity):
    (check,) = (check for name, _, _, check in checks if name == identity)
    residual, tolerance = check(0)
    assert residual > tolerance


def double_the_correlation(monkeypatch):
    honest = _grids._along_the_path
    monkeypatch.setattr(_grids, "_along_the_path", lambda table, *rest: honest(2 * table, *rest))


def conjugate_the_correlation(monkeypatch):
    honest = _grids._along_the_path
    monkeypatch.setattr(_grids, "_along_the_path", lambda x, *rest: honest(x.conj(), *rest))


def drop_the_integral_of_two_folds(monkeypatch):
    def faulty(*arguments, honest=Folds._formula):
        reduced, correction, errors = honest(*arguments)
        return reduced, 0 * correction, errors

    monkeypatch.setattr(Folds, "_formula", faulty)


def reverse_exactly(monkeypatch):
    monkeypatch.setattr(Job, "way_back", property(lambda job: job))


@pytest.mark.parametrize(
    ("identity", "fault"),
    [
        ("frozen bath", double_the_correlation),
        ("damped mode", double_the_correlation),
        ("τ → 0", double_the_correlation),
        ("Hamiltonian bath", double_the_correlation),
        ("warm Hamiltonian bath", conjugate_the_correlation),
        ("two folds", drop_the_integral_of_two_folds),
        ("imperfect reversal", reverse_exactly),
    ],
)
def test_a_fault_fails_each_row_of_memory(identity, fault, monkeypatch):
    fault(monkeypatch)
    assert_the_row_fails(MEMORY_CHECKS, identity)


def test_a_study_with_memory_meets_a_bath_that_is_drawn_with_its_spectrum(only, monkeypatch):
    only("norm conservation")
    keys = {"hamiltonian": "0.5*X1", "jumps": "gamma*Z1", "a": "X1", "b": "Y1", "sites": 1}
    study = otoclab.study("ising", memory="exp(-3*t)*cos(t)", convention="textbook", **keys)
    rows = [(row.model, row.outcome) for row in otoclab.validate(study).rows]
    assert rows == [("ising, without memory", "passed"), ("ising", "passed"), ("ising", "passed")]
    double_the_correlation(monkeypatch)
    assert [row.outcome for row in otoclab.validate(study).rows] == ["passed", "failed", "failed"]


def forget_an_adjoint(monkeypatch):
    monkeypatch.setattr(_samples, "adjoint_of", lambda x: x)


def quarter_the_noise(monkeypatch):
    honest = _white_noise._Noise.variances
    monkeypatch.setattr(_white_noise._Noise, "variances", lambda *x: honest(*x) / 4)


def never_jump(monkeypatch):
    monkeypatch.setattr(_quantum_jumps.QuantumJumps, "jumps", lambda *x: [])


def never_raise_a_flag(monkeypatch):
    monkeypatch.setattr(_operator_jumps._Flags, "note_jump", lambda *x: None)


@pytest.mark.parametrize(
    ("identity", "fault"),
    [
        ("closed, k = 3", forget_an_adjoint),
        ("fresh ancillas", quarter_the_noise),
        ("echo", quarter_the_noise),
        ("echo with decay", never_jump),
        ("reduced OTOC", never_jump),
        ("two baths", never_raise_a_flag),
    ],
)
def test_a_fault_fails_each_row_of_sampling(identity, fault, monkeypatch):
    fault(monkeypatch)
    assert_the_row_fails(SAMPLING_CHECKS, identity)
