"""A device's noise against Qiskit Aer's model of it; and noise by qubit and by pair."""

from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import CXGate, SXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import InstructionProperties, QubitProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from support import assert_close

import circuit
import continuum
import otoclab


def poor_device():
    """Its noise is strong, so that the order of depolarising and relaxing shows."""
    backend = GenericBackendV2(3, ["rz", "sx", "x", "cx"], coupling_map=[[0, 1], [2, 1]], seed=1)
    target = backend.target
    lifetimes = [(2e-6, 1.5e-6), (3e-6, 7e-6), (5e-6, 2e-6)]  # the second T2 is impossible
    target.qubit_properties = [QubitProperties(*x, frequency=5e9) for x in lifetimes]
    for qubits, error in {(0, 1): 0.3, (2, 1): 0.01}.items():  # relaxing alone exceeds the second
        target.update_instruction_properties("cx", qubits, InstructionProperties(4e-7, error))
    for qubit in range(3):
        own = InstructionProperties(1e-7 * (1 + qubit), 0.1)
        target.update_instruction_properties("sx", (qubit,), own)
    return backend


def on_three_qubits(barriers):
    written = qiskit.QuantumCircuit(3)
    for angle in (0.4, 1.1):
        written.sx([0, 2])
        written.rz(angle, 0)
        written.cx(0, 1)
        written.delay(300, 0, "ns")
        written.cx(2, 1)
        written.delay(1600, 2)
        written.x(1)
        if barriers:
            written.barrier()
    return written


def channel_by_aer(written, backend):
    saved = written.copy()
    saved.save_superop()
    simulator = AerSimulator(method="superop", noise_model=NoiseModel.from_backend(backend))
    return SuperOp(simulator.run(saved).result().data()["superop"])


@pytest.mark.parametrize("barriers", [False, True])
def test_a_state_evolves_as_it_does_in_aer(barriers):
    backend, written = poor_device(), on_three_qubits(barriers)
    cycle = circuit.layers(written, noise=backend)
    rho = qiskit.quantum_info.random_density_matrix(8, seed=2)
    found = continuum.evolve(cycle, rho.reverse_qargs().data, cycle.period, adjoint=True)
    exact = rho.evolve(channel_by_aer(written, backend)).reverse_qargs().data
    assert cycle.period == pytest.approx(2 if barriers else 9)
    assert_close(found, exact, 1e-10)


def test_the_stores_take_a_device():
    cycle = circuit.layers(on_three_qubits(True), noise=poor_device().target)
    arguments = (cycle, "Z3", "X1", [1, 2])
    exact = otoclab.otoc(*arguments, bath="echo", state="0+1")
    found = otoclab.otoc(*arguments, bath="echo", state="0+1", max_strings=64)
    assert_close(found.value, exact.value, 1e-11)


def bare_target(error=0.03, lifetimes=None):
    target = Target(num_qubits=2, qubit_properties=lifetimes)
    target.add_instruction(SXGate(), {(0,): None, (1,): None})
    target.add_instruction(CXGate(), {(0, 1): InstructionProperties(1e-7, error)})
    target.add_instruction(Delay(Parameter("t")), {(0,): None, (1,): None})
    return target


def one_gate(name, *arguments):
    written = qiskit.QuantumCircuit(2)
    getattr(written, name)(*arguments)
    return written


def test_without_lifetimes_a_gates_error_is_depolarising_that_keeps_the_identity():
    cycle = circuit.layers(one_gate("cx", 0, 1), noise=bare_target())
    assert cycle.unital
    assert_close(otoclab.size(cycle, "Z1", 1).total, (1 - 4 / 3 * 0.03) ** 2, 1e-13)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (one_gate("h", 0), {}, r"no h on the qubits \[0\]; transpile"),
        (one_gate("cx", 1, 0), {}, r"no cx on the qubits \[1, 0\]"),
        (one_gate("cx", 0, 1), {"noise": bare_target(1.0)}, "leaves nothing"),
        (one_gate("delay", 16, 0), {}, "unit 'dt', which the device does not define"),
        (on_three_qubits(False), {}, "3 qubits, and the device has 2"),
        (one_gate("sx", 0), {"damping": 0.1}, "stands alone; leave out noise, or damping"),
        (one_gate("sx", 0), {"noise": NoiseModel()}, "Target or backend, got NoiseModel"),
        (cirq.Circuit(cirq.X(cirq.LineQubit(0))), {}, "for a Qiskit circuit"),
    ],
)
def test_what_a_device_cannot_run_is_refused(source, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        circuit.layers(source, **({"noise": bare_target()} | options))


def test_a_device_without_noise_is_not_silent():
    with pytest.warns(UserWarning, match="lists no error"):
        circuit.layers(one_gate("sx", 0), noise=bare_target())


def two_pairs():
    written = qiskit.QuantumCircuit(4)
    written.cz(1, 0)
    written.cz(2, 3)
    return written


def kept(cycle):
    """What is left of each Z."""
    each = (circuit.terms(f"Z{n}", 4) for n in range(1, 5))
    return [continuum.correlator(cycle, z, z, 1) for z in each]


@pytest.mark.parametrize(
    "by_site", [[0, 0.1, 0, 0.3], {2: 0.1, 4: 0.3}, np.array([0, 1, 0, 3]) / 10]
)
def test_noise_may_differ_by_qubit_and_by_pair(by_site):
    cycle = circuit.layers(two_pairs(), depolarising=by_site, two_qubit={(1, 2): 0.2, (4, 3): 0.5})
    assert_close(kept(cycle), [0.8, 0.8 * 0.9, 0.5, 0.5 * 0.7], 1e-12)


def test_a_study_lists_its_noise_by_qubit_and_by_pair():
    Path("own.toml").write_text(
        'sites = 4\na = "Z1"\nb = "Z1"\ntime = 1\n[[cycle]]\nlayer = { gate = "cz", on = "odd" }\n'
        '[noise]\ndepolarising = [0, "p", 0, "3*p"]\ntwo_qubit = [[3, 4, "5*p"]]\n'
        "[parameters]\np = 0.1"
    )
    assert_close(kept(otoclab.study("own.toml").model), [1, 0.9, 0.5, 0.5 * 0.7], 1e-12)
    with pytest.warns(UserWarning, match=r"1 of its pairs have none, such as \[2, 3\]"):
        otoclab.study("own.toml", noise={"two_qubit": [[2, 3, 0.1]]})


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ({"damping": [0.1, 0.2]}, "lists 2 probabilities, and there are 4"),
        ({"damping": {0: 0.1}}, "qubit q is the site q . 1"),
        ({"dephasing": {1: 0.5}}, "must be below 0.5"),
        ({"two_qubit": [0.1, 0.2]}, "each pair with its probability"),
        ({"two_qubit": {(1, 2): 0.1, (2, 1): 0.2}}, "given twice"),
    ],
)
def test_faulty_tables_of_noise_are_refused(noise, cause):
    with pytest.raises(ValueError, match=cause):
        circuit.layers(two_pairs(), **noise)
