"""The keys of a study, and what may be written for each."""

import functools
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from circuit.processors import NOISE_KINDS, noise_kind
from otoccore.expressions import as_lattice_name, as_switch, evaluate_number
from otoccore.operators import (
    as_array,
    as_operator,
    dense,
    describe,
    real_if_possible,
    site_kets,
    state_symbols,
)
from otoccore.runtime import (
    ENTRY_BYTES,
    Array,
    Label,
    LimitError,
    Operator,
    as_label,
    choice,
    require_memory,
)
from otoclab._studies._matrices import read_array, read_matrix
from otoclab._studies._written_circuits import WrittenCircuit, WrittenGates, written_layer

_NUMBERS = (
    "sites",
    "time",
    "replicas",
    "ancilla.sites",
    "dim",
    "steps",
    "realisation",
    "breaks",
    "grid",
    "edges",
)
MAX_DISTINCT_PIECES = 10_000
_MAX_PARAMETER_ENTRIES = 10**6
_LISTS = ("jumps", "ancilla.couplings")
# A parameter may have one of these names, and is then what the name means in an override.
YIELDING_KEYS = (
    "periodic",
    "dim",
    "realisation",
    "state",
    "gate",
    "steps",
    "convention",
    "cycle",
    "breaks",
    "environments",
    "grid",
    "edges",
    "lattice",
    "circuit",
    "barriers",
    "memory",
)
_NOISE = tuple(f"noise.{kind}" for kind in NOISE_KINDS)
KEYS = (
    *_NOISE,
    "circuit",
    "barriers",
    *_NUMBERS,
    *_LISTS,
    "hamiltonian",
    "a",
    "b",
    "c",
    "d",
    "ancilla.hamiltonian",
    "ancilla.state",
    "convention",
    "periodic",
    "lattice",
    "state",
    "gate",
    "cycle",
    "environments",
    "memory",
)
# The way back has only the system to change.
NOT_OF_THE_WAY_BACK = ("a", "b", "c", "d", "state", "time", "steps", "replicas", "backward")


def _spelled_out(name: str) -> str:
    """Greek letters by their names: γ_z gives gamma_z, and Ω gives Omega."""
    letters = []
    for letter in name.strip():
        words = unicodedata.name(letter, "").lower().replace("lamda", "lambda").split()
        if words[:3] == ["greek", "small", "letter"]:
            letters.append(words[-1])
        elif words[:3] == ["greek", "capital", "letter"]:
            letters.append(words[-1].title())
        else:
            letters.append(letter)
    return "".join(letters)


@functools.lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """A name with its case dropped and its Greek spelled out: γ_z and Gamma_Z give gamma_z."""
    return _spelled_out(name.casefold())


def other_spellings(name: str, names: Iterable[str]) -> list[str]:
    """Those that `name` could stand for. One in the same case wins: Omega is Ω before it is ω."""
    alike = sorted(other for other in names if fold(other) == fold(name))
    return [other for other in alike if _spelled_out(other) == _spelled_out(name)] or alike


def move_up(key: str, table: str) -> str:
    return (
        f"{key!r} is a key of the study, but it stands below {table}, and so belongs to that; "
        "move it above the first line in square brackets"
    )


@dataclass(frozen=True)
class EachSite:
    """{ each = "Z[i]" }: one operator for each site."""

    text: str


@dataclass(frozen=True)
class NamedState:
    """ "ground", "steady", { beta = 0.5 } or { levels = [0, 11] }; or "sites", for a list."""

    kind: str
    value: Any = None


def _each(value: Any) -> EachSite | None:
    if not isinstance(value, Mapping) or "each" not in map(fold, value):
        return None
    text, *rest = value.values()
    if rest or not isinstance(text, str):
        raise ValueError(f'expected {{ each = "sqrt(gamma)*Z[i]" }}, got {dict(value)}')
    return EachSite(text)


def _file(value: Mapping[str, Any], folder: Path) -> tuple[Path, str | None]:
    keys = {fold(key): item for key, item in value.items()}
    if keys.keys() - {"name"} != {"file"} or not isinstance(keys["file"], str | os.PathLike):
        raise ValueError(f'expected {{ file = "h.npy" }}, got {dict(value)}')
    return folder / os.fspath(keys["file"]).replace("\\", "/"), keys.get("name")


def _numbers(value: Any) -> Any:
    """Nested lists, in which a complex number is written in quotes."""
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    return evaluate_number(value) if isinstance(value, str) else value


def _operator(value: Any, folder: Path) -> str | Operator:
    if isinstance(value, Mapping):
        return read_matrix(*_file(value, folder))
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        raise ValueError("expected one expression, got a list; join the terms with +")
    return value if isinstance(value, str) else as_operator("the operator", _numbers(value))


def _is_by_site(value: Any) -> bool:
    """Whether it is a list of the sites' states that is no table of numbers."""
    if not isinstance(value, list | tuple):
        return False
    has_a_symbol = any(isinstance(x, str) and x in ("+", "-", "r", "l") for x in value)
    shapes = {() if isinstance(x, str) else np.shape(_site_state(x)) for x in value}
    return has_a_symbol or len(shapes) > 1 or any(len(shape) > 1 for shape in shapes)


def _site_state(value: Any) -> Any:
    """A level, a ket or a density matrix."""
    if isinstance(value, str):
        return int(value) if value.isdecimal() else site_kets([value], [2])[0]
    return value if np.isscalar(value) else np.array(dense(as_array("state", _numbers(value))))


def _state(value: Any, folder: Path) -> str | NamedState | Array:
    if isinstance(value, str) and value.strip().isalpha() and not state_symbols(value):
        return NamedState(choice("state", fold(value), ["ground", "steady"]))
    if isinstance(value, Mapping) and "file" not in map(fold, value):
        if len(value) != 1:
            raise ValueError(f"expected one key, as in {{ beta = 0.5 }}, got {dict(value)}")
        ((kind, given),) = value.items()
        kind = choice("kind of state", fold(kind), ["beta", "levels", "file"])
        if kind == "beta" and isinstance(given, list | tuple | Mapping):
            raise ValueError(
                f"beta must be one number, got {given}; for several, name a parameter, as in "
                '{ beta = "b0" }, and vary it with sweep'
            )
        return NamedState(kind, given)
    if isinstance(value, str | int):
        if re.search(r"\.\w{3}$", str(value)):
            return _state({"file": value}, folder)
        return "|" + str(value).strip().lstrip("|").rstrip(">⟩") + ">"
    if _is_by_site(value):
        return NamedState("sites", [*map(_site_state, value)])
    if getattr(value, "isbra", False):
        raise ValueError("expected a ket or a density matrix, got a bra; use .dag()")
    given = read_array(*_file(value, folder)) if isinstance(value, Mapping) else _numbers(value)
    array = as_array("state", given)
    require_memory("the state", ENTRY_BYTES * float(math.prod(array.shape)))
    array = np.array(dense(array), dtype=complex)
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _gate(value: Any, folder: Path) -> list[str] | Operator:
    items = list(value) if isinstance(value, list | tuple) and value else [value]
    if all(isinstance(item, str) for item in items):
        return items
    if len(items) > 1 and any(isinstance(item, str | Mapping) for item in items):
        raise ValueError(
            "expected a list of expressions, or one unitary; to use a matrix as an exponent, "
            "name it under [operators]"
        )
    return _operator(items[0] if isinstance(items[0], Mapping) else value, folder)


def _environments(value: Any) -> str | list[Label]:
    if isinstance(value, str):
        return choice("environments", fold(value), ["shared", "separate", "site"])
    if not isinstance(value, list | tuple | range) and np.ndim(value) != 1:
        raise ValueError(
            f'expected "shared", "separate", "site" or a label for each jump, as in [1, 1, 2]; got '
            f"{value!r}"
        )
    return [as_label(f"its entry {n}", label) for n, label in enumerate(value)]


def _memory(value: Any) -> Any:
    """A time or an expression, or a list of them."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return [_memory(item) for item in value]
    if value is None:
        return 0
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(
            f'expected a time, an expression in t such as "exp(-t)/2", or a list; got {value!r}. '
            "A function or an environment goes into a circuit.Model"
        )
    return value.item() if isinstance(value, np.generic) else value


def _with_files_read(key: str, value: Any, folder: Path) -> Any:
    """An override, as it was written but for its files, whose paths are relative to the study."""
    if key_of(key) == "circuit":
        return normalised("circuit", value, folder)
    if isinstance(value, list | tuple):
        return [_with_files_read(key, item, folder) for item in value]
    if not isinstance(value, Mapping):
        return value
    if "file" not in map(fold, value):
        return {name: _with_files_read(name, item, folder) for name, item in value.items()}
    return _operator(value, folder) if key_of(key) else parameter_value(value, folder)


def _lattice(key: str, value: Any) -> Any:
    """As nested lists. A grid may also be written "3x4" or "3*4"."""
    if key == "grid" and isinstance(value, str):
        if re.fullmatch(r"\s*[0-9]+(\s*\*\s*[0-9]+)+\s*", value):
            return [length.strip() for length in value.split("*")]
        return re.split(r"(?<=[0-9])\s*[xX×,]\s*(?=[0-9])", value)
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return [_lattice("", item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _piece(given: Any, folder: Path) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError(
            "expected tables, each written [[cycle]], with a layer, or with a hamiltonian, jumps "
            "and a duration"
        )
    names = ["hamiltonian", "jumps", "environments", "memory", "duration", "gate", "layer"]
    for name in given:
        if key_of(name) and fold(name) not in names:
            raise ValueError(move_up(name, "[[cycle]]"))
    piece = {choice("key of a piece", fold(name), names): value for name, value in given.items()}
    if len(piece) < len(given):
        raise ValueError("a piece has a key twice, in different cases; keep one")
    return {k: normalised("time" if k == "duration" else k, v, folder) for k, v in piece.items()}


def piece_text(piece: dict[str, Any]) -> str:
    """The same for pieces that differ in their duration alone."""
    return repr([(key, plain_data(value)) for key, value in piece.items() if key != "duration"])


def _cycle(value: Any, folder: Path) -> list[dict[str, Any]]:
    listed = value if isinstance(value, list | tuple) and value else [value]
    pieces = [_piece(piece, folder) for piece in listed]
    if len(pieces) > MAX_DISTINCT_PIECES:
        distinct = len(set(map(piece_text, pieces)))
        if distinct > MAX_DISTINCT_PIECES:
            raise LimitError(
                f"it has {distinct} different pieces, and the limit is {MAX_DISTINCT_PIECES}; "
                "write what changes under [drives], or build a circuit.Cycle in Python"
            )
    return pieces


def parameter_value(value: Any, folder: Path) -> Any:
    """A parameter as it was written, or the table in its file. One row or column is a list."""
    if not isinstance(value, Mapping):
        return value
    table = read_array(*_file(value, folder))
    if table.dtype.kind not in "iufc":
        raise ValueError(f"its file must hold numbers, got entries of type {table.dtype}")
    if math.prod(table.shape) > _MAX_PARAMETER_ENTRIES:
        raise LimitError(
            f"its file has shape {table.shape}, past the limit of {_MAX_PARAMETER_ENTRIES} "
            "entries; an operator goes under [operators]"
        )
    table = real_if_possible(np.array(dense(table)))
    is_list = table.ndim == 2 and min(table.shape) == 1
    return (table.ravel() if is_list else table).tolist()


def normalised(key: str, value: Any, folder: Path) -> Any:
    if key.startswith("backward."):
        return _with_files_read(key.removeprefix("backward."), value, folder)
    if key == "memory":
        return _memory(value)
    if key in ("grid", "edges"):
        return _lattice(key, value)
    if key == "lattice":
        return as_lattice_name(value)
    if key == "layer":
        return written_layer(value)
    if key == "circuit" and isinstance(value, WrittenCircuit):
        return value
    if key == "circuit":
        given = {"file": value} if isinstance(value, str | os.PathLike) else value
        return WrittenCircuit.of(_file(given, folder)[0] if isinstance(given, Mapping) else given)
    if key.startswith("noise."):
        noise_kind(key.removeprefix("noise."))
    if key in (*_NUMBERS, *_NOISE):
        return value.item() if isinstance(value, np.generic) else value
    if key == "cycle":
        return _cycle(value, folder)
    if key.startswith("drives."):
        if isinstance(value, bool) or not isinstance(value, str | numbers.Number):
            raise ValueError(
                f'expected an expression in the time t, as in "cos(2*t)", got {value!r}'
            )
        return str(value)
    if key == "environments":
        return _environments(value)
    if key in ("periodic", "barriers"):
        return as_switch(key, value)
    if key == "convention":
        return choice(key, fold(value) if isinstance(value, str) else value, ["paper", "textbook"])
    if key in ("state", "ancilla.state", "gate"):
        return (_gate if key == "gate" else _state)(value, folder)
    if key.startswith("operators.") and isinstance(value, str | numbers.Number):
        raise ValueError('expected a matrix, as in [[0, 1], [1, 0]] or { file = "v.npy" }')
    if key not in _LISTS:
        return _operator(value, folder)
    items = value if isinstance(value, list | tuple) else [value]
    if items and isinstance(items[0], list) and not any(isinstance(x, list) for x in items[0]):
        items = [value]  # the rows of one matrix
    return [_each(item) or _operator(item, folder) for item in items]


def plain_data(value: Any) -> Any:
    if isinstance(value, WrittenCircuit | WrittenGates):
        return value.record()
    if isinstance(value, EachSite):
        return {"each": value.text}
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, NamedState):
        return value.kind if value.value is None else {value.kind: plain_data(value.value)}
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1:
        return [plain_data(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return describe(value) if hasattr(value, "shape") else str(value)


@functools.lru_cache(maxsize=1024)
def key_of(name: str) -> str | None:
    """The key that this name spells, if any."""
    table, _, rest = name.strip().partition(".")
    if fold(table) in ("operators", "drives", "backward") and rest:
        return f"{fold(table)}.{rest}"
    if fold(table) == "noise" and rest:
        return f"noise.{fold(rest).replace('depolarizing', 'depolarising').replace('-', '_')}"
    folded = fold(name).replace("realization", "realisation")
    return folded if folded in KEYS else None
