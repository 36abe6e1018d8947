"""𝓡 = lim (T − 1)/Δt for k replicas, from its closed form.

Let O_p be O on a forward leg p, and −Oᵀ on a backward one. Then dx_ν/dt = Σ_σ G_νσ y_σ, with

    G_νσ = −i Σ_p H_p − ½ Σ_α Σ_loops (Σ_{p in the loop} (J_α)_p)².
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from circuit._checks import whole
from circuit._limits import require_memory
from circuit._model import Model, as_model
from circuit._operators import dagger, dense, traceless
from circuit._permutations import Scheme, count_sectors, loops, scheme
from circuit._spectra import shared_eigenbasis
from circuit._transfer import assemble, matrix_bytes
from circuit._types import Array, Operator, Permutation


def _on_legs(operator: Operator, legs: int) -> list[Operator]:
    dim = operator.shape[0]
    return [
        sp.kron(
            sp.kron(sp.eye_array(dim**p), sp.csr_array(-operator.T if p % 2 else operator)),
            sp.eye_array(dim ** (legs - 1 - p)),
            format="csr",
        )
        for p in range(legs)
    ]


def generator_matrix(model: Model, step: Scheme) -> Array:
    legs = 2 * len(step.outgoing[0])
    unitary = -1j * sum(_on_legs(traceless(model.hamiltonian), legs))
    jumps = [_on_legs(jump, legs) for jump in model.limit_jumps]

    def block(nu: Permutation, sigma: Permutation) -> Array:
        sums = [sum(jump[p] for p in loop) for jump in jumps for loop in loops(nu, sigma)]
        return dense(sum((-0.5 * (total @ total) for total in sums), unitary))

    return assemble(step, model.dim**legs, block)


def generator(model: Model, replicas: int = 2) -> Array:
    """𝓡 = lim (T − 1)/Δt as a matrix, with the sectors and legs of `circuit.transfer_matrix`."""
    model, k = as_model(model), whole("replicas", replicas)
    sectors, _ = count_sectors(k, "infinite")
    size = matrix_bytes(model.dim, 2 * k, sectors**2 + 4)
    require_memory("the generator", size, "continuum.otoc needs no such matrix")
    return generator_matrix(model, scheme(k))


def _families(jumps: list[Array]) -> list[tuple[Array, list[Array]]]:
    """The jumps in commuting groups, each with its eigenbasis."""
    families: list[tuple[Array, list[Array]]] = []
    for jump in jumps:
        for index, (_, members) in enumerate(families):
            if (basis := shared_eigenbasis([*members, jump])) is not None:
                families[index] = (basis, [*members, jump])
                break
        else:
            families.append((np.linalg.eigh(jump)[1], [jump]))
    return families


def _rotate(state: Array, basis: Array, k: int) -> Array:
    """X → V† X V on each replica. Each product moves a leg from the front to the back."""
    dim = len(basis)
    factors = [np.kron(basis.conj(), basis)] if dim <= 4 else [basis.conj(), basis]
    rotated = state
    for factor in factors * k:
        rotated = rotated.reshape(len(state), len(factor), -1).swapaxes(1, 2) @ factor
    return rotated.reshape(state.shape)


def _leg_sum(levels: Array, members: list[int], legs: int) -> Array:
    """Σ_p O_p for a diagonal O, shaped to broadcast over the legs."""
    terms = [(-1) ** p * levels.reshape(-1, *[1] * (legs - 1 - p)) for p in members]
    return np.asarray(sum(terms, np.zeros([1] * legs)))


def generator_action(model: Model, step: Scheme) -> Callable[[Array], Array]:
    """x ↦ 𝓡 x with no matrix. In the eigenbasis of H, or of a jump, its part is a mask."""
    k = len(step.outgoing[0])
    shape = (model.dim,) * (2 * k)
    energies, eigenvectors = model._levels
    phases = -1j * np.broadcast_to(_leg_sum(energies, [*range(2 * k)], 2 * k), shape).ravel()
    parts = []
    for basis, members in _families([dense(jump) for jump in model.limit_jumps]):
        levels = [(dagger(basis) @ jump @ basis).diagonal().real for jump in members]
        masks = []
        for row, column, nu, sigma in step.terms():
            squares = [_leg_sum(j, loop, 2 * k) ** 2 for j in levels for loop in loops(nu, sigma)]
            masks.append((row, column, -0.5 * sum(squares, np.zeros(shape)).ravel()))
        parts.append((basis, masks))

    def act(x: Array) -> Array:
        result = _rotate(_rotate(x, eigenvectors, k) * phases, dagger(eigenvectors), k)
        y = (step.mixing @ x.view(float)).view(complex)
        for basis, masks in parts:
            rotated, change = _rotate(y, basis, k), np.zeros_like(x)
            for row, column, mask in masks:
                change[row] += mask * rotated[column]
            result += _rotate(change, dagger(basis), k)
        return result

    return act
