"""Words with any times, without memory."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from support import X, Z, assert_close, assert_within, hermitian, operators

import circuit
import continuum
import otoclab
from circuit import Cycle, Layer, Model
from continuum.words._folds import legs_of


def system_of(kind, memory=0):
    rng = np.random.default_rng(4)
    h, other, (jump, second) = hermitian(rng, 2), hermitian(rng, 2), operators(rng, 2, 2)
    options = {"memory": memory, "convention": "textbook"}
    if kind == "layers":
        layer = Layer({1: (X + Z) / 2**0.5}, 1, [0.5 * second])
        return Cycle([(Model(2 * h, [jump], **options), 0.4), (layer, 0.2)])
    if kind == "driven":
        return Model([2 * h, [other, np.sin]], [jump], **options)
    return Model(2 * h, [jump, second] if kind == "decay" else [other], **options)


@given(st.lists(st.sampled_from([0.0, 1.0, 2.0]), min_size=1, max_size=7))
def test_the_legs_rise_and_fall_in_turn(times):
    legs = legs_of(tuple(times))
    assert [n for leg in legs for n in leg] == list(range(len(times)))
    assert len(legs) % 2 == 0
    for number, leg in enumerate(legs):
        assert (np.diff([times[n] for n in leg]) * (-1) ** number >= 0).all()


@pytest.mark.parametrize("kind", ["decay", "Hermitian", "driven", "layers"])
@pytest.mark.parametrize(
    ("times", "method"),
    [
        ((0.3, 0.4, 1.0, 1.0, 0.4, 0.1), "one fold"),
        ((1.0, 0.2, 0.7, 0.4), "two folds"),
        ((0.5, 0.9, 0.6, 0.3, 0.4, 1.0, 0.1), "two folds"),
        ((0.0, 0.6, 0.0, 0.6), "two folds"),
    ],
)
def test_the_short_forms_meet_the_grid(kind, times, method):
    word = list(zip(operators(np.random.default_rng(5), 2, len(times)), times, strict=True))
    short = continuum.multitime(system_of(kind), word, state=[0.6, 0.8j])
    on_a_grid = continuum.multitime(system_of(kind, 1e-12), word, state=[0.6, 0.8j], tol=1e-5)
    assert (short.method, on_a_grid.method) == (method, "grid of times")
    assert short.error < 1e-10
    assert_within(short.value, on_a_grid.value, on_a_grid.error)


def test_one_fold_is_qutips_correlation_function():
    rng = np.random.default_rng(6)
    h, (a, b, c, jump) = 2 * hermitian(rng, 3), operators(rng, 3, 4)
    t, tau = np.linspace(0, 1, 3), np.linspace(0, 2, 4)
    ket = qutip.basis(3, 1)
    h_, jump_, *others = map(qutip.Qobj, (h, jump, a, b, c))
    options = {"atol": 1e-12, "rtol": 1e-10}
    theirs = qutip.correlation_3op_2t(h_, ket, t, tau, [jump_], *others, options=options)
    word = [(a, t[:, None]), (b, t[:, None] + tau), (c, t[:, None])]
    found = continuum.multitime(Model(h, [jump], convention="textbook"), word, state=ket)
    assert found.value.shape == found.error.shape == (3, 4)
    assert_close(found.value, theirs, 1e-8)


@pytest.mark.parametrize("kind", ["decay", "Hermitian", "driven", "layers"])
@pytest.mark.parametrize("k", [2, 3])
def test_equal_times_give_the_otoc(kind, k):
    a, b = 3 * X + 1j * Z, Z + 0.5
    times = np.array([0.8, 0, 0.4, 0.8]) if k == 2 else 0.6
    found = continuum.multitime(system_of(kind), k * [(a, times), (b, 0)])
    exact = continuum.otoc(system_of(kind), a, b, times, replicas=k)
    assert_within(found.value, exact.full, found.error + exact.error)


@pytest.mark.parametrize("shape", [(), (5,), (3, 1)])
def test_a_result_is_saved_printed_and_drawn(shape):
    first = np.linspace(0, 1, np.prod(shape, dtype=int)).reshape(shape)
    later = first + (np.arange(4) if len(shape) == 2 else 1)
    found = continuum.multitime(system_of("decay"), [(X, later), (Z, first)])
    otoclab.save(found, "word.json")
    assert otoclab.load("word.json") == found
    assert "t2" in str(found)
    assert otoclab.plot(found) is not None


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ([], "a list of .operator, time."),
        ([X, Z], "a list of .operator, time."),
        ([(X, -1)], r"time of word\[0\] must not be negative"),
        ([(X, [1, 2]), (Z, [1, 2, 3])], "do not broadcast"),
        ([(X, 1), (np.eye(3), 0)], r"operator of word\[1\]"),
        ([(X, 1), (Z, 0), (X, 2)], "needs one bath"),
    ],
)
def test_a_bad_word_is_refused(word, message):
    model = circuit.Model(Z, [X, Z], environments="separate")
    with pytest.raises((ValueError, TypeError), match=message):
        continuum.multitime(model, word)
