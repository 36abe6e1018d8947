"""What every result has in common."""

from __future__ import annotations

import functools
import sys
from dataclasses import dataclass, field, fields
from importlib import metadata
from typing import Any

import numpy as np

from otoccore.runtime._encoding import printable
from otoccore.runtime._printing import Column, curve_table
from otoccore.runtime._quantities import Quantity
from otoccore.runtime._rows import Rows, across, as_table
from otoccore.runtime._types import Array, ComplexArray, RealArray

# By its module, each library that an input may come from. It counts if it has been loaded.
_OPTIONAL = {"qiskit": "qiskit", "cirq": "cirq-core", "qutip": "qutip", "openqasm3": "openqasm3"}


@functools.cache
def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def versions_in_use() -> dict[str, str]:
    names = ["otoclab", "numpy", "scipy", "opt_einsum", "numba"]
    names += [package for module, package in _OPTIONAL.items() if module in sys.modules]
    return {name: version_of(name) for name in names}


def _equal(x: object, y: object) -> bool:
    if isinstance(x, np.ndarray | float | complex) and isinstance(y, np.ndarray | float | complex):
        return bool(np.array_equal(x, y, equal_nan=True))
    if isinstance(x, np.ndarray) or isinstance(y, np.ndarray):
        return False
    return x == y


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A frozen dataclass that compares its arrays by value, with NaN equal to NaN."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _equal(getattr(self, item.name), getattr(other, item.name))
            for item in fields(self)
            if item.compare
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """A record that says how it was made, and prints as a short summary."""

    inputs: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=versions_in_use, compare=False)

    def summary(self) -> str:
        raise NotImplementedError

    def table_rows(self) -> Rows:
        """Those of its CSV."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with the columns of its CSV. A complex one is split in two."""
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "to_pandas needs pandas; install it with pip install pandas"
            ) from None
        header, rows = as_table(self.table_rows())
        return pandas.DataFrame(rows, columns=header)

    def _fields(self, names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names.split()}

    def __repr__(self) -> str:
        return printable(self.summary())


@dataclass(frozen=True, eq=False, repr=False)
class OTOC(Result):
    """full = reduced + correction, each within `error`."""

    full: ComplexArray
    reduced: ComplexArray
    correction: ComplexArray
    error: RealArray

    @property
    def quantity(self) -> Quantity:
        return Quantity.of(self.inputs)

    def _columns(self) -> list[Column]:
        """`full` under the quantity's name, what belongs beside it, and the error."""
        main = Column(self.quantity.column, self.full, self.error)
        beside = [Column(name, getattr(self, name), self.error) for name in self.quantity.beside]
        beside = [column for column in beside if not np.isnan(column.values).all()]
        return [main, *beside, Column("error", self.error)]

    def _rows_against(self, axis: str, points: Array) -> Rows:
        return across({axis: points} | self._fields("full reduced correction error"))

    def _table(self, axis: str, points: Array) -> str:
        return curve_table([Column(axis, points), *self._columns()])
