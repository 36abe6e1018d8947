"""Gates and local noise as small real matrices on an operator's coefficients."""

from otoccore.local._basis import on_coefficients, site_basis, site_coefficients, site_metric
from otoccore.local._bonds import Bonds, Jumps, LocalTerms
from otoccore.local._clusters import LARGEST_CLUSTER, Cluster, LocalGenerator, exponential
from otoccore.local._expansion import Coefficients, conversion_work, passes_work
from otoccore.local._maps import LocalMap, fused, widened
from otoccore.local._recognition import as_pauli_string, terms_of
