"""Matrix files: .npy, .npz, .mat, Matrix Market and text. Nothing is ever unpickled."""

import csv
import math
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.operators import as_operator, frozen
from otoccore.runtime import ENTRY_BYTES, Operator, choice, memory_limit, require_memory
from otoclab._studies._matrix_market import BANNER, parse_matrix_market
from otoclab._studies._tables_of_numbers import parse_table
from otoclab._studies._text import decode_text

_UNREADABLE = (
    ValueError,
    OSError,
    EOFError,
    KeyError,
    OverflowError,
    csv.Error,
    zipfile.BadZipFile,
    zlib.error,
    RuntimeError,  # a damaged archive asks for a password, or for an unknown method
    SyntaxError,  # a damaged header of a .npy file
    TokenError,
    TypeError,
)


def _only(variables: Mapping[str, Any], name: str | None) -> Any:
    """The variable of that name, or else the one that is not a scalar."""
    if name is not None:
        return variables[choice("variable", name, variables)]
    found = [key for key, value in variables.items() if math.prod(value.shape) > 1]
    if len(found) != 1:
        raise ValueError(
            f"it holds {len(found)} matrices ({', '.join(found)}); "
            'choose one, as in { file = "model.mat", name = "H" }'
        )
    return variables[found[0]]


def _zipped(path: Path, name: str | None) -> Operator:
    with zipfile.ZipFile(path) as archive:
        require_memory("the unpacked file", float(sum(i.file_size for i in archive.infolist())))
        sparse = "format.npy" in archive.namelist()
    if sparse:
        return sp.load_npz(path)
    with np.load(path, allow_pickle=False) as arrays:
        return _only({key: np.asarray(value) for key, value in arrays.items()}, name)


def _matlab(path: Path, name: str | None) -> Operator:
    script = Path(__file__).with_name("_matlab.py")
    most = memory_limit() / ENTRY_BYTES
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-Wignore", str(script), str(path), folder, str(most)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = done.stderr.strip() if done.returncode == 1 else ""
            raise ValueError(said or "it is damaged, and crashed the reader; save it again")
        names = enumerate(done.stdout.splitlines())
        return _only({key: _zipped(Path(folder, f"{n}.npz"), "arr_0") for n, key in names}, name)


def _text(path: Path) -> Operator:
    require_memory(f"reading {path}", 30.0 * path.stat().st_size, "save it as .npz")
    text = decode_text(path.read_bytes())
    return parse_matrix_market(text) if BANNER.match(text) else parse_table(text)


def read_array(path: Path, name: str | None = None) -> Any:
    """What a file holds. Its kind is told from its first bytes."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}; paths are relative to the study file")
    advice = "; save an array of numbers with numpy.save or scipy.sparse.save_npz"
    advice += " (pickled objects are never loaded)"
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start == b"\x93NUMPY":
            matrix = np.load(path, mmap_mode="r", allow_pickle=False)
        elif start.startswith(b"PK"):
            matrix = _zipped(path, name)
        elif start.startswith(b"\x80") or path.suffix.lower() in (".npy", ".npz"):
            raise EOFError("it is a pickle, or it is damaged")
        elif start == b"MATLAB" or (path.suffix.lower() == ".mat" and b"\0\0" in start):
            advice = ""
            matrix = _matlab(path, name)
        else:
            advice = ""
            matrix = _text(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except _UNREADABLE as error:
        raise ValueError(f"cannot read {path}: {error}{advice}") from None
    return matrix


def read_matrix(path: Path, name: str | None = None) -> Operator:
    return frozen(as_operator(str(path), read_array(path, name)))
