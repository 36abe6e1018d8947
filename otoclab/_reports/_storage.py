"""Saved results: JSON with a format number, a type, and the result's fields at the top level."""

import importlib
import json
import os
from pathlib import Path
from typing import Any

from circuit.runtime import Result
from otoclab._reports import _codec
from otoclab._studies import decode_text, write_atomically

FORMAT = 1

# The names on the left are in saved files, and must never change.
TYPES = {
    "calibration": "otoclab.Calibration",
    "circuit_otoc": "circuit.CircuitOTOC",
    "closed_correlator": "continuum.ClosedCorrelator",
    "continuum_otoc": "continuum.ContinuumOTOC",
    "convergence": "continuum.Convergence",
    "curves": "otoclab.Curves",
    "depth_scaling": "otoclab.DepthScaling",
    "estimate": "circuit.Estimate",
    "figure": "otoclab.Figure",
    "sampled_otoc": "circuit.SampledOTOC",
    "sweep": "otoclab.Sweep",
    "validation": "otoclab.Validation",
}


def _class(name: str) -> type:
    package, _, attribute = TYPES[name].partition(".")
    found: type = getattr(importlib.import_module(package), attribute)
    return found


def type_name(result: object) -> str:
    for name in TYPES:
        if type(result) is _class(name):
            return name
    raise TypeError(f"expected a result, such as that of converge, got {type(result).__name__}")


def to_json(result: Result) -> str:
    """One line for each field."""
    data = {"format": FORMAT, "type": type_name(result), "seed": None}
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
    if str(data.get("type")) not in TYPES:
        raise ValueError(f"its type {data.get('type')!r} is unknown here; upgrade otoclab")
    return _codec.decode(data, _class(data["type"]))


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Writes any result as JSON, with its inputs, its seed and the package versions."""
    write_atomically(Path(path), to_json(result).encode())


def load(path: str | os.PathLike[str]) -> Any:
    """The result that `save` wrote, equal to the original."""
    try:
        return from_json(decode_text(Path(path).read_bytes()))
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
