"""One application of a generator: in numpy, and compiled."""

from otoccore.kernels._real_form import RealForm, compiled, compiled_loops, real_parts, sparse_rows
from otoccore.kernels._recurrence import (
    COMPILED,
    KERNELS,
    MATRIX,
    NUMPY,
    SPARSE,
    Recurrence,
    choose_kernel,
    matrix_recurrence,
)
from otoccore.kernels._sandwich import PackedSandwich, Sandwich
