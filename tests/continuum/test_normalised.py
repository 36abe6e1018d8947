"""The normalised reduced OTOC and squared commutator, against plain matrix exponentials."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import assert_close, plain_lindbladian

import circuit
import continuum
import otoclab

H = "0.8*X[i]*Y[i+1] + 0.3*i*Z[i] + 0.5*X[i]"
TIMES = [0, 0.4, 1.1]


def on_chain(*texts):
    return [circuit.terms(text, 3) for text in texts]


def evolved(sign, h, jumps, x, time):
    generator = plain_lindbladian(sign * h.toarray(), [jump.toarray() for jump in jumps])
    return (expm(time * generator) @ x.toarray().ravel()).reshape(8, 8)


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
@pytest.mark.parametrize("bond", [None, 2, 8])
@pytest.mark.parametrize("state", [None, "011"])
@pytest.mark.parametrize("noise", [(), ("0.6*Z3", "0.4*X2"), ("0.6*Sm3",)])
def test_the_reduced_otoc_is_divided_by_its_value_without_b(noise, state, bond):
    texts = (H, "2*Sp3 + 0.4*Z2", "3*Y2 + Sm1", "Sm3 + X3 - Z2", "Z1 + 0.5j", *noise)
    h, a, b, c, d, *jumps = on_chain(*texts)
    options = {"c": c, "d": d, "state": state, "bath": "reduced", "normalised": True}
    model = circuit.Model(h, jumps, convention="paper")
    found = continuum.otoc(model, a, b, TIMES, max_bond=bond, tol=1e-3, **options)
    rho = np.diag(np.eye(8)[3]) if state else np.eye(8) / 8
    for time, value, error in zip(TIMES, found.full, found.error, strict=True):
        left, right = (evolved(1, h, jumps, x, time) for x in (a, c))
        word = rho @ left @ b.toarray() @ right @ d.toarray()
        assert abs(value - np.trace(word) / np.trace(rho @ left @ right)) <= error + 1e-12
    assert bond == 2 or found.error.max() < 0.02
    if bond is None:
        assert_close(
            circuit.otoc(model.gate(1e-6), a, b, 400_000, **options).full, found.full[1], 1e-4
        )


@pytest.mark.parametrize("bond", [None, 4])
def test_a_normalised_reduced_cone_stays_at_one_where_nothing_spreads(bond):
    keys = {"sites": 3, "hamiltonian": "0.3*Z[i]", "jumps": [{"each": "0.4*Z[i]"}], "time": 2}
    options = {"bath": "reduced", "normalised": True, "max_bond": bond, "points": 3}
    cone = otoclab.lightcone(otoclab.study("ising", **keys), a="i*X[i]", **options)
    assert_close(cone.full, np.outer([-1, 1, 1], np.ones(3)), 1e-9)
    assert "decay" not in cone.message


@pytest.mark.parametrize("bond", [None, 4])
def test_a_normalisation_without_b_that_vanishes_is_refused(bond):
    h, a, b, jump = on_chain("Z1*Z2", "Sp1", "Z2", "Z1")
    with pytest.raises(ValueError, match="every B replaced by 1, vanishes"):
        continuum.otoc(
            circuit.Model(h, [jump]), a, b, 1, bath="reduced", normalised=True, max_bond=bond
        )


def square(x):
    return np.linalg.norm(x) ** 2 / len(x)


@pytest.mark.parametrize("bond", [None, 8])
@pytest.mark.parametrize("bath", ["echo", "reduced"])
@pytest.mark.parametrize("noise", [(), ("0.6*Z3", "0.4*X2"), ("0.6*Sm3",)])
def test_the_normalised_commutator_is_a_ratio_of_norms(noise, bath, bond):
    h, a, b, *jumps = on_chain(H, "2*Sp3 + 0.4*Z2", "3*Y2 + Sm1 + 0.5", *noise)
    model = circuit.Model(h, jumps, convention="paper")
    options = {"bath": bath, "normalised": True, "max_bond": bond, "tol": 3e-2 if bond else 1e-9}
    found = continuum.squared_commutator(model, a, b, TIMES, **options)
    assert "normalised squared commutator" in str(found)
    for n, time in enumerate(TIMES):
        a_then, b_then = evolved(1, h, jumps, a, time), evolved(-1, h, jumps, b, time)
        moved, fixed = (b_then, a.toarray()) if bath == "echo" else (a_then, b.toarray())
        expected = square(moved @ fixed - fixed @ moved) / square(moved)
        assert_close(found.full[n], expected, found.error[n] + 1e-12)
        if bath == "echo":
            of_a = square(a_then @ b.toarray() - b.toarray() @ a_then) / square(b.toarray())
            assert_close(found.reduced[n], of_a, found.error[n] + 1e-12)


@pytest.mark.parametrize("bond", [None, 8])
def test_the_scrambling_bath_keeps_the_norm_that_normalises_the_commutator(bond):
    h, a, b, jump = on_chain(H, "Sp3", "3*Y2 + Sm1", "0.6*Z3")
    model = circuit.Model(h, [jump], convention="paper")
    plain = continuum.squared_commutator(model, a, b, 0.4)
    found = continuum.squared_commutator(model, a, b, 0.4, normalised=True, max_bond=bond, tol=1e-2)
    assert_close(found.full, plain.full / 9.5, found.error + plain.error)
    with pytest.raises(ValueError, match="leave out state"):
        continuum.squared_commutator(model, a, b, 1, normalised=True, max_bond=bond, state="000")


@pytest.mark.parametrize("bond", [None, 4])
def test_a_normalised_commutator_stays_at_zero_where_nothing_spreads(bond):
    keys = {"sites": 3, "hamiltonian": "0.3*Z[i]", "jumps": [{"each": "0.4*Z[i]"}], "b": "2*X1"}
    options = {"bath": "echo", "commutator": True, "max_bond": bond, "points": 3, "a": "Z[i]"}
    study = otoclab.study("ising", time=2, **keys)
    cone = otoclab.lightcone(study, normalised=True, **options)
    assert_close(cone.full, np.outer([4, 0, 0], np.ones(3)), 1e-9)
    assert_close(cone.saturation, 2, 1e-12)
    assert otoclab.lightcone(study, **options).full[2, -1].real > 1


def test_the_echos_normalised_commutator_on_a_chain_that_has_no_matrices():
    def call(sites, jump, **options):
        h, a, b = (circuit.terms(x, sites) for x in ("Z[i]*Z[i+1] + X[i]", "Z2", "Z1"))
        jumps = [circuit.terms(jump.format(n), sites) for n in range(1, sites + 1)]
        model = circuit.Model(h, jumps, convention="paper")
        return continuum.squared_commutator(
            model, a, b, 0.6, bath="echo", normalised=True, **options
        )

    for jump in ("0.3*Z{}", "0.3*Sm{}"):
        long = call(40, jump, max_bond=8, tol=1e-2)
        assert_close(long.full, call(5, jump).full, long.error)
