"""What every result has in common."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from importlib import metadata
from typing import Any

import numpy as np

from otoccore.runtime._encoding import printable
from otoccore.runtime._types import Array, ComplexArray, RealArray

_ROWS_SHOWN = 12


@functools.cache
def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _installed() -> dict[str, str]:
    return {name: version_of(name) for name in ("otoclab", "numpy", "scipy", "opt_einsum")}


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
    versions: dict[str, str] = field(default_factory=_installed, compare=False)

    def summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(self.summary())


@dataclass(frozen=True, eq=False, repr=False)
class OTOC(Result):
    """full = reduced + correction, each within `error`."""

    full: ComplexArray
    reduced: ComplexArray
    correction: ComplexArray
    error: RealArray

    def _table(self, axis: str, points: Array) -> str:
        columns = [points, self.full, self.reduced, self.correction, self.error]
        return curve_table([axis, "full", "reduced", "correction", "error"], columns)


def show(value: object, digits: int = 10) -> str:
    """A cell of a printed table. An imaginary part below the last digit shown is left out."""
    if isinstance(value, complex):
        if abs(value.imag) <= 10.0**-digits * abs(value.real):
            return show(value.real, digits)
        return f"{value.real:.{digits}g}{value.imag:+.{digits}g}j"
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(header), *([show(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def curve_table(header: Sequence[str], columns: Sequence[Array]) -> str:
    """Evenly spaced rows of some curves. Columns of errors get two digits."""
    count = columns[0].size
    stride = -(-(count - 1) // (_ROWS_SHOWN - 1)) or 1
    picked = sorted({*range(0, count, stride), count - 1})
    digits = [2 if name.endswith(("error", "stderr")) else 10 for name in header]
    rows = [
        [show(column.flat[i].item(), n) for column, n in zip(columns, digits, strict=True)]
        for i in picked
    ]
    note = f"\n({len(picked)} of {count} rows)" if len(picked) < count else ""
    return text_table(header, rows) + note
