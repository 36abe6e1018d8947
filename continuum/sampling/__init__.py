"""State vectors, and sampling: a closed system exactly, and noise one draw at a time."""

from continuum.sampling._on_states import VECTORS
from continuum.sampling._plan import exact_plan_on_vectors, plan_by_sampling
