"""One application of a generator: in numpy, and compiled."""

from circuit.kernels._real_form import RealForm, compiled_loops, real_parts, sparse_rows
from circuit.kernels._recurrence import (
    COMPILED,
    KERNELS,
    MATRIX,
    NUMPY,
    Recurrence,
    matrix_recurrence,
)
