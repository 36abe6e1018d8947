"""Permutations of replicas, their loops and their distance."""

from typing import TypeAlias

import numpy as np

from otoccore.runtime import Permutation

Sector: TypeAlias = tuple[Permutation, ...]  # one for each ancilla

IDENTITY: Permutation = (0, 1)
SWAP: Permutation = (1, 0)


def as_permutation(name: str, value: object) -> Permutation:
    entries = tuple(value) if isinstance(value, tuple | list | np.ndarray) else ()
    if not entries or set(entries) != set(range(len(entries))):
        raise ValueError(f"{name} must be a permutation of 0…k−1, such as (1, 0), got {value!r}")
    return tuple(map(int, entries))


def as_sector(name: str, value: object, ancillas: int) -> Sector:
    """From a permutation for each ancilla, or from one for them all."""
    entries = list(value) if isinstance(value, tuple | list | np.ndarray) else []
    if not entries or not isinstance(entries[0], tuple | list | np.ndarray):
        return (as_permutation(name, value),) * ancillas
    if len(entries) != ancillas:
        raise ValueError(
            f"{name} has {len(entries)} permutations, and the gate has {ancillas} ancillas; give "
            "one for each, or one for them all"
        )
    return tuple(as_permutation(f"{name}[{n}]", entry) for n, entry in enumerate(entries))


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


def ties(outgoing: Sector, incoming: Sector) -> list[tuple[int, ...]]:
    """For each leg, a number for each index of the ancillas: the outgoing ones, then the incoming.

    The two indices that have one number are tied together.
    """
    k = len(outgoing[0])
    pairings = list(enumerate([*outgoing, *incoming]))
    found = []
    for r in range(k):
        found.append(tuple(n * k + r for n, _ in pairings))
        found.append(tuple(n * k + pairing[r] for n, pairing in pairings))
    return found


def loops_begun(outgoing: Sector, incoming: Sector) -> list[tuple[int, ...]]:
    """For each leg, the ancillas in one of whose loops it is the leftmost leg."""
    leftmost = [set(map(min, loops(*pair))) for pair in zip(outgoing, incoming, strict=True)]
    legs = range(2 * len(outgoing[0]))
    return [tuple(b for b, own in enumerate(leftmost) if leg in own) for leg in legs]
