"""From what users pass to checked operators, and from those to records."""

import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from circuit.operators._algebra import hermitian_part, largest_entry, stored_entries, traceless
from circuit.runtime import ENTRY_BYTES, EPS, Operator, OperatorLike, require_memory

_HERMITIAN_TOLERANCE = 1e-12

_RECORDED_ENTRIES = 4096


def is_qobj(value: object) -> bool:
    return hasattr(value, "data_as") and hasattr(value, "dims")


def as_operator(name: str, value: OperatorLike, dim: int | None = None) -> Operator:
    """A checked complex copy of `value`, which stays sparse if it was."""
    if is_qobj(value):
        if value.issuper:
            raise TypeError(f"{name} must be an operator, got a QuTiP superoperator")
        value = value.data_as()
    if isinstance(value, str):
        raise TypeError(f"{name} must be a matrix, got text; use circuit.pauli({value!r}, sites)")
    if not sp.issparse(value):
        try:
            value = np.asarray(value)
        except ValueError:
            raise ValueError(f"{name} must be a square matrix, but its rows differ") from None
    if value.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a matrix of numbers, got entries of type {value.dtype}")
    shape = value.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"{name} must be a square matrix, got shape {shape}")
    if dim is not None and shape[0] != dim:
        raise ValueError(
            f"{name} must have shape ({dim}, {dim}) to act on the same space, got shape {shape}"
        )
    if sp.issparse(value):
        require_memory(name, 8.0 * shape[0])
        operator = sp.csr_array(value, dtype=complex, copy=True)
        operator.sum_duplicates()
        operator.eliminate_zeros()
    else:
        require_memory(name, ENTRY_BYTES * float(shape[0]) ** 2, "pass it as a sparse matrix")
        operator = np.array(value, dtype=complex, order="C")
    if not np.isfinite(stored_entries(operator)).all():
        raise ValueError(f"{name} must be finite, but it has NaN or infinite entries")
    return operator


def as_operators(name: str, values: object, dim: int | None = None) -> list[Operator]:
    """Checked operators of one size, from a sequence of them or from a single one."""
    if sp.issparse(values) or is_qobj(values) or isinstance(values, str):
        values = [values]
    if not hasattr(values, "__iter__"):
        raise TypeError(f"{name} must be a list of operators, got {values!r}")
    items = list(values)
    if items and isinstance(items[0], list | tuple | np.ndarray) and _is_row(items[0]):
        items = [values]
    operators = []
    for index, item in enumerate(items):
        operators.append(as_operator(f"{name}[{index}]", item, dim))
        dim = operators[0].shape[0]
    return operators


def _is_row(item: Any) -> bool:
    return all(np.isscalar(entry) for entry in np.asarray(item, dtype=object)[:1])


def is_hermitian(operator: Operator) -> bool:
    """Judged against the traceless part, so that a large constant hides nothing."""
    allowed = _HERMITIAN_TOLERANCE * largest_entry(traceless(operator))
    return largest_entry(operator - operator.conj().T) <= allowed + 8 * EPS * largest_entry(
        operator
    )


def as_hermitian(name: str, value: OperatorLike, dim: int | None = None) -> Operator:
    operator = as_operator(name, value, dim)
    if not is_hermitian(operator):
        defect = largest_entry(operator - operator.conj().T) / largest_entry(operator)
        raise ValueError(
            f"{name} must be Hermitian, but it differs from its adjoint by {defect:.2g} of its "
            "largest entry; add the missing conjugate terms"
        )
    return frozen(hermitian_part(operator))


def frozen(operator: Operator) -> Operator:
    """`operator`, made read-only so that quantities cached from it stay true."""
    if sp.issparse(operator):
        operator.sum_duplicates()
    (operator.data if sp.issparse(operator) else operator).flags.writeable = False
    return operator


def describe(operator: Operator) -> dict[str, Any]:
    """A record of an operator for saved results: a checksum, and the entries if they are few."""
    if sp.issparse(operator):
        coo = operator.tocoo()
        kept = coo.data != 0
        rows, columns, values = coo.row[kept], coo.col[kept], coo.data[kept]
    else:
        rows, columns = np.nonzero(operator)
        values = operator[rows, columns]
    table = np.column_stack([rows, columns, values.real, values.imag]).astype("<f8") + 0.0
    record = {"dim": operator.shape[0], "sha256": hashlib.sha256(table.tobytes()).hexdigest()}
    if len(table) <= _RECORDED_ENTRIES:
        record["entries"] = [[int(i), int(j), re, im] for i, j, re, im in table.tolist()]
    return record
