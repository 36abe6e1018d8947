"""Gates and local noise as small real matrices on an operator's coefficients."""

from otoccore.local._basis import site_basis
from otoccore.local._clusters import Cluster, LocalGenerator, exponential
from otoccore.local._expansion import Coefficients, conversion_work, passes_work
from otoccore.local._maps import LocalMap, fused, widened
from otoccore.local._pauli_strings import PauliString, as_pauli_string, sandwich_means
