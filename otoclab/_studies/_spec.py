"""A study as it was written: its keys and parameters, with overrides, not yet evaluated."""

import contextlib
import numbers
import os
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from circuit.operators import as_operator, describe
from circuit.operators.expressions import RESERVED, declared_names, names_in
from circuit.runtime import LimitError, Operator, TooLargeError, nearest
from otoclab._studies._matrices import read_matrix
from otoclab._studies._text import decode_text, parse_toml

BUILT_IN = ("qubit", "ising")
MAX_FILE_BYTES = 2_000_000

_NUMBERS = ("sites", "time", "replicas", "ancilla.sites")
_LISTS = ("jumps", "ancilla.couplings")
KEYS = (*_NUMBERS, *_LISTS, "hamiltonian", "a", "b", "c", "d", "ancilla.hamiltonian")


@contextlib.contextmanager
def located(*places: str) -> Iterator[None]:
    """Puts the file and the key in front of any complaint about the input."""
    try:
        yield
    except (ValueError, TypeError, TooLargeError) as error:
        kinds = (LimitError, TooLargeError, ValueError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), ValueError)
        raise kind(": ".join([*places, str(error)])) from None


def _fold(name: str) -> str:
    """A name with its case dropped and its Greek spelled out: γ_z and Gamma_Z give gamma_z."""
    letters = []
    for letter in name.strip().casefold():
        words = unicodedata.name(letter, "").lower().replace("lamda", "lambda").split()
        letters.append(words[-1] if words[:3] == ["greek", "small", "letter"] else letter)
    return "".join(letters)


@dataclass(frozen=True)
class EachSite:
    """{ each = "Z[i]" }: one operator for each site."""

    text: str


def _each(value: Any) -> EachSite | None:
    if not isinstance(value, Mapping) or "each" not in map(_fold, value):
        return None
    text, *rest = value.values()
    if rest or not isinstance(text, str):
        raise ValueError(f'expected {{ each = "sqrt(gamma)*Z[i]" }}, got {dict(value)}')
    return EachSite(text)


def _operator(value: Any, folder: Path) -> str | Operator:
    if isinstance(value, Mapping):
        keys = {_fold(key): item for key, item in value.items()}
        if keys.keys() - {"name"} != {"file"} or not isinstance(keys["file"], str | os.PathLike):
            raise ValueError(f'expected {{ file = "h.npy" }}, got {dict(value)}')
        return read_matrix(folder / os.fspath(keys["file"]).replace("\\", "/"), keys.get("name"))
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        raise ValueError("expected one expression, got a list; join the terms with +")
    return value if isinstance(value, str) else as_operator("the operator", value)


def _normalise(key: str, value: Any, folder: Path) -> Any:
    if key in _NUMBERS:
        return value.item() if isinstance(value, np.generic) else value
    if key not in _LISTS:
        return _operator(value, folder)
    items = value if isinstance(value, list | tuple) else [value]
    if items and isinstance(items[0], list) and not any(isinstance(x, list) for x in items[0]):
        items = [value]  # the rows of one matrix
    return [_each(item) or _operator(item, folder) for item in items]


def _plain(value: Any) -> Any:
    if isinstance(value, EachSite):
        return {"each": value.text}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return describe(value) if hasattr(value, "shape") else str(value)


@dataclass(frozen=True)
class Spec:
    """Matrix files are already read, so a spec can be sent to another machine."""

    origin: str
    keys: dict[str, Any]
    parameters: dict[str, Any]

    def record(self) -> dict[str, Any]:
        """Everything that determines the study, as plain data."""
        parameters = {name: _plain(value) for name, value in self.parameters.items()}
        return {key: _plain(value) for key, value in self.keys.items()} | {"parameters": parameters}

    def used_names(self, *only: str) -> set[str]:
        """The names that the keys use, directly or through other parameters."""
        pending = [(key, value) for key, value in self.keys.items() if not only or key in only]
        used: set[str] = set()
        with located(self.origin):
            names = declared_names(self.parameters)
        while pending:
            key, value = pending.pop()
            if isinstance(value, list):
                pending += [(f"{key}[{index}]", item) for index, item in enumerate(value)]
            elif isinstance(value, EachSite):
                pending.append((key, value.text))
            elif isinstance(value, str):
                with located(self.origin, key):
                    new = names_in(value, names) - used - set(RESERVED)
                used |= new
                pending += [(f"parameter {name}", self.parameters.get(name)) for name in new]
        return used

    def respelled(self) -> "Spec":
        """Renames a parameter that nothing uses, if one undefined name is its other spelling."""
        used = self.used_names()
        for name in sorted(self.parameters.keys() - used):
            twins = [
                other for other in used - self.parameters.keys() if _fold(other) == _fold(name)
            ]
            if len(twins) == 1:
                renamed = {twins[0] if k == name else k: v for k, v in self.parameters.items()}
                return replace(self, parameters=renamed).respelled()
        return self

    def resolve(self, name: str) -> tuple[bool, str]:
        """Whether `name` is a key (or else a parameter), and its proper spelling."""
        prefix, _, rest = name.strip().partition(".")
        explicit = _fold(prefix) == "parameters" and bool(rest)
        name = rest if explicit else name.strip()
        if name in self.parameters:
            if name in KEYS and not explicit:
                raise ValueError(
                    f"{self.origin}: {name!r} is both a key and a parameter; write "
                    f"parameters.{name} for the parameter, or {name.upper()} for the key"
                )
            return False, name
        if _fold(name) in KEYS and not explicit:
            return True, _fold(name)
        twins = [other for other in self.parameters if _fold(other) == _fold(name)]
        unknown = name not in self.used_names()
        return False, twins[0] if len(twins) == 1 and unknown else name

    def override(self, overrides: Mapping[str, Any], read: dict[Any, Any] | None = None) -> "Spec":
        """A copy with keys or parameters replaced. Paths here are relative to where we are.

        Calls that share `read` hold each matrix once. Their values must outlive it.
        """
        read = {} if read is None else read
        keys, parameters = dict(self.keys), dict(self.parameters)
        items = list(_flatten(overrides))
        for name, value in items:
            is_key, key = self.resolve(name)
            if is_key:
                with located(self.origin, f"setting {key}"):
                    place = (key, id(value))
                    if place in read:
                        keys[key] = read[place]
                        continue
                    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
                        value = parse_toml(f"value = {value}")["value"]
                    keys[key] = read[place] = _normalise(key, value, Path())
        rekeyed = Spec(self.origin, keys, self.parameters)
        changed = []
        for name, value in items:
            is_key, key = rekeyed.resolve(name)
            if not is_key:
                parameters[key] = value
                changed.append(key)
        spec = Spec(self.origin, keys, parameters).respelled()
        used = spec.used_names()
        for name in changed:
            if name in spec.parameters and name not in used:
                hint = "did you mean 'sites'?" if name == "L" else nearest(name, [*KEYS, *used])
                raise ValueError(f"{self.origin}: {name!r} is set, but nothing uses it; {hint}")
        return spec


def _flatten(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if _fold(name) in ("ancilla", "parameters"):
            if not isinstance(value, Mapping):
                raise ValueError(f"{name} must be a table, written [{_fold(name)}]")
            yield from ((f"{_fold(name)}.{key}", item) for key, item in value.items())
        else:
            yield name, value


def built_in_text(name: str) -> str:
    return (
        resources.files("otoclab._studies").joinpath("built_in", f"{name}.toml").read_text("utf-8")
    )


def _read_text(source: str | os.PathLike[str]) -> str:
    if source in BUILT_IN:
        return built_in_text(str(source))
    path = Path(source)
    if not path.is_file():
        nearby = [str(other) for other in path.parent.glob("*.toml")]
        hint = nearest(str(source), [*BUILT_IN, *nearby])
        raise ValueError(f"no such study file, and no built-in study of that name; {hint}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise LimitError(
            f"the file is larger than the limit of {MAX_FILE_BYTES} bytes; "
            'give large operators as { file = "h.npy" }'
        )
    return decode_text(path.read_bytes())


def read_spec(source: str | os.PathLike[str]) -> Spec:
    origin = os.fspath(source)
    keys: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    with located(origin):
        for name, value in _flatten(parse_toml(_read_text(source))):
            key = _fold(name)
            if key.startswith("parameters."):
                parameters[name.partition(".")[2]] = value
            elif key not in KEYS:
                hint = nearest(name, [*KEYS, "ancilla", "parameters"])
                raise ValueError(f"unknown key {name!r}; {hint} (parameters go under [parameters])")
            elif key in keys:
                raise ValueError(f"the key {key!r} is given twice, in different cases; keep one")
            else:
                with located(key):
                    keys[key] = _normalise(key, value, Path(origin).parent)
    spec = Spec(origin, keys, parameters).respelled()
    for name in sorted(spec.parameters.keys() - spec.used_names()):
        if _fold(name) in KEYS:
            raise ValueError(
                f"{origin}: {name!r} is under [parameters], where nothing uses it; "
                "move it above that line to make it a key of the study"
            )
    return spec
