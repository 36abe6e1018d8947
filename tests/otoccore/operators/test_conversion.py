"""Operators as other libraries hand them over."""

from types import SimpleNamespace

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
import sympy
from support import MINUS, PLUS, X, Y, Z, assert_close, dense, operator, plain_lindbladian

import circuit
import continuum

SPIN, QUBIT = qutip.jmat(1, "x"), qutip.sigmaz()
RIGHT, WRONG = qutip.tensor(SPIN, QUBIT), qutip.tensor(QUBIT, SPIN)
FLAT = qutip.Qobj(RIGHT.full())
UNITARY = (-1j * qutip.tensor(RIGHT, QUBIT)).expm()


@pytest.mark.parametrize(
    "call",
    [
        lambda x: circuit.Model(RIGHT, [x]),
        lambda x: circuit.Model(FLAT, [RIGHT, x]),
        lambda x: circuit.Ancilla([RIGHT], x),
        lambda x: circuit.hermitian_jumps([RIGHT, x]),
        lambda x: circuit.otoc(circuit.Model(RIGHT).gate(0.1), FLAT, FLAT, 1, d=x),
        lambda x: circuit.correlator(circuit.Gate(UNITARY, 2), x, x, 1),
        lambda x: circuit.Gate((-1j * qutip.tensor(QUBIT, x)).expm(), 2 if x is not FLAT else 6),
        lambda x: continuum.converge(circuit.Model(RIGHT), x, x, 1),
        lambda x: continuum.evolve(circuit.Model(RIGHT), x, 1),
        lambda x: continuum.closed_otoc(RIGHT, x, x, 1),
        lambda x: continuum.free_limit(RIGHT, x),
    ],
)
def test_tensor_structures_that_differ_are_refused(call):
    call(RIGHT)
    call(FLAT)
    with pytest.raises(ValueError, match="QuTiP dims"):
        call(WRONG)


def test_single_precision_is_judged_as_such():
    turn = operator(np.random.default_rng(0), 5).astype(np.complex64)
    h = turn @ np.diag(np.arange(5, dtype=np.float32)) @ turn.conj().T
    assert abs(h - h.conj().T).max() > 1e-9
    assert_close(circuit.Model(h, [h]).jumps[0], h, 1e-6)
    rate = np.float32(0.3) ** 0.5
    pair = [(r * x).astype(np.complex64) for r, x in ((rate, PLUS), (np.nextafter(rate, 1), MINUS))]
    found = plain_lindbladian(Z, circuit.hermitian_jumps(pair))
    assert_close(found, plain_lindbladian(Z, [0.15**0.5 * X, 0.15**0.5 * Y]), 1e-6)
    with pytest.raises(ValueError, match="no Hermitian equivalent"):
        circuit.hermitian_jumps([0.3 * PLUS, 0.3000001 * MINUS])
    with pytest.raises(ValueError, match="must be Hermitian"):
        circuit.Model(X + 1e-9 * PLUS)


class Foreign:
    shape = (2, 2)

    def __array__(self, dtype=None, copy=None):
        return Y

    def __iter__(self):
        return (SimpleNamespace() for _ in Y)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: np.matrix(Y),
        Foreign,
        lambda: sympy.Matrix([[0, -sympy.I], [sympy.sqrt(-1), 0]]),
        lambda: SimpleNamespace(tocsr=lambda: sp.csr_matrix(Y)),
        Y.tolist,
    ],
)
def test_other_matrix_types_serve_as_h_and_as_one_jump(make):
    model = circuit.Model(make(), make())
    assert_close([dense(x) for x in (model.hamiltonian, *model.jumps)], [Y, Y], 0)
    assert len(circuit.Model(Z, [make(), make()]).jumps) == 2


def test_symbols_are_named():
    with pytest.raises(TypeError, match="the symbols g"):
        circuit.Model(sympy.Symbol("g") * sympy.eye(2))


@pytest.mark.parametrize(
    "given",
    [
        qutip.QobjEvo([QUBIT, [QUBIT, lambda t: t]]),
        [QUBIT, [QUBIT, np.cos]],
        [Z, [X, "cos(t)"]],
        [[QUBIT, np.ones(5)]],
        lambda t: Z,
    ],
)
def test_time_dependence_is_named(given):
    for arguments in ((given, Z), (Z, given)):
        with pytest.raises(TypeError, match="must be constant"):
            circuit.otoc(circuit.Gate(X, 1), *arguments, 1)
