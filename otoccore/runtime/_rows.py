"""A result as the rows of one tidy table."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

Rows: TypeAlias = Iterator[dict[str, Any]]


def across(columns: Mapping[str, Any]) -> Rows:
    """The rows of these columns, which are all of one length once they are flat."""
    flat = (x.ravel() if isinstance(x, np.ndarray) else x for x in columns.values())
    for values in zip(*flat, strict=True):
        yield dict(zip(columns, values, strict=True))


def _in_real_cells(row: Mapping[str, Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, value in row.items():
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, complex):
            cells |= {f"{name}_re": value.real, f"{name}_im": value.imag}
        else:
            cells[name] = value
    return cells


def as_table(rows: Rows) -> tuple[list[str], list[dict[str, Any]]]:
    """The header and the rows. A complex column becomes two, `_re` and `_im`."""
    table = [*map(_in_real_cells, rows)]
    longest_first = sorted(table, key=len, reverse=True)
    return list(dict.fromkeys(name for row in longest_first for name in row)), table
