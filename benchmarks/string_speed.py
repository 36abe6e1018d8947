"""Pauli strings, beside paulistrings-rs and pauli-prop if those are installed. One thread each."""

import contextlib
import os
import warnings

import numpy as np
from measure import in_new_process, timed

import circuit
import otoclab
from circuit.processors import named_gate
from otoccore.local import LocalGenerator
from otoccore.operators import Map
from otoccore.stores import PauliStrings, Truncation

HEADER = ["work", "time", "notes"]
FIELD, COUPLING, THRESHOLD = 0.6, -1.27, 1e-4


def kicked(length, depolarising=0.0):
    """One step: RX on each qubit, and then RZZ on each edge."""
    lattice = circuit.lattice("square", (length, length))
    sites = range(1, lattice.sites + 1)
    stages = [dict.fromkeys(sites, named_gate("rx", [FIELD]))]
    stages += [dict.fromkeys(x, named_gate("rzz", [COUPLING])) for x in lattice.classes]
    size = (-np.log1p(-depolarising) / 4) ** 0.5
    jumps = [circuit.terms(f"{size}*{p}{n}", lattice.sites) for n in sites for p in "XYZ" if size]
    return circuit.Cycle([circuit.Layer(stages, lattice.sites, jumps)])


def gates_of_the_task(steps):
    """(name, qubits, angle) on 7×7 qubits, in the order in which they act on a state."""
    edges = circuit.lattice("square", (7, 7)).edges
    step = [("rx", (n,), FIELD) for n in range(1, 50)] + [("rzz", x, COUPLING) for x in edges]
    return step * steps


def ours(steps):
    """(seconds, strings, their weight). The threshold is what the store counts as negligible."""
    dims = (2,) * 49

    def evolved(steps):
        gates = (
            {sites: named_gate(name, [x])} for name, sites, x in gates_of_the_task(steps)[::-1]
        )
        maps = (LocalGenerator.of_gates(gate, dims).maps(Map.A, 1) for gate in gates)
        z = PauliStrings().start(circuit.terms("Z25", 49).products, dims, {}, truncation)
        z.apply(maps)
        return z

    truncation = Truncation(negligible=THRESHOLD**2)
    evolved(2)  # it loads the compiled loops
    seconds, z = timed(lambda: evolved(steps))
    return seconds, z.strings.count, z.norm**2


def with_paulistrings(steps):
    os.environ["RAYON_NUM_THREADS"] = "1"
    import paulistrings

    written = paulistrings.Circuit(49)
    for name, sites, angle in gates_of_the_task(steps):
        written.pauli_rotation(name[1:].upper(), [site - 1 for site in sites], angle)
    z = paulistrings.PauliSum.from_strings({"I" * 24 + "Z" + "I" * 24: 1.0}, num_qubits=49)
    policy = paulistrings.truncation.coeff(THRESHOLD)
    seconds, z = timed(lambda: z.propagate(written, policy=policy, direction="heisenberg"))
    coefficients = z.coefficients_array()
    return seconds, len(coefficients), (abs(coefficients) ** 2).sum()


def with_pauli_prop(steps):
    os.environ["RAYON_NUM_THREADS"] = "1"
    from pauli_prop import propagate_through_circuit
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    written = QuantumCircuit(49)
    for name, sites, angle in gates_of_the_task(steps):
        getattr(written, name)(angle, *(site - 1 for site in sites))
    z = SparsePauliOp.from_sparse_list([("Z", [24], 1.0)], 49)
    seconds, (z, _) = timed(lambda: propagate_through_circuit(z, written, 10**7, THRESHOLD, "h"))
    return seconds, len(z), (abs(z.coeffs) ** 2).sum()


def beside_the_peers():
    methods = {"otoclab": ours, "paulistrings-rs": with_paulistrings, "pauli-prop": with_pauli_prop}
    for name, method in methods.items():
        with contextlib.suppress(ImportError):
            _, at_rest, _ = in_new_process(method, 1)
            _, peak, (seconds, count, weight) = in_new_process(method, 5)
            notes = f"{count:.3g} strings of the weight {weight:.3f}; "
            notes += f"{(peak - at_rest) / count:.0f} bytes a string"
            yield [f"7×7 kicked Ising, 5 steps, {name}", f"{seconds:.1f} s", notes]


def mostly_clifford(t_gates, seed=0):
    """20 cycles on 6×9 qubits. The T gates stand on random qubits of the cycles 9 to 20."""
    rng = np.random.default_rng(seed)
    lattice = circuit.lattice("square", (6, 9))
    with_t = set(rng.choice(range(8 * 54, 20 * 54), t_gates, replace=False).tolist())
    roots = [named_gate(name, [sign * np.pi / 2]) for name in ("rx", "ry") for sign in (1, -1)]
    layers = []
    for cycle in range(20):
        single = {n + 1: roots[rng.integers(4)] for n in range(54)}
        t = {n + 1: named_gate("t") for n in range(54) if 54 * cycle + n in with_t}
        pairs = dict.fromkeys(lattice.classes[[0, 2, 1, 3][cycle % 4]], named_gate("iswap"))
        layers.append(circuit.Layer([single, t, pairs], 54))
    return circuit.Cycle(layers)


def rows():
    warnings.simplefilter("ignore", circuit.AccuracyWarning)
    yield from beside_the_peers()

    def clifford_cone():
        return otoclab.lightcone(mostly_clifford(16), b="X23")

    otoclab.lightcone(
        kicked(2, 0.1), b="Z1", time=3, bath="echo", max_strings=4
    )  # it loads the compiled loops
    seconds, cone = timed(clifford_cone)
    work = "a cone on 54 qubits: 20 cycles of iSWAP and Clifford gates, with 16 T gates"
    yield [work, f"{seconds:.1f} s", f"error {cone.error.max():.0e}"]

    def noisy_cone(strings):
        options = {"bath": "echo", "normalised": True, "max_strings": strings}
        return otoclab.lightcone(kicked(10, 0.02), b="Z45", time=8, **options)

    for strings in (10**5, 10**6):
        seconds, cone = timed(lambda strings=strings: noisy_cone(strings))
        errors = ", ".join(f"{x:.1g}" for x in cone.error.max(axis=0)[1:])
        work = f"the normalised echo's cone, 10×10 with 2% depolarising, {strings:.0e} strings"
        yield [work, f"{seconds:.1f} s", f"errors by step: {errors}"]
