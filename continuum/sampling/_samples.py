"""One unbiased sample of each quantity, from a state ψ and independent draws U, V, … of the noise.

| quantity | sample |
|---|---|
| a closed system, or fresh ancillas | ⟨ψ| U†AU B U†CU D |ψ⟩ |
| the echo | ⟨ψ| U†AV B V†CU D |ψ⟩ |
| the reduced OTOC | ⟨ψ| U†AU B V†CV D |ψ⟩ |
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from otoccore.runtime import Array, Operator
from otoccore.vectors import Action, adjoint_of, squared_norm


class Draw(Protocol):
    """One draw of the noise. It acts through some of the gaps between the outputs."""

    def carried(self, x: Array, gaps: range, forwards: bool) -> Array: ...

    def evolved(self, operator: Callable[[Array], Array], x: Array, gaps: range) -> Array: ...


class Letter:
    """An operator on the register, of norm 1."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    @cached_property
    def action(self) -> Action:
        return Action(self.operator)

    @cached_property
    def adjoint(self) -> Action:
        return Action(adjoint_of(self.operator))


def _balanced(bra: Array, ket: Array) -> Array:
    """A pair with equal norms and the same product. Its joint norm then bounds the sample best."""
    norms = squared_norm(bra), squared_norm(ket)
    factor = (norms[1] / norms[0]) ** 0.25 if all(norms) else 0.0
    return np.vstack([bra * factor, ket / (factor or math.inf)])


def _inner(bra: Array, ket: Array) -> complex:
    return complex(np.vdot(bra.astype(complex, copy=False), ket))


def from_both_ends(
    words: Sequence[Sequence[Letter]], psi: Array, draw: Callable[[int], Draw], outputs: int
) -> Array:
    """A bra and a ket go through each pass together, and meet at the word's middle letter.

    Args:
        words: each is A₁, B₁, …, A_k, B_k. They all have the same last letter.
        psi: the state.
        draw: gives the draw for the pass with this number. The same number gives the same noise.
        outputs: how many there are. The first pass goes on from one to the next.

    Returns:
        The samples, with the axes (word, output).
    """
    found = np.empty((len(words), outputs), dtype=complex)
    first = draw(0)
    at_the_output = _balanced(psi, words[0][-1].action(psi))
    for output in range(outputs):
        at_the_output = first.carried(at_the_output, range(output, output + 1), True)
        for row, (*letters, _) in enumerate(words):
            pair = at_the_output
            middle = len(letters) // 2
            for n in range(middle):
                pair = _balanced(letters[n].adjoint(pair[:1]), letters[-1 - n].action(pair[1:]))
                pair = draw(n + 1).carried(pair, range(output + 1), forwards=n % 2 == 1)
            found[row, output] = _inner(pair[:1], letters[middle].action(pair[1:]))
    return found


def from_evolved_letters(
    words: Sequence[Sequence[Letter]], psi: Array, draw: Callable[[int], Draw], outputs: int
) -> Array:
    """The reduced OTOC, in which each A has a draw of its own. The arguments are as above."""
    found = np.empty((len(words), outputs), dtype=complex)
    for row, output in np.ndindex(found.shape):
        gaps = range(output + 1)
        first, *others = words[row]
        ket = psi
        for n, letter in reversed(list(enumerate(others))):
            ket = draw(n).evolved(letter.action, ket, gaps) if n % 2 else letter.action(ket)
        pair = draw(0).carried(_balanced(psi, ket), gaps, True)
        found[row, output] = _inner(pair[:1], first.action(pair[1:]))
    return found
