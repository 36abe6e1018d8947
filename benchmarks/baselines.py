"""What a competent user would write without otoclab. Nothing here imports it."""

import numpy as np
import opt_einsum
import qutip
import scipy.integrate
import scipy.linalg
import scipy.sparse.linalg


def formula_with_qutip(h, jumps, a, b, times, step, rtol):
    """`mesolve` for A(s) and B(u), then Simpson's rule."""
    grid = step * np.arange(round(times[-1] / step) + 1)
    options = {"atol": rtol / 100, "rtol": rtol, "normalize_output": False}

    def evolve(hamiltonian, operator):
        start, kicks = qutip.Qobj(operator.toarray()), [qutip.Qobj(jump) for jump in jumps]
        found = qutip.mesolve(qutip.Qobj(hamiltonian), start, grid, kicks, options=options)
        return [np.ascontiguousarray(state.full()) for state in found.states]

    def squared_mean(x):
        return np.einsum("ij,ji->", x, x) / len(x)

    a_s, b_u = evolve(h, a), evolve(-h, b)
    ends = np.rint(times / step).astype(int)
    values = np.array([squared_mean(a_s[n] @ b_u[0]) for n in ends])
    for jump in jumps:
        commutators = [np.ascontiguousarray(x @ jump - jump @ x) for x in a_s]
        for index, n in enumerate(ends):
            integrand = [squared_mean(commutators[m] @ b_u[n - m]) for m in range(n + 1)]
            values[index] -= scipy.integrate.simpson(integrand, dx=step) if n else 0.0
    return values


def fourth_moment_with_scipy(h, jump, a, b, time):
    """The four paths ω₁, P₁, ω₂ and P₂ by DOP853 with dense output. The jump is diagonal."""
    levels, dim, a, b = jump.diagonal().real, h.shape[0], a.toarray(), b.toarray()
    gaps = np.subtract.outer(levels, levels)

    def path(sign, start, source=lambda s: 0):
        def slope(s, flat):
            x = flat.reshape(dim, dim)
            turned = h @ x
            return (-1j * sign * (turned - turned.conj().T) - gaps**2 / 2 * x + source(s)).ravel()

        options = {"method": "DOP853", "dense_output": True, "rtol": 1e-8, "atol": 1e-10}
        solution = scipy.integrate.solve_ivp(slope, (0, time), start.ravel(), **options).sol
        return lambda s: solution(s).reshape(dim, dim)

    def second_omega(u):
        c = gaps * w1(u)
        return -c @ p1(time - u) @ c

    def second_p(s):
        p = p1(s)
        return gaps * (p @ (gaps * w1(time - s)) @ p)

    w1, p1 = path(-1, b), path(1, a)
    w2, p2 = path(-1, 0 * b, second_omega), path(1, a @ w1(time) @ a, second_p)
    x, y = a @ w1(time), a @ w2(time)
    total = np.trace(x @ x @ x @ x + 4 * x @ x @ y + 2 * y @ y)
    points, weights = np.polynomial.legendre.leggauss(60)
    for s, weight in zip(time * (1 + points) / 2, time * weights / 2, strict=True):
        p, q, c, d = p1(s), p2(s), gaps * w1(time - s), gaps * w2(time - s)
        middle = p @ d + q @ c
        total -= 2 * weight * (2 * np.sum((p @ c).T * (q @ d)) + np.sum(middle.T * middle))
    return total / dim


def step_on_states(exponent, states):
    return scipy.sparse.linalg.expm_multiply(-1j * exponent, states)


def plain_stepping(h, jump, a, b, dt, steps):
    """The D×D sum, with the two Kraus operators that a Z coupling gives."""
    h, jump, a, b = (x.toarray() for x in (h, jump, a, b))
    gates = [scipy.linalg.expm(-1j * (dt * h + sign * dt**0.5 * jump)) for sign in (1, -1)]
    pairs = [(u, u.conj().T.copy()) for u in gates]
    history = [b]
    for _ in range(steps - 1):
        history.append(sum(dagger @ history[-1] @ u for u, dagger in pairs) / 2)
    total = 0.0
    for b_m in reversed(history):
        plus, minus = (u @ a @ dagger for u, dagger in pairs)
        a = (plus + minus) / 2
        product = (plus - a) @ b_m  # the other δ is the negative of this one
        total += np.einsum("ij,ji->", product, product)
    return (total + np.einsum("ij,ji->", a @ b, a @ b)) / len(a)


def transfer_step(unitary, ancilla_dim):
    """(x_□, x_∘) ↦ T (x_□, x_∘), as three `opt_einsum.contract` calls on the optimal path."""
    d = ancilla_dim
    u = unitary.reshape(len(unitary) // d, d, -1, d)
    equations = {
        "ss": "Apaq,Brbs,Crcs,Dpdq,abcd->ABCD",
        "si": "Apaq,Brbq,Crcs,Dpds,abcd->ABCD",
        "ii": "Apaq,Bpbq,Crcs,Drds,abcd->ABCD",
    }

    def apply(block, x):
        sheets = (u, u.conj(), u, u.conj())
        return opt_einsum.contract(equations[block], *sheets, x, optimize="optimal") / d**2

    def step(swap, identity):
        return apply("ss", swap - identity) + d * apply("si", identity), apply("ii", identity)

    return step


def _heisenberg(h, jumps, operator, times):
    """`mesolve` with the adjoint of QuTiP's Liouvillian, which has −H."""
    generator = qutip.liouvillian(qutip.Qobj(-h), [qutip.Qobj(jump) for jump in jumps]).dag()
    return _states(generator, operator, times, [])


def _states(generator, operator, times, jumps):
    options = {"atol": 1e-10, "rtol": 1e-8, "normalize_output": False}
    found = qutip.mesolve(generator, qutip.Qobj(operator.toarray()), times, jumps, options=options)
    return [np.ascontiguousarray(state.full()) for state in found.states]


def echo_with_qutip(h, jumps, a, b, times):
    """`mesolve` on the echo's two paths, in the paper's sign."""
    state = _states(qutip.Qobj(-h), b, times, [qutip.Qobj(jump) for jump in jumps])
    pairs = zip(state, _heisenberg(-h, jumps, b, times), strict=True)
    return np.array([np.einsum("ij,ji->", a @ r, a @ x) for r, x in pairs]) / a.shape[0]


def decay_with_qutip(h, jumps, a, b, times, step=0.05):
    """`mesolve` on three paths, then Simpson's rule. The jumps share their dense products."""
    grid, dim = step * np.arange(round(times[-1] / step) + 1), a.shape[0]
    a_s, b_u = _heisenberg(h, jumps, a, grid), _heisenberg(-h, jumps, b, grid)
    r_u = _states(qutip.Qobj(-h), b, grid, [qutip.Qobj(jump) for jump in jumps])
    eta = sum(scipy.sparse.kron(jump.conj().T, jump.T, "csr") for jump in jumps)
    eta_b = [(eta @ x.ravel()).reshape(dim, dim) for x in b_u]
    eta_r = [(eta.conj().T @ x.ravel()).reshape(dim, dim) for x in r_u]

    def integrand(m, n):
        ab, ar = a_s[m] @ b_u[n], a_s[m] @ r_u[n]
        crossed = np.vdot(ar.conj().T, eta @ ab.ravel()).real
        return np.vdot(eta_r[n], ab @ a_s[m]) + np.vdot(eta_b[n], ar @ a_s[m]) - 2 * crossed

    values = []
    for n in np.rint(times / step).astype(int):
        samples = [integrand(m, n - m) for m in range(n + 1)]
        first = np.einsum("ij,ji->", *[a_s[n] @ b_u[0]] * 2)
        values.append(first + (scipy.integrate.simpson(samples, dx=step) if n else 0))
    return np.array(values) / dim


def drive_with_qutip(h, drive, function, jump, a, b, time, step, tol):
    """`mesolve` for A back from t and for B on from 0, then Simpson's rule. J is diagonal."""
    grid = np.linspace(0, time, round(time / step) + 1)
    options = {"atol": tol / 100, "rtol": tol, "normalize_output": False}

    def evolve(sign, clock, operator):
        terms = [qutip.Qobj(sign * h), [qutip.Qobj(sign * drive), lambda s: function(clock(s))]]
        start = qutip.Qobj(operator.toarray())
        found = qutip.mesolve(terms, start, grid, [qutip.Qobj(jump)], options=options)
        return [np.ascontiguousarray(state.full()) for state in found.states]

    a_s, b_u = evolve(1, lambda s: time - s, a), evolve(-1, lambda u: u, b)
    gaps = np.subtract.outer(jump.diagonal(), jump.diagonal())
    products = [a_s[-1] @ b_u[0]] + [(gaps * x) @ y for x, y in zip(a_s, b_u[::-1], strict=True)]
    first, *integrand = (np.einsum("ij,ji->", x, x) / len(x) for x in products)
    return first - scipy.integrate.simpson(integrand, x=grid)


def echo_with_aer(layers, qubits, a, a_qubit, **noise):
    """The echo's protocol on Aer's density matrix, with B = Z on qubit 0, for one site and depth.

    `layers` map Qiskit's qubits to gates. The state (1 + B)/D goes forwards, gets the Pauli gate
    `a`, and goes back through the same noise. The same run from 1/D gives what damping adds.
    """
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Pauli
    from qiskit_aer import AerSimulator
    from qiskit_aer import noise as errors

    channels = {
        "depolarising": lambda p: errors.depolarizing_error(p, 1),
        "dephasing": lambda p: errors.pauli_error([("Z", p), ("I", 1 - p)]),
        "damping": errors.amplitude_damping_error,
        "two_qubit": lambda p: errors.depolarizing_error(p, 2),
    }

    def add_noise(protocol, layer):
        for kind, p in noise.items():
            pairs = [x for x in layer if len(x) == 2]
            for place in pairs if kind == "two_qubit" else [[q] for q in range(qubits)]:
                protocol.append(channels[kind](p).to_quantumchannel().to_instruction(), place)

    def run(mixed):
        protocol = QuantumCircuit(qubits)
        for qubit in mixed:
            protocol.append(
                channels["depolarising"](1).to_quantumchannel().to_instruction(), [qubit]
            )
        for layer in layers:
            for place, gate in layer.items():
                protocol.unitary(gate, place)
            add_noise(protocol, layer)
        getattr(protocol, a)(a_qubit)
        for layer in layers[::-1]:
            add_noise(protocol, layer)
            for place, gate in layer.items():
                protocol.unitary(gate.adjoint(), place)
        protocol.save_expectation_value(Pauli("Z"), [0])
        result = AerSimulator(method="density_matrix").run(protocol, shots=1).result()
        return result.data()["expectation_value"]

    return run(range(1, qubits)) - (run(range(qubits)) if "damping" in noise else 0)
