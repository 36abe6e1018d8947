"""What the manual says that experiments measure, step by step with plain matrices."""

import numpy as np
from scipy.linalg import expm
from support import assert_close, plain_lindbladian

import circuit
import continuum


def matrices(*texts):
    return [circuit.pauli(text, 3).toarray() for text in texts]


H, DECAY, DEPHASING = matrices("X[i]*Y[i+1] + 0.6*Z[i] + 0.3*i*X[i]", "0.4*Sp2", "0.3*Z3")
MODEL = circuit.Model(H, [DECAY, DEPHASING], convention="textbook")


def evolved(rho, sign, time=0.8):
    """A state under ±H and the noise."""
    one = np.eye(8)
    effective = -1j * sign * H - sum(x.conj().T @ x for x in (DECAY, DEPHASING)) / 2
    of_states = np.kron(effective, one) + np.kron(one, effective.conj())
    of_states += sum(np.kron(x, x.conj()) for x in (DECAY, DEPHASING))
    return (expm(time * of_states) @ rho.ravel()).reshape(8, 8)


def test_the_echo_of_four_replicas_is_the_second_order_protocol():
    a, b = matrices("X3", "Z1")
    rho = np.diag(np.eye(8)[1])  # B = 1 in this state

    def there_and_back(x):
        return evolved(a @ evolved(x, 1) @ a, -1)

    measured = np.trace(b @ there_and_back(b @ there_and_back(rho) @ b))
    found = continuum.otoc(MODEL, a, b, 0.8, replicas=4, bath="echo", state=rho)
    assert_close(found.full, measured, 1e-10)


def test_the_echo_of_a_rotation_gives_the_intensities_of_the_coherences():
    model = circuit.Model(H, [DEPHASING], convention="textbook")
    (spin,) = matrices("Sz[i]")
    angles = 2 * np.pi * np.arange(8) / 8
    turns = [expm(-1j * phi * spin) for phi in angles]
    signals = [continuum.otoc(model, x, spin, 0.8, c=x.conj().T, bath="echo").full for x in turns]
    moved = expm(0.8 * plain_lindbladian(H, [DEPHASING])) @ spin.ravel()
    orders = np.subtract.outer(spin.diagonal(), spin.diagonal()).real.ravel()
    expected = [(abs(moved[orders == m]) ** 2).sum() / 8 for m in range(4)]
    assert_close(np.fft.ifft(signals)[:4], expected, 1e-10)
