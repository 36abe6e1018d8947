"""Acting with U or with one V on states of the whole circuit, A ⊗ C₁ … C_m ⊗ E₁ … E_m."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from circuit._gate import Gate
from otoccore.runtime import Array

_COUNTLESS = 10**30  # a larger bath is cut to this, so that forecasts do not overflow


def on_axes(function: Callable[[Array], Array], tensor: Array, axes: Sequence[int]) -> Array:
    """Applies a function to the tensor with these axes in front, and then puts them back."""
    front = range(len(axes))
    moved = np.moveaxis(tensor, axes, front)
    return np.moveaxis(function(moved).reshape(moved.shape), front, axes)


class Spaces:
    """The factors of the whole circuit, for a gate or a cycle, with baths of dimension `bath`.

    Attributes:
        ancillas, baths: the d_b, and d_E once for each.
        scrambled: the sizes d_b d_E of the V's.
        outside: the dimension of all but the system.
    """

    def __init__(self, gate: Gate, bath: int) -> None:
        self.labels = list(gate.ancilla_dims)
        self.system = gate.dim
        self.ancillas = list(gate.ancilla_dims.values())
        self.baths = [min(bath, _COUNTLESS)] * len(self.labels)
        self.scrambled = [d * e for d, e in zip(self.ancillas, self.baths, strict=True)]
        self.outside = min(math.prod(self.scrambled), _COUNTLESS)

    def axes_of(self, gate: Gate) -> list[int]:
        """Where one gate's system and ancillas stand among A, C₁, …, C_m."""
        return [0, *(1 + self.labels.index(x.label) for x in gate.ancillas if x.dim > 1)]
