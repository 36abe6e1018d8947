"""The ways to hold an operator, one in each file or folder, and the list of them."""

from otoccore.stores._store import (
    STEP_ANGLE,
    Held,
    Load,
    Losses,
    Overlap,
    Sandwich,
    State,
    Store,
    Truncation,
)
from otoccore.stores._whole_coefficients import WholeCoefficients
from otoccore.stores.matrix_products import MatrixProducts

STORES: list[Store] = [WholeCoefficients(), MatrixProducts()]
