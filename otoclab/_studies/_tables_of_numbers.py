"""A matrix written as text, by numpy, pandas, a spreadsheet, Julia, Mathematica, Octave or Fortran.

Whatever has two readings is refused.
"""

import csv
import re
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from otoccore.expressions import evaluate_number
from otoccore.runtime import Operator

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_PAIR = re.compile(rf"\(\s*({_REAL})\s*,\s*({_REAL})\s*\)")
_Line: TypeAlias = tuple[int, list[str]]


def _number(cell: str) -> complex:
    text = re.sub(r"(?<=[\d.])(?:[dD]|\*\^)(?=[-+]?\d)", "e", cell.strip().replace("−", "-"))
    # Spaces may stand around the sign that joins the two parts: 1 + 2i.
    joined = re.sub(r"(?<=[\d.])\s*([-+])\s*(?=[\d.eE+-]*\*?(?:[ijIJ]|im)\)?$)", r"\1", text)
    try:
        return complex(re.sub(r"\*?(?:im|[iI])(\)?)$", r"j\1", joined))
    except ValueError:
        # Exact forms: 1/2 + I/Sqrt[2], and Julia's 1//2.
        if not re.fullmatch(r"(?:[-+*/().\de\sI]|Sqrt\[[\d/]+\])+", text):
            raise
        if re.search(r"\d\s+[-+]?\d|/\d+/|^\d+-\d+(-\d+)?$|\dI|\.\d+[-+]\d{3}$", text):
            raise  # two numbers, a date, 1/2I, or Fortran's 0.1-100
        text = re.sub(r"Sqrt\[(.*?)\]", r"sqrt(\1)", text).replace("//", "/")
        return evaluate_number(text.replace("I", "(1j)"))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def _is_word(cell: str) -> bool:
    return not _is_number(cell) and not re.match(r"\s*[-+.(]*\d", cell)


def _entry(cell: str, line: int) -> complex:
    if not cell.strip():
        raise ValueError(
            f"line {line} has an empty cell; write 0 for an entry that is 0, and keep at most one "
            "header row"
        )
    if re.fullmatch(r"\s*\(\s*[\d.]+\s*\)\s*", cell):
        raise ValueError(
            f"line {line}: {cell[:40]} is ambiguous, since a spreadsheet puts negative numbers in "
            "brackets; remove the brackets, and write a minus sign if it is one"
        )
    try:
        return _number(cell)
    except ValueError:
        hint = "write entries such as 0.5, 1+2j or 1+2i, under at most a title and a header row"
        if re.search(r"\d,\d", cell) or re.fullmatch(r"\d+\s+[-+]?\d+", cell.strip()):
            hint = "this looks like a decimal comma, which is ambiguous; write a point, as in 0.5"
        raise ValueError(f"line {line}: {cell[:40]!r} is not a number; {hint}") from None


def _one_row_a_line(text: str) -> str:
    """Without comments, and without the brackets of {{1, 2}, {3, 4}} and [1 2; 3 4]."""
    text = re.sub(r"(?m)(#.*|^%.*|^sep=.|^\(\*.*\*\))$", "", text)
    body = text.strip()
    if re.fullmatch(r"(?s)\{\s*\{.*\}\s*\}", body):
        return re.sub(r"\}\s*,\s*\{", "\n", body.replace("\n", " ")).strip("{ }")
    if found := re.fullmatch(r"(?:(?:Complex|Float|Int)\w*)?\[([^\[\]]*)\]", body):
        return found[1].replace(";", "\n")
    return text


def _cells(text: str) -> tuple[list[_Line], str | None]:
    numbered = enumerate(_one_row_a_line(text).split("\n"), 1)
    lines = [(n, line.strip()) for n, line in numbered if line.strip(" \t,;")]
    # (re,im) is a complex number only where every entry of the row is written so.
    lines = [
        (n, line if _PAIR.sub("", line).strip(" \t,;") else _PAIR.sub(r"\1+\2j", line))
        for n, line in lines
    ]
    lines = [(n, re.sub(r"(?<=[\d.])\+(?=[-+][\d.eEdD+-]+j)", "", line)) for n, line in lines]
    delimiter = next((d for d in ";\t," if any(d in line for _, line in lines[-2:])), None)

    def split(line: str) -> list[str]:
        if not delimiter:
            return re.sub(r"\s+([-+])\s+", r"\1", line).split()
        return next(
            csv.reader([line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True)
        )

    return [(n, split(line)) for n, line in lines], delimiter


def _are_labels(cells: list[str]) -> bool:
    counting = [[str(n + first) for n in range(len(cells))] for first in (0, 1)]
    return cells in counting or all(map(_is_word, cells))


def _without_labels(lines: list[_Line]) -> list[_Line]:
    """The square table under a title and a header, and beside an index, if there is one."""
    width = len(lines[-1][1])
    if len(lines) > 2 and all(len(cells) == 1 for _, cells in lines):  # a list, as one column
        return lines[1:] if _is_word(lines[0][1][0]) else lines
    if len(lines) == width == len(lines[0][1]) and _is_number(lines[0][1][0]):
        return lines
    for size in (width - 1, width):
        top = [cells for _, cells in lines[:-size]]
        body = lines[-size:]
        if not top or {len(cells) for _, cells in body} != {width}:
            continue
        corner = top[-1][:-size]
        columns = top[-1][-size:]
        rows = [cells[0] for _, cells in body]
        named = len(columns) == size and len(corner) <= width - size and all(map(_is_word, corner))
        header = named and (columns == [*map(str, range(size))] or all(map(_is_word, columns)))
        indexed = named and (rows == columns or (_are_labels(rows) and _are_labels(columns)))
        if size < width and rows != columns and sorted(rows) == sorted(columns):
            raise ValueError("the rows and the columns are labelled in different orders; sort them")
        titles = top[:-1] if (indexed if size < width else header) else top
        worded = all(
            any(re.search(r"[^\W\d]{2}", c) or _is_word(c) for c in t)
            and not all(map(_is_number, t))
            for t in titles
        )
        # A title that fills every column is a header, and then the next line is not one.
        under_header = bool(titles) and len(titles[-1]) == width and all(map(str.strip, titles[-1]))
        if size < width and indexed and worded and (size > 1 or corner) and not under_header:
            return [(n, cells[1:]) for n, cells in body]
        if size == width and worded and all(_is_number(cells[0]) for _, cells in body):
            return body
    return lines


def _octave_matrix(text: str, kind: str, rows: list[list[complex]]) -> Operator:
    """Octave lists a sparse matrix as (row, column, value), and a diagonal one as a column."""
    if "diagonal" in kind:
        return np.diag([row[0] for row in rows])
    shape = [int(n) for n in re.findall(r"(?m)^# (?:rows|columns): (\d+)", text)]
    i, j, values = np.array(rows).T
    return sp.coo_array((values, (i.real.astype(int) - 1, j.real.astype(int) - 1)), shape=shape)


def parse_table(text: str) -> Operator:
    kinds = re.findall(r"(?m)^# type: (.*)", text)
    if len(kinds) > 1:
        raise ValueError(f"it holds {len(kinds)} variables; save one matrix to each file")
    listed = bool(kinds) and re.search("sparse|diagonal", kinds[0])
    if listed:
        text = _PAIR.sub(r"\1+\2j", text)
    lines, delimiter = _cells(text)
    if not lines:
        raise ValueError("the file has no numbers in it")
    rows: list[list[complex]] = []
    for number, cells in lines if listed else _without_labels(lines):
        rows.append([_entry(cell, number) for cell in cells])
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(rows[-1])} entries, but the first row has {len(rows[0])}; "
                "check for a missing entry or a decimal comma"
            )
    if listed:
        return _octave_matrix(text, kinds[0], rows)
    if delimiter == "," and len(rows[0]) == 2 * len(rows) > 2:
        raise ValueError(
            f"{len(rows)} rows of {len(rows[0])} entries is not square; write a decimal comma as a "
            "point, and a complex entry in one cell, as in 1+2j"
        )
    return np.array(rows)
