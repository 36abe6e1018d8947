"""Each fault gets an error that names it, before any long work."""

import numpy as np
import pytest
from support import ONE, PLUS, X, Z, chain

import circuit
import continuum
from circuit import Ancilla, Gate, Model

MODEL = Model(Z, [X])
GATE = MODEL.gate(0.1)
DECAY = Model(Z, [PLUS], convention="paper")

FAULTS = [
    (lambda: Model(PLUS), "hamiltonian must be Hermitian"),
    (lambda: Model(np.ones((2, 3))), "square"),
    (lambda: Model([[1, 2], [3]]), "square"),
    (lambda: Model(Z * np.nan), "NaN"),
    (lambda: Model("Z1"), "circuit.pauli"),
    (lambda: Model(Z, [np.eye(3)]), r"jumps\[0\] must have shape \(2, 2\)"),
    (lambda: Model(Z, [PLUS], Ancilla([X, Z])), "Hermitian beside an ancilla of your own"),
    (lambda: Model(Z, convention="heisenberg"), "unknown convention"),
    (lambda: Ancilla([Z], state=[1, 0]), "mean 0 in the ancilla's state, got 1"),
    (lambda: Ancilla([X], state=[1, 1]), "ancilla's state is not normalised"),
    (lambda: Gate(np.eye(4), 2, ancilla_state=np.eye(3) / 3), "ancilla's state must be a ket of 2"),
    (lambda: circuit.otoc(DECAY.gate(0.1), X, X, 1, bath=4), "at infinite temperature"),
    (lambda: circuit.sample_otoc(DECAY.gate(0.1), X, X, 1, bath=2, samples=2), "another state"),
    (lambda: circuit.free_cumulants(DECAY.gate(0.1), X, X, 1, order=2), "model that decays"),
    (lambda: continuum.free_cumulants(DECAY, X, X, 1, order=2), "ask for its moments"),
    (lambda: continuum.free_cumulants(MODEL, X, X, 1, order=2, bath="echo"), "not defined for"),
    (lambda: continuum.otoc(MODEL, X, X, 1, d=Z, normalised=True), "mean of B₁"),
    (lambda: continuum.otoc(MODEL, X, Z, [1, 99], bath="echo", normalised=True), "error at 99"),
    (lambda: continuum.steady_state(Model(Z, [Z])), "not unique"),
    (lambda: continuum.steady_state(Model(Z)), "conserves something"),
    (lambda: circuit.thermal_state(Z, np.nan), "beta must be"),
    (lambda: continuum.converge(MODEL, X, X, 1, bath=4), "one of the baths"),
    (lambda: Model(Z, [X, Z], Ancilla([Z])), "one coupling for each"),
    (lambda: Ancilla([Z + ONE]), "1/√Δt"),
    (lambda: Ancilla([PLUS]), "Hermitian"),
    (lambda: Gate(1.001 * np.eye(4), 2), "unitary"),
    (lambda: Gate([np.eye(4), np.eye(4)], 2), "multiply them"),
    (lambda: Gate(np.eye(4), 3), "multiple of ancilla_dim"),
    (lambda: MODEL.gate(-0.1), "dt must be"),
    (lambda: MODEL.gate(np.nan), "finite"),
    (lambda: circuit.otoc(MODEL, X, X, 1), r"model.gate\(dt\)"),
    (lambda: circuit.otoc(GATE, np.eye(4), X, 1), "a must have shape"),
    (lambda: circuit.otoc(GATE, X, X, 1, d=Z * np.nan), "d must be finite"),
    (lambda: circuit.otoc(GATE, X, X, 2.5), "whole numbers"),
    (lambda: circuit.otoc(GATE, X, X, [1, -1]), "negative"),
    (lambda: circuit.otoc(GATE, X, X, []), "empty"),
    (lambda: circuit.otoc(GATE, X, X, 10**30), "at most"),
    (lambda: circuit.otoc(GATE, X, X, 1, engine="tenser"), "did you mean 'tensor'"),
    (lambda: circuit.otoc(GATE, X, X, 1, engine="deep", bath=2), "needs bath='scrambling'"),
    (lambda: circuit.otoc(GATE, X, X, 1, bath=0), "at least 1"),
    (lambda: circuit.otoc(GATE, X, X, 1, tol=0), "positive"),
    (lambda: circuit.otoc(GATE, X, X, 1, c=Z, replicas=3), "c and d need replicas=2"),
    (lambda: circuit.replica_map(GATE, (0, 0), (0, 1)), "permutation"),
    (lambda: circuit.sample_otoc(GATE, X, X, 1, bath="infinite", samples=9), "finite bath"),
    (lambda: circuit.sample_otoc(GATE, X, X, 1, bath=2, samples=1), "at least 2"),
    (lambda: continuum.otoc(GATE, X, X, 1), "circuit.Model"),
    (lambda: continuum.otoc(MODEL, X, X, -1), "negative"),
    (lambda: continuum.otoc(MODEL, X, X, [1, np.nan]), "NaN"),
    (lambda: continuum.otoc(MODEL, X, X, 1j), "real"),
    (lambda: continuum.otoc(MODEL, X, X, 1, bath=4), "use circuit.otoc"),
    (lambda: continuum.evolve(MODEL, X, -1), "negative"),
    (lambda: continuum.converge(MODEL, X, X, -1), "0 or more"),
    (lambda: continuum.converge(MODEL, X, X, 1, [0, 4]), "leave out 0"),
    (lambda: continuum.converge(MODEL, X, X, 1, against="ful"), "did you mean 'full'"),
    (lambda: continuum.converge(MODEL, X, X, 1, against=np.nan), "finite"),
    (lambda: continuum.closed_otoc(PLUS, X, X, 1), "Hermitian"),
]


@pytest.mark.parametrize(("call", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_fault(call, message):
    wrong_kind = message in ("circuit.pauli", r"model.gate\(dt\)", "circuit.Model", "real")
    with pytest.raises(TypeError if wrong_kind else ValueError, match=message):
        call()


def z(sites):
    return [circuit.pauli("Z1", sites)] * 2


@pytest.mark.parametrize("engine", ["dense", "tensor"])
def test_too_large_gives_the_size_and_an_engine_that_fits(engine):
    with pytest.raises(circuit.TooLargeError, match=r"needs \S+ [GTP]B.*would fit: 'factored'"):
        circuit.otoc(chain(8).gate(0.1), *z(8), 10, engine=engine)


@pytest.mark.parametrize(
    "call",
    [
        lambda: circuit.transfer_matrix(chain(5).gate(0.1)),
        lambda: circuit.folded_gate(chain(4).gate(0.1)),
        lambda: circuit.replica_map(chain(5).gate(0.1), (0, 1), (1, 0)),
        lambda: circuit.boundary_states(*z(10)),
        lambda: circuit.otoc(chain(16).gate(0.1), *z(16), 10),
        lambda: circuit.otoc(GATE, X, X, 10, replicas=40),
        lambda: circuit.otoc(chain(5).gate(0.1), *z(5), 10, replicas=3, engine="tensor"),
        lambda: circuit.correlator(chain(16).gate(0.1), *z(16), 10),
        lambda: circuit.sample_otoc(GATE, X, X, 1, bath=10**6, samples=2),
        lambda: continuum.otoc(chain(16), *z(16), 1),
        lambda: continuum.otoc(chain(8), *z(8), 1, bath="fresh"),
        lambda: continuum.evolve(chain(16), z(16)[0], 1),
        lambda: continuum.generator(chain(5)),
        lambda: continuum.converge(chain(16), *z(16), 1),
        lambda: continuum.converge(chain(4), *z(4), 50, replicas=3, engine="tensor"),
        lambda: continuum.otoc(chain(12), *z(12), 1, replicas=4),
        lambda: continuum.otoc(MODEL, X, X, 1, replicas=13),
        lambda: circuit.otoc(GATE, X, X, 1, replicas=8, bath="fresh"),
    ],
)
def test_too_large(call):
    with pytest.raises(circuit.TooLargeError):
        call()


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "0.002")
    with pytest.raises(MemoryError, match="the limit is 2 MB"):
        circuit.transfer_matrix(chain(2).gate(0.1))
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "lots")
    with pytest.raises(ValueError, match="OTOCLAB_MEMORY_GB"):
        circuit.otoc(GATE, X, X, 1)
