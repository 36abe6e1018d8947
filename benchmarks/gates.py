"""Twelve layers of Haar-random gates with depolarising noise, beside Qiskit Aer."""

import baselines
from measure import in_new_process

import continuum
import otoclab

HEADER = ["work", "qubits", "time", "peak memory", "against"]
DEPTH = 12
NOISE = {"depolarising": 0.01}


def brickwork(qubits, **keys):
    cycle = [{"layer": {"gate": "haar", "on": on}} for on in ("odd", "even")]
    keys = {"sites": qubits, "cycle": cycle, "time": DEPTH, "noise": NOISE} | keys
    return otoclab.study("brickwork", **keys)


def cone(qubits, keys):
    options = {"bath": "echo", "normalised": True, "reduced": False}
    return otoclab.lightcone(brickwork(qubits, **keys), **options).error.max()


def scrambling(qubits):
    study = brickwork(qubits)
    return continuum.otoc(study.model, study.a, study.b, range(DEPTH + 1)).error.max()


def echo_in_a_state(qubits):
    state = "0" * qubits
    return otoclab.otoc(brickwork(qubits), "Z7", "X1", bath="echo", state=state).error.max()


def shallow(qubits):
    return otoclab.otoc(brickwork(qubits, time=3), "Z9", "X8", bath="echo").error.max()


def two_cycles_on_a_grid(qubits):
    """Six rows of nine. Each cycle has a gate on every site, and then on a set of edges."""
    pairs = [
        [[n, n + 1] for n in range(1, qubits) if n % 9 % 2],
        [[n, n + 9] for n in range(1, qubits - 8) if (n - 1) // 9 % 2 == 0],
    ]
    layers = [{"layer": {"gate": "haar", "on": on}} for edges in pairs for on in ("sites", edges)]
    study = brickwork(qubits, cycle=layers, time=4)
    return otoclab.otoc(study, "Z33", "X23", bath="echo", state="0" * qubits).error.max()


def with_aer(qubits):
    """The echo of one site, at the last depth."""
    from qiskit.quantum_info import Operator

    stages = [layer.stages[0] for layer in brickwork(qubits).model.layers]
    # Aer misreads an array that cannot be written to, so it gets copies.
    layers = [{(j - 1, i - 1): Operator(u.copy()) for (i, j), u in x.items()} for x in stages]
    return baselines.echo_with_aer(layers, qubits, "z", qubits // 2, **NOISE)


def rows():
    def row(work, qubits, function, *arguments, baseline=None):
        seconds, peak, error = in_new_process(function, qubits, *arguments)
        against = f"stated error {error:.0e}"
        if baseline:
            against = f"{baseline / seconds:.0f}× faster than Aer's one value; {against}"
        return [work, str(qubits), f"{seconds:.3g} s", f"{peak / 1e9:.2f} GB", against]

    seconds, peak, theirs = in_new_process(with_aer, 12)
    study = brickwork(12, a="Z7")
    miss = abs(continuum.otoc(study.model, study.a, study.b, DEPTH, bath="echo").full - theirs)
    work = "Aer's density matrix: one site and depth"
    yield [work, "12", f"{seconds:.3g} s", f"{peak / 1e9:.2f} GB", f"ours differs by {miss:.0e}"]
    yield row("the normalised echo at every site and depth", 12, cone, {}, baseline=seconds)
    yield row("the same with B in the middle", 12, cone, {"b": "Z6"}, baseline=seconds)
    damped = {"b": "Z6", "noise": NOISE | {"damping": 0.01, "two_qubit": 0.01}}
    yield row("that with damping and two-qubit noise too", 12, cone, damped)
    yield row("the normalised echo at every site and depth", 14, cone, {})
    yield row("the same with B in the middle", 14, cone, {"b": "Z7"})
    yield row("the scrambling bath at every depth", 10, scrambling)
    yield row("the echo of one site and depth in the state 0…0", 14, echo_in_a_state)
    yield row("the echo after three layers", 16, shallow)
    yield row("the echo after two cycles on a grid, in the state 0…0", 54, two_cycles_on_a_grid)
