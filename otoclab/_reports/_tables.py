"""Tables as CSV files, and the table of a sweep's means."""

import csv
import io
import math
import re
from typing import Any

from otoccore.runtime import Rows, across, as_table
from otoclab._jobs import Sweep, with_varied

# What a spreadsheet would read as a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r\n].*|[\d\s/:.,%eE()-]*\d[\s%)]*|(?i:true|false)", re.S)


def mean_rows(result: Sweep) -> Rows:
    """The sweep's own columns, in which each error now includes the standard error."""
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
        for row, more in zip(across(columns), across(extra), strict=True):
            row |= {"status": status, "message": message, "key": ""}
            yield with_varied(mean.values, row) | more | {"count": mean.size}


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if isinstance(value, int):
        return value
    return f"'{value}" if _NOT_TEXT.fullmatch(str(value)) else str(value)


def to_csv(rows: Rows) -> bytes:
    """Text stays text in a spreadsheet."""
    header, table = as_table(rows)
    text = io.StringIO()
    writer = csv.DictWriter(text, header)
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in table)
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
