"""The site C, through which the system meets the bath."""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from otoccore.expressions import pauli
from otoccore.operators import (
    ancilla_factor,
    as_hermitian,
    as_operators,
    dagger,
    dense,
    frozen,
    input_precision,
    largest_entry,
    listed_operators,
    shared_factors,
    tensor_factors,
    traceless,
)
from otoccore.runtime import EPS, Array, Operator, OperatorLike


class Ancilla:
    """The site C. It enters the gate's exponent as Δt 1⊗H_C + √Δt Σ J_α⊗K_α.

    Args:
        couplings: the K_α, one for each jump: Hermitian, of shape (d_C, d_C), and with the mean 0
            in the ancilla's state.
        hamiltonian: H_C, of the same shape. It is 0 by default.
        state: ρ_C, as a ket or a density matrix, in which the bath hands the ancilla back. The
            default is infinite temperature, 1/d_C.

    >>> circuit.Ancilla([circuit.pauli("X1", 1), circuit.pauli("Y1", 1)])
    Ancilla(dim=2, couplings=2)
    """

    def __init__(
        self,
        couplings: Iterable[OperatorLike],
        hamiltonian: OperatorLike | None = None,
        *,
        state: OperatorLike | None = None,
    ) -> None:
        couplings = listed_operators("couplings", couplings)
        shared_factors("couplings", couplings, tensor_factors({"hamiltonian": hamiltonian}))
        given = as_operators("couplings", couplings)
        dim = given[0].shape[0] if given else None
        if hamiltonian is None:
            hamiltonian = np.zeros((dim or 1, dim or 1))
        self._hamiltonian = dense(as_hermitian("the ancilla's hamiltonian", hamiltonian, dim))
        self.factor = ancilla_factor(state, self.dim)  # F with ρ_C = F F†, unless that is 1/d_C
        self._couplings = tuple(self._coupling(f"couplings[{n}]", x) for n, x in enumerate(given))

    def _coupling(self, name: str, given: Operator) -> Array:
        coupling = dense(as_hermitian(name, given))
        precision = (
            input_precision(given) if self.factor is None else input_precision(given, self.state)
        )
        mean = float(np.trace(self.state @ coupling).real)
        if abs(mean) > max(1e-12, 4 * precision) * largest_entry(coupling):
            fault = f"be traceless, got trace {mean * self.dim:.3g}. A trace"
            if self.factor is not None:
                fault = f"have the mean 0 in the ancilla's state, got {mean:.3g}. A mean"
            raise ValueError(
                f"{name} must {fault} drives the system at rate 1/√Δt, so there is no limit; "
                "subtract it"
            )
        return np.asarray(frozen(self._without_mean(coupling)))

    def _without_mean(self, x: Array) -> Array:
        x = traceless(x)
        mean = 0 if self.factor is None else np.trace(self.state @ x).real
        return np.asarray(x - mean * np.eye(self.dim))

    @property
    def state(self) -> Array:
        """ρ_C."""
        return (
            np.eye(self.dim) / self.dim
            if self.factor is None
            else self.factor @ dagger(self.factor)
        )

    @property
    def couplings(self) -> tuple[Array, ...]:
        return self._couplings

    @property
    def hamiltonian(self) -> Array:
        return self._hamiltonian

    @property
    def dim(self) -> int:
        return len(self._hamiltonian)

    @functools.cached_property
    def centred(self) -> Ancilla:
        """Without H_C's mean, which is only a phase, and would cost the rest its digits."""
        centred = copy.copy(self)
        vars(centred)["_hamiltonian"] = self._without_mean(self.hamiltonian)
        return centred

    @functools.cached_property
    def mixing(self) -> Array:
        """A matrix c with c†c = g, where g_αβ = tr(ρ_C K_α K_β). The limit has the jumps c J."""
        if self.factor is None:  # g is real, and c is its symmetric root
            flat = np.array([coupling.ravel() for coupling in self.couplings])
            left, sizes, _ = np.linalg.svd(np.hstack([flat.real, flat.imag]), full_matrices=False)
            root = (left * sizes) @ left.T / math.sqrt(self.dim)
            # Round-off between orthogonal couplings would mix the jumps, and spoil their sparsity.
            root[abs(root) < 8 * EPS * np.sqrt(np.outer(root.diagonal(), root.diagonal()))] = 0
            return np.asarray(root)
        rows = np.array([(coupling @ self.factor).ravel() for coupling in self.couplings]).T
        rows = rows[rows.any(axis=1)]
        rows = np.linalg.qr(rows).R if len(rows) > len(self.couplings) else rows
        rows[abs(rows) < 8 * EPS * np.linalg.norm(rows, axis=0)] = 0
        # A jump's phase is free. This one makes it Hermitian if any does.
        first = rows[range(len(rows)), np.argmax(rows != 0, axis=1)]
        return np.asarray(rows * np.sign(first).conj()[:, None])

    def __repr__(self) -> str:
        return f"Ancilla(dim={self.dim}, couplings={len(self.couplings)})"


@functools.cache
def default_ancilla(jumps: int) -> Ancilla:
    """The fewest qubits that give each jump its own coupling from Z⊗P, then Y⊗P."""
    qubits = next(n for n in itertools.count(1) if 2 * 4 ** (n - 1) >= jumps)
    words = itertools.islice(itertools.product("ZY", *["IXYZ"] * (qubits - 1)), jumps)
    texts = [" ".join(f"{p}{i}" for i, p in enumerate(word, 1) if p != "I") for word in words]
    return Ancilla([pauli(text, qubits) for text in texts])


@functools.cache
def vacuum_ancilla(hermitian: tuple[bool, ...]) -> Ancilla:
    """For any jumps: a level for each, the state |0⟩, and the coupling Σ L_j⊗|j⟩⟨0| + h.c.

    A jump L = J + i J′ takes two couplings, one for each Hermitian part. A Hermitian one takes one.
    """
    levels = np.eye(len(hermitian) + 1)
    couplings = []
    for level, one_part in zip(levels[1:], hermitian, strict=True):
        raising = np.outer(level, levels[0])
        couplings.append(raising + raising.T)
        if not one_part:
            couplings.append(1j * (raising - raising.T))
    return Ancilla(couplings, state=levels[0])


def ancilla_for(hermitian: tuple[bool, ...], given: Ancilla | None) -> Ancilla:
    """The ancilla for jumps of which these are Hermitian: the user's if it suits them."""
    if given is None:
        return default_ancilla(len(hermitian)) if all(hermitian) else vacuum_ancilla(hermitian)
    if not isinstance(given, Ancilla):
        raise TypeError(f"ancilla must be a circuit.Ancilla, got {type(given).__name__}")
    if not all(hermitian):
        if given.couplings and np.array_equal(given.mixing, vacuum_ancilla(hermitian).mixing):
            return given
        raise ValueError(
            f"jumps[{hermitian.index(False)}] must be Hermitian beside an ancilla of your own. "
            "Leave out the ancilla; or write L = J + iJ′, give J and J′ as the jumps, and give the "
            "ancilla a state"
        )
    if len(given.couplings) != len(hermitian):
        raise ValueError(
            f"the ancilla needs one coupling for each of the {len(hermitian)} jumps, "
            f"got {len(given.couplings)} couplings"
        )
    return given
