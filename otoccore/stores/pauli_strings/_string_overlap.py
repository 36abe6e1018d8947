"""⟨a X c Y⟩ for two lists of strings, and products a and c.

    ⟨a X c Y⟩ = Σ_PQ x_P y_Q Π_sites ⟨a σ_p c σ_q⟩

Each site's last factor is its *metric*. On most sites it is δ_pq, so that only strings that agree
there meet. If a and c are one Pauli matrix, the mean is Σ_P ± x_P y_P, and one pass serves them on
every site.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otoccore.local import site_metric
from otoccore.operators import Product, is_diagonal
from otoccore.runtime import EPS, Array, IntArray
from otoccore.stores._store import Overlap, Sandwich, State
from otoccore.stores.pauli_strings._string_list import StringList, loops, sums_by, twins_of

_LETTERS = np.arange(4)
_ROUND_OFF = 8 * EPS  # of a metric's largest entry


class _Classes(NamedTuple):
    """A metric that is u_p v_q if p and q are in one class, and otherwise 0.

    That of a Pauli matrix is so, and that of a ket along an axis. Strings then meet as whole
    classes, and not pair by pair.
    """

    of_x: IntArray
    u: Array
    of_y: IntArray
    v: Array


@functools.lru_cache(maxsize=256)
def _classes_of(metric_bytes: bytes) -> _Classes | None:
    metric = np.frombuffer(metric_bytes, complex).reshape(4, 4)
    small = _ROUND_OFF * abs(metric).max()
    pattern = abs(metric) > small
    of_x = pattern.argmax(axis=1)  # a class has the name of its first column
    first_rows = pattern.argmax(axis=0)
    of_y = of_x[first_rows]
    u = np.where(pattern.any(axis=1), metric[_LETTERS, of_x], 0)
    v = np.zeros(4, complex)
    np.divide(metric[first_rows, _LETTERS], u[first_rows], out=v, where=pattern.any(axis=0))
    rebuilt = np.where(of_x[:, None] == of_y, np.outer(u, v), 0)
    return _Classes(of_x, u, of_y, v) if abs(rebuilt - metric).max() <= small else None


def classes_of(metric: Array) -> _Classes | None:
    return _classes_of(np.ascontiguousarray(metric, complex).tobytes())


def _in_groups(
    x: StringList, groups: IntArray, count: int, sites: list[int]
) -> tuple[Array, Array, IntArray]:
    """As `sum_over_pairs` takes a side."""
    in_order = x.rows(np.argsort(groups, kind="stable"))
    edges = np.append(0, np.cumsum(np.bincount(groups, minlength=count)))
    return in_order.letters_on(sites), in_order.values, edges


class StringOverlap(Overlap):
    """It reads the two lists when it is asked, so they must not have moved on."""

    def __init__(self, x: StringList, y: StringList, length: int, state: State) -> None:
        self.length = length
        self.state = state
        self.x = self.y = x.as_complex()
        self.x_sites = self.y_sites = set(self.x.slots)
        if y is not x:
            other = y.as_complex()
            self.y_sites = set(other.slots)
            self.x.reach(other.slots)
            self.y = other.in_slots_of(self.x)

    @cached_property
    def _products(self) -> StringList:
        """x_P y_P, for the strings of X."""
        x, y = self.x, self.y
        if y is x:
            return StringList(x.keys, x.values**2, x.slots)
        in_x = twins_of(np.vstack([x.keys, y.keys]))[x.count :]
        of_y = sums_by(in_x, y.values, x.count + y.count)[: x.count]
        return StringList(x.keys, x.values * of_y, x.slots)

    @cached_property
    def _plain(self) -> complex:
        return complex(self._products.values.sum())

    @cached_property
    def _by_letter(self) -> dict[int, Array]:
        return self._products.sums_by_letter()

    def _metrics(self, left: Product, right: Product) -> dict[int, Array]:
        """Those that are not δ_pq. Where X or Y is the identity, the other entries are 0."""
        found = {}
        for site in {*left.factors, *right.factors, *(self.state.keys() & self.x.slots)}:
            on_right = right.factors.get(site, self.state.get(site))
            metric = site_metric(2, left.factors.get(site), on_right).astype(complex)
            if site not in self.x_sites:
                metric[1:] = 0
            if site not in self.y_sites:
                metric[:, 1:] = 0
            found[site] = metric
        return found

    def _diagonal_mean(self, metrics: dict[int, Array]) -> complex:
        if not metrics:
            return self._plain
        if len(metrics) == 1:
            ((site, metric),) = metrics.items()
            return complex(self._by_letter[site] @ metric.diagonal())
        factors = {site: (_LETTERS, metric.diagonal()) for site, metric in metrics.items()}
        return complex(self._products.translated(factors).values.sum())

    def _any_mean(self, metrics: dict[int, Array]) -> complex:
        """Strings meet pair by pair only through the sites whose metrics have no classes."""
        classes = {site: own for site, metric in metrics.items() if (own := classes_of(metric))}
        others = [site for site in metrics if site not in classes]
        x = self.x.translated({site: (own.of_x, own.u) for site, own in classes.items()}).merged()
        y = self.y.translated({site: (own.of_y, own.v) for site, own in classes.items()}).merged()
        groups = twins_of(np.vstack([x.keys, y.keys]), ~x.mask_of(others))
        x_side = _in_groups(x, groups[: x.count], len(groups), others)
        y_side = _in_groups(y, groups[x.count :], len(groups), others)
        stacked = np.array([metrics[site] for site in others], complex).reshape(-1, 4, 4)
        return complex(loops().sum_over_pairs(x_side, y_side, stacked))

    def _of_products(self, left: Product, right: Product) -> complex:
        metrics = self._metrics(left, right)
        inside = {site: x for site, x in metrics.items() if site in self.x.slots}
        outside = math.prod(x[0, 0] for site, x in metrics.items() if site not in inside)
        weight = complex(left.coefficient * right.coefficient * outside)
        if not weight:
            return 0j
        if all(map(is_diagonal, inside.values())):
            return weight * self._diagonal_mean(inside)
        return weight * self._any_mean(inside)

    def means(self, sandwiches: Sequence[Sandwich]) -> Array:
        each = (itertools.product(a, c) for a, c in sandwiches)
        return np.array([sum(itertools.starmap(self._of_products, x)) for x in each], complex)

    def by_site(self) -> Array:
        """As at infinite temperature. With a state, each site would take a pass of its own."""
        found = np.zeros((self.length, 4), complex)
        found[:, 0] = self._plain
        for site, sums in self._by_letter.items():
            found[site - 1] = sums
        return found
