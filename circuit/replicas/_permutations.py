"""Permutations of replicas, their loops and their distance."""

import numpy as np

from otoccore.runtime import Permutation

IDENTITY: Permutation = (0, 1)
SWAP: Permutation = (1, 0)


def as_permutation(name: str, value: object) -> Permutation:
    entries = tuple(value) if isinstance(value, tuple | list | np.ndarray) else ()
    if not entries or set(entries) != set(range(len(entries))):
        raise ValueError(f"{name} must be a permutation of 0…k−1, such as (1, 0), got {value!r}")
    return tuple(map(int, entries))


def full_cycle(k: int) -> Permutation:
    return (*range(1, k), 0)


def loops(outgoing: Permutation, incoming: Permutation) -> list[list[int]]:
    """The loops made by overlaying two pairings, each as its legs in order.

    Leg 2r is forward and 2r + 1 backward. In |σ), backward leg r is tied to forward leg σ(r). Along
    a loop, a forward leg is tied to the next by `incoming`, and a backward one by `outgoing`.
    """
    found = []
    seen = set()
    for forward in range(len(outgoing)):
        loop: list[int] = []
        while forward not in seen:
            seen.add(forward)
            backward = incoming.index(forward)
            loop += [2 * forward, 2 * backward + 1]
            forward = outgoing[backward]
        if loop:
            found.append(loop)
    return found


def distance(nu: Permutation, sigma: Permutation) -> int:
    """d(ν, σ) = k − cycles(ν⁻¹σ)."""
    return len(nu) - len(loops(nu, sigma))
