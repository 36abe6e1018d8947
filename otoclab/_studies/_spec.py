"""A study as it was written: its keys and parameters, with overrides, not yet evaluated."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from circuit.operators.expressions import MODES, RESERVED, declared_names, names_in
from circuit.runtime import LimitError, Operator, TooLargeError, nearest
from otoclab._studies._text import decode_text, parse_toml
from otoclab._studies._values import (
    KEYS,
    YIELDING_KEYS,
    EachSite,
    NamedState,
    fold,
    key_of,
    normalised,
    plain_data,
)

BUILT_IN = (
    "qubit",
    "ising",
    "heisenberg",
    "kicked",
    "spin1",
    "transmons",
    "driven",
    "brickwork",
    "syk",
    "cavity",
)
MAX_FILE_BYTES = 2_000_000


@contextlib.contextmanager
def located(*places: str) -> Iterator[None]:
    """Puts the file and the key in front of any complaint about the input."""
    try:
        yield
    except (ValueError, TypeError, TooLargeError) as error:
        kinds = (LimitError, TooLargeError, ValueError)
        kind = next((kind for kind in kinds if isinstance(error, kind)), ValueError)
        raise kind(": ".join([*places, str(error)])) from None


@dataclass(frozen=True)
class Spec:
    """Matrix files are already read, so a spec can be sent to another machine."""

    origin: str
    keys: dict[str, Any]
    parameters: dict[str, Any]

    @property
    def operators(self) -> dict[str, Operator]:
        return {k.partition(".")[2]: v for k, v in self.keys.items() if k.startswith("operators.")}

    @property
    def drives(self) -> dict[str, str]:
        return {k.partition(".")[2]: v for k, v in self.keys.items() if k.startswith("drives.")}

    @property
    def of_gates(self) -> bool:
        """Whether it has a gate, or a cycle of them, in place of a model."""
        return any("gate" in table for table in [self.keys, *self.keys.get("cycle", ())])

    def record(self) -> dict[str, Any]:
        """Everything that determines the study, as plain data."""
        parameters = {
            name: plain_data(value.tolist() if getattr(value, "ndim", 0) > 1 else value)
            for name, value in self.parameters.items()
        }
        return {key: plain_data(value) for key, value in self.keys.items()} | {
            "parameters": parameters
        }

    def used_names(self, *only: str) -> set[str]:
        """The names that the keys use, directly or through other parameters."""
        pending = [(key, value) for key, value in self.keys.items() if not only or key in only]
        pending = [item for item in pending if not item[0].startswith("drives.")]
        used: set[str] = set()
        with located(self.origin):
            names = declared_names(self.parameters | dict.fromkeys(self.drives), self.operators)
        while pending:
            key, value = pending.pop()
            if isinstance(value, list | tuple):
                pending += [(f"{key}[{index}]", item) for index, item in enumerate(value)]
            elif isinstance(value, dict) and key.startswith("cycle"):
                pending += [(f"{key}.{name}", item) for name, item in value.items()]
            elif isinstance(value, EachSite):
                pending.append((key, value.text))
            elif isinstance(value, NamedState):
                pending.append((value.kind, None if value.value == "inf" else value.value))
            elif isinstance(value, str) and key not in ("state", "ancilla.state", "convention"):
                with located(self.origin, key):
                    new = names_in(value, names) - used - set(RESERVED)
                new -= {"t"} if key.startswith("drives.") else set()
                used |= new
                pending += [(f"drives.{name}", self.drives.get(name)) for name in new]
                pending += [(f"parameter {name}", self.parameters.get(name)) for name in new]
        return used

    def respelled(self) -> "Spec":
        """Renames a parameter that nothing uses, if one undefined name is its other spelling."""
        used = self.used_names()
        for name in sorted(self.parameters.keys() - used):
            twins = [other for other in used - self.parameters.keys() if fold(other) == fold(name)]
            if len(twins) == 1:
                renamed = {twins[0] if k == name else k: v for k, v in self.parameters.items()}
                return replace(self, parameters=renamed).respelled()
        return self

    def resolve(self, name: str) -> tuple[bool, str]:
        """Whether `name` is a key (or else a parameter), and its proper spelling."""
        prefix, _, rest = name.strip().partition(".")
        explicit = fold(prefix) == "parameters" and bool(rest)
        name = rest if explicit else name.strip()
        key = None if explicit else key_of(name)
        if name in self.drives and not explicit:
            return True, f"drives.{name}"
        if key in YIELDING_KEYS and fold(name) in map(fold, self.used_names()):
            key = None
        if key and name in self.parameters and key not in YIELDING_KEYS:
            if name != key:
                return False, name
            raise ValueError(
                f"{self.origin}: {name!r} is both a key and a parameter; write "
                f"parameters.{name} for the parameter, or {name.upper()} for the key"
            )
        if key or name in self.parameters:
            return bool(key), key or name
        twins = [other for other in self.parameters if fold(other) == fold(name)]
        unknown = name not in self.used_names()
        return False, twins[0] if len(twins) == 1 and unknown else name

    def override(self, overrides: Mapping[str, Any], read: dict[Any, Any] | None = None) -> "Spec":
        """A copy with keys or parameters replaced. Paths here are relative to where we are.

        Calls that share `read` hold each matrix once. Their values must outlive it.
        """
        read = {} if read is None else read
        keys, parameters, changed = dict(self.keys), dict(self.parameters), []
        spec = Spec(self.origin, keys, parameters)

        def rank(item: tuple[str, Any]) -> int:
            """Whether a name is in use depends on the expressions, so they are set first."""
            key = key_of(item[0])
            return 2 if key in YIELDING_KEYS else key is None

        for name, value in sorted(_flatten(overrides), key=rank):
            is_key, key = spec.resolve(name)
            place = (key, id(value))
            if is_key and place in read:
                keys[key] = read[place]
                continue
            with located(self.origin, f"setting {key}"):
                if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
                    value = parse_toml(f"value = {value}")["value"]
                if is_key:
                    keys[key] = read[place] = normalised(key, value, Path())
                else:
                    parameters[key] = value
                    changed.append(key)
        spec = spec.respelled()
        used = spec.used_names()
        for name in sorted(set(MODES) & spec.parameters.keys() - self.parameters.keys()):
            warnings.warn(
                f"{self.origin}: {name} is now a parameter, so {name}[i] is a number and no "
                "longer the built-in operator",
                stacklevel=2,
            )
        for name in changed:
            if name in spec.parameters and name not in used:
                hint = "did you mean 'sites'?" if name == "L" else nearest(name, [*KEYS, *used])
                raise ValueError(f"{self.origin}: {name!r} is set, but nothing uses it; {hint}")
        return spec

    def without_named_state(self) -> "Spec":
        """For forecasts, which need not find a thermal or a steady state."""
        return replace(
            self,
            keys={
                k: v for k, v in self.keys.items() if k != "state" or not isinstance(v, NamedState)
            },
        )

    def resized(self, sites: int) -> "Spec":
        """The same study on another number of sites. Lists and a state's digits are cut to fit."""
        keys: dict[str, Any] = self.keys | {"sites": sites}
        length = sites + self.of_gates
        if isinstance(keys.get("state"), str):
            keys["state"] = f"|{keys['state'][1:-1][:sites].ljust(sites, '0')}>"
        if isinstance(named := keys.get("state"), NamedState) and isinstance(named.value, list):
            keys["state"] = NamedState(named.kind, [*named.value, *[0] * sites][:sites])
        if isinstance(keys.get("dim"), list | tuple):
            keys["dim"] = keys["dim"][:length]
        lists = {
            k: _cut(v, length)
            for k, v in self.parameters.items()
            if isinstance(v, list | tuple | np.ndarray)
        }
        return Spec(self.origin, keys, self.parameters | lists)


def _cut(table: Any, length: int) -> Any:
    return (
        [_cut(row, length) for row in table[:length]]
        if isinstance(table, list | tuple | np.ndarray)
        else table
    )


def _flatten(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if fold(name) in ("ancilla", "parameters") or (
            fold(name) in ("operators", "drives") and isinstance(value, Mapping)
        ):
            if not isinstance(value, Mapping):
                raise ValueError(f"{name} must be a table, written [{fold(name)}]")
            yield from ((f"{fold(name)}.{key}", item) for key, item in value.items())
        else:
            yield name, value


def built_in_text(name: str) -> str:
    return (
        resources.files("otoclab._studies").joinpath("built_in", f"{name}.toml").read_text("utf-8")
    )


def _read_text(source: str | os.PathLike[str]) -> str:
    if source in BUILT_IN[:2] or (source in BUILT_IN and not Path(source).is_file()):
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
            key = key_of(name)
            if fold(name).startswith("parameters."):
                parameters[name.partition(".")[2]] = value
            elif key is None:
                hint = nearest(name, [*KEYS, "ancilla", "operators", "drives", "parameters"])
                raise ValueError(f"unknown key {name!r}; {hint} (parameters go under [parameters])")
            elif key in keys:
                raise ValueError(f"the key {key!r} is given twice, in different cases; keep one")
            else:
                with located(key):
                    keys[key] = normalised(key, value, Path(origin).parent)
    spec = Spec(origin, keys, parameters).respelled()
    for name in sorted(spec.parameters.keys() - spec.used_names()):
        message = (
            f"{origin}: {name!r} is under [parameters], where nothing uses it; "
            "move it above that line to make it a key of the study"
        )
        if key_of(name) in YIELDING_KEYS:
            warnings.warn(message, stacklevel=2)
        elif key_of(name):
            raise ValueError(message)
    return spec
