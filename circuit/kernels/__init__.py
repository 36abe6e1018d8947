"""One application of a generator: in numpy, and compiled."""

from circuit.kernels._real_form import RealForm, compiled_loops, sparse_rows
from circuit.kernels._recurrence import Recurrence, matrix_recurrence
