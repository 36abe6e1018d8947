"""From what users pass to checked operators, and from those to records."""

import hashlib
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.operators._algebra import hermitian_part, largest_entry, stored_entries, traceless
from otoccore.operators._cirq_objects import cirq_array
from otoccore.operators._library_objects import is_a, library_of
from otoccore.operators._qiskit_objects import qiskit_array
from otoccore.runtime import ENTRY_BYTES, EPS, Factors, Operator, OperatorLike, require_memory

_HERMITIAN_TOLERANCE = 1e-12

_RECORDED_ENTRIES = 4096


def is_qobj(value: object) -> bool:
    return hasattr(value, "data_as") and hasattr(value, "dims")


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple | np.ndarray) and _is_row(value[0])
    if library_of(value):
        return True
    return hasattr(value, "tocsr") or len(getattr(value, "shape", ())) == 2


def is_list_of_matrices(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(map(_is_matrix, value))


def is_pair(value: Any) -> bool:
    """QuTiP's [H1, f]."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    first, second = value
    if callable(first) and isinstance(second, Mapping):
        return True  # how a QobjEvo lists a function that returns an operator, with its args
    return _is_matrix(first) and not _is_matrix(second) and not isinstance(second, list | tuple)


def depends_on_time(value: Any) -> bool:
    """A QobjEvo or a function, or QuTiP's [H0, [H1, f]] and [H1, f]."""
    if isinstance(value, list | tuple):
        return is_pair(value) or (not _is_matrix(value) and any(map(depends_on_time, value)))
    if library_of(value):
        return False  # calling one of these places it on qubits
    if hasattr(value, "tocsr"):
        return bool(getattr(value, "dynamic", False))  # QuSpin's time-dependent terms
    return callable(value) and not is_qobj(value) and not isinstance(value, numbers.Number)


def as_array(name: str, value: Any, dim: int | None = None) -> Any:
    """A dense or sparse array, whose leftmost factor is site 1. `dim` is the system's, if known."""
    if library := library_of(value):
        return qiskit_array(name, value) if library == "qiskit" else cirq_array(name, value, dim)
    if hasattr(value, "to_list") and getattr(value, "isconstant", False):  # a constant QobjEvo
        value = value(0)
    if depends_on_time(value):
        raise TypeError(
            f"{name} must be constant here, but it is a function of time. Only the Hamiltonian and "
            "the jumps of a circuit.Model can change, written as [h0, [h1, f]]"
        )
    if is_qobj(value):
        if value.issuper:
            raise TypeError(f"{name} must be an operator, got a QuTiP superoperator")
        value = value.data_as()
    if isinstance(value, str):
        raise TypeError(f"{name} must be a matrix, got text; use circuit.pauli({value!r}, sites)")
    if hasattr(value, "free_symbols"):
        if value.free_symbols:
            names = ", ".join(sorted(map(str, value.free_symbols)))
            raise TypeError(f"{name} must be numeric, but it has the symbols {names}; use .subs")
        return np.array(value.tolist(), dtype=complex)
    if is_list_of_matrices(value):
        advice = {
            "unitary": "multiply them, with the one that acts first on the right",
        }.get(name, "give one, such as their sum or their product")
        raise ValueError(f"{name} must be one square matrix, got a list of them; {advice}")
    if sp.issparse(value):
        return value
    if hasattr(value, "tocsr"):
        return value.tocsr()
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a square matrix, but its rows differ") from None


def as_operator(name: str, value: OperatorLike, dim: int | None = None) -> Operator:
    """A checked complex copy of `value`, which stays sparse if it was."""
    value = as_array(name, value, dim)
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


def listed_operators(name: str, values: Any) -> list[Any]:
    """A list, from a sequence of operators, from a single one, or from None."""
    if values is None:
        return []
    if is_a(values, "qiskit.PauliList"):
        return list(values)
    if _is_matrix(values) or is_pair(values) or callable(values) or isinstance(values, str):
        return [values]
    if not hasattr(values, "__iter__"):
        if hasattr(values, "__array__"):
            return [values]
        raise TypeError(f"{name} must be a list of operators, got {values!r}")
    return list(values)


def as_operators(name: str, values: object, dim: int | None = None) -> list[Operator]:
    """Checked operators of one size, from a sequence of them or from a single one."""
    operators = []
    for index, item in enumerate(listed_operators(name, values)):
        operators.append(as_operator(f"{name}[{index}]", item, dim))
        dim = operators[0].shape[0]
    return operators


def tensor_factors(named: Mapping[str, Any], known: Factors = ()) -> Factors:
    """The subsystems' dimensions that the `Qobj`s among these share. A flat [6] names none."""
    for name, value in named.items():
        if is_qobj(value) and not value.issuper:
            for side in value.dims:
                found = tuple(int(size) for size in side if size != 1)
                if len(found) > 1 and known and found != known:
                    raise ValueError(
                        f"{name} has the QuTiP dims {list(found)}, but the other operators have "
                        f"{list(known)}; build every tensor product in one order"
                    )
                known = found if len(found) > 1 else known
    return known


def shared_factors(name: str, values: list[Any], known: Factors = ()) -> Factors:
    return tensor_factors({f"{name}[{n}]": value for n, value in enumerate(values)}, known)


def input_precision(*operators: Operator) -> float:
    """The rounding of the input: that of single precision, if every entry is such a number."""
    with np.errstate(over="ignore"):
        single = all((x == x.astype(np.complex64)).all() for x in map(stored_entries, operators))
    return float(np.finfo(np.float32).eps) if single else EPS


def _is_row(item: Any) -> bool:
    return len(item) > 0 and np.isscalar(item[0]) if getattr(item, "ndim", 1) else False


def is_hermitian(operator: Operator) -> bool:
    """Judged against the traceless part, so that a large constant hides nothing."""
    relative = max(_HERMITIAN_TOLERANCE, 16 * input_precision(operator))
    allowed = relative * largest_entry(traceless(operator)) + 8 * EPS * largest_entry(operator)
    return largest_entry(operator - operator.conj().T) <= allowed


def as_hermitian(name: str, value: OperatorLike, dim: int | None = None) -> Operator:
    return checked_hermitian(name, as_operator(name, value, dim))


def checked_hermitian(name: str, operator: Operator) -> Operator:
    """Its Hermitian part, if it differs from that only by rounding."""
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
        rows = coo.row[kept]
        columns = coo.col[kept]
        values = coo.data[kept]
    else:
        rows, columns = np.nonzero(operator)
        values = operator[rows, columns]
    table = np.column_stack([rows, columns, values.real, values.imag]).astype("<f8") + 0.0
    record = {"dim": operator.shape[0], "sha256": hashlib.sha256(table.tobytes()).hexdigest()}
    if len(table) <= _RECORDED_ENTRIES:
        record["entries"] = [[int(i), int(j), re, im] for i, j, re, im in table.tolist()]
    return record
