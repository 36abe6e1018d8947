"""Sites of any dimension, and the user's own operators, as sums of products of small matrices."""

import cmath
import itertools
from collections import defaultdict
from typing import TypeAlias

import numpy as np

from otoccore.expressions._scope import Scope
from otoccore.expressions._spins import named_operator
from otoccore.operators import Product, Terms, dense, has_a_matrix
from otoccore.runtime import Array

LARGEST_SITE = 64  # a site of a larger dimension needs sparse matrices
_MOST_PAIRS = 256  # in one product; past that, multiplying whole matrices is quicker
_PAIR_WORK = 5  # multiplying two products is as slow as so many pairs of Pauli strings
_Z = np.diag([1.0 + 0j, -1.0])

_Sum: TypeAlias = list[Product]


class TooManyTermsError(Exception):
    """The expression is better evaluated as a matrix."""


def string_of(dims: tuple[int, ...], sites: int) -> Product:
    """The product of Z over the qubits among the first so many sites."""
    return Product(1 + 0j, {n: _Z for n, dim in enumerate(dims[:sites], 1) if dim == 2})


class ProductAlgebra:
    """The same operations as `PauliAlgebra`."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._matrices: dict[tuple[str, int, bool], Array] = {}  # by name and site's dimension

    def constant(self, value: complex) -> _Sum:
        return [Product(value, {})]

    def on_site(self, name: str, site: int | None, own: bool = True) -> _Sum:
        assert site is not None
        if (key := (name, self.scope.dims[site - 1], own)) not in self._matrices:
            self._matrices[key] = dense(named_operator(self.scope, name, site, own)).astype(complex)
        return [Product.of(1 + 0j, {site: self._matrices[key]})]

    def string(self, site: int) -> _Sum:
        return [string_of(self.scope.dims, site - 1)]

    def size(self, x: _Sum) -> float:
        return len(x)

    def product_size(self, left: _Sum, right: _Sum) -> float:
        pairs = len(left) * len(right)
        if min(len(left), len(right)) > 1 and pairs > _MOST_PAIRS and has_a_matrix(self.scope.dims):
            raise TooManyTermsError
        return _PAIR_WORK * pairs

    def total(self, terms: list[_Sum]) -> _Sum:
        """Constants are added up, and so are the terms on one site."""
        constant = 0j
        on_one_site = defaultdict[int, _Sum](list)
        others = []
        for product in itertools.chain(*terms):
            if not product.factors:
                constant += product.coefficient
            elif len(product.factors) == 1:
                on_one_site[product.sites[0]].append(product)
            else:
                others.append(product)
        for site, products in on_one_site.items():
            matrix = np.sum([x.coefficient * x.factors[site] for x in products], axis=0)
            others.append(Product.of(1 + 0j, {site: matrix}))
        return [x for x in [*others, Product(constant, {})] if x.coefficient]

    def product(self, left: _Sum, right: _Sum) -> _Sum:
        products = [x.times(y) for x, y in itertools.product(left, right)]
        return self.total([products]) if len(products) > 1 else products

    def is_finite(self, x: _Sum) -> bool:
        def largest(product: Product) -> complex:
            sizes = [abs(factor).max() for factor in product.factors.values()]
            return complex(product.coefficient * np.prod(sizes))

        return all(cmath.isfinite(largest(product)) for product in x)

    def finished(self, x: _Sum) -> Terms:
        return Terms(self.scope.dims, x)
