"""The OTOC in the limit Δt → 0."""

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.operators import four_point, is_diagonal
from circuit.runtime import Array
from continuum._lindbladian import fastest_form, level_gaps


class Integrand:
    """−Σ_α ⟨[A, J_α] B [C, J_α] D⟩, over stacks of operators."""

    views = (None, None)

    def __init__(self, model: Model) -> None:
        self.gaps = [level_gaps(jump) for jump in model.limit_jumps if is_diagonal(jump)]
        self.jumps = [fastest_form(jump) for jump in model.limit_jumps if not is_diagonal(jump)]

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        total = np.zeros(len(a_side[0]), dtype=complex)
        for gaps in self.gaps:
            total -= four_point([x * gaps for x in a_side], b_side)
        for jump in self.jumps:
            if sp.issparse(jump):
                changes = [np.array([jump @ x - x @ jump for x in stack]) for stack in a_side]
            else:
                changes = [jump @ stack - stack @ jump for stack in a_side]
            total -= four_point(changes, b_side)
        return total
