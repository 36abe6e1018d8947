"""The forecast for whole coefficients. Memory is counted in planes of D² real numbers."""

import itertools
import math
from dataclasses import replace

from otoccore.local import conversion_work, passes_work
from otoccore.runtime import Work, product_work
from otoccore.stores._sandwiches import is_diagonal_sandwich
from otoccore.stores._store import Load

_LARGEST_DIM = 2**100  # a larger one is cut to this, so that forecasts do not overflow

# Calls to numpy, timed on 3 to 10 qubits.
_CALLS_FOR_A_SITE = 18  # to build and fuse its maps in one step
_CALLS_FOR_A_PAIR = 20  # of products in a sandwich
_CALLS_FOR_A_JUMP = 80

# Planes that are held beside the operators, counted from the arrays that the code makes.
_WHILE_GROWING = 0.3  # the plane from before its last new site
_FOR_ANY_METRIC = 5  # two complex copies, and a part of a third
_FOR_A_MATRIX = 6  # a complex matrix, its product with B, and the conversion
_FOR_THE_INTEGRAND = 22  # four complex matrices, and seven products of them


def _dim_of(dims: list[int]) -> int:
    return min(math.prod(dims), _LARGEST_DIM)


def _evolving(load: Load, planes: int) -> tuple[Work, float]:
    """A step has a map for about every second site, and every second map is fused with another."""
    sites = len(load.sites)
    dim = _dim_of(load.reached_dims)
    work = passes_work(dim, planes, load.steps * sites / 4 + sites / 2)
    work += Work(calls=_CALLS_FOR_A_SITE * sites * load.steps)
    held = planes * load.copies + _WHILE_GROWING * bool(load.copies)
    return replace(work, calls=work.calls / load.rows), held * dim**2


def _reading(load: Load, planes: int) -> tuple[Work, float]:
    if load.kets:
        dim = _dim_of([*load.dims])
        products = product_work(dim, 2 * load.kets / dim)
        work = conversion_work(load.dims, planes) + products + passes_work(dim, 2, 4)
        return work * load.overlaps, _FOR_A_MATRIX * load.operators * dim**2
    dim = _dim_of(load.reached_dims)
    pairs = [pair for a, c in load.sandwiches for pair in itertools.product(a, c)]
    not_diagonal = sum(bool(load.state) or not is_diagonal_sandwich(*pair) for pair in pairs)
    metrics = len(load.sites) if load.state else 2
    passes = planes + not_diagonal * 2 * (2 + metrics)  # two complex copies, and then each metric
    work = passes_work(dim, 1, passes) + Work(calls=_CALLS_FOR_A_PAIR * len(pairs))
    return work * load.overlaps, _FOR_ANY_METRIC * bool(not_diagonal) * dim**2


def _integrand(load: Load, planes: int) -> tuple[Work, float]:
    """Each jump takes two dense products, and four sparse ones that are about a pass each."""
    dim = _dim_of(load.reached_dims)
    for_a_jump = product_work(dim, 2) + passes_work(dim, 2, 4) + Work(calls=_CALLS_FOR_A_JUMP)
    jumps = sum(map(len, load.jumps.values()))
    work = conversion_work(load.reached_dims, planes) + for_a_jump * jumps
    return work * load.nodes, _FOR_THE_INTEGRAND * bool(load.nodes) * dim**2


def cost_of(load: Load) -> tuple[Work, float]:
    """The work and the bytes."""
    planes = load.operators + load.complex_operators
    parts = [part(load, planes) for part in (_evolving, _reading, _integrand)]
    return sum((work for work, _ in parts), Work()), 8.0 * sum(numbers for _, numbers in parts)
