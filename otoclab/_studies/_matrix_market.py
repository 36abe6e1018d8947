"""Matrix Market files. Every line is checked against the header, which scipy's reader omits."""

import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from otoccore.runtime import Operator, choice

BANNER = re.compile(r"(?i)\s*%+\s*MatrixMarket")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)(?:/([1-9]\d*))?", re.ASCII)
_PARTS = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}


def _refuse(line: int, message: str) -> NoReturn:
    raise ValueError(f"line {line}: {message}")


def _number(line: int, word: str) -> float:
    """Fortran's 5.0D-01 and the fraction 1/2 are numbers too."""
    if not (found := _NUMBER.fullmatch(word.replace("−", "-"))):
        hint = "for a decimal comma, write a point" if "," in word else "write it as in -1.5e-3"
        _refuse(line, f"{word[:40]!r} is not a number; {hint}")
    return float(found[1].lower().replace("d", "e")) / float(found[2] or 1)


def _whole(line: int, word: str, low: int, high: float, what: str) -> int:
    if not ((value := _number(line, word)).is_integer() and low <= value <= high):
        _refuse(line, f"{what} must be a whole number from {low} to {high}, got {word[:40]}")
    return int(value)


def _array_places(rows: int, columns: int, symmetry: str) -> Iterator[tuple[int, int]]:
    """Column by column, and with a symmetry only the lower triangle."""
    for j in range(columns):
        first = {"general": 0, "skew-symmetric": j + 1}.get(symmetry, j)
        yield from ((i, j) for i in range(first, rows))


def parse_matrix_market(text: str) -> Operator:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    header = BANNER.sub("", lines[0][1], 1).lower().split()
    body = [(n, line.partition("%")[0].split()) for n, line in lines[1:] if line[0] != "%"]
    if len(header) < 4 or header[0] != "matrix" or not body:
        _refuse(lines[0][0], "expected a header like 'matrix coordinate real general', and sizes")
    listed = choice("layout", header[1], ["coordinate", "array"]) == "coordinate"
    field = choice("field", header[2], [name for name in _PARTS if listed or _PARTS[name]])
    symmetry = choice("symmetry", header[3], ["general", *_MIRRORS])
    (top, sizes), *entries = body
    expected = ["rows", "columns", "entries"] if listed else ["rows", "columns"]
    if len(sizes) != len(expected):
        _refuse(top, f"expected the numbers of {', '.join(expected[:-1])} and {expected[-1]}")
    rows, columns, *stated = (_whole(top, word, 0, 2**31, "a size") for word in sizes)
    if symmetry != "general" and rows != columns:
        _refuse(top, f"a {symmetry} matrix must be square")
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    in_array = rows * columns if symmetry == "general" else triangle
    count = stated[0] if listed else in_array
    if len(entries) != count:
        _refuse(
            top,
            f"a {symmetry} matrix of this size has {count} lines of entries, but the file has "
            f"{len(entries)}; it is cut short, or its header is wrong",
        )
    places = _array_places(rows, columns, symmetry)
    found = dict[tuple[int, int], complex]()
    for line, words in entries:
        if len(words) != 2 * listed + _PARTS[field]:
            _refuse(
                line,
                f"the header says {field}, so expected {2 * listed + _PARTS[field]} numbers, got "
                f"{len(words)}; correct the header, or the line",
            )
        if listed:
            pairs = zip(words, (rows, columns), strict=False)
            i, j = (_whole(line, word, 1, size, "an index") - 1 for word, size in pairs)
        else:
            i, j = next(places)
        value = complex(*[_number(line, word) for word in words[2 * listed :]] or [1])
        if "integer" in field and not value.real.is_integer():
            _refuse(line, f"the header says {field}, but this is {value.real}; change it to real")
        if symmetry != "general" and (
            value != _MIRRORS[symmetry](value) if i == j else (j, i) in found
        ):
            problem = "cannot have this diagonal entry" if i == j else "lists only one triangle"
            _refuse(line, f"a {symmetry} matrix {problem}; change the header to general")
        found[i, j] = found.get((i, j), 0) + value
    if symmetry != "general":
        found |= {(j, i): _MIRRORS[symmetry](value) for (i, j), value in found.items() if i != j}
    indices = np.array(list(found), dtype=int).reshape(-1, 2).T
    matrix = sp.coo_array((np.array([*found.values()], complex), tuple(indices)), (rows, columns))
    return matrix if listed else matrix.toarray()
