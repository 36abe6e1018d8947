"""What a competent user would write without otoclab. Nothing here imports it."""

import numpy as np
import opt_einsum
import qutip
import scipy.integrate
import scipy.linalg


def formula_with_qutip(h, jump, a, b, times, step=0.05):
    """`mesolve` for A(s) and B(u), then Simpson's rule. The jump is diagonal."""
    grid = step * np.arange(round(times[-1] / step) + 1)
    options = {"atol": 1e-10, "rtol": 1e-8, "normalize_output": False}

    def evolve(hamiltonian, operator):
        start = qutip.Qobj(operator.toarray())
        found = qutip.mesolve(
            qutip.Qobj(hamiltonian), start, grid, [qutip.Qobj(jump)], options=options
        )
        return [np.ascontiguousarray(state.full()) for state in found.states]

    def squared_mean(x):
        return np.einsum("ij,ji->", x, x) / len(x)

    a_s, b_u = evolve(h, a), evolve(-h, b)
    levels = jump.diagonal()
    commutators = [x * (levels[None, :] - levels[:, None]) for x in a_s]
    values = []
    for n in np.rint(times / step).astype(int):
        integrand = [squared_mean(commutators[m] @ b_u[n - m]) for m in range(n + 1)]
        integral = scipy.integrate.simpson(integrand, dx=step) if n else 0.0
        values.append(squared_mean(a_s[n] @ b_u[0]) - integral)
    return np.array(values)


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
