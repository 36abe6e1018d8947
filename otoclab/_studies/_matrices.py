"""Matrix files: .npy, scipy's sparse .npz, and text. Nothing is ever unpickled."""

import csv
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from circuit.operators import as_operator
from circuit.runtime import Operator, require_memory
from otoclab._studies._text import decode_text


def _entry(cell: str, line: int) -> complex:
    text = cell.strip().replace("−", "-")
    # Spaces may stand around the sign that joins the two parts: 1 + 2i.
    text = re.sub(r"(?<=[\d.])\s*([-+])\s*(?=[\d.eE+-]*\*?[ijIJ]\)?$)", r"\1", text)
    if re.fullmatch(r"\(\s*[\d.]+\s*\)", text):
        raise ValueError(
            f"line {line}: {text[:40]} is ambiguous, since a spreadsheet puts negative numbers in "
            "brackets; remove the brackets, and write a minus sign if it is one"
        )
    try:
        return complex(re.sub(r"\*?[iI](\)?)$", r"j\1", text))
    except ValueError:
        hint = "write entries such as 0.5, 1+2j or 1+2i, with no header row"
        if re.search(r"\d,\d", cell) or re.fullmatch(r"\d+\s+[-+]?\d+", text):
            hint = "this looks like a decimal comma, which is ambiguous; write a point, as in 0.5"
        raise ValueError(f"line {line}: {cell[:40]!r} is not a number; {hint}") from None


def _parse(text: str) -> list[list[complex]]:
    lines = [
        (number, line.strip())
        for number, line in enumerate(re.sub(r"(?m)(#.*|^%.*|^sep=.)$", "", text).split("\n"), 1)
        if line.strip(" \t,;")
    ]
    delimiter = next((d for d in ";\t," if any(d in line for _, line in lines)), None)
    rows: list[list[complex]] = []
    for number, line in lines:
        if delimiter:
            reader = csv.reader(
                [line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True
            )
            cells = next(reader)
        else:
            cells = re.sub(r"\s+([-+])\s+", r"\1", line).split()
        rows.append([_entry(cell, number) for cell in cells])
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(rows[-1])} entries, but the first row has {len(rows[0])}; "
                "check for a missing entry or a decimal comma"
            )
    if not rows:
        raise ValueError("the file has no numbers in it")
    if delimiter == "," and len(rows[0]) == 2 * len(rows):
        raise ValueError(
            f"{len(rows)} rows of {len(rows[0])} entries is not square; write a decimal comma as a "
            "point, and a complex entry in one cell, as in 1+2j"
        )
    return rows


def _sparse(path: Path) -> Operator:
    with zipfile.ZipFile(path) as archive:
        require_memory("the unpacked file", float(sum(i.file_size for i in archive.infolist())))
    matrix = sp.load_npz(path)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def read_matrix(path: Path) -> Operator:
    """The checked operator in a file, whose kind is told from its first bytes."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}; paths are relative to the study file")
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start == b"\x93NUMPY":
            matrix = np.load(path, mmap_mode="r", allow_pickle=False)
        elif start.startswith(b"PK"):
            matrix = _sparse(path)
        elif start.startswith(b"\x80") or path.suffix.lower() in (".npy", ".npz"):
            raise EOFError("it is a pickle, or it is damaged")
        else:
            start = b""
            require_memory(f"reading {path}", 30.0 * path.stat().st_size, "save it as .npz")
            matrix = _parse(decode_text(path.read_bytes()))
    except (
        ValueError,
        OSError,
        EOFError,
        KeyError,
        csv.Error,
        zipfile.BadZipFile,
        zlib.error,
    ) as e:
        advice = "; save an array of numbers with numpy.save or scipy.sparse.save_npz"
        advice += " (pickled objects are never loaded)"
        raise ValueError(f"cannot read {path}: {e}{advice if start else ''}") from None
    return as_operator(str(path), matrix)
