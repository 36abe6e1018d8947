"""Whether complex conjugation, which reverses time, keeps a model."""

from collections.abc import Sequence

from otoccore.operators._algebra import largest_entry
from otoccore.operators._cancellation import vanishes
from otoccore.operators._terms import Terms
from otoccore.runtime import Operator

_ROUNDING = 1e-13  # of the largest entry


def _is_its_conjugate(x: Operator, sign: int) -> bool:
    """Whether X* = sign × X."""
    if not isinstance(x, Terms):
        return largest_entry(x - sign * x.conj()) <= _ROUNDING * largest_entry(x)
    conjugates = [
        (-sign * coefficient.conjugate(), {site: f.conj() for site, f in factors.items()})
        for coefficient, factors in x.products
    ]
    return vanishes([*x.products, *conjugates])


def has_time_reversal(hamiltonian: Operator, jumps: Sequence[Operator]) -> bool:
    """Whether conjugation only turns H into −H in the Lindbladian, for Hermitian jumps."""
    if not _is_its_conjugate(hamiltonian, 1):
        return False
    if _is_its_conjugate(hamiltonian, -1):  # it is 0
        return True
    return all(_is_its_conjugate(x, 1) or _is_its_conjugate(x, -1) for x in jumps)
