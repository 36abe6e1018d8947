import functools
import hashlib
import warnings

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import MINUS, ONE, PLUS, X, Y, Z, assert_close

from circuit import TooLargeError, pauli

pytestmark = pytest.mark.filterwarnings("ignore:pauli does not use", "ignore:in .*, at column")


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
PIECES += " sum( abs( % j ,i<j) ,i!=j) h[ h[i] uniform( normal( Sx[j] Z[i] N1 N[ V Sz2"
PIECES += " C1 Cd[ Chi[ Chi[i] A2 Ad[i] min( max( h[i,j] k l <k <l) Chi[k] ,i<j<k<l) [i,j,k]"
PIECES += " ,odd) ,even) dist( dist(i,j) Z[2*i] Z[(i+1)%L]"


@settings(max_examples=400)
@given(
    st.text(max_size=30) | st.lists(st.sampled_from([*PIECES.split(), " "])).map("".join),
    st.booleans(),
    st.booleans(),
)
def test_any_text_gives_an_operator_or_a_value_error(text, periodic, as_parameter):
    try:
        options = {"periodic": periodic, "operators": {"N": PLUS, "V": kron(X, Y)}}
        text, h = ("h[i]*Z[i]", text) if as_parameter else (text, [1, 2])
        found = pauli(text, 2, g=0.5, h=h, **options)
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


def on(sites, **placed):
    """`on(3, s1=Z, s3=X)` is Z⊗1⊗X."""
    one = np.eye(len(next(iter(placed.values()))))
    return kron(*(placed.get(f"s{site}", one) for site in range(1, sites + 1)))


def pair(x, i, y, j, sites=4):
    return on(sites, **{f"s{i}": x}) @ on(sites, **{f"s{j}": y})


SITES, FIELDS = range(1, 5), [0.3, -1, 2j, 0.7]
TOTAL_Z = sum(pair(Z, i, ONE, i) for i in SITES)


@pytest.mark.parametrize(
    ("text", "periodic", "expected"),
    [
        ("X[i]*Y[i+1]", True, sum(pair(X, i, Y, i % 4 + 1) for i in SITES)),
        ("X[i]*Y[i%L+1]", False, sum(pair(X, i, Y, i % 4 + 1) for i in SITES)),
        ("h[i-1]*Y[i]", True, sum(FIELDS[i - 2] * pair(Y, i, ONE, i) for i in SITES)),
        ("h[i+1]*X[i]*Y[i+1]", False, sum(FIELDS[i] * pair(X, i, Y, i + 1) for i in (1, 2, 3))),
        ("sum(Z[i])^2/L", False, TOTAL_Z @ TOTAL_Z / 4),
        ("Y[i]*sum(Z[i])", False, sum(pair(Y, i, ONE, i) for i in SITES) @ TOTAL_Z),
        ("sum(Z[i] + X[i]*Y[i+3])", False, TOTAL_Z + pair(X, 1, Y, 4)),
        ("sum(abs(h[i]))*Sy2", False, 2 * pair(Y, 2, ONE, 1)),
        *(
            (
                f"sum(X[i]*Sp[j]/abs(i-j)^1.5, {condition})",
                False,
                sum(
                    pair(X, i, PLUS, j) / abs(i - j) ** 1.5
                    for i in SITES
                    for j in SITES
                    if keep(i, j)
                ),
            )
            for condition, keep in (("i<j", np.less), ("j<i", np.greater), ("i != j", np.not_equal))
        ),
    ],
)
@pytest.mark.parametrize("own", [False, True])
def test_rings_sums_and_lists(text, periodic, expected, own):
    operators = {"X": X, "Z": Z} if own else None  # the same, through sparse matrices
    found = pauli(text, 4, periodic=periodic, h=FIELDS, operators=operators)
    assert_close(found.toarray(), expected, 1e-14)


def test_a_bare_power_keeps_its_meaning_and_warns():
    with pytest.warns(UserWarning, match=r"sum\(\(Z\[i\]\)\^2\).*sum\(Z\[i\]\)\^2"):
        assert_close(pauli("(Z[i])^2", 3).toarray(), 3 * np.eye(8), 0)
    with warnings.catch_warnings(action="error"):
        assert_close(pauli("sum((Z[i])^2) + Z[i]^2", 3).toarray(), 6 * np.eye(8), 0)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_spins_and_bosons_are_qutips(dim):
    spin = {axis: qutip.jmat((dim - 1) / 2, axis).full() for axis in "xyz+-"}
    lower, v = qutip.destroy(dim).full(), np.diag(np.arange(dim**2) * 1j)
    own = {"a": lower, "ad": lower.T, "V": v}
    found = pauli(
        "Sx1*Sy2 + Sz[i]^2 + Sp1 Sm_2 + ad[i]*a[i+1] + 0.2*V*a2", 2, dim=dim, operators=own
    )
    expected = kron(spin["x"], spin["y"]) + kron(spin["+"], spin["-"]) + kron(lower.T, lower)
    expected += on(2, s1=spin["z"] ** 2) + on(2, s2=spin["z"] ** 2) + 0.2 * v @ on(2, s2=lower)
    assert_close(found.toarray(), expected, 1e-14)


def test_a_site_keeps_its_draw():
    def fields(sites, text, seed=0):
        return np.array(
            [
                pauli(f"h[{i}]", sites, h=text, realisation=seed)[0, 0].real
                for i in range(1, sites + 1)
            ]
        )

    assert_close(fields(5, "uniform(-3, 3)")[:3], 3 * fields(3, "uniform(-1, 1)"), 1e-15)
    first = int(hashlib.sha256(b"0 h 1 0").hexdigest()[:13], 16) / 2**52
    assert_close(fields(1, "uniform(0, 1)"), first, 1e-15)
    drawn = np.concatenate([fields(4, "normal(1, 2)", seed) for seed in range(150)])
    assert_close([drawn.mean(), drawn.std()], [1, 2], 4 * 2 / np.sqrt(600))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("h[i]*Z[i]", {"h": [1, 2]}, r"length 2, so there is no h\[3\], at i = 3"),
        ("h[i]*Z[i]", {"h": [1, 2, 3, 4]}, "length 4, but there are 3 sites"),
        ("h[i-1]*Z[i]", {"h": [1, 2, 3]}, r"no h\[0\]"),
        ("h*Z[i]", {"h": "normal(0, 1)"}, r"write h\[i\]"),
        ("uniform(0, 1)*Z[i]", {}, "give this a name"),
        ("h[i]*Z[i]", {"h": "uniform(1, 0)"}, "negative"),
        ("sum(Z[i+3])", {}, "leaves the chain"),
        ("sum(Z[i]*Z[j]/abs(i-j))", {}, "division by zero, at i = 1, at j = 1.*i!=j"),
        ("sum(Z[i]*Z[i+1] - 1)", {}, "ambiguous"),
        ("sum(Z[i]*Z[j], i<j)", {"j": 1}, "also a parameter"),
        ("sum(0,5*Z[i])", {}, "decimal comma"),
        ("Z[i]*Z[j]", {}, "needs a sum"),
        ("Z1", {"dim": 3}, "write Sz"),
        ("N1", {"operators": {"N": np.eye(3)}}, "one site has dimension 2 and the system 8"),
        ("N", {"operators": {"N": Z}}, "needs one"),
        ("V1", {"operators": {"V": np.eye(8)}}, "takes no site"),
        ("Sz1", {"dim": 200}, "past the limit"),
        ("sum(Sx[i] + Sz[i])^1000", {"dim": 12}, "limit"),
        ("sum(" * 30 + "Z[i]" + "*Z[i])" * 30, {}, "limit"),
        ("1" + "%2" * 2000, {}, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_in_the_new_forms(text, options, message, monkeypatch):
    monkeypatch.setattr("otoccore.expressions._evaluate.MAX_WORK", 20_000)  # to reach it sooner
    with pytest.raises(ValueError, match=message):
        pauli(text, 3, **options)


def test_a_parameter_wins_over_a_keyword_and_an_unused_one_is_named():
    with warnings.catch_warnings(action="error"):
        found = pauli("dim*g*sum(Z1) + Sx1", 1, dim=3, g="periodic", periodic=0.5, sum=2, Sx1=7)
    assert_close(found.toarray(), 3 * Z + 7 * ONE, 0)
    with pytest.raises(ValueError, match="unknown name 'dim'"):
        pauli("dim*Z1", 1)
    with pytest.warns(
        UserWarning, match="does not use the keyword 'periodc'; did you mean 'periodic'"
    ):
        pauli("Z[i]*Z[i+1]", 3, periodc=1)


def _arithmetic(inner):
    """Mostly without brackets, so that precedence decides."""
    signs = st.sampled_from(["+", "-", "*", "/", "%", "-", "%", "*-", "%-", "--"])
    forms = st.sampled_from(["({})", "-{}", "({})**2", "({})**-1", "abs({})"])
    return st.tuples(inner, signs, inner).map("".join) | st.builds(str.format, forms, inner)


@settings(max_examples=600)
@given(st.recursive(st.sampled_from(["1.", "2.", "3.", "5.", "49.", ".5", "2.**3"]), _arithmetic))
@example("5-1%3")
@example("49/49%1")
def test_arithmetic_is_pythons(text):
    try:
        expected = eval(text)
    except ZeroDivisionError:
        with pytest.raises(ValueError, match="division by zero"):
            pauli(text, 1)
    else:
        assert_close(pauli(text, 1)[0, 0], expected, 1e-15 * abs(expected))


def test_a_remainder_picks_alternate_bonds():
    assert_close(pauli("(1-i%2)*Z[i]*Z[i+1]", 4).toarray(), pair(Z, 2, Z, 3), 0)


@pytest.mark.parametrize(
    ("text", "periodic", "bonds"),
    [
        ("sum(X[i]*Y[i+1], odd)", True, {(1, 2): 1, (3, 4): 1}),
        ("sum(X[i]*Y[i+1], even)", True, {(2, 3): 1, (4, 1): 1}),
        ("sum(X[i]*Y[i+1], even)", False, {(2, 3): 1}),
        ("sum(odd*X[i]*Y[i+1], odd)", False, {(1, 2): 3, (3, 4): 3}),
        ("sum(dist(i, 4)*X[i]*Y[i+1])", False, {(1, 2): 3, (2, 3): 2, (3, 4): 1}),
        ("sum(dist(i, 4)*X[i]*Y[i+1])", True, {(1, 2): 1, (2, 3): 2, (3, 4): 1}),
        ("sum(X1*Y[i]/dist(1, i), even)", True, {(1, 2): 1, (1, 4): 1}),
        ("X[i]*Y[(i+1)%L]", True, {(1, 2): 1, (2, 3): 1, (3, 4): 1, (4, 1): 1}),
        ("X1*Y2*sum(sin(pi*abs(i-j)/L)^2, i<j)", True, {(1, 2): 4}),
    ],
)
def test_alternate_bonds_and_distances_need_no_warning(text, periodic, bonds):
    with warnings.catch_warnings(action="error"):
        found = pauli(text, 4, periodic=periodic, **({"odd": 3} if "odd*" in text else {}))
    assert_close(found.toarray(), sum(w * pair(X, i, Y, j) for (i, j), w in bonds.items()), 1e-14)


@pytest.mark.parametrize(
    ("text", "periodic", "same", "advice"),
    [
        ("X[2*i-1]*Y[2*i]", True, "2*X1*Y2 + 2*X3*Y4", r"sum\(Z\[i\]\*Z\[i\+1\], odd\)"),
        ("sum(X[2*i])", True, "2*X2 + 2*X4", "more than once"),
        ("X[i]*Y[(i+1)%L]", False, "X1*Y2 + X2*Y3 + X4*Y1", "periodic = true"),
        ("X1*sum(abs(i-j), i<j)", True, "10*X1", r"dist\(i, j\)"),
        ("X1*sum((j-i)^2, i<j)", True, "20*X1", r"dist\(i, j\)"),
    ],
)
def test_a_likely_misreading_keeps_its_meaning_and_warns(text, periodic, same, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        found = pauli(text, 4, periodic=periodic)
    assert len(caught) == 1
    assert_close(found.toarray(), pauli(same, 4).toarray(), 1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("atan2(1, 2)*Z1", "unknown function 'atan2'"),
        ("sum(Z[i]*Z[j]/distance(i, j), i<j)", "unknown function 'distance'; did you mean 'dist'"),
        ("Qd[i]*Q[i+1]", r"unknown name 'Qd'.*\[operators\]"),
        ("cos(i + phi)*Z[i]", r"phi\[i\].*phi\[1\]"),
        ("sqrt(0,5)", "decimal comma"),
        ("sqrt(2, L)", "expected '\\)', got ','"),
    ],
)
def test_the_advice_names_the_word_at_fault(text, message):
    with pytest.raises(ValueError, match=message):
        pauli(text, 3, phi="uniform(0, 2*pi)")
