"""How a value depends on its pair of evolved operators, X and Y.

A cut takes from X a part δ that is orthogonal to what stays. If Y is X†, the pair is *mirrored*:
δ then meets only its own image, and the value changes by about ‖δ‖². Otherwise δ may meet the bulk
of Y, and the value changes by up to ‖δ‖. A state breaks the mirror too.
"""

import math

from otoccore.runtime import Array
from otoccore.stores.matrix_products import MatrixProduct, Overlap


def are_adjoints(x: MatrixProduct, y: MatrixProduct) -> bool:
    """Up to a factor. Only then is |⟨X Y⟩| as large as ‖X‖ ‖Y‖."""
    return math.isclose(abs(Overlap(x, y).plain), x.norm * y.norm, rel_tol=1e-9)


def effect_of_cut(squared_norm: float, mirrored: bool) -> float:
    return squared_norm if mirrored else math.sqrt(squared_norm)


def shares_by_site(x: MatrixProduct) -> Array:
    """The share of ‖X‖² in which a site holds σ_p, with the axes (site, p).

    It shows how X changes even where ⟨X Y⟩ vanishes, as it does for a traceless X and Y = 1.
    """
    unit = x.copy()
    unit.norm = 1.0
    return Overlap(unit.adjoint(), unit).by_site()
