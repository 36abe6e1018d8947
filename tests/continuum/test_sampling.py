"""State vectors and the samplers, against the exact methods and closed forms."""

import functools

import numpy as np
import pytest
from scipy.stats import unitary_group
from support import X, Z, assert_close, assert_within, by, hermitian, operator, operators

import circuit
import continuum
import otoclab
from continuum.sampling._averaging import Sampler, mean_of


def terms(text, sites=3):
    return circuit.terms(text, sites)


H = terms("0.9*Z[i]*Z[i+1] + X[i] + 0.5*Y[i]*X[i+1] + 0.3*Z[i]")
DRIVEN = [H, [terms("Y1"), lambda t: np.cos(2 * t)]]
A, B = terms("X2 + 0.5*Z3"), terms("Z1")
FOUR = {"c": terms("Y3 + 0.3*Sp2"), "d": terms("Sm1 + 0.5*Z2")}
NOISE = [terms(x) for x in ("0.4*Z1", "0.5*X2", "0.3*Y2")]
DECAY = [terms(x) for x in ("0.6*Sm1", "0.4*Z2 + 0.3*Sp2")]
MIXED = [np.diag([0.8, 0.2]), "+", np.array([[0.5, 0.2j], [-0.2j, 0.5]])]


def model(jumps, h=H, **options):
    return circuit.Model(h, jumps, **{"convention": "textbook"} | options)


def layers(jumps):
    gates = ({x: unitary_group.rvs(4, random_state=n)} for n, x in enumerate([(1, 2), (3, 2)]))
    return circuit.Cycle([circuit.Layer(x, 3, jumps, environments="site") for x in gates])


def brickwork(sites, depth, jumps=()):
    def layer(n):
        pairs = ((i, i + 1) for i in range(1 + n % 2, sites, 2))
        gates = {x: unitary_group.rvs(4, random_state=99 * n + x[0]) for x in pairs}
        return circuit.Layer(gates, sites, jumps)

    return circuit.Cycle([layer(n) for n in range(depth)])


def assert_agrees(system, a, b, times, samples, largest_error, **options):
    found = otoclab.otoc(system, a, b, times, samples=samples, seed=1, **options)
    options.pop("max_bond", None)
    exact = otoclab.otoc(system, a, b, times, **options)
    assert_within(found.value, exact.value, 3.5 * found.error + exact.error)
    assert found.error.max() < largest_error
    return found


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (model([]), FOUR),
        (model([], convention="paper"), {"replicas": 4}),
        (model([], DRIVEN, convention="paper"), {"replicas": 1}),
        (model([], DRIVEN), {"bath": "reduced", "normalised": True}),
        (circuit.Cycle([(model([], DRIVEN), 0.4), *layers([]).layers]), FOUR),
        (model([]), {"bath": "echo", "backward": model([], 1.2 * H), "replicas": 3}),
        (model([], H.toarray()), FOUR),
    ],
)
@pytest.mark.parametrize("state", ["+0-", operator(np.random.default_rng(0), 8)[0]])
def test_a_closed_system_in_a_pure_state_is_exact(system, options, state):
    state = state if isinstance(state, str) else state / np.linalg.norm(state)
    arguments = (system, A, B, [2.4, 0, 1.4])
    found = by("state vectors", otoclab.otoc, *arguments, state=state, **options)
    exact = otoclab.otoc(*arguments, state=state, **options)
    assert found.method == "state vectors" != exact.method
    assert_within(found.value, exact.value, found.error + exact.error)


def test_qutrits_run_on_vectors():
    h, a, b = (circuit.terms(x, 3, dim=[3, 2, 4]) for x in ("Sx[i]*Sy[i+1] + Sz[i]", "Sp3", "Sx1"))
    arguments = (model([], h), a, b, 1.3)
    found = by("state vectors", continuum.otoc, *arguments, state=[1, 0, 2])
    assert_close(found.full, continuum.otoc(*arguments, state=[1, 0, 2]).full, 1e-11)


def test_a_deep_circuit_of_sixteen_qubits_takes_vectors_by_itself():
    cycle, z = brickwork(16, 16), [terms(x, 16) for x in ("Z9", "X7")]
    found = otoclab.otoc(cycle, *z, [3, 16], state="0" * 16)
    assert found.method == "state vectors"
    assert_close(found.value[0], otoclab.otoc(cycle, *z, 3, state="0" * 16).value, 1e-12)
    assert abs(found.value[1]) < 0.1  # it has scrambled


@pytest.mark.parametrize("bath", ["echo", "reduced"])
def test_only_the_cone_is_held(bath):
    cycle = brickwork(40, 2, [terms(f"0.4*Sm{n}", 40) for n in range(1, 41)])
    a, b = terms("X20", 40), terms("Z19", 40)
    assert_agrees(cycle, a, b, [1, 2], 80, 0.1, bath=bath, state="+0" * 20)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (model([]), {"state": MIXED, **FOUR}),
        (model(NOISE, convention="paper"), {"bath": "fresh", "state": "+0-", **FOUR}),
        (model([terms("0.3*Sp2"), terms("0.3*Sm2")]), {"bath": "fresh", "replicas": 3}),
        (model([[[terms("0.6*X2"), np.cos]]], DRIVEN), {"bath": "fresh", "state": "+0-"}),
        (model(NOISE), {"bath": "echo", "replicas": 3, "state": MIXED}),
        (model(NOISE), {"bath": "reduced", "state": "+0-", **FOUR}),
        (model(DECAY), {"bath": "echo", "state": "+0-", **FOUR}),
        (model(DECAY), {"bath": "echo", "normalised": True, "backward": model(NOISE, 1.2 * H)}),
        (model(DECAY), {"bath": "reduced", "state": "+0-", "normalised": True}),
        (model(DECAY), {"replicas": 1, "state": "+0-"}),
        (model([[terms("0.5*Sm1"), [terms("0.4*X2"), np.cos]]], DRIVEN), {"bath": "echo"}),
        (layers(DECAY[:1]), {"bath": "echo", "state": "+0-"}),
        (model(NOISE, environments="separate"), FOUR),
        (model(NOISE, environments=[1, 2, 2]), {"max_bond": 8}),
        (layers(NOISE), {}),
    ],
)
def test_each_sampler_meets_the_exact_methods(system, options):
    times = [0.2, 0.5] if "normalised" in options else [0.5, 1.3]  # later, the denominator is lost
    assert_agrees(system, A, B, times, 60, 0.16, **options)


@pytest.mark.parametrize(
    ("bath", "exact"),
    [
        ("echo", lambda t: np.exp(-4 * t)),
        ("reduced", lambda t: np.exp(-4 * t)),
        ("fresh", lambda t: np.exp(-8 * t)),
        ("scrambling", lambda t: (1 - 4 * t) * np.exp(-4 * t)),
    ],
)
def test_the_qubit_meets_its_closed_forms(bath, exact):
    times = np.array([0.1, 0.4])
    found = continuum.otoc(circuit.Model(0 * Z, [Z]), X, X, times, bath=bath, samples=300, seed=0)
    assert_within(found.full, exact(times), 3 * found.error)
    assert found.error.max() < 1.1 / 300**0.5  # each sample lies within ±1


def test_a_model_of_matrices_with_its_own_ancilla():
    rng = np.random.default_rng(0)
    ancilla = circuit.Ancilla([X, (X + Z) / 2**0.5])
    system = model([hermitian(rng, 3) for _ in range(2)], hermitian(rng, 3), ancilla=ancilla)
    assert_agrees(system, *operators(rng, 3, 2), 0.7, 100, 0.05, bath="fresh")


def test_the_operators_jumps_run_on_whole_coefficients():
    arguments = (layers(NOISE), A, B, 2)
    name = "jumps of the operator, as whole coefficients"
    found = by(name, otoclab.otoc, *arguments, samples=60, seed=0)
    assert_within(found.value, otoclab.otoc(*arguments).value, 3 * found.error)


def test_a_large_noisy_system_runs_in_single_precision_with_a_collective_jump():
    """All the sites are alone, but for a noise that they share."""
    h, jump = terms("0.7*Z[i]", 13), terms("0.5*Z[i]", 13)
    x = terms("X4", 13)
    found = otoclab.otoc(model([jump], h), x, x, 0.3, bath="fresh", samples=24, seed=0)
    assert_within(found.value, np.cos(4 * 0.7 * 0.3) * np.exp(-2 * 0.3), 3 * found.error)


def test_a_jump_that_no_sample_has_met_is_in_the_error():
    lower, number = (circuit.pauli(x, 1) for x in ("Sm1", "Sp1*Sm1"))
    weak = model([0.02 * lower], 0 * Z)
    found = continuum.otoc(weak, number, number, 1, replicas=1, state=number, samples=20, seed=0)
    assert_close(found.full, 1, 1e-7)
    assert 1 - np.exp(-(0.02**2)) <= found.error < 1e-3


def test_a_lost_normalisation_has_no_finite_error():
    with pytest.warns(circuit.AccuracyWarning, match="lost in its own error at t = 9"):
        found = continuum.otoc(
            circuit.Model(0 * Z, [Z]),
            Z,
            X,
            [0.05, 9],
            bath="echo",
            normalised=True,
            samples=40,
            seed=0,
        )
    assert np.isinf(found.error).tolist() == [False, True]


def test_a_fast_rotation_that_fits_whole_turns_in_a_step_is_resolved():
    system = model([0.5 * Z], 20 * np.pi * X)
    assert_agrees(system, Z, Z, 0.4, 60, 0.1, bath="echo")


def test_the_bias_of_the_last_level_is_a_third_of_its_change():
    class Given(Sampler):
        sample = cost = None
        fixed_error = chance_of_a_jump = staticmethod(lambda: np.zeros(1))

    coarse, change = (np.array([[[x], [0.0]]] * 4) for x in (0.5, 0.03))
    value, _, error = mean_of(Given(), [coarse, change], cases=1, real=True)
    assert_close([value.item(), error.item()], [0.53, 0.01], 1e-12)


def test_a_run_that_meets_its_tolerance_is_a_shorter_run():
    run = functools.partial(otoclab.otoc, model(NOISE), A, B, 0.6, bath="fresh", seed=3)
    early = run(samples=10**4, tol=0.07)
    drawn = early.inputs["samples_drawn"]
    assert 16 <= drawn < 200
    assert early.error <= 0.07
    assert run(samples=drawn).value == early.value
    with pytest.warns(circuit.AccuracyWarning, match="takes about .* samples"):
        run(samples=4, tol=1e-3)


def test_a_seed_gives_the_same_value_on_any_number_of_cores(two_cores, monkeypatch):
    h, jump, a, b = (terms(x, 11) for x in ("Z[i]*Z[i+1] + X[i]", "0.5*Sm3", "Z4", "X2"))
    run = functools.partial(otoclab.otoc, model([jump], h), a, b, 0.5, bath="echo", samples=4)
    shared = run()
    monkeypatch.setattr("otoccore.runtime._threads.cores", lambda: 1)
    assert_close(run(seed=shared.inputs["seed"]).value, shared.value, 1e-14)
    assert run(seed=shared.inputs["seed"] + 1).value != shared.value


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        (model(DECAY), {"bath": "fresh"}, "fresh ancillas can be sampled only with Hermitian"),
        (model(DECAY, environments="separate"), {}, "this model decays.*bath='echo'"),
        (model(NOISE), {"state": "000"}, "only at infinite temperature"),
        (model(NOISE, memory=0.3), {}, "memory.*leave out samples"),
        (model(NOISE), {"samples": 1}, "one sample gives no error"),
        (model(NOISE), {"seed": 1.5}, "seed must be"),
        (model(NOISE), {"samples": None, "seed": 1}, "give samples too"),
        (model(NOISE), {"bath": "echo", "max_bond": 4}, "only for scrambling baths"),
    ],
)
def test_bad_input_gets_its_cause(system, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        continuum.otoc(system, A, B, 1, **{"samples": 8} | options)


def test_a_job_that_is_too_large_is_told_of_samples_only_where_they_serve():
    def refusal(jump):
        h, *rest = (terms(x, 9) for x in ("Z[i]*Z[i+1] + X[i]", jump, "Z9", "Z1"))
        with pytest.raises(circuit.TooLargeError) as caught:
            continuum.otoc(model(rest[:1], h), *rest[1:], 1, bath="fresh")
        return str(caught.value)

    assert "add samples=" in refusal("Z9")
    assert "add samples=" not in refusal("Sm9")


def test_a_driven_jump_may_hold_a_number():
    """As that of a displaced cavity does. The number turns the qubit about Y."""
    jump = [terms("0.8*Sm1", 1), [terms("2", 1), np.cos]]
    z = terms("Z1", 1)
    assert_agrees(model([jump], 0 * z), z, z, 0.8, 80, 0.1, replicas=1, state="0")


@pytest.mark.parametrize("ways", [(0, 1), (1, 0)])
def test_one_way_may_have_terms_and_the_other_matrices(ways):
    h = terms("Z1*Z2 + X1 + X2 + Y3")  # the cone leaves out the last site
    there, back = (
        model([], (x * h, (x * h).tocsr())[n]) for x, n in zip((1, 1.1), ways, strict=True)
    )
    options = {"bath": "echo", "backward": back, "state": "000"}
    found, exact = (otoclab.otoc(there, B, A, 1, **options, **x) for x in ({"samples": 1}, {}))
    assert_close(found.value, exact.value, 1e-10)


def test_a_nearly_dark_state_has_no_rare_and_huge_sample():
    lower = terms("Sm1", 1)
    options = {"d": Z, "bath": "reduced", "state": [0.07, (1 - 0.07**2) ** 0.5], "samples": 200}
    for seed in range(2):
        found = continuum.otoc(model([lower], 0 * lower), Z, X, 3, seed=seed, **options)
        assert_within(found.full, 0, 3 * found.error)
