"""The formula at evenly spaced times, from nodes that all the lines share."""

import numpy as np
import pytest
import references
from support import assert_within, operators

import circuit
import continuum
from otoccore.numerics import BoundedRule
from otoccore.runtime import forcing


@pytest.mark.parametrize("counts", [np.arange(9), np.arange(3, 7), np.array([1, 2, 7]), [4]])
@pytest.mark.parametrize("form", ["plain integrand", "shared integrand"])
def test_it_agrees_with_plain_code_for_any_operators_and_jumps(counts, form):
    h, a, b, jump = operators(np.random.default_rng(3), 3, 4)
    h, jumps, rho = h + h.conj().T, [0.6 * jump], np.diag([0.6, 0.3, 0.1])
    model = circuit.Model(h, jumps, convention="paper")
    with forcing("shared nodes", form):
        found = continuum.otoc(model, a, b, 0.3 * np.array(counts), state=rho)
    later = np.array(counts) > 0
    exact = references.on_a_grid(h, jumps, a, b, rho, 0.3, np.array(counts)[later])
    assert_within(found.full[later], exact, found.error[later] + 1e-13)


def test_a_long_curve_of_three_sites_takes_it_and_uneven_times_do_not():
    h = circuit.pauli("0.9*Z[i]*Z[i+1] + 0.3*X[i]*X[i+1] + X[i] + 0.7*Z[i]", 3)
    jump, a, b = (circuit.pauli(x, 3) for x in ("0.12*Y3", "Z1", "X2"))
    model = circuit.Model(h, [jump], convention="paper")
    even = continuum.otoc(model, a, b, np.linspace(0, 200, 21))
    uneven = continuum.otoc(model, a, b, [10, 20 + 1e-9, 200])
    assert even.method.startswith("shared nodes")
    assert uneven.method.startswith("quadrature")
    assert_within(even.full[[1, 20]], uneven.full[[0, 2]], 1e-10)


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize("rate", [0.01, 3.0, 250.0])
def test_the_rule_meets_its_bound_at_the_fastest_frequency(rate, tol):
    rule = BoundedRule.of(2.0, 3, rate, 1.0, tol)
    nodes, weights = rule.nodes()
    miss = abs(weights @ np.cos(rate * nodes) - np.sin(2 * rate) / rate)
    assert miss <= rule.error + 1e-14
    assert rule.error <= tol
