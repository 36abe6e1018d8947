"""Traces, adjoints and products of dense or sparse operators."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from otoccore.runtime import Array, Operator, costs


def stored_entries(operator: Operator) -> Array:
    return np.asarray(operator.data if sp.issparse(operator) else operator)


def largest_entry(operator: Operator) -> float:
    return float(np.abs(stored_entries(operator)).max(initial=0.0))


def dense(operator: Operator) -> Array:
    return np.asarray(operator.toarray() if sp.issparse(operator) else operator)


def real_if_possible(operator: Operator) -> Operator:
    return operator if stored_entries(operator).imag.any() else operator.real.copy()


def _strips(shape: tuple[int, ...]) -> list[slice]:
    """Column ranges in which to fill a transpose. Narrow ones avoid conflicts in the cache."""
    if min(shape[-2:]) < 128:
        return [slice(None)]
    return [slice(start, start + 8) for start in range(0, shape[-1], 8)]


def dagger(stack: Array) -> Array:
    """The adjoint of a matrix, or of each matrix in a stack, as a new contiguous array."""
    result = transposed(stack)
    return np.asarray(np.conjugate(result, out=result))


def unpack(packed: Array, out: Array) -> Array:
    """ωR + (ωR)† with ω = (1 + i)/2, which is the Hermitian X if R = Re X + Im X."""
    np.multiply(packed, 0.5 + 0.5j, out=out)
    out += dagger(out)
    return out


def mean_trace(operator: Operator) -> complex:
    """⟨X⟩ = tr X / dim."""
    return complex(operator.diagonal().mean())


def mean_product(x: Array, y: Array) -> Array:
    """⟨X Y⟩ for two matrices, or two stacks of them. It is summed in double precision."""
    total = np.einsum("...ij,...ji->...", x, y, dtype=np.result_type(x, y, float))
    return np.asarray(total / x.shape[-1])


def traceless(operator: Operator) -> Operator:
    dim = operator.shape[0]
    if not (mean := mean_trace(operator)):
        return operator.astype(complex)
    one = sp.eye_array(dim, format="csr") if sp.issparse(operator) else np.eye(dim)
    rest = operator - mean * one
    # The round-off in a large mean is itself a trace.
    return rest - mean_trace(rest) * one if abs(mean) > largest_entry(rest) else rest


def is_diagonal(operator: Operator) -> bool:
    return bool(np.count_nonzero(stored_entries(operator)) == np.count_nonzero(operator.diagonal()))


def same(x: Operator, y: Operator) -> bool:
    return x is y or largest_entry(x - y) == 0


def hermitian_part(operator: Operator) -> Operator:
    return (operator + operator.conj().T) / 2


def multiply(operator: Operator, x: Array) -> Array:
    """operator @ x for a complex matrix x. A real operator takes half the arithmetic."""
    if operator.dtype.kind == "f":
        parts = np.ascontiguousarray(x, dtype=complex).view(float)
        return np.asarray(operator @ parts).view(complex)
    return np.asarray(operator @ x)


def times_each(operator: Operator, stack: Array) -> Array:
    """operator @ x for each x in a stack. The operator may be sparse."""
    if not sp.issparse(operator):
        return np.asarray(operator @ stack)
    if stack.ndim > 2:
        return np.array([times_each(operator, x) for x in stack])
    return multiply(operator, stack) if stack.dtype.kind == "c" else np.asarray(operator @ stack)


def sandwiched(left: Operator, stack: Array, right: Operator) -> Array:
    """left @ x @ right for each x in a stack. A sparse operator is fast only on the left."""
    return transposed(times_each(right.T, transposed(times_each(left, stack))))


def commutator(x: Array, y: Array) -> Array:
    return np.asarray(x @ y - y @ x)


def matrix_of(linear: Callable[[Array], Array], dim: int) -> Array:
    """The D²×D² matrix of a linear map on stacks of operators, for row-major vectors."""
    return linear(np.eye(dim * dim, dtype=complex).reshape(-1, dim, dim)).reshape(dim * dim, -1).T


def transposed(stack: Array) -> Array:
    """Each matrix's transpose, as a new contiguous array."""
    view = stack.swapaxes(-1, -2)
    result = np.empty(view.shape, stack.dtype)
    for strip in _strips(view.shape):
        result[..., strip] = view[..., strip]
    return result


def pack(hermitian: Array) -> Array:
    """R = Re X + Im X holds a Hermitian X in half the room, and keeps its inner products."""
    return np.asarray(hermitian.real + hermitian.imag)


def count_entries(operator: Operator) -> int:
    return int(operator.nnz if sp.issparse(operator) else np.count_nonzero(operator))


def fastest_form(operator: Operator) -> Operator:
    """The operator in the form that multiplies quickest: sparse or dense, real or complex."""
    dim = operator.shape[0]
    sparse = dim >= 64 and count_entries(operator) < costs.SPARSE_SPEED * dim**2
    return real_if_possible(sp.csr_array(operator) if sparse else dense(operator))


def rotated_legs(states: Array, basis: Array, k: int) -> Array:
    """X → V† X V on each of k replicas, for a stack of states with 2k legs."""
    factors = [np.kron(basis.conj(), basis)] if len(basis) <= 4 else [basis.conj(), basis]
    rotated = states
    for factor in factors * k:  # each product moves a leg from the front to the back
        rotated = rotated.reshape(len(states), len(factor), -1).swapaxes(1, 2) @ factor
    return rotated.reshape(states.shape)


def sparse_sum(matrices: list[Operator], dim: int) -> Operator:
    """In pairs, so that a long sum is not copied once for each term."""
    if len(matrices) < 2:
        return matrices[0] if matrices else sp.csr_array((dim, dim), dtype=complex)
    return sparse_sum(matrices[::2], dim) + sparse_sum(matrices[1::2], dim)
