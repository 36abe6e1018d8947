"""A linear map on the coefficients of a few sites."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.operators import Sites
from otoccore.runtime import Array

_PAIRED_SIZE = 16  # up to this many rows, a map costs hardly more than its pass over the memory


def widened(matrix: Array, sites: Sites, wider: Sites, sizes: Sequence[int]) -> Array:
    """A matrix on some sites, as one on more of them. The site n has `sizes[n - 1]` rows."""
    if sites == wider:
        return matrix
    order = [*sites, *(site for site in wider if site not in sites)]
    shape = [sizes[site - 1] for site in order]
    total = math.prod(shape)
    axes = np.array([order.index(site) for site in wider])
    tensor = np.kron(matrix, np.eye(total // len(matrix))).reshape(shape * 2)
    return np.asarray(tensor.transpose(*axes, *(axes + len(axes))).reshape(total, total))


class LocalMap(NamedTuple):
    """A real matrix on the coefficients of these sorted sites."""

    sites: Sites
    matrix: Array

    @property
    def keeps_identity(self) -> bool:
        return bool(self.matrix[0, 0] == 1 and not self.matrix[1:, 0].any())

    def after(self, earlier: LocalMap, dims: Sequence[int]) -> LocalMap:
        """One map that acts as `earlier` and then this one."""
        sites = tuple(sorted({*self.sites, *earlier.sites}))
        sizes = [dim**2 for dim in dims]
        second, first = (widened(x.matrix, x.sites, sites, sizes) for x in (self, earlier))
        return LocalMap(sites, second @ first)


def _overlap(first: LocalMap, second: LocalMap) -> bool:
    return not set(first.sites).isdisjoint(second.sites)


def _joined(found: list[LocalMap], new: LocalMap, dims: Sequence[int]) -> list[LocalMap]:
    """The list with one more map at its end. A map within another's sites joins that one."""
    passed: list[LocalMap] = []  # from the end, those that stay between a map and the new one
    for n in reversed(range(len(found))):
        old = found[n]
        last_to_touch_it = not any(_overlap(new, x) for x in passed)
        if set(new.sites) <= set(old.sites) and last_to_touch_it:
            return [*found[:n], new.after(old, dims), *passed[::-1]]
        if set(old.sites) <= set(new.sites) and not any(_overlap(old, x) for x in passed):
            new = new.after(old, dims)
        else:
            passed.append(old)
    return [*passed[::-1], new]


def fused(maps: Iterable[LocalMap], dims: Sequence[int]) -> list[LocalMap]:
    """Fewer maps that do the same in turn: noise joins its gate, and lone sites pair up."""
    found: list[LocalMap] = []
    for new in maps:
        found = _joined(found, new, dims)
    paired: list[LocalMap] = []
    for new in found:
        if paired and len(paired[-1].matrix) * len(new.matrix) <= _PAIRED_SIZE:
            new = new.after(paired.pop(), dims)
        paired.append(new)
    return paired
