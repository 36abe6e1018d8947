"""An operator as a sum of small matrices on sites. Its D×D matrix is built when it is asked for."""

from __future__ import annotations

import functools
import hashlib
import itertools
import math
import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from otoccore.operators._algebra import dense, largest_entry, sparse_sum
from otoccore.operators._cancellation import vanishes
from otoccore.runtime import WITH_A_BOND, Array, LimitError, Operator, require_memory

MATRIX_SITES = 20
MATRIX_DIM = 2**MATRIX_SITES
_FOR_ANY_JOB = (
    f"use fewer sites; or, for an open chain with two replicas and no fresh ancillas, {WITH_A_BOND}"
)
_DENSE_STATES = 32  # up to these, numpy's product is quicker than the sparse one
_SAMPLES = 4
_TILT = 0.05  # of the states in `Terms.samples`; a long string of Z's keeps its size in them

Sites: TypeAlias = tuple[int, ...]  # counted from 1


def has_a_matrix(dims: Sequence[int]) -> bool:
    """Whether a system of such sites is within the limit for D×D matrices."""
    return len(dims) <= MATRIX_SITES and math.prod(dims) <= MATRIX_DIM


def require_a_matrix(dims: Sequence[int], advice: str = _FOR_ANY_JOB) -> None:
    if has_a_matrix(dims):
        return
    shown = dims[0] if len(set(dims)) == 1 else list(dims[: 2 * MATRIX_SITES])
    raise LimitError(
        f"this needs a D×D matrix, and {len(dims)} sites of dim = {shown} are past the limit. "
        f"The limit is {MATRIX_SITES} sites, and 2^{MATRIX_SITES} states; {advice}"
    )


def placed(matrix: Operator, sites: Sites, dims: Sequence[int]) -> Operator:
    """The sparse matrix that is this one on these sites, in their order, and 1 on the others."""
    small = sp.coo_array(matrix)
    dim = math.prod(dims)
    require_memory("this operator", 60.0 * small.nnz * dim / small.shape[0])
    axes = [site - 1 for site in sites]
    states = np.moveaxis(np.arange(dim, dtype=np.int32).reshape(dims), axes, range(len(axes)))
    states = states.reshape(small.shape[0], -1)  # a row for each state of the sites
    values = np.repeat(small.data.astype(complex), states.shape[1])
    places = states[small.row].ravel(), states[small.col].ravel()
    return sp.csr_array((values, places), shape=(dim, dim))


@functools.lru_cache(maxsize=4)
def _sample_states(dims: tuple[int, ...]) -> Array:
    """Kets near basis states, with the axes (site, sample, level)."""
    rng = np.random.default_rng(0)
    shape = (len(dims), _SAMPLES, max(dims))
    kets = _TILT * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    levels = rng.integers(np.array(dims)[:, None], size=shape[:2])
    np.put_along_axis(kets, levels[..., None], 1, axis=2)
    return kets


class Product(NamedTuple):
    """A number times one matrix on each of some sites. None of them is a multiple of 1."""

    coefficient: complex
    factors: Mapping[int, Array]

    @classmethod
    def of(cls, coefficient: complex, factors: Mapping[int, Array]) -> Product:
        """From any matrices."""
        kept = {}
        for site, factor in factors.items():
            if (factor == factor[0, 0] * np.eye(len(factor))).all():
                coefficient *= complex(factor[0, 0])
            else:
                kept[site] = factor
        return cls(coefficient, kept)

    @property
    def sites(self) -> Sites:
        return tuple(sorted(self.factors))

    @property
    def norm(self) -> float:
        """The spectral norm."""
        norms = (float(np.linalg.norm(factor, 2)) for factor in self.factors.values())
        return abs(self.coefficient) * math.prod(norms)

    def times(self, other: Product) -> Product:
        shared = self.factors.keys() & other.factors.keys()
        on_shared = Product.of(
            self.coefficient * other.coefficient,
            {site: self.factors[site] @ other.factors[site] for site in shared},
        )
        alone = {n: x for n, x in {**self.factors, **other.factors}.items() if n not in shared}
        return Product(on_shared.coefficient, {**alone, **on_shared.factors})

    def matrix(self) -> Operator:
        """The sparse matrix on its own sites."""
        factors = [self.factors[site] for site in self.sites]
        if math.prod(map(len, factors)) <= _DENSE_STATES:
            one: Array = np.eye(1)
            return sp.coo_array(self.coefficient * functools.reduce(np.kron, factors, one))
        total = sp.coo_array([[1.0]])
        for factor in factors:
            total = sp.kron(total, sp.coo_array(factor), format="coo")
        return self.coefficient * total


class Terms:
    """An operator as a sum of products of small matrices, from `terms`.

    It goes wherever an operator goes. Those of one chain can be added, and multiplied with @.

    Attributes:
        dims: the dimension of each site.
        products: each has a `coefficient`, and its `factors` by site.

    >>> h = circuit.terms("Z[i]*Z[i+1] + X[i]", sites=1000)
    >>> len(h.products), h.products[0].sites
    (1999, (1, 2))
    """

    __array_ufunc__ = None  # so that numpy leaves `2.0 * terms` to this class

    def __init__(self, dims: Sequence[int], products: Iterable[Product] = ()) -> None:
        self.dims = tuple(dims)
        self._given = products

    def _products(self) -> Iterable[Product]:
        return self._given

    @cached_property
    def products(self) -> tuple[Product, ...]:
        return tuple(x for x in self._products() if x.coefficient)

    @property
    def shape(self) -> tuple[int, int]:
        dim = math.prod(self.dims)
        return dim, dim

    @cached_property
    def supports(self) -> tuple[Sites, ...]:
        """The sets of sites on which its terms act. A constant has none."""
        return tuple(dict.fromkeys(x.sites for x in self.products if x.factors))

    @property
    def sites(self) -> Sites:
        """All those on which it acts."""
        return tuple(sorted({site for support in self.supports for site in support}))

    def _by_support(self) -> Mapping[Sites, Operator]:
        found = defaultdict[Sites, list[Operator]](list)
        for product in self.products:
            found[product.sites].append(product.matrix())
        return {sites: sparse_sum(parts, 0) for sites, parts in found.items()}

    def matrix_on(self, sites: Sites) -> Array:
        """The dense sum of the terms that lie within these sites, with a constant if it has one."""
        dims = [self.dims[site - 1] for site in sites]
        total = np.zeros((math.prod(dims),) * 2, dtype=complex)
        for own, matrix in self.by_support.items():
            if own == sites:
                total += dense(matrix)
            elif set(own) <= set(sites):
                total += placed(matrix, tuple(sites.index(n) + 1 for n in own), dims).toarray()
        return total

    @cached_property
    def by_support(self) -> Mapping[Sites, Operator]:
        """The sum of the terms on each set of sites, as a matrix on them in that order."""
        return self._by_support()

    def _matrix(self) -> Operator:
        parts = [placed(x, sites, self.dims) for sites, x in self._by_support().items()]
        return sparse_sum(parts, self.shape[0])

    def tocsr(self, *, ancillas: int = 0) -> Operator:
        """Its sparse D×D matrix, for up to 20 sites. Any `ancillas` at the end are not counted."""
        require_a_matrix(self.dims[: len(self.dims) - ancillas])
        matrix = self._matrix()
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def toarray(self) -> Array:
        """Its dense D×D matrix."""
        matrix = self.tocsr()
        require_memory("this operator", 16.0 * matrix.shape[0] ** 2, "use .tocsr()")
        return np.asarray(matrix.toarray())

    def samples(self) -> Array:
        """Each product's mean in a few fixed product states. They hide a long string of X's."""
        kets = _sample_states(self.dims)
        means: dict[tuple[int, int], Array] = {}  # a factor often stands in many products
        found = np.empty((len(self.products), _SAMPLES), dtype=complex)
        for row, product in zip(found, self.products, strict=True):
            row[:] = product.coefficient
            for site, factor in product.factors.items():
                if (key := (site, id(factor))) not in means:
                    ket = kets[site - 1, :, : len(factor)]
                    norms = (abs(ket) ** 2).sum(axis=1)
                    means[key] = ((ket.conj() @ factor) * ket).sum(axis=1) / norms
                row *= means[key]
        return found

    @cached_property
    def hermitian(self) -> bool:
        """Whether it equals its adjoint, up to round-off."""
        return vanishes((self - self.adjoint()).products)

    def adjoint(self) -> Terms:
        """X†."""
        conjugates = [
            Product(x.coefficient.conjugate(), {n: f.conj().T for n, f in x.factors.items()})
            for x in self.products
        ]
        return Terms(self.dims, conjugates)

    def record(self) -> dict[str, Any]:
        """What a saved result keeps of it: a checksum, and its sites if they are few."""
        checksum = hashlib.sha256(repr(self.dims).encode())
        for product in self.products:
            checksum.update(repr((complex(product.coefficient), product.sites)).encode())
            for site in product.sites:
                checksum.update(np.asarray(product.factors[site] + 0j, "<c16").tobytes())
        record = {"sites": len(self.dims), "products": len(self.products)}
        few = {"on": list(self.sites)} if len(self.sites) <= 16 else {}
        return {**record, **few, "sha256": checksum.hexdigest()}

    def _on_same_sites(self, other: object) -> bool:
        return isinstance(other, Terms) and other.dims == self.dims

    def __add__(self, other: Any) -> Any:
        if self._on_same_sites(other):
            return Terms(self.dims, self.products + other.products)
        if isinstance(other, numbers.Complex):
            return Terms(self.dims, [*self.products, Product(complex(other), {})])
        return self.tocsr() + (other.tocsr() if isinstance(other, Terms) else other)

    __radd__ = __add__

    def __mul__(self, number: Any) -> Terms:
        if not isinstance(number, numbers.Complex):
            raise TypeError("terms are multiplied by a number with *, and by an operator with @")
        scaled = [Product(x.coefficient * complex(number), x.factors) for x in self.products]
        return Terms(self.dims, scaled)

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Terms:
        return self * (1 / number)

    def __neg__(self) -> Terms:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __matmul__(self, other: Any) -> Any:
        if not self._on_same_sites(other):
            return self.tocsr() @ (other.tocsr() if isinstance(other, Terms) else other)
        pairs = itertools.product(self.products, other.products)
        return Terms(self.dims, [left.times(right) for left, right in pairs])

    def __rmatmul__(self, other: Any) -> Any:
        return other @ self.tocsr()

    def __repr__(self) -> str:
        return f"Terms(sites={len(self.dims)}, products={len(self.products)})"


class SmallMatrices(Terms):
    """A sum of matrices, each on a few sites. The first site of a key is its leftmost factor."""

    def __init__(self, dims: Sequence[int], matrices: Mapping[Sites, Array]) -> None:
        super().__init__(dims)
        self.matrices = {sites: x for sites, x in matrices.items() if x.any()}

    @cached_property
    def supports(self) -> tuple[Sites, ...]:
        return tuple(tuple(sorted(sites)) for sites in self.matrices if sites)

    def _by_support(self) -> Mapping[Sites, Operator]:
        return self.matrices

    def _products(self) -> Iterator[Product]:
        """One for each pair of levels of every site but the last."""
        for sites, matrix in self.matrices.items():
            if not sites:
                yield Product(complex(matrix[0, 0]), {})
                continue
            *first, last = (self.dims[site - 1] for site in sites)
            blocks = matrix.reshape(*first, last, *first, last)
            for rows, columns in itertools.product(np.ndindex(*first), repeat=2):
                units = [_unit(*each) for each in zip(first, rows, columns, strict=True)]
                block = blocks[(*rows, slice(None), *columns)]
                yield Product.of(1 + 0j, dict(zip(sites, [*units, block], strict=True)))


@functools.lru_cache(maxsize=256)
def _unit(dim: int, row: int, column: int) -> Array:
    """|row⟩⟨column|."""
    return np.outer(np.eye(dim)[row], np.eye(dim)[column])


def as_matrix(operator: Any) -> Operator:
    """Terms as their sparse matrix, and anything else as it is."""
    return operator.tocsr() if isinstance(operator, Terms) else operator


def nearly_same(x: Any, y: Any) -> bool:
    """Whether two operators, as terms or as matrices, differ only by round-off."""
    if isinstance(x, Terms) and isinstance(y, Terms):
        return vanishes((x - y).products)
    x, y = (sp.csr_array(as_matrix(operator)) for operator in (x, y))
    return largest_entry(x - y) <= 1e-13 * largest_entry(x)
