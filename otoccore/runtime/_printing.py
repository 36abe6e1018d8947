"""Numbers and tables as text."""

from collections.abc import Iterable, Sequence

import numpy as np

from otoccore.runtime._types import Array

_ROWS_SHOWN = 12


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
