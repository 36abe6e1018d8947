"""The action of 𝓡 on the closing state, as a sparse matrix and by masks.

The closing state is a row, with D^2k entries for each sector, and it goes to row @ 𝓡.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.replicas import Sectors, loops
from continuum._generator import sector_maps
from otoccore.operators import count_entries, dagger, dense, rotated_legs, shared_eigenbasis
from otoccore.runtime import ENTRY_BYTES, Array, Operator, Work

Action: TypeAlias = Callable[[Array], Array]


def transposed_generator(model: Model, sectors: Sectors) -> Operator:
    """𝓡ᵀ as one sparse matrix, for any jumps."""
    k = sectors.replicas
    between = sector_maps(model, k)
    size = model.dim ** (2 * k)
    grid = [[sp.csr_array((size, size), dtype=complex)] * len(sectors) for _ in range(len(sectors))]
    for row, column, _, (nu,), (sigma,) in sectors.terms([1]):
        term = between(nu, sigma).T
        for source in np.flatnonzero(sectors.mixing[column]):
            grid[source][row] = grid[source][row] + sectors.mixing[column, source] * term
    return sp.block_array(grid, format="csr")


def sparse_cost(model: Model, k: int, sectors: int, terms: int) -> tuple[Work, float]:
    """The work of one product with that matrix, and its bytes."""
    dim = model.dim
    h, *jumps = (count_entries(x) / dim for x in (model.hamiltonian, *model.limit_jumps))
    pairs = min(sum(x * x for x in jumps), dim * dim)
    between_legs = k * (2 * k - 1) * pairs
    own = 2 * k * min(dim, h + pairs) + 1
    size = float(dim) ** (2 * k)
    entries = size * (sectors * own + terms * between_legs)
    work = Work(traffic=32 * entries + 6 * ENTRY_BYTES * sectors * size, calls=8)
    return work, 72 * entries + 24 * (own + between_legs) * size * (3 + k * k)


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


def _leg_sum(levels: Array, members: list[int], legs: int) -> Array:
    """Σ_p O_p for a diagonal O, shaped to broadcast over the legs."""
    terms = [(-1) ** p * levels.reshape(-1, *[1] * (legs - 1 - p)) for p in members]
    return np.asarray(sum(terms, np.zeros([1] * legs)))


def action_by_masks(model: Model, sectors: Sectors) -> Action:
    """For Hermitian jumps. In the eigenbasis of H, or of a jump, its part of 𝓡 is a mask.

    A row turns into a basis as a column turns into the complex conjugate of that basis.
    """
    k = sectors.replicas
    shape = (model.dim,) * (2 * k)
    energies, eigenvectors = model.eigensystem
    gaps = np.broadcast_to(_leg_sum(energies, [*range(2 * k)], 2 * k), shape).ravel()
    phases = -1j * model.sign * gaps
    parts = []
    for basis, members in _families([dense(jump) for jump in model.limit_jumps]):
        levels = [(dagger(basis) @ jump @ basis).diagonal().real for jump in members]
        masks = []
        for row, column, _, (nu,), (sigma,) in sectors.terms([1]):
            squares = [_leg_sum(j, loop, 2 * k) ** 2 for j in levels for loop in loops(nu, sigma)]
            masks.append((row, column, -0.5 * sum(squares, np.zeros(shape)).ravel()))
        parts.append((basis, masks))

    def act(flat: Array) -> Array:
        state = flat.reshape(len(sectors), -1)
        from_jumps = np.zeros_like(state)
        for basis, masks in parts:
            rotated = rotated_legs(state, basis.conj(), k)
            change = np.zeros_like(state)
            for row, column, mask in masks:
                change[column] += mask * rotated[row]
            from_jumps += rotated_legs(change, basis.T, k)
        total = rotated_legs(
            rotated_legs(state, eigenvectors.conj(), k) * phases, eigenvectors.T, k
        )
        total += (sectors.mixing.T @ from_jumps.view(float)).view(complex)
        return total.ravel()

    return act


def masks_cost(model: Model, k: int, sectors: int, terms: int) -> tuple[Work, float]:
    """The work of that action, and its bytes."""
    size = float(model.dim) ** (2 * k)
    jumps = len(model.limit_jumps)
    work = Work(8 * model.dim * size, 2 * ENTRY_BYTES * size) * (4 * k * (1 + jumps) * sectors)
    work += Work(0, 2 * ENTRY_BYTES * size, 2) * (terms * jumps + 2 * k)
    return work, ENTRY_BYTES * (4 * sectors + terms * jumps / 2) * size
