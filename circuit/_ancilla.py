"""The site C, through which the system meets the bath."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from circuit.operators import (
    as_hermitian,
    as_operators,
    dense,
    frozen,
    input_precision,
    largest_entry,
    listed_operators,
    mean_trace,
    shared_factors,
    tensor_factors,
    traceless,
)
from circuit.operators.expressions import pauli
from circuit.runtime import Array, OperatorLike


class Ancilla:
    """The site C. It enters the gate's exponent as Δt 1⊗H_C + √Δt Σ J_α⊗K_α.

    Args:
        couplings: the K_α, one for each jump: Hermitian, traceless, and of shape (d_C, d_C).
        hamiltonian: H_C, of the same shape. It is 0 by default.

    >>> circuit.Ancilla([circuit.pauli("X1", 1), circuit.pauli("Y1", 1)])
    Ancilla(dim=2, couplings=2)
    """

    def __init__(
        self, couplings: Iterable[OperatorLike], hamiltonian: OperatorLike | None = None
    ) -> None:
        checked, couplings = [], listed_operators("couplings", couplings)
        shared_factors("couplings", couplings, tensor_factors({"hamiltonian": hamiltonian}))
        for index, given in enumerate(as_operators("couplings", couplings)):
            name = f"couplings[{index}]"
            coupling = dense(as_hermitian(name, given))
            allowed = max(1e-12, 4 * input_precision(given)) * largest_entry(coupling)
            if abs(mean_trace(coupling)) > allowed:
                raise ValueError(
                    f"{name} must be traceless, got trace {coupling.trace().real:.3g}. A trace "
                    "drives the system at rate 1/√Δt, so there is no limit; subtract it"
                )
            checked.append(frozen(traceless(coupling)))
        dim = len(checked[0]) if checked else None
        if hamiltonian is None:
            hamiltonian = np.zeros((dim or 1, dim or 1))
        self._couplings = tuple(checked)
        self._hamiltonian = dense(as_hermitian("the ancilla's hamiltonian", hamiltonian, dim))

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
        """Without H_C's constant, which is only a phase, and would cost the rest its digits."""
        return Ancilla(self.couplings, traceless(self.hamiltonian))

    def __repr__(self) -> str:
        return f"Ancilla(dim={self.dim}, couplings={len(self.couplings)})"


@functools.cache
def default_ancilla(jumps: int) -> Ancilla:
    """The fewest qubits that give each jump its own coupling from Z⊗P, then Y⊗P."""
    qubits = next(n for n in itertools.count(1) if 2 * 4 ** (n - 1) >= jumps)
    words = itertools.islice(itertools.product("ZY", *["IXYZ"] * (qubits - 1)), jumps)
    texts = [" ".join(f"{p}{i}" for i, p in enumerate(word, 1) if p != "I") for word in words]
    return Ancilla([pauli(text, qubits) for text in texts])
