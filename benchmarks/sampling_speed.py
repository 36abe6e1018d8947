"""State vectors and the samplers, beside numpy, Qiskit Aer, Cirq, qsim and QuTiP."""

import contextlib
import itertools

import numpy as np
from measure import timed
from scipy.stats import unitary_group

import circuit
import otoclab
from otoccore.vectors import VectorGate, apply_gates, fused_gates

HEADER = ["work", "time", "against", "its error"]
GAMMA = 0.1


def chain(sites, jump="Z", **keys):
    jumps = [{"each": f"{GAMMA**0.5}*{jump}[i]"}]
    return otoclab.study("ising", sites=sites, jumps=jumps, convention="textbook", **keys)


def haar(pairs, seed):
    return {pair: unitary_group.rvs(4, random_state=1000 * seed + pair[0]) for pair in pairs}


def with_numpy(gates, qubits):
    x = np.eye(1, 2**qubits, dtype=complex).ravel()
    for (site, _), unitary in gates:
        x = (unitary @ x.reshape(2 ** (site - 1), 4, -1)).ravel()
    return x


def with_aer(gates, qubits):
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    written = QuantumCircuit(qubits)
    for (first, second), unitary in gates:
        written.unitary(unitary, [qubits - second, qubits - first])
    written.save_statevector()
    return np.asarray(AerSimulator(method="statevector").run(written).result().get_statevector())


def in_cirq(gates, qubits):
    import cirq

    line = cirq.LineQubit.range(qubits)
    return cirq.Circuit(cirq.MatrixGate(u).on(*(line[n - 1] for n in x)) for x, u in gates), line


def with_qsim(gates, qubits):
    import qsimcirq

    simulator = qsimcirq.QSimSimulator({"t": 2, "f": 4})
    return simulator.simulate(in_cirq(gates, qubits)[0]).final_state_vector


def with_our_kernels(gates, qubits):
    x, dims = np.eye(1, 2**qubits, dtype=complex), (2,) * qubits
    apply_gates(fused_gates([VectorGate(*gate) for gate in gates], dims), x, dims)
    return x[0]


def brick_wall(qubits=22, depth=20):
    layers = (haar([(i, i + 1) for i in range(1 + n % 2, qubits, 2)], n) for n in range(depth))
    gates = [gate for layer in layers for gate in layer.items()]
    seconds, found = timed(lambda: with_our_kernels(gates, qubits))
    against = []
    for name, peer in (("numpy", with_numpy), ("Aer", with_aer), ("qsim", with_qsim)):
        with contextlib.suppress(ImportError):
            peer([(x, u) for x, u in gates if x[1] <= 2], 2)  # it loads the library
            theirs, state = timed(lambda peer=peer: peer(gates, qubits))
            assert abs(state - found).max() < 1e-6
            against.append(f"{name} takes {theirs / seconds:.2g}× the time")
    work = f"{len(gates)} two-qubit gates on {qubits} qubits"
    return [work, f"{seconds:.2g} s", "; ".join(against), ""]


def grid(cycles=10, k=4):
    import cirq

    across = [[(n, n + 1) for n in range(1, 17) if n % 4 in own] for own in ((1, 3), (2,))]
    down = [[(n, n + 4) for n in range(1, 13) if (n - 1) // 4 in own] for own in ((0, 2), (1,))]
    patterns = itertools.cycle([across[0], down[0], across[1], down[1]])
    stages = []
    for n in range(cycles):
        singles = {(i,): unitary_group.rvs(2, random_state=50 * n + i) for i in range(1, 17)}
        stages.append([singles, haar(next(patterns), n)])

    def ours():
        cycle = circuit.Cycle([circuit.Layer(x, 16) for x in stages])
        return otoclab.otoc(cycle, "X11", "Z1", cycles, replicas=k, state="0" * 16)

    def theirs():
        u, line = in_cirq([gate for x in itertools.chain(*stages) for gate in x.items()], 16)
        word = cirq.Circuit(cirq.Z(line[0]), u, cirq.X(line[10]), cirq.inverse(u)) * k
        return cirq.Simulator(dtype=complex).simulate(word).final_state_vector[0]

    (seconds, found), (cirqs, value) = timed(ours), timed(theirs)
    assert abs(found.value - value) < 1e-9
    work = f"a closed 4×4 circuit, {cycles} cycles, k = {k}"
    return [
        work,
        f"{seconds:.2g} s",
        f"Cirq takes {cirqs / seconds:.2g}× the time",
        f"{found.error:.0e}",
    ]


def to_a_tolerance(work, study, time, bath, tol):
    options = {"bath": bath, "tol": tol, "samples": 10**4, "seed": 0}
    seconds, found = timed(lambda: otoclab.otoc(study, times=time, **options))
    drawn = f"{found.inputs['samples_drawn']} samples"
    return [work, f"{seconds:.0f} s", drawn, f"{found.error:.2g}"]


def echo_with_mcsolve(study, time, samples):
    """The same two records for each pair of vectors. One more qubit tells the two apart."""
    import qutip

    def doubled(x):
        return qutip.tensor(qutip.qeye(2), qutip.Qobj(x).to("csr"))

    h, jumps = doubled(study.model.hamiltonian), [*map(doubled, study.model.jumps)]
    options = {"progress_bar": False, "store_final_state": True, "keep_runs_results": True}
    there, back = (qutip.MCSolver(sign * h, jumps, options=options) for sign in (1, -1))

    def carried(solver, bra, ket):
        pair = qutip.Qobj(np.concatenate([bra, ket]), dims=[[2, study.dim], [1]])
        return solver.run(pair, [0, time], 1).runs_final_states[0].full().reshape(2, -1)

    rng = np.random.default_rng(0)
    values = []
    for _ in range(samples):
        psi = np.exp(2j * np.pi * rng.random(study.dim)) / (2 * study.dim) ** 0.5
        bra, ket = carried(there, psi, study.b @ psi)
        bra, ket = carried(back, study.a @ bra, study.a @ ket)
        values.append(2 * np.vdot(bra, study.b @ ket))
    return np.mean(values)


def against_mcsolve(sites=14, time=3.0, samples=4):
    study = chain(sites, "Sm")
    seconds, found = timed(
        lambda: otoclab.otoc(study, times=time, bath="echo", samples=samples, seed=0)
    )
    theirs, _ = timed(lambda: echo_with_mcsolve(study, time, samples))
    work = f"the echo with decay, {sites} sites, t = {time:g}, {samples} samples"
    return [
        work,
        f"{seconds:.2g} s",
        f"`mcsolve` takes {theirs / seconds:.2g}× the time",
        f"{found.error:.2g}",
    ]


def load_the_kernels():
    for jump in ("Z", "Sm"):
        otoclab.otoc(chain(13, jump), times=0.01, bath="echo", samples=2)
    with_our_kernels(haar([(1, 2)], 0).items(), 2)


def rows():
    load_the_kernels()
    yield brick_wall()
    yield grid()
    yield to_a_tolerance("fresh ancillas, 14 sites, t = 10", chain(14), 10, "fresh", 0.01)
    yield against_mcsolve()
    each_site = chain(8, environments="site")
    yield to_a_tolerance(
        "a scrambling bath on each of 8 sites, t = 3", each_site, 3, "scrambling", 0.02
    )
    yield to_a_tolerance("fresh ancillas, 20 sites, t = 3", chain(20), 3, "fresh", 0.03)
