import functools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MINUS, ONE, PLUS, X, Y, Z, assert_close

from circuit import TooLargeError, pauli


def kron(*factors):
    return functools.reduce(np.kron, factors)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Z1", kron(Z, ONE, ONE)),
        ("Y3", kron(ONE, ONE, Y)),
        ("X[L-1]", kron(ONE, X, ONE)),
        ("Sp1*Sm3", kron(PLUS, ONE, MINUS)),
        ("X1*Y1", 1j * kron(Z, ONE, ONE)),
        ("2.5", 2.5 * np.eye(8)),
        ("1j*Y2/4 - pi", 0.25j * kron(ONE, Y, ONE) - np.pi * np.eye(8)),
        ("(X1 + Y1)**2", 2 * np.eye(8)),
        ("-2**2 + 2**3**2", 508 * np.eye(8)),
        ("sqrt(2)*exp(1j*pi/2)*cos(0)*sin(pi/6)", 0.5j * np.sqrt(2) * np.eye(8)),
        ("X[i]*Y[i+1]", kron(X, Y, ONE) + kron(ONE, X, Y)),
        ("Z[i-1]*Y[i+1] + 1", kron(Z, ONE, Y) + np.eye(8)),
        ("i*Y[i]", kron(Y, ONE, ONE) + 2 * kron(ONE, Y, ONE) + 3 * kron(ONE, ONE, Y)),
        ("X[i]*X[i+3]", np.zeros((8, 8))),
    ],
)
def test_meaning(text, expected):
    found = pauli(text, sites=3)
    assert sp.issparse(found)
    assert_close(found.toarray(), expected, 1e-14)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("z1", "Z1"),
        ("Z_1", "Z1"),
        ("Z₁", "Z1"),
        ("Z1 Y2", "Z1*Y2"),
        ("Z1Y2", "Z1*Y2"),
        ("0.5 Z1", "0.5*Z1"),
        ("1/2 Z1", "0.5*Z1"),
        ("2^3 Y1", "8*Y1"),
        ("X1 − Y2", "X1 - Y2"),
        ("1e−1 × sp1", "0.1*Sp1"),
        ("sqrt(γ) Y2", "1.5*Y2"),
        ("2 ω_0 (X1 + Y2)", "9*X1 + 9*Y2"),
    ],
)
def test_as_people_write_it(written, plain):
    assert_close(pauli(written, 2, γ=2.25, ω_0="2*γ").toarray(), pauli(plain, 2).toarray(), 1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5*Z1", "decimal comma"),
        ("Z0", "sites count from 1"),
        ("Z3", "the last is 2"),
        ("gama*Z1", "did you mean 'gamma'"),
        ("1/2 gamma", "ambiguous"),
        ("2i*Z1", "1j"),
        ("Z1 2", "two numbers in a row"),
        ("Z", "needs a site"),
        ("Z[1.5]", "whole number"),
        ("sqrt(-gamma)*Z1", "must not be negative"),
        ("gamma*(Z[i]*Z[i+1] + X[i])", "ambiguous"),
        ("1/Z1", "must be a number"),
        ("1/0", "division by zero"),
        ("(Z1", "expected '\\)'"),
        ("", "expected a number"),
        ("__import__('os')", "unexpected character"),
        ("9**9**9", "past the limit"),
        ("1e999", "too large"),
        ("(" * 100 + "1" + ")" * 100, "nested more than"),
        ("-" * 100 + "1", "nested more than"),
        ("Z1+" * 10_000 + "1", "the limit is 20000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal_names_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        pauli(text, 2, gamma=0.5)


def test_error_points_at_the_place():
    with pytest.raises(ValueError) as caught:
        pauli("X1 + oops*Z1", 1)
    *_, column, text, caret = str(caught.value).splitlines()
    assert "column 6" in column
    assert text[caret.index("^") :].startswith("oops")


def test_limits_on_size():
    with pytest.raises(TooLargeError, match="limit is 20 sites"):
        pauli("Z1", sites=60)
    with pytest.raises(ValueError, match="products"):
        pauli("(" + "+".join(f"X{n}+Z{n}" for n in range(1, 13)) + ")^900", sites=12)


def test_parameters_in_a_circle():
    with pytest.raises(ValueError, match="circle"):
        pauli("g*Z1", 1, g="2*h", h="g")


PIECES = "X1 y2 Z[ ] Sp_1 i L g ( ) + - * / ** ^ 0 1 2.5 1e308 1e-320 1j sqrt( exp( cos( pi , − γ"


@settings(max_examples=1000)
@given(st.text(max_size=30) | st.lists(st.sampled_from([*PIECES.split(), " "])).map("".join))
def test_any_text_gives_an_operator_or_a_value_error(text):
    try:
        found = pauli(text, 2, g=0.5)
    except ValueError as error:
        assert str(error)
    else:
        assert found.shape == (4, 4)
        assert np.isfinite(found.data).all()


def _joined(parts):
    (left, x), (right, y), sign = parts
    return f"({left}){sign}({right})", {"+": x + y, "-": x - y}.get(sign, x @ y)


LEAVES = [("X1", kron(X, ONE)), ("Y2", kron(ONE, Y)), ("Sm2", kron(ONE, MINUS))]
LEAVES += [("Y1", kron(Y, ONE)), ("Z2", kron(ONE, Z)), ("0.5j", 0.5j * np.eye(4))]


@given(
    st.recursive(
        st.sampled_from(LEAVES),
        lambda inner: st.tuples(inner, inner, st.sampled_from("+-* ")).map(_joined),
        max_leaves=12,
    )
)
def test_random_expressions_follow_matrix_algebra(case):
    assert_close(pauli(case[0], 2).toarray(), case[1], 1e-12)
