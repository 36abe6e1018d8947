"""An operator as all of its coefficients c_P, on which local maps act in place."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.local._basis import site_basis
from otoccore.local._maps import LocalMap, fused
from otoccore.operators import Sites, dense, hermitian_part, localised, unpack
from otoccore.runtime import Array, Operator, Work, costs, shared_cores, stop_if_asked

_THREADED = 2**19  # entries
_SIGN_BY_COUNT = np.array([1, 1, -1, -1], np.int8)  # Re iⁿ + Im iⁿ


def _act(matrix: Array, axes: Sequence[int], array: Array) -> None:
    """array ← matrix × array on these axes, in chunks that stay in the cache."""
    view = np.moveaxis(array, axes, range(len(axes)))
    others = view.shape[len(axes) :]
    outer = 0
    while outer < len(others) and len(matrix) * math.prod(others[outer:]) > costs.CACHE_ENTRIES:
        outer += 1

    def act_on(index: tuple[int, ...]) -> None:
        chunk = view[(slice(None),) * len(axes) + index]
        chunk[...] = (matrix @ chunk.reshape(len(matrix), -1)).reshape(chunk.shape)

    if not outer:
        return act_on(())
    with shared_cores(array.size >= _THREADED) as each:
        each(act_on, list(np.ndindex(*others[:outer])))


# A Hermitian X is held as the real matrix R = Re X + Im X. Each σ is σ̃ or i σ̃, with a real σ̃. So
# R = Σ_P ±c_P P̃, where the sign is Re iⁿ + Im iⁿ for a P with n imaginary factors.


def _real_basis(dim: int) -> Array:
    """A row for each σ̃."""
    basis = site_basis(dim).reshape(dim**2, -1)
    return np.asarray(basis.real + basis.imag)


def _apply_signs(plane: Array, dims: Sequence[int]) -> None:
    """n is counted on each half of the chain. There are only four different rows of signs."""
    imaginary = [site_basis(dim).imag.any(axis=(1, 2)).astype(np.int8) for dim in dims]
    half = len(dims) // 2
    left, right = (
        np.ravel(functools.reduce(np.add.outer, part, np.zeros((), np.int8)))
        for part in (imaginary[:half], imaginary[half:])
    )
    signs = np.array([_SIGN_BY_COUNT[(on_left + right) % 4] for on_left in range(4)])
    rows = plane.reshape(len(left), len(right), -1)
    rows *= signs[left % 4, :, None]


def _change_basis(plane: Array, matrices: list[Array], dims: Sequence[int]) -> None:
    """With one matrix for each site."""
    maps = [LocalMap((site,), matrix) for site, matrix in enumerate(matrices, 1)]
    for sites, matrix in fused(maps, dims):
        _act(matrix, [site - 1 for site in sites], plane)


def _from_packed(packed: Array, dims: Sequence[int]) -> Array:
    count = len(dims)
    site_by_site = np.arange(2 * count).reshape(2, count).T.ravel()
    plane = np.array(packed.reshape([*dims, *dims]).transpose(site_by_site), order="C")
    plane = plane.reshape([dim**2 for dim in dims])
    _change_basis(plane, [_real_basis(dim) / dim for dim in dims], dims)
    _apply_signs(plane, dims)
    return plane


def _to_packed(plane: Array, dims: Sequence[int]) -> Array:
    """It overwrites the plane. That of a stack gives a stack of matrices."""
    _apply_signs(plane, dims)
    _change_basis(plane, [_real_basis(dim).T for dim in dims], dims)
    rows_first = np.arange(2 * len(dims)).reshape(-1, 2).T.ravel()
    entries = plane.reshape(*np.repeat(dims, 2), -1).transpose(-1, *rows_first)
    dim = math.prod(dims)
    return np.ascontiguousarray(entries).reshape(*plane.shape[len(dims) :], dim, dim)


def _padded(plane: Array, own: Sites, wider: Sites, dims: Sequence[int]) -> Array:
    """A copy with an axis for each of the `wider` sites. On the new ones it is the identity."""
    stack_axes = plane.shape[len(own) :]
    found = np.zeros([*(dims[site - 1] ** 2 for site in wider), *stack_axes])
    found[tuple(slice(None) if site in own else 0 for site in wider)] = plane
    return found


def _sizes(dims: Sequence[int], sites: Sites) -> Array:
    """For each string on these sites, on how many of them it is not the identity."""
    by_site = (np.sign(np.arange(dims[site - 1] ** 2)) for site in sites)
    return np.ravel(functools.reduce(np.add.outer, by_site, np.zeros((), int)))


class Coefficients:
    """X = Σ_P c_P P, on the sites that X has reached. Elsewhere it is the identity.

    Attributes:
        dims: those of all the system's sites.
        sites: those that X has reached, sorted.
        planes: Re c, and Im c unless X is Hermitian. Each has an axis for each of `sites`. A stack
            of operators has one more axis, at the end.
    """

    def __init__(self, dims: tuple[int, ...], sites: Sites, planes: list[Array]) -> None:
        self.dims = dims
        self.sites = sites
        self.planes = planes

    @classmethod
    def of(cls, operator: Operator, dims: tuple[int, ...], hermitian: bool) -> Coefficients:
        """From a D×D matrix."""
        sites = tuple(range(1, len(dims) + 1))
        if sp.issparse(operator):
            sites, operator = localised(operator, dims)
        own_dims = [dims[site - 1] for site in sites]
        planes = []
        for phase in (1,) if hermitian else (1, 1j):
            part = operator if hermitian else hermitian_part(operator / phase)
            planes.append(_from_packed(dense(part.real + part.imag), own_dims))
        return cls(dims, sites, planes)

    @property
    def size(self) -> float:
        """√⟨X†X⟩."""
        return math.hypot(*(np.linalg.norm(plane.ravel()) for plane in self.planes))

    def weights_by_size(self) -> Array:
        """Σ |c_P|² over the strings P of each size, from 0 to the system's number of sites."""
        count = len(self.dims) + 1
        half = len(self.sites) // 2
        left, right = (_sizes(self.dims, x) for x in (self.sites[:half], self.sites[half:]))
        found = np.zeros(count)
        for plane in self.planes:
            for size, row in zip(left, plane.reshape(len(left), -1), strict=True):
                found += np.bincount(size + right, row**2, count)
        return found

    def _with_planes(self, planes: list[Array]) -> Coefficients:
        return Coefficients(self.dims, self.sites, planes)

    def copy(self) -> Coefficients:
        return self._with_planes([plane.copy() for plane in self.planes])

    def as_stack(self) -> Coefficients:
        """A stack of this one operator, which shares its memory."""
        return self._with_planes([plane[..., None] for plane in self.planes])

    def row(self, row: int) -> Coefficients:
        """One operator of a stack, which shares its memory."""
        return self._with_planes([plane[..., row] for plane in self.planes])

    def _planes_on(self, sites: Sites) -> list[Array]:
        """Copies, on these sites, which must include its own."""
        return [_padded(plane, self.sites, sites, self.dims) for plane in self.planes]

    def joined(self, other: Coefficients) -> Coefficients:
        """A new stack, with the rows of this one and then those of the other."""
        sites = tuple(sorted({*self.sites, *other.sites}))
        pairs = zip(self._planes_on(sites), Coefficients._planes_on(other, sites), strict=True)
        return Coefficients(self.dims, sites, [np.concatenate(pair, axis=-1) for pair in pairs])

    def _reach(self, new_sites: Sites) -> None:
        sites = tuple(sorted({*self.sites, *new_sites}))
        if sites == self.sites:
            return
        for n in range(len(self.planes)):  # one at a time, which needs less memory
            self.planes[n] = _padded(self.planes[n], self.sites, sites, self.dims)
        self.sites = sites

    def apply(self, maps: Iterable[LocalMap]) -> Coefficients:
        """In turn, and in place. It returns itself."""
        for one in fused(maps, self.dims):
            stop_if_asked()
            if one.keeps_identity and set(one.sites).isdisjoint(self.sites):
                continue
            self._reach(one.sites)
            axes = [self.sites.index(site) for site in one.sites]
            for plane in self.planes:
                _act(one.matrix, axes, plane)
        return self

    def _packed_planes(self, sites: Sites | None) -> list[Array]:
        sites = tuple(range(1, len(self.dims) + 1)) if sites is None else sites
        dims = [self.dims[site - 1] for site in sites]
        return [_to_packed(plane, dims) for plane in self._planes_on(sites)]

    def packed(self) -> Array:
        """Re X + Im X, for a Hermitian X."""
        (packed,) = self._packed_planes(None)
        return packed

    def matrix(self, sites: Sites | None = None) -> Array:
        """X itself: on the whole system, or on some sorted sites that include its own."""
        packed = self._packed_planes(sites)
        real, *imaginary = (unpack(x, np.empty(x.shape, complex)) for x in packed)
        for part in imaginary:
            real += 1j * part
        return real


def passes_work(dim: int, planes: int, passes: float) -> Work:
    """The cost of so many local maps, on all the coefficients."""
    return Work(32.0 * dim**2, 24.0 * dim**2, 40) * (planes * passes)


def conversion_work(dims: Sequence[int], planes: int) -> Work:
    """The cost of the way between a matrix and its coefficients."""
    return passes_work(math.prod(dims), planes, len(dims) / 2 + 8)
