"""Each command's result as one tidy CSV table."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from continuum.convergence import Convergence
from otoclab._jobs import (
    OTOC,
    Calibration,
    Curves,
    DepthScaling,
    Figure,
    Lightcone,
    OperatorSize,
    Sweep,
    Validation,
    point_columns,
)

Rows = Iterator[dict[str, Any]]

# What a spreadsheet would read as a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r\n].*|[\d\s/:.,%eE()-]*\d[\s%)]*|(?i:true|false)", re.S)


def _across(columns: Mapping[str, Any]) -> Rows:
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))


def _fields(record: object, names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names.split()}


def convergence_rows(result: Convergence) -> Rows:
    columns = {"value": result.values, "error": result.errors, "engine": result.engines}
    return _across(_fields(result, "steps dt") | columns | _fields(result, "noise"))


def curves_rows(result: Curves) -> Rows:
    return _across(result.columns())


def value_rows(result: OTOC) -> Rows:
    for name, values, errors in result.rows():
        label = {"a": name} if "rows" in result.inputs else {}
        for row in _across({"time": result.times.ravel(), "value": values, "error": errors}):
            yield label | row


def size_rows(result: OperatorSize) -> Rows:
    return _across(result.columns())


def validation_rows(result: Validation) -> Rows:
    return map(vars, result.rows)


def depth_rows(result: DepthScaling) -> Rows:
    return map(vars, result.timings)


def calibration_rows(result: Calibration) -> Rows:
    return _across(
        {"time": result.times} | _fields(result, "target target_stderr full reduced closed")
    )


def figure_rows(result: Figure) -> Rows:
    for curve in result.curves:
        for row in _across({"time": curve.times, "value": curve.values, "error": curve.error}):
            yield _fields(curve, "quantity source label") | row


def _sweep_row(values: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    taken = {"site", "time", "steps", "error", "order", "target", "status", "message", "key", *row}
    return {f"{k} (varied)" if k in taken else k: v for k, v in values.items()} | row


def sweep_rows(result: Sweep) -> Rows:
    for point in result.points:
        for row in list(_across(point_columns(point))) or [{}]:
            yield _sweep_row(point.values, row | _fields(point, "status message key"))


def mean_rows(result: Sweep) -> Rows:
    """The columns of `sweep_rows`, in which each error now includes the standard error."""
    errors = {"full": "error", "mean": "error"}
    errors |= {"extrapolated": "uncertainty", "sampled": "sampled_stderr"}
    for mean in result.means():
        columns = dict(mean.columns)
        extra = {}
        for name, stderr in mean.stderr.items():
            if (error := errors.get(name, f"{name}_error")) in columns:
                columns[error] = mean.error(name)
            if f"{name}_stderr" not in columns:
                extra[f"{name}_stderr"] = stderr
        status = "partial" if mean.failed else "done"
        message = f"{mean.failed} failed points are left out" if mean.failed else ""
        for row, more in zip(_across(columns), _across(extra), strict=True):
            row |= {"status": status, "message": message, "key": ""}
            yield _sweep_row(mean.values, row) | more | {"count": mean.size}


def lightcone_rows(result: Lightcone) -> Rows:
    for n, site in enumerate(result.sites):
        place = {"site": site, "distance": result.distances[n], "arrival": result.arrival[n]}
        curves = {name: getattr(result, name)[n] for name in (*result.curves(), "error")}
        for row in _across({"time": result.times} | curves):
            yield place | row


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if isinstance(value, int):
        return value
    return f"'{value}" if _NOT_TEXT.fullmatch(str(value)) else str(value)


def to_csv(rows: Rows) -> bytes:
    """A complex column becomes two, `_re` and `_im`. Text stays text in a spreadsheet."""
    table = []
    for row in rows:
        cells: dict[str, Any] = {}
        for name, value in row.items():
            value = value.item() if isinstance(value, np.generic) else value
            if isinstance(value, complex):
                cells |= {f"{name}_re": value.real, f"{name}_im": value.imag}
            else:
                cells[name] = value
        table.append({name: _cell(value) for name, value in cells.items()})
    text = io.StringIO()
    header = list(
        dict.fromkeys(name for row in sorted(table, key=len, reverse=True) for name in row)
    )
    writer = csv.DictWriter(text, header)
    writer.writeheader()
    writer.writerows(table)
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
