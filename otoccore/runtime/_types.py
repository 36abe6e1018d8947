"""Type aliases and constants shared by all three packages."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
ComplexArray: TypeAlias = NDArray[np.complex128]
RealArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]

# What users pass: an array, nested lists, a scipy sparse matrix or a QuTiP Qobj.
OperatorLike: TypeAlias = Any
# A checked operator: a complex ndarray or a complex csr_array.
Operator: TypeAlias = Any

# The dimensions of the subsystems, where QuTiP objects have named them; else ().
Factors: TypeAlias = tuple[int, ...]
Permutation: TypeAlias = tuple[int, ...]
Label: TypeAlias = int | str  # the name of an environment
Bath: TypeAlias = int | Literal["scrambling", "infinite", "fresh", "echo", "reduced"]
BATHS = ("scrambling", "fresh", "echo", "reduced")

EPS = float(np.finfo(float).eps)
TIME_ROUNDING = 8 * EPS  # a time that is off by this share is taken to be meant exactly
ON_AN_EDGE = 1e-12  # the share of a time by which it may miss the start of a layer, and mean that
ENTRY_BYTES = 16
