"""Numbers and tables as text."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from otoccore.runtime._types import Array

_SAMPLE_ROWS = 12  # of a table that is too long to show whole
_ROUND_OFF = 1e-14  # of a column's largest value
_SMALL_ERROR = 1e-6  # a value within such an error of 0 is shown as 0


def show(value: object, digits: int = 10) -> str:
    """A cell of a printed table. An imaginary part below the last digit shown is left out."""
    if isinstance(value, complex):
        if not value.imag or abs(value.imag) <= 10.0**-digits * abs(value.real):
            return show(value.real, digits)
        return f"{value.real:.{digits}g}{value.imag:+.{digits}g}j"
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(header), *([show(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def show_within(value: complex, error: float, digits: int = 10) -> str:
    """Rounded at its error's second digit. An imaginary part within the error is left out."""
    if error == math.inf:
        return show(complex(value), 1)
    if not error > 0 or not np.isfinite(value):
        return show(complex(value), digits)
    decimals = 1 - math.floor(math.log10(error))
    is_noise = abs(value.real) <= error < _SMALL_ERROR
    real = 0.0 if is_noise else round(float(value.real), decimals)
    imaginary = 0.0 if abs(value.imag) <= error else round(float(value.imag), decimals)
    return show(complex(real + 0.0, imaginary), digits)  # adding 0.0 turns −0.0 into 0.0


class Column(NamedTuple):
    """Values are rounded to their `error`. It is None in a column of times, steps or errors."""

    name: str
    values: Array
    error: Array | float | None = None

    def cells(self, rows: list[int]) -> list[str]:
        values = self.values.ravel()
        if self.error is None:
            digits = 2 if self.name.endswith(("error", "stderr")) else 10
            return [show(values[n].item(), digits) for n in rows]
        round_off = _ROUND_OFF * abs(values[np.isfinite(values)]).max(initial=0)
        errors = np.broadcast_to(np.maximum(self.error, round_off), self.values.shape).ravel()
        return [show_within(values[n], errors[n]) for n in rows]


def curve_table(columns: Sequence[Column], most_rows: float = 101) -> str:
    """Every row; or of a longer table, a few that are evenly spaced."""
    count = columns[0].values.size
    stride = 1 if count <= most_rows else math.ceil((count - 1) / (_SAMPLE_ROWS - 1))
    rows = sorted({*range(0, count, stride), count - 1})
    cells = zip(*(column.cells(rows) for column in columns), strict=True)
    note = f"\n({len(rows)} of {count} rows)" if len(rows) < count else ""
    return text_table([column.name for column in columns], cells) + note
