"""Saved results: JSON with a format number, a type, and the result's fields at the top level."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from otoccore.runtime import Result
from otoclab._reports import _codec
from otoclab._reports._kinds import KINDS, kind_of
from otoclab._studies import decode_text, write_atomically

FORMAT = 1


def to_json(result: Result) -> str:
    """One line for each field."""
    data = {"format": FORMAT, "type": kind_of(result).name, "seed": None}
    fields = _codec.encode(result)
    last = {name: fields.pop(name) for name in ("versions", "inputs")}
    lines = [
        f"  {json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
        for name, value in (data | fields | last).items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_json(text: str) -> Any:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is truncated, or not JSON ({error}); compute it again") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int or data["format"] < 1:
        raise ValueError('it is not a saved result: it has no "format" number')
    if data["format"] > FORMAT:
        raise ValueError(
            f"it has format {data['format']}, which is newer than this otoclab's format {FORMAT}; "
            "upgrade otoclab"
        )
    classes = [kind.cls for kind in KINDS if kind.name == data.get("type")]
    if not classes:
        raise ValueError(f"its type {data.get('type')!r} is unknown here; upgrade otoclab")
    return _codec.decode(data, classes[0])


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Writes a result as JSON, with its inputs, its seed and the package versions.

    Args:
        result: any result.
        path: the file. An old one is replaced only once the new one is complete.

    >>> otoclab.save(otoclab.run("qubit"), "curves.json")
    """
    write_atomically(Path(path), to_json(result).encode())


def load(path: str | os.PathLike[str]) -> Any:
    """Reads what `save` or a command wrote.

    Args:
        path: the JSON file.

    Returns:
        A result that equals the one saved.

    >>> result = otoclab.run("qubit")
    >>> otoclab.save(result, "curves.json")
    >>> otoclab.load("curves.json") == result
    True
    """
    try:
        return from_json(decode_text(Path(path).read_bytes()))
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
